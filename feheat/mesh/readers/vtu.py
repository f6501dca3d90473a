"""VTK's XML unstructured grids. meshio fails on the text fields that ParaView adds, and drops unknown cells."""

import lzma
import zlib
from base64 import b64decode
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from feheat.errors import InputError
from feheat.mesh.readers.arrays import add_groups
from feheat.mesh.readers.listing import RawMesh
from feheat.mesh.readers.scanning import integers, reals, whole
from feheat.mesh.readers.vtk import add_vtk_cells


class _File:
    def __init__(self, data: bytes) -> None:
        head, has_appendix, rest = data.partition(b"<AppendedData")
        self.root = ElementTree.fromstring(head + b"</VTKFile>" if has_appendix else head)
        if self.root.find("UnstructuredGrid") is None:
            raise ValueError("it has no UnstructuredGrid")
        options, _, self._appendix = rest.partition(b"_")
        self._is_raw = b"raw" in options
        self._count_type = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor", "")
        if self._compressor not in ("", "vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise InputError(f"it is packed with {self._compressor}. Save it with ZLib or no compression.")

    def _dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def values(self, array: Element) -> NDArray[Any]:
        dtype, storage = self._dtype(array.attrib["type"]), array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        if storage == "ascii":
            return reals(text) if dtype.kind == "f" else integers(text)
        if storage == "binary":
            return np.frombuffer(self._unpacked(memoryview(b"".join(text.split())), is_raw=False), dtype)
        stored = memoryview(self._appendix)[int(array.attrib["offset"]) :]
        return np.frombuffer(self._unpacked(stored, is_raw=self._is_raw), dtype)

    def _unpacked(self, stored: memoryview, *, is_raw: bool) -> bytes:
        """A header of byte counts, then the bytes; base 64 encodes the two together or apart."""

        def stored_size(size: int) -> int:
            return size if is_raw else -(-size // 3) * 4

        def take(start: int, size: int) -> bytes:
            piece = stored[start : start + stored_size(size)]
            plain = bytes(piece) if is_raw else b64decode(piece)
            if len(plain) < size:
                raise ValueError("an array ends early")
            return plain[:size]

        width = self._count_type.itemsize
        first = int(np.frombuffer(take(0, width), self._count_type)[0])
        if not self._compressor:
            if is_raw or stored[stored_size(width) - 1] == ord("="):
                return take(stored_size(width), first)
            return take(0, width + first)[width:]
        header = take(0, (3 + first) * width)
        stops = np.cumsum(np.frombuffer(header, self._count_type)[3:], dtype=np.int64).tolist()
        packed = take(stored_size(len(header)), max(stops, default=0))
        expand = zlib.decompress if "ZLib" in self._compressor else lzma.decompress
        return b"".join(expand(packed[start:stop]) for start, stop in zip([0, *stops], stops, strict=False))


def read(path: Path) -> RawMesh:
    file, listing = _File(path.read_bytes()), RawMesh(np.empty((0, 3)))
    arrays: dict[str, list[tuple[NDArray[Any], NDArray[Any]]]] = {}
    for piece in file.root.findall("UnstructuredGrid/Piece"):
        if not (count := int(piece.attrib["NumberOfCells"])):
            continue
        points = file.values(piece.findall("Points/DataArray")[0]).reshape(int(piece.attrib["NumberOfPoints"]), -1)
        cells = {array.attrib["Name"]: array for array in piece.findall("Cells/DataArray")}
        nodes, stops, types = (whole(file.values(cells[name])) for name in ("connectivity", "offsets", "types"))
        sizes = np.diff(stops.reshape(count), prepend=0)
        numbers = add_vtk_cells(listing, types.reshape(count), stops - sizes, sizes, nodes + len(listing.points))
        listing.points = np.concatenate([listing.points, np.pad(points, ((0, 0), (0, 3 - points.shape[1])))])
        for array in piece.findall("CellData/DataArray"):
            if array.get("type") not in ("String", "Bit") and int(array.get("NumberOfComponents") or 1) == 1:
                arrays.setdefault(array.get("Name", ""), []).append((numbers, file.values(array).reshape(count)))
    joined = {name: [np.concatenate(parts) for parts in zip(*own, strict=True)] for name, own in arrays.items()}
    add_groups(listing, {name: (numbers, values) for name, (numbers, values) in joined.items()})
    return listing
