"""From a resolved case to its record."""

from dataclasses import replace

from feheat.analyses.accuracy.adaptation import Adaptation
from feheat.analyses.accuracy.meshes import MeshLevel
from feheat.analyses.accuracy.orders import with_default_order
from feheat.analyses.accuracy.richardson import run_convergence
from feheat.analyses.accuracy.trial import Build
from feheat.analyses.single import analyse, problem_on
from feheat.errors import FeheatError, collect_warnings, warn
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.physics.registry import features_of, require_compatible
from feheat.progress import listen, timing
from feheat.results.checks import verdicts
from feheat.results.record import RunData
from feheat.solvers.context import RunContext


def run_case(
    case: Case,
    *,
    converge: bool = False,
    mesh: Mesh | None = None,
    build: Build = problem_on,
    context: RunContext | None = None,
) -> RunData:
    """Return a whole run, with its error bars, warnings, timings and checks.

    A `mesh` that is given is kept, unless the case requests an accuracy. `build` makes each problem.
    """
    context = context or RunContext()
    # Meshing and assembly announce their progress without a context. It reaches this one, which may cancel them.
    with collect_warnings() as warnings, timing() as stopwatch, listen(context.report):
        try:
            if converge:
                record = run_convergence(case, context)
            else:
                record = _record(with_default_order(case), mesh, build, context)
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


def _judge(case: Case, record: RunData) -> None:
    summary = record.summary
    try:
        summary["checks"] = verdicts(case, summary, record.fine)
    except FeheatError as error:
        error.partial = record  # a slip in a check must not cost the solve
        raise
    summary["passed"] = not summary["failures"] and all(check["passed"] for check in summary["checks"])


def _record(case: Case, mesh: Mesh | None, build: Build, context: RunContext) -> RunData:
    require_compatible(case, features_of(case))  # before the time that meshing takes
    if case.analysis.type == "impedance":
        from feheat.analyses.impedance import power_inputs

        power_inputs(case)
    level = MeshLevel.meshed(case) if mesh is None else MeshLevel(case, mesh)
    if case.accuracy and not case.accuracy.estimate:
        for message in level.warnings:
            warn(message)
        return analyse(build(case, level.mesh), replace(context, estimate_time_error=False))
    return Adaptation(case, context, build, keeps_mesh=mesh is not None).run(level)
