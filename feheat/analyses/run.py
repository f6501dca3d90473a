"""From a resolved case to its record."""

from collections.abc import Callable
from dataclasses import replace

from feheat.analyses.accuracy.adaptation import Adaptation
from feheat.analyses.accuracy.meshes import MeshLevel
from feheat.analyses.accuracy.orders import with_default_order
from feheat.analyses.accuracy.richardson import run_convergence
from feheat.analyses.single import analyse, problem_on
from feheat.errors import FeheatError, collect_warnings
from feheat.geometry.meshing import mesh_for
from feheat.model.case import Case
from feheat.physics.domain import Domain
from feheat.physics.problem import Problem
from feheat.physics.registry import features_of, require_compatible
from feheat.progress import listen, timed, timing
from feheat.results.checks import verdicts
from feheat.results.record import Record
from feheat.solvers.context import RunContext


def run_case(
    case: Case,
    *,
    converge: bool = False,
    keeps_mesh: bool = False,
    build: Callable[[Case, Domain], Problem] = Problem,
    run: Callable[[Case], Record] | None = None,
    context: RunContext | None = None,
) -> Record:
    """Return a whole run, with its error bars, warnings, timings and checks.

    `keeps_mesh` rules out refinement to the default accuracy. `build` makes each problem, and `run` replaces all the
    solves by one of the caller's own.
    """
    context = context or RunContext()
    # Meshing and assembly announce their progress without a context. It reaches this one, which may cancel them.
    with collect_warnings() as warnings, timing() as stopwatch, listen(context.report):
        try:
            if run:
                record = run(case)
            elif converge:
                record = run_convergence(case, context)
            else:
                record = _record(with_default_order(case), keeps_mesh, build, context)
            if record.compact_model:
                from feheat.analyses.impedance import add_networks

                add_networks(case, record)
            record.field_behind = None
            record.summary["warnings"] = warnings
            record.summary["timings"] = stopwatch.read()
            _judge(case, record)
        except FeheatError as error:
            if error.partial is not None:
                error.partial.summary |= {"warnings": warnings, "timings": stopwatch.read(), "checks": []}
                error.partial.summary |= {"failures": [str(error)], "passed": False}
            raise
    return record


def _judge(case: Case, record: Record) -> None:
    summary = record.summary
    try:
        summary["checks"] = verdicts(case, summary, record.fine)
    except FeheatError as error:
        error.partial = record  # a slip in a check must not cost the solve
        raise
    summary["passed"] = not summary["failures"] and all(check["passed"] for check in summary["checks"])


def _record(case: Case, keeps_mesh: bool, build: Callable[[Case, Domain], Problem], context: RunContext) -> Record:
    require_compatible(case, features_of(case))  # before the time that meshing takes
    if case.analysis.type == "impedance":
        from feheat.analyses.impedance import power_inputs

        power_inputs(case)
    if case.accuracy and not case.accuracy.estimate:
        with timed("mesh"):
            mesh = mesh_for(case)
        return analyse(problem_on(case, mesh, build), replace(context, estimate_time_error=False))
    return Adaptation(case, context, build, keeps_mesh=keeps_mesh).run(MeshLevel.meshed(case))
