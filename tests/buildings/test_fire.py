"""Fire curves, Eurocode materials, and times of failure."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfcinv
from toml_cases import case_of, solved

import feheat as fh
from feheat.model.case import resolve

SLAB = """
geometry = { shape = "box", size = [0.1] }
materials.body = { conductivity = 1, heat_capacity = 1e6 }
initial = 20
"""
ROOM = {"floor_area": 100, "total_area": 400, "opening_area": 16, "opening_height": 1, "effusivity": 1160}


def gas(text, minutes, **keys):
    case = resolve(case_of(SLAB, boundaries={"xmin": {"temperature": text}}, **keys))
    return case.boundaries["xmin"].temperature(t=60 * np.array(minutes))


def material(unit="degC", **keys):
    return resolve(case_of(SLAB, materials={"body": keys}, temperature_unit=unit)).materials["body"]


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ("iso834", [20, 576.4, 841.8, 945.3]),
        ("external_fire", [20, 588.5, 680, 680]),
        ("hydrocarbon", [20, 947.7, 1097.7, 1100]),
        ("astm_e119", [20, 537.8, 843.3, 926.7]),
    ],
)
def test_nominal_curves(curve, expected):
    assert gas(f"{curve}(t)", [0, 5, 30, 60]) == pytest.approx(expected, abs=0.06)
    assert gas(f"{curve}(t - 60)", [0, 6, 31, 61], temperature_unit="degF") == pytest.approx(
        np.array(expected) * 1.8 + 32, abs=0.11
    )


def test_an_older_case_keeps_a_parameter_with_the_name_of_a_curve():
    assert gas("hydrocarbon", [1], parameters={"hydrocarbon": 7}) == 7


def test_parametric_fires():
    def heating(hours):
        return 20 + 1325 * (
            1 - 0.324 * np.exp(-0.2 * hours) - 0.204 * np.exp(-1.7 * hours) - 0.472 * np.exp(-19 * hours)
        )

    # The pace is 1. A load of 200 MJ per m² of enclosure burns for an hour, and cools by 500 K an hour.
    fires = {"room": ROOM | {"fire_load": "800 MJ/m^2"}}
    assert gas("room(t)", [30, 60, 120, 300], fires=fires) == pytest.approx(
        [heating(0.5), heating(1), heating(1) - 500, 20]
    )
    # A quarter of it is limited by the fuel: the opening factor counts as 0.015 for 20 minutes.
    fires, peak = {"room": ROOM | {"fire_load": "200 MJ/m^2"}}, heating((0.015 / 0.04) ** 2 / 3)
    assert gas("room(t)", [20, 32], fires=fires) == pytest.approx([peak, peak - 125])
    with pytest.warns(fh.FeheatWarning, match="opening factor"):
        gas("room(t)", [1], fires={"room": fires["room"] | {"opening_area": 1}})
    with pytest.raises(fh.InputError, match="MJ"):
        gas("room(t)", [1], fires={"room": ROOM | {"fire_load": 600}})


def test_eurocode_properties():
    steel = material("K", library="steel_en1993")
    assert steel.specific_heat(T=np.array([20, 700, 735, 800, 1000]) + 273.15) == pytest.approx(
        [439.8, 1008.2, 5000, 803.3, 650], abs=0.1
    )
    assert steel.conductivity(T=np.array([773.15, 1200])) == pytest.approx([37.35, 27.3])
    for keys, peak in [({"moisture": 0}, 900), ({}, 1470), ({"moisture": "3 %"}, 2020)]:
        concrete = material(library="concrete_en1992_lower", initial_density="2.4 g/cm^3", **keys)
        assert concrete.specific_heat(T=np.array([50, 110, 300])) == pytest.approx([900, peak, 1050])
    assert (concrete.density(T=400.0), concrete.conductivity(T=500.0)) == pytest.approx((2280, 0.8225))
    assert material(library="concrete_en1992_upper").conductivity(T=500.0) == pytest.approx(1.042)
    assert material(library="timber_en1995", initial_density=560).capacity(T=300.0) == pytest.approx(500 * 0.76 * 710)
    with pytest.raises(fh.InputError, match="moisture"):
        material(library="steel_en1993", moisture=0.01)


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
def test_times_of_failure_and_the_depth_of_an_isotherm(scheme):
    def back(t):
        n = 2 * np.arange(50) + 1
        return 1020 - 4000 / np.pi * np.sum((-1) ** (n // 2) / n * np.exp(-((n * np.pi / 0.2) ** 2) * 1e-6 * t))

    result = solved(
        SLAB,
        boundaries={"xmin": {"temperature": 1020}, "xmax": {}},
        analysis={"type": "transient", "times": [300, 4000], "scheme": scheme},
        fire_resistance={
            "wall": {"unexposed": "xmax"},
            "bar": {"when": "temperature.min >= 400"},
            "never": {"when": "temperature.min > 2000"},
        },
        profiles={"char": {"start": 0, "end": 0.1, "isotherm": 300}},
    )
    times = {name: found["time"] for name, found in result.summary["fire_resistance"].items()}
    assert times["never"] is None
    assert [times["wall"], times["bar"]] == pytest.approx(
        [brentq(lambda t, T=T: back(t) - T, 100, 4000) for T in (160, 400)], rel=1e-3
    )
    assert result.summary["isotherms"]["char"]["depth"] == pytest.approx([2 * 3e-4**0.5 * erfcinv(0.28), 0.1], rel=1e-3)


def test_standard_surface_resistances():
    films = {
        "xmin": {"convection": {"surface": "inside_up", "ambient": 20}},
        "xmax": {"convection": {"surface": "outside", "ambient": 0}},
    }
    assert solved(SLAB, boundaries=films)["boundaries.xmin.heat_flow"] == pytest.approx(20 / 0.24)


def test_timber_chars_at_about_the_rate_of_the_standard():
    """EN 1995-1-2 gives softwood 0.65 mm a minute, and its properties were fitted to that."""
    fire = {"convection": {"h": 25, "ambient": "iso834(t)"}, "radiation": {"emissivity": 0.8, "ambient": "iso834(t)"}}
    result = solved(
        SLAB,
        materials={"body": {"library": "timber_en1995"}},
        boundaries={"xmin": fire},
        analysis={"type": "transient", "end": "30 min", "tolerance": 2},
        profiles={"char": {"start": 0, "end": 0.1, "isotherm": 300}},
        mesh={"size": 0.002},
        accuracy={},
    )
    assert result["isotherms.char.depth"] == pytest.approx(30 * 0.65e-3, rel=0.12)
    assert 0 < result["errors.isotherms.char.depth"] < 1e-3
