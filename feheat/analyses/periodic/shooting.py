"""The cycle of any model, by time steps: find the start to which one period returns.

A slow mode with rate r loses only r * period of its error in a cycle. So each cycle is followed by the steady response
to the heat that it left behind, and Anderson's method (Walker and Ni, 2011) mixes the last few results.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from feheat.analyses.periodic.mean import MeanConduction
from feheat.analyses.periodic.spectrum import HARMONICS, Harmonics, series
from feheat.analyses.start import Start, initial_state
from feheat.analyses.stepper import Lag, Moment
from feheat.analyses.stepping import March
from feheat.analyses.timeline import Timeline
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.linalg.sparse import multiply
from feheat.model.piecewise import Pieces
from feheat.physics.problem import Problem
from feheat.results.fields import Stored
from feheat.results.probing import probe_rows
from feheat.results.recorder import Recorder
from feheat.solvers.state import SolutionState

_MAX_CYCLES = 100
_DEPTH = 10
_LEAST_STEPS = 48
_SAMPLED_STATES = 16


class _Anderson:
    def __init__(self) -> None:
        self._results: list[FloatArray] = []
        self._changes: list[FloatArray] = []

    def mixed(self, result: FloatArray, change: FloatArray) -> FloatArray:
        """The combination of the latest results whose changes cancel best."""
        self._results, self._changes = [*self._results[-_DEPTH:], result], [*self._changes[-_DEPTH:], change]
        if len(self._results) == 1:
            return result
        shares = np.linalg.lstsq(np.diff(self._changes, axis=0).T, change, rcond=1e-6)[0]
        return result - shares @ np.diff(self._results, axis=0)


def _packed(T: FloatArray, heat: FloatArray, moment: Moment) -> FloatArray:
    return np.array([T, heat, *(lag.value for lag in moment.lags.values())])


class Shooting:
    def __init__(self, problem: Problem, timeline: Timeline, phases: FloatArray) -> None:
        self._problem, self._timeline, self._period = problem, timeline, timeline.end
        self._phases = phases
        even = np.linspace(0, self._period, _LEAST_STEPS + 1)[1:]
        landings = np.union1d(phases, even)
        self._stops = timeline.stops(landings[np.diff(landings, append=np.inf) > 1e-9 * self._period])
        self._grid: list[list[float]] = []
        """For each stop, the ends of the steps that lead to it."""
        self._melts = any(term.jump for term in problem.storage)
        self._steps = self._cycles = 0
        self._tolerance = 0.0
        case = problem.case
        guess = problem.typical_temperature
        if any(boundary.radiation for boundary in case.boundaries.values()):
            guess = max(guess, case.degrees.from_kelvin(250.0))
        T = np.full(problem.size, guess)
        start = initial_state(problem) if case.initial else Start(T, problem.stored(T))
        self._march = March(problem, timeline, start.T)
        self._start = self._march.stepper.at_start(start)

    def _cycle(self, *, adaptive: bool) -> Iterator[tuple[Moment, bool]]:
        """Each moment of one period, with whether it starts a stretch between two corners of the loads.

        Taking the same steps again makes the end a smooth function of the start.
        """
        moment, at_corner = self._start, True
        if adaptive:
            self._march, self._grid = March(self._problem, self._timeline, moment.T), []
        march = self._march
        for index, (stop, _, is_corner) in enumerate(self._stops):
            if at_corner:
                moment = march.stepper.restart(moment, first=not index)
                yield moment, True
            if adaptive:
                self._grid.append([])
                for moment in march.until(moment, stop):  # noqa: B020 (the loop leaves the last moment)
                    self._grid[-1].append(moment.t)
                    yield moment, False
            else:
                # What Newton's method leaves undone is heat that a slow mode would gather over many cycles.
                march.stepper.tolerance = 1e-3 * march.tolerance(moment.T)
                for end in self._grid[index]:
                    moment = march.reach(moment, end)
                    yield moment, False
            at_corner = is_corner
        self._steps += sum(map(len, self._grid))
        self._cycles += 1

    def _survey(self, *, adaptive: bool) -> tuple[Moment, list[tuple[FloatArray, float]], FloatArray]:
        """The end of a cycle, states spread evenly through it, and the heat that each node took in and gave up."""
        states: list[tuple[FloatArray, float]] = []
        turnover, last = np.zeros(self._problem.size), self._start
        for moment, _ in self._cycle(adaptive=adaptive):
            turnover += np.abs(moment.heat - last.heat)
            if moment.t >= (len(states) + 0.5) * self._period / _SAMPLED_STATES:
                states.append((moment.T, moment.t))
            last = moment
        return last, states, turnover

    def _restart_from(self, packed: FloatArray, end: Moment) -> None:
        T, heat, *values = packed
        lags = {key: Lag(value, lag.rate) for (key, lag), value in zip(end.lags.items(), values, strict=True)}
        heat = heat if self._melts else self._problem.stored(T)
        self._start = replace(end, t=0.0, T=T, heat=heat, lags=lags, totals={}, turnover=0.0)

    def converge(self) -> None:
        problem, period = self._problem, self._period
        adaptive, anderson, travelled, size = True, _Anderson(), np.zeros(problem.size), np.inf
        while self._cycles < _MAX_CYCLES:
            start = self._start
            end, states, turnover = self._survey(adaptive=adaptive)
            gain = end.heat - start.heat
            if adaptive:
                conduction, anderson, travelled = MeanConduction(problem, states), _Anderson(), 0 * travelled
                conduction.refuse_net_gain(gain, turnover)
            rise = conduction.response(gain / period, 1e-6)
            change = end.T - start.T + rise
            size = float(np.sqrt(np.mean(change**2)) if self._melts else np.abs(change).max())
            self._tolerance = self._march.tolerance(end.T)
            if size <= self._tolerance / 3:
                conduction.refuse_runaway()
                self._restart_from(_packed(end.T, end.heat, end), end)
                return
            # Radiation is far from linear over a large share of the absolute temperature.
            reach = 0.3 * (end.T.max() - problem.case.degrees.absolute_zero)
            rise *= min(1.0, reach / (np.abs(rise).max() + 1e-300))
            result = _packed(end.T + rise, end.heat + multiply(conduction.capacity, rise), end)
            self._restart_from(anderson.mixed(result.ravel(), change).reshape(result.shape), end)
            travelled += self._start.T - start.T
            swing = np.ptp([T for T, _ in states])
            adaptive = self._cycles == 1 or np.abs(travelled).max() > 0.2 * swing + 10 * self._tolerance
        raise ConvergenceError(
            f"The periodic state did not converge in {_MAX_CYCLES} cycles: the last still moved by {size:.3g} degrees. "
            "Give a closer [initial] temperature, loosen analysis.tolerance, or run a transient."
        )

    def record(self, recorder: Recorder, times: FloatArray, shown: int) -> Harmonics:
        """Steps through the cycle once more."""
        problem, period, rows = self._problem, self._period, probe_rows(self._problem)
        wanted = np.sort(self._phases) - 2e-9 * period
        temperatures = Stored()
        moments: list[SolutionState] = []
        stretches: list[tuple[list[float], list[FloatArray]]] = []
        field, last, rate = np.zeros(problem.size, dtype=complex), self._start, -2j * np.pi * shown / period
        for moment, is_first in self._cycle(adaptive=False):
            if is_first:
                stretches.append(([], []))
            else:
                # The exact transform of a straight line between the two moments.
                early, late, h = np.exp(rate * last.t), np.exp(rate * moment.t), moment.t - last.t
                middle = early * np.expm1(rate * h) / (rate * h)
                field += (moment.T * (late - middle) + last.T * (middle - early)) * 2 / (rate * period)
            stretches[-1][0].append(moment.t)
            stretches[-1][1].append(rows @ moment.T)
            recorder.watch(moment.T)
            while len(moments) < len(wanted) and moment.t >= wanted[len(moments)] and not is_first:
                temperatures.append(moment.T)
                moments.append(replace(moment.state, u=np.empty(0)))
            last = moment
        for t, rank in zip(times, np.argsort(np.argsort(self._phases)), strict=True):
            recorder.record(replace(moments[rank], t=t, u=temperatures[rank]))
        stored = float((last.heat - self._start.heat).sum())
        recorder.balance(last.totals, stored, last.turnover, noise=1e-11 * np.abs(last.heat).sum())
        recorder.facts["solver", "method"] = f"accelerated cycles, {problem.solver_factory.method}"
        recorder.facts |= {("solver", "steps"): self._steps, ("solver", "cycles"): self._cycles}
        probes = series(_through(stretches)) if rows.shape[0] else np.empty((0, HARMONICS + 1), dtype=complex)
        return Harmonics(probes, field, self._tolerance)


def _through(stretches: list[tuple[list[float], list[FloatArray]]]) -> Pieces:
    """Cubic splines through the readings. They may jump or kink from one stretch to the next."""
    knots, coefficients = [0.0], []
    for times, readings in stretches:
        lengths = np.array([later - earlier for earlier, later in pairwise(times)])
        coefficients.append(
            CubicSpline(times, readings).c[::-1].swapaxes(1, 2) * lengths ** np.arange(4)[:, None, None]
        )
        knots += times[1:]
    return Pieces(np.array(knots), np.concatenate(coefficients, axis=-1))
