from dataclasses import replace

import numpy as np
import pytest
from mapped_grids import SOLID_TYPES, box, cell_measures, grid, together, wavy, welded

from feheat.errors import InputError
from feheat.mesh.locating import Locator
from feheat.mesh.mapping import side_centres, side_measures
from feheat.mesh.refinement import refine, refine_all
from feheat.mesh.topology import exterior_sides, outline

SIMPLICES = ["line", "line3", "triangle", "triangle6", "tetra", "tetra10"]


def with_a_core(mesh):
    """Adds a region and its outline, which is partly inside the body."""
    core = np.arange(0, mesh.cell_count, 3)
    return replace(mesh, regions={**mesh.regions, "core": core}, faces={**mesh.faces, "skin": outline(mesh, core)})


def assert_same_body(mesh, finer):
    volumes = cell_measures(finer)
    assert volumes.min() > 0
    assert len({block.type for block in finer.blocks}) == len(finer.blocks)
    for name, cells in mesh.regions.items():
        assert volumes[finer.regions[name]].sum() == pytest.approx(cell_measures(mesh)[cells].sum(), rel=1e-6)
    # A hanging node would show up as an exterior side inside the body.
    on_the_box = np.concatenate([sides for name, sides in finer.faces.items() if name != "skin"])
    assert np.array_equal(np.sort(on_the_box), exterior_sides(finer))
    assert np.array_equal(finer.faces["skin"], outline(finer, finer.regions["core"]))
    for name, sides in mesh.faces.items():
        assert side_measures(finer, finer.faces[name]).sum() == pytest.approx(
            side_measures(mesh, sides).sum(), rel=1e-4
        )
    assert len(finer.nodes_of_cells(np.arange(finer.cell_count))) == finer.node_count == welded(finer).node_count
    centres = side_centres(finer, finer.faces["skin"]).T
    assert not Locator(mesh, mesh.regions["core"]).locate(centres).outside.any()


@pytest.mark.parametrize("name", SOLID_TYPES)
def test_uniform_refinement_keeps_the_curved_body_and_its_groups(name):
    mesh = with_a_core(grid(name, 2, wavy))
    finer = refine_all(mesh)
    assert finer.cell_count == mesh.cell_count * (10 if name.startswith("pyramid") else 2**mesh.dim)
    assert np.array_equal(finer.points[: mesh.node_count], mesh.points)
    assert_same_body(mesh, finer)


def test_mixed_cells_stay_joined():
    parts = {"a": box("pyramid14", 1, (0, 0, 0), (1, 1, 1)), "b": box("wedge18", 1, (1, 0, 0), (2, 1, 1))}
    mesh = refine_all(welded(together(**parts)))
    finer = refine(mesh, np.arange(mesh.cell_count) == 0)
    assert sorted(block.type.name for block in finer.blocks) == ["pyramid14", "tetra10", "wedge18"]
    assert side_measures(finer, exterior_sides(finer)).sum() == pytest.approx(10)
    assert cell_measures(finer)[finer.regions["b"]].sum() == pytest.approx(1)


@pytest.mark.parametrize("name", SIMPLICES)
@pytest.mark.parametrize("mapping", [wavy, lambda x: 1e-8 * x], ids=["curved", "tiny with tied edges"])
def test_local_refinement_keeps_the_body_and_its_groups(name, mapping):
    mesh = finer = with_a_core(grid(name, 2, mapping))
    rng = np.random.default_rng(0)
    for _ in range(3):
        finer = refine(finer, np.isin(np.arange(finer.cell_count), rng.integers(0, finer.cell_count, 3)))
    assert finer.cell_count > mesh.cell_count
    assert_same_body(mesh, finer)


def worst_shape(mesh):
    corners = mesh.points[mesh.blocks[0].nodes]
    longest = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    return (cell_measures(mesh) / longest**mesh.dim).min()


@pytest.mark.parametrize("name", ["triangle", "tetra"])
def test_refining_towards_a_corner_stays_local_and_keeps_cells_shapely(name):
    mesh = finer = grid(name, 2, wavy)
    for _ in range(12):
        at_corner = (finer.points == mesh.points[0]).all(axis=1)
        finer = refine(finer, at_corner[finer.blocks[0].nodes].any(axis=1))
    assert cell_measures(finer).min() < 2.0 ** (-12 * mesh.dim)
    assert finer.cell_count < 100 * mesh.cell_count
    assert worst_shape(finer) > 0.2 * worst_shape(mesh)


def test_uniformly_refined_tetrahedra_do_not_degenerate():
    mesh = grid("tetra", 1, wavy)
    assert worst_shape(refine_all(refine_all(refine_all(mesh)))) > 0.7 * worst_shape(mesh)


def test_marks_are_one_flag_for_each_cell():
    mesh = grid("triangle", 1)
    assert refine(mesh, np.zeros(2, dtype=bool)) is mesh
    with pytest.raises(InputError, match="each of the 2 cells"):
        refine(mesh, np.array([0, 1]))
