"""MED, as Salome and Code_Aster write it. meshio lacks several of its cells and fails on families with no group."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from feheat.arrays import IntArray
from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.readers.listing import Group, RawMesh, mirrored, node_order, positions_by_value, unsupported
from feheat.mesh.readers.scanning import decoded

_TYPES = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3", "TR3": "triangle", "TR6": "triangle6"},
    **{"QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra", "T10": "tetra10"},
    **{"HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"},
    **{"PE6": "wedge", "P15": "wedge15", "P18": "wedge18", "PY5": "pyramid", "P13": "pyramid13"},
}
_LAYOUTS = {"hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"}


def read(path: Path) -> RawMesh:
    with h5py.File(path, "r") as file:
        names = list(file["ENS_MAA"])
        if len(names) != 1:
            raise InputError(f"it holds {len(names)} meshes ({', '.join(names)}). Export just one.")
        mesh = file["ENS_MAA"][names[0]]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        listing = RawMesh(step["NOE/COO"][()].reshape(int(mesh.attrs["ESP"]), -1).T.astype(float))
        groups_of = _groups_of_families(families)
        listing.node_sets = _groups(step["NOE"], groups_of, np.arange(len(listing.points)))
        for kind, block in step.get("MAI", {}).items():
            if kind not in _TYPES:
                raise unsupported(kind)
            cell = CELL_TYPES[_TYPES[kind]]
            nodes = block["NOD"][()].reshape(cell.size, -1).T.astype(np.int64) - 1
            nodes = nodes[:, node_order(cell, _LAYOUTS.get(cell.shape.name, ""))]
            numbers = listing.add(cell, nodes[:, mirrored(cell)] if cell.dim == 3 else nodes)
            listing.groups += _groups(block, groups_of, numbers)
    return listing


def _groups_of_families(families: Any) -> dict[int, list[str]]:
    """A family is the nodes, or the elements, that are in the same groups."""
    return {
        int(family.attrs["NUM"]): [decoded(name.tobytes()) for name in family["GRO/NOM"][()]]
        for kind in ("NOEUD", "ELEME")
        for family in families.get(kind, {}).values()
        if "GRO" in family
    }


def _groups(block: Any, groups_of: dict[int, list[str]], numbers: IntArray) -> list[Group]:
    if "FAM" not in block:
        return []
    by_family = positions_by_value(block["FAM"][()].reshape(len(numbers)))
    return [(name, numbers[own]) for family, own in by_family for name in groups_of.get(family, ())]
