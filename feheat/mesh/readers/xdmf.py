"""XDMF. meshio reads neither the extra grids in which FEniCS keeps its tags nor mixed second-order cells."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import IntArray
from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.readers.arrays import add_groups
from feheat.mesh.readers.listing import RawMesh, unsupported
from feheat.mesh.readers.scanning import located_records, reals, whole
from feheat.model.files_read import note_read

_SHAPES = {"polyv": "vertex", "polyl": "line", "edge": "line", "tri": "triangle", "quad": "quad", "tet": "tetra"}
_SHAPES |= {"hex": "hexahedron", "wedge": "wedge", "pyr": "pyramid"}
_MIXED = {
    **{1: "vertex", 2: "line", 4: "triangle", 5: "quad", 6: "tetra", 7: "pyramid", 8: "wedge", 9: "hexahedron"},
    **{34: "line3", 35: "quad9", 36: "triangle6", 37: "quad8", 38: "tetra10", 39: "pyramid13", 40: "wedge15"},
    **{41: "wedge18", 48: "hexahedron20", 50: "hexahedron27"},
}


def read(path: Path) -> RawMesh:
    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in _grids(root) if grid.find("Topology") is not None]
    if not grids:
        raise ValueError("it has no grid with a topology")
    geometries = [geometry for grid in grids for geometry in grid.findall("Geometry") if len(geometry)]
    if len({"".join(geometry.itertext()).strip() for geometry in geometries}) > 1:
        raise InputError("it holds several meshes. Save one mesh to a file.")
    coordinates = [_data(item, root, path) for item in geometries[0].findall("DataItem")]
    width = 2 if geometries[0].get("GeometryType", geometries[0].get("Type", "")).upper() == "XY" else 3
    points = np.column_stack(coordinates) if len(coordinates) > 1 else coordinates[0].reshape(-1, width)

    listing = RawMesh(points.astype(float), repeats_elements=len(grids) > 1)
    arrays: dict[str, tuple[IntArray, NDArray[Any]]] = {}
    for grid in grids:
        numbers = _add_cells(listing, grid.findall("Topology")[0], root, path)
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center") == "Cell":
                name, values = attribute.get("Name", ""), _data(attribute[0], root, path).ravel()
                if name in arrays:
                    arrays[name] = np.append(arrays[name][0], numbers), np.append(arrays[name][1], values)
                else:
                    arrays[name] = numbers, values
    add_groups(listing, arrays, _physical_names(root))
    return listing


def _grids(parent: Element) -> Iterator[Element]:
    """Of a series in time, only the first grid."""
    children = parent.findall("Domain") + parent.findall("Grid")
    for child in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield child
        yield from _grids(child)


def _physical_names(root: Element) -> dict[tuple[int, int], str]:
    """As meshio keeps them when it converts a Gmsh file."""
    text = "".join(information.text or "" for information in root.iter("Information"))
    return {(int(dim), int(tag)): name for name, dim, tag in re.findall(r'key="(.*?)" dim="(\d)">(\d+)<', text)}


def _data(item: Element, root: Element, path: Path) -> NDArray[Any]:
    if reference := item.get("Reference"):
        target = ((item.text or "") if reference == "XML" else reference).strip()
        item = root.findall("./" + target.removeprefix("/Xdmf/"))[0]
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "XML":
        values = reals(text.encode()).reshape([int(size) for size in item.attrib["Dimensions"].split()])
        return values if item.get("DataType", item.get("NumberType", "Float")) == "Float" else whole(values)
    if storage != "HDF":
        raise InputError(f"its data are stored as {storage}. Save them as HDF5 or XML.")
    import h5py

    name, _, dataset = text.rpartition(":")
    if not (path.parent / name).is_file():
        raise InputError(f"its data file '{name}' is missing. Put it beside {path.name}.")
    with h5py.File(note_read(path.parent / name), "r") as file:
        return file[dataset][()]


def _add_cells(listing: RawMesh, topology: Element, root: Element, path: Path) -> IntArray:
    """Return the numbers of the elements, in the file's order."""
    kind = topology.get("TopologyType", topology.get("Type", ""))
    if kind.lower() != "mixed":
        cell = _cell_type(kind, topology.get("NodesPerElement"))
        nodes = whole(_data(topology[0], root, path)).reshape(-1, cell.size)
        return listing.add(cell, nodes - int(topology.get("BaseOffset", 0)))
    values = whole(_data(topology[0], root, path)).ravel()

    def length_at(at: int) -> int:
        if values[at] not in _MIXED:
            raise unsupported(f"{values[at]} (in XDMF's numbering)")
        size = CELL_TYPES[_MIXED[values[at]]].size
        if values[at] <= 2 and values[at + 1] != size:  # points and lines also give their number of nodes
            raise unsupported("polyline")
        return size + (2 if values[at] <= 2 else 1)

    numbers, offsets = [], []
    for starts, table in located_records(values, [0], length_at):
        cell = CELL_TYPES[_MIXED[table[0, 0]]]
        numbers.append(listing.add(cell, table[:, -cell.size :]))
        offsets.append(starts)
    return np.concatenate(numbers)[np.argsort(np.concatenate(offsets))]


def _cell_type(kind: str, nodes_per_element: str | None) -> CellType:
    shape = next((shape for start, shape in _SHAPES.items() if kind.lower().startswith(start)), "")
    size = kind.partition("_")[2] or nodes_per_element
    for cell in CELL_TYPES.values():
        if cell.shape.name == shape and size in (None, str(cell.size)):
            return cell
    raise unsupported(kind)
