"""The Lagrange nodes of each order on the same cells."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from feheat.mesh.cells import WEIGHT_DENOMINATOR
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.numbering import without_unused_nodes
from feheat.mesh.topology import node_keys, with_exterior_of


def with_order(mesh: Mesh, order: int) -> Mesh:
    """The same cells with the nodes of this order. Their shape stays, except that linear cells lose their curves."""
    if order == mesh.order:
        return mesh
    corners = [(block.type.linear, block.nodes[:, : block.type.corner_count]) for block in mesh.blocks]
    blocks = tuple(CellBlock(cell, np.ascontiguousarray(nodes)) for cell, nodes in corners)
    linear = mesh if mesh.order == 1 else without_unused_nodes(replace(mesh, blocks=blocks))
    return with_exterior_of(mesh, linear if order == 1 else _raised(linear, mesh, order))


def _raised(linear: Mesh, shaped: Mesh, order: int) -> Mesh:
    """Cells recognise a node that they share by its weights on their corners, whatever their orientation."""
    keys = node_keys(linear.node_count)
    types = [block.type.quadratic if order == 2 else block.type.cubic for block in linear.blocks]
    weights = [np.rint(cell.corner_weights[:, cell.corner_count :] * WEIGHT_DENOMINATOR) for cell in types]
    node_sums = [keys[block.nodes] @ w.astype(np.uint64) for block, w in zip(linear.blocks, weights, strict=True)]
    distinct, numbers = np.unique(np.concatenate([sums.ravel() for sums in node_sums]), return_inverse=True)
    points = np.concatenate([linear.points, np.empty((len(distinct), linear.dim))])
    blocks, start = [], 0
    for cell, block, (source, nodes) in zip(types, linear.blocks, shaped.blocks, strict=True):
        values = source.values(cell.reference_nodes[:, cell.corner_count :])
        added = linear.node_count + numbers[start : start + len(nodes) * values.shape[1]].reshape(len(nodes), -1)
        start += added.size
        for axis, coordinates in enumerate(shaped.points.T):
            first = coordinates[nodes[:, :1]]
            points[added, axis] = first + (coordinates[nodes] - first) @ values
        blocks.append(CellBlock(cell, np.ascontiguousarray(np.hstack([block.nodes, added]), dtype=np.int32)))
    return replace(linear, points=points, blocks=tuple(blocks))


def linear_interpolation(mesh: Mesh) -> csr_array:
    """The matrix that takes values at the corners, in the order of their nodes, to all nodes."""
    width = max(len(parents) for block in mesh.blocks for parents in block.type.parents)
    sources, weights = np.full((mesh.node_count, width), -1, dtype=np.int32), np.ones((mesh.node_count, width))
    for cell, nodes in mesh.blocks:
        columns = np.ascontiguousarray(nodes.T)
        for node, parents in enumerate(cell.parents[cell.corner_count :], cell.corner_count):
            for position, parent in enumerate(parents):
                sources[columns[node], position] = columns[parent]
                weights[columns[node], position] = cell.corner_weights[parent, node]
    is_corner = sources[:, 0] < 0
    sources[is_corner, 0] = np.flatnonzero(is_corner)
    is_used = sources >= 0
    corner_number = np.cumsum(is_corner, dtype=np.int32) - 1
    row_starts = np.concatenate([[0], np.cumsum(np.count_nonzero(is_used, axis=1))]).astype(np.int32)
    shape = (mesh.node_count, int(corner_number[-1]) + 1)
    matrix = csr_array((weights[is_used], corner_number[sources[is_used]], row_starts), shape=shape)
    matrix.sort_indices()
    return matrix


def order_interpolation(source: Mesh, target: Mesh) -> csr_array:
    """The matrix that takes a field on one mesh to the nodes of another with the same cells, cut alike."""
    rows, columns, entries = [], [], []
    is_done = np.zeros(target.node_count, dtype=bool)
    for (from_cell, from_nodes), (to_cell, to_nodes) in zip(source.blocks, target.blocks, strict=True):
        nodes, first = np.unique(to_nodes, return_index=True)
        cells, places = np.divmod(first[~is_done[nodes]], to_cell.size)
        rows.append(np.repeat(nodes[~is_done[nodes]], from_cell.size))
        columns.append(from_nodes[cells].ravel())
        entries.append(from_cell.values(to_cell.reference_nodes).T[places].ravel())
        is_done[nodes] = True
    entry, row, column = (np.concatenate(parts) for parts in (entries, rows, columns))
    kept = np.abs(entry) > 1e-10
    return csr_array((entry[kept], (row[kept], column[kept])), shape=(target.node_count, source.node_count))
