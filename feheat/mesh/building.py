"""From elements of every dimension, as files and mesh generators list them, to a `Mesh`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import warn
from feheat.mesh.mapping import measures
from feheat.mesh.mesh import CellBlock, LowerDimGroup, Mesh
from feheat.mesh.numbering import without_unused_nodes
from feheat.mesh.topology import find_sides


class ElementGroup(NamedTuple):
    name: str
    rows: Mapping[int, IntArray]
    """For each block of elements that has members, by its position, their rows."""


def build_mesh(points: FloatArray, elements: Sequence[CellBlock], groups: Sequence[ElementGroup]) -> Mesh:
    """The elements of the highest dimension become the cells; `points` has that many columns.

    Groups of one name and dimension are joined. The cells must already have a positive orientation.
    """
    dim = points.shape[1]
    blocks, first_cell = _joined_blocks(elements, dim)
    mesh = Mesh(np.ascontiguousarray(points, dtype=float), blocks)
    members: dict[tuple[int, str], list[tuple[int, IntArray]]] = {}
    for group in groups:
        for index, rows in group.rows.items():
            if len(rows):
                members.setdefault((elements[index].type.dim, group.name), []).append((index, np.asarray(rows)))

    facets = {index for (group_dim, _), parts in members.items() if group_dim == dim - 1 for index, _ in parts}
    sides_of = _sides_of_elements(mesh, {index: elements[index] for index in facets})
    regions, faces, marks = {}, {}, []
    for (group_dim, name), parts in members.items():
        if group_dim == dim:
            regions[name] = sorted_set(np.concatenate([first_cell[index] + rows for index, rows in parts]))
        elif group_dim == dim - 1:
            sides = np.concatenate([sides_of[index][rows] for index, rows in parts])
            if stray := np.count_nonzero(sides < 0):
                warn(f"{stray} of the {len(sides)} faces in group '{name}' belong to no cell and are left out.")
            if stray < len(sides):
                faces[name] = sorted_set(sides[sides >= 0])
        else:
            own = [CellBlock(elements[index].type, elements[index].nodes[rows]) for index, rows in parts]
            sizes = np.concatenate([measures(points, block) for block in own])
            marks.append(LowerDimGroup(name, group_dim, len(sizes), float(sizes.sum())))
    return without_unused_nodes(replace(mesh, regions=regions, faces=faces, marks=tuple(marks)))


def sorted_set(numbers: IntArray) -> IntArray:
    """As `np.unique`, which hashes and is many times slower on long runs of integers."""
    numbers = np.sort(numbers).astype(np.int64, copy=False)
    return numbers[np.diff(numbers, prepend=-1) != 0]


def _joined_blocks(elements: Sequence[CellBlock], dim: int) -> tuple[tuple[CellBlock, ...], dict[int, int]]:
    """One block for each cell type, and the number that each given block's first cell gets."""
    blocks, first_cell, count = [], {}, 0
    for cell in dict.fromkeys(block.type for block in elements if block.type.dim == dim and len(block.nodes)):
        own = [index for index, block in enumerate(elements) if block.type is cell]
        for index in own:
            first_cell[index] = count
            count += len(elements[index].nodes)
        nodes = np.concatenate([elements[index].nodes for index in own])
        blocks.append(CellBlock(cell, np.ascontiguousarray(nodes, dtype=np.int32)))
    return tuple(blocks), first_cell


def _sides_of_elements(mesh: Mesh, facets: Mapping[int, CellBlock]) -> dict[int, IntArray]:
    """Each search passes over the whole mesh, so faces of one shape are looked up together."""
    sides_of: dict[int, IntArray] = {}
    for count in {block.type.corner_count for block in facets.values()}:
        own = {index: block.nodes[:, :count] for index, block in facets.items() if block.type.corner_count == count}
        sides = find_sides(mesh, np.concatenate(list(own.values())))
        sides_of.update(zip(own, np.split(sides, np.cumsum([len(rows) for rows in own.values()])[:-1]), strict=True))
    return sides_of
