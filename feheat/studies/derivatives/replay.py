"""Time steps that are chosen once and then taken again, so that their choice stays out of a derivative."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from feheat.analyses.stepper import Moment
from feheat.analyses.stepping import March, make_march
from feheat.analyses.timeline import Timeline
from feheat.arrays import FloatArray
from feheat.physics.problem import Problem

Steps = list[tuple[float, float, list[float]]]
"""Each interval's start and end as shares of the run, and where its steps ended as shares of the interval."""

_TIGHTER = 0.1
"""Of the default tolerance. A search ends on the noise that remains."""


class _RememberingMarch(March):
    def __init__(self, steps: Steps, replays: bool, problem: Problem, timeline: Timeline, T: FloatArray) -> None:
        super().__init__(problem, timeline, T)
        self._remembered, self._replays = steps, replays
        self._ends = np.array([own[:2] for own in steps]).reshape(-1, 2)
        self.stepper.reduction = min(self.stepper.reduction, 1e-8)

    def tolerance(self, T: FloatArray) -> float:
        return super().tolerance(T) * (1.0 if self._analysis.tolerance else _TIGHTER)

    def _set_solve_tolerance(self, T: FloatArray) -> None:
        super()._set_solve_tolerance(T)
        self.stepper.tolerance = max(self.stepper.tolerance / 100, 1e-11 * float(np.abs(T).max()) + 1e-13)

    def until(self, moment: Moment, end: float) -> Iterator[Moment]:
        start, shares = moment.t, list[float]()
        span = start / self._timeline.end, end / self._timeline.end
        if not self._replays:
            self._remembered.append((*span, shares))
        elif self.method == "adaptive" and len(self._ends) and end > start:
            distances = np.abs(self._ends - span).sum(axis=1)
            is_same = distances.min() < 0.5 * (span[1] - span[0])
            for share in self._remembered[distances.argmin()][2] if is_same else ():
                moment = self.reach(moment, end if share == 1 else start + share * (end - start))
                self.steps += 1
                yield moment
        for reached in super().until(moment, end):
            shares.append(1.0 if reached.t == end else (reached.t - start) / (end - start))
            yield reached


@contextmanager
def stepping(steps: Steps, *, replays: bool) -> Iterator[None]:
    """Transients inside the block note their steps in `steps`, or take those."""
    token = make_march.set(partial(_RememberingMarch, steps, replays))
    try:
        yield
    finally:
        make_march.reset(token)
