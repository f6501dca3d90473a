"""From a resolved case to its record."""

from collections.abc import Callable

from feheat.analyses.single import run_on
from feheat.errors import FeheatError, collect_warnings
from feheat.geometry.meshing import mesh_for
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.progress import listen, timed, timing
from feheat.results.checks import verdicts
from feheat.results.record import Record
from feheat.solvers.context import RunContext


def run_case(
    case: Case,
    mesh: Mesh | None = None,
    *,
    converge: bool = False,
    run: Callable[[Case, Mesh], Record] | None = None,
    context: RunContext | None = None,
) -> Record:
    """Return a whole run, with its warnings, timings and checks. `mesh` and `run` stand in for the case's own."""
    context = context or RunContext()
    # Meshing and assembly announce their progress without a context. It reaches this one, which may cancel them.
    with collect_warnings() as warnings, timing() as stopwatch, listen(context.report):
        try:
            if mesh is None:
                with timed("mesh"):
                    mesh = mesh_for(case)
            record = run(case, mesh) if run else _record(case, mesh, converge, context)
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


def _record(case: Case, mesh: Mesh, converge: bool, context: RunContext) -> Record:
    if not (converge or case.accuracy):
        return run_on(case, mesh, context)
    from feheat.analyses.accuracy import run_convergence, run_to_accuracy

    return (run_convergence if converge else run_to_accuracy)(case, mesh, context)
