"""A reduced model of a linear case: it grows until it meets the tolerance, and can then be read at any time."""

from collections.abc import Sequence

import numpy as np

from feheat.analyses.reduction import Input, Modes, Subspace, separated
from feheat.analyses.response import ModalResponse
from feheat.analyses.sample_times import SampleTimes
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.linalg.sparse import multiply
from feheat.model.piecewise import Pieces
from feheat.model.values import Value
from feheat.physics.problem import Problem
from feheat.physics.term import Flows, HeatFlowKey
from feheat.results.frames import Frames
from feheat.solvers.context import RunContext
from feheat.solvers.solution import TimeErrors
from feheat.solvers.state import SolutionState
from feheat.solvers.tolerance import DECAYED, PRESENT_TOLERANCE, RELATIVE_TOLERANCE

MAX_SIZE = 400
_SLACK_BETWEEN = 10.0
_FLOW_TOLERANCE, _SMALL_FLOW = 1e-3, 1e-2
"""By default a heat flow may change by the first share of itself, or of the second share of the largest flow."""
_NEGLIGIBLE = 1e-7
"""Changes below this share of the largest value of the run are lost in the approximation of the loads."""
_MARGIN = 1.5
"""The error is taken as this times the change that the last rounds made. It is less unless they converge slowly."""
_MOST_REFINEMENTS = 12
_WATCHED_NODES = 200


class ReducedModel:
    """The temperature is `level` plus the response to the inputs, from the initial heat."""

    def __init__(
        self,
        problem: Problem,
        inputs: Sequence[Input],
        heat: FloatArray,
        level: float,
        signals: Pieces,
        shifts: list[float],
        context: RunContext,
    ) -> None:
        self.problem, self.inputs, self.level, self.signals = problem, inputs, level, signals
        tolerance = problem.case.analysis.tolerance
        self._capacity = float(problem.stored(np.ones(problem.size)).sum())
        self.space = Subspace(problem, inputs, heat, shifts, 1e-6 if tolerance is None else 1e-8)
        self.error = 0.0
        """The largest change of temperature that the last rounds made."""
        self._context, self._refinements = context, 0
        self._sizes: list[int] = []
        """The size of the space after each round."""

    @property
    def _lag(self) -> int:
        """The number of rounds that count as the last ones. They use every shift."""
        return max(len(self.space.shifts), 2)

    def _grow(self, accuracy: float = 0.0) -> None:
        if not self.space.is_complete:
            self.space.grow(accuracy)
        self._sizes.append(self.space.size)
        self._context.report(f"Building the reduced model ({self.space.size} modes)")

    def respond(self, modes: Modes) -> ModalResponse:
        return ModalResponse(modes.rates, modes.gains, modes.start, self.signals)

    def converge(self, times: FloatArray, spanned: tuple[float, float], between: FloatArray | None = None) -> None:
        """Grow until the last rounds changed no temperature, at any of these times, by a third of the tolerance.

        `spanned` is a range of temperatures that counts towards the default tolerance. The times `between` are those
        of the fine history, at which the tolerance is looser.
        """
        slack = np.append(np.ones(len(times)), np.full(0 if between is None else len(between), _SLACK_BETWEEN))
        times = times if between is None else np.append(times, between)
        space, earlier, accuracy, lag = self.space, [], 0.0, self._lag
        tolerance = self.problem.case.analysis.tolerance
        while True:
            self._grow(accuracy)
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
                share = self._context.tolerance_factor / (3 if self.problem.solver_factory.iterative else 30)
                target = max(share * tolerance, 1e-10 * abs(self.level))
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

    def early_change(self, samples: SampleTimes) -> float:
        """Return how far the field moves from a start to its first sample, as a share of its whole movement."""
        response, starts = self.respond(self.space.modes()), thinned(samples.starts)
        first, second, last = (
            response.modes(times)
            for times in (starts, starts + samples.delay, np.append(samples.few_times(), samples.end))
        )
        whole = np.linalg.norm(np.vstack([first, second, last]) - first[0], axis=1).max()
        return float(np.linalg.norm(second - first, axis=1).max() / whole) if whole else 0.0

    def read_off(self) -> "Readout":
        space = self.space.conserving()
        modes = space.modes()
        shapes = space.shapes(modes)
        shapes[len(modes.rates)] += self.level
        return Readout(self.problem, self.inputs, space, shapes, self.respond(modes))

    def errors_or_grow(self, readout: "Readout", times: FloatArray) -> TimeErrors | None:
        """Return the errors at the reported times. If one is too large for its own time, grow and return None.

        A small rise at an early time, or a small heat flow, would go unnoticed beside the largest of the run.
        """
        shapes, frames, space = readout.shapes, readout.at(times), readout.space
        nodes = np.concatenate([shapes.argmax(axis=1), shapes.argmin(axis=1), _spread(shapes.shape[1], _WATCHED_NODES)])
        shapes = shapes[:, np.unique(nodes)] / self.problem.dofs.scales[np.unique(nodes)]
        changes = np.zeros((2, len(times), len(shapes)))
        if not self.space.is_complete:
            new, old = space.modes(), space.modes(self._sizes[max(len(self._sizes) - 1 - self._lag, 0)])
            to_new = np.linalg.inv(new.vectors).T
            for sign, modes in ((1, new), (-1, old)):
                for change, values in zip(changes, self.respond(modes).values(times), strict=True):
                    change[:, : space.size] += sign * space.free_part(modes, values) @ to_new[: len(modes.rates)]
            changes[:, times == 0] = 0
        in_degrees, in_flows = np.abs(changes[0] @ shapes).max(axis=1), np.abs(readout.flows(*changes))

        ranges, factor = np.ptp(frames.weights @ shapes, axis=1), self._context.tolerance_factor
        flows = np.abs(readout.flows(*readout.response.values(times)))
        if tolerance := self.problem.case.analysis.tolerance:
            allowed, allowed_flows = tolerance / 3, np.inf
        else:
            allowed = PRESENT_TOLERANCE * np.maximum(ranges, DECAYED * np.maximum.accumulate(ranges))
            largest = flows.max(axis=1, keepdims=True, initial=0)
            allowed_flows = _FLOW_TOLERANCE * np.maximum(flows, _SMALL_FLOW * largest)
        is_off = in_degrees > factor * allowed + _NEGLIGIBLE * ranges.max() + 1e-10 * abs(self.level)
        is_off |= (in_flows > factor * allowed_flows + _NEGLIGIBLE * flows.max(initial=0)).any(axis=1) & (
            in_degrees > 1e-11 * abs(self.level)
        )
        if is_off.any() and self._refinements < _MOST_REFINEMENTS and self.space.size < MAX_SIZE:
            self._refinements += 1
            for _ in range(self._lag):
                self._grow()
            return None
        return TimeErrors(
            _MARGIN * in_degrees + _NEGLIGIBLE * ranges,
            dict(zip(readout.flow_keys, _MARGIN * in_flows.T, strict=True)),
            {},
        )


def thinned(times: FloatArray) -> FloatArray:
    return times[:: len(times) // 500 + 1]


def _spread(count: int, wanted: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, wanted)).round().astype(int)


class Readout:
    """Temperatures and heat flows at any time. Both are linear in the modes, the signals and their rates."""

    def __init__(
        self, problem: Problem, inputs: Sequence[Input], space: Subspace, shapes: FloatArray, response: ModalResponse
    ) -> None:
        self.space, self.shapes, self.response = space, shapes, response
        terms, reactions = separated(problem.terms), problem.reactions
        self.heats = np.array([multiply(space.capacity, shape) for shape in shapes])
        by_value = [problem.flows(shape, 0.0, [term.product(shape) for term in terms]) for shape in shapes]
        by_rate = [reactions.flows(heat, reactions.no_estimates) for heat in self.heats]
        self.flow_keys: list[HeatFlowKey] = list(by_value[0])
        self._by_value, self._by_rate = self._table(by_value), self._table(by_rate)
        zero = np.zeros(problem.size)
        for row, entry in enumerate(inputs, len(shapes) - len(inputs)):
            residuals = [
                -sum((_share(entry, factor) * vector for vector, factor in term.loads), zero) for term in terms
            ]
            self._by_value[row] += self._table([problem.flows(zero, 0.0, residuals)])[0]

    def _table(self, rows: list[Flows]) -> FloatArray:
        return np.array([[flows.get(flow_key, 0.0) for flow_key in self.flow_keys] for flows in rows])

    def flows(self, values: FloatArray, rates: FloatArray) -> FloatArray:
        """Return the heat flows (times, keys) for these weights of the shapes, and their rates."""
        return values @ self._by_value + rates @ self._by_rate

    def at(self, times: FloatArray) -> Frames:
        values, rates = self.response.values(times)
        flows = self.flows(values, rates)
        return Frames(times, self.shapes, values, dict(zip(self.flow_keys, flows.T, strict=True)))

    def state(self, t: float, problem: Problem) -> SolutionState:
        frames = self.at(np.array([t]))
        u, flows = frames.combine(self.shapes)[0], {key: float(flow[0]) for key, flow in frames.flows.items()}
        return SolutionState(float(t), u, flows, stored=problem.stored(u), mesh=problem.mesh)

    def totals(self, end: float, initial_heat: FloatArray, problem: Problem) -> tuple[Flows, FloatArray]:
        """Return the heat under each key up to `end`, and the change of each node's heat."""
        change = self.response.values(np.array([end]))[0][0] @ self.heats - initial_heat
        totals = self.response.integrals(end) @ self._by_value
        totals += self._table([problem.reactions.flows(change, problem.reactions.no_estimates)])[0]
        return dict(zip(self.flow_keys, totals.tolist(), strict=True)), change


def _share(entry: Input, factor: Value) -> float:
    """Return how much of a load with this factor follows the input's function of time."""
    if factor.constant is not None:
        return factor.constant * (entry.factor.constant is not None)
    return float(factor.formula == entry.factor.formula)
