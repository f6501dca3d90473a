"""A transient: by projection where the model allows it, and by time steps elsewhere."""

from feheat.analyses.projection import obstacle, run_projection, state_at_start
from feheat.analyses.start import initial_state
from feheat.analyses.stepping import run_steps
from feheat.analyses.timeline import Timeline
from feheat.errors import ConvergenceError, InputError, warn
from feheat.physics.problem import Problem
from feheat.progress import timed
from feheat.results.recorder import Recorder


def run_transient(problem: Problem, recorder: Recorder) -> None:
    analysis = problem.case.analysis
    times = analysis.reported_times(problem.case.limits.steps)
    if not times[-1] > 0:
        raise InputError("analysis.times: give a time after 0.")
    with timed("assemble"):
        problem.storage  # noqa: B018 (assembles it)
    start, timeline = initial_state(problem), Timeline(problem, times[-1])
    condition = analysis.stop_when
    reason = obstacle(problem)
    if analysis.scheme == "projection" and reason:
        raise InputError(f'analysis.scheme: projection does not apply, because {reason}. Use "auto".')
    projects = analysis.scheme == "projection" or (analysis.scheme == "auto" and not reason and analysis.step is None)
    if projects and condition is not None:
        projects = not condition.margin(recorder.evaluate(state_at_start(problem, start, timeline), condition)) >= 0
    if projects:
        try:
            run_projection(problem, recorder, start, times, timeline)
        except ConvergenceError:
            if analysis.scheme == "projection":
                raise
            projects = False
    if not projects:
        run_steps(problem, recorder, start, times, timeline)
    if condition is not None and ("stopped_at",) not in recorder.facts:
        warn(f"stop_when never came true: '{condition.text}' is still false at t = {times[-1]:.6g} s.")
