import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import feheat as fh
from feheat import analytic

LAYERS = (("plaster", 0.02, 0.5), ("brick", 0.2, 0.8), ("wool", 0.1, 0.04))
R_LAYERS = sum(thickness / k for _, thickness, k in LAYERS)
U = 1 / (0.13 + R_LAYERS + 0.04)


def film(resistance, ambient):
    return {"convection": {"resistance": resistance, "ambient": ambient}}


def wall(geometry=None, **changes):
    layers = [{"name": name, "thickness": thickness} for name, thickness, _ in LAYERS]
    return {
        "geometry": {"shape": "composite_wall", "layers": layers, **(geometry or {})},
        "materials": {name: {"conductivity": k, "heat_capacity": 1e6} for name, _, k in LAYERS},
        "boundaries": {"inner": film(0.13, 20), "outer": film(0.04, -5)},
        "design": {"wall": {"between": ["inner", "outer"]}},
    } | changes


def design(keys):
    return fh.solve(fh.Case.from_dict(keys)).summary["design"]


@pytest.mark.parametrize(
    ("geometry", "area"),
    [({}, 1), ({"size": [0.3]}, 0.3), ({"size": [0.3], "thickness": 2}, 0.6), ({"size": [0.3, 0.2]}, 0.06)],
)
def test_a_layered_wall_has_the_figures_of_resistances_in_series(geometry, area):
    figures = design(wall(geometry, mesh={"size": 0.1}))["wall"]
    assert figures == pytest.approx(
        {
            "coupling": U * area,
            "resistance": 1 / (U * area),
            "face_resistance": R_LAYERS / area,
            "area": area,
            "u_value": U,
            "equivalent_conductivity": 0.32 / R_LAYERS,
            "temperature_factor": 1 - 0.13 * U,
        }
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"temperature_unit": "degF"},
        {"sources": {"brick": {"power_density": 500}}},
        {"boundaries": {"inner": film(0.13, 7), "outer": film(0.04, 7) | {"flux": 300}}},
        {"contacts": {"foil": {"between": ["brick", "wool"], "flux": 40}}},
        {"analysis": {"type": "transient", "end": 600}, "initial": 0},
        {"analysis": {"type": "modes", "count": 1}},
    ],
)
def test_loads_units_and_the_analysis_do_not_change_the_figures(changes):
    figures = design(wall(**changes))["wall"]
    assert (figures["u_value"], figures["equivalent_conductivity"]) == pytest.approx((U, 0.32 / R_LAYERS))


@pytest.mark.parametrize(
    ("symmetry", "shape"), [("axial", 2 * math.pi / math.log(0.42 / 0.1)), ("spherical", 4 * math.pi / (10 - 1 / 0.42))]
)
def test_pipes_and_balls_match_the_exact_solution(symmetry, shape):
    def flow(inner, outer):
        layers = [analytic.Layer(thickness=thickness, conductivity=k) for _, thickness, k in LAYERS]
        contacts = [analytic.Contact(), analytic.Contact(resistance=0.3)]
        exact = analytic.LayeredWall(
            layers=layers, contacts=contacts, start=0.1, symmetry=symmetry, inner=inner, outer=outer
        )
        return exact.heat_flow(on="inner")

    contacts = {"gap": {"between": ["brick", "wool"], "resistance": 0.3}}
    figures = design(wall({"start": 0.1, "symmetry": symmetry}, contacts=contacts))["wall"]
    films = ({"h": 1 / 0.13, "ambient": 1}, {"h": 25, "ambient": 0})
    assert figures["coupling"] == pytest.approx(flow(*films), rel=1e-5)
    bare = flow({"temperature": 1}, {"temperature": 0})
    assert figures["equivalent_conductivity"] == pytest.approx(bare / shape, rel=1e-5)


def test_a_meshed_ring_has_the_conductivity_of_its_material():
    ring = wall(materials={"body": {"conductivity": 3}})
    ring["geometry"] = {"shape": "cylinder", "radius": 0.2, "inner_radius": 0.1}
    assert design(ring)["wall"]["equivalent_conductivity"] == pytest.approx(3, rel=1e-4)


def test_a_heated_face_gives_its_rise_per_watt():
    figures = design(wall(boundaries={"inner": {"flux": 12}, "outer": film(0.04, -5)}))["wall"]
    assert (figures["resistance"], figures["face_resistance"]) == pytest.approx((R_LAYERS + 0.04, R_LAYERS))
    assert "temperature_factor" not in figures


@pytest.mark.parametrize("thickness", [{}, {"thickness": 3}])
def test_iso_10211_case_2_gives_psi_and_the_temperature_factor(thickness):
    boxes = (
        ("insulation", [0, 0], [0.5, 0.0415]),
        ("concrete", [0, 0.0415], [0.5, 0.0475]),
        ("wood", [0, 0.0365], [0.015, 0.0415]),
        ("aluminium", [0, 0], [0.5, 0.0015]),
        ("aluminium", [0, 0], [0.0015, 0.0365]),
        ("aluminium", [0, 0.035], [0.015, 0.0365]),
    )
    conductivities = {"insulation": 0.029, "concrete": 1.15, "wood": 0.12, "aluminium": 230}
    plain = 1 / (0.11 + 0.0015 / 230 + 0.04 / 0.029 + 0.006 / 1.15 + 0.06)
    figures = design(
        {
            "geometry": {"shape": "parts", "parts": [{"name": n, "min": a, "max": b} for n, a, b in boxes]} | thickness,
            "mesh": {"size": 0.004},
            "materials": {name: {"conductivity": k} for name, k in conductivities.items()},
            "boundaries": {"ymin": film(0.11, 20), "ymax": film(0.06, 0)},
            "design": {"roof": {"between": ["ymin", "ymax"], "flanking": [{"u_value": plain, "length": 0.5}]}},
        }
    )["roof"]
    # The standard gives 9.5 W/m and 16.8 °C at the coldest inside point, each within 0.1.
    assert figures["psi"] == pytest.approx(9.5 / 20 - 0.5 * plain, abs=0.1 / 20)
    assert figures["temperature_factor"] == pytest.approx(16.8 / 20, abs=0.1 / 20)


def test_iso_10211_case_4_gives_chi():
    parts = [
        {"name": "insulation", "min": [0, 0, 0], "max": [0.5, 0.2, 0.5]},
        {"name": "inside", "void": True, "min": [0, 0.2, 0], "max": [0.5, 0.8, 0.5]},
        {"name": "iron", "min": [0, 0, 0], "max": [0.05, 0.6, 0.025], "size": 0.016},
    ]
    figures = design(
        {
            "geometry": {"shape": "parts", "parts": parts},
            "mesh": {"size": 0.1},
            "materials": {"insulation": {"conductivity": 0.1}, "iron": {"conductivity": 50}},
            "boundaries": {"inside": film(0.1, 20), "ymin": film(0.1, 0)},
            "design": {"bar": {"between": ["inside", "ymin"], "flanking": [{"u_value": 1 / 2.2, "area": 0.25}]}},
        }
    )["bar"]
    # A quarter of the model, for which the standard gives 0.540 W/K within 1%.
    assert 4 * figures["chi"] == pytest.approx(0.540 - 1 / 2.2, abs=0.0054)
    assert "equivalent_conductivity" not in figures


def test_couplings_between_three_environments_rebuild_every_heat_flow():
    temperatures = {"xmin": 20, "ymax": 15, "xmax": 0}
    case = {
        "geometry": {"shape": "box", "size": [0.4, 0.3]},
        "materials": {"body": {"conductivity": [2, 0.5], "frame": {"angle": 25}}},
        "boundaries": {name: film(0.1 + 0.01 * T, T) for name, T in temperatures.items()},
        "design": {"a": {"between": ["xmin", "xmax"]}, "b": {"between": ["ymax", "xmax"]}},
    }
    result = fh.solve(fh.Case.from_dict(case))
    a, b = (result.summary["design"][name] for name in "ab")
    between_rooms = a["couplings"]["ymax"]
    assert between_rooms == pytest.approx(b["couplings"]["xmin"])
    assert result.heat_flow("xmin") == pytest.approx(20 * a["coupling"] + 5 * between_rooms)
    assert result.heat_flow("ymax") == pytest.approx(15 * b["coupling"] - 5 * between_rooms)


@pytest.mark.parametrize("hot", ["xmin", "xmax"])
def test_a_nonlinear_wall_takes_its_figures_from_the_solved_state(hot):
    case = {
        "geometry": {"shape": "box", "size": [0.2]},
        "materials": {"body": {"conductivity": "1 + 0.002 * T"}},
        "boundaries": {name: {"temperature": 900 if name == hot else 100} for name in ("xmin", "xmax")},
        "design": {"wall": {"between": ["xmin", "xmax"]}},
    }
    # Kirchhoff: a linear law acts as its value at the mean of the faces' temperatures.
    assert design(case)["wall"]["equivalent_conductivity"] == pytest.approx(1 + 0.002 * 500)


def test_a_periodic_run_adds_the_dynamic_figures_of_iso_13786():
    day, matrix = 86400, np.array([[1, -0.13], [0, 1]], dtype=complex)
    for _, thickness, k in LAYERS:
        g = np.sqrt(2j * math.pi / day * 1e6 / k)
        cosh, sinh = np.cosh(g * thickness), np.sinh(g * thickness)
        matrix = np.array([[cosh, -sinh / (k * g)], [-k * g * sinh, cosh]]) @ matrix
    transmittance = 1 / abs((np.array([[1, -0.04], [0, 1]]) @ matrix)[0, 1])
    boundaries = {"inner": film(0.13, 20), "outer": film(0.04, "10 * sin(2 * pi * t / 86400)")}
    figures = design(wall(boundaries=boundaries, analysis={"type": "periodic", "period": day}))["wall"]
    assert figures["u_value"] == pytest.approx(U)
    assert figures["decrement_factor"] == pytest.approx(transmittance / U, rel=1e-3)


RADIATING = {"inner": film(0.13, 20), "outer": film(0.04, -5) | {"radiation": {"emissivity": 0.9, "ambient": -5}}}
APART = [{"name": name, "min": [i, 0], "max": [i + 0.5, 1]} for i, (name, _, _) in enumerate(LAYERS[:2])]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (wall(design={"w": {"between": ["iner", "outer"]}}), "Did you mean 'inner'"),
        (wall(design={"w": {"between": ["inner", ["inner", "outer"]]}}), "on both sides"),
        (wall(design={"w": {"between": ["inner", "outer"], "flanking": [{"u_value": 1, "area": 1}]}}), "1D model"),
        (
            wall({"size": [1]}, design={"w": {"between": ["inner", "outer"], "flanking": [{"psi": 1, "length": 1}]}}),
            "give u_value and length",
        ),
        (wall(boundaries={"inner": film(0.13, 20), "outer": {}}), "'outer' has no temperature"),
        (wall(boundaries=RADIATING, sources={"brick": {"power": 5}}), "radiation of 'outer'.*no other supply"),
        (wall(boundaries=RADIATING | {"inner": film(0.13, -5)}), "a difference between the two"),
        (wall(boundaries=RADIATING, analysis={"type": "transient", "end": 1}, initial=0), "a steady analysis"),
        (
            wall(
                materials={"plaster": {"conductivity": 1}, "brick": {"conductivity": 2}},
                boundaries={"xmin": film(0.1, 20), "xmax": film(0.1, 0)},
                design={"w": {"between": ["xmin", "xmax"]}},
            )
            | {"geometry": {"shape": "parts", "parts": APART}},
            "no heat passes",
        ),
    ],
)
def test_what_has_no_design_figures_is_refused(keys, message):
    with pytest.raises(fh.InputError, match=message):
        design(keys)


def test_the_example_has_no_bridge_once_the_slab_is_like_the_wall():
    keys = tomllib.loads((Path(__file__).parents[2] / "cases" / "thermal_bridge.toml").read_text(encoding="utf-8"))
    keys["geometry"]["parts"] = keys["geometry"]["parts"][:4]
    keys["materials"] = {name: keys["materials"][name] for name in ("insulation", "masonry")}
    assert design(keys | {"profiles": {}})["balcony"]["psi"] == pytest.approx(0, abs=1e-9)
