"""Air cavities, gas in an enclosure, and the figures of frames and of humidity."""

import numpy as np
import pytest
from scipy.optimize import brentq
from toml_cases import solved

import feheat as fh

WALL = """
geometry = { shape = "composite_wall", layers = [{ name = "wall", thickness = 0.1 }], size = [0.3] }
mesh.size = 0.05
materials.wall.conductivity = 0.2
boundaries.inner.convection = { surface = "inside", ambient = 20 }
boundaries.outer.convection = { surface = "outside", ambient = -5 }
"""


def iso10077(d, b):
    return d * (max(0.025 / d, 1.57 * (b >= 0.005)) + 2.11 * (1 + np.sqrt(1 + (d / b) ** 2) - d / b))


def frame(turn=0, height=None, **air):
    parts = [
        {"name": "wood", "min": [0, 0], "max": [0.1, 0.06]},
        {"name": "air", "min": [0.01, 0.01], "max": [0.015, 0.05]},
        {"name": "air", "min": [0.02, 0.01], "max": [0.024, 0.04]},
        {"name": "air", "points": [[0.04, 0.01], [0.08, 0.01], [0.04, 0.03]]},
    ]
    geometry = {"shape": "parts", "parts": [part | {"rotate": {"angle": turn}} for part in parts]} | (
        {"height": height} if height else {}
    )
    across = f"y*cos(radians({turn})) - x*sin(radians({turn}))"
    boundaries = {
        "cold": {"where": f"{across} <= 0", "temperature": 0},
        "warm": {"where": f"{across} >= 0.06", "temperature": 20},
    }
    materials = {"wood": {"conductivity": 0.13}, "air": {"cavity": "unventilated"} | air}
    result = solved("mesh.size = 0.02", geometry=geometry, boundaries=boundaries, materials=materials)
    return sorted(found["conductivity"] for found in result.summary["cavities"].values())


@pytest.mark.parametrize(("turn", "height"), [(0, None), (90, None), (33, None), (0, 0.003)])
def test_each_piece_gets_its_own_conductivity(turn, height):
    sizes = [(0.04, 0.005), (0.03, 0.004), (0.02 / 2**0.5, 0.04 / 2**0.5)]
    assert frame(turn, height) == pytest.approx(sorted(iso10077(*size) for size in sizes))


def test_a_stated_direction_and_slight_ventilation():
    sizes = [(0.005, 0.04), (0.004, 0.03), (0.04 / 2**0.5, 0.02 / 2**0.5)]
    assert frame(direction=[1, 0], cavity="slightly_ventilated") == pytest.approx(
        sorted(2 * iso10077(*size) for size in sizes)
    )


@pytest.mark.parametrize(
    ("heat_flow", "millimetres", "resistance"),
    [("up", 5, 0.11), ("up", 50, 0.16), ("horizontal", 25, 0.18), ("down", 300, 0.23)],
)
@pytest.mark.parametrize("size", [None, [0.01]])
def test_air_layers_have_the_resistances_of_iso_6946(heat_flow, millimetres, resistance, size):
    geometry = {"shape": "composite_wall", "layers": [{"name": "air", "thickness": f"{millimetres} mm"}], "size": size}
    text = 'temperature_unit = "degF"\nboundaries = { inner.temperature = 1.8, outer.temperature = 0 }'
    result = solved(text, geometry=geometry, materials={"air": {"cavity": "air_layer", "heat_flow": heat_flow}})
    assert (0.01 if size else 1) / result["boundaries.inner.heat_flow"] == pytest.approx(resistance, abs=0.005)


def test_a_cavity_without_a_direction_is_refused():
    boundaries = {"xmin": {"temperature": 0}, "ymin": {"flux": 1}}
    with pytest.raises(fh.InputError, match="direction"):
        solved(
            'materials.body.cavity = "unventilated"', geometry={"shape": "box", "size": [1, 1]}, boundaries=boundaries
        )


@pytest.mark.parametrize("dim", [1, 2])
def test_a_gas_conducts_while_its_walls_radiate(dim):
    radii = {"shell": 0.15, "gas": 0.14, "core": 0.08}
    parts = [{"name": name, "center": [0, 0], "radius": radius} for name, radius in radii.items()]
    layers = [
        {"name": "core", "thickness": 0.08},
        {"name": "gas", "thickness": 0.06},
        {"name": "shell", "thickness": 0.01},
    ]
    text = """
    mesh.size = 0.03
    materials = { core.conductivity = 1e4, shell.conductivity = 1e4, gas = { conductivity = 0.2, transparent = true } }
    faces.walls = { of = "gas", touching = ["core", "shell"] }
    sources.core.power = 100
    boundaries = { shell.temperature = 0, walls.radiation = { emissivity = 0.9, enclosure = "gap" } }
    """
    geometry = (
        {"shape": "parts", "parts": parts}
        if dim == 2
        else {"shape": "composite_wall", "layers": layers, "symmetry": "axial"}
    )

    def flow(T):
        radiated = 0.08 * 5.670374e-8 * ((T + 273.15) ** 4 - 273.15**4) / (1 / 0.9 + 0.08 / 0.14 * (1 / 0.9 - 1))
        return 2 * np.pi * (radiated + 0.2 * T / np.log(0.14 / 0.08))

    assert solved(text, geometry=geometry)["regions.core.mean"] == pytest.approx(
        brentq(lambda T: flow(T) - 100, 0, 99), rel=2e-3
    )


@pytest.mark.parametrize("conductivity", [0.2, "0.2 + 1e-9*T"])
def test_the_surface_has_its_own_resistance_and_the_heat_loss_does_not(conductivity):
    design = {"wall": {"between": ["inner", "outer"], "humidity": 0.5, "surface_resistance": 0.25}}
    found = solved(WALL, design=design, materials={"wall": {"conductivity": conductivity}}).summary["design"]["wall"]
    coldest = 20 - 25 * 0.25 / 0.79
    assert (found["u_value"], found["temperature_factor"]) == pytest.approx((1 / 0.67, 0.54 / 0.79), rel=1e-5)
    assert (found["dew_point"], found["mould_limit"]) == pytest.approx((9.27, 12.62), abs=0.01)
    assert (found["dew_point_margin"], found["mould_limit_margin"]) == pytest.approx(
        (coldest - 9.27, coldest - 12.62), abs=0.01
    )
    assert (found["below_dew_point"], found["below_mould_limit"]) == pytest.approx((0, 0.3))


def test_the_length_below_a_limit_and_its_picture(tmp_path):
    """A field that is linear in y, with no flux through the inside film at y = 0.3, is an exact solution."""
    boundaries = {
        "inner": {"convection": {"h": 2, "ambient": 20}},
        "outer": {"temperature": "20 - 100*(0.3 - y)"},
        "ymin": {"flux": "-0.2*(50 + 500*x)"},
        "ymax": {"flux": "0.2*(50 + 500*x)"},
    }
    result = solved(WALL, boundaries=boundaries, design={"wall": {"between": ["inner", "outer"], "humidity": "50 %"}})
    found = result.summary["design"]["wall"]
    assert (found["below_dew_point"], found["below_mould_limit"]) == pytest.approx((4.269 / 50, 7.625 / 50), abs=3e-4)
    assert found["coldest_at"] == pytest.approx([0, 0])
    result.save(tmp_path, report=True)
    assert (tmp_path / "isotherms_1.png").exists() and "Rs (m² K/W)" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_a_frame_and_a_glazing_edge():
    common = {"between": ["inner", "outer"], "flanking": [{"u_value": 1, "length": 0.2}]}
    design = {"frame": common | {"frame": {"width": 0.1}}, "edge": common | {"frame": {"width": 0.1, "u_value": 2}}}
    result = solved(WALL, design=design)
    assert (result["design.frame.frame_u_value"], result["design.edge.psi"]) == pytest.approx(
        (3 / 0.67 - 2, 0.3 / 0.67 - 0.4)
    )


def test_pieces_of_a_cavity_through_stages():
    layers = [{"name": name, "thickness": depth} for name, depth in (("air", 0.01), ("glass", 0.004), ("air", 0.02))]
    text = """
    materials = { air.cavity = "unventilated", glass = { conductivity = 1, heat_capacity = 1e3 } }
    boundaries = { inner.temperature = 0, outer.temperature = 0 }
    initial = 0
    analysis.type = "transient"
    stages = [{ name = "cold", duration = 1 }, { name = "warm", duration = 100, boundaries.inner.temperature = 1 }]
    """
    result = solved(text, geometry={"shape": "composite_wall", "layers": layers})
    assert 1 / result["boundaries.inner.heat_flow"] == pytest.approx(1 / 6.72 + 0.004 + 1 / 5.79, rel=1e-3)
