"""Loads that move over the body, and whether a time step would let one pass unseen."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.formula import Formula, Function, Operation
from feheat.model.intervals import enclose
from feheat.model.piecewise import operands
from feheat.model.separation import separate
from feheat.model.values import SPACE

_CLUSTER = 64
"""Points are first bounded in clusters of this many, since a narrow load touches few clusters."""
_MOST_CLUSTERS = 64
"""A load that reaches more clusters than this is wide, and is checked in only this many."""
_SCOUTS = 512
"""The number of points at which the range of a load is sought."""


def moving_parts(formula: Formula) -> Iterator[Formula]:
    """Yield the largest parts that move and do not depend on T, and the moving terms of their sums."""
    if "T" in formula.variables or any(isinstance(part, Function) for part in formula.walk()):
        for argument in formula.arguments:
            yield from moving_parts(argument)
        return
    sums = (part for part in operands(formula) if isinstance(part, Operation) and part.name in ("+", "-"))
    for part in dict.fromkeys([formula, *(term for total in sums for term in total.arguments)]):
        if "t" in part.variables and part.variables & SPACE and separate(part, "t") is None:
            yield part


class MovingLoad:
    """A formula of position and time, at the points (points, dim) where it acts."""

    def __init__(self, formula: Formula, points: FloatArray, end: float) -> None:
        from scipy.spatial import KDTree

        self._formula = formula
        order = KDTree(points).indices
        self._clusters = points[np.pad(order, (0, -len(order) % _CLUSTER), "edge")].T.reshape(
            points.shape[1], -1, _CLUSTER
        )
        self._boxes = dict(
            zip("xyz", zip(self._clusters.min(axis=2), self._clusters.max(axis=2), strict=True), strict=False)
        )
        self._range = 0.0
        """The largest change that has been seen at any point."""
        self._scout(points.T, end)

    def _bounds(self, points: FloatArray, start: Any, end: Any) -> tuple[FloatArray, FloatArray]:
        return enclose(
            self._formula, {"t": (start, end)} | {axis: (x, x) for axis, x in zip("xyz", points, strict=False)}
        )

    def _sampled(self, points: FloatArray, times: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            values = self._formula.evaluate({"t": times, **dict(zip("xyz", points, strict=False))})
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        self._range = max(self._range, float(np.ptp(values, axis=0).max()))
        return values  # type: ignore[no-any-return]

    def _scout(self, points: FloatArray, end: float) -> None:
        """Find the load's range, by halving the run at each of a few points towards where the bounds are widest."""
        low, high = self._bounds(points, 0.0, end)
        shuffled = np.random.default_rng(0).permutation(len(low))
        points = points[:, shuffled[np.argsort((low - high)[shuffled], kind="stable")[:_SCOUTS]]]
        starts, times = np.zeros(points.shape[1]), list(np.linspace(0, end, 33)[:, None] + np.zeros(points.shape[1]))
        for length in end / 2.0 ** np.arange(1, 30):
            first, second = (self._bounds(points, starts + shift, starts + shift + length) for shift in (0, length))
            times.append(starts + length)
            starts = starts + length * (second[1] - second[0] > first[1] - first[0])
        self._sampled(points, np.array(times))

    def hides(self, times: FloatArray, share: float) -> bool:
        """Tell whether the load passes its values at these times, between them, by this share of its range."""
        start, end = times.min(), times.max()
        low, high = enclose(self._formula, {"t": (start, end), **self._boxes})
        active = np.flatnonzero(high - low > share * self._range)
        if not len(active):
            return False
        points = self._clusters[:, active[:: len(active) // _MOST_CLUSTERS + 1]].reshape(len(self._clusters), -1)
        values, (low, high) = self._sampled(points, times[:, None]), self._bounds(points, start, end)
        excess = np.maximum(high - values.max(axis=0), values.min(axis=0) - low)
        if np.isinf(excess).any():  # bounds say nothing at a pole, so more samples stand in for them
            more = self._sampled(points, np.linspace(start, end, 33)[:, None])
            seen = np.maximum(more.max(axis=0) - values.max(axis=0), values.min(axis=0) - more.min(axis=0))
            excess = np.where(np.isinf(excess), seen, excess)
        return bool(excess.max() > share * self._range + 1e-9 * np.abs(values).max())
