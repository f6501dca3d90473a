"""Nastran bulk data. The elements of one property form a group."""

from pathlib import Path

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.readers.cards import Cards
from feheat.mesh.readers.listing import (
    Labels,
    RawMesh,
    node_order,
    positions_by_value,
    unsupported,
    warn_of_lost_elements,
)
from feheat.mesh.readers.nastran_surfaces import add_surfaces
from feheat.mesh.readers.scanning import whole

# Each card's fullest cell: any node beyond the corners may be left blank.
_ELEMENTS = {
    "CROD CBAR CBEAM CTUBE": "line",
    "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3": "triangle",
    "CTRIA6 CTRIAX CPLSTN6 CPLSTS6 CTRAX6": "triangle6",
    "CTRIAX6": "triangle6",
    "CQUAD4 CQUADR CPLSTN4 CPLSTS4 CQUADX4": "quad",
    "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8": "quad8",
    "CQUAD CQUADX": "quad9",
    "CTETRA": "tetra10",
    "CHEXA": "hexahedron20",
    "CPENTA": "wedge15",
    "CPYRAM CPYRA": "pyramid13",
}
_LAYOUTS = {
    "CTRIAX6": "0 01 1 12 2 20",
    "CHEXA": "01 12 23 30 04 15 26 37 45 56 67 74",
    "CPENTA": "01 12 20 03 14 25 34 45 53",
}
_LINKS = "CONROD CBEND CELAS1 CELAS2 CDAMP1 CDAMP2 CDAMP5 CGAP CGAPHT"
"""Elements that are not read at all, and that conduct or store heat in a thermal deck."""
_AXISYMMETRIC = (b"CTRIAX", b"CTRAX", b"CQUADX")
_UNSUPPORTED = (b"CHEXA1", b"CHEXA2", b"CHEX8", b"CHEX20", b"CIHEX1", b"CIHEX2", b"CWEDGE", b"CTETR4", b"CTETR10")


def read(path: Path) -> RawMesh:
    cards = Cards(path)
    present = set(np.unique(cards.names).tolist())
    if refused := present.intersection(_UNSUPPORTED):
        raise unsupported(min(refused).decode())
    if b"GRID" not in present:
        raise ValueError("it has no GRID cards")
    grids = cards.table("GRID", 5)
    default_system = float(np.nansum(cards.table("GRDSET", 2)[:1, 1]))
    points = np.nan_to_num(grids[:, 2:])
    systems = _Systems(cards)
    for system, own in positions_by_value(whole(np.nan_to_num(grids[:, 1], nan=default_system))):
        points[own] = systems.to_basic(system, points[own])
    listing = RawMesh(points, axisymmetric=any(name.startswith(_AXISYMMETRIC) for name in present))
    listing.ends_mid_line = cards.ends_mid_line
    nodes = Labels(whole(grids[:, 0]), "node")

    element_labels = [np.empty(0, dtype=np.int64)]
    for names, type_name in _ELEMENTS.items():
        if present.intersection(names.encode().split()):
            cell = CELL_TYPES[type_name]
            table = whole(np.nan_to_num(cards.table(names, 2 + cell.size)))
            properties = np.where(table[:, 1], table[:, 1], table[:, 0])
            labels = table[:, 2:][:, node_order(cell, _LAYOUTS.get(names, ""))]
            for order, rows in positions_by_value(np.where(labels[:, cell.corner_count :].any(axis=1), 2, 1)):
                kind = cell if order == 2 else cell.linear
                numbers = listing.add(kind, nodes.nodes_of(kind, labels[rows, : kind.size]))
                listing.groups += [(str(value), numbers[at]) for value, at in positions_by_value(properties[rows])]
                element_labels.append(table[rows, 0])
    lower = [name for names, kind in _ELEMENTS.items() if CELL_TYPES[kind].dim < listing.dim for name in names.split()]
    lost = (name for name in (*lower, *_LINKS.split()) if name.encode() in present)
    warn_of_lost_elements({name: int(np.count_nonzero(cards.names == name.encode())) for name in lost}, listing.dim)
    if any(name.startswith(b"CHBDY") for name in present):
        add_surfaces(listing, cards, nodes, np.concatenate(element_labels))
    return listing


class _Systems:
    """Rectangular, cylindrical and spherical coordinate systems, each given by three points in another."""

    def __init__(self, cards: Cards) -> None:
        self._cards = {
            int(row[0]): (kind, row) for kind in "RCS" for row in np.nan_to_num(cards.table(f"CORD2{kind}", 11))
        }

    def to_basic(self, system: int, points: FloatArray) -> FloatArray:
        if not system:
            return points
        if system not in self._cards:
            raise InputError(
                f"its nodes use the coordinate system {system}, which no CORD2R, CORD2C or CORD2S card defines. "
                "Export the mesh in the basic system."
            )
        kind, row = self._cards[system]
        origin, on_z, in_xz = self.to_basic(int(row[1]), row[2:].reshape(3, 3))
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        radius, (first, second) = points[:, :1], np.radians(points[:, 1:].T)
        if kind == "C":
            points = np.column_stack([radius * np.column_stack([np.cos(first), np.sin(first)]), points[:, 2]])
        elif kind == "S":
            points = radius * np.column_stack(
                [np.sin(first) * np.cos(second), np.sin(first) * np.sin(second), np.cos(first)]
            )
        return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
