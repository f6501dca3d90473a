"""View factors against the classical closed forms, Hottel's crossed strings, and arguments of symmetry."""

import sys

import numpy as np
import pytest
from mapped_grids import box, grid, ring, together

from feheat.errors import InputError
from feheat.mesh.numbering import with_cells, without_unused_nodes
from feheat.mesh.topology import exterior_sides
from feheat.mesh.view_factors import exchange_areas


def factors(mesh, *names, radial_power=0):
    """View factors between these groups; the last two columns are the shares that escape and are blocked."""
    groups = [np.intersect1d(mesh.faces[name], exterior_sides(mesh)) for name in names]
    matrix, escape, blocked, areas = exchange_areas(mesh, np.concatenate(groups), radial_power=radial_power)
    assert np.array_equal(matrix, matrix.T)
    assert min(matrix.min(), escape.min(), blocked.min()) >= 0
    assert np.allclose(matrix.sum(axis=1) + escape + blocked, areas, rtol=1e-13, atol=0)
    members = np.repeat(np.eye(len(groups)), [len(group) for group in groups], axis=1)
    return members @ np.column_stack([matrix @ members.T, escape, blocked]) / (members @ areas)[:, None]


def parallel_squares(side_over_distance):
    x = side_over_distance
    root = np.sqrt(1 + x**2)
    terms = np.log(root**2 / np.sqrt(1 + 2 * x**2)) + 2 * x * root * np.arctan(x / root) - 2 * x * np.arctan(x)
    return 2 * terms / (np.pi * x**2)


def coaxial_discs(radius, other_radius, distance):
    s = 1 + (distance**2 + other_radius**2) / radius**2
    return (s - np.sqrt(s**2 - 4 * (other_radius / radius) ** 2)) / 2


@pytest.mark.parametrize("power", [0, 1, 2])
def test_layers_in_1d(power):
    mesh = together(a=box("line3", 2, [1], [2]), b=box("line3", 2, [3], [4]))
    seen = (2 / 3) ** power
    hollow = float(power > 0)
    expected = [[hollow, 0, 0, 0, 1 - hollow, 0], [0, 0, 1, 0, 0, 0], [0, seen, 1 - seen, 0, 0, 0], [0, 0, 0, 0, 1, 0]]
    assert np.allclose(factors(mesh, "a.xmin", "a.xmax", "b.xmin", "b.xmax", radial_power=power), expected)
    assert np.allclose(factors(mesh, "b.xmin", radial_power=power), [[1 - seen, 0, seen]])
    assert exchange_areas(mesh, mesh.faces["a.xmax"], radial_power=power).areas == pytest.approx(
        [1, 4 * np.pi, 16 * np.pi][power]
    )


@pytest.mark.parametrize(("count", "scale", "tolerance"), [(3, 1e-8, 1e-12), (60, 1e3, 1e-6)])
def test_strips_parallel_and_at_right_angles(count, scale, tolerance):
    bodies = {"floor": ((0, -1), (1, 0)), "roof": ((0, 1), (1, 2)), "wall": ((-1, 0), (0, 1))}
    mesh = together(**{name: box("triangle", count, *(scale * np.array(ends))) for name, ends in bodies.items()})
    opposite, adjacent = np.sqrt(2) - 1, 1 - np.sqrt(0.5)
    found = factors(mesh, "floor.ymax", "roof.ymin", "wall.xmax")
    assert np.allclose(found[0], [0, opposite, adjacent, adjacent, 0], atol=tolerance, rtol=0)


def test_a_bar_shades_two_strips():
    mesh = together(
        floor=box("quad", 2, (-1, -2), (1, -1)),
        roof=box("quad", 3, (-1, 1), (1, 2)),
        bar=box("quad", 1, (-0.3, -0.1), (0.3, 0.1)),
    )
    # Through each of the two openings the crossed strings are the diagonals, drawn taut around the bar.
    crossed = np.hypot(1.3, 0.9) + np.hypot(0.7, 1.1)
    uncrossed = 2 + 2 * np.hypot(1.3, 0.9) + 0.2
    expected = (2 * crossed - uncrossed) / 2
    assert factors(mesh, "floor.ymax", "roof.ymin")[0, 1] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("outer", [1.0001, 1.02, 20])
def test_concentric_circles(outer):
    mesh = together(a=ring("quad9", (1, 48), 0.5, 1), b=ring("triangle6", (1, 37), outer, 2 * outer))
    found = factors(mesh, "a.xmax", "b.xmin")
    assert np.allclose(found[0], [0, 1, 0, 0], atol=1e-11, rtol=0)
    assert found[1, 0] == pytest.approx(1 / outer, rel=1e-5)
    assert not found[:, 2:].any()


def revolved_shell(inner, outer, count):
    return ring("triangle6", (1, count), inner, outer, np.pi, -np.pi / 2)


@pytest.mark.parametrize("outer", [1.01, 2, 100])
def test_concentric_spheres_as_a_revolved_section(outer):
    mesh = together(a=revolved_shell(0.5, 1, 20), b=revolved_shell(outer, 2 * outer, 27))
    found = factors(mesh, "a.xmax", "b.xmin", radial_power=1)
    assert np.allclose(found[0], [0, 1, 0, 0], atol=1e-11, rtol=0)
    assert found[1, 0] == pytest.approx(outer**-2, rel=1e-5)
    assert not found[:, 2:].any()


def test_zones_inside_a_sphere_are_seen_in_proportion_to_their_areas():
    mesh = revolved_shell(1, 2, 12)
    matrix, _, _, areas = exchange_areas(mesh, mesh.faces["xmin"], radial_power=1)
    assert areas.sum() == pytest.approx(4 * np.pi, rel=1e-4)
    assert np.allclose(matrix / areas[:, None], areas / areas.sum(), atol=1e-3, rtol=0)


@pytest.mark.parametrize(("radius", "other_radius"), [(1, 1), (0.01, 2), (3, 0.5)])
def test_coaxial_discs_as_a_revolved_section(radius, other_radius):
    mesh = together(a=box("quad", 5, (0, -1), (radius, 0)), b=box("quad", 4, (0, 1), (other_radius, 2)))
    found = factors(mesh, "a.ymax", "b.ymin", radial_power=1)
    assert found[0, 1] == pytest.approx(coaxial_discs(radius, other_radius, 1), abs=3e-4)
    on_axis = exchange_areas(mesh, mesh.faces["a.xmin"], radial_power=1)
    assert not on_axis.areas.any() and not on_axis.matrix.any()


def test_a_conical_hole_sees_out_through_its_mouth():
    mesh = grid("quad", (2, 3), lambda x: [x[1] + x[0] * (2 - x[1]), 2 * x[1]])
    assert factors(mesh, "xmin", radial_power=1)[0, 1] == pytest.approx(1 / np.sqrt(5), abs=3e-4)


def hollow_cube(name, scale=1.0, origin=0.0):
    mesh = grid(name, 3, lambda x: origin + scale * x)
    centres = mesh.points[mesh.blocks[0].nodes].mean(axis=1)
    mesh = with_cells(mesh, [np.flatnonzero(np.abs((centres - origin) / scale - 0.5).max(axis=1) > 1 / 6)])
    return without_unused_nodes(mesh), np.setdiff1d(exterior_sides(mesh), np.concatenate(list(mesh.faces.values())))


def test_the_walls_of_a_small_far_away_cube():
    mesh, walls = hollow_cube("hexahedron20", 1e-5, 10.0)
    matrix, escape, blocked, areas = exchange_areas(mesh, walls)
    opposite = parallel_squares(1)
    assert np.allclose(np.sort(matrix / areas), [0, opposite, *[(1 - opposite) / 4] * 4], atol=4e-4, rtol=0)
    assert not escape.any() and not blocked.any()


def test_a_screen_through_the_middle_hides_half_of_a_plate():
    mesh = together(
        a=box("tetra", 2, (0, 0, -1), (1, 1, 0)),
        b=box("wedge", 3, (0, 0, 0.5), (1, 1, 1)),
        screen=box("hexahedron", 1, (0.5, -5, 0.25), (5, 5, 0.25001)),
    )
    # A half turn about the middle swaps the lines that meet the screen with those that miss it.
    assert factors(mesh, "a.zmax", "b.zmin")[0, 1] == pytest.approx(parallel_squares(2) / 2, abs=5e-4)


def test_concentric_spheres_in_3d():
    def shell(inner, outer):
        mesh, walls = hollow_cube("hexahedron27")
        spokes = mesh.points - 0.5
        radii = np.interp(np.abs(spokes).max(axis=1), [1 / 6, 1 / 2], [inner, outer])
        mesh.points[:] = spokes * (radii / np.linalg.norm(spokes, axis=1))[:, None]
        mesh.faces.update(inner=walls, outer=np.setdiff1d(exterior_sides(mesh), walls))
        return mesh

    found = factors(together(a=shell(0.5, 1), b=shell(2, 3)), "a.outer", "b.inner")
    assert np.allclose(found[0], [0, 1, 0, 0], atol=1e-4, rtol=0)
    assert found[1, 0] == pytest.approx(1 / 4, rel=0.03)  # the cavity has only six faces
    assert not found[:, 2:].any()


def test_a_curved_tube_sees_out_through_its_ends_the_same_each_time():
    mesh = ring("tetra10", (1, 16, 2), 1, 2)
    found = factors(mesh, "xmin")
    assert found[0, 1] == pytest.approx(1 - coaxial_discs(1, 1, 1), abs=5e-4)
    assert np.array_equal(found, factors(mesh, "xmin"))


@pytest.mark.parametrize(("name", "power"), [("triangle", 0), ("triangle", 1), ("tetra", 0)])
def test_nothing_leaks_from_a_cavity_between_separate_parts(name, power):
    dim = grid(name, 1).dim
    walls = {}
    for axis in range(dim):
        for end, (start, stop) in (("max", (1.0, 1.1)), ("min", (1.7, 2.0))):
            lower, upper = np.where(np.arange(dim) < axis, [[1.1], [1.7]], [[1.0], [2.0]])
            lower[axis], upper[axis] = start, stop
            walls[f"{'xyz'[axis]}{end}"] = box(name, 3, lower, upper)
    mesh = together(**walls)
    _, escape, _, _ = exchange_areas(mesh, mesh.faces[f"{'xyz'[dim - 1]}max.{'xyz'[dim - 1]}max"], radial_power=power)
    assert not escape.any()
    covered_at_the_edges = factors(mesh, *(f"{wall}.{wall}" for wall in walls), radial_power=power)
    assert covered_at_the_edges[:, -2].max() < 1e-4


def test_bad_input_is_refused(monkeypatch):
    mesh = grid("tetra", 1)
    with pytest.raises(InputError, match="inside the body"):
        exchange_areas(mesh, np.arange(4))
    with pytest.raises(InputError, match="symmetry"):
        exchange_areas(mesh, mesh.faces["xmin"], radial_power=1)
    monkeypatch.setitem(sys.modules, "embreex.rtcore_scene", None)
    with pytest.raises(InputError, match="pip install embreex"):
        exchange_areas(mesh, mesh.faces["xmin"])
