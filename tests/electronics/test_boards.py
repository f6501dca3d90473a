"""Boards as effective materials, and packages as two resistors."""

import numpy as np
import pytest
from toml_cases import solved

import feheat as fh

LAYERS = [{"thickness": "70 um", "copper": 0.5}, {"thickness": "1.53 mm"}]
SHARE = 0.035 / 1.6
THROUGH = 1.6 / (0.07 / (195 + 0.15) + 1.53 / 0.3)
VIAS = {"diameter": "0.3 mm", "plating": "25 um", "pitch": "1 mm"}


@pytest.mark.parametrize(
    ("board", "conductivity"),
    [
        ({"normal": "y"}, 390 * SHARE + 0.3 * (1 - SHARE)),
        ({"normal": "x"}, THROUGH),
        ({"normal": "x", "vias": VIAS}, THROUGH * (1 - np.pi * 0.15**2) + 390 * np.pi * (0.15**2 - 0.125**2)),
    ],
)
@pytest.mark.parametrize("unit", ["degC", "degF"])
def test_a_board_conducts_as_its_stack_does(board, conductivity, unit):
    result = solved(
        'geometry = { shape = "box", size = [1] }\nboundaries = { xmin.temperature = "1 degC", xmax.temperature = "0 degC" }',
        materials={"body": {"library": "fr4", "board": {"layers": LAYERS, **board}}},
        temperature_unit=unit,
    )
    assert result["boundaries.xmin.heat_flow"] == pytest.approx(conductivity)


def test_a_board_stores_the_heat_of_its_copper_and_its_laminate():
    result = solved(
        'geometry = { shape = "box", size = [1] }\nsources.body.power = 1e6\ninitial = 0\nanalysis = { type = "transient", end = 1 }',
        materials={"body": {"library": "fr4", "board": {"layers": LAYERS}}},
    )
    assert result["temperature.mean"] == pytest.approx(1 / (3.45 * SHARE + 1.9 * 1.15 * (1 - SHARE)))


PART = """
geometry = { shape = "box", size = [0.01, 0.001], thickness = 0.01 }
mesh.size = 0.001
materials.body = { conductivity = 1, heat_capacity = 1e6 }
boundaries.ymin.temperature = 25
packages.chip = { on = "ymax", power = 2, theta_jb = 20, theta_jc = 5, theta_ca = 55, ambient = 25 }
"""


def test_a_package_shares_its_heat_between_the_board_and_its_top():
    """The path through the board has 30 K/W, and that through the top has 60."""
    result = solved(PART, accuracy={})
    assert result["nodes.chip.temperature"] == pytest.approx(25 + 2 * 20)
    assert result["nodes.chip_top.temperature"] == pytest.approx(25 + 40 * 55 / 60)
    assert result["boundaries.chip.heat_flow"] == pytest.approx(4 / 3)


def test_a_junction_without_capacity_rises_at_once():
    z = solved(PART, analysis={"type": "impedance", "times": [1e-6, 1, 100]}).summary["impedance"]["chip"]["chip"]
    assert z["curve"][::2] == pytest.approx([1 / (1 / 20 + 1 / 60), 20], rel=2e-3)
    assert z["foster"]["error"] < 0.005


def test_a_package_cannot_take_a_name_that_is_in_use():
    with pytest.raises(fh.InputError, match=r"nodes\.chip_top"):
        solved(PART, nodes={"chip_top": {"capacity": 1}})
