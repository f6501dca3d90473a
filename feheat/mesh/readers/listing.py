"""A mesh as a file lists it, before any mending."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, warn
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.mesh import CellBlock

Group = tuple[str, IntArray]

ABSENT = -1
"""In place of a mid-side node that an element does without."""

_FACE_TYPES = ("vertex", "line", "triangle", "quad")


@dataclass
class RawMesh:
    """Elements of every dimension, numbered through their blocks in turn, with nodes in meshio's order."""

    points: FloatArray
    elements: list[CellBlock] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    """Element numbers. A name may come more than once."""
    node_sets: list[Group] = field(default_factory=list)
    axisymmetric: bool = False
    unit: float = 1.0
    """In metres, the unit of length that the file declares."""
    ends_mid_line: bool = False
    """The only sign of truncation in a format that declares no counts."""
    is_oriented: bool = True
    """Whether the source means its cells to have one orientation."""
    repeats_elements: bool = False
    """The format lists an element once for each of its groups."""

    @property
    def starts(self) -> IntArray:
        """The first element of each block, then the number of elements."""
        return np.cumsum([0, *(len(block.nodes) for block in self.elements)])

    @property
    def dim(self) -> int:
        return max((block.type.dim for block in self.elements if len(block.nodes)), default=0)

    def add(self, cell: CellType, nodes: IntArray) -> IntArray:
        """Append a block, and return the numbers of its elements."""
        start = sum(len(block.nodes) for block in self.elements)
        self.elements.append(CellBlock(cell, nodes))
        return np.arange(start, start + len(nodes))

    def by_block(self, numbers: IntArray) -> Iterator[tuple[int, IntArray]]:
        """These elements as the position of a block and rows of it."""
        starts = self.starts
        for index, own in positions_by_value(np.searchsorted(starts, numbers, side="right") - 1):
            yield index, numbers[own] - starts[index]

    def add_sides(self, name: str, index: int, rows: IntArray, corners: Sequence[int]) -> None:
        """Add to a group the face between these corners of some elements of one block."""
        nodes = self.elements[index].nodes[rows[:, None], list(corners)]
        self.groups.append((name, self.add(CELL_TYPES[_FACE_TYPES[len(corners) - 1]], nodes)))


class Labels:
    """The numbers by which a file refers to its nodes or elements."""

    def __init__(self, labels: IntArray, kind: str) -> None:
        self._kind = kind
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order].astype(np.int64)
        if len(twice := self._sorted[1:][np.diff(self._sorted) == 0]):
            raise InputError(f"{kind} {twice[0]} is defined twice. Renumber the mesh and export it again.")
        self._table = None
        if len(labels) and self._sorted[0] >= 0 and self._sorted[-1] < 8 * len(labels) + 1000:
            self._table = np.full(self._sorted[-1] + 3, -1, dtype=np.int32)
            self._table[self._sorted + 1] = self._order

    def find(self, labels: IntArray) -> IntArray:
        """The position of each label, or -1."""
        if self._table is not None:
            return self._table.take(labels + 1, mode="clip")
        if not len(self._sorted):
            return np.full(labels.shape, -1)
        at = np.searchsorted(self._sorted, labels).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[at] == labels, self._order[at], -1)

    def positions(self, labels: IntArray) -> IntArray:
        found = self.find(labels)
        if (found < 0).any():
            raise InputError(
                f"{self._kind} {labels[found < 0][0]} is used but never defined. "
                "The file may be truncated: export the mesh again."
            )
        return found

    def known(self, labels: IntArray) -> IntArray:
        """The positions of those labels that exist."""
        found = self.find(labels)
        return found[found >= 0]

    def within(self, first: int, last: int, step: int) -> IntArray:
        """The labels of a range that exist."""
        labels = self._sorted[slice(*np.searchsorted(self._sorted, (first, last + 1)))]
        return labels[(labels - first) % max(step, 1) == 0]

    def nodes_of(self, cell: CellType, labels: IntArray) -> IntArray:
        """As `positions`, in a format where 0 stands for a mid-side node that is left out."""
        absent = labels == 0
        absent[:, : cell.corner_count] = False
        return np.where(absent, ABSENT, self.positions(np.where(absent, labels[:, :1], labels)))


def positions_by_value(values: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Each distinct value, ascending, and where it occurs."""
    if len(values):
        order = np.argsort(values, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
            yield int(values[own[0]]), own


def node_order(cell: CellType, layout: str = "") -> list[int]:
    """The columns that take a format's nodes to meshio's order.

    `layout` gives the format's nodes as the corners that each lies between; leading corners may be left out.
    """
    words = [frozenset(map(int, word)) for word in layout.split()]
    if not words or cell.order == 1:
        return list(range(cell.size))
    if len(words[0]) > 1:
        words = [*(frozenset([corner]) for corner in range(cell.corner_count)), *words]
    return [words.index(frozenset(parents)) for parents in cell.parents]


def mirrored(cell: CellType) -> IntArray:
    """The columns that turn a cell inside out."""
    nodes = cell.reference_nodes
    image = 1 - nodes if cell.dim == 1 else nodes[[1, 0, 2][: cell.dim]]
    return np.abs(nodes[:, :, None] - image[:, None]).sum(axis=0).argmin(axis=0)


def unsupported(kind: str) -> InputError:
    return InputError(
        f"elements of type {kind} cannot be used. Mesh with first- or second-order lines, triangles, "
        "quadrilaterals, tetrahedra, hexahedra, wedges or pyramids."
    )


def warn_of_lost_elements(counts: Mapping[str, int], dim: int) -> None:
    """Warn of links, shells and point elements, which conduct or store heat in the file's own program."""
    if listed := ", ".join(f"{count} {kind}" for kind, count in counts.items() if count):
        warn(
            f"Some elements of the mesh file ({listed}) conduct and store no heat here, because only its {dim}D "
            "cells do. Replace them with a contact, a layer or cells."
        )
