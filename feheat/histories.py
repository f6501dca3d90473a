"""Quantities at every time that a run has looked at, and their peaks between those times."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray

_CURVATURE_RATIO = 8.0
"""Where the curvature changes by more than this from one sample to the next, the curve has a corner."""


class TimeSeries(NamedTuple):
    times: FloatArray
    values: Mapping[tuple[str, ...], FloatArray]
    """They go by their paths in the summary, and are NaN at times when they do not exist."""

    @classmethod
    def joined(cls, parts: Sequence["TimeSeries"]) -> "TimeSeries":
        """Put the parts one after another."""
        paths = dict.fromkeys(path for part in parts for path in part.values)
        gaps = [np.full(len(part.times), np.nan) for part in parts]
        values = {
            path: np.concatenate([part.values.get(path, gap) for part, gap in zip(parts, gaps, strict=True)])
            for path in paths
        }
        return cls(np.concatenate([np.empty(0), *(part.times for part in parts)]), values)

    @classmethod
    def merged(cls, parts: Sequence["TimeSeries"]) -> "TimeSeries":
        """Put the samples in order of time. Of those at one time, the first is kept."""
        history = cls.joined(parts)
        return history.at(np.unique(history.times, return_index=True)[1])

    def at(self, rows: np.ndarray) -> "TimeSeries":
        return TimeSeries(self.times[rows], {path: values[rows] for path, values in self.values.items()})


def summits(times: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the samples, with each smooth local maximum moved to the top of the parabola through its neighbours."""
    times, values = times.copy(), np.where(np.isfinite(values), values, -np.inf)
    if len(times) < 4:
        return times, values
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(times)
        bends = np.diff(slopes) / (times[2:] - times[:-2])
        beside = np.pad(bends, 1, mode="reflect")
        is_smooth = np.maximum(beside[:-2], beside[2:]) < bends / _CURVATURE_RATIO
    left = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0) & is_smooth & np.isfinite(bends))
    slope = slopes[left] + bends[left] * (times[left + 1] - times[left])
    times[left + 1] -= slope / (2 * bends[left])
    values[left + 1] -= slope**2 / (4 * bends[left])
    return times, values


def peak(times: FloatArray, values: FloatArray, sign: int = 1) -> tuple[float, float]:
    """Return the greatest value and its first time, or with a sign of -1 the least. Both are NaN if there is none."""
    times, heights = summits(times, sign * values)
    top = heights.max(initial=-np.inf)
    if not np.isfinite(top):
        return np.nan, np.nan
    return sign * float(top), float(times[np.argmax(heights >= top - 1e-13 * abs(top))])
