"""How much has melted, and where the front is."""

from typing import Any

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.model.result_expressions import Path
from feheat.physics.build import bases_of
from feheat.physics.materials import MaterialBlock
from feheat.physics.modules.capacity import positive_lumps
from feheat.results.instruments import Instrument, Reading, Stage
from feheat.solvers.state import SolutionState


class MeltGauge(Instrument):
    sections = ("regions", "materials")

    def __init__(self, stage: Stage) -> None:
        problem = stage.problem
        self._material_blocks = problem.material_blocks
        self._points = problem.mesh.points
        self._edges = {
            material_block.name: _edges(material_block)
            for material_block in self._material_blocks
            if material_block.melt
        }
        self._volumes: dict[str, FloatArray] = {}
        for name, cells in problem.domain.regions.items():
            shares = []
            for material_block in self._material_blocks:
                bases = bases_of(
                    problem.space,
                    self._material_blocks,
                    np.intersect1d(cells, material_block.cells, assume_unique=True),
                )
                shares.append(
                    sum((positive_lumps(p, 1.0) for p in bases), np.zeros(problem.size))[material_block.nodes]
                )
            if any(
                material_block.melt and share.any()
                for material_block, share in zip(self._material_blocks, shares, strict=True)
            ):
                self._volumes[name] = np.concatenate(shares)

    def read(self, state: SolutionState) -> Reading:
        T = state.u
        fraction = np.concatenate(
            [m.melt.fraction(T[m.nodes]) if m.melt else np.zeros(len(m.nodes)) for m in self._material_blocks]
        )
        values: dict[Path, Any] = {}
        for name, volumes in self._volumes.items():
            values["regions", name, "liquid_volume"] = liquid = float(np.sum(volumes * fraction))
            values["regions", name, "liquid_fraction"] = liquid / volumes.sum()
        for material_block in self._material_blocks:
            if material_block.melt:
                front = self._front(
                    T - (material_block.melt.solidus + material_block.melt.liquidus) / 2,
                    self._edges[material_block.name],
                )
                for axis, coordinates in zip("xyz", front.T, strict=False):
                    low, high = (coordinates.min(), coordinates.max()) if len(coordinates) else (np.nan, np.nan)
                    values["materials", material_block.name, "front", f"{axis}min"] = low
                    values["materials", material_block.name, "front", f"{axis}max"] = high
        return Reading(values, {"liquid_fraction": fraction.astype(np.float32)})

    def _front(self, excess: FloatArray, edges: IntArray) -> FloatArray:
        """The points at which the melting temperature cuts the edges."""
        first, second = edges[:, (excess[edges[0]] > 0) != (excess[edges[1]] > 0)]
        share = excess[first] / (excess[first] - excess[second])
        return self._points[first] + share[:, None] * (self._points[second] - self._points[first])


def _edges(material_block: MaterialBlock) -> IntArray:
    """Pairs of neighbouring nodes along the cells' edges."""
    pairs = []
    for cell, nodes in (basis.block for basis in material_block.bases):
        for node, ends in enumerate(cell.shape.extra_nodes, cell.corner_count):
            if len(ends) == 2:
                pairs += [nodes[:, list(ends)]] if cell.order == 1 else [nodes[:, [end, node]] for end in ends]
    return np.concatenate(pairs).T
