"""Fields for ParaView: one VTU file for a single frame, an XDMF series for more."""

from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.mesh.order import order_interpolation, with_order
from feheat.mesh.writing import to_meshio
from feheat.results.fields import Fields, Scene, Series
from feheat.results.record import RunData

_XDMF_CELLS = {
    "line": ("Polyline", 2), "line3": ("Edge_3", 34),
    "triangle": ("Triangle", 4), "triangle6": ("Triangle_6", 36),
    "quad": ("Quadrilateral", 5), "quad8": ("Quadrilateral_8", 37), "quad9": ("Quadrilateral_9", 35),
    "tetra": ("Tetrahedron", 6), "tetra10": ("Tetrahedron_10", 38),
    "pyramid": ("Pyramid", 7), "pyramid13": ("Pyramid_13", 39),
    "wedge": ("Wedge", 8), "wedge15": ("Wedge_15", 40), "wedge18": ("Wedge_18", 41),
    "hexahedron": ("Hexahedron", 9), "hexahedron20": ("Hexahedron_20", 48), "hexahedron27": ("Hexahedron_27", 50),
}  # fmt: skip


def chosen_frames(count: int, most: int) -> list[int]:
    """Evenly spread, and ending with the last."""
    return sorted({round(frame) for frame in np.linspace(count - 1, 0, min(count, most))})


def write_fields(record: RunData, folder: Path) -> None:
    fields = record.fields
    frames = chosen_frames(fields.frame_count, record.inputs.get("output", {}).get("frames", 200))
    if frames and fields.scene().mesh.order > 2:
        fields = _on_quadratic_cells(fields)
    if frames and fields.frame_count == 1:
        scene = fields.scene()
        mesh = to_meshio(scene.mesh, _point_data(fields, 0), {"material": scene.material_numbers()})
        mesh.write(folder / "fields.vtu", compression=None)
    elif frames:
        _write_series(fields, frames, record.summary["times"] or list(range(1, fields.frame_count + 1)), folder)


@dataclass
class _Interpolated(Series):
    source: Series
    matrix: csr_array

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, frame: int) -> FloatArray:
        values = self.source[frame]
        return (self.matrix @ values).clip(values.min(axis=0), values.max(axis=0)).astype(values.dtype)


def _on_quadratic_cells(fields: Fields) -> Fields:
    """XDMF has no cubic cells, so the files take a cubic field's values at the nodes of quadratic ones."""
    cubic = fields.scene()
    scene = replace(cubic, mesh=with_order(cubic.mesh, 2))
    matrix = order_interpolation(cubic.mesh, scene.mesh)
    return Fields([scene], {name: _Interpolated(series, matrix) for name, series in fields.series.items()})


def _point_data(fields: Fields, frame: int) -> dict[str, FloatArray]:
    """ParaView takes vectors with three components."""
    arrays = {name: fields.values(name, frame) for name in fields.series}
    return {name: np.pad(a, ((0, 0), (0, max(3 - a.shape[1], 0)))) if a.ndim > 1 else a for name, a in arrays.items()}


def _write_series(fields: Fields, frames: list[int], times: list[float], folder: Path) -> None:
    root = ElementTree.Element("Xdmf", Version="3.0")
    domain = ElementTree.SubElement(root, "Domain")
    series = ElementTree.SubElement(domain, "Grid", Name="results", GridType="Collection", CollectionType="Temporal")
    with (folder / "fields.h5").open("w+b") as raw, h5py.File(raw, "w") as file:

        def element(tag: str, array: np.ndarray, **attributes: str) -> ElementTree.Element:
            name = f"data{len(file)}"
            file[name] = array
            made = ElementTree.Element(tag, attributes)
            kind, shape = "Float" if array.dtype.kind == "f" else "Int", " ".join(map(str, array.shape))
            item = ElementTree.SubElement(
                made, "DataItem", DataType=kind, Precision=str(array.itemsize), Dimensions=shape, Format="HDF"
            )
            item.text = f"fields.h5:/{name}"
            return made

        of_scene: dict[Scene, list[ElementTree.Element]] = {}
        for frame in frames:
            scene = fields.scene(frame)
            if scene not in of_scene:
                points, cells, attributes = _geometry(scene)
                of_scene[scene] = [
                    element("Geometry", points, GeometryType="XYZ"),
                    element("Topology", cells, **attributes),
                    element(
                        "Attribute", scene.material_numbers(), Name="material", AttributeType="Scalar", Center="Cell"
                    ),
                ]
            grid = ElementTree.SubElement(series, "Grid", Name=f"frame{frame}", GridType="Uniform")
            grid.extend([*of_scene[scene], ElementTree.Element("Time", Value=repr(times[frame]))])
            for name, array in _point_data(fields, frame).items():
                kind = "Scalar" if array.ndim == 1 else "Vector" if array.shape[1] == 3 else "Matrix"
                array = array[..., None] if kind == "Matrix" else array  # else VTK takes the whole array for one matrix
                precision = np.float64 if name == "temperature" else np.float32
                grid.append(element("Attribute", array.astype(precision), Name=name, AttributeType=kind, Center="Node"))
    ElementTree.ElementTree(root).write(folder / "fields.xdmf", xml_declaration=True, encoding="utf-8")


def _geometry(scene: Scene) -> tuple[FloatArray, np.ndarray, dict[str, str]]:
    mesh = to_meshio(scene.mesh)
    count = {"NumberOfElements": str(scene.mesh.cell_count)}
    if len(mesh.cells) == 1:
        block = mesh.cells[0]
        kind = {"TopologyType": _XDMF_CELLS[block.type][0], "NodesPerElement": str(block.data.shape[1])}
        return mesh.points, block.data, kind | count
    rows = [np.insert(block.data, 0, _XDMF_CELLS[block.type][1], axis=1).ravel() for block in mesh.cells]
    return mesh.points, np.concatenate(rows), {"TopologyType": "Mixed"} | count
