"""The time loop: it lands on stops, locates events, reports states and keeps checkpoints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import Cancelled, FeheatError
from feheat.solvers.checkpoint import Checkpoints
from feheat.solvers.control import TimeIntegrator, TooManySteps
from feheat.solvers.state import SolutionState, Step

_EVENT_PRECISION = 1e-7
"""An event is located to this share of the step in which it falls."""
_MOST_SWITCHES_AT_ONCE = 100


class Stop(NamedTuple):
    """A time on which a step must end."""

    t: float
    is_reported: bool
    is_breakpoint: bool
    """Whether a load may jump or kink there."""


class Event(NamedTuple):
    """It happens when its margin, a continuous function of the state, reaches zero from below."""

    margin: Callable[[SolutionState], float]
    action: Callable[[SolutionState], Mapping[str, float]] | None = None
    """It returns changes of the discrete state, which must make the margin negative again. None ends the run."""


class Observer(Protocol):
    def observe(self, step: Step) -> None:
        """See an accepted step. One in which an event falls has been cut back to it."""

    def record(self, state: SolutionState) -> None:
        """See the state at a reported time, or at the end of a run that stops early."""

    def snapshot(self) -> Mapping[str, FloatArray]:
        """Return what has been gathered from the steps, for a checkpoint."""

    def restore(self, snapshot: Mapping[str, FloatArray]) -> None:
        """Take that back, after the reported states of the checkpoint have been recorded again."""


class TimeLoop:
    def __init__(
        self,
        integrator: TimeIntegrator,
        state: SolutionState,
        observer: Observer,
        events: Sequence[Event] = (),
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.integrator, self._observer, self._events, self._checkpoints = integrator, observer, events, checkpoints
        self.state = state
        """The last state that was reached, also after a failure."""
        self.stopped_by: Event | None = None
        self.resumed_at: float | None = None
        self._recorded_at = state.t
        self._may_jump = True
        self._margins: tuple[SolutionState, list[float]] | None = None

    def run(self, stops: Sequence[Stop]) -> None:
        """Run to the last stop, or to an event that ends the run. A run that fails records where it got to."""
        if self._resume():
            stops = [stop for stop in stops if stop.t > self.state.t]
        try:
            self._handle_events()
            for stop in stops:
                while self.state.t < stop.t and not self.stopped_by:
                    self._advance(stop.t)
                if stop.is_reported or self.stopped_by:
                    self._record()
                if self.stopped_by:
                    return
                self._may_jump |= stop.is_breakpoint
        except FeheatError as error:
            if isinstance(error, Cancelled) and self.state.t > 0:
                self._save()
            if self.state.t > self._recorded_at:
                self._observer.record(self.state)
            raise

    def _advance(self, end: float) -> None:
        integrator = self.integrator
        integrator.context.report(f"t = {self.state.t:.4g} s", self.state.t / integrator.duration)
        if self._checkpoints and self._checkpoints.is_due and self.state.t > 0:
            self._save()
        if self._may_jump:
            self.state, self._may_jump = integrator.restart(self.state), False
        else:
            step = self._cut_at_first_event(integrator.advance(self.state, end))
            self._observer.observe(step)
            self.state = step.after
            self._handle_events()
            if not self.stopped_by:
                self.state = integrator.stepper.prepare(self.state, end)
        self._handle_events()

    def _record(self) -> None:
        self._observer.record(self.state)
        self._recorded_at = self.state.t
        if self._checkpoints:
            self._checkpoints.note(self.state)

    def _margins_at(self, state: SolutionState) -> list[float]:
        if self._margins is None or self._margins[0] is not state:
            self._margins = state, [event.margin(state) for event in self._events]
        return self._margins[1]

    def _handle_events(self) -> None:
        """Act on the events that are due in the present state."""
        for _ in range(_MOST_SWITCHES_AT_ONCE):
            due = [
                event for event, margin in zip(self._events, self._margins_at(self.state), strict=True) if margin >= 0
            ]
            if not due:
                return
            if due[0].action is None:
                self.stopped_by = due[0]
                return
            self.state = replace(self.state, discrete={**self.state.discrete, **due[0].action(self.state)})
            self._may_jump = True
        raise TooManySteps

    def _cut_at_first_event(self, step: Step) -> Step:
        if not self._events:
            return step
        before, starts = step.before, self._margins_at(step.before)
        steps = {step.after.t: step}
        margins = {before.t: starts, step.after.t: self._margins_at(step.after)}

        def highest(t: float) -> float:
            if t not in margins:
                steps[t] = self.integrator.reach(before, t)
                margins[t] = [event.margin(steps[t].after) for event in self._events]
            return max((margin for margin in margins[t] if not np.isnan(margin)), default=-1.0)

        end = next((t for t in (*self._crests(step, margins), step.after.t) if highest(t) >= 0), None)
        if end is None:
            return step
        from scipy.optimize import brentq

        precision = _EVENT_PRECISION * (step.after.t - before.t)
        root = brentq(highest, before.t, end, xtol=precision)
        # The step must end where the event is due, and not a hair before.
        if root == before.t or highest(root) < 0:
            highest(min(root + 2 * precision, end))
        return steps[min(t for t in steps if highest(t) >= 0)]

    def _crests(self, step: Step, margins: Mapping[float, list[float]]) -> list[float]:
        """Return the times within the step at which the dense output has a margin come true and pass again."""
        if len(step.nodes) < 3:
            return []
        start, h = step.before.t, step.after.t - step.before.t
        values = [margins.get(node.t) or [event.margin(node) for event in self._events] for node in step.nodes]
        a, b, c = np.linalg.solve(np.vander([(node.t - start) / h for node in step.nodes]), values)
        with np.errstate(all="ignore"):
            crests = -b / (2 * a)
            return sorted((start + h * crests)[(a < 0) & (crests > 0) & (crests < 1) & (c + b * crests / 2 >= 0)])

    def _save(self) -> None:
        if self._checkpoints:
            integrator = self.integrator
            control = np.array([integrator.steps, integrator.length])
            extras = {"control": control, "covered": integrator.stepper.tolerance.covered}
            self._checkpoints.save(self.state, {**self._observer.snapshot(), **extras})

    def _resume(self) -> bool:
        if not (self._checkpoints and (found := self._checkpoints.load())):
            return False
        self.state, extras, reported = found
        for state in reported:
            self._observer.record(state)
            self._recorded_at = state.t
        steps, self.integrator.length = extras.pop("control").tolist()
        self.integrator.steps, self.integrator.stepper.tolerance.covered = int(steps), extras.pop("covered")
        self._observer.restore(extras)
        self.resumed_at = self.state.t
        return True
