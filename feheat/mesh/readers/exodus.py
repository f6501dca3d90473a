"""Exodus II, with its element blocks, side sets and node sets. meshio loses the side sets."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import IntArray
from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.readers.listing import RawMesh, node_order, positions_by_value, unsupported
from feheat.mesh.readers.scanning import decoded

_SHAPES = {
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quad"),
    **dict.fromkeys(("SPH", "CIR"), "vertex"),
    "TRI": "triangle",
    "TET": "tetra",
    "HEX": "hexahedron",
    "WED": "wedge",
    "PYR": "pyramid",
}
_LAYOUTS = {
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367",
    "wedge": "01 12 20 03 14 25 34 45 53 0143 1254 2035",
}
_SIDES = {
    "vertex": "",
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "wedge": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 304 0321",
}
_WANTED = ("coord", "connect", "eb_", "ss_", "ns_", "elem_ss", "side_ss", "node_ns")

Variables = dict[str, NDArray[Any]]


def read(path: Path) -> RawMesh:
    variables, element_types = _load(path)
    axes = variables["coord"] if "coord" in variables else [variables.get(f"coord{axis}") for axis in "xyz"]
    listing = RawMesh(np.column_stack([axis for axis in axes if axis is not None]).astype(float))
    kinds = []
    for number, name in _entities(variables, "eb"):
        if (nodes := variables.get(f"connect{number}")) is not None:
            kinds.append(element_types[f"connect{number}"].upper())
            cell = _cell_type(kinds[-1], nodes.shape[-1])
            nodes = nodes[:, node_order(cell, _LAYOUTS.get(cell.shape.name, ""))].astype(np.int64) - 1
            listing.groups.append((name, listing.add(cell, nodes)))
    if len(kinds) != len(element_types):
        raise ValueError("some element blocks have no number")
    for number, name in _entities(variables, "ns"):
        if f"node_ns{number}" in variables:
            listing.node_sets.append((name, variables[f"node_ns{number}"].astype(np.int64) - 1))
    _add_side_sets(listing, variables, kinds)
    return listing


def _load(path: Path) -> tuple[Variables, dict[str, str]]:
    """The mesh's arrays, and the element type of each block."""
    with path.open("rb") as file:
        is_classic = file.read(4) in (b"CDF\1", b"CDF\2")
    if is_classic:
        # The netCDF library makes up zeros for the missing end of a classic file; scipy notices.
        from scipy.io import netcdf_file

        dataset = netcdf_file(io.BytesIO(path.read_bytes()), mmap=False)
    else:
        from netCDF4 import Dataset

        dataset = Dataset(path.name, memory=path.read_bytes())
        dataset.set_auto_mask(False)
        dataset.set_auto_chartostring(False)
    with dataset:
        wanted = {name: variable for name, variable in dataset.variables.items() if name.startswith(_WANTED)}
        kinds = {name: variable.elem_type for name, variable in wanted.items() if name.startswith("connect")}
        return (
            {name: np.array(variable[:]) for name, variable in wanted.items()},
            {name: decoded(kind) if isinstance(kind, bytes) else kind for name, kind in kinds.items()},
        )


def _entities(variables: Variables, prefix: str) -> Iterator[tuple[int, str]]:
    """The place of each block or set in the file, and its name or else its id."""
    names = variables.get(f"{prefix}_names")
    for index, label in enumerate(variables.get(f"{prefix}_prop1", ())):
        yield index + 1, (names is not None and decoded(names[index].tobytes())) or str(label)


def _cell_type(kind: str, size: int) -> CellType:
    shape = "triangle" if kind.startswith("SHE") and size in (3, 6) else _SHAPES.get(kind[:3])
    for cell in CELL_TYPES.values():
        if (cell.shape.name, cell.size) == (shape, size):
            return cell
    raise unsupported(f"{kind} with {size} nodes")


def _add_side_sets(listing: RawMesh, variables: Variables, kinds: list[str]) -> None:
    pieces: list[tuple[str, int, int, IntArray]] = []
    for number, name in _entities(variables, "ss"):
        if f"elem_ss{number}" in variables:
            for side, own in positions_by_value(variables[f"side_ss{number}"].astype(np.int64)):
                elements = variables[f"elem_ss{number}"][own].astype(np.int64) - 1
                pieces += [(name, side, index, rows) for index, rows in listing.by_block(elements)]
    # A shell's sides 1 and 2 are its faces. Some programs count so for any triangle in space, and some do not.
    triangle_sides = {side for _, side, index, _ in pieces if kinds[index].startswith("TRI")}
    shell_triangles = listing.points.shape[1] == 3 and (listing.dim == 3 or not triangle_sides & {1, 2})
    for name, side, index, rows in pieces:
        cell = listing.elements[index].type
        sides = _SIDES[cell.shape.name].split()
        if cell.dim == 2 and ("SHE" in kinds[index] or (cell.is_simplex and shell_triangles)):
            sides = ["0123"[: cell.corner_count]] * 2 + sides
        if not 1 <= side <= len(sides) or index < 0:
            raise InputError(f"its side set '{name}' names a side that does not exist. Export the mesh again.")
        listing.add_sides(name, index, rows, [int(corner) for corner in sides[side - 1]])
