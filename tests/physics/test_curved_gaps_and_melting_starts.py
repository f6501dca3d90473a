"""Contacts whose two sides differ in area, and materials that start next to their melting point."""

import numpy as np
import pytest
from pytest import approx
from scipy.constants import sigma
from toml_cases import solved, warned

RADII = 0.1, 0.15
SHELLS = """
temperature_unit = "K"
materials.solid = { in = "*", conductivity = 1e7 }
boundaries.hot = { on = "a", where = "R < 0.06", temperature = 800 }
boundaries.cold = { on = "b", where = "R > 0.19", temperature = 300 }
"""
LINES = [{"name": "a", "min": [0.05], "max": [0.1]}, {"name": "b", "min": [0.15], "max": [0.2]}]
RINGS = [
    {"name": name, "center": [0, 0], "radius": radius, "void": name not in "ab"}
    for name, radius in (("b", 0.2), ("space", 0.15), ("a", 0.1), ("bore", 0.05))
]
MODELS = {
    "spheres": ({"parts": LINES, "symmetry": "spherical"}, "x", lambda r: 4 * np.pi * r**2),
    "pipes": ({"parts": LINES, "symmetry": "axial"}, "x", lambda r: 2 * np.pi * r),
    "pipes in a plane": ({"parts": RINGS}, "hypot(x, y)", lambda r: 2 * np.pi * r),
    "spheres turned about y": ({"parts": RINGS, "symmetry": "axial"}, "hypot(x, y)", lambda r: 4 * np.pi * r**2),
}


def flows(model, emissivities=None, **contact):
    """From the inner shell to the outer, with either named first."""
    geometry, radius, _ = MODELS[model]
    if model == "spheres turned about y":
        geometry = geometry | {"parts": [*RINGS, {"name": "left", "min": [-1, -1], "max": [0, 1], "void": True}]}
    for step in (1, -1):
        keys = contact | ({"radiation": {"emissivity": emissivities[::step]}} if emissivities else {})
        contacts = {"gap": {"between": ["a", "b"][::step], "gap": 0.055, **keys}}
        result = solved(
            SHELLS.replace("R ", f"{radius} "),
            geometry={"shape": "parts", **geometry},
            mesh={"size": 0.025},
            contacts=contacts,
        )
        assert step * result["contacts.gap.heat_flow"] == approx(result.heat_flow("hot"))
        yield result.heat_flow("hot")


@pytest.mark.parametrize("emissivities", [[1, 1], [0.8, 0.3]])
@pytest.mark.parametrize("model", MODELS)
def test_radiation_across_a_curved_gap_is_that_of_concentric_bodies(model, emissivities):
    (inner, outer), (e, f) = map(MODELS[model][2], RADII), emissivities
    first, second = flows(model, emissivities)
    assert first == approx(second, rel=1e-6)
    assert first == approx(inner * sigma * (800**4 - 300**4) / (1 / e + inner / outer * (1 / f - 1)), rel=2e-3)


@pytest.mark.parametrize("model", ["spheres", "spheres turned about y"])
def test_conduction_across_a_spherical_gap(model):
    shell = 4 * np.pi * 0.03 * 500 / (1 / RADII[0] - 1 / RADII[1])
    assert list(flows(model, conductance=0.03 / 0.05)) == approx([shell, shell], rel=2e-3)


def test_the_far_side_of_a_curved_gap_is_not_exterior():
    text = SHELLS.replace("R ", "hypot(x, y) ") + 'boundaries.rest.on = "*"'
    for between in (["a", "b"], ["b", "a"]):
        contacts = {"gap": {"between": between, "gap": 0.055, "conductance": 1}}
        geometry = {"shape": "parts", "parts": [RINGS[0] | {"size": 0.01}, *RINGS[1:]]}
        result = solved(text, geometry=geometry, mesh={"size": 0.04}, contacts=contacts)
        assert result["boundaries.rest.area"] == approx(2 * np.pi * (0.05 + 0.2), rel=1e-3)


WATER = """
geometry = { shape = "box", size = [0.1] }
mesh.size = 0.01
materials.body = { conductivity = 2, density = 1000, specific_heat = 2000, melting = { temperature = 0, latent_heat = 334e3 } }
boundaries.xmin.flux = "-1000 * (t > 0)"
analysis = { type = "transient", times = [0, 334] }
"""


@pytest.mark.parametrize(
    ("initial", "liquid"), [(1e-4, 1), (1e-8, 1), ("1e-5 + 1e-3*x", 1), ("273.15001 K", 1), (-1e-8, 0)]
)
def test_the_side_of_a_sharp_melting_point_decides_the_phase(initial, liquid):
    """The flux freezes 1% of the water."""
    result = solved(WATER, initial={"temperature": initial})
    assert result.history("regions.body.liquid_fraction") == approx([liquid, 0.99 * liquid], abs=1e-4)


def test_a_steady_start_just_above_the_melting_point_is_liquid():
    result = solved(
        WATER, initial={"temperature": "steady"}, boundaries={"xmin": {"convection": {"h": 1, "ambient": 1e-4}}}
    )
    assert result.history("regions.body.liquid_fraction")[0] == approx(1)


def test_a_melting_point_in_another_unit_is_met_exactly():
    result = solved(WATER, initial={"temperature": "32 degF"})
    assert warned(result, "exactly at its melting point")
    assert result.history("regions.body.liquid_fraction")[0] == approx(1)
