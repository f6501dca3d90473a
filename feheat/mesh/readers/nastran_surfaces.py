"""Nastran's surface elements for thermal loads, CHBDYE and CHBDYG, as groups of faces."""

from collections.abc import Iterator

import numpy as np

from feheat.arrays import IntArray
from feheat.errors import warn
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.readers.cards import Cards
from feheat.mesh.readers.listing import Labels, RawMesh, positions_by_value
from feheat.mesh.readers.scanning import whole

_SIDES = {
    "hexahedron": "0123 0154 1265 2376 3047 4567",
    "wedge": "012 0143 1254 2035 345",
    "tetra": "012 013 123 203",
    "quad": "- 01 12 23 30",
    "triangle": "- 01 12 20",
}
"""The corners of CHBDYE's sides 1, 2... Side 1 of a plate is its top, which a 2D model does not have."""
_FACES = {b"AREA3": "triangle", b"AREA6": "triangle", b"AREA4": "quad", b"AREA8": "quad", b"REV": "line"}
_LINEAR_FACES = {2: "line", 3: "triangle", 4: "quad"}

_Faces = Iterator[tuple[IntArray, str, IntArray]]
"""Rows of a card's table, with the cell type and the nodes of their faces."""


def add_surfaces(listing: RawMesh, cards: Cards, nodes: Labels, element_labels: IntArray) -> None:
    """Group the faces by their card, and by the CONV, QBDY1, QBDY3 and RADM entries that apply to them."""
    for name in ("CHBDYE", "CHBDYG", "CHBDYP", "CHBDY"):
        table = whole(np.nan_to_num(cards.table(name, 16, skipped=() if name == "CHBDYE" else (2,))))
        if not len(table):
            continue
        numbers = np.full(len(table), -1)
        faces = {
            "CHBDYE": _element_sides(listing, table, element_labels),
            "CHBDYG": _listed_faces(listing, table, cards.texts(name, 2), nodes),
        }
        for rows, cell, corners in list(faces.get(name, ())):
            numbers[rows] = listing.add(CELL_TYPES[cell], corners)
        if lost := np.count_nonzero(numbers < 0):
            warn(
                f"{lost} of the mesh file's {len(table)} {name} elements are left out. Only CHBDYE and CHBDYG on the "
                "faces of bricks, wedges and tetrahedra, or on the edges of plane cells, are read. Use `where`."
            )
        table, numbers = table[numbers >= 0], numbers[numbers >= 0]
        listing.groups.append((name, numbers))
        materials = table[:, 5]
        listing.groups += [(f"RADM:{value}", numbers[rows]) for value, rows in positions_by_value(materials) if value]
        surfaces = Labels(table[:, 0], "surface element")
        listing.groups += [(group, numbers[surfaces.known(labels)]) for group, labels in _loaded(cards, surfaces)]


def _element_sides(listing: RawMesh, table: IntArray, element_labels: IntArray) -> _Faces:
    elements = Labels(element_labels, "element").find(table[:, 1])
    blocks = np.searchsorted(listing.starts, elements, side="right") - 1
    for index, in_block in positions_by_value(blocks):
        cell, nodes = listing.elements[index]
        sides = _SIDES.get(cell.shape.name, "").split()
        if index < 0 or cell.dim < listing.dim or (cell.dim == 2 and listing.axisymmetric):
            continue
        for side, on_side in positions_by_value(table[in_block, 2]):
            if 0 < side <= len(sides) and sides[side - 1] != "-":
                rows, corners = in_block[on_side], list(map(int, sides[side - 1]))
                yield rows, _LINEAR_FACES[len(corners)], nodes[elements[rows] - listing.starts[index]][:, corners]


def _listed_faces(listing: RawMesh, table: IntArray, kinds: np.ndarray, nodes: Labels) -> _Faces:
    for kind, name in _FACES.items():
        rows, cell = np.flatnonzero(kinds == kind), CELL_TYPES[name]
        if len(rows) and cell.dim == listing.dim - 1:
            yield rows, name, nodes.positions(table[rows, 8 : 8 + cell.size])


def _loaded(cards: Cards, surfaces: Labels) -> Iterator[tuple[str, IntArray]]:
    """Yield the name of each load's group, with the labels of its surface elements."""
    convection = whole(np.nan_to_num(cards.table("CONV", 2)))
    for value, rows in positions_by_value(convection[:, 1]):
        yield f"CONV:{value}", convection[rows, 0]
    for name, first in (("QBDY1", 2), ("QBDY3", 3)):
        labels: dict[int, list[int]] = {}
        for fields in cards.rows(name):
            listed = labels.setdefault(int(fields[0]), [])
            words = [word for word in fields[first:] if word]
            for at, word in enumerate(words):
                if word == b"THRU":
                    step = int(words[at + 3]) if words[at + 2 : at + 3] == [b"BY"] else 1
                    listed += surfaces.within(int(words[at - 1]), int(words[at + 1]), step).tolist()
                elif word != b"BY" and words[at - 1 : at] not in ([b"THRU"], [b"BY"]):
                    listed.append(int(word))
        yield from ((f"{name}:{load}", np.array(listed, dtype=np.int64)) for load, listed in labels.items())
