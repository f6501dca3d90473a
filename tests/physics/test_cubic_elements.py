"""Order 3 on every cell shape, and with every kind of coupling between faces."""

import numpy as np
import pytest
from toml_cases import orders, solved

from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.refinement import refine_all

SHAPES = ["line", "triangle", "quad", "tetra", "wedge", "hexahedron", "pyramid"]


def divided(name, times):
    cell = CELL_TYPES[name]
    mesh = Mesh(cell.reference_nodes.T, (CellBlock(cell, np.arange(cell.size, dtype=np.int32)[None]),))
    for _ in range(times):
        mesh = refine_all(mesh)
    return Mesh(
        mesh.points @ (np.eye(cell.dim) + 0.1 * np.tri(cell.dim)), mesh.blocks, {"body": np.arange(mesh.cell_count)}
    )


def largest_error(mesh, formula, source, exact):
    result = solved(
        "materials.body.conductivity = 1",
        mesh={"file": mesh, "order": 3},
        boundaries={"skin": {"on": "*", "temperature": formula}},
        sources={"body": {"power_density": source}},
    )
    return np.abs(result.field() - exact(*result.points().T)).max()


@pytest.mark.parametrize("name", SHAPES)
def test_a_cubic_field_is_exact(name):
    assert largest_error(divided(name, 1), "x^3 - x", "-6*x", lambda x, *_: x**3 - x) < 1e-10


@pytest.mark.parametrize("name", SHAPES)
def test_a_smooth_field_converges_at_fourth_order(name):
    levels = (1, 2) if name in ("wedge", "hexahedron") else (2, 3)
    errors = [largest_error(divided(name, n), "exp(x)", "-exp(x)", lambda x, *_: np.exp(x)) for n in levels]
    assert orders(errors)[0] > 3.5


@pytest.mark.parametrize("size", [[1, 1], [1, 1, 0.5]])
def test_a_periodic_pair_with_faces_that_do_not_match_passes_a_linear_field(size):
    result = solved(
        'materials.body.conductivity = 2\nperiodic.pair = { between = ["xmin", "xmax"], drop = 3 }\n'
        'boundaries.ymin.temperature = "5 - 3*x"',
        geometry={"shape": "box", "size": size},
        mesh={"size": 0.5, "order": 3, "refine": [{"on": "xmin", "size": 0.3}]},
    )
    assert result.field() == pytest.approx(5 - 3 * result.points()[:, 0], abs=1e-8)
    assert abs(result["periodic.pair.heat_flow"]) == pytest.approx(6 * np.prod(size))


def test_a_contact_and_a_coating_add_their_resistances():
    result = solved("""
        geometry = { shape = "composite_wall", size = [1], layers = [{ name = "a", thickness = 1 }, { name = "b", thickness = 1 }] }
        mesh = { size = 0.5, order = 3 }
        materials.all.conductivity = 1
        contacts.joint = { between = ["a", "b"], resistance = 0.5 }
        boundaries.inner = { temperature = 3, layer = { thickness = 0.01, conductivity = 0.02 } }
        boundaries.outer.temperature = 0
    """)
    assert result["boundaries.inner.heat_flow"] == pytest.approx(1)


def test_a_cubic_result_is_saved_and_opens_whole(tmp_path):
    import meshio

    import feheat as fh

    result = solved(
        'geometry = { shape = "box", size = [1, 1] }\nmaterials.body.conductivity = 1\nmesh.order = 3\n'
        'boundaries.skin = { on = "*", temperature = "x^3 - 3*x*y^2" }'
    )
    result.save(tmp_path)
    assert fh.load_result(tmp_path).field_at("temperature", [0.3, 0.7]) == pytest.approx(0.027 - 0.441)
    written = meshio.read(tmp_path / "fields.vtu")
    x, y, _ = written.points.T
    assert written.point_data["temperature"] == pytest.approx(x**3 - 3 * x * y**2, abs=1e-9)
