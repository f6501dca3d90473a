"""How much has melted, and where the front is."""

from typing import Any

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.assembly.media import Medium
from feheat.assembly.physics import patches_of
from feheat.assembly.terms.capacity import positive_lumps
from feheat.model.quantities import Path
from feheat.results.instruments import Instrument, Reading, Stage, State


class MeltGauge(Instrument):
    sections = ("regions", "materials")

    def __init__(self, stage: Stage) -> None:
        problem = stage.problem
        self._media = problem.media
        self._points = problem.mesh.points
        self._edges = {medium.name: _edges(medium) for medium in self._media if medium.melt}
        self._volumes: dict[str, FloatArray] = {}
        for name, cells in problem.layout.regions.items():
            shares = []
            for medium in self._media:
                patches = patches_of(
                    problem.space, self._media, np.intersect1d(cells, medium.cells, assume_unique=True)
                )
                shares.append(sum((positive_lumps(p, 1.0) for p in patches), np.zeros(problem.size))[medium.nodes])
            if any(medium.melt and share.any() for medium, share in zip(self._media, shares, strict=True)):
                self._volumes[name] = np.concatenate(shares)

    def read(self, state: State) -> Reading:
        T = state.T
        fraction = np.concatenate(
            [m.melt.fraction(T[m.nodes]) if m.melt else np.zeros(len(m.nodes)) for m in self._media]
        )
        values: dict[Path, Any] = {}
        for name, volumes in self._volumes.items():
            values["regions", name, "liquid_volume"] = liquid = float(np.sum(volumes * fraction))
            values["regions", name, "liquid_fraction"] = liquid / volumes.sum()
        for medium in self._media:
            if medium.melt:
                front = self._front(T - (medium.melt.solidus + medium.melt.liquidus) / 2, self._edges[medium.name])
                for axis, coordinates in zip("xyz", front.T, strict=False):
                    low, high = (coordinates.min(), coordinates.max()) if len(coordinates) else (np.nan, np.nan)
                    values["materials", medium.name, "front", f"{axis}min"] = low
                    values["materials", medium.name, "front", f"{axis}max"] = high
        return Reading(values, {"liquid_fraction": fraction.astype(np.float32)})

    def _front(self, excess: FloatArray, edges: IntArray) -> FloatArray:
        """The points at which the melting temperature cuts the edges."""
        first, second = edges[:, (excess[edges[0]] > 0) != (excess[edges[1]] > 0)]
        share = excess[first] / (excess[first] - excess[second])
        return self._points[first] + share[:, None] * (self._points[second] - self._points[first])


def _edges(medium: Medium) -> IntArray:
    """Pairs of neighbouring nodes along the cells' edges."""
    pairs = []
    for cell, nodes in (patch.block for patch in medium.patches):
        for node, ends in enumerate(cell.shape.extra_nodes, cell.corner_count):
            if len(ends) == 2:
                pairs += [nodes[:, list(ends)]] if cell.order == 1 else [nodes[:, [end, node]] for end in ends]
    return np.concatenate(pairs).T
