"""A transient by time steps: choosing them, landing on the reported times, and stopping on a condition."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar

import numpy as np

from feheat.analyses import stability
from feheat.analyses.checkpoint import Checkpoints, Saved, listed, unlisted
from feheat.analyses.schemes import SCHEMES
from feheat.analyses.start import Start
from feheat.analyses.steady import where
from feheat.analyses.stepper import Moment, Stepper
from feheat.analyses.timeline import RESOLUTION, Timeline
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError, OutOfRange, warn
from feheat.model.result_expressions import ResultExpression
from feheat.model.settings import FIXED_STEP_SCHEMES
from feheat.physics.imposed import imposed_range
from feheat.physics.problem import Problem
from feheat.progress import announce
from feheat.results.recorder import Recorder

RELATIVE_TOLERANCE = 1e-4
_SOLVE_SHARE = 0.01
"""The error left in a step's solves, as a share of the tolerance."""


class March:
    """Steps through time. The default tolerance follows the range that the temperatures have covered so far."""

    def __init__(self, problem: Problem, timeline: Timeline, T: FloatArray) -> None:
        self._problem, self._timeline, self._analysis = problem, timeline, problem.case.analysis
        self._is_fixed = self._analysis.scheme in FIXED_STEP_SCHEMES
        self.method = self._analysis.scheme if self._is_fixed else "adaptive"
        self.stepper = Stepper(problem, SCHEMES[self.method], RESOLUTION * timeline.end)
        self.steps = 0
        self._low, self._high = T.min(), T.max()
        self._imposed = float(np.ptp(imposed_range(problem.case, problem.domain, timeline.end)))
        self._length = np.inf
        self._is_melting = any(term.jump for term in problem.storage)
        self._set_solve_tolerance(T)
        step, limit = self._analysis.step, problem.case.limits.steps
        if self.method == "explicit" and step:
            stability.refuse_unsuited(problem)
            stability.refuse_unstable(problem, T, 0.0, step)
        if step and timeline.end / step > limit:
            raise InputError(
                f"analysis.step gives {timeline.end / step:.3g} steps, over the limit of {limit}. "
                "Take longer steps, or raise limits.steps."
            )

    def tolerance(self, T: FloatArray) -> float:
        low, high = min(self._low, T.min()), max(self._high, T.max())
        floor = 1e-10 * max(abs(low), abs(high)) + 1e-12
        return max(self._analysis.tolerance or RELATIVE_TOLERANCE * max(high - low, 1e-2 * self._imposed), floor)

    def _set_solve_tolerance(self, T: FloatArray) -> None:
        round_off = 1e-11 * float(np.abs(T).max()) + 1e-13
        self.stepper.tolerance = max(self.tolerance(T) * _SOLVE_SHARE / (100 if self._is_fixed else 1), round_off)

    def saved(self, moment: Moment, start: Start) -> Saved:
        facts = {"t": moment.t, "totals": listed(moment.totals), "turnover": moment.turnover, "steps": self.steps}
        facts |= {"length": self._length, "low": self._low, "high": self._high}
        lags = {f"lag{index}": lag.value for index, lag in enumerate(moment.lags.values())}
        return Saved(
            facts, {"T": moment.T, "gain": moment.heat - start.heat, "slope": moment.slope + 0 * moment.T, **lags}
        )

    def resumed(self, saved: Saved, first: Moment) -> tuple[Moment, FloatArray]:
        """The saved moment, which needs a restart, and the initial heat. Enthalpy has a new level in each process."""
        facts, arrays = saved
        self.steps, self._length, self._low, self._high = (facts[key] for key in ("steps", "length", "low", "high"))
        self._set_solve_tolerance(arrays["T"])
        lags = {key: lag._replace(value=arrays[f"lag{index}"]) for index, (key, lag) in enumerate(first.lags.items())}
        heat = self._problem.stored(arrays["T"])
        moment = Moment(
            facts["t"], arrays["T"], heat, [], {}, lags, arrays["slope"], unlisted(facts["totals"]), facts["turnover"]
        )
        return moment, heat - arrays["gain"]

    def until(self, moment: Moment, end: float) -> Iterator[Moment]:
        """Each step up to this time."""
        while moment.t < end:
            moment = self._fixed_step(moment, end) if self._is_fixed else self._adaptive_step(moment, end)
            self._low, self._high = min(self._low, moment.T.min()), max(self._high, moment.T.max())
            self._set_solve_tolerance(moment.T)
            self.steps += 1
            if self.steps > self._problem.case.limits.steps:
                raise ConvergenceError(
                    f"The run did not converge within {self.steps - 1} steps, by t = {moment.t:.6g} s. "
                    "Loosen analysis.tolerance, or raise limits.steps."
                )
            announce(f"t = {moment.t:.4g} s", moment.t / self._timeline.end)
            yield moment

    def _fixed_step(self, moment: Moment, end: float) -> Moment:
        step = self._analysis.step
        assert step is not None
        if self.method == "explicit" and not self.stepper.newton.constant and self.steps % 25 == 24:
            stability.refuse_unstable(self._problem, moment.T, moment.t, step)
        return self.reach(moment, end if moment.t + step * (1 + 1e-6) >= end else moment.t + step)

    def reach(self, moment: Moment, end: float, depth: int = 0) -> Moment:
        """In one step, or in halves where Newton's method fails on that."""
        try:
            return self.stepper.step(moment, end, limit=400 if self._is_melting else 30)[0]
        except (ConvergenceError, OutOfRange) as failure:
            if depth == 20:
                raise self._failure(moment, failure) from None
        if self._is_fixed:
            warn("Newton's method failed at the given step, so some steps were taken in halves.")
        return self.reach(self.reach(moment, (moment.t + end) / 2, depth + 1), end, depth + 1)

    def _adaptive_step(self, moment: Moment, end: float) -> Moment:
        remaining, stepper = end - moment.t, self.stepper
        if self._length == np.inf:
            self._length = 1e-3 * remaining
        failure: Exception = ConvergenceError("the temperature changes faster than any step can follow")
        growth = 5.0
        while self._length > 1e-13 * max(moment.t, 1e-3 * end):
            # Equal steps to the end of the interval let one factorisation serve them all.
            count = np.ceil(remaining / min(self._length, self._analysis.step or np.inf) * (1 - 1e-6))
            h = remaining / count
            reached = end if count == 1 else moment.t + h
            if h > 1e3 * RESOLUTION * self._timeline.end and not self._timeline.is_resolved(
                moment.t, reached, stepper.scheme.times
            ):
                self._length = h / 2
                continue
            to_go = min(count - 1, 2) if self._analysis.stop_when else count - 1
            try:
                trial, error = stepper.step(moment, reached, limit=40 if self._is_melting else 12, to_go=to_go)
            except (ConvergenceError, OutOfRange) as cause:
                failure, self._length, growth = cause, h / 4, 1.0
                continue
            assert error is not None
            # A front gives a passing error at each node that it crosses. It conserves heat, so the mean error counts.
            size = np.sqrt(np.mean(error**2)) if self._is_melting else np.abs(error).max()
            factor = 0.85 * (size / self.tolerance(trial.T) + 1e-9) ** (-1 / 3)
            if factor >= 0.88:
                worthwhile = 1.5 if stepper.newton.constant or not self._problem.solver_factory.iterative else 1.1
                if factor > worthwhile or factor < 0.93:
                    self._length = max(h * min(factor, growth), self._length * (factor > 1 and count == 1))
                return trial
            self._length, growth = h * max(factor, 0.1) if np.isfinite(factor) else h / 10, 1.0
        raise self._failure(moment, failure)

    def _failure(self, moment: Moment, cause: Exception) -> ConvergenceError:
        symbol = self._problem.case.degrees.symbol
        return ConvergenceError(
            f"The run did not converge after t = {moment.t:.6g} s{where(self._problem, cause)}: "
            f"{str(cause).rstrip('.')}. "
            f"Temperatures then ran from {moment.T.min():.6g} to {moment.T.max():.6g} {symbol}. "
            "Look for thermal runaway, or a property that is not valid there."
        )


make_march: ContextVar[Callable[[Problem, Timeline, FloatArray], March]] = ContextVar("make_march", default=March)
"""A study sets it, to take the steps of one run again in another."""


def run_steps(problem: Problem, recorder: Recorder, start: Start, times: FloatArray, timeline: Timeline) -> None:
    march = make_march.get()(problem, timeline, start.T)
    moment = march.stepper.at_start(start)
    condition = problem.case.analysis.stop_when
    recorder.facts["solver", "method"] = f"{march.method} steps, {problem.solver_factory.method}"

    def holds(moment: Moment) -> bool:
        return condition is not None and condition.margin(recorder.evaluate(moment.state, condition)) >= 0

    stops, is_first, at_corner, has_stopped = timeline.stops(times), True, True, holds(moment)
    checkpoints = Checkpoints(problem)
    if found := checkpoints.load():
        for state in found[1]:
            recorder.record(state)
        moment, initial_heat = march.resumed(found[0], moment)
        start, stops, is_first = (
            start._replace(heat=initial_heat),
            [stop for stop in stops if stop[0] > moment.t],
            False,
        )
        recorder.facts["solver", "resumed_at"] = moment.t
    try:
        for end, is_reported, is_corner in stops:
            if at_corner and end > moment.t and not has_stopped:
                moment, is_first = march.stepper.restart(moment, first=is_first), False
            for reached in march.until(moment, end) if not has_stopped else ():
                if has_stopped := holds(reached):
                    assert condition is not None
                    moment = _moment_of_truth(march, recorder, condition, moment, reached)
                    break
                if checkpoints.is_due and moment.t > 0:
                    checkpoints.save(march.saved(moment, start))
                moment = reached
                recorder.watch(moment.T)
            if is_reported or has_stopped:
                recorder.record(moment.state)
                checkpoints.note(moment.state)
            if has_stopped:
                recorder.facts["stopped_at",] = moment.t
                break
            at_corner = is_corner or is_first
    except (ConvergenceError, InputError):
        if moment.t > (recorder.times[-1] if recorder.times else 0.0):
            recorder.record(moment.state)
        raise
    finally:
        change = moment.heat - start.heat
        turnover = max(moment.turnover, np.abs(change).sum() / 2)
        recorder.balance(moment.totals, float(change.sum()), turnover, noise=1e-11 * np.abs(start.heat).sum())
        recorder.facts["solver", "steps"] = march.steps


def _moment_of_truth(
    march: March, recorder: Recorder, condition: ResultExpression, before: Moment, after: Moment
) -> Moment:
    """The step that ends where the condition comes true."""
    from scipy.optimize import brentq

    moments = {before.t: before, after.t: after}

    def margin(t: float) -> float:
        if t not in moments:
            moments[t] = march.reach(before, t)
        return condition.margin(recorder.evaluate(moments[t].state, condition))

    if margin(before.t) >= 0:  # a jump in a load made it true
        return before
    return moments[brentq(margin, before.t, after.t, xtol=1e-8 * (after.t - before.t))]
