import sys
from concurrent.futures import ThreadPoolExecutor

import gmsh
import numpy as np
import pytest
from meshed_shapes import meshed, parts, plate, wall
from toml_cases import case_of

from feheat.errors import InputError
from feheat.geometry.meshing import SizeField, mesh_for
from feheat.mesh.mapping import side_measures
from feheat.mesh.topology import side_pairs
from feheat.model.case import resolve


def box(*size):
    return {"shape": "box", "size": list(size)}


def mean_edges(mesh):
    """Each cell's mean edge length, and its centre."""
    cell, nodes = mesh.blocks[0]
    ends = mesh.points[nodes[:, np.array(cell.shape.extra_nodes)]]
    return np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).mean(axis=1), ends.mean(axis=(1, 2))


@pytest.mark.parametrize(
    "geometry",
    [
        box(3),
        box(1, 2),
        box(1, 2, 3),
        box(1, 1, 1e-6),
        wall(0.1, 1e-6, 0.2, size=[1]),
        {"shape": "cylinder", "radius": 1e-3, "height": 1},
    ],
)
def test_a_body_without_features_gets_a_small_mesh(geometry):
    assert 50 < meshed(geometry).node_count < 2000


@pytest.mark.parametrize("geometry", [box(1), box(1, 1), box(1, 1, 1), wall(1, 1, size=[1])])
def test_the_factor_scales_default_sizes(geometry):
    coarse, fine = (meshed(geometry, factor=factor) for factor in (1, 0.5))
    assert (fine.cell_count / coarse.cell_count) ** (1 / fine.dim) == pytest.approx(2, rel=0.15)


def test_a_whole_number_of_cells_fits_an_edge():
    assert meshed(box(0.3), size=0.1).cell_count == 3
    assert len(meshed(box(0.3, 0.7), size=0.1).faces["xmin"]) == 7


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("place", ["at", "on"])
def test_refinement_grades_smoothly(dim, place):
    entry = {"at": [0] * dim, "size": 0.002} if place == "at" else {"on": "xmin", "size": 0.05}
    mesh = meshed(box(*[1] * dim), size=0.25, refine=[entry])
    sizes, centres = mean_edges(mesh)
    distances = np.linalg.norm(centres, axis=1) if place == "at" else centres[:, 0]
    assert sizes[distances.argmin()] < 1.6 * entry["size"]
    assert sizes.max() > 0.18
    assert np.abs(np.diff(np.log(sizes[side_pairs(mesh) // 8]))).max() < np.log(2.2)


@pytest.mark.parametrize("thickness", [0.5, 1e-3])
def test_parts_and_regions_take_their_own_size(thickness):
    base, chip = (
        {"name": "base", "min": [0, 0], "max": [2, 1]},
        {"name": "chip", "min": [0, 1], "max": [0.5, 1 + thickness]},
    )
    by_part = meshed(parts(base, {**chip, "size": 0.05}), size=0.3)
    by_entry = meshed(parts(base, chip), size=0.3, refine=[{"in": "chip", "size": 0.05}])
    for mesh in (by_part, by_entry):
        assert side_measures(mesh, mesh.faces["ymax"]) == pytest.approx(0.05, rel=0.02)
        assert side_measures(mesh, mesh.faces["ymin"]).max() > 0.2


def test_a_thin_plate_is_refined_round_its_holes():
    mesh = meshed(
        plate({"center": [0, 0], "radius": 0.3}, height=0.001), size=0.3, refine=[{"on": "holes", "size": 0.02}]
    )
    assert side_measures(mesh, mesh.faces["holes"]) == pytest.approx(0.02 * 0.001 / 2, rel=0.02)


@pytest.mark.parametrize("geometry", [box(1), plate({"center": [0, 0], "radius": 0.5}), box(1, 1, 1)])
def test_a_size_field_replaces_other_sizes(geometry):
    def wanted(points):
        return 0.06 + 0.1 * np.abs(points[:, 0] - 1)

    old = meshed(geometry, size=0.3)
    sizes, centres = mean_edges(meshed(geometry, size=0.01, field=SizeField(old, wanted(old.points))))
    assert np.quantile(sizes / wanted(centres), [0.1, 0.9]) == pytest.approx(1.3 if old.dim == 3 else 1, abs=0.3)


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (box(200), {"size": 1e-9}),
        (box(200, 100, 50), {"size": 1e-3}),
        (box(200, 100, 1e-4), {"size": 1e-2}),
        (box(1, 1, 1), {"refine": [{"on": "xmin", "size": 1e-5}]}),
        (box(1, 1), {"refine": [{"in": "body", "size": 1e-5}]}),
    ],
)
def test_a_runaway_mesh_is_refused(geometry, options):
    with pytest.raises(InputError, match=r"mesh\.size.*millimetres.*limits\.cells"):
        meshed(geometry, **options)


@pytest.mark.parametrize("geometry", [box(1, 1), box(1, 1, 1)])
def test_the_estimate_is_near_the_count(geometry):
    count = meshed(geometry, size=0.1).cell_count
    assert meshed(geometry, size=0.1, limits={"cells": 2 * count}).cell_count == count
    with pytest.raises(InputError, match="over the limit"):
        meshed(geometry, size=0.1, limits={"cells": count // 2})


@pytest.mark.parametrize("geometry", [box(1), box(1, 1), box(1, 1e-4)])
def test_unknown_places_to_refine_are_refused(geometry):
    with pytest.raises(InputError, match=r"refine\[0\].on.*Did you mean 'xmin'"):
        meshed(geometry, refine=[{"on": "xmn", "size": 0.1}])
    with pytest.raises(InputError, match="Did you mean 'body'"):
        meshed(geometry, refine=[{"in": "bdy", "size": 0.1}])
    with pytest.raises(InputError, match="3 coordinates"):
        meshed(geometry, refine=[{"at": [0, 0, 0], "size": 0.1}])


def test_threads_take_turns_in_silence(capfd):
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: meshed(box(1, 1, 1), size=0.2), range(3))
    assert all(np.array_equal(first.points, other.points) for other in others)
    assert capfd.readouterr() == ("", "")


def test_a_users_gmsh_session_is_left_alone():
    expected = meshed(box(1, 1), size=0.2)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        assert np.array_equal(meshed(box(1, 1), size=0.2).points, expected.points)
        assert (gmsh.model.getCurrent(), gmsh.option.getNumber("Mesh.RecombineAll")) == ("mine", 1)
    finally:
        gmsh.finalize()


def test_missing_libraries_are_named(monkeypatch, tmp_path):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "gmsh")
    with pytest.raises(InputError, match=r"(?s)libglu1-mesa.*mesa-libGLU"):
        meshed(box(1, 1), size=0.5)
    assert meshed(box(1), size=0.5).cell_count == 2


def test_too_little_memory_is_found_before_meshing():
    with pytest.raises(InputError, match=r"limits\.memory"):
        mesh_for(resolve(case_of("mesh.size = 0.03\nlimits.memory = 0.1", geometry=box(1, 1, 1))))
