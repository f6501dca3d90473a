"""Bending quadratic cells onto curved faces without folding any of them."""

from dataclasses import replace
from functools import cache
from itertools import product
from math import factorial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.mapping import determinants, inverses, jacobians, measures
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import quadrature
from feheat.mesh.topology import cells_touching, outline

_LEAST_JACOBIAN = 0.03  # as a share of the straight cell's
_LATTICE = 5
_CELLS_PER_PASS = 10_000


def curved_points(mesh: Mesh, points: FloatArray, curved: list[CellBlock]) -> FloatArray:
    """The straight mesh's points, moved to match these quadratic faces and edges, which have their own points."""
    straight, true = [], []
    for cell, nodes in curved:
        for node, parents in enumerate(cell.parents[cell.corner_count :], cell.corner_count):
            straight.append(points[nodes[:, list(parents)]].mean(axis=1))
            true.append(points[nodes[:, node]])
    moved = mesh.points.copy()
    if straight:
        tree = cKDTree(mesh.points, balanced_tree=False, compact_nodes=False)
        distances, nodes = tree.query(np.concatenate(straight))
        found = distances < 1e-11 * mesh.diameter
        moved[nodes[found]] = np.concatenate(true)[found]
    return moved


def untangled(straight: Mesh, curved: FloatArray) -> tuple[Mesh, float]:
    """The mesh with valid cells, and the largest share of a region's measure that this moved.

    Free edges beside a folded cell bend along with the face. Where that is not enough, the face is flattened.
    """
    points = curved.copy()
    bent = np.flatnonzero((curved != straight.points).any(axis=1))
    folded = folded_cells(straight, points, cells_touching(straight, bent))
    if not len(folded):
        return replace(straight, points=points), 0.0
    free = _free_nodes(straight)
    free[bent] = False
    for _ in range(3):
        if len(folded):
            nodes = _higher_nodes(straight, folded)
            nodes = _higher_nodes(straight, cells_touching(straight, nodes))
            _relax(straight, points, nodes[free[nodes]])
            folded = folded_cells(straight, points, cells_touching(straight, nodes))
    relaxed, passes = points.copy(), 0
    while len(folded):
        nodes, passes = _higher_nodes(straight, folded), passes + 1
        # Many cells only just fold, where two of their faces lie on one smooth surface, so the first steps are small.
        kept = 1 - min(0.025 * passes, 0.3) if passes < 20 else 0.0
        points[nodes] = straight.points[nodes] + kept * (points[nodes] - straight.points[nodes])
        folded = folded_cells(straight, points, cells_touching(straight, nodes))
    change = np.concatenate([measures(points, block) - measures(relaxed, block) for block in straight.blocks])
    sizes = np.concatenate([measures(points, block) for block in straight.blocks])
    loss = max(abs(change[cells].sum()) / sizes[cells].sum() for cells in straight.regions.values())
    return replace(straight, points=points), float(loss)


def folded_cells(straight: Mesh, points: FloatArray, cells: IntArray) -> IntArray:
    """Those of these cells whose Jacobian may come near zero somewhere, once the nodes are at `points`."""
    folded = [np.empty(0, dtype=int)]
    for (cell, all_nodes), numbers in straight.cell_blocks(cells):
        lattice, to_bounds = _bounding(cell)
        for start in range(0, len(numbers), _CELLS_PER_PASS):
            block = CellBlock(cell, all_nodes[start : start + _CELLS_PER_PASS])
            flat = determinants(jacobians(straight.points, block, cell.centre if cell.is_simplex else lattice))
            lowest = (determinants(jacobians(points, block, lattice)) / flat @ to_bounds).min(axis=1)
            is_bent = (points[block.nodes] != straight.points[block.nodes]).any(axis=(1, 2))
            folded.append(numbers[start : start + _CELLS_PER_PASS][is_bent & ~(lowest > _LEAST_JACOBIAN)])
    return np.concatenate(folded)


@cache
def _bounding(cell: CellType) -> tuple[FloatArray, FloatArray]:
    """Reference points, and the matrix from values there to Bernstein coefficients, which bound a polynomial.

    Cells other than simplices are only sampled.
    """
    if not cell.is_simplex:
        samples = np.hstack([quadrature(cell, 5).points, 0.99 * cell.reference_nodes + 0.01 * cell.centre])
        return samples, np.eye(samples.shape[1])
    powers = np.array([own for own in product(range(_LATTICE + 1), repeat=cell.dim + 1) if sum(own) == _LATTICE])
    weights = [factorial(_LATTICE) / np.prod([factorial(power) for power in own]) for own in powers]
    bernstein = weights * ((powers / _LATTICE)[:, None] ** powers).prod(axis=2)
    return powers[:, 1:].T / _LATTICE, np.linalg.inv(bernstein).T


def _higher_nodes(mesh: Mesh, cells: IntArray) -> IntArray:
    return np.unique(np.concatenate([b.nodes[:, b.type.corner_count :].ravel() for b, _ in mesh.cell_blocks(cells)]))


def _free_nodes(mesh: Mesh) -> BoolArray:
    """Those that lie on no outline of a region and on no named face."""
    free = np.ones(mesh.node_count, dtype=bool)
    for sides in (outline(mesh), *(outline(mesh, cells) for cells in mesh.regions.values()), *mesh.faces.values()):
        free[mesh.nodes_of_sides(sides)] = False
    return free


def _relax(straight: Mesh, points: FloatArray, nodes: IntArray) -> None:
    """Moves these nodes so that the mean square gradient of each cell's displacement is least in sum."""
    if not len(nodes):
        return
    stiffness = coo_array((straight.node_count, straight.node_count)).tocsr()
    for block, _ in straight.cell_blocks(cells_touching(straight, nodes)):
        rule = quadrature(block.type, 2 if block.type.is_simplex else 4)
        to_cell = inverses(jacobians(straight.points, block, rule.points))
        gradients = np.einsum("naq,aicq->cniq", block.type.gradients(rule.points), to_cell)
        local = np.einsum("cmiq,cniq->cmn", gradients * rule.weights, gradients)
        rows, columns = np.broadcast_arrays(block.nodes[:, :, None], block.nodes[:, None, :])
        stiffness += coo_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=stiffness.shape).tocsr()
    own = stiffness[nodes]
    points[nodes] -= spsolve(own[:, nodes].tocsc(), own @ (points - straight.points)).reshape(len(nodes), -1)
