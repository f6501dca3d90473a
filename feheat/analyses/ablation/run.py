"""An ablation run from its start to its last reported time."""

import numpy as np

from feheat.analyses.ablation.march import March
from feheat.analyses.ablation.readings import Readings
from feheat.analyses.ablation.refusals import refuse_unsuited
from feheat.analyses.ablation.stepper import Instant
from feheat.analyses.start import initial_state
from feheat.analyses.timeline import Timeline
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError, warn
from feheat.model.result_expressions import ResultExpression
from feheat.physics.problem import Problem
from feheat.progress import announce
from feheat.results.recorder import Recorder

_COARSE = 1.5
"""The cell Peclet number from which the heated layer is too thin for the mesh."""


def run_ablation(problem: Problem, recorder: Recorder) -> None:
    refuse_unsuited(problem)
    analysis = problem.case.analysis
    times, condition = analysis.reported_times(problem.case.limits.steps), analysis.stop_when
    if not times[-1] > 0:
        raise InputError("analysis.times: give a time after 0.")
    start, timeline = initial_state(problem), Timeline(problem, times[-1])
    march = March(problem, timeline, start)
    readings, peclet = Readings(recorder, march.now), 0.0
    first_heat = _above(problem, start.heat, march.level)
    method = "implicit" if march.is_fixed else "adaptive"
    recorder.facts["solver", "method"] = f"{method} steps on a moving mesh, {problem.solver_factory.method}"

    def holds() -> bool:
        return condition is not None and readings.margin(march.now, condition) >= 0

    try:
        at_corner, has_stopped = True, holds()
        for end, is_reported, is_corner in timeline.stops(times):
            if at_corner and end > march.now.t and not has_stopped:
                march.restart(start.heat if march.now.t == 0 else None)
            while march.now.t < end and not has_stopped:
                past = march.past
                march.step(end)
                if has_stopped := holds():
                    assert condition is not None
                    march.past = [_moment_of_truth(march, readings, condition, past)]
                    break
                readings.watch(march.now)
                peclet = max(peclet, march.now.peclet)
                march.tend(end)
                has_stopped = march.is_through
                announce(f"t = {march.now.t:.4g} s", march.now.t / timeline.end)
            if is_reported or has_stopped:
                readings.record(march.now)
            if has_stopped:
                recorder.facts["stopped_at",] = march.now.t
                break
            at_corner = is_corner or end == 0
    except (ConvergenceError, InputError):
        if march.now.t > (recorder.times[-1] if recorder.times else 0.0):
            readings.record(march.now)
        raise
    finally:
        now = march.now
        stored = _above(now.problem, now.problem.stored(now.T), march.level) - first_heat
        turnover = max(now.turnover, abs(first_heat) / 2)
        imbalance = recorder.balance(now.totals, stored, turnover, noise=1e-11 * np.abs(start.heat).sum())
        recorder.facts["solver", "steps"] = march.steps
        recorder.facts["solver", "rebuilt_meshes"] = march.rebuilds
        recorder.facts["burned_through",] = march.is_through
    if condition is not None and not has_stopped:
        warn(f"stop_when never came true: '{condition.text}' is still false at t = {times[-1]:.6g} s.")
    if peclet > _COARSE:
        warn(
            "The heated layer under an ablating face is thinner than the cells, so it comes out too thick. "
            f"Make the cells there at least {peclet:.2g} times smaller."
        )
    if imbalance > 5e-3:
        warn(f"The moving mesh leaves {imbalance:.1%} of the heat unaccounted for. Refine it at the ablating face.")


def _above(problem: Problem, heat: FloatArray, level: float) -> float:
    return float((heat - problem.stored(np.full(problem.size, level))).sum())


def _moment_of_truth(march: March, readings: Readings, condition: ResultExpression, past: list[Instant]) -> Instant:
    """The step that ends where the condition comes true."""
    from scipy.optimize import brentq

    before, after = past[-1], march.now
    instants = {before.t: before, after.t: after}

    def margin(t: float) -> float:
        if t not in instants:
            instants[t] = march.reach(past, t)
        return readings.margin(instants[t], condition)

    if margin(before.t) >= 0:  # a jump in a load made it true
        return before
    return instants[brentq(margin, before.t, after.t, xtol=1e-5 * (after.t - before.t))]
