"""Tying the nodes of one set of sides to another by Wohlmuth's dual mortar method.

The second side's field is projected onto the covered part of each first face, and neighbouring faces average their
coefficients, each weighted by the integral of its basis function. That keeps the mean of the field, which is why a
uniform flux passes. The basis is hierarchical, so these integrals are positive on any part of any face.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.mapping import jacobians, measures
from feheat.mesh.mesh import CellBlock, Mesh

_LEAST_COVER = 0.25  # a projection onto less of a face would be extrapolated wildly over the rest


class Overlap(NamedTuple):
    """Quadrature points that two sets of sides share."""

    x: FloatArray
    """Shape (dim, points), on the first side."""
    weights: FloatArray
    """Plain length or area; 1 in 1D."""
    first: csr_array
    """Shape functions of the first side, as (points, nodes)."""
    second: csr_array
    first_sides: IntArray
    second_sides: IntArray
    distance: FloatArray
    second_points: FloatArray
    """The mesh's points after the shift that took the second side to the first."""


def tie_weights(mesh: Mesh, overlap: Overlap, weights: FloatArray) -> tuple[IntArray, csr_array]:
    """The dependent nodes of the first side, and the matrix (dependent x nodes) that gives them from the second's.

    `weights` are the overlap's, possibly times a radius. Every node of a face that is covered at all is dependent,
    unless the second side has it too. So the first side should be the one that is covered whole, or else the finer.
    """
    used = np.flatnonzero(weights > 0)
    sides, face_of_point = np.unique(overlap.first_sides[used], return_inverse=True)
    square = (mesh.node_count, mesh.node_count)
    sums, integrals, to_nodal = csr_array(square), np.zeros(mesh.node_count), csr_array(square)
    for block, rows in mesh.side_blocks(sides):
        own = np.isin(face_of_point, rows)
        points, faces = used[own], np.searchsorted(rows, face_of_point[own])
        own_sums, own_integrals = _weighted_coefficients(mesh, block, overlap, weights[points], points, faces)
        sums += own_sums
        integrals += np.bincount(block.nodes.ravel(), own_integrals.ravel(), mesh.node_count)
        to_nodal = to_nodal.maximum(_to_nodal(block, mesh.node_count))
    averages = diags_array(1 / np.where(integrals > 0, integrals, np.inf)) @ sums
    dependent = np.setdiff1d(mesh.nodes_of_sides(sides), mesh.nodes_of_sides(np.unique(overlap.second_sides[used])))
    matrix = csr_array(to_nodal[dependent] @ averages)
    matrix.data[np.abs(matrix.data) < 1e-13] = 0  # matching faces tie node to node
    matrix.eliminate_zeros()
    return dependent, csr_array(diags_array(1 / matrix.sum(axis=1)) @ matrix) if len(dependent) else matrix


@cache
def _hierarchy(cell: CellType) -> FloatArray:
    """Row i is basis function i at the nodes: linear for a corner, a bubble for an edge or the centre."""
    if cell.order == 3:  # Bernstein polynomials, which are positive, serve as the bubbles
        x = cell.reference_nodes
        factors = np.vstack([x, 1 - x.sum(axis=0) if cell.is_simplex else 1 - x]).clip(min=0)
        bubbles = (factors[:, None] ** np.rint(3 * factors)[..., None]).prod(axis=0)
        bubbles[bubbles < 1e-12] = 0
        return np.vstack([cell.corner_weights, (bubbles / bubbles.max(axis=1, keepdims=True))[cell.corner_count :]])
    parents = [set(corners) for corners in cell.parents]
    return np.array([[len(first) / len(second) * (first <= second) for second in parents] for first in parents])


def _to_nodal(block: CellBlock, node_count: int) -> csr_array:
    """The matrix from hierarchical coefficients to nodal values."""
    hierarchy = _hierarchy(block.type)
    functions, nodes = np.nonzero(hierarchy)
    rows, columns = block.nodes[:, nodes].ravel(), block.nodes[:, functions].ravel()
    once = np.unique(rows.astype(np.int64) * node_count + columns, return_index=True)[1]
    values = np.tile(hierarchy[functions, nodes], len(block.nodes))
    return csr_array((values[once], (rows[once], columns[once])), shape=(node_count, node_count))


def _spread(values: FloatArray, nodes: IntArray, node_count: int) -> csr_array:
    """The matrix (nodes x rows) with each row of values in its column, at that row's nodes."""
    row_starts = np.arange(len(nodes) + 1) * nodes.shape[1]
    return csr_array(csr_array((values.ravel(), nodes.ravel(), row_starts), shape=(len(nodes), node_count)).T)


def _weighted_coefficients(
    mesh: Mesh, block: CellBlock, overlap: Overlap, weights: FloatArray, points: IntArray, faces: IntArray
) -> tuple[csr_array, FloatArray]:
    """The sum over these faces of integral times coefficient (nodes x nodes), and the integrals (faces, size)."""
    size, nodes = block.type.size, block.nodes[faces]
    basis = overlap.first[np.repeat(points, size), nodes.ravel()].reshape(-1, size) @ _hierarchy(block.type).T
    integrate = csr_array((weights, (faces, np.arange(len(faces)))))
    integrals = integrate @ basis
    masses = np.stack([integrate @ (basis * function[:, None]) for function in basis.T], axis=1)
    sliver = np.bincount(faces, overlap.weights[points]) < _LEAST_COVER * measures(mesh.points, block)
    masses[sliver] = np.eye(size)
    to_dual = integrals[..., None] * np.linalg.inv(masses)
    dual = np.column_stack([np.einsum("pj,pj->p", row[faces], basis) for row in to_dual.swapaxes(0, 1)])

    # A sliver takes only its mean from the quadrature points, and its slope from the second side's nodes.
    is_corner = np.arange(size) < block.type.corner_count
    dual[sliver[faces]] = (integrals * is_corner / integrate.sum(axis=1)[:, None])[faces[sliver[faces]]]
    second = overlap.second[points]
    sums = _spread(dual * weights[:, None], nodes, mesh.node_count) @ second
    if sliver.any():
        slivers, own = CellBlock(block.type, block.nodes[sliver]), integrate[np.flatnonzero(sliver)]
        centres = own @ overlap.x.T[points] / own.sum(axis=1)[:, None]
        offsets = np.linalg.inv(_hierarchy(block.type)).T @ (mesh.points[slivers.nodes] - centres[:, None])
        structure = csr_array((np.ones(second.nnz), second.indices, second.indptr), shape=second.shape)
        slopes = _slopes(mesh, slivers, own @ structure, overlap.second_points)
        for slope, offset in zip(slopes, offsets.transpose(2, 0, 1), strict=True):
            sums += _spread(offset * integrals[sliver], slivers.nodes, mesh.node_count) @ slope
    return sums, integrals


def _slopes(mesh: Mesh, block: CellBlock, neighbours: csr_array, points: FloatArray) -> list[csr_array]:
    """For each axis, the matrix (faces x nodes) of the gradient along each face that fits its neighbouring nodes."""
    faces, nodes = neighbours.nonzero()
    tangents = np.linalg.qr(jacobians(mesh.points, block, block.type.centre)[..., 0].transpose(2, 0, 1))[0][faces]
    mean = csr_array((1 / np.bincount(faces)[faces], (faces, np.arange(len(faces)))))
    along = np.einsum("pia,pi->pa", tangents, points[nodes] - (mean @ points[nodes])[faces])
    spreads = np.stack([mean @ (along * axis[:, None]) for axis in along.T], axis=1)
    slopes = np.einsum("pia,pab,pb->ip", tangents, np.linalg.inv(spreads)[faces], along) / np.bincount(faces)[faces]
    return [csr_array((axis, (faces, nodes)), shape=neighbours.shape) for axis in slopes]
