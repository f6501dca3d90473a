"""The difference between the fields of two orders, in the cells round a probe or an extreme."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.analyses.accuracy.trial import MeshSolve
from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.locating import Locator
from feheat.mesh.mesh import Mesh
from feheat.mesh.topology import cells_touching
from feheat.quantities import SummaryPath


class LocalDifference(NamedTuple):
    offset: float
    """The size of its mean. Errors that arise elsewhere show here."""
    scatter: float
    """Its standard deviation. Errors that arise in these cells show here."""


def corner_centres(mesh: Mesh) -> FloatArray:
    return np.concatenate([mesh.points[nodes[:, : cell.corner_count]].mean(axis=1) for cell, nodes in mesh.blocks])


class Surroundings:
    """The two solves have the same cells, though a large mesh may have been renumbered. Cells are the higher's."""

    def __init__(self, higher: MeshSolve, lower: MeshSolve) -> None:
        self._higher, self._fields = higher, (higher.record.fields, lower.record.fields)
        self._scene, self._lower_mesh = higher.record.fields.scene(), lower.record.fields.scene().mesh
        self._places: dict[SummaryPath, IntArray] = {}
        self._cells_at_node: dict[int, IntArray] = {}
        self._frame: tuple[int, FloatArray, FloatArray] | None = None

    def _temperatures(self, frame: int) -> tuple[FloatArray, FloatArray]:
        if self._frame is None or self._frame[0] != frame:
            higher, lower = (fields.values("temperature", frame) for fields in self._fields)
            self._frame = frame, higher, lower
        return self._frame[1:]

    @cached_property
    def _lower_cells(self) -> IntArray:
        centres, lower_centres = corner_centres(self._scene.mesh), corner_centres(self._lower_mesh)
        if np.array_equal(centres, lower_centres):
            return np.arange(len(centres))
        return cKDTree(lower_centres, balanced_tree=False).query(centres)[1]

    def cells_at(self, key: SummaryPath, frame: int) -> IntArray:
        """The cells in which a probe or an extreme lies; none for a quantity that has no place in the solid."""
        mesh, quantity = self._scene.mesh, self._higher.quantities[key]
        if key[0] == "probes":
            if key not in self._places:
                probe = self._higher.case.probes[key[1]]
                locator = self._higher.problem.domain.locators.get(probe.regions) or Locator(mesh)
                self._places[key] = locator.locate(np.array([probe.at])).cells
            return self._places[key]
        if key[:-1] not in self._places:
            self._places[key[:-1]] = self._nodes_of(key)
        if not len(nodes := self._places[key[:-1]]):
            return nodes
        node = int(nodes[(quantity.extreme * self._temperatures(frame)[0][nodes]).argmax()])
        if node not in self._cells_at_node:
            self._cells_at_node[node] = cells_touching(mesh, np.array([node]))
        return self._cells_at_node[node]

    def _nodes_of(self, key: SummaryPath) -> IntArray:
        mesh = self._scene.mesh
        if key[0] == "regions" and key[1] in mesh.regions:
            return mesh.nodes_of_cells(mesh.regions[key[1]])
        if key[0] == "boundaries" and key[1] in self._scene.boundaries:
            return mesh.nodes_of_sides(self._scene.boundaries[key[1]])
        return np.arange(mesh.node_count if key[0] == "temperature" else 0)

    def difference_at(self, key: SummaryPath, frame: int) -> LocalDifference | None:
        higher, lower = self._temperatures(frame)
        parts = []
        for block, cells in self._scene.mesh.cell_blocks(self.cells_at(key, frame)):
            others = self._lower_cells[cells]
            ((lower_block, listed),) = self._lower_mesh.cell_blocks(np.sort(others))
            values = lower[lower_block.nodes[np.searchsorted(listed, others)]]
            parts.append((higher[block.nodes] - values @ _raising(lower_block.type, block.type)).ravel())
        if not parts:
            return None
        difference = np.concatenate(parts)
        return LocalDifference(abs(float(difference.mean())), float(difference.std()))


@cache
def _raising(lower: CellType, higher: CellType) -> FloatArray:
    return lower.values(higher.reference_nodes)
