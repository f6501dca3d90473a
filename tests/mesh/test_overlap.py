import numpy as np
import pytest
from mapped_grids import box, grid, ring, together

from feheat.errors import InputError
from feheat.mesh.mapping import determinants, jacobians, side_measures
from feheat.mesh.overlap import overlap, tie_weights
from feheat.mesh.quadrature import quadrature
from feheat.mesh.topology import outline

PAIRS = [
    ("line", "line"),
    ("line3", "line3"),
    ("triangle", "quad"),
    ("quad8", "triangle6"),
    ("tetra", "tetra"),
    ("tetra10", "tetra10"),
    ("hexahedron", "tetra"),
    ("hexahedron20", "tetra10"),
    ("wedge15", "hexahedron20"),
    ("pyramid14", "hexahedron27"),
]


def blocks_in_contact(names, offset=0.0, gap=0.0, scale=1.0):
    """Unit boxes that meet at x = 1, the second moved sideways, and all turned."""
    dim = grid(names[0], 1).dim
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    turn *= scale * np.append(np.ones(dim - 1), np.sign(np.linalg.det(turn)))
    move = np.array([[1 + gap], [offset], [offset]])[:dim]
    mesh = together(
        a=grid(names[0], (1, 3, 4)[:dim], lambda x: turn @ x),
        b=grid(names[1], (1, 5, 3)[:dim], lambda x: turn @ (x + move)),
    )
    return mesh, np.linalg.inv(turn) @ mesh.points.T


def between_bodies(mesh, **options):
    return overlap(mesh, outline(mesh, mesh.regions["a"]), outline(mesh, mesh.regions["b"]), **options)


def nodal_areas(mesh, sides):
    areas = np.zeros(mesh.node_count)
    for block, _ in mesh.side_blocks(sides):
        points, weights = quadrature(block.type, 9)
        scales = determinants(jacobians(mesh.points, block, points)) * weights
        np.add.at(areas, block.nodes, scales @ block.type.values(points).T)
    return areas


@pytest.mark.parametrize("names", PAIRS)
@pytest.mark.parametrize("scale", [1e-7, 1e3])
def test_flat_faces_integrate_products_exactly_across_a_gap(names, scale):
    mesh, x = blocks_in_contact(names, gap=0.01, scale=scale)
    found = between_bodies(mesh)
    assert np.array_equal(np.unique(found.first_sides), mesh.faces["a.xmax"])
    assert np.array_equal(np.unique(found.second_sides), mesh.faces["b.xmin"])
    assert np.allclose(found.distance / scale, 0.01)
    assert np.allclose(found.first @ mesh.points, found.x.T, atol=1e-12 * scale, rtol=0)
    area = scale ** (mesh.dim - 1)
    for values, name in ((found.first, "a.xmax"), (found.second, "b.xmin")):
        assert np.allclose(found.weights @ values, nodal_areas(mesh, mesh.faces[name]), atol=1e-13 * area, rtol=0)
    if mesh.dim > 1:
        field = x[-1] ** mesh.order
        product = found.weights @ ((found.first @ field) * (found.second @ field) * (found.first @ x[1]))
        exact = 1 / (2 * mesh.order + 2) if mesh.dim == 2 else 1 / (4 * mesh.order + 2)
        assert product / area == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("names", PAIRS)
@pytest.mark.parametrize("offset", [0, 0.1, 0.33, 1 / 3 - 1e-9])
def test_ties_pass_linear_fields_and_uniform_flux_on_partly_covered_faces(names, offset):
    mesh, x = blocks_in_contact(names, offset)
    found = between_bodies(mesh)
    assert found.weights.sum() == pytest.approx((1 - offset) ** (mesh.dim - 1), rel=1e-12)
    weights = found.weights * (5 + found.x[0])
    dependent, matrix = tie_weights(mesh, found, weights)
    assert np.isin(matrix.indices, mesh.nodes_of_sides(mesh.faces["b.xmin"])).all()
    assert np.allclose(matrix.sum(axis=1), 1, atol=1e-13, rtol=0)
    assert np.allclose(matrix @ x.T, x.T[dependent], atol=1e-9, rtol=0)
    assert np.allclose((weights @ found.first)[dependent] @ matrix, weights @ found.second, atol=1e-11, rtol=0)
    assert np.abs(matrix.data).max() < 50


def test_matching_faces_tie_node_to_node():
    mesh = together(a=box("tetra10", 2, (0, 0, 0), (1, 1, 1)), b=box("tetra10", 2, (1, 0, 0), (2, 1, 1)))
    found = between_bodies(mesh)
    dependent, matrix = tie_weights(mesh, found, found.weights)
    assert matrix.nnz == len(dependent) == 25
    assert np.array_equal(mesh.points[matrix.indices], mesh.points[dependent])


def test_tapered_quadrilaterals_pass_a_uniform_flux():
    def distorted(amount, start):
        return lambda x: [x[0] + start, x[1] + amount * np.sin(np.pi * x[1]) * (x[2] - 0.3), x[2]]

    mesh = together(
        a=grid("hexahedron", (1, 3, 3), distorted(0.2, 0)), b=grid("hexahedron", (1, 4, 5), distorted(-0.2, 1))
    )
    found = between_bodies(mesh)
    for values, name in ((found.first, "a.xmax"), (found.second, "b.xmin")):
        assert np.allclose(found.weights @ values, nodal_areas(mesh, mesh.faces[name]), atol=1e-10, rtol=0)


@pytest.mark.parametrize("name", ["triangle", "quad9", "tetra", "tetra10", "hexahedron20"])
@pytest.mark.parametrize("counts", [(8, 13), (40, 9)])
def test_nested_rings_cover_each_other(name, counts):
    dim = grid(name, 1).dim
    mesh = together(
        a=ring(name, (1, counts[0], 1)[:dim], 0.5, 1), b=ring(name, (1, counts[1], 2)[:dim], 1, 1.5, start=0.1)
    )
    found = between_bodies(mesh)
    sides, faces = np.unique(found.first_sides, return_inverse=True)
    assert np.array_equal(sides, mesh.faces["a.xmax"])
    assert np.allclose(np.bincount(faces, found.weights), side_measures(mesh, sides), rtol=1e-12)
    if mesh.order == 2:
        assert found.distance.max() < 0.02
        expected = nodal_areas(mesh, mesh.faces["b.xmin"])
        assert np.allclose(found.weights @ found.second, expected, atol=0.02 * expected.max())


@pytest.mark.parametrize("name", ["tetra10", "hexahedron27"])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_tube_standing_on_a_plate_touches_it_over_its_true_area(name, order):
    parts = [ring(name, (1, 12, 1), 0.4, 1), box(name, (5, 4, 1), (-1.2, -1.3, -1), (1.4, 1.1, 0))]
    found = between_bodies(together(**dict(zip(order, parts, strict=True))))
    assert found.weights.sum() == pytest.approx(np.pi * (1 - 0.4**2), rel=3e-4)
    assert found.distance.max() < 1e-12


def test_tubes_end_to_end_cover_each_other_up_to_their_rims():
    lower = ring("tetra10", (2, 17, 1), 0.4, 1)
    lower.points[:, 2] -= 1
    mesh = together(a=ring("tetra10", (1, 12, 1), 0.4, 1), b=lower)
    assert between_bodies(mesh).weights.sum() == pytest.approx(side_measures(mesh, mesh.faces["a.zmin"]).sum())


def test_a_rotation_pairs_the_ends_of_a_sector():
    mesh = grid("triangle6", 3, lambda x: (1 + x[0] + 0.2 * x[1] * np.sin(np.pi * x[0])) * [np.cos(x[1]), np.sin(x[1])])
    back = np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
    found = overlap(mesh, mesh.faces["ymin"], mesh.faces["ymax"], shift=lambda points: points @ back)
    assert found.weights.sum() == pytest.approx(1)
    dependent, matrix = tie_weights(mesh, found, found.weights)
    radii = np.linalg.norm(mesh.points, axis=1)
    assert np.allclose(matrix @ radii, radii[dependent])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", ["line", "quad", "tetra"])
def test_thin_sheets_touch_only_their_neighbours(name, order):
    dim = grid(name, 1).dim
    sheets = {
        label: box(name, (1, count, count)[:dim], (start, 0, 0)[:dim], (start + 1e-3, 1, 1)[:dim])
        for label, count, start in (("a", 2, 0), ("b", 3, 1e-3), ("c", 4, 3e-3))
    }
    mesh = together(**sheets)
    sets = [outline(mesh, mesh.regions["a"]), outline(mesh, np.union1d(mesh.regions["b"], mesh.regions["c"]))]
    found = overlap(mesh, *sets[::order], gap=0.01)
    assert found.weights.sum() == pytest.approx(1)
    assert found.distance.max() < 1e-12


@pytest.mark.parametrize("names", [PAIRS[0], PAIRS[2], PAIRS[4]])
def test_only_the_given_gap_is_bridged(names):
    mesh, _ = blocks_in_contact(names, gap=0.5)
    for apart in (between_bodies(mesh), between_bodies(mesh, gap=0.49)):
        assert apart.first.shape == tie_weights(mesh, apart, apart.weights)[1].shape == (0, mesh.node_count)
    assert between_bodies(mesh, gap=0.5).weights.sum() == pytest.approx(1)
    with pytest.raises(InputError, match="positive length"):
        between_bodies(mesh, gap=-1)
