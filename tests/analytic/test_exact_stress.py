"""BU is Bukhmirov's laboratory guide on transient conduction and thermal stress."""

import numpy as np
import pytest
from analytic.independent import cooling
from pytest import approx

from feheat.analytic import BimetalStrip, Cylinder, Slab, Sphere

ELASTIC = {"conductivity": 1, "youngs_modulus": 2, "poisson_ratio": 0.25, "expansion": 3}  # Eα/(1 - ν) = 8


def test_furnace_heated_plate_of_bu_task_6():
    steel = {"conductivity": 26, "heat_capacity": 4.2e6, "youngs_modulus": 1.6e11, "poisson_ratio": 0.3}
    plate = Slab(
        thickness=0.2, origin=-0.1, surface={"h": 120, "ambient": 1000}, initial=25, expansion=10.2e-6, **steel
    )
    half, t = cooling(0.1, 26, 4.2e6, (0, 120)), 2262
    face, centre, mean = 1000 - 975 * np.array([half.decay(0.1, t), half.decay(0, t), half.mean_decay(t)])
    assert plate.temperature([0.1], t) == approx([face])
    assert plate.stress([0.1, 0], t) == approx(1.6e11 * 10.2e-6 / 0.7 * np.array([mean - face, mean - centre]))


def test_furnace_heated_cylinder_of_bu_task_6():
    steel = {"conductivity": 30, "diffusivity": 5.85e-6, "youngs_modulus": 1.8e11, "poisson_ratio": 0.3}
    bar = Cylinder(radius=0.2, outer={"h": 110, "ambient": 800}, initial=20, expansion=11.5e-6, **steel)
    section, t, per_kelvin = cooling(0.2, 30, 30 / 5.85e-6, (0, 110), n=1), 2682, 1.8e11 * 11.5e-6 / 0.7
    face, axis, mean = 800 - 780 * np.array([section.decay(0.2, t), section.decay(0, t), section.mean_decay(t)])
    assert bar.stress([[0, 0.2]], t, component="hoop") == approx([per_kelvin * (mean - face)])
    assert bar.stress([0], t, component="radial") == approx([per_kelvin * (mean - axis) / 2])
    assert bar.stress([0], t, component="axial") == approx([per_kelvin * (mean - axis)])


def test_a_free_plate_bends_out_of_a_linear_profile():
    plate = Slab(thickness=2, xmin={"temperature": 0}, xmax={"temperature": 90}, **ELASTIC)
    assert plate.stress([0, 0.7, 2]) == approx(0, abs=1e-10)


def test_sphere_with_a_source():
    sphere, r = Sphere(radius=1, outer={"temperature": 0}, power_density=6, **ELASTIC), np.array([0, 0.5, 1])
    assert sphere.stress(r, component="radial") == approx(8 * 0.4 * (r**2 - 1))
    assert sphere.stress(r, component="hoop") == approx(8 * 0.4 * (2 * r**2 - 1))
    assert sphere.stress(r, component="von_mises") == approx(8 * 0.4 * r**2, abs=1e-10)


def test_fixed_ends_add_the_stress_of_a_held_bar():
    bar = Cylinder(radius=1, outer={"temperature": 30}, plane="strain", reference=20, **ELASTIC)
    assert bar.stress([0, 1], component="axial") == approx([-60, -60])


@pytest.mark.parametrize(("kind", "n"), [(Cylinder, 2), (Sphere, 3)])
def test_hollow_bodies_are_in_equilibrium_with_free_faces(kind, n):
    body = kind(radius=1, inner_radius=0.4, inner={"temperature": 1}, initial=0, heat_capacity=1, **ELASTIC)
    inner, before, at, after, outer = body.stress([0.4, 0.6 - 1e-5, 0.6, 0.6 + 1e-5, 1], 0.05, component="radial")
    assert [inner, outer] == approx([0, 0], abs=1e-10)
    assert at + 0.6 * (after - before) / 2e-5 / (n - 1) == approx(body.stress([0.6], 0.05, component="hoop")[0])


@pytest.mark.parametrize(("plane", "factor"), [("stress", 1), ("generalized", 1), ("strain", 1.3)])
def test_bimetal_matches_timoshenkos_formula(plane, factor):
    layers = [
        {"thickness": 1e-3, "youngs_modulus": 2e11, "poisson_ratio": 0.3, "expansion": 1e-5},
        {"thickness": 2e-3, "youngs_modulus": 7e10, "poisson_ratio": 0.3, "expansion": 2.4e-5},
    ]
    strip, m, n = BimetalStrip(layers=layers, temperature=120, reference=20, plane=plane), 0.5, 20 / 7
    curvature = 6 * 1.4e-3 * (1 + m) ** 2 / (3e-3 * (3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n))))
    assert strip.curvature == approx(factor * curvature)
    assert strip.stress([0.5e-3, 2e-3]) @ [1, 2] == approx(0, abs=1e-4)
    if plane == "stress":
        bond = curvature * (2 / (3e-3 * 1e-3) * (2e11 * 1e-9 + 7e10 * 8e-9) / 12 + 1e-3 * 2e11 / 2)
        assert strip.stress([1e-3], layer=0) == approx([bond])
