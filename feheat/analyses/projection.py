"""A linear transient without time steps: grow the small model until it meets the tolerance, then read it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.reduction import Input, Modes, Subspace, inputs_of, separated
from feheat.analyses.response import Response
from feheat.analyses.survey import EARLIEST, Survey
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.histories import History, summits
from feheat.linalg.sparse import diagonal, multiply
from feheat.model.piecewise import Pieces, approximate, fine_knots
from feheat.model.result_expressions import ResultExpression
from feheat.model.values import Value
from feheat.physics.declarations import Trait
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Flows, HeatFlowKey
from feheat.progress import announce, timed
from feheat.results.frames import Frames
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.control import TIME_RESOLUTION
from feheat.solvers.solution import Solution
from feheat.solvers.state import SolutionState
from feheat.solvers.tolerance import RELATIVE_TOLERANCE

MAX_SIZE = 400
_DECADES_PER_SHIFT = 2.0
_SLACK_BETWEEN = 10.0
_EARLY_CHANGE = 0.3
"""The fine history starts sooner if the field has gone this share of its way by the first sample."""
_SOONEST = 1e-6


def obstacle(problem: Problem) -> str | None:
    """Why the model cannot be projected, if it cannot."""
    if not all(term.linear for term in (*problem.terms, *problem.storage)):
        return "the model is not linear"
    if not problem.is_separated:
        return "a coefficient varies in time, or a load is not a field times a function of time"
    terms = separated(problem.terms)
    if any(not term.symmetric or term.relaxation_time for term in terms):
        return "a material moves or has a relaxation time"
    if any(term.flow_key and term.matrix is not None and (diagonal(term.matrix) < 0).any() for term in terms):
        return "a source grows with temperature"
    if features := problem.features.having(Trait.NO_CAPACITY):
        return f"{features[0].key} has no heat capacity"
    return None


def signals_of(inputs: Sequence[Input], breakpoints: LoadBreakpoints) -> Pieces:
    """The inputs' functions of time, as polynomials that match them to eight digits."""

    def read(times: FloatArray) -> FloatArray:
        return np.array([own.factor(t=times) + 0 * times for own in inputs])

    if all(own.factor.constant is not None for own in inputs):
        return Pieces(np.array([0, breakpoints.end]), read(np.zeros(1))[None])
    if all(own.factor.constant is not None or own.factor.is_table for own in inputs):
        return approximate(read, fine_knots(0.0, breakpoints.end, breakpoints.times, 1), 1e-8, degree=1)
    knots, coefficients = pieces = approximate(read, breakpoints.knots, 1e-8, degree=5)
    noise = 1e-11 * np.abs(coefficients[0]).max(axis=1, keepdims=True)
    if (np.abs(coefficients[1:]) > noise).any():
        return pieces
    # Loads that only switch need no knots between their switches.
    firsts = np.flatnonzero(np.append(True, (np.abs(np.diff(coefficients[0])) > noise).any(axis=0)))
    return Pieces(np.append(knots[firsts], knots[-1]), coefficients[:1, :, firsts])


def shifts_for(signals: Pieces, times: FloatArray, corners: FloatArray) -> list[float]:
    """Spread over the rates that matter: from the length of the run to the quickest change before a reported time."""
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


class SmallModel:
    """The temperature is `level` plus the response to the inputs, from the initial heat."""

    def __init__(
        self,
        problem: Problem,
        inputs: Sequence[Input],
        heat: FloatArray,
        level: float,
        signals: Pieces,
        shifts: list[float],
    ) -> None:
        self.problem, self.inputs, self.level, self.signals = problem, inputs, level, signals
        tolerance = problem.case.analysis.tolerance
        self._capacity = float(problem.stored(np.ones(problem.size)).sum())
        self.space = Subspace(problem, inputs, heat, shifts, 1e-6 if tolerance is None else 1e-8)
        self.error = 0.0
        """The estimate, in degrees."""

    def respond(self, modes: Modes) -> Response:
        return Response(modes.rates, modes.gains, modes.start, self.signals)

    def converge(self, times: FloatArray, spanned: tuple[float, float], between: FloatArray | None = None) -> None:
        """Grow until the last rounds changed no temperature, at any of these times, by a third of the tolerance.

        `spanned` is a range of temperatures that counts towards the default tolerance. The times `between` are those
        of the fine history, at which the tolerance is looser.
        """
        slack = np.append(np.ones(len(times)), np.full(0 if between is None else len(between), _SLACK_BETWEEN))
        times = times if between is None else np.append(times, between)
        space, earlier, accuracy = self.space, [], 0.0
        lag = max(len(space.shifts), 2)
        tolerance = self.problem.case.analysis.tolerance
        while True:
            if not space.is_complete:
                space.grow(accuracy)
            announce(f"Building the small model ({space.size} modes)")
            if space.is_complete:
                self.error = 0.0
                return
            modes = space.modes()
            values = self.respond(modes).values(times)[0]
            earlier.append(space.free_part(modes, values))
            if len(earlier) > lag:
                old = earlier[-1 - lag]
                change = (earlier[-1] - np.pad(old, ((0, 0), (0, space.size - old.shape[1])))) / slack[:, None]
                sizes = np.linalg.norm(change, axis=1)
                if len(earlier) == lag + 1 and self.problem.case.analysis.tolerance is None:
                    rows = np.unique([*_spread(len(times), 6), np.linalg.norm(earlier[-1], axis=1).argmax()])
                    fields = self.level + space.field(earlier[-1][rows], values[rows, space.size :])
                    tolerance = RELATIVE_TOLERANCE * (max(fields.max(), spanned[1]) - min(fields.min(), spanned[0]))
                assert tolerance is not None
                target = max(tolerance / (3 if self.problem.solver_factory.iterative else 30), 1e-10 * abs(self.level))
                mean_change = sizes.max() / np.sqrt(self._capacity)
                if self.problem.case.analysis.stop_when is None:  # a stop may tighten the tolerance later
                    # A solve's error counts only by the weight of its direction (Simoncini and Szyld, 2003).
                    accuracy = 1e-3 * target / max(mean_change, target)
                if mean_change <= target:  # it is cheap, and never the larger
                    rows = np.unique([*np.argsort(sizes)[-6:], *_spread(len(times), 6)])
                    self.error = float(np.abs(space.field(change[rows])).max())
                    if self.error <= target:
                        return
            if space.size > MAX_SIZE:
                raise ConvergenceError(
                    f'The projection did not converge with {space.size} modes. Set scheme = "adaptive".'
                )

    def early_change(self, survey: Survey) -> float:
        """Return how far the field moves from a start to its first sample, as a share of its whole movement."""
        response, starts = self.respond(self.space.modes()), _thinned(survey.starts)
        first, second, last = (
            response.modes(times) for times in (starts, starts + survey.delay, np.array([survey.end]))
        )
        whole = np.linalg.norm(np.vstack([first, second, last]) - first[0], axis=1).max()
        return float(np.linalg.norm(second - first, axis=1).max() / whole) if whole else 0.0

    def read_off(self) -> "Readout":
        modes = self.space.modes()
        shapes = self.space.shapes(modes)
        shapes[len(modes.rates)] += self.level
        return Readout(self.problem, self.inputs, self.space, shapes, self.respond(modes))


def _thinned(times: FloatArray) -> FloatArray:
    return times[:: len(times) // 500 + 1]


def _spread(count: int, wanted: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, wanted)).round().astype(int)


class Readout:
    """Temperatures and heat flows at any time. Both are linear in the modes, the signals and their rates."""

    def __init__(
        self, problem: Problem, inputs: Sequence[Input], space: Subspace, shapes: FloatArray, response: Response
    ) -> None:
        self.shapes, self.response = shapes, response
        terms, reactions = separated(problem.terms), problem.reactions
        self.heats = np.array([multiply(space.capacity, shape) for shape in shapes])
        by_value = [problem.flows(shape, 0.0, [term.product(shape) for term in terms]) for shape in shapes]
        by_rate = [reactions.flows(heat, reactions.no_estimates) for heat in self.heats]
        self.accounts: list[HeatFlowKey] = list(by_value[0])
        self._by_value, self._by_rate = self._table(by_value), self._table(by_rate)
        zero = np.zeros(problem.size)
        for row, own in enumerate(inputs, len(shapes) - len(inputs)):
            residuals = [-sum((_share(own, factor) * vector for vector, factor in term.loads), zero) for term in terms]
            self._by_value[row] += self._table([problem.flows(zero, 0.0, residuals)])[0]

    def _table(self, rows: list[Flows]) -> FloatArray:
        return np.array([[flows.get(flow_key, 0.0) for flow_key in self.accounts] for flows in rows])

    def at(self, times: FloatArray) -> Frames:
        values, rates = self.response.values(times)
        flows = values @ self._by_value + rates @ self._by_rate
        return Frames(times, self.shapes, values, dict(zip(self.accounts, flows.T, strict=True)))

    def state(self, t: float, problem: Problem) -> SolutionState:
        frames = self.at(np.array([t]))
        u, flows = frames.weights[0] @ self.shapes, {key: float(flow[0]) for key, flow in frames.flows.items()}
        return SolutionState(float(t), u, flows, stored=problem.stored(u), mesh=problem.mesh)

    def totals(self, end: float, initial_heat: FloatArray, problem: Problem) -> tuple[Flows, FloatArray]:
        """The heat of each account up to `end`, and the change of each node's."""
        change = self.response.values(np.array([end]))[0][0] @ self.heats - initial_heat
        totals = self.response.integrals(end) @ self._by_value
        totals += self._table([problem.reactions.flows(change, problem.reactions.no_estimates)])[0]
        return dict(zip(self.accounts, totals.tolist(), strict=True)), change


def _share(own: Input, factor: Value) -> float:
    """How much of a load with this factor follows the input's function of time."""
    if factor.constant is not None:
        return factor.constant * (own.factor.constant is not None)
    return float(factor.formula == own.factor.formula)


def run_projection(
    problem: Problem,
    recorder: Recorder,
    start: SolutionState,
    times: FloatArray,
    breakpoints: LoadBreakpoints,
    context: RunContext,
    share: float = EARLIEST,
) -> Solution:
    """Nothing is recorded unless it succeeds. The fine history starts after `share` of the run, or sooner."""
    level = float(np.median(start.u))
    inputs = inputs_of(problem, level)
    signals = signals_of(inputs, breakpoints)
    heat = start.stored - problem.stored(np.full(problem.size, level))
    spanned = float(start.u.min()), float(start.u.max())
    condition = problem.case.analysis.stop_when
    survey = Survey(signals, breakpoints.times, breakpoints.end, share)
    strict = np.union1d(times[times > 0], _thinned(survey.starts)[1:])
    if condition is not None:
        strict = np.union1d(strict, _watch_times(signals, times))
    shifts = shifts_for(signals, np.union1d(strict, [share * survey.end]), breakpoints.times)
    model = SmallModel(problem, inputs, heat, level, signals, shifts)
    model.converge(strict, spanned, _thinned(survey.after_starts(4, 500)))
    soonest = max(_SOONEST * survey.end, model.space.cell_time)
    while survey.delay > 2 * soonest and model.early_change(survey) > _EARLY_CHANGE:
        share = max(survey.delay / 100, soonest) / survey.end
        survey = Survey(signals, breakpoints.times, breakpoints.end, share)
        model.space.shifts.append(0.4 / survey.delay)
        model.converge(strict, spanned, _thinned(survey.after_starts(4, 500)))
    first, stop = state_at_start(problem, start, breakpoints), None
    at_start = recorder.sample(Frames.of(first))
    watched = strict if condition is None else np.union1d(strict, survey.times())
    if condition and (stop := _first_truth(model.read_off(), recorder, condition, watched, at_start)) is not None:
        # The tolerance must hold at that moment, and for the range of temperatures up to it.
        model.converge(np.append(strict[strict < stop], stop), spanned)
    model.space.conserve()
    readout = model.read_off()
    if condition and (stop := _first_truth(readout, recorder, condition, watched, at_start)) is not None:
        survey = Survey(signals, breakpoints.times, stop, share)
    with timed("post"):
        fine = History.merged([at_start, survey.history(readout.at, recorder)])
    if survey.delay > 2 * soonest and survey.misses_a_peak(fine):
        return run_projection(
            problem, recorder, start, times, breakpoints, context, max(survey.delay / 100, soonest) / breakpoints.end
        )
    recorder.fine.add(fine)
    if stop is not None:
        times = np.append(times[times < stop * (1 - TIME_RESOLUTION)], stop)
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
    turnover = max(np.abs(change).sum(), float(np.trapezoid(moving, times))) / 2
    recorder.balance(totals, float(change.sum()), turnover, noise=1e-11 * np.abs(start.stored).sum())
    recorder.facts["solver", "method"] = f"projection, {problem.solver_factory.method}"
    recorder.facts["solver", "modes"], recorder.facts["solver", "time_error"] = model.space.size, model.error
    return Solution(readout.state(times[-1], problem))


def state_at_start(problem: Problem, start: SolutionState, breakpoints: LoadBreakpoints) -> SolutionState:
    return SolutionState(0.0, start.u, problem.flows(start.u, TIME_RESOLUTION * breakpoints.end))


def _watch_times(signals: Pieces, times: FloatArray) -> FloatArray:
    """Close enough together that a condition cannot come and go between them."""
    end = times[-1]
    grid = [np.geomspace(1e-4 * end, end, 60), np.linspace(0, end, 101), times]
    if len(signals.knots) > 2:
        grid += [signals.knots, (signals.knots[1:] + signals.knots[:-1]) / 2]
    watched = np.unique(np.concatenate(grid))
    return watched[watched >= 1e-4 * end]


def _first_truth(
    readout: Readout, recorder: Recorder, condition: ResultExpression, watched: FloatArray, at_start: History
) -> float | None:
    from scipy.optimize import brentq

    earlier = (
        History.merged([at_start, recorder.sample(readout.at(watched), is_trial=True)])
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
        true = np.flatnonzero(margins(times) >= 0) if (heights >= 0).any() else ()
        if len(true) and true[0] == 0:
            raise ConvergenceError('stop_when comes true too early for the projection. Set scheme = "adaptive".')
        if len(true):
            low, high = times[true[0] - 1 : true[0] + 1]
            return float(brentq(lambda t: margins(np.array([t]))[0], low, high, xtol=1e-10 * high))
    return None
