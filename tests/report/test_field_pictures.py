import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

import feheat as fh
from feheat.api.result import record_of
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mapping import measures
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.report.page import new_figure
from feheat.report.raster import Raster
from feheat.report.simplified import simplify
from feheat.report.view import View
from feheat.results.fields import Scene


def solved(geometry, size, materials=("body",)):
    case = {
        "geometry": geometry,
        "mesh": {"size": size},
        "materials": {name: {"conductivity": 1} for name in materials},
        "boundaries": {"xmin": {"temperature": 0}, "xmax": {"temperature": 100}},
    }
    return fh.solve(fh.Case.from_dict(case))


def volume(points, simplices):
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.linalg.det(edges).sum() / (1, 2, 6)[points.shape[1] - 1]


def test_the_nearer_of_two_crossing_squares_shows_at_each_pixel():
    square = np.array([[0, 0], [20, 0], [20, 10], [0, 10]]) - 0.5
    xy, triangles = np.vstack([square, square]), np.array([[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]])
    nearness = np.concatenate([square[:, 0], 19 - square[:, 0]])
    columns = np.tile(np.arange(20), (10, 1))
    raster = Raster(xy, triangles, (10, 20), nearness)
    assert raster.interpolate(nearness) == pytest.approx(np.maximum(columns, 19 - columns))
    assert not Raster(xy, triangles[:, ::-1], (10, 20)).covered.any()


def test_a_picture_follows_curved_cells():
    hole = {"center": [0.5, 0.5], "radius": 0.3}
    result = solved({"shape": "perforated_rectangle", "size": [1, 1], "holes": [hole]}, 0.3)
    covered = View(record_of(result).fields.scene().mesh, pixels=500).raster.covered[3:-3, 3:-3]
    assert covered.mean() == pytest.approx(1 - np.pi * 0.09, rel=2e-3)


@pytest.mark.parametrize("name", [name for name, cell in CELL_TYPES.items() if cell.dim])
def test_the_simplices_of_every_cell_type_fill_it(name):
    cell = CELL_TYPES[name]
    block = CellBlock(cell, np.arange(cell.size, dtype=np.int32)[None])
    mesh = Mesh(cell.reference_nodes.T.copy(), (block,))
    simple = simplify(Scene(mesh, {"body": np.arange(1)}, {}, {}), 100)
    assert volume(mesh.points[simple.nodes], simple.cells) == pytest.approx(measures(mesh.points, block).sum())


@pytest.mark.parametrize(("across", "size"), [([1], 0.03), ([1, 1], 0.11)])
def test_thinning_keeps_the_outline_and_a_thin_layer(across, size):
    layers = [{"name": "core", "thickness": 1}, {"name": "skin", "thickness": 0.01}]
    result = solved({"shape": "composite_wall", "layers": layers, "size": across}, size, ("core", "skin"))
    scene = record_of(result).fields.scene()
    simple = simplify(scene, 500)
    points = scene.mesh.points[simple.nodes]
    in_skin = np.isin(simple.nodes, scene.mesh.nodes_of_cells(scene.materials["skin"]))[simple.cells[:, 0]]
    assert simple.is_thinned
    assert len(points) <= 500
    assert (volume(points, simple.cells), volume(points, simple.cells[in_skin])) == pytest.approx((1.01, 0.01))


def test_plot_draws_the_field_in_the_units_of_its_axes():
    ax = solved({"shape": "box", "size": [0.2]}, 0.05).plot(ax=new_figure()[1])
    x, T = ax.lines[0].get_data()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (mm)", "Temperature (°C)")
    assert pytest.approx(x / 2) == T


def test_plot_colours_the_warm_side_red_and_refuses_an_unknown_field():
    result = solved({"shape": "box", "size": [1, 0.5]}, 0.3)
    picture = result.plot().images[0].get_array().astype(int)
    redness = picture[len(picture) // 2, :, 0] - picture[len(picture) // 2, :, 2]
    assert redness[20] < 0 < redness[-20]
    with pytest.raises(fh.InputError, match=r"Did you mean 'heat_flux\.x'"):
        result.plot("heatflux.x")


def test_inspect_draws_the_groups_away_from_the_file_and_not_under_json(tmp_path, monkeypatch):
    case, scratch = tmp_path / "cases" / "block.toml", tmp_path / "scratch"
    case.parent.mkdir()
    scratch.mkdir()
    case.write_text('geometry = { shape = "box", size = [1, 1, 1] }\nmesh.size = 0.5\n')
    monkeypatch.setenv("TMPDIR", str(scratch))

    def inspect(*options):
        command = [sys.executable, "-m", "feheat", "inspect", str(case), *options]
        return subprocess.run(command, capture_output=True, text=True, check=True, cwd=case.parent).stdout

    assert json.loads(inspect("--json"))["dim"] == 3
    assert not list(scratch.iterdir())
    picture = Path(inspect().rpartition("Picture of the groups: ")[2].strip())
    assert scratch in picture.parents
    assert image.imread(picture).std() > 0.05
    assert list(case.parent.iterdir()) == [case]
