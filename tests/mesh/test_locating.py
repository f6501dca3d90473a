import numpy as np
import pytest
from mapped_grids import SOLID_TYPES, box, grid, ring, together, wavy

from feheat.errors import InputError
from feheat.mesh.box_tree import BoxTree
from feheat.mesh.locating import Locator, interpolation
from feheat.mesh.mapping import positions
from feheat.mesh.quadrature import quadrature


def found_at(mesh, location):
    return interpolation(mesh, location) @ mesh.points


@pytest.mark.parametrize("name", SOLID_TYPES)
@pytest.mark.parametrize(("scale", "origin"), [(1e-9, 0), (1, 1e4)])
def test_points_of_curved_cells_are_found_where_they_were_put(name, scale, origin):
    mesh = grid(name, 2, lambda x: origin + scale * wavy(x))
    (block,) = mesh.blocks
    reference = quadrature(block.type, 3).points
    points = positions(mesh.points, block, reference).reshape(mesh.dim, -1).T
    locator = Locator(mesh)
    assert locator.locate(points[-1:]).cells == mesh.cell_count - 1
    location = locator.locate(points)
    assert np.array_equal(location.cells, np.repeat(np.arange(mesh.cell_count), reference.shape[1]))
    assert np.allclose(location.reference, np.tile(reference, mesh.cell_count), atol=1e-9, rtol=0)
    assert not location.outside.any()

    at_nodes = locator.locate(mesh.points)
    assert not at_nodes.outside.any()
    assert np.allclose(interpolation(mesh, at_nodes).toarray(), np.eye(mesh.node_count), atol=1e-7)


@pytest.mark.parametrize("name", SOLID_TYPES)
def test_points_outside_a_graded_flat_box_land_on_its_nearest_point(name):
    def squash(x):
        return np.interp(x, [0, 1 / 3, 2 / 3, 1], [0, 0.001, 0.03, 1]) * [[1], [0.02], [3]][: len(x)]

    mesh = grid(name.rstrip("0123456789"), 3, squash)
    points = np.random.default_rng(0).uniform(-0.5, 1.5, (60, mesh.dim)) * mesh.bounds[1]
    location = Locator(mesh).locate(points)
    nearest = points.clip(*mesh.bounds)
    assert np.allclose(found_at(mesh, location), nearest, atol=1e-8)
    assert np.array_equal(location.outside > 0, (points != nearest).any(axis=1))


def test_points_around_a_ring_land_on_its_curved_faces():
    mesh = ring("triangle6", (2, 32), 1, 2)
    points = np.random.default_rng(1).uniform(-3, 3, (500, 2))
    radii = np.linalg.norm(found_at(mesh, Locator(mesh).locate(points)), axis=1)
    assert np.allclose(radii, np.linalg.norm(points, axis=1).clip(1, 2), atol=2e-5)


def test_a_large_cell_is_found_beside_many_small_ones():
    mesh = together(coarse=box("quad", 1, (0, 0), (100, 100)), fine=box("triangle", 20, (-0.1, 0), (0, 0.1)))
    points = np.random.default_rng(2).uniform(1e-4, 0.1, (300, 2))
    location = Locator(mesh).locate(points)
    assert not location.cells.any() and not location.outside.any()

    only_fine = Locator(mesh, mesh.regions["fine"]).locate(points)
    assert np.allclose(found_at(mesh, only_fine), points * [0, 1])
    assert np.allclose(only_fine.outside, points[:, 0] / np.hypot(0.005, 0.005))


def test_the_tree_finds_the_pairs_that_comparing_all_finds():
    rng = np.random.default_rng(3)
    lower, points, reach = rng.random((3, 700)), rng.random((3, 90)), 0.1 * rng.random(90)
    upper = lower + 0.3 * rng.random((3, 700)) ** 4
    apart = np.linalg.norm(points[..., None].clip(lower[:, None], upper[:, None]) - points[..., None], axis=0)
    pairs = BoxTree(lower, upper).near(points, points, reach)
    assert sorted(zip(*pairs, strict=True)) == list(zip(*np.nonzero(apart <= reach[:, None]), strict=True))


def test_no_points_give_an_empty_location():
    mesh = grid("quad", 2)
    assert interpolation(mesh, Locator(mesh).locate(np.empty((0, 2)))).shape == (0, 9)


@pytest.mark.parametrize("points", [[[0.5]], [[0.5, np.nan]]])
def test_bad_points_are_refused(points):
    with pytest.raises(InputError, match="2 finite coordinates"):
        Locator(grid("quad", 2)).locate(points)
