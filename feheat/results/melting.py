"""How much has melted, and where the front is."""

from itertools import pairwise
from typing import Any

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.physics.materials import MaterialBlock, bases_of
from feheat.physics.modules.capacity import positive_lumps
from feheat.quantities import SummaryPath
from feheat.results.catalogue import STANDARD
from feheat.results.frames import Frames
from feheat.results.output_mesh import OutputMesh
from feheat.results.postprocessors import (
    Outputs,
    Postprocessor,
    frame_by_frame,
)
from feheat.solvers.state import SolutionState


class MeltOutputs(Postprocessor):
    quantities = tuple(q for q in STANDARD if {"liquid_volume", "liquid_fraction", "front"} & set(q.path))

    def __init__(self, output_mesh: OutputMesh) -> None:
        problem = output_mesh.problem
        self._blocks = blocks = problem.material_blocks
        self._points = problem.mesh.points
        self._edges = {block.name: _edges(block) for block in blocks if block.melt}
        self._volumes: dict[str, FloatArray] = {}
        for name, cells in problem.domain.regions.items():
            shares = []
            for block in blocks:
                bases = bases_of(problem.space, blocks, np.intersect1d(cells, block.cells, assume_unique=True))
                shares.append(sum((positive_lumps(basis, 1.0) for basis in bases), np.zeros(problem.size))[block.nodes])
            if any(block.melt and share.any() for block, share in zip(blocks, shares, strict=True)):
                self._volumes[name] = np.concatenate(shares)

    def evaluate(self, frames: Frames) -> Outputs:
        return frame_by_frame(frames, self._of_state)

    def _of_state(self, state: SolutionState) -> tuple[dict[SummaryPath, Any], dict[str, FloatArray]]:
        T = state.u
        fraction = np.concatenate([b.melt.fraction(T[b.nodes]) if b.melt else 0.0 * b.nodes for b in self._blocks])
        values: dict[SummaryPath, Any] = {}
        for name, volumes in self._volumes.items():
            values["regions", name, "liquid_volume"] = liquid = float(np.sum(volumes * fraction))
            values["regions", name, "liquid_fraction"] = liquid / volumes.sum()
        for block in self._blocks:
            if block.melt:
                front = self._front(T - (block.melt.solidus + block.melt.liquidus) / 2, self._edges[block.name])
                for axis, coordinates in zip("xyz", front.T, strict=False):
                    low, high = (coordinates.min(), coordinates.max()) if len(coordinates) else (np.nan, np.nan)
                    values["materials", block.name, "front", f"{axis}min"] = low
                    values["materials", block.name, "front", f"{axis}max"] = high
        return values, {"liquid_fraction": fraction}

    def _front(self, excess: FloatArray, edges: IntArray) -> FloatArray:
        """The points at which the melting temperature cuts the edges."""
        first, second = edges[:, (excess[edges[0]] > 0) != (excess[edges[1]] > 0)]
        share = excess[first] / (excess[first] - excess[second])
        return self._points[first] + share[:, None] * (self._points[second] - self._points[first])


def _edges(material_block: MaterialBlock) -> IntArray:
    """Pairs of neighbouring nodes along the cells' edges."""
    pairs = []
    for cell, nodes in (basis.block for basis in material_block.bases):
        for ends in (ends for ends in cell.shape.extra_nodes if len(ends) == 2):
            along = [node for node, parents in enumerate(cell.parents) if set(parents) <= set(ends)]
            along.sort(key=lambda node: cell.corner_weights[ends[1], node])
            pairs += [nodes[:, list(pair)] for pair in pairwise(along)]
    return np.concatenate(pairs).T
