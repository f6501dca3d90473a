"""The fine history of a reduced model, which can be read at any time for little cost."""

from collections.abc import Callable, Sequence

import numpy as np

from feheat.analyses.reduction import Input
from feheat.arrays import FloatArray
from feheat.histories import TimeSeries, peak
from feheat.model.piecewise import Pieces
from feheat.quantities import QuantityKind
from feheat.results.catalogue import standard
from feheat.results.frames import Frames
from feheat.results.recorder import Recorder

EARLIEST = 1e-2
"""The first sample follows a breakpoint by at most this share of the run, unless a peak comes sooner."""
_EVEN = 200
_BUDGET = 4000
"""All the breakpoints together get about this many samples, or else one each."""
_NOTICEABLE = 1e-3
_MOVED = 0.05
"""A load has changed when it has moved by this share of its range."""


class SampleTimes:
    """Samples crowd after t = 0 and after each breakpoint, where a diffusing field changes fastest."""

    def __init__(
        self, inputs: Sequence[Input], signals: Pieces, breakpoints: FloatArray, end: float, share: float = EARLIEST
    ) -> None:
        self._signals, self.end = signals, end
        self._is_fixed = np.array([entry.lift.any() for entry in inputs])
        self.starts = np.append(0.0, breakpoints[(breakpoints > 1e-9 * end) & (breakpoints < end * (1 - 1e-9))])
        self._lengths = np.diff(self.starts, append=end)
        self.delay = min(share * end, self._lengths[self._lengths > 1e-9 * end].min() / 2, self._first_change())
        """The time from a start to its first sample."""

    def _first_change(self) -> float:
        """Return the least time after a start within which a load is still nearly what it was at that start."""
        knots, values = self._signals.knots[:-1], self._signals.coefficients[0]
        starts = self.starts[np.searchsorted(self.starts, knots + 1e-9 * self.end) - 1]
        at_starts = values[:, np.searchsorted(knots, starts - 1e-9 * self.end).clip(max=len(knots) - 1)]
        has_moved = (np.abs(values - at_starts) > _MOVED * np.ptp(values, axis=1, keepdims=True)).any(axis=0)
        return float((knots - starts)[has_moved & (knots < self.end)].min(initial=np.inf))

    def few_times(self) -> FloatArray:
        """Return the samples at which the model is to be accurate, which stand for all."""
        knots, values = self._signals.knots[:-1], self._signals.coefficients[0]
        picks = np.r_[values.argmin(axis=1), values.argmax(axis=1), 0 : len(knots) : len(knots) // 100 + 1]
        times = self._after_starts(4, 400)
        return np.union1d(times[:: len(times) // 400 + 1], self._not_too_soon(knots[picks]))

    def _not_too_soon(self, times: FloatArray) -> FloatArray:
        since = times - self.starts[np.searchsorted(self.starts, times, "right") - 1]
        return times[(since >= self.delay) & (times < self.end)]

    def _after_starts(self, per_decade: float, budget: int) -> FloatArray:
        """Return times in equal ratios after each start. Where the budget is short, the earliest are left out."""
        count = max(
            min(int(per_decade * np.log10(self._lengths.max() / self.delay)) + 1, budget // len(self.starts)), 1
        )
        firsts = np.clip(self.delay / self._lengths, 0.4**count, 0.5)
        return (
            self.starts[:, None] + self._lengths[:, None] * firsts[:, None] ** np.linspace(1, 0, count + 1)[:-1]
        ).ravel()

    def times(self) -> FloatArray:
        """Return the samples after t = 0. The knots of the signals follow every change of a load.

        A flux that jumps is also sampled just afterwards. A fixed temperature is not: no model is accurate so soon.
        """
        signals, starts = self._signals, self.starts[1:]
        moment = 1e-9 * self.end
        steps = np.abs(signals(starts + moment) - signals(starts - moment))
        does_jump = steps > 1e-4 * np.abs(signals.coefficients[0]).max(axis=1, keepdims=True)
        jumps = starts[does_jump.any(axis=0) & ~does_jump[self._is_fixed].any(axis=0)]
        others = np.concatenate([np.linspace(0, self.end, _EVEN + 1)[1:] * (len(starts) < _EVEN), signals.knots])
        times = np.unique(np.concatenate([self._after_starts(16, _BUDGET), self._not_too_soon(others), [self.end]]))
        return np.union1d(times[np.diff(times, append=np.inf) > 1e-3 * self.delay], np.append(starts, jumps + moment))

    def history(self, frames_at: Callable[[FloatArray], Frames], recorder: Recorder) -> TimeSeries:
        """Sample every quantity, and then once more closely round each peak."""
        history = recorder.sample(frames_at(times := self.times()))
        found = np.unique([peak(times, values, sign)[1] for values in history.values.values() for sign in (1, -1)])
        found = found[np.isfinite(found) & ~np.isin(found, times)]
        following = np.searchsorted(times, found)
        close = found + 0.05 * np.outer([-1, 0, 1], times[following] - times[following - 1])
        close = np.unique(close[(close > times[0]) & (close < self.end)])
        close = close[np.diff(close, append=np.inf) > 1e-4 * self.delay]
        return TimeSeries.merged([recorder.sample(frames_at(close)), history]) if len(close) else history

    def misses_a_peak(self, history: TimeSeries) -> bool:
        """Return whether a temperature or a stress peaks before the first sample after some start."""
        times = history.times
        rows: dict[QuantityKind, list[FloatArray]] = {}
        first = np.searchsorted(times, self.starts[self._lengths > 4 * self.delay] + 0.999 * self.delay)
        first = first[(first > 0) & (first < len(times) - 1)]
        for path, values in history.values.items():
            if (quantity := standard(path)) and quantity.kind in (QuantityKind.TEMPERATURE, QuantityKind.STRESS):
                rows.setdefault(quantity.kind, []).append(values)
        for values in (sign * np.array(of_kind) for of_kind in rows.values() for sign in (1, -1)):
            is_top = values[:, first] >= values.max(axis=1, keepdims=True)
            rise = values[:, first] - np.maximum(values[:, first - 1], values[:, -1:])
            if (is_top & (rise > _NOTICEABLE * np.ptp(values))).any():
                return True
        return False
