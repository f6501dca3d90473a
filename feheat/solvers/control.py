"""Choosing the lengths of time steps."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, OutOfRange, warn
from feheat.solvers.context import RunContext
from feheat.solvers.state import SolutionState, Step
from feheat.solvers.tolerance import Tolerance

TIME_RESOLUTION = 3e-11
"""Times that differ by less than this share of the run are one time."""
_FIRST_STEP = 1e-3
"""The first step is this share of the first interval."""
_SHORTEST_STEP = 1e-13
"""The run fails if it needs a step shorter than this share of the time."""
_SAFETY = 0.85
"""The next step is this share of the length that would just meet the tolerance."""
_ACCEPTED_ERROR = 0.9
_WORTHWHILE_CUT = 0.93
"""An accepted step keeps its length, and so its matrix, unless it should shrink to less than this share."""
_DEEPEST_CUT = 0.1
_CUT_AFTER_FAILURE = 0.25
_CHATTER_WINDOW, _CHATTER_FAILURES, _CHATTER_STEPS = 200, 50, 20_000
"""A run has stalled if so many steps bring so many failures, at a pace that needs so many steps to reach the end."""
_STEPS_AHEAD = 2
"""The part of a local error that decays is discounted by up to this many steps to the next stop."""


class Stepper(Protocol):
    """A scheme that takes one step of a given length."""

    stage_times: FloatArray
    """The shares of a step at which it reads the loads."""
    max_growth: float
    worthwhile_growth: float
    """A step grows only if it can by more than this factor, which pays for a new matrix."""
    tolerance: Tolerance

    def restart(self, state: SolutionState) -> SolutionState:
        """Return the state just after a time at which the loads or the discrete state may have jumped."""

    def longest_step(self, state: SolutionState) -> float: ...

    def step(self, state: SolutionState, end: float, steps_ahead: int | None) -> Step:
        """Try a step. `steps_ahead` more follow before the next stop; it is None if the error is not controlled."""

    def accept(self, step: Step) -> Step:
        """Complete the step that was tried last."""

    def prepare(self, state: SolutionState, end: float) -> SolutionState:
        """Return the state from which to go on towards `end` after an accepted step. It may be on a new mesh."""


class StepFailed(ConvergenceError):
    """No step from the last state succeeded. The cause is the last failure."""


class TooManySteps(ConvergenceError):
    """The run has taken more steps than it may."""


@dataclass
class StepLog:
    """The accepted steps of a run. They are kept as shares, so that they fit a run whose stops have moved a little."""

    spans: list[tuple[float, float]] = field(default_factory=list)
    """The start and the end of each interval between stops, as shares of the run."""
    ends: list[list[float]] = field(default_factory=list)
    """For each interval, the ends of its steps as shares of the interval."""

    def ends_within(self, span: tuple[float, float]) -> list[float]:
        """Return those of the interval that matches this one, if there is one."""
        place = bisect(self.spans, span)
        near = range(max(place - 1, 0), min(place + 1, len(self.spans)))
        distances = {i: abs(self.spans[i][0] - span[0]) + abs(self.spans[i][1] - span[1]) for i in near}
        nearest = min(distances, key=distances.__getitem__, default=None)
        return self.ends[nearest] if nearest is not None and distances[nearest] < (span[1] - span[0]) / 2 else []


class TimeIntegrator:
    """It takes one accepted step after another: of a fixed length, as an earlier run did, or by error control.

    `step` is the fixed length, or else the longest. `is_resolved` tells whether loads that are read at the given
    shares of an interval show all that they do within it. Its last argument asks for the lenient test of fixed steps.
    A system that `may_chatter` has a discontinuous term, on which the steps can stall.
    """

    def __init__(
        self,
        stepper: Stepper,
        duration: float,
        context: RunContext,
        *,
        step: float | None = None,
        is_fixed: bool = False,
        limit: float = np.inf,
        is_resolved: Callable[[float, float, FloatArray, bool], bool] = lambda *_: True,
        may_chatter: bool = False,
    ) -> None:
        self.stepper, self.duration, self.context = stepper, duration, context
        self._step, self._is_fixed, self._limit, self._is_resolved = step or np.inf, is_fixed, limit, is_resolved
        self._checks_loads = is_fixed
        self._may_chatter, self._failures, self._window_start = may_chatter, 0, 0.0
        self.steps = 0
        self.length = np.inf
        """The length that the next step will try. It is infinite before the first."""
        self.log = StepLog()
        self._interval = 0.0, -np.inf
        self._planned: list[float] = []

    def restart(self, state: SolutionState) -> SolutionState:
        self.stepper.tolerance.last_jump = state.t
        try:
            return self.stepper.restart(state)
        except ConvergenceError as failure:
            raise StepFailed from failure

    def advance(self, state: SolutionState, end: float) -> Step:
        """Take one step towards this time."""
        if end != self._interval[1]:
            self._begin_interval(state.t, end)
        start = self._interval[0]
        while self._planned and self._planned[-1] <= state.t:
            self._planned.pop()
        step = self._forced(state, self._planned[-1]) if self._planned else self._controlled(state, end)
        if self._checks_loads and not self._is_resolved(state.t, step.after.t, self.stepper.stage_times, True):
            self._checks_loads = False
            warn(
                f"The fixed step is too long for a load, which comes and goes in the step from t = {state.t:.6g} s. "
                "Its heat is then wrong. Take a shorter step, or the default scheme."
            )
        self.log.ends[-1].append((step.after.t - start) / (end - start))
        self.steps += 1
        if self.steps > self._limit:
            raise TooManySteps
        if self._may_chatter and not self.steps % _CHATTER_WINDOW:
            pace = (state.t - self._window_start) / _CHATTER_WINDOW
            if self._failures >= _CHATTER_FAILURES and self.duration - state.t > _CHATTER_STEPS * pace:
                raise StepFailed from ConvergenceError(f"its steps have stalled at about {pace:.1g} s")
            self._failures, self._window_start = 0, state.t
        return step

    def reach(self, state: SolutionState, end: float) -> Step:
        """Step to this time without error control, and return the last step."""
        while (step := self._forced(state, end)).after.t < end:
            state = step.after
        return step

    def _begin_interval(self, start: float, end: float) -> None:
        self._interval, span = (start, end), (start / self.duration, end / self.duration)
        self.log.spans.append(span)
        self.log.ends.append([])
        self.stepper.tolerance.foreseen = 0.0
        if self._is_fixed:
            count = max(np.ceil((end - start) / self._step - 1e-6), 1)
            ends = [*(start + self._step * np.arange(1, count)).tolist(), end]
        else:
            shares = self.context.replay.ends_within(span) if self.context.replay else []
            ends = [end if share == 1 else start + share * (end - start) for share in shares]
        self._planned = ends[::-1]

    def _forced(self, state: SolutionState, end: float) -> Step:
        """Take the whole step, or the longest of its half, quarter and so on that succeeds."""
        h = (end - state.t) / max(np.ceil((end - state.t) / self.stepper.longest_step(state) * (1 - 1e-6)), 1)
        while True:
            try:
                step = self.stepper.step(state, end if h == end - state.t else state.t + h, None)
            except (ConvergenceError, OutOfRange) as failure:
                self._failures += 1
                if (h := h / 2) < 1e-6 * (end - state.t) or h < _SHORTEST_STEP * end:
                    raise StepFailed from failure
                if self._is_fixed:
                    warn("Newton's method failed at the given step, so some steps were taken in halves.")
                self.context.report(f"t = {state.t:.4g} s", state.t / self.duration)
            else:
                return self.stepper.accept(step)

    def _controlled(self, state: SolutionState, end: float) -> Step:
        stepper, remaining = self.stepper, end - state.t
        # A trial of the whole interval finds the range to come, from which a run at rest takes its tolerance.
        is_probing = stepper.tolerance.is_at_rest and state.t == self._interval[0]
        if is_probing or self.length == np.inf:
            self.length = remaining * (1 if is_probing else _FIRST_STEP)
        failure: Exception = ConvergenceError("the solution changes faster than any step can follow")
        growth, longest = stepper.max_growth, min(self._step, stepper.longest_step(state))
        while self.length > _SHORTEST_STEP * max(state.t, _FIRST_STEP * end):
            # Equal steps to the end of the interval let one factorisation serve them all.
            count = np.ceil(remaining / min(self.length, longest) * (1 - 1e-6))
            h = remaining / count
            reached = end if count == 1 else state.t + h
            can_tell = h > 1e2 * TIME_RESOLUTION * self.duration
            if can_tell and not self._is_resolved(state.t, reached, stepper.stage_times, False):
                self.length = h / 2
                continue
            try:
                step = stepper.step(state, reached, int(min(count - 1, _STEPS_AHEAD)))
            except (ConvergenceError, OutOfRange) as cause:
                failure, factor = cause, _CUT_AFTER_FAILURE
                self._failures += 1
            else:
                factor = _SAFETY * (step.error + 1e-9) ** (-1 / step.order)
                if step.error <= _ACCEPTED_ERROR:
                    if not _WORTHWHILE_CUT <= factor <= stepper.worthwhile_growth:
                        # A last step that was cut short to land on the stop says little about the next.
                        kept = self.length * (factor > 1 and count == 1 and stepper.worthwhile_growth > 1)
                        self.length = max(h * min(factor, growth), kept)
                    return stepper.accept(step)
                factor = factor if factor > _DEEPEST_CUT else _DEEPEST_CUT
            self.length = h * (_FIRST_STEP if is_probing and factor in (_DEEPEST_CUT, _CUT_AFTER_FAILURE) else factor)
            growth, is_probing = 1.0, False
            self.context.report(f"t = {state.t:.4g} s", state.t / self.duration)
        raise StepFailed from failure
