"""A linear transient without time steps: it is read from a reduced model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.reduced_model import Readout, ReducedModel, thinned
from feheat.analyses.reduction import Input, inputs_of, separated
from feheat.analyses.sample_times import EARLIEST, SampleTimes
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.histories import TimeSeries, summits
from feheat.linalg.sparse import diagonal
from feheat.model.piecewise import Pieces, approximate, fine_knots
from feheat.model.result_expressions import ResultExpression
from feheat.physics.declarations import Trait
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS
from feheat.progress import timed
from feheat.results.frames import Frames
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.control import TIME_RESOLUTION
from feheat.solvers.solution import RunSolution
from feheat.solvers.state import SolutionState

_DECADES_PER_SHIFT = 2.0
_EARLY_CHANGE = 0.6
"""The fine history starts sooner if the field has gone this share of its way by the first sample."""
_SOONER, _SOONEST = 30.0, 1e-6
"""It then starts this many times sooner, down to this share of the run."""


def obstacle(problem: Problem, *, needs_real_modes: bool = True) -> str | None:
    """Return why the model cannot be projected, if it cannot. The modes of a stream are complex."""
    for feature in problem.features.having(Trait.STEPPED):
        return f"{feature.key} needs time steps"
    if not all(term.linear for term in (*problem.terms, *problem.storage)):
        return "the model is not linear"
    if not problem.is_separated:
        return "a coefficient varies in time, or a load is not a field times a function of time"
    terms = separated(problem.terms)
    if problem.features.having(Trait.MOVING_MATERIAL) or any(term.relaxation_time for term in terms):
        return "a material moves or has a relaxation time"
    if needs_real_modes and not all(term.symmetric for term in terms):
        return "a stream or a form carries heat one way"
    if any(term.flow_key and term.matrix is not None and (diagonal(term.matrix) < 0).any() for term in terms):
        return "a source grows with temperature"
    for feature in problem.features.having(Trait.NO_CAPACITY):
        if feature.has(Trait.EXTERIOR):  # a whole face of such unknowns would need a factorisation of its own
            return f"{feature.key} has no heat capacity"
    return None


def signals_of(inputs: Sequence[Input], breakpoints: LoadBreakpoints) -> Pieces:
    """Return the inputs' functions of time, as polynomials that match them to eight digits."""

    def read(times: FloatArray) -> FloatArray:
        return np.array([entry.factor(t=times) + 0 * times for entry in inputs])

    if all(entry.factor.constant is not None for entry in inputs):
        return Pieces(np.array([0, breakpoints.end]), read(np.zeros(1))[None])
    if all(entry.factor.constant is not None or entry.factor.is_table for entry in inputs):
        return approximate(read, fine_knots(0.0, breakpoints.end, breakpoints.times, 1), 1e-8, degree=1)
    knots, coefficients = pieces = approximate(read, breakpoints.knots, 1e-8, degree=5)
    noise = 1e-11 * np.abs(coefficients[0]).max(axis=1, keepdims=True)
    if (np.abs(coefficients[1:]) > noise).any():
        return pieces
    # Loads that only switch need no knots between their switches.
    firsts = np.flatnonzero(np.append(True, (np.abs(np.diff(coefficients[0])) > noise).any(axis=0)))
    return Pieces(np.append(knots[firsts], knots[-1]), coefficients[:1, :, firsts])


def shifts_for(signals: Pieces, times: FloatArray, corners: FloatArray) -> list[float]:
    """Spread shifts from the length of the run to the quickest change before a reported time."""
    times = times[times > 0]
    events = np.append(0.0, corners)
    since = times - events[np.searchsorted(events, times - TIME_RESOLUTION * times[-1]).clip(1) - 1]
    slopes = (np.abs(signals.coefficients[1:].sum(axis=0)) / np.diff(signals.knots)).max(axis=1)
    spreads = np.ptp(signals.coefficients[0], axis=1)
    quickest = max(
        1 / since.min(), *(slopes[spreads > 0] / spreads[spreads > 0]).clip(max=1e6 / times[-1]), 1 / times[-1]
    )
    count = max(int(np.ceil(np.log10(quickest * times[-1]) / _DECADES_PER_SHIFT)), 1)
    return (4 * np.geomspace(1 / times[-1], quickest, 2 * count + 1)[1::2]).tolist()


def run_projection(
    problem: Problem,
    recorder: Recorder,
    start: SolutionState,
    times: FloatArray,
    breakpoints: LoadBreakpoints,
    context: RunContext,
    share: float = EARLIEST,
) -> RunSolution:
    """Nothing is recorded unless it succeeds. The fine history starts after `share` of the run, or sooner."""
    level = float(np.median(start.u))
    inputs = inputs_of(problem, level)
    signals = signals_of(inputs, breakpoints)
    heat = start.stored - problem.stored(np.full(problem.size, level))
    spanned = float(start.u.min()), float(start.u.max())
    condition = problem.case.analysis.stop_when
    samples = SampleTimes(inputs, signals, breakpoints.times, breakpoints.end, share)
    strict = np.union1d(times[times > 0], thinned(samples.starts)[1:])
    if condition is not None:
        strict = np.union1d(strict, _watch_times(signals, times))
    shifts = shifts_for(signals, np.union1d(strict, [share * samples.end]), breakpoints.times)
    model = ReducedModel(problem, inputs, heat, level, signals, shifts, context)
    model.converge(strict, spanned, samples.few_times())
    soonest = max(_SOONEST * samples.end, model.space.cell_time)
    while samples.delay > 2 * soonest and model.early_change(samples) > _EARLY_CHANGE:
        share = max(samples.delay / _SOONER, soonest) / samples.end
        samples = SampleTimes(inputs, signals, breakpoints.times, breakpoints.end, share)
        model.space.shifts.append(0.4 / samples.delay)
        model.converge(strict, spanned, samples.few_times())
    first = state_at_start(problem, start, breakpoints)
    at_start = recorder.sample(Frames.of(first))
    watched = strict if condition is None else np.union1d(strict, samples.times())
    errors = None
    while errors is None:
        readout = model.read_off()
        stop = _first_truth(readout, recorder, condition, watched, at_start) if condition else None
        reported = times if stop is None else np.append(times[times < stop * (1 - TIME_RESOLUTION)], stop)
        errors = model.errors_or_grow(readout, reported)
    if stop is not None:
        samples = SampleTimes(inputs, signals, breakpoints.times, stop, share)
    with timed("post"):
        fine = TimeSeries.merged([at_start, samples.history(readout.at, recorder)])
    if samples.delay > 2 * soonest and samples.misses_a_peak(fine):
        return run_projection(
            problem,
            recorder,
            start,
            times,
            breakpoints,
            context,
            max(samples.delay / _SOONER, soonest) / breakpoints.end,
        )
    recorder.fine.add(fine)
    if stop is not None:
        times = reported
        recorder.facts["stopped_at",] = stop

    frames = readout.at(times)
    if times[0] == 0:
        assert frames.weights is not None
        weights = np.pad(frames.weights, ((0, 0), (0, 1)))
        weights[0] = np.arange(weights.shape[1]) == weights.shape[1] - 1
        frames = replace(frames, shapes=np.vstack([frames.shapes, start.u]), weights=weights)
        for flow_key, flow in first.flows.items():
            frames.flows[flow_key][0] = flow
    recorder.record(frames)
    totals, change = readout.totals(times[-1], start.stored, problem)
    moving = sum((np.abs(flow) for flow_key, flow in frames.flows.items() if flow_key.mechanism != ACROSS), 0 * times)
    gross = max(np.abs(change).sum(), float(np.trapezoid(moving, times))) / 2
    recorder.balance(totals, float(change.sum()), gross, noise=1e-11 * np.abs(start.stored).sum())
    recorder.facts["solver", "method"] = f"projection, {problem.solver_factory.method}"
    recorder.facts["solver", "modes"], recorder.facts["solver", "time_error"] = readout.space.size, model.error
    return RunSolution(readout.state(times[-1], problem), time_errors=errors)


def state_at_start(problem: Problem, start: SolutionState, breakpoints: LoadBreakpoints) -> SolutionState:
    return SolutionState(0.0, start.u, problem.flows(start.u, TIME_RESOLUTION * breakpoints.end))


def _watch_times(signals: Pieces, times: FloatArray) -> FloatArray:
    """Return times so close together that a condition cannot come and go between them."""
    end = times[-1]
    grid = [np.geomspace(1e-4 * end, end, 60), np.linspace(0, end, 101), times]
    if len(signals.knots) > 2:
        grid += [signals.knots, (signals.knots[1:] + signals.knots[:-1]) / 2]
    watched = np.unique(np.concatenate(grid))
    return watched[watched >= 1e-4 * end]


def _first_truth(
    readout: Readout, recorder: Recorder, condition: ResultExpression, watched: FloatArray, at_start: TimeSeries
) -> float | None:
    from scipy.optimize import brentq

    earlier = (
        TimeSeries.merged([at_start, recorder.sample(readout.at(watched), is_trial=True)])
        if condition.spans_times
        else None
    )

    def margins(times: FloatArray) -> FloatArray:
        return recorder.margins(readout.at(times), condition, earlier)

    for first in range(0, len(watched), batch := 256):
        # The condition may come true and pass again between two samples.
        times = watched[max(first - 3, 0) : first + batch]
        crests, heights = summits(times, margins(times))
        times = np.union1d(times, crests[heights >= 0])
        true = np.flatnonzero(margins(times) >= 0) if (heights >= 0).any() else np.empty(0, dtype=int)
        if len(true) and true[0] == 0:
            raise ConvergenceError('stop_when comes true too early for the projection. Set scheme = "adaptive".')
        if len(true):
            low, high = times[true[0] - 1 : true[0] + 1]
            return float(brentq(lambda t: margins(np.array([t]))[0], low, high, xtol=1e-10 * high))
    return None
