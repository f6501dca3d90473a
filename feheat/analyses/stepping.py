"""A case on the time loop: its integrator, its stop condition, its checkpoints and what is recorded."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from feheat.analyses import stability
from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.controllers import note_switches, thermostat_events, with_thermostats_set
from feheat.analyses.diagnosis import likely_cause, switches, where
from feheat.analyses.start import starts_steady
from feheat.analyses.system import HeatSystem
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError, OutOfRange
from feheat.model.case import as_given, input_files
from feheat.model.result_expressions import ResultExpression
from feheat.model.settings import FIXED_STEP_SCHEMES
from feheat.physics.problem import Problem
from feheat.physics.term import HeatFlowKey
from feheat.results.exposures import Exposures
from feheat.results.record import plain
from feheat.results.recorder import Recorder
from feheat.solvers.checkpoint import Checkpoints, MeshCodec
from feheat.solvers.context import RunContext
from feheat.solvers.control import TIME_RESOLUTION, StepFailed, Stepper, TimeIntegrator, TooManySteps
from feheat.solvers.loop import Event, TimeLoop
from feheat.solvers.runge_kutta import RungeKutta
from feheat.solvers.schemes import SCHEMES
from feheat.solvers.solution import RunSolution, TimeErrors
from feheat.solvers.state import SolutionState, Step
from feheat.solvers.tolerance import RELATIVE_TOLERANCE, Tolerance
from feheat.version import __version__

_STABILITY_CHECK_EVERY = 25


class RunObserver:
    """It hands the steps and the reported states of a run to the recorder, and keeps their errors in time."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self._errors: list[TimeErrors] = []

    def problem_at(self, state: SolutionState) -> Problem:
        return self.recorder.problem

    def margin(self, state: SolutionState) -> float:
        """Return the margin of the case's stop condition."""
        condition = self.recorder.problem.case.analysis.stop_when
        assert condition is not None
        return self.recorder.margin(state, condition)

    def observe(self, step: Step) -> None:
        self.recorder.observe(step)

    def record(self, state: SolutionState) -> None:
        self.recorder.record(state)
        self.note_error(state)

    def snapshot(self) -> Mapping[str, FloatArray]:
        return self.recorder.snapshot()

    def restore(self, snapshot: Mapping[str, FloatArray]) -> None:
        self.recorder.restore(snapshot)

    def note_error(self, state: SolutionState) -> None:
        self._errors.append(TimeErrors(np.zeros(()), {}, {}) if state.error is None else self.time_error(state))

    def time_error(self, state: SolutionState) -> TimeErrors:
        """A heat flow errs by as much as it changes when each unknown is raised by its error."""
        assert state.error is not None
        problem, t = self.problem_at(state), state.t * (1 - TIME_RESOLUTION)
        flows = problem.flows(state.u, t)
        try:
            raised = problem.flows(state.u + state.error, t)
        except OutOfRange:
            raised = problem.flows(state.u - state.error, t)
        changes = {key: np.abs(raised[key] - flow) for key, flow in flows.items()}
        return TimeErrors(state.error[problem.is_temperature].max(), changes, {})

    def solution(self, state: SolutionState, integrator: TimeIntegrator) -> RunSolution:
        errors = TimeErrors.joined(self._errors) if integrator.context.estimate_time_error else None
        return RunSolution(replace(state, previous=(), mesh=self.problem_at(state).mesh), integrator.log, errors)


class _Explicit(RungeKutta):
    """It refuses a step that is not stable, at the start and again as the properties change."""

    def __init__(self, problem: Problem, *arguments: object) -> None:
        super().__init__(*arguments)  # type: ignore[arg-type]
        self._problem, self._count = problem, 0

    def longest_step(self, state: SolutionState) -> float:
        if not self._count or not (self.newton.constant or self._count % _STABILITY_CHECK_EVERY):
            stability.refuse_unstable(self._problem, state.u, state.t, self._problem.case.analysis.step or 0.0)
        self._count += 1
        return np.inf


def runge_kutta(problem: Problem, duration: float, context: RunContext) -> RungeKutta:
    """Return the stepper of the case's scheme."""
    analysis = problem.case.analysis
    scheme = SCHEMES[analysis.scheme if analysis.scheme in FIXED_STEP_SCHEMES else "adaptive"]
    # A body that stays at a sharp melting point covers no range of temperature to take a tolerance from.
    widths = [block.melt.width for block in problem.material_blocks if block.melt and block.melt.is_sharp]
    least_span = max(widths, default=0.0) / RELATIVE_TOLERANCE
    tolerance = Tolerance(analysis.tolerance, context.tolerance_factor, least_span)
    make = partial(_Explicit, problem) if analysis.scheme == "explicit" else RungeKutta
    return make(HeatSystem(problem), scheme, TIME_RESOLUTION * duration, tolerance, context)


def integrator_for(
    problem: Problem, stepper: Stepper, breakpoints: LoadBreakpoints, context: RunContext
) -> TimeIntegrator:
    analysis, limit = problem.case.analysis, problem.case.limits.steps
    if analysis.step and breakpoints.end / analysis.step > limit:
        raise InputError(
            f"analysis.step gives {breakpoints.end / analysis.step:.3g} steps, over the limit of {limit}. "
            "Take longer steps, or raise limits.steps."
        )
    is_fixed = analysis.scheme in FIXED_STEP_SCHEMES
    return TimeIntegrator(
        stepper,
        breakpoints.end,
        context,
        step=analysis.step,
        is_fixed=is_fixed,
        limit=limit,
        is_resolved=breakpoints.is_resolved,
        may_chatter=bool(switches(problem.case)),
    )


@contextmanager
def explained_failures(loop: TimeLoop, observer: RunObserver, advice: str = "") -> Iterator[None]:
    """Word the time loop's failures in the terms of the case."""
    try:
        yield
    except TooManySteps:
        raise ConvergenceError(
            f"The run did not converge within {loop.integrator.steps - 1} steps, by t = {loop.state.t:.6g} s. "
            "Loosen analysis.tolerance, or raise limits.steps."
        ) from None
    except StepFailed as failure:
        state, cause, problem = loop.state, failure.__cause__, observer.problem_at(loop.state)
        T = state.u[problem.is_temperature]
        advice = advice or (
            f"Temperatures then ran from {T.min():.6g} to {T.max():.6g} {problem.case.degrees.symbol}. "
            + likely_cause(problem, state.u, state.t, "A source grows with temperature: look for thermal runaway.")
        )
        raise ConvergenceError(
            f"The run did not converge after t = {state.t:.6g} s{where(problem, cause)}: "
            f"{str(cause).rstrip('.')}. {advice}"
        ) from None


def _fingerprint(problem: Problem, context: RunContext, stage: list[float]) -> str:
    """Refinement runs the given case at other tolerances, and the order of the terms depends on the ranks."""
    case, ranks = problem.case, context.communicator and context.communicator.size
    settings = [case.analysis.tolerance, case.analysis.step, context.tolerance_factor, context.replay is None, ranks]
    digest = hashlib.sha256(
        json.dumps(plain([__version__, as_given(case).to_dict(), problem.size, settings, stage])).encode()
    )
    for content in (problem.mesh.points.tobytes(), *(path.read_bytes() for path in input_files(case))):
        digest.update(content)
    return digest.hexdigest()[:24]


def loop_for(
    problem: Problem,
    integrator: TimeIntegrator,
    start: SolutionState,
    observer: RunObserver,
    events: Sequence[Event] = (),
    meshes: MeshCodec | None = None,
) -> TimeLoop:
    """Return the loop of a transient, with the case's stop condition and its checkpoints."""
    case, context, checkpoints = problem.case, integrator.context, None
    if context.checkpoints:
        fingerprint = partial(_fingerprint, problem, context, [len(observer.recorder.stage_problems), start.t])
        checkpoints = Checkpoints(context.checkpoints, fingerprint, case.output.checkpoint, HeatFlowKey, meshes)
    stop = [Event(observer.margin)] if case.analysis.stop_when else []
    return TimeLoop(integrator, start, observer, [*stop, *events], checkpoints)


def note_facts(loop: TimeLoop, recorder: Recorder, stage_ends: Sequence[Event] = ()) -> None:
    recorder.facts["solver", "steps"] = loop.integrator.steps
    if loop.stopped_by and loop.stopped_by not in stage_ends:
        recorder.facts["stopped_at",] = loop.state.t
    if loop.resumed_at is not None:
        recorder.facts["solver", "resumed_at"] = loop.resumed_at


class SteppedRun:
    """A transient by time steps, in one stretch or in stages. It keeps the balance and the steps of all stretches."""

    def __init__(self, recorder: Recorder, context: RunContext, end: float) -> None:
        self._recorder, self._context, self._end, self._observer = recorder, context, end, RunObserver(recorder)
        self._loop: TimeLoop | None = None
        self._stored = self._moved = 0.0

    def advance(
        self,
        start: SolutionState,
        times: FloatArray,
        breakpoints: LoadBreakpoints,
        until: ResultExpression | None = None,
    ) -> TimeLoop:
        """Step the recorder's problem to the last of these reported times, or until a condition holds."""
        recorder, problem, earlier = self._recorder, self._recorder.problem, self._loop
        stepper = runge_kutta(problem, self._end, self._context)
        integrator = integrator_for(problem, stepper, breakpoints, self._context)
        integrator.duration = self._end
        for exposures in (post for post in recorder.postprocessors if isinstance(post, Exposures)):
            start, accept = exposures.started(start), stepper.accept
            stepper.accept = lambda step: exposures.advanced(accept(step), recorder.bounds.limits)  # type: ignore[method-assign]  # noqa: B023
        start = with_thermostats_set(recorder, start)
        if earlier:
            integrator.log, integrator.steps = earlier.integrator.log, earlier.integrator.steps
            stepper.tolerance.covered = earlier.integrator.stepper.tolerance.covered
        else:
            start = stepper.at_start(start, is_steady=starts_steady(problem))
        ending = [Event(partial(recorder.margin, condition=until))] if until else []
        events = [*ending, *thermostat_events(recorder, self._end)]
        self._loop = loop = loop_for(problem, integrator, start, self._observer, events)
        scheme = problem.case.analysis.scheme
        method = scheme if scheme in FIXED_STEP_SCHEMES else "adaptive"
        recorder.facts["solver", "method"] = f"{method} steps, {problem.solver_factory.method}"
        try:
            with explained_failures(loop, self._observer):
                loop.run([stop for stop in breakpoints.stops(times) if stop.t >= start.t])
        finally:
            heat = start.stored[problem.is_temperature]
            change = loop.state.stored[problem.is_temperature] - heat
            self._stored, self._moved = self._stored + float(change.sum()), self._moved + np.abs(change).sum() / 2
            gross = max(loop.state.gross, self._moved)
            recorder.balance(dict(loop.state.totals), self._stored, gross, noise=1e-11 * np.abs(heat).sum())
            note_facts(loop, recorder, ending)
            note_switches(recorder, loop.state)
        return loop

    def solution(self) -> RunSolution:
        assert self._loop is not None
        return self._observer.solution(self._loop.state, self._loop.integrator)
