import meshio
import numpy as np
import pytest
import skfem
from mesh.import_samples import (
    CELLS,
    CUBE,
    assert_straight,
    face_sizes,
    grid,
    grid_mesh,
    load,
    region_sizes,
    skin,
    volumes,
    with_warnings,
)
from pytest import approx

from feheat.errors import InputError
from feheat.mesh.importing import import_mesh
from feheat.mesh.order import with_order
from feheat.mesh.topology import body_of_nodes
from feheat.mesh.writing import complete_meshio


def mended(points, cells, merge=False, **data):
    imported, messages = with_warnings(import_mesh, complete_meshio().Mesh(points, cells, **data), merge=merge)
    return imported.mesh, messages


@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_a_mirror_image_is_turned_the_right_way_out(cell):
    mesh = with_order(grid_mesh(cell.shape.name), cell.order)
    nodes = mesh.blocks[0].nodes[:, : cell.size]
    before = nodes.copy()
    result, _ = mended(mesh.points * [-1, 1, 1][: cell.dim], [(cell.name, nodes)])
    assert_straight(result)
    assert (volumes(result).sum(), skin(result)) == approx((1, 2 * cell.dim))
    assert (nodes == before).all()


def test_unused_nodes_inverted_and_duplicated_cells():
    points, nodes = grid("tetra")
    nodes[::3] = nodes[::3, [1, 0, 2, 3]]
    mesh, messages = mended(
        np.vstack([[9, 9, 9], points]),
        [("tetra", nodes + 1), ("tetra", nodes[:6, ::-1] + 1)],
        cell_sets={"all": [np.arange(48), None], "copy": [None, np.arange(6)]},
        point_sets={"left": 1 + np.flatnonzero(points[:, 0] == 0)},
    )
    assert (mesh.node_count, mesh.cell_count) == (27, 48)
    assert region_sizes(mesh) == approx({"all": 1, "copy": 1 / 8})
    assert face_sizes(mesh) == approx({"left": 1})
    assert all(part in messages for part in ("1 of the mesh's 28 nodes", "6 duplicated", "16 of the 48"))


@pytest.mark.parametrize(("normal", "told"), [(2, ""), (1, "z is used as y"), (0, "y is used as x")])
def test_a_flat_mesh_in_any_coordinate_plane(normal, told):
    points, nodes = grid("quad")
    mesh, messages = mended(np.insert(points * (2, 3), normal, 7, axis=1), [("quad", nodes)])
    assert mesh.bounds.tolist() == [[0, 0], [2, 3]]
    assert told in messages and bool(told) == bool(messages)


def test_a_curved_surface_is_refused():
    points, nodes = grid("triangle")
    with pytest.raises(InputError, match="surface mesh"):
        mended(np.column_stack([points, points[:, 0] ** 2]), [("triangle", nodes)])


@pytest.mark.parametrize(
    ("cell", "nodes", "location"),
    [("tetra", [0, 1, 2, 3], r"0.5, 0.5, 0\)"), ("tetra", [0, 1, 1, 4], "0.5, 0, 0.25"), ("quad", [0, 1, 3, 2], "0.5")],
)
def test_degenerate_cells_are_refused_with_their_location(cell, nodes, location):
    with pytest.raises(InputError, match=f"degenerate.*{location}"):
        mended(CUBE, [(cell, [nodes])])


def test_a_fold_is_not_mistaken_for_inverted_order():
    points, nodes = grid("triangle")
    points[(points == 0.5).all(axis=1)] = 0.9, 0.2
    with pytest.raises(InputError, match="folds over itself"):
        mended(points, [("triangle", nodes)])


@pytest.mark.parametrize(
    ("corners", "shape", "volume"),
    [("01224566", "wedge", 1 / 2), ("01234444", "pyramid", 1 / 3), ("01224444", "tetra", 1 / 6)],
)
def test_collapsed_hexahedra_become_what_they_stand_for(corners, shape, volume):
    mesh, _ = mended(CUBE, [("hexahedron", [[int(corner) for corner in corners]])])
    assert [block.type.name for block in mesh.blocks] == [shape]
    assert volumes(mesh) == approx([volume])


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [("tetra10", "tetra", 125), ("hexahedron27", "hexahedron20", 125), ("hexahedron20", "hexahedron", 81)],
)
def test_mixed_orders_come_to_share_their_nodes(first, second, count):
    cells = {cell.name: cell for cell in CELLS}
    mesh = with_order(grid_mesh(cells[first].shape.name), 2)
    halves = np.split(mesh.blocks[0].nodes, 2)
    blocks = [(name, nodes[:, : cells[name].size]) for name, nodes in zip((first, second), halves, strict=True)]
    result, _ = mended(mesh.points, blocks)
    assert result.node_count == count
    assert [block.type.name for block in result.blocks] == [first]
    assert_straight(result)


@pytest.mark.parametrize(("gap", "bodies"), [(0, 1), (1e-7, 1), (1e-3, 2)])
def test_merge_joins_only_coincident_nodes(gap, bodies):
    points, nodes = grid("hexahedron")
    both = np.vstack([points, np.add(points, (1 + gap, 0, 0))]), [("hexahedron", np.vstack([nodes, nodes + 27]))]
    assert body_of_nodes(mended(*both)[0]).max() == 1
    mesh, _ = mended(*both, merge=True)
    assert body_of_nodes(mesh).max() + 1 == bodies
    assert skin(mesh) == approx(8 + 2 * bodies, rel=1e-6)


def test_merge_keeps_a_very_thin_layer():
    mesh, _ = mended(CUBE * (1, 1, 1e-7), [("hexahedron", [range(8)])], merge=True)
    assert volumes(mesh) == approx([1e-7])


def test_groups_from_cell_arrays():
    points, nodes = grid("quad")
    data = {"level": [[1, 1, 1, 2]], "MaterialID": [[0.0, 7.0, 7.0, 7.0]], "error": [[1.0, 2.0, 3.0, 4.0]]}
    mesh, _ = mended(points, [("quad", nodes)], cell_data=data)
    assert region_sizes(mesh) == approx({"0": 0.25, "7": 0.75, "level:1": 0.75, "level:2": 0.25})


def test_cells_outside_every_group_get_a_region():
    points, nodes = grid("quad")
    mesh, _ = mended(points, [("quad", nodes)], cell_sets={"chip": [np.array([0])]})
    assert region_sizes(mesh) == approx({"chip": 0.25, "ungrouped": 0.75})


@pytest.mark.parametrize(
    ("points", "nodes", "cause"), [(CUBE * np.nan, [0, 1, 2, 4], "not finite"), (CUBE, [0, 1, 2, 8], "do not exist")]
)
def test_impossible_numbers(points, nodes, cause):
    with pytest.raises(InputError, match=cause):
        load(meshio.Mesh(points, [("tetra", [nodes])]))


@pytest.mark.parametrize("kind", ["Line1", "Tri1", "Tri2", "Quad1", "Quad2", "Tet1", "Tet2", "Hex1", "Hex2"])
def test_scikit_fem_meshes(kind):
    source = getattr(skfem, f"Mesh{kind[:-1]}1")().refined(1)
    if kind.endswith("2"):
        source = getattr(skfem, f"Mesh{kind}").from_mesh(source)
    source = source.with_boundaries({"left": lambda x: x[0] < 1e-9}).with_subdomains({"all": lambda x: x[0] < 2})
    mesh = load(source, scale=2)
    assert mesh.order == int(kind[-1])
    assert_straight(mesh)
    assert region_sizes(mesh) == approx({"all": 2**mesh.dim})
    assert face_sizes(mesh) == approx({"left": 2 ** (mesh.dim - 1)})


def test_scikit_fem_wedges():
    mesh = load(skfem.MeshTri1() * skfem.MeshLine(np.linspace(0, 1, 3)))
    assert (volumes(mesh).sum(), skin(mesh)) == approx((1, 6))
