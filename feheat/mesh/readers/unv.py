"""I-DEAS universal files, as Salome, NX and Gmsh write them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from feheat.arrays import IntArray
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.readers.listing import Labels, RawMesh, node_order, unsupported
from feheat.mesh.readers.scanning import decoded, integers, read_text, reals, records, whole

_DELIMITER = re.compile(rb"\n {0,4}-1[ \t]*(?=\n)")
_GROUP_DATASETS = (b"2435", b"2452", b"2467", b"2477")
_OLD_GROUP_DATASETS = (b"752", b"2417", b"2429", b"2430", b"2432")
_NODE, _ELEMENT = 7, 8
_BEAMS = (11, 21, 22, 23, 24, 31, 32)
_SHAPES = {
    **dict.fromkeys(_BEAMS, "line"),
    **{10 * family + kind: "triangle" for family in (4, 5, 6, 8, 9) for kind in (1, 2)},
    **{10 * family + kind: "quad" for family in (4, 5, 6, 8, 9) for kind in (4, 5)},
    **{71: "quad", 72: "triangle", 74: "triangle", 75: "quad", 111: "tetra", 118: "tetra"},
    **{112: "wedge", 113: "wedge", 115: "hexahedron", 116: "hexahedron", 161: "vertex"},
    **dict.fromkeys((114, 119, 312), "pyramid"),
}
_AXISYMMETRIC = (81, 82, 84, 85)
_LAYOUTS = {
    "line": "0 01 1",
    "triangle": "0 01 1 12 2 20",
    "quad": "0 01 1 12 2 23 3 30 0123",
    "tetra": "0 01 1 12 2 20 03 13 23 3",
    "hexahedron": "0 01 1 12 2 23 3 30 04 15 26 37 4 45 5 56 6 67 7 74",
    "wedge": "0 01 1 12 2 20 03 14 25 3 34 4 45 5 53",
    "pyramid": "0 01 1 12 2 23 3 30 04 14 24 34 4",
}


def read(path: Path) -> RawMesh:
    pieces = _DELIMITER.split(b"\n" + read_text(path) + b"\n")
    if len(pieces) % 2 == 0 or pieces[-1].strip():
        raise ValueError("its last dataset has no end")
    datasets: dict[bytes, bytes] = {}
    for piece in pieces[1::2]:
        number, _, body = piece.lstrip().partition(b"\n")
        datasets[number.strip()] = datasets.get(number.strip(), b"") + body + b"\n"
    del pieces

    table = reals(datasets.get(b"2411", b"") + datasets.get(b"781", b"")).reshape(-1, 7)
    listing, nodes = RawMesh(table[:, 4:]), Labels(whole(table[:, 0]), "node")
    if b"164" in datasets:
        listing.unit = 1 / float(reals(datasets[b"164"].split(b"\n")[1])[0])
    values = integers(datasets.get(b"2412", b""))
    labels: list[IntArray] = [np.empty(0, dtype=np.int64)]
    for rows in records(values, [1, 5], lambda at: (9 if values[at + 1] in _BEAMS else 6) + int(values[at + 5])):
        cell = _cell_type(rows[0, 1], rows[0, 5])
        columns = node_order(cell, _LAYOUTS.get(cell.shape.name, ""))
        listing.add(cell, nodes.positions(rows[:, -cell.size :][:, columns]))
        listing.axisymmetric |= int(rows[0, 1]) in _AXISYMMETRIC
        labels.append(rows[:, 0])
    elements = Labels(np.concatenate(labels), "element")

    for number in (*_GROUP_DATASETS, *_OLD_GROUP_DATASETS):
        for name, members in _groups(datasets.get(number, b""), 4 if number in _GROUP_DATASETS else 2):
            listing.groups.append((name, elements.positions(members[members[:, 0] == _ELEMENT, 1])))
            listing.node_sets.append((name, nodes.positions(members[members[:, 0] == _NODE, 1])))
    return listing


def _cell_type(descriptor: int, size: int) -> CellType:
    for cell in CELL_TYPES.values():
        if (cell.shape.name, cell.size) == (_SHAPES.get(descriptor), size):
            return cell
    raise unsupported(f"{descriptor} with {size} nodes")


def _groups(body: bytes, width: int) -> Iterator[tuple[str, IntArray]]:
    """Each group's name, and rows that start with the kind and the label of a member."""
    lines, at = body.rstrip().split(b"\n") if body.strip() else [], 0
    while at < len(lines):
        if not lines[at].strip():  # some programs write the empty list of an empty group as a blank line
            at += 1
            continue
        header = integers(lines[at])
        count = int(header[-1])
        stop = at + 2 + -(-max(count, 0) * width // 8)
        name = decoded(b"".join(lines[at + 1 : at + 2])) or str(header[0])
        yield name, integers(b" ".join(lines[at + 2 : stop])).reshape(count, width)
        at = stop
