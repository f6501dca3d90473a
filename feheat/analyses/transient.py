"""A transient: by projection where the model allows it, and by time steps elsewhere."""

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.projection import obstacle, run_projection, state_at_start
from feheat.analyses.start import initial_state
from feheat.analyses.stepping import SteppedRun
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError, warn
from feheat.physics.problem import Problem
from feheat.progress import timed
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.solution import RunSolution


def run_transient(problem: Problem, recorder: Recorder, context: RunContext) -> RunSolution:
    analysis, times = problem.case.analysis, reported_times(problem)
    with timed("assemble"):
        problem.storage  # noqa: B018 (assembles it)
    start, breakpoints = initial_state(problem), LoadBreakpoints(problem, times[-1])
    condition = analysis.stop_when
    reason = obstacle(problem, needs_real_modes=bool(problem.case.terms))
    if analysis.scheme == "projection" and reason:
        raise InputError(f'analysis.scheme: projection does not apply, because {reason}. Use "auto".')
    projects = analysis.scheme == "projection" or (analysis.scheme == "auto" and not reason and analysis.step is None)
    if projects and condition is not None:
        projects = recorder.margin(state_at_start(problem, start, breakpoints), condition) < 0
    solution = None
    if projects:
        try:
            solution = run_projection(problem, recorder, start, times, breakpoints, context)
        except ConvergenceError:
            if analysis.scheme == "projection":
                raise
    if solution is None:
        run = SteppedRun(recorder, context, breakpoints.end)
        run.advance(start, times, breakpoints)
        solution = run.solution()
    warn_of_idle_stop(problem, recorder)
    return solution


def reported_times(problem: Problem) -> FloatArray:
    times = problem.case.analysis.reported_times(problem.case.limits.steps)
    if not times[-1] > 0:
        raise InputError("analysis.times: give a time after 0.")
    return times


def warn_of_idle_stop(problem: Problem, recorder: Recorder) -> None:
    """Warn of a stop condition that held from the start, or never."""
    condition, stopped_at = problem.case.analysis.stop_when, recorder.facts.get(("stopped_at",))
    if condition is not None and stopped_at is None:
        warn(f"stop_when never came true: '{condition.text}' is still false at t = {recorder.times[-1]:.6g} s.")
    elif condition is not None and stopped_at == 0:
        warn(
            f"stop_when is true from the start: '{condition.text}' holds at t = 0, so the run ends there. Check the "
            "direction of the comparison, or add a least time, as in 'and t > 60'."
        )
