"""From a resolved case to its record."""

from feheat.analyses.single import run_on
from feheat.errors import FeheatError, collect_warnings
from feheat.geometry.meshing import mesh_for
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.progress import timed, timing
from feheat.results.checks import verdicts
from feheat.results.record import Record


def run_case(case: Case, mesh: Mesh | None = None, *, converge: bool = False) -> Record:
    """A whole run, with its warnings, timings and checks. `mesh` stands in for the case's own."""
    with collect_warnings() as warnings, timing() as stopwatch:
        try:
            if mesh is None:
                with timed("mesh"):
                    mesh = mesh_for(case)
            record = _record(case, mesh, converge)
        except FeheatError as error:
            if error.partial is not None:
                error.partial.summary |= {"warnings": warnings, "timings": stopwatch.read(), "checks": []}
                error.partial.summary |= {"failures": [str(error)], "passed": False}
            raise
        summary = record.summary
        summary["warnings"] = warnings
        summary["timings"] = stopwatch.read()
        summary["checks"] = verdicts(case, summary)
        summary["passed"] = not summary["failures"] and all(check["passed"] for check in summary["checks"])
    return record


def _record(case: Case, mesh: Mesh, converge: bool) -> Record:
    if not (converge or case.accuracy):
        return run_on(case, mesh)
    from feheat.analyses.accuracy import run_convergence, run_to_accuracy

    return run_convergence(case, mesh) if converge else run_to_accuracy(case, mesh)
