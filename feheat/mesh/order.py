"""Between linear and quadratic cells on the same corners."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.numbering import without_unused_nodes
from feheat.mesh.topology import node_keys, with_exterior_of


def with_order(mesh: Mesh, order: int) -> Mesh:
    """Raised cells keep their straight edges; lowered ones lose their curves."""
    if order == mesh.order:
        return mesh
    if order == 2:
        return with_exterior_of(mesh, _raised(mesh))
    corners = [(block.type.linear, block.nodes[:, : block.type.corner_count]) for block in mesh.blocks]
    blocks = tuple(CellBlock(cell, np.ascontiguousarray(nodes)) for cell, nodes in corners)
    return without_unused_nodes(replace(mesh, blocks=blocks))


def _raised(mesh: Mesh) -> Mesh:
    keys = node_keys(mesh.node_count)
    between = [[block.nodes[:, list(parents)] for parents in block.type.shape.extra_nodes] for block in mesh.blocks]
    all_keys = np.concatenate([keys[nodes].sum(axis=1) for own in between for nodes in own])
    distinct, numbers = np.unique(all_keys, return_inverse=True)
    points = np.concatenate([mesh.points, np.empty((len(distinct), mesh.dim))])
    blocks, start = [], 0
    for block, own in zip(mesh.blocks, between, strict=True):
        count = len(own) * len(block.nodes)
        added = mesh.node_count + numbers[start : start + count].reshape(len(own), -1)
        start += count
        for new_nodes, parents in zip(added, own, strict=True):
            points[new_nodes] = sum(mesh.points[corner] for corner in parents.T) / parents.shape[1]
        nodes = np.ascontiguousarray(np.hstack([block.nodes, added.T]), dtype=np.int32)
        blocks.append(CellBlock(block.type.quadratic, nodes))
    return replace(mesh, points=points, blocks=tuple(blocks))


def linear_interpolation(mesh: Mesh) -> csr_array:
    """The matrix that takes values at the corners, in the order of their nodes, to all nodes."""
    width = max(len(parents) for block in mesh.blocks for parents in block.type.parents)
    sources = np.full((mesh.node_count, width), -1, dtype=np.int32)
    for block in mesh.blocks:
        columns = np.ascontiguousarray(block.nodes.T)
        for node, parents in enumerate(block.type.parents[block.type.corner_count :], block.type.corner_count):
            for position, parent in enumerate(parents):
                sources[columns[node], position] = columns[parent]
    is_corner = sources[:, 0] < 0
    sources[is_corner, 0] = np.flatnonzero(is_corner)
    sources.sort(axis=1)
    counts = np.count_nonzero(sources >= 0, axis=1)
    corner_number = np.cumsum(is_corner, dtype=np.int32) - 1
    row_starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    shape = (mesh.node_count, int(corner_number[-1]) + 1)
    return csr_array((np.repeat(1 / counts, counts), corner_number[sources[sources >= 0]], row_starts), shape=shape)
