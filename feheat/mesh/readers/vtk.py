"""VTK's legacy format.

meshio refuses the binary files that Gmsh writes, and drops cells from truncated ones without a word.
"""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import IntArray
from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.readers.arrays import add_groups
from feheat.mesh.readers.listing import RawMesh, positions_by_value, unsupported
from feheat.mesh.readers.objects import cells_named, from_meshio
from feheat.mesh.readers.scanning import decoded, integers, located_records, reals, whole

_CELLS = {
    **{1: "vertex", 3: "line", 4: "line", 5: "triangle", 7: "polygon", 8: "pixel", 9: "quad", 10: "tetra", 11: "voxel"},
    **{12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10"},
    **{25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27", 32: "wedge18"},
    **{68: "VTK_LAGRANGE_CURVE", 69: "VTK_LAGRANGE_TRIANGLE", 70: "VTK_LAGRANGE_QUADRILATERAL"},
    **{71: "VTK_LAGRANGE_TETRAHEDRON", 72: "VTK_LAGRANGE_HEXAHEDRON"},
}
_DTYPES = {
    **{"float": "f4", "double": "f8", "char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8", "vtkidtype": "i4"},
    **{f"vtktype{kind}{8 * size}": f"{kind[0]}{size}" for kind in ("int", "uint", "float") for size in (1, 2, 4, 8)},
}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_COMPONENTS |= {"EDGE_FLAGS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_METADATA = rb"\s*METADATA[ \t\r]*\n(?:COMPONENT_NAMES[ \t\r]*\n(?:.*\n){%d})?(?:[ \t]*\S.*\n?)*"
"""It ends at a blank line, but each component without a name has a blank line too."""
_NEXT_WORD = re.compile(rb"\n(?:(?!(?i:nan|inf)\b)[A-Za-z_%]|\Z)")
_FIELD_HEADER = re.compile(rb"\n\S+ \d+ \d+ (?!nan|inf)[a-z]")


class _VtkTokens:
    def __init__(self, data: bytes) -> None:
        _, _, encoding, self._data = data.split(b"\n", 3)
        self.is_binary = encoding.strip().upper() == b"BINARY"
        self.in_field = False
        self._position = 0

    def words(self) -> list[str]:
        line = _LINE.match(self._data, self._position)
        assert line
        self._position = line.end()
        return decoded(line[1]).split()

    def array(self, rows: int, kind: str, components: int = 1) -> NDArray[Any]:
        values = self._values(rows * components, kind.lower())
        if metadata := re.compile(_METADATA % components).match(self._data, self._position):
            self._position = metadata.end()
        return values

    def _values(self, count: int, kind: str) -> NDArray[Any]:
        if kind in ("string", "utf8_string"):
            for _ in range(min(count, len(self._data))):
                self._skip_string()
            return np.empty(0)
        if kind == "bit":
            self._values(-(-count // 8) if self.is_binary else count, "unsigned_char")
            return np.empty(0)
        if kind == "variant":
            raise InputError("it has an array of the type variant, which is not supported. Save it without that array.")
        dtype = np.dtype(">" + _DTYPES[kind])
        if self.is_binary:
            stop = self._position + count * dtype.itemsize
            values = np.frombuffer(self._data[self._position : stop], dtype).astype(dtype.newbyteorder("="))
        else:
            after = _NEXT_WORD.search(self._data, self._position - 1)
            stop = after.start() + 1 if after else len(self._data)
            # The header of a field's array may start with a digit, as a name such as "2nd" does.
            if header := _FIELD_HEADER.search(self._data, max(self._position - 1, 0), stop) if self.in_field else None:
                stop = header.start() + 1
            values = (reals if dtype.kind == "f" else integers)(self._data[self._position : stop])
        if len(values) != count:
            raise ValueError(f"an array has {len(values)} of its {count} values")
        self._position = stop
        return values

    def _skip_string(self) -> None:
        if self.is_binary:  # the top two bits say how many bytes hold the length
            width = 8 >> (self._data[self._position] >> 6)
            length = int.from_bytes(self._data[self._position : self._position + width]) & (1 << 8 * width - 2) - 1
            self._position += width + length
        else:
            self._position = self._data.index(b"\n", self._position) + 1


def read(path: Path) -> RawMesh:
    data = path.read_bytes()
    dataset = re.search(rb"\nDATASET\s+(\w+)", data[:1000].upper())
    if not dataset:
        raise ValueError("it has no DATASET")
    if dataset[1] == b"POLYDATA":
        raise InputError("it holds POLYDATA. Save it as an unstructured grid (in ParaView, after Append Datasets).")
    if dataset[1] == b"UNSTRUCTURED_GRID":
        return _unstructured(data)
    import meshio

    return from_meshio(meshio.vtk.read(str(path)))  # `meshio.read` would exit the process on an error


def _unstructured(data: bytes) -> RawMesh:
    stream, listing = _VtkTokens(data), RawMesh(np.empty((0, 3)))
    arrays: dict[str, NDArray[Any]] = {}
    found, count = dict(arrays), 0
    starts = sizes = connectivity = numbers = None
    while words := stream.words():
        keyword = words[0].upper()
        stream.in_field = keyword == "FIELD"
        if keyword == "POINTS":
            listing.points = stream.array(int(words[1]), words[2], 3).reshape(-1, 3).astype(float)
        elif keyword == "CELLS":
            starts, sizes, connectivity = _cells(stream, words, with_offsets=b"Version 5" in data[:40])
        elif keyword == "CELL_TYPES" and starts is not None and sizes is not None and connectivity is not None:
            numbers = add_vtk_cells(listing, stream.array(len(starts), "int"), starts, sizes, connectivity)
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            found, count = arrays if keyword == "CELL_DATA" else {}, int(words[1])
        elif keyword == "SCALARS":
            stream.words()  # the lookup table's name
            found[unquote(words[1])] = stream.array(count, words[2], int([*words, "1"][3]))
        elif keyword in _COMPONENTS:
            stream.array(count, words[2], _COMPONENTS[keyword])
        elif keyword == "TEXTURE_COORDINATES":
            stream.array(count, words[3], int(words[2]))
        elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            kind = "unsigned_char" if stream.is_binary else "float"
            rows, components = (count, int(words[2])) if keyword == "COLOR_SCALARS" else (int(words[2]), 4)
            stream.array(rows, kind, components)
        elif keyword == "FIELD":
            for _ in range(int(words[2])):
                if (header := stream.words()) != ["NULL_ARRAY"]:
                    found[unquote(header[0])] = stream.array(int(header[2]), header[3], int(header[1]))
        elif keyword not in ("DATASET", "METADATA", "INFORMATION"):
            raise ValueError(f"'{words[0][:20]}' is out of place")
    if numbers is not None:
        add_groups(listing, {name: (numbers, values) for name, values in arrays.items()})
    return listing


def _cells(stream: _VtkTokens, words: list[str], *, with_offsets: bool) -> tuple[IntArray, IntArray, IntArray]:
    """Where each cell starts in the list of nodes, its size, and that list."""
    if with_offsets:
        offsets, connectivity = (whole(stream.array(int(count), stream.words()[1])) for count in words[1:3])
        return offsets[:-1], np.diff(offsets), connectivity
    values = whole(stream.array(int(words[2]), "int"))
    located = located_records(values, [0], lambda at: 1 + int(values[at]))
    starts = np.sort(np.concatenate([values[:0], *(starts for starts, _ in located)]))
    return starts + 1, values[starts], values


def add_vtk_cells(listing: RawMesh, types: IntArray, starts: IntArray, sizes: IntArray, nodes: IntArray) -> IntArray:
    """Return the numbers of the elements, in the file's order."""
    numbers = np.empty(len(types), dtype=np.int64)
    for kind, of_kind in positions_by_value(types):
        for size, own in positions_by_value(sizes[of_kind]):
            if kind not in _CELLS or size > CELL_TYPES["hexahedron27"].size:
                raise unsupported(f"{kind} (in VTK's numbering)")
            cell, rows = cells_named(_CELLS[kind], nodes[starts[of_kind[own], None] + np.arange(size)])
            numbers[of_kind[own]] = listing.add(cell, rows)
    return numbers
