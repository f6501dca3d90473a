"""Where each temperature of the summary is read, as weights on a problem's nodes."""

from functools import cache

import numpy as np

from feheat.analyses.accuracy.trial import EXTREMES, Key, held_warnings
from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.mesh import CellBlock
from feheat.mesh.quadrature import quadrature
from feheat.physics.build import bases_of
from feheat.physics.problem import Problem
from feheat.results.probing import probe_rows


def is_pointwise(key: Key) -> bool:
    return key[0] == "probes" or key[-1] in EXTREMES


class Gauges:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        with held_warnings():
            self._probes = probe_rows(problem)
        self._groups: dict[Key, tuple[list[CellBlock], IntArray, FloatArray]] = {}
        self._around: dict[tuple[Key, int], list[CellBlock]] = {}

    def _group(self, group: Key) -> tuple[list[CellBlock], IntArray, FloatArray]:
        """Its cells or faces, its nodes, and their weights in its mean."""
        if group not in self._groups:
            problem = self._problem
            if group[0] == "boundaries":
                bases = problem.surfaces[group[1]]
            else:
                cells = problem.domain.regions[group[1]] if group[1:] else np.arange(problem.mesh.cell_count)
                bases = bases_of(problem.space, problem.material_blocks, cells)
            nodes = np.unique(np.concatenate([basis.nodes for basis in bases]))
            weights = np.sum([basis.nodal_measure[nodes] for basis in bases], axis=0)
            self._groups[group] = [basis.block for basis in bases], nodes, weights / weights.sum()
        return self._groups[group]

    def weights(self, key: Key, T: FloatArray) -> tuple[IntArray, FloatArray]:
        """Nodes and their weights. An extreme is read at the node that has it in these temperatures."""
        if key[0] == "probes":
            row = self._probes[[list(self._problem.case.probes).index(key[1])]]
            used = np.abs(row.data) > 1e-7
            return row.indices[used], row.data[used]
        if key[0] == "contacts":
            _, areas, first, second = self._problem.interfaces[key[1]]
            jump = (areas / areas.sum()) @ (first - second)
            return np.flatnonzero(jump), jump[jump != 0]
        _, nodes, weights = self._group(key[:-1])
        if key[-1] == "mean":
            return nodes, weights
        return nodes[[T[nodes].argmax() if key[-1] == "max" else T[nodes].argmin()]], np.ones(1)

    def between_nodes(self, key: Key, node: int, T: FloatArray) -> float:
        """How far the field goes beyond an extreme at this node, in the cells round it."""
        group, sign = key[:-1], 1 if key[-1] == "max" else -1
        if (group, node) not in self._around:
            self._around[group, node] = [
                CellBlock(cell, nodes[np.flatnonzero(nodes.ravel() == node) // cell.size])
                for cell, nodes in self._group(group)[0]
                if cell.order == 2
            ]
        beyond = (sign * (T[nodes] - T[node]) @ _samples(cell) for cell, nodes in self._around[group, node])
        return max((float(own.max(initial=0)) for own in beyond), default=0.0)


@cache
def _samples(cell: CellType) -> FloatArray:
    """The shape functions at points that crowd round each node."""
    nodes = cell.reference_nodes[:, :, None, None]
    others = np.hstack([cell.reference_nodes, quadrature(cell, 4).points])[:, None, :, None]
    return cell.values((nodes + (others - nodes) * 0.5 ** np.arange(1, 7)).reshape(cell.dim, -1))
