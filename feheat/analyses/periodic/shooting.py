"""The cycle of any model, by time steps: find the start to which one period returns.

A slow mode with rate r loses only r * period of its error in a cycle. So each cycle is followed by the steady response
to the heat that it left behind, and Anderson's method (Walker and Ni, 2011) mixes the last few results.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.periodic.mean import MeanConduction
from feheat.analyses.periodic.spectrum import HARMONICS, Harmonics, series
from feheat.analyses.start import initial_state, starts_steady
from feheat.analyses.steady import first_guess
from feheat.analyses.stepping import RunObserver, explained_failures, integrator_for, runge_kutta
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.linalg.sparse import multiply
from feheat.model.piecewise import Pieces
from feheat.results.fields import Stored
from feheat.results.probing import probe_rows
from feheat.results.recorder import Recorder
from feheat.solvers.anderson import Anderson
from feheat.solvers.context import RunContext
from feheat.solvers.control import TimeIntegrator
from feheat.solvers.loop import TimeLoop
from feheat.solvers.solution import RunSolution
from feheat.solvers.state import SolutionState, Step

_MAX_CYCLES = 100
_DEPTH = 10
_LEAST_STEPS = 48
_SAMPLED_STATES = 16
_SOLVE_SHARE = 1e-3
"""What Newton's method leaves undone is heat that a slow mode would gather over many cycles, so it must be little."""


class _StepObserver(RunObserver):
    """It passes on the steps of a cycle, and records nothing."""

    def __init__(self, recorder: Recorder, on_step: Callable[[Step], None]) -> None:
        super().__init__(recorder)
        self._on_step = on_step

    def observe(self, step: Step) -> None:
        self._on_step(step)

    def record(self, state: SolutionState) -> None:
        pass


class Shooting:
    def __init__(
        self, recorder: Recorder, breakpoints: LoadBreakpoints, phases: FloatArray, context: RunContext
    ) -> None:
        self._problem = problem = recorder.problem
        self._recorder, self._breakpoints, self._period = recorder, breakpoints, breakpoints.end
        self._phases, self._context = phases, context
        landings = np.union1d(phases, np.linspace(0, self._period, _LEAST_STEPS + 1)[1:])
        self._stops = breakpoints.stops(landings[np.diff(landings, append=np.inf) > 1e-9 * self._period])
        self._steps = self._cycles = 0
        self._integrator: TimeIntegrator
        """The integrator of the last cycle."""
        self._distance = np.inf
        """The estimated distance of the start from the cycle."""
        if problem.case.initial:
            start = initial_state(problem)
        else:
            T = first_guess(problem)
            start = SolutionState(0.0, T, stored=problem.stored(T))
        self._stepper = runge_kutta(problem, self._period, context)
        self._start = self._stepper.at_start(start, is_steady=starts_steady(problem))

    def _cycle(self, on_step: Callable[[Step], None], *, adaptive: bool, is_last: bool = False) -> SolutionState:
        """Step through one period. Taking the same steps again makes the end a smooth function of the start."""
        context = self._context
        if adaptive:
            self._stepper = runge_kutta(self._problem, self._period, context)
        else:
            context = replace(context, replay=self._integrator.log)
        if context.replay:
            self._stepper.solve_share = min(self._stepper.solve_share, _SOLVE_SHARE)
        self._stepper.estimates_error = is_last and context.estimate_time_error
        self._integrator = integrator_for(self._problem, self._stepper, self._breakpoints, context)
        observer = _StepObserver(self._recorder, on_step)
        with explained_failures(loop := TimeLoop(self._integrator, self._start, observer), observer):
            loop.run(self._stops)
        self._steps += self._integrator.steps
        self._cycles += 1
        return loop.state

    def _survey(self, *, adaptive: bool) -> tuple[SolutionState, list[tuple[FloatArray, float]], FloatArray]:
        """Return the end of a cycle, states spread evenly through it, and the gross heat of each node."""
        states: list[tuple[FloatArray, float]] = []
        gross = np.zeros(self._problem.size)

        def note(step: Step) -> None:
            gross[:] += np.abs(step.after.stored - step.before.stored)
            if step.after.t >= (len(states) + 0.5) * self._period / _SAMPLED_STATES:
                states.append((step.after.u, step.after.t))

        return self._cycle(note, adaptive=adaptive), states, gross

    def _start_from(self, end: SolutionState, rows: FloatArray) -> None:
        """The rows are the temperatures, the stored heat and the relaxation variables."""
        T, heat, *relaxed = rows
        heat = heat if self._stepper.has_fronts else self._problem.stored(T)
        self._start = self._stepper.with_relaxed(replace(end, t=0.0, u=T, stored=heat, totals={}, gross=0.0), relaxed)

    def converge(self) -> None:
        problem, period = self._problem, self._period
        adaptive, anderson, travelled = True, Anderson(_DEPTH), np.zeros(problem.size)
        while self._cycles < _MAX_CYCLES:
            start = self._start
            end, states, gross = self._survey(adaptive=adaptive)
            gain, relaxed = end.stored - start.stored, self._stepper.relaxed(end).values()
            if adaptive:
                self._conduction, anderson, travelled = MeanConduction(problem, states), Anderson(_DEPTH), 0 * travelled
                self._conduction.refuse_net_gain(gain, gross)
            rise = self._conduction.response(gain / period, 1e-6)
            change = (end.u - start.u + rise) / self._stepper.newton.scales
            self._distance = float(np.sqrt(np.mean(change**2)) if self._stepper.has_fronts else np.abs(change).max())
            tolerance = self._stepper.tolerance.overall
            if self._distance <= tolerance / 3:
                self._conduction.refuse_runaway()
                self._start_from(end, np.array([end.u, end.stored, *relaxed]))
                return
            # Radiation is far from linear over a large share of the absolute temperature.
            reach = 0.3 * (end.u.max() - problem.case.degrees.absolute_zero)
            rise *= min(1.0, reach / (np.abs(rise).max() + 1e-300))
            rows = np.array([end.u + rise, end.stored + multiply(self._conduction.capacity, rise), *relaxed])
            self._start_from(end, anderson.mixed(rows, change))
            travelled += self._start.u - start.u
            swing = np.ptp([T for T, _ in states])
            adaptive = self._cycles == 1 or np.abs(travelled).max() > 0.2 * swing + 10 * tolerance
        raise ConvergenceError(
            f"The periodic state did not converge in {_MAX_CYCLES} cycles: the last still moved by "
            f"{self._distance:.3g} degrees. Give a closer [initial] temperature, loosen analysis.tolerance, or run a "
            "transient."
        )

    def record(self, times: FloatArray, shown: int) -> tuple[Harmonics, RunSolution]:
        """Step through the cycle once more, and record it."""
        problem, period, rows = self._problem, self._period, probe_rows(self._problem)
        wanted, observer = np.sort(self._phases) - 2e-9 * period, RunObserver(self._recorder)
        temperatures, errors = Stored(), Stored()
        states: list[SolutionState] = []
        stretches: list[tuple[list[float], list[FloatArray]]] = []
        field, rate = np.zeros(problem.size, dtype=complex), -2j * np.pi * shown / period
        jumps = {0.0, *(stop.t for stop in self._stops if stop.is_breakpoint)}

        def note(step: Step) -> None:
            before, after = step.before, step.after
            if before.t in jumps:
                stretches.append(([before.t], [rows @ before.u]))
            stretches[-1][0].append(after.t)
            stretches[-1][1].append(rows @ after.u)
            # This is the exact transform of a straight line between the two states.
            early, late, h = np.exp(rate * before.t), np.exp(rate * after.t), after.t - before.t
            middle = early * np.expm1(rate * h) / (rate * h)
            field[:] += (after.u * (late - middle) + before.u * (middle - early)) * 2 / (rate * period)
            observer.observe(step)
            while len(states) < len(wanted) and after.t >= wanted[len(states)]:
                temperatures.append(after.u)
                errors.append(0 * after.u if after.error is None else after.error)
                states.append(replace(after.for_output(), u=np.empty(0), error=None))

        last = self._cycle(note, adaptive=False, is_last=True)
        # The error of one cycle's heat builds up in the slow modes, as any other gain does.
        lasting = self._distance * self._stepper.newton.scales
        if last.error is not None:
            lasting = lasting + np.abs(self._conduction.response(last.history["error"] / period, 1e-2))
        for t, rank in zip(times, np.argsort(np.argsort(self._phases)), strict=True):
            state = replace(states[rank], u=temperatures[rank])
            self._recorder.record(replace(state, t=t))
            observer.note_error(state if last.error is None else replace(state, error=errors[rank] + lasting))
        stored = float((last.stored - self._start.stored).sum())
        self._recorder.balance(dict(last.totals), stored, last.gross, noise=1e-11 * np.abs(last.stored).sum())
        self._recorder.facts["solver", "method"] = f"accelerated cycles, {problem.solver_factory.method}"
        self._recorder.facts |= {("solver", "steps"): self._steps, ("solver", "cycles"): self._cycles}
        probes = series(_through(stretches)) if rows.shape[0] else np.empty((0, HARMONICS + 1), dtype=complex)
        solution = observer.solution(replace(state, t=t, stored=problem.stored(state.u)), self._integrator)
        return Harmonics(probes, field, self._stepper.tolerance.overall), solution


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
