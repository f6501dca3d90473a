"""Slabs, cylinders, spheres and walls. BR is Belyaev and Ryadno (1982); BU is Bukhmirov's laboratory guide."""

import numpy as np
import pytest
from analytic.independent import PolynomialWall
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfc, erfcx, jv

from feheat.analytic import Cylinder, HalfSpace, HalfSpacesInContact, LayeredWall, Slab, Sphere

UNIT = {"conductivity": 1, "heat_capacity": 1}
X = np.array([1e-9, 0.3, 0.9, 0.99, 1.0])


def unit_body(n, face, **options):
    if n == 1:
        return Slab(thickness=2, origin=-1, surface=face, **UNIT, **options)
    return (Cylinder, Sphere)[n - 2](radius=1, outer=face, **UNIT, **options)


def roots(function):
    grid = np.arange(0.01, 200, 0.1)
    return np.array(
        [brentq(function, *grid[i : i + 2], xtol=1e-14) for i in np.flatnonzero(np.diff(function(grid) < 0))]
    )


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("kind", ["temperature", "flux", "convection"])
def test_bodies_match_their_eigenfunction_series(n, kind):
    order, bi = n / 2 - 1, 2.5
    if kind == "temperature":
        body, mu = unit_body(n, {"temperature": 0}, initial=1), roots(lambda m: jv(order, m))
        amplitudes = 2 / (mu * jv(order + 1, mu))
    elif kind == "flux":
        body, mu = unit_body(n, {"flux": 1}, initial=0), roots(lambda m: jv(order + 1, m))
        amplitudes = -2 / (mu**2 * jv(order, mu))
    else:
        body = unit_body(n, {"h": bi, "ambient": 0}, initial=1)
        mu = roots(lambda m: m * jv(order + 1, m) - bi * jv(order, m))
        amplitudes = 2 * bi / ((bi**2 + (2 - n) * bi + mu**2) * jv(order, mu))
    for t in (1e-3, 0.05, 1, 30, 1e4):
        series = X**-order * (jv(order, np.outer(X, mu)) @ (amplitudes * np.exp(-(mu**2) * t)))
        drift = n * t + X**2 / 2 - n / (2 * (n + 2)) if kind == "flux" else 0
        assert body.temperature(X, t) == approx(series + drift, abs=1e-10, rel=1e-10)
    if n > 1:
        assert body.decay_rates(5)[-4:] == approx(mu[:4] ** 2 if kind == "flux" else mu[1:5] ** 2, rel=1e-11)


@pytest.mark.parametrize("t", [1e-4, 1e-8, 1e-12])
def test_a_sphere_at_short_times_matches_its_image_solution(t):
    r = 1 - np.sqrt(t) * np.array([0, 0.5, 2])
    sphere = unit_body(3, {"temperature": 1}, initial=0)
    assert sphere.temperature(r, t) == approx(erfc((1 - r) / (2 * np.sqrt(t))) / r, abs=1e-9)
    assert sphere.heat_flow(t) == approx(4 * np.pi * (1 / np.sqrt(np.pi * t) - 1), rel=1e-9)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_source_settles_to_the_parabola(n):
    body = unit_body(n, {"h": 4, "ambient": 3}, initial=50, power_density=6)
    for t in (None, 100, 1e12):
        assert body.temperature([0, 0.5], t) == approx(3 + 6 / (4 * n) + 3 / n * np.array([1, 0.75]), rel=1e-10)
        assert body.mean_temperature(t) == approx(3 + 6 / (4 * n) + 6 / (n * (n + 2)), rel=1e-10)


def test_nafems_t3():
    """36.60 °C is the published target of NAFEMS benchmark T3."""
    face = {"temperature": {"period": 80, "amplitudes": [100], "phases": [-np.pi / 2]}}
    steel = {"conductivity": 35, "density": 7200, "specific_heat": 440.5}
    slab = Slab(thickness=0.1, xmin={"temperature": 0}, xmax=face, initial=0, **steel)
    assert slab.temperature([0.08], 32) == approx([36.60], abs=0.005)


@pytest.mark.parametrize(
    ("history", "start", "rate"),
    [
        ({"table": [[0.1, 2], [0.3, 5], [0.9, -1]]}, 2, lambda s: 15 * (0.1 < s < 0.3) - 10 * (s > 0.3)),
        ({"mean": 1, "period": 0.2, "amplitudes": [0, 3]}, 4, lambda s: -60 * np.pi * np.sin(20 * np.pi * s)),
    ],
)
def test_a_varying_surface_follows_duhamels_integral(history, start, rate):
    step = unit_body(2, {"temperature": 1}, initial=0)
    later = quad(lambda s: rate(s) * step.temperature([0.5], 0.43 - s)[0], 0, 0.43, points=[0.1, 0.3])[0]
    varying = unit_body(2, {"temperature": history}, initial=0)
    assert varying.temperature([0.5], 0.43) == approx(start * step.temperature([0.5], 0.43) + later, abs=1e-9)


def test_a_long_ramp_trails_by_a_parabola():
    slab = unit_body(1, {"temperature": {"table": [[0, 0], [1e4, 1e4]]}}, initial=0)
    assert slab.temperature([0], 5e3) == approx([5e3 - 0.5], abs=1e-7)


def test_unequal_films_give_the_roots_of_their_equation():
    slab = Slab(thickness=1, xmin={"h": 1, "ambient": 0}, xmax={"h": 7, "ambient": 0}, **UNIT)
    expected = roots(lambda b: (b**2 - 7) * np.sin(b) - 8 * b * np.cos(b))
    assert slab.decay_rates(8) == approx(expected[:8] ** 2, rel=1e-11)


def test_nearly_equal_decay_rates_are_both_found():
    cold, layer = {"temperature": 0}, {"thickness": 1, **UNIT}
    wall = LayeredWall(layers=[layer, layer], contacts=[{"resistance": 1e6}], inner=cold, outer=cold)
    assert wall.decay_rates(3) == approx([np.pi**2 / 4, np.pi**2 / 4 + 4e-6, 9 * np.pi**2 / 4], abs=1e-10)


def test_five_layer_pipe_of_br_2_2():
    layers = [{"thickness": 0.05 * (i + 1), "conductivity": k} for i, k in enumerate([1, 10, 50, 5, 2])]
    pipe = LayeredWall(
        layers=layers, symmetry="axial", start=0.5, inner={"temperature": 250}, outer={"temperature": 50}
    )
    resistances = np.diff(np.log([0.5, 0.55, 0.65, 0.8, 1, 1.25])) / (2 * np.pi * np.array([1, 10, 50, 5, 2]))
    flow = 200 / resistances.sum()
    assert [pipe.heat_flow(on="inner"), 200 / pipe.resistance] == approx([flow, flow], rel=1e-10)
    assert pipe.temperature([0.55, 1.0]) == approx(250 - flow * np.cumsum(resistances)[[0, 3]], rel=1e-10)


def test_titanium_on_steel_of_br_3_1_with_a_contact():
    wall = LayeredWall(
        layers=[
            {"name": "titanium", "thickness": 0.004, "conductivity": 16.24, "diffusivity": 6e-6},
            {"name": "steel", "thickness": 0.002, "conductivity": 45.24, "diffusivity": 12.5e-6},
        ],
        contacts=[{"resistance": 1e-4}],
        inner={"h": 2706.667, "ambient": 0},
        outer={"h": 7540, "ambient": 0},
        initial=1,
    )
    layers = [(0, 0.004, 16.24, 16.24 / 6e-6), (0.004, 0.006, 45.24, 45.24 / 12.5e-6)]
    other = PolynomialWall(layers, (2706.667, 7540), [1e4])
    titanium, steel = [other.decay(x, 3, 0) for x in (0, 0.004)], [other.decay(x, 3, 1) for x in (0.004, 0.006)]
    assert wall.temperature([0, 0.004], 3, layer="titanium") == approx(titanium, abs=2e-7)
    assert wall.temperature([0.004, 0.006], 3, layer="steel") == approx(steel, abs=2e-7)
    assert wall.jump(3) == approx(titanium[1] - steel[0], abs=2e-7)


def test_interface_source_of_br_5_4():
    layers = [{"thickness": 1, **UNIT}, {"thickness": 29, "conductivity": 4, "heat_capacity": 2}]
    wall = LayeredWall(layers=layers, contacts=[{"flux": 1}], inner={"temperature": 0}, initial=0)
    other = PolynomialWall([(0, 1, 1, 1), (1, 30, 4, 2)], (np.inf, 0), [np.inf])
    expected = np.array([[other.rise(x, t, heated=1, layer=1) for t in (0.1, 1, 4)] for x in (1, 2)])
    assert approx(expected, abs=1e-6) == wall.temperature([1, 2], [0.1, 1, 4]).T


@pytest.mark.parametrize(
    ("symmetry", "n", "angle"), [(None, 1, 1), ("axial", 2, 2 * np.pi), ("spherical", 3, 4 * np.pi)]
)
def test_layers_conserve_energy_and_settle(symmetry, n, angle):
    wall = LayeredWall(
        layers=[
            {"thickness": 0.5, "conductivity": 1, "heat_capacity": 2, "initial": 9, "power_density": 3},
            {"thickness": 1, "conductivity": 5, "heat_capacity": 2},
        ],
        contacts=[{"resistance": 0.2, "flux": 4}],
        start=0.5,
        symmetry=symmetry,
        inner={"flux": 2},
        outer={"h": 3, "ambient": 1},
        initial=0,
    )
    released = angle * (3 * (1 - 0.5**n) / n + 4 + 2 * 0.5 ** (n - 1))
    stored = 2 * angle * (2**n - 0.5**n) / n * np.diff(wall.mean_temperature([0.2, 0.9]))[0]
    assert stored == approx(0.7 * released + quad(lambda t: wall.heat_flow(t, on="outer"), 0.2, 0.9)[0], abs=1e-9)
    assert wall.heat_flow(on="outer") == approx(-released)
    assert wall.mean_temperature(1e3) == approx(wall.mean_temperature(), rel=1e-10)
    late = 20 / np.diff(wall.decay_rates(2))[0]
    early, later = wall.temperature([0.5], [late, late + 1])[:, 0] - wall.temperature([0.5])
    assert np.log(early / later) == approx(wall.decay_rates(1)[0], rel=1e-6)


def test_half_space_closed_forms():
    x, t, material = np.array([0, 0.01, 0.05]), 100, {"conductivity": 2, "diffusivity": 4e-6, "initial": 10}
    depth = np.sqrt(4e-6 * t)
    u = x / (2 * depth)
    step = HalfSpace(surface={"temperature": 11}, **material)
    assert step.temperature(x, t) == approx(10 + erfc(u), abs=1e-11)
    assert step.heat_flow(t) == approx(2 / (np.sqrt(np.pi) * depth), rel=1e-10)
    ierfc = np.exp(-(u**2)) / np.sqrt(np.pi) - u * erfc(u)
    assert HalfSpace(surface={"flux": 50}, **material).temperature(x, t) == approx(10 + 50 * depth * ierfc, abs=1e-11)
    film = erfc(u) - np.exp(-(u**2)) * erfcx(u + 30 * depth)
    assert HalfSpace(surface={"h": 60, "ambient": 11}, **material).temperature(x, t) == approx(10 + film, abs=1e-11)


def test_touching_half_spaces_match_the_effusivity_rule_and_thick_layers():
    first, second = {**UNIT, "initial": 100}, {"conductivity": 3, "heat_capacity": 3, "initial": 20}
    perfect = HalfSpacesInContact(first=first, second=second)
    assert [perfect.contact_temperature, *perfect.temperature([0], 7)] == approx([40, 40], rel=1e-11)
    contact = {"resistance": 0.3, "flux": 5}
    pair = HalfSpacesInContact(first=first, second=second, **contact)
    wall = LayeredWall(layers=[{"thickness": 20, **own} for own in (first, second)], contacts=[contact], start=-20)
    assert pair.temperature([-1, 0.5], 2) == approx(wall.temperature([-1, 0.5], 2), rel=1e-10)
    assert pair.temperature([0], 2, layer="second") == approx(wall.temperature([0], 2, layer=1), rel=1e-10)
    assert pair.heat_flow(2) == approx(wall.jump(2) / 0.3, rel=1e-10)
