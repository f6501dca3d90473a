"""An ablation run from its start to its last reported time."""

from dataclasses import replace

import numpy as np

from feheat.analyses.ablation.body import AblatingBody
from feheat.analyses.ablation.readings import AblationObserver
from feheat.analyses.ablation.refusals import refuse_unsuited
from feheat.analyses.ablation.renewal import BodyCodec, on_body
from feheat.analyses.ablation.stepper import AblationStepper
from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.start import initial_state
from feheat.analyses.stepping import explained_failures, integrator_for, loop_for, note_facts
from feheat.analyses.transient import reported_times, warn_of_idle_stop
from feheat.errors import warn
from feheat.physics.problem import Problem
from feheat.physics.term import HeatFlowKey
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.control import TIME_RESOLUTION
from feheat.solvers.loop import Event
from feheat.solvers.solution import RunSolution

_COARSE = 1.5
"""The cell Peclet number from which the heated layer is too thin for the mesh."""


def run_ablation(problem: Problem, recorder: Recorder, context: RunContext) -> RunSolution:
    refuse_unsuited(problem)
    times, start, body = reported_times(problem), initial_state(problem), AblatingBody(problem.case, problem.domain)
    if body.is_pinned[body.face_nodes].any():
        warn(
            "An ablating face borders on a part that does not ablate. Its rim stays attached there, and does not "
            "lay that part bare. Refine the mesh at the rim, or let that part's face ablate too."
        )
    breakpoints = LoadBreakpoints(problem, times[-1], faces_move=True)
    level, epsilon = float(start.u.min()), TIME_RESOLUTION * times[-1]
    idle = {HeatFlowKey("boundaries", face.name, "ablation"): 0.0 for face in body.faces}
    start = replace(start, flows=problem.flows(start.u, epsilon) | idle, history={"peclet": np.zeros(())})
    start = on_body(replace(start, discrete={"through": 0, "rebuilds": 0}), body)
    integrator = integrator_for(problem, AblationStepper(problem, body, level, epsilon, context), breakpoints, context)
    observer, burn_through = AblationObserver(recorder, start), Event(lambda state: state.discrete["through"] - 0.5)
    loop = loop_for(problem, integrator, start, observer, [burn_through], BodyCodec(body))
    method = "implicit" if problem.case.analysis.scheme == "implicit" else "adaptive"
    recorder.facts["solver", "method"] = f"{method} steps on a moving mesh, {problem.solver_factory.method}"
    try:
        with explained_failures(loop, observer, "Try a finer mesh at the ablating face, or end the run sooner."):
            loop.run(breakpoints.stops(times))
    finally:
        last, first_heat, stored = loop.state, observer.first_heat, observer.stored_change(loop.state)
        gross, noise = max(last.gross, abs(first_heat) / 2), 1e-11 * np.abs(start.stored).sum()
        imbalance = recorder.balance(dict(last.totals), stored, gross, noise=noise)
        note_facts(loop, recorder)
        recorder.facts["solver", "rebuilt_meshes"] = last.discrete["rebuilds"]
        recorder.facts["burned_through",] = bool(last.discrete["through"])
    warn_of_idle_stop(problem, recorder)
    if (peclet := float(last.history["peclet"])) > _COARSE:
        warn(
            "The heated layer under an ablating face is thinner than the cells, so it comes out too thick. "
            f"Make the cells there at least {peclet:.2g} times smaller."
        )
    if imbalance > 5e-3:
        warn(f"The moving mesh leaves {imbalance:.1%} of the heat unaccounted for. Refine it at the ablating face.")
    return observer.solution(last, integrator)
