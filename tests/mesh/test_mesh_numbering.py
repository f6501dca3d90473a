"""Building, renumbering and changing the order keep the geometry and the groups."""

import numpy as np
import pytest
from mesh.import_samples import assert_straight, face_points, face_sizes, grid, grid_mesh, region_sizes, with_warnings
from pytest import approx

from feheat.mesh.building import ElementGroup, build_mesh
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import CellBlock, LowerDimGroup
from feheat.mesh.numbering import along_curve, with_cells
from feheat.mesh.order import linear_interpolation, with_order


def square():
    """Node 3 i + j is at (i / 2, j / 2). The line 0-8 is no cell's edge."""
    points, quads = grid("quad")
    triangles = quads[2:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    blocks = {"line": [[0, 1], [2, 1], [0, 8]], "quad": quads[:2], "vertex": [[4]], "triangle": triangles}
    elements = [CellBlock(CELL_TYPES[name], np.array(nodes)) for name, nodes in blocks.items()]
    groups = {"left": {0: [0, 1, 2]}, "mixed": {1: [0], 3: [0]}, "centre": {2: [0]}}
    return with_warnings(build_mesh, points, elements, [ElementGroup(*group) for group in groups.items()])


def test_groups_of_every_dimension():
    mesh, messages = square()
    assert region_sizes(mesh) == approx({"mixed": 0.375})
    assert face_sizes(mesh) == approx({"left": 1})
    assert mesh.marks == (LowerDimGroup("centre", 0, 1, 1.0),)
    assert "1 of the 3 faces in group 'left'" in messages


def test_renumbering_keeps_the_groups():
    mesh = along_curve(with_cells(square()[0], [np.array([1, 0]), np.array([3, 2, 1, 0])]))
    assert region_sizes(mesh) == approx({"mixed": 0.375})
    assert face_sizes(mesh) == approx({"left": 1})
    assert not face_points(mesh, "left")[:, 0].any()


def test_groups_lose_the_cells_that_are_dropped():
    mesh = with_cells(square()[0], [np.array([1]), np.arange(4)])
    assert region_sizes(mesh) == approx({"mixed": 0.125})
    assert face_sizes(mesh) == approx({"left": 0.5})


@pytest.mark.parametrize("shape", ["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"])
def test_raising_and_lowering_the_order(shape):
    linear = along_curve(grid_mesh(shape))
    raised = along_curve(with_order(linear, 2))
    assert_straight(raised)
    assert len(np.unique(raised.points, axis=0)) == raised.node_count
    lowered = with_order(raised, 1)
    assert sorted(lowered.points.tolist()) == sorted(linear.points.tolist())
    assert linear_interpolation(raised) @ lowered.points == approx(raised.points)
