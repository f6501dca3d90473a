"""Every file that feheat writes for ParaView, read by VTK's own readers."""

import numpy as np
import pytest
from mesh.import_samples import grid_mesh
from toml_cases import solved
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from feheat.mesh.order import with_order
from feheat.mesh.writing import write_mesh


def opened(path, time=None):
    """The grid, and the file's times."""
    reader = vtkXdmfReader() if path.suffix == ".xdmf" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    reader.Update() if time is None else reader.UpdateTimeStep(time)
    return reader.GetOutputDataObject(0), times


def point_arrays(grid):
    data = grid.GetPointData()
    return {data.GetArrayName(n): vtk_to_numpy(data.GetArray(n)) for n in range(data.GetNumberOfArrays())}


def assert_nodes_are_in_vtk_order(grid):
    """The cells have straight edges, so each node is where VTK's corners alone put its reference point."""
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        points = vtk_to_numpy(cell.GetPoints().GetData()).copy()
        for edge in (cell.GetEdge(n) for n in range(cell.GetNumberOfEdges())):
            ends = vtk_to_numpy(edge.GetPoints().GetData())
            assert ends.mean(axis=0) == pytest.approx(ends[:2].mean(axis=0))
        for face in (cell.GetFace(n) for n in range(cell.GetNumberOfFaces())):
            on_face = vtk_to_numpy(face.GetPoints().GetData())
            assert np.linalg.matrix_rank(on_face - on_face[0], 1e-9) == 2
        assert len(np.unique(points, axis=0)) == len(points)


SHAPES = ["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"]
HEATED = """
materials.body = { conductivity = 2, heat_capacity = 1 }
boundaries.skin = { on = "*", temperature = "100*x + 10*t" }
"""
TRANSIENT = {"initial": 0, "analysis": {"type": "transient", "times": [0.5, 2]}}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_meshes_and_fields_of_every_cell_type(tmp_path, shape, order):
    mesh = with_order(grid_mesh(shape, 1), order)
    for name in ("mesh.vtu", "mesh.xdmf", "mesh.msh"):
        write_mesh(mesh, tmp_path / name)
    given = {"mesh": {"file": str(tmp_path / "mesh.msh")}}
    steady, transient = solved(HEATED.replace(" + 10*t", ""), **given), solved(HEATED, **given, **TRANSIENT)
    files = steady.save(tmp_path / "steady") / "fields.vtu", transient.save(tmp_path / "transient") / "fields.xdmf"
    for path in (tmp_path / "mesh.vtu", tmp_path / "mesh.xdmf", *files):
        grid, _ = opened(path)
        assert grid.GetNumberOfCells() == mesh.cell_count, path
        assert grid.GetBounds()[: 2 * mesh.dim] == (0, 1) * mesh.dim, path
        assert_nodes_are_in_vtk_order(grid)
    grid, _ = opened(files[0])
    arrays = point_arrays(grid)
    assert arrays["temperature"] == pytest.approx(100 * vtk_to_numpy(grid.GetPoints().GetData())[:, 0], abs=1e-6)
    assert arrays["heat_flux"] == pytest.approx(np.tile([-200, 0, 0], (grid.GetNumberOfPoints(), 1)), abs=1e-4)


ELASTIC = "conductivity = 2, heat_capacity = 1, youngs_modulus = 1e9, poisson_ratio = 0.3, expansion = 1e-5"
MELTING = "conductivity = 2, density = 1, specific_heat = 1, melting = { temperature = 5, latent_heat = 3 }"


@pytest.mark.parametrize(
    ("size", "material", "keys"),
    [
        ([1, 1], ELASTIC, TRANSIENT | {"stress": {"reference": 0}}),
        ([1, 1, 1], ELASTIC, TRANSIENT | {"stress": {"reference": 0}}),
        ([1, 1, 1], ELASTIC, {"stress": {"reference": 0}}),
        ([1], MELTING, TRANSIENT),
        ([1, 1], ELASTIC, {"analysis": {"type": "periodic", "period": 1}}),
        ([1, 1], ELASTIC, {"analysis": {"type": "modes", "count": 2}}),
    ],
)
def test_every_field_has_a_tuple_for_each_point_at_each_time(tmp_path, size, material, keys):
    swing = " + sin(2*pi*t)" * (keys.get("analysis", {}).get("type") == "periodic")
    text = f'materials.body = {{ {material} }}\nboundaries.xmin.temperature = "10 + 50*x^2{swing}"\nboundaries.xmax.temperature = 0'
    result = solved(text, geometry={"shape": "box", "size": size}, mesh={"size": 0.5}, **keys)
    (path,) = (path for path in result.save(tmp_path).glob("fields.*") if path.suffix != ".h5")
    times = opened(path)[1]
    if len(result.times):
        assert times == pytest.approx(result.times)
    for time in times or [None]:
        grid, _ = opened(path, time)
        arrays = point_arrays(grid)
        assert ("stress" in arrays) == ("stress" in keys)
        assert len(vtk_to_numpy(grid.GetCellData().GetArray("material"))) == grid.GetNumberOfCells()
        for name, found in arrays.items():
            assert len(found) == grid.GetNumberOfPoints(), name
            if len(result.times) or time is None:
                expected = result.field(name, time=time).reshape(len(found), -1)
                found = found.reshape(len(found), -1)[:, : expected.shape[1]]
                assert found == pytest.approx(expected, rel=1e-6, abs=1e-30), name
