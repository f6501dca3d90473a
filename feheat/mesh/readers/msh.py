"""Gmsh 2.2 and 4.1, text and binary.

meshio fails on files saved with `Mesh.SaveAll`, and Gmsh itself runs a file that is not a mesh as a script.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import IntArray
from feheat.errors import InputError, warn
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.readers.listing import Labels, RawMesh, node_order, positions_by_value, unsupported
from feheat.mesh.readers.scanning import decoded, integers, read_text, reals, records, whole

_TYPE_NAMES = (
    "line triangle quad tetra hexahedron wedge pyramid line3 triangle6 quad9 tetra10 hexahedron27 wedge18 pyramid14 "
    "vertex quad8 hexahedron20 wedge15 pyramid13"
)
TYPES = {number: CELL_TYPES[name] for number, name in enumerate(_TYPE_NAMES.split(), 1)}
LAYOUTS = {
    "tetra": "01 12 02 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    "wedge": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}
_SECTION_START = re.compile(rb"\$(\w+)[ \t\r]*\n")

Tagged = Iterator[tuple[int, int, IntArray]]
"""The dimension and number of a physical group, and some of its elements."""


class _MshSection:
    """The numbers of one section, taken in turn. `binary` gives the stored type of each kind of number."""

    def __init__(self, body: bytes, binary: dict[str, str] | None, *, whole_only: bool = False) -> None:
        self._binary = binary
        self._body = body
        self._values = np.empty(0) if binary else integers(body) if whole_only else reals(body)
        self._position = 0

    def take(self, count: int, kind: str) -> NDArray[Any]:
        if self._binary:
            dtype = np.dtype(self._binary[kind])
            stop = self._position + count * dtype.itemsize
            values = np.frombuffer(memoryview(self._body)[self._position : stop], dtype)
        else:
            stop = self._position + count
            values = self._values[self._position : stop]
        if len(values) != count:
            raise ValueError("a section ends early")
        self._position = stop
        return values if kind == "real" else whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def finish(self) -> None:
        if self._body[self._position :].strip() if self._binary else self._position < len(self._values):
            raise ValueError("a section holds more than it declares")


def read(path: Path) -> RawMesh:
    data = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:1000]):
        data = read_text(path)
    if b"$MeshFormat" not in data:
        raise InputError("it is not a Gmsh mesh: it has no $MeshFormat. Save it from Gmsh in version 4.1 or 2.2.")
    sections = _sections(data)
    del data
    header, _, one = sections["MeshFormat"].partition(b"\n")
    version, is_binary, size = header.decode().split()
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"Gmsh format {version} cannot be read. Save the mesh in version 4.1 or 2.2.")
    if "ParametricNodes" in sections:
        raise InputError("its nodes are parametric. Save the mesh with Mesh.SaveParametric = 0, or in version 4.1.")
    for needed in ("Nodes", "Elements"):
        if needed not in sections:
            raise ValueError(f"it has no ${needed} section")
    end = "<" if one.startswith(b"\1") else ">"
    binary = {"int": f"{end}i4", "size": f"{end}i{size}", "real": f"{end}f8"} if is_binary == "1" else None

    listing = RawMesh(np.empty((0, 3)), repeats_elements=version != "4.1")
    names = {
        (int(dim), int(tag)): decoded(name)
        for dim, tag, name in re.findall(rb'(\d)\s+(\d+)\s+"(.*)"', sections.get("PhysicalNames", b""))
    }
    for dim, tag, members in (_read_4 if version == "4.1" else _read_2)(sections, binary, listing):
        listing.groups.append((names.get((dim, abs(tag))) or str(abs(tag)), members))
    if names and not listing.groups and version != "4.1":
        warn(
            f"The mesh file names the groups {', '.join(list(names.values())[:8])}, but no element is in any of them. "
            "Gmsh drops the groups when it saves version 2.2 with Mesh.SaveAll (Save all elements). "
            "Save without that option, or in version 4.1."
        )
    return listing


def _sections(data: bytes) -> dict[str, bytes]:
    sections, position = {}, 0
    while start := _SECTION_START.search(data, position):
        name = start[1].decode()
        stop = data.find(b"$End" + start[1], start.end())
        if stop < 0:
            raise ValueError(f"${name} has no end")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"it has more than one ${name} section. Open it in Gmsh and save it again.")
        if not name.endswith("Data"):
            sections[name] = data[start.end() : stop]
        position = stop + 4
    return sections


def _cell_type(number: int) -> CellType:
    if number not in TYPES:
        raise unsupported(f"{number} (in Gmsh's numbering)")
    return TYPES[number]


def _add(listing: RawMesh, cell: CellType, nodes: IntArray) -> IntArray:
    return listing.add(cell, nodes.take(node_order(cell, LAYOUTS.get(cell.shape.name, "")), axis=1))


def _read_4(sections: dict[str, bytes], binary: dict[str, str] | None, listing: RawMesh) -> Tagged:
    physical: dict[tuple[int, int], list[int]] = {}
    for name in ("Entities", "PartitionedEntities"):
        if name in sections:
            physical |= _physical_tags(_MshSection(sections[name], binary), partitioned=name != "Entities")

    section = _MshSection(sections.pop("Nodes"), binary)
    labels, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(section.take(4, "size")[0]):
        dim, _, parametric = section.take(3, "int").tolist()
        count, width = section.one("size"), 3 + dim * parametric
        labels.append(section.take(count, "size"))
        points.append(section.take(count * width, "real").reshape(count, width)[:, :3])
    section.finish()
    listing.points = np.concatenate(points)
    nodes = Labels(np.concatenate(labels), "node")

    # A CAD model can have thousands of entities: they are gathered into one block for each type.
    section = _MshSection(sections.pop("Elements"), binary, whole_only=True)
    pieces: dict[CellType, list[tuple[list[int], IntArray]]] = {}
    for _ in range(section.take(4, "size")[0]):
        dim, entity, number = section.take(3, "int").tolist()
        cell, count = _cell_type(number), section.one("size")
        table = section.take(count * (cell.size + 1), "size").reshape(count, cell.size + 1)
        pieces.setdefault(cell, []).append((physical.get((dim, entity), []), nodes.positions(table[:, 1:])))
    section.finish()
    for cell, own in pieces.items():
        numbers = _add(listing, cell, np.concatenate([rows for _, rows in own]))
        for (tags, _), members in zip(own, np.split(numbers, np.cumsum([len(rows) for _, rows in own])), strict=False):
            yield from ((cell.dim, tag, members) for tag in tags)


def _physical_tags(section: _MshSection, *, partitioned: bool) -> dict[tuple[int, int], list[int]]:
    if partitioned:
        section.take(2 * int(section.take(2, "size")[1]), "int")
    physical = {}
    for dim, count in enumerate(section.take(4, "size")):
        for _ in range(count):
            entity, parent_dim = section.one("int"), dim
            if partitioned:
                parent_dim = section.take(2, "int")[0]
                section.take(section.one("size"), "int")
            section.take(6 if dim else 3, "real")
            tags = section.take(section.one("size"), "int").tolist()
            physical[dim, entity] = tags if parent_dim == dim else []
            if dim:
                section.take(section.one("size"), "int")
    return physical


def _read_2(sections: dict[str, bytes], binary: dict[str, str] | None, listing: RawMesh) -> Tagged:
    count, _, body = sections.pop("Nodes").partition(b"\n")
    if binary:
        packed = np.frombuffer(body, [("label", binary["int"]), ("point", binary["real"], 3)], int(count))
        labels, listing.points = packed["label"], packed["point"].astype(float)
    else:
        table = reals(body).reshape(int(count), 4)
        labels, listing.points = whole(table[:, 0]), table[:, 1:]
    nodes = Labels(labels, "node")

    count, _, body = sections.pop("Elements").partition(b"\n")
    for cell, rows in _binary_elements(body, binary["int"]) if binary else _text_elements(body):
        numbers = _add(listing, cell, nodes.positions(rows[:, -cell.size :]))
        if rows.shape[1] > cell.size:
            yield from ((cell.dim, tag, numbers[own]) for tag, own in positions_by_value(rows[:, 0]) if tag)
    if listing.starts[-1] != int(count):
        raise ValueError(f"it declares {int(count)} elements and holds {listing.starts[-1]}")


def _text_elements(body: bytes) -> Iterator[tuple[CellType, IntArray]]:
    """Tables of tags and nodes."""
    values = integers(body)
    for table in records(values, [1, 2], lambda at: 3 + int(values[at + 2]) + _cell_type(values[at + 1]).size):
        yield TYPES[table[0, 1]], table[:, 3:]


def _binary_elements(body: bytes, dtype: str) -> Iterator[tuple[CellType, IntArray]]:
    values = np.frombuffer(body, dtype, len(body) // 4)

    def length_at(at: int) -> int:
        number, count, tags = values[at : at + 3].tolist()
        return 3 + count * (1 + tags + _cell_type(number).size)

    for table in records(values, [0, 1, 2], length_at):
        cell = TYPES[table[0, 0]]
        yield cell, table[:, 3:].reshape(-1, 1 + table[0, 2] + cell.size)[:, 1:]
