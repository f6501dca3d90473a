"""Heat waves (Kartashov, 2018) and periodic states."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.special import i0e, i1e

from feheat import analytic as exact

UNIT = {"conductivity": 1, "heat_capacity": 1, "initial": 0}
SURFACES = [{"temperature": 1}, {"flux": 1}, {"h": 0.3, "ambient": 1}]


def test_kartashovs_three_problems():
    step, flux, film = (exact.HeatWave(relaxation_time=1, surface=surface, **UNIT) for surface in SURFACES)
    # The transforms, times e^(pt), are integrated round their branch cut from p = -1 to 0.
    p = np.exp(2j * np.pi * np.arange(200) / 200) - 0.5
    root = p * np.sqrt(1 + 1 / p)
    transforms = [1 / p, (p + 1) / (p * root), 0.3 * (p + 1) / (p * (root + 0.3 * (p + 1)))]
    for wave, transform in zip((step, flux, film), transforms, strict=True):
        for x, t in product([0, 1, 2], [1.5, 3]):
            inverted = np.mean(transform * np.exp(p * t - x * root) * (p + 0.5)).real
            assert wave.temperature([x], t) == approx([inverted * (x < t)], abs=1e-9)
    assert step.heat_flow([0, 3, 500]) == approx(i0e([0, 1.5, 250]), rel=1e-10)
    assert flux.mean_temperature(3, thickness=4) == approx(0.75)
    assert [step.jump(3), flux.jump(3), film.jump(3)] == approx(np.exp(-1.5) * np.array([1, 1, 0.3 / 1.3]))


@pytest.mark.parametrize(("x", "t"), [(0.1, 0.2), (10, 11), (10, 40), (30, 300)])
def test_the_step_matches_its_bessel_integral(x, t):
    def kernel(s):
        root = np.sqrt(s**2 - x**2)
        return np.exp((root - s) / 2) * i1e(root / 2) / root

    wave = exact.HeatWave(relaxation_time=1, surface=SURFACES[0], **UNIT)
    assert wave.temperature([x], t) == approx([np.exp(-x / 2) + x / 2 * quad(kernel, x, t)[0]], abs=1e-10)


@pytest.mark.parametrize("surface", SURFACES)
def test_dimensional_fronts_and_the_fourier_limit(surface):
    material = {"conductivity": 3, "heat_capacity": 5, "initial": -2, "surface": surface}
    wave = exact.HeatWave(relaxation_time=0.4, **material)
    assert wave.front(1) == approx(np.sqrt(1.5))
    assert wave.temperature(wave.front(1) + np.array([-1e-9, 1e-9]), 1) == approx([wave.jump(1) - 2, -2])
    quick = exact.HeatWave(relaxation_time=1e-10, **material)
    assert quick.temperature([0, 0.5], 1) == approx(exact.HalfSpace(**material).temperature([0, 0.5], 1), abs=1e-8)


CYCLE = {"period": 86400, "mean": 20, "amplitudes": [8, 2], "phases": [0, 0.5]}
EIGHTHS = 10800 * np.arange(1, 9)


def test_soil_under_two_harmonics():
    """A harmonic of a layer that is insulated below varies as cosh(g (1 - x/L)), with g = L sqrt(i omega / a)."""
    soil = exact.SoilLayer(thickness=0.3, diffusivity=5e-7, **CYCLE)
    omega = 2 * np.pi / 86400 * np.array([1, 2])
    g, surface = 0.3 * np.sqrt(1j * omega / 5e-7), [8, 2] * np.exp(1j * (np.outer(EIGHTHS, omega) + np.array([0, 0.5])))
    damping = np.cosh(g * 2 / 3) / np.cosh(g)
    sensor, mean, amplitude = 20 + (surface @ damping).real, 20 + (surface @ (np.tanh(g) / g)).real, 8 * abs(damping[0])
    assert soil.temperature([0.1], EIGHTHS)[:, 0] == approx(sensor, abs=1e-9)
    assert soil.mean_temperature(EIGHTHS) == approx(mean, abs=1e-9)
    assert soil.amplitude([0.1]) == approx([amplitude], abs=1e-9)
    assert soil.temperature([0.1], soil.lag([0.1])[0] + np.array([0, 43200]))[:, 0] @ [1, -1] == approx(2 * amplitude)
    site = {"thickness": 0.3, "period": 86400, "surface_amplitude": 8}
    assert exact.SoilReadings(readings=sensor, depth=0.1, **site).diffusivity == approx(5e-7, rel=2e-5)
    assert exact.SoilReadings(readings=mean, **site).diffusivity == approx(5e-7, rel=2e-5)
    slab = exact.Slab(thickness=0.3, conductivity=1, diffusivity=5e-7, xmin={"temperature": CYCLE}, initial=0)
    assert slab.temperature([0.1], 364 * 86400 + EIGHTHS)[:, 0] == approx(sensor, abs=1e-5)


def test_a_walls_matrices_match_the_end_of_its_transient():
    layers = [
        {"thickness": 0.2, "conductivity": 1.8, "heat_capacity": 2.4e6},
        {"thickness": 0.1, "conductivity": 0.04, "heat_capacity": 4.2e4},
    ]
    parts = {"layers": layers, "contacts": [{"resistance": 0.1}]}
    wall = exact.PeriodicWall(inner_resistance=0.125, outer_resistance=0.04, **parts)
    swing, times = {"period": 86400, "amplitudes": [1]}, 86400 * np.array([100, 100.25])
    outside = exact.LayeredWall(inner={"h": 8, "ambient": 0}, outer={"h": 25, "ambient": swing}, initial=0, **parts)
    into_room = -outside.heat_flow(times + wall.time_shift, on="inner")
    assert into_room == approx([wall.periodic_transmittance, 0], abs=1e-9)
    assert np.hypot(*outside.heat_flow(times, on="outer")) == approx(wall.admittance(on="outer"))
    stored = np.hypot(*(outside.heat_flow(times, on="outer") + outside.heat_flow(times, on="inner")))
    assert stored * 86400 / (2 * np.pi) == approx(wall.areal_heat_capacity(on="outer"))
    assert wall.decrement_factor == approx(into_room[0] * outside.resistance)
