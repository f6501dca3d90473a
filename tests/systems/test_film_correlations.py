"""Correlations, against their printed formulas with the properties of air at 350 K and of water at 300 K."""

import numpy as np
import pytest
from toml_cases import solved, warned

import feheat as fh

# Incropera and DeWitt, tables A.4 and A.6: the kinematic viscosity, the conductivity and the Prandtl number.
AIR, WATER = (20.92e-6, 0.0300, 0.700), (855e-6 * 1.003e-3, 0.613, 5.83)
WALL = """
geometry = { shape = "box", size = [0.001] }
materials.body = { conductivity = 1e7, heat_capacity = 1e6 }
"""


def film(h, wall=400, bulk=300, **keys):
    convection = {"h": h, "ambient": f"{bulk} K"}
    return solved(WALL, boundaries={"xmin": {"temperature": f"{wall} K"}, "xmax": {"convection": convection}}, **keys)


def rayleigh(length):
    return 9.81 * 100 / 350 * length**3 / AIR[0] ** 2 * AIR[2]


def churchill_chu(length, first, second):
    return (first + 0.387 * rayleigh(length) ** (1 / 6) / (1 + (second / 0.7) ** (9 / 16)) ** (8 / 27)) ** 2 / length


def gnielinski(Re, Pr):
    f = (0.79 * np.log(Re) - 1.64) ** -2 / 8
    return f * (Re - 1000) * Pr / (1 + 12.7 * f**0.5 * (Pr ** (2 / 3) - 1))


def churchill_bernstein(Re):
    return (
        0.3
        + 0.62 * Re**0.5 * 0.7 ** (1 / 3) / (1 + (0.4 / 0.7) ** (2 / 3)) ** 0.25 * (1 + (Re / 282e3) ** 0.625) ** 0.8
    )


ELENBAAS = rayleigh(0.006) * 0.06
IN_AIR = [
    ({"natural": "vertical_plate", "length": 0.3}, churchill_chu(0.3, 0.825, 0.492), 0.015),
    ({"natural": "horizontal_cylinder", "diameter": "5 cm"}, churchill_chu(0.05, 0.6, 0.559), 0.015),
    ({"natural": "horizontal_plate", "length": 0.2, "facing": "up"}, 0.15 * rayleigh(0.2) ** (1 / 3) / 0.2, 0.015),
    ({"natural": "horizontal_plate", "length": 0.05, "facing": "down"}, 0.27 * rayleigh(0.05) ** 0.25 / 0.05, 0.015),
    (
        {"natural": "fins", "spacing": 0.006, "length": 0.1},
        (576 / ELENBAAS**2 + 2.87 / ELENBAAS**0.5) ** -0.5 / 0.006,
        0.025,
    ),
    ({"forced": "plate", "length": 0.2, "velocity": 5}, 0.664 * (1 / AIR[0]) ** 0.5 * 0.7 ** (1 / 3) / 0.2, 0.015),
    ({"forced": "cylinder", "diameter": 0.02, "velocity": 10}, churchill_bernstein(0.2 / AIR[0]) / 0.02, 0.015),
    ({"forced": "pipe", "diameter": 0.005, "velocity": 1}, 3.66 / 0.005, 0.005),
    ({"forced": "duct", "width": 0.004, "height": 0.004, "velocity": 1}, 3.61 / 0.004, 0.005),
    ({"forced": "fin_channel", "spacing": 0.001, "length": 1, "velocity": 1}, 7.54 / 0.002, 0.005),
    ({"forced": "duct", "width": 0.1, "height": 0.05, "velocity": 9}, gnielinski(0.6 / AIR[0], 0.7) * 15, 0.015),
]


@pytest.mark.parametrize(("h", "nusselt_per_metre", "tolerance"), IN_AIR)
def test_each_correlation_gives_its_formula(h, nusselt_per_metre, tolerance):
    result = film(h)
    assert -result["boundaries.xmax.heat_flow"] / 100 == pytest.approx(nusselt_per_metre * AIR[1], rel=tolerance)
    assert result["films.xmax.h"] == pytest.approx(-result["boundaries.xmax.heat_flow"] / 100)
    assert result.summary["films"]["xmax"]["source"]
    assert not result.warnings


def test_the_film_is_the_same_in_fahrenheit_and_for_a_cold_plate_that_faces_down():
    up = fh.Correlation(natural="horizontal_plate", length=0.1, facing="up")
    mirrored = film(up.replace(facing="down"), wall=300, bulk=400, temperature_unit="degF")
    assert mirrored["boundaries.xmax.heat_flow"] == pytest.approx(-film(up)["boundaries.xmax.heat_flow"])


def test_a_stream_gives_a_pipe_its_fluid_and_its_flow():
    text = """
    geometry = { shape = "box", origin = [0.005, 0], size = [0.001, 1], symmetry = "axial" }
    temperature_unit = "K"
    materials.body.conductivity = 1e7
    streams.water = { inlet = 299.5, mass_flow = 0.1, fluid = "water", path = [[0, 0], [0, 1]] }
    boundaries.xmin.convection = { h = { forced = "pipe", diameter = "10 mm" }, to = "water" }
    boundaries.xmax.temperature = 300.5
    """
    result, Re = solved(text), 0.4 / (np.pi * 0.01 * 855e-6)
    h = gnielinski(Re, WATER[2]) * WATER[1] / 0.01
    assert result["films.xmin.h"] == pytest.approx(h, rel=0.01)
    assert result["streams.water.heat_flow"] == pytest.approx(417.9 * (1 - np.exp(-h * np.pi * 0.01 / 417.9)), rel=0.01)
    blasius = 0.316 * Re**-0.25 / 0.01 * (0.1 / (np.pi * 0.005**2)) ** 2 / (2 * 997)
    assert result["streams.water.pressure_drop"] == pytest.approx(blasius, rel=0.04)
    with pytest.raises(fh.InputError, match="needs `fluid`"):
        solved(text.replace('fluid = "water"', "specific_heat = 4180"))


def test_air_in_a_housing_starts_from_rest_and_settles_between_its_walls():
    h = {"natural": "vertical_plate", "length": 0.3}
    boundaries = {"xmin": {"convection": {"h": h, "to": "air"}}, "xmax": {"temperature": "300 K"}}
    nodes = {"air": {"power": 100 * AIR[1] * churchill_chu(0.3, 0.825, 0.492), "capacity": 10}}
    for keys in ({}, {"initial": 300, "analysis": {"type": "transient", "end": 30}}):
        result = solved(WALL, boundaries=boundaries, nodes=nodes, temperature_unit="K", **keys)
        assert result["nodes.air.temperature"] == pytest.approx(400, abs=1)
        assert not result.warnings


def test_leaving_a_range_is_a_warning():
    assert warned(film({"natural": "vertical_plate", "length": 20}), "Rayleigh number reaches")
    assert warned(film({"forced": "pipe", "diameter": 0.01, "velocity": 1, "fluid": "water"}, 500), "film temperature")


@pytest.mark.parametrize(
    ("h", "words"),
    [
        ({"natural": "vertical_plate"}, "needs length"),
        ({"natural": "vertical_plate", "length": 1, "velocity": 1}, "does not apply"),
        ({"forced": "pipe", "diameter": 1}, "needs velocity"),
        ({"natural": "upright", "length": 1}, "vertical_plate"),
    ],
)
def test_slips_are_refused(h, words):
    with pytest.raises(fh.InputError, match=words):
        film(h)
