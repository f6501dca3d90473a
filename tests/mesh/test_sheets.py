import numpy as np
import pytest

from feheat.geometry.naming import with_box_faces
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mapping import measures, side_measures
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.order import with_order
from feheat.mesh.refinement import refine_all
from feheat.mesh.sheets import halve_sheets, sheets_of
from feheat.mesh.topology import exterior_sides


def divided(name, order):
    cell = CELL_TYPES[name]
    one = Mesh(cell.reference_nodes.T, (CellBlock(cell, np.arange(cell.size, dtype=np.int32)[None]),))
    mesh = with_box_faces(with_order(refine_all(one), order))
    return Mesh(mesh.points, mesh.blocks, {"first": np.arange(1)}, mesh.faces)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("name", "count"), [("line", 2), ("quad", 4), ("hexahedron", 6), ("wedge", 2)])
def test_halving_sheets_leaves_no_hanging_node_and_keeps_the_groups(name, count, order):
    mesh = divided(name, order)
    sheets = sheets_of(mesh)
    assert len(np.unique(sheets[sheets >= 0])) == count
    marks = np.isin(sheets, sheets[0][sheets[0] >= 0])
    finer = halve_sheets(mesh, marks)
    assert finer.cell_count == np.sum(2 ** marks.sum(axis=1))
    assert len(np.unique(finer.points, axis=0)) == finer.node_count

    def sizes(m):
        volumes = measures(m.points, m.blocks[0])
        areas = [side_measures(m, sides).sum() for sides in (exterior_sides(m), *m.faces.values())]
        return [volumes.sum(), volumes[m.regions["first"]].sum(), *areas]

    assert sizes(finer) == pytest.approx(sizes(mesh))


def test_triangles_have_no_sheets():
    assert sheets_of(divided("triangle", 2)).max() == -1
