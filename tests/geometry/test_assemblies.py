"""Parts that are moved, rotated, repeated or read from files."""

from math import pi

import numpy as np
import pytest
from cad_shapes import StepWriter, exported, package
from meshed_shapes import area, meshed, parts, volume

import feheat as fh
from feheat.mesh.topology import body_of_nodes

pytestmark = pytest.mark.usefixtures("in_process")
BRICK = {"name": "a", "min": [1, 0, 0], "max": [3, 1, 0.5]}


def bounds(mesh, region):
    points = mesh.points[mesh.nodes_of_cells(mesh.regions[region])]
    return np.concatenate([points.min(axis=0), points.max(axis=0)])


@pytest.mark.parametrize(
    ("keys", "last", "expected"),
    [
        ({"repeat": {"count": [2, 3], "pitch": [4, 2]}}, "a_2", [5, 0, 0, 7, 1, 0.5]),
        ({"repeat": {"count": [1, 2, 2], "pitch": 3}}, "a_4", [1, 3, 3, 3, 4, 3.5]),
        ({"repeat": {"count": 3, "pitch": [0, 2, 1]}}, "a_3", [1, 4, 2, 3, 5, 2.5]),
        ({"repeat": {"count": 2, "angle": 90, "axis": [1, 0, 0], "center": [0, -1, 0]}}, "a_2", [1, -1.5, 1, 3, -1, 2]),
        ({"rotate": {"angle": 90}, "move": [0, 0, 1]}, "a", [-1, 1, 1, 0, 3, 1.5]),
        ({"rotate": {"angle": 45, "center": [1, 0, 0]}}, "a", [1 - 0.5**0.5, 0, 0, 1 + 2**0.5, 4.5**0.5, 0.5]),
        ({"rotate": {"angle": 120, "axis": [1, 1, 1]}}, "a", [0, 1, 0, 0.5, 3, 1]),
    ],
)
def test_a_part_is_rotated_then_moved_then_repeated(keys, last, expected):
    mesh = meshed(parts({**BRICK, **keys}), size=1)
    assert bounds(mesh, last) == pytest.approx(expected, abs=1e-9)
    assert volume(mesh, last) == pytest.approx(1)


@pytest.mark.parametrize("axis", [[0, 0, 1], [1, 2, 3]])
@pytest.mark.parametrize("options", [{}, {"size": 1}])
def test_turned_boxes_keep_their_volume(axis, options):
    mesh = meshed(parts({**BRICK, "min": [2, 0, 0], "repeat": {"count": 3, "angle": 120, "axis": axis}}), **options)
    assert [volume(mesh, f"a_{i}") for i in (1, 2, 3)] == pytest.approx([0.5] * 3)


def test_the_count_may_be_a_parameter_and_each_copy_has_its_own_results():
    fin = {"name": "fin", "min": [2, -0.1], "max": [3, 0.1], "repeat": {"count": "n", "angle": "360 / n"}}
    case = fh.Case(
        parameters={"n": 3},
        geometry=parts(fin),
        materials={"fin": {"conductivity": 1e7}},
        sources={"all": {"in": "fin", "power": 12}, "fault": {"in": "fin_2", "power": 24}},
        boundaries={"air": {"on": "*", "convection": {"h": 1, "ambient": 0}}},
    )
    for count in (3, 5):
        regions = fh.solve(case.with_parameters(n=count)).summary["regions"]
        means = [regions[f"fin_{i + 1}"]["mean"] for i in range(count)]
        assert means == pytest.approx([(12 / count + 24 * (i == 1)) / 2.4 for i in range(count)], rel=1e-5)


def test_copies_of_a_vendors_package_stand_on_a_board_of_boxes(tmp_path):
    writer = StepWriter(tmp_path / "package.step")
    package(writer)
    board = {"name": "board", "min": [0, 0, -0.001], "max": [0.012, 0.006, 0]}
    placing = {"rotate": {"angle": 90}, "move": [0.003, 0.001, 2e-5], "repeat": {"count": 2, "pitch": [0.005, 0, 0]}}
    mesh = meshed(parts(board, {"name": "chip", **writer.written(), **placing}, join="0.03 mm"), size="2 mm")
    assert 1e3 * bounds(mesh, "chip_2") == pytest.approx([6, 1, 0, 8, 5, 1.52], abs=0.021)
    volumes = [1e9 * volume(mesh, name) for name in ("chip", "chip_1", "Housing", "Pin [2]")]
    assert volumes == pytest.approx([19, 9.5, 16, 1], rel=0.03)
    assert (1e6 * area(mesh, "lid"), 1e6 * area(mesh, "colour_ff0000")) == pytest.approx((16, 4))
    assert body_of_nodes(mesh).max() == 0


def test_files_share_names_by_their_part_and_may_be_voids(tmp_path):
    writer = StepWriter(tmp_path / "package.step")
    package(writer)
    chip = writer.written()
    drill = exported(tmp_path / "drill.brep", lambda occ: occ.addCylinder(2, 1, 0, 0, 0, 3, 0.5))
    listed = {"name": "U1", **chip}, {"name": "U2", **chip, "move": [0.01, 0, 0]}
    mesh = meshed(parts(*listed, {"name": "bore", **drill, "unit": "mm", "void": True}), size="2 mm")
    assert [1e9 * volume(mesh, f"U{i}/Housing") for i in (1, 2)] == pytest.approx([8 - pi / 4, 8], rel=1e-3)
    assert [1e6 * area(mesh, name) for name in ("bore", "U1/lid")] == pytest.approx([pi, 8 - pi / 4], rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"repeat": {"count": [2, 2], "pitch": [4, 0]}}, "coincide"),
        ({"repeat": {"count": 2}}, "pitch or angle"),
        ({"repeat": {"count": 2.5, "angle": 9}}, "whole number"),
        ({"repeat": {"count": [1000, 1000], "pitch": 4}}, "over 10,000"),
        ({"rotate": {"angle": 9, "axis": [0, 0, 0]}}, "no length"),
        ({"move": [1, 2]}, r"parts\[0\]\.move has 2 coordinates"),
    ],
)
def test_bad_placements_are_refused(keys, message):
    with pytest.raises(fh.InputError, match=message):
        meshed(parts({**BRICK, **keys}))


def test_the_cells_of_an_array_grow_with_its_count():
    def sink(count):
        pins = {"base": [4, 4, 5], "axis": [0, 0, 30], "radius": 1.5, "repeat": {"count": [count] * 2, "pitch": 8}}
        return meshed(parts({"name": "base", "min": [0, 0, 0], "max": [8 * count] * 2 + [5]}, {"name": "pin", **pins}))

    few, many = sink(4), sink(8)
    assert many.cell_count < min(4.2 * few.cell_count, 64 * 400)
    assert volume(many, "pin_64") == pytest.approx(30 * pi * 1.5**2, rel=1e-3)


WOUND = {"conductivity": [1, 25, 25], "frame": {"type": "cylindrical", "center": "each"}}
CORE = 100 / 4 + 100 / (2 * 10)
"""q r^2 / (4 k) + q r / (2 h), in a cell of radius 1."""


def wound(geometry, probes, material=WOUND, **keys):
    case = fh.Case(
        geometry=geometry,
        faces={"can": {"radius": 1}},
        materials={"cell": material},
        sources={"cell": {"power_density": 100}},
        boundaries={"can": {"convection": {"h": 10, "ambient": 0}}},
        probes={str(i): point for i, point in enumerate(probes)},
        **keys,
    )
    return list(fh.solve(case).summary["probes"].values())


def test_each_copy_is_wound_about_its_own_axis():
    cell = {"name": "cell", "center": [0, 0], "radius": 1, "repeat": {"count": 2, "pitch": [1.5, 1.5]}}
    assert wound(parts(cell), [[0, 0], [1.5, 1.5]]) == pytest.approx([CORE] * 2, rel=2e-3)
    with pytest.warns(fh.FeheatWarning, match='center = "each"'):
        wound(parts(cell), [], {**WOUND, "frame": {"type": "cylindrical"}})


def test_the_axis_of_a_half_cell_is_not_its_centroid():
    cell = {"name": "cell", "center": [3, 0], "radius": 1}
    half = parts(cell, {"name": "cut", "void": True, "min": [0, -2], "max": [5, 0]})
    assert wound(half, [[3, 0]]) == pytest.approx([CORE], rel=2e-3)


def test_the_axis_turns_with_each_copy():
    cell = {"name": "cell", "base": [2, 0, 0], "axis": [1, 0, 0], "radius": 1, "repeat": {"count": 2, "angle": 90}}
    assert wound(parts(cell), [[2.5, 0, 0], [0, 2.5, 0]], mesh={"size": 0.3}) == pytest.approx([CORE] * 2, rel=0.01)
