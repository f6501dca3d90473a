from dataclasses import replace

import meshio
import numpy as np
import pytest
from mesh.import_samples import CELLS, assert_straight, face_points, face_sizes, grid_mesh, load, region_sizes
from pytest import approx

from feheat.errors import InputError
from feheat.mesh.mapping import side_centres
from feheat.mesh.mesh import CellBlock
from feheat.mesh.numbering import without_unused_nodes
from feheat.mesh.order import with_order
from feheat.mesh.topology import exterior_sides, side_pairs
from feheat.mesh.writing import to_meshio, write_mesh


def grouped(cell):
    mesh = with_order(grid_mesh(cell.shape.name), cell.order)
    mesh = without_unused_nodes(replace(mesh, blocks=(CellBlock(cell, mesh.blocks[0].nodes[:, : cell.size]),)))
    outer, inner, cells = exterior_sides(mesh), np.sort(side_pairs(mesh)[:, 0]), np.arange(mesh.cell_count)
    faces = {
        "skin": outer,
        "57": outer[side_centres(mesh, outer)[0] < 1e-9],
        "mid plane": inner[np.abs(side_centres(mesh, inner)[0] - 0.5) < 1e-9],
    }
    return replace(mesh, regions={"57": cells, "Kühler & fan": cells[: len(cells) // 2]}, faces=faces)


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".xdmf", ".inp"])
@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_round_trip(tmp_path, cell, suffix):
    write_mesh(grouped(cell), tmp_path / f"a{suffix}")
    mesh = load(tmp_path / f"a{suffix}")
    assert (mesh.dim, mesh.order) == (cell.dim, cell.order)
    assert_straight(mesh)
    assert region_sizes(mesh) == approx({"57": 1, "Kühler & fan": 0.5})
    assert face_sizes(mesh) == approx({"skin": 2 * cell.dim, "57": 1, "mid plane": 1})
    assert face_points(mesh, "mid plane")[:, 0] == approx(0.5)


def test_meshio_reads_the_gmsh_file(tmp_path):
    write_mesh(grouped(next(cell for cell in CELLS if cell.name == "tetra10")), tmp_path / "a.msh")
    theirs = meshio.gmsh.read(tmp_path / "a.msh")
    assert sum(len(rows) for rows in theirs.cell_sets["mid plane"]) == 8
    assert_straight(load(theirs))


def test_fields_follow_their_nodes_and_cells():
    mesh = grid_mesh("triangle")
    written = to_meshio(mesh, {"x": mesh.points[:, 0]}, {"number": np.arange(8)})
    assert written.points.shape == (9, 3)
    assert (written.point_data["x"] == written.points[:, 0]).all()
    assert written.cell_data["number"][0].tolist() == list(range(8))


@pytest.mark.parametrize(("name", "cause"), [("a.stl", "endings"), ("missing/a.msh", "No such file")])
def test_refusals(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_mesh(grid_mesh("quad"), tmp_path / name)
