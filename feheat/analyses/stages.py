"""A transient in stages. Each has its own problem, and goes on from the state in which the last one ended."""

from dataclasses import replace

import numpy as np

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.controllers import connect_sensors
from feheat.analyses.settling import settled
from feheat.analyses.start import initial_state
from feheat.analyses.stepping import SteppedRun
from feheat.analyses.transient import warn_of_idle_stop
from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.case import Case, in_stage
from feheat.physics.domain import Domain, build_domain
from feheat.physics.imposed import with_block_starts
from feheat.physics.problem import Problem
from feheat.progress import timed
from feheat.results.plausibility import PhysicalBounds
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.control import TIME_RESOLUTION
from feheat.solvers.solution import RunSolution
from feheat.solvers.state import SolutionState


def _domain_of(base: Problem, case: Case, name: str) -> Domain:
    try:
        domain = build_domain(case, base.domain.whole)
    except InputError as error:
        raise InputError(f"In the stage '{name}': {error}") from None
    count = base.mesh.node_count
    if domain.mesh.node_count != count or not np.array_equal(domain.origin[:count], base.domain.origin[:count]):
        raise InputError(f"The stage '{name}' moves a contact to other faces. Keep its `between` and `where`.")
    return domain


def _carried_over(state: SolutionState, old: Problem, new: Problem) -> SolutionState:
    """Return the state in the unknowns of another problem. A new coating starts at the temperature under it."""
    same = [
        name
        for name, block in new.dofs.blocks.items()
        if name in old.dofs.blocks
        and block.size == old.dofs.blocks[name].size
        and np.array_equal(old.dofs.nodes[old.dofs[name]], new.dofs.nodes[new.dofs[name]])
    ]

    def moved(vector: FloatArray, rest: FloatArray | float = 0.0) -> FloatArray:
        if np.shape(vector) != (old.size,):
            return vector
        carried = np.zeros(new.size) + rest
        for name in same:
            carried[new.dofs[name]] = vector[old.dofs[name]]
        return carried

    u = settled(new, moved(state.u, with_block_starts(new.case, new.domain, state.u[new.dofs.nodes])), state.t)
    tables = {table: {key: moved(v) for key, v in getattr(state, table).items()} for table in ("history", "delayed")}
    switched = {f"controllers.{name}.output" for name, given in new.case.controllers.items() if not given.is_thermostat}
    return replace(
        state,
        u=u,
        stored=new.stored(u),
        flows=new.flows(u, state.t * (1 + TIME_RESOLUTION)),
        error=None if state.error is None else moved(state.error),
        discrete={key: value for key, value in state.discrete.items() if key not in switched},
        **tables,  # type: ignore[arg-type]
    )


def run_stages(base: Problem, recorder: Recorder, context: RunContext) -> RunSolution:
    case, end = base.case, base.case.analysis.end
    assert end is not None
    times, near = case.analysis.reported_times(case.limits.steps), TIME_RESOLUTION * end
    with timed("assemble"):
        domains = [_domain_of(base, in_stage(case, index), stage.name) for index, stage in enumerate(case.stages)]
    if case.analysis.scheme == "projection":
        raise InputError('analysis.scheme: projection does not apply, because stages need time steps. Use "auto".')
    run, state = SteppedRun(recorder, context, end), None
    for index, stage in enumerate(case.stages):
        start, old = state.t if state else 0.0, recorder.problem
        with timed("assemble"):
            problem = Problem(in_stage(case, index, start), domains[index])
            problem.solver_factory.stats = base.solver_factory.stats
        recorder.change_loads(problem, PhysicalBounds(problem, recorder.bounds if index else None))
        connect_sensors(recorder)
        state = _carried_over(state, old, problem) if state else initial_state(problem)
        last = min(start + stage.duration, end)
        reported = np.append(times[((times > start + near) | (index == 0)) & (times < last - near)], last)
        loop = run.advance(state, reported, LoadBreakpoints(problem, last), stage.until)
        state = loop.state
        recorder.facts["stages", stage.name] = {"start": start, "end": state.t}
        problem.constraint_handler.warn_of_clashes(state.t)
        if ("stopped_at",) in recorder.facts:
            break
        if stage.until and (not loop.stopped_by or state.t == start):
            outcome = "holds from its start" if loop.stopped_by else f"is still false at t = {state.t:.6g} s"
            warn(f"The stage '{stage.name}' did not end as planned: '{stage.until.text}' {outcome}.")
        if state.t > end - near and index + 1 < len(case.stages):
            warn(f"analysis.end comes before the stage '{case.stages[index + 1].name}', which is left out.")
            break
    if case.analysis.times and case.analysis.times[-1] > recorder.times[-1] + near and not case.analysis.stop_when:
        warn(f"The last stage ends at t = {recorder.times[-1]:.6g} s, so the later of analysis.times are not reported.")
    warn_of_idle_stop(base, recorder)
    return run.solution()
