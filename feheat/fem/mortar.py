"""Ties between faces whose nodes do not match: each node of one side follows nodes of the other."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from feheat.arrays import BoolArray, FloatArray
from feheat.fem.interfaces import FacetPair
from feheat.mesh.mapping import side_measures
from feheat.mesh.mesh import Mesh


def second_should_follow(mesh: Mesh, pairing: FacetPair) -> bool:
    """The side that follows is the one that is covered whole, or else the finer one."""
    first, second = (side_measures(mesh, sides).sum() for sides in pairing[:2])
    return bool(second < first if abs(first / second - 1) > 0.02 else len(pairing.second) > len(pairing.first))


def mortar_rows(mesh: Mesh, radial_power: int, pairing: FacetPair, is_taken: BoolArray) -> tuple[csr_array, FloatArray]:
    """Rows for the nodes of the first side that are still free, and what a unit step across the pair adds to each.

    The condition of a node that is taken passes to its neighbours (Wohlmuth's modification at cross points).
    Dropping it would lose that node's share of a uniform flux.
    """
    from feheat.mesh.overlap import tie_weights

    overlap = pairing.overlap(mesh)
    weights = overlap.weights * overlap.x[0] ** radial_power
    nodes, rows = tie_weights(mesh, overlap, weights)
    identity = eye_array(mesh.node_count, format="csr")
    values = overlap.first[:, nodes]
    areas, taken = weights @ values, is_taken[nodes]
    heirs = ~taken & (areas > 1e-3 * (weights @ abs(values)))
    adjacent = (abs(values).T @ abs(values)).sign()
    neighbours = diags_array(1.0 * heirs) @ adjacent @ diags_array(1.0 * taken)
    if (orphans := taken & (areas @ neighbours == 0)).any():  # as in a corner cell whose nodes are all taken
        neighbours = neighbours + neighbours @ adjacent @ diags_array(1.0 * orphans)
    inherited = areas @ neighbours
    handed_over = neighbours @ diags_array(areas / np.where(inherited > 0, inherited, np.inf))
    to_nodes = identity[:, nodes] @ diags_array(1.0 * ~taken)
    rows = (to_nodes @ (rows + handed_over @ (rows - identity[nodes]))).tocsr()
    rows.eliminate_zeros()
    return rows, to_nodes @ (1 + handed_over.sum(axis=1))


def has_row(matrix: csr_array) -> BoolArray:
    return np.diff(matrix.indptr) > 0
