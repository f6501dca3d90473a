"""Renumbering nodes and cells."""

from dataclasses import replace

import numpy as np

from feheat.arrays import IntArray
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.topology import with_exterior_of


def with_nodes(mesh: Mesh, kept: IntArray) -> Mesh:
    """The mesh whose node i is the present node kept[i]."""
    new_number = np.full(mesh.node_count, -1, dtype=np.int32)
    new_number[kept] = np.arange(len(kept), dtype=np.int32)
    blocks = tuple(CellBlock(block.type, new_number.take(block.nodes)) for block in mesh.blocks)
    return with_exterior_of(mesh, replace(mesh, points=mesh.points.take(kept, axis=0), blocks=blocks))


def with_cells(mesh: Mesh, rows: list[IntArray]) -> Mesh:
    """The mesh with these rows of each block, in this order. Groups lose the other cells; the nodes stay."""
    kept = np.concatenate([start + own for start, own in zip(mesh.block_starts, rows, strict=False)])
    new_number = np.full(mesh.cell_count, -1)
    new_number[kept] = np.arange(len(kept))

    def remaining(numbers: IntArray) -> IntArray:
        return np.sort(numbers[numbers >= 0])

    def remaining_sides(sides: IntArray) -> IntArray:
        return remaining(new_number[sides // SIDES_PER_CELL] * SIDES_PER_CELL + sides % SIDES_PER_CELL)

    renumbered = replace(
        mesh,
        blocks=tuple(
            CellBlock(block.type, block.nodes.take(own, axis=0))
            for block, own in zip(mesh.blocks, rows, strict=True)
            if len(own)
        ),
        regions={name: remaining(new_number[cells]) for name, cells in mesh.regions.items()},
        faces={name: remaining_sides(sides) for name, sides in mesh.faces.items()},
    )
    return with_exterior_of(mesh, renumbered, remaining_sides) if len(kept) == mesh.cell_count else renumbered


def without_unused_nodes(mesh: Mesh) -> Mesh:
    used = mesh.nodes_of_cells(np.arange(mesh.cell_count))
    return mesh if len(used) == mesh.node_count else with_nodes(mesh, used)


def along_curve(mesh: Mesh) -> Mesh:
    """Nodes along a Morton curve and cells to match, so that neighbours are close in memory."""
    bits = 10 if mesh.dim == 3 else 15
    levels = np.arange(1 << bits)
    spread = sum(((levels >> bit) & 1) << (bit * mesh.dim) for bit in range(bits))
    scale = ((1 << bits) - 1) / (mesh.bounds[1] - mesh.bounds[0]).max()
    code = sum(
        np.take(spread, ((mesh.points[:, axis] - mesh.bounds[0, axis]) * scale).astype(np.intp)) << axis
        for axis in range(mesh.dim)
    )
    if not _is_sorted(np.asarray(code)):
        mesh = with_nodes(mesh, _sorting_order(np.asarray(code)))
    if all(_is_sorted(block.nodes[:, 0]) for block in mesh.blocks):
        return mesh
    return with_cells(mesh, [_sorting_order(block.nodes[:, 0]) for block in mesh.blocks])


def _is_sorted(keys: IntArray) -> bool:
    return bool((keys[1:] >= keys[:-1]).all())


def _sorting_order(keys: IntArray) -> IntArray:
    """A stable argsort of 31-bit keys. Sorting them packed with their positions is several times faster."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF
