"""The solves that check a result, and its error bars in the summary."""

from dataclasses import replace

from feheat.analyses.accuracy.estimate import ErrorEstimate
from feheat.analyses.accuracy.meshes import MeshLevel
from feheat.analyses.accuracy.orders import check_order, with_order
from feheat.analyses.accuracy.trial import Build, MeshSolve, with_analysis
from feheat.geometry.meshing import has_geometry
from feheat.physics.declarations import Trait
from feheat.progress import announce, timed, timing
from feheat.results.catalogue import value_at
from feheat.results.record import nested
from feheat.solvers.context import RunContext

_COARSER = 1.4
"""Irradiation is even over each face, whatever the order. Cells this much larger double the error that it causes."""


def estimate_of(level: MeshLevel, trial: MeshSolve, context: RunContext, build: Build) -> ErrorEstimate:
    announce("Estimating the errors")
    with timed("estimate"), timing():
        order = check_order(trial.case, level.mesh)
        profiles = {name: line for name, line in trial.case.profiles.items() if line.isotherm is not None}
        case = with_order(trial.case, order).model_copy(update={"checks": (), "profiles": profiles})
        if order > trial.case.mesh.order:  # higher orders cannot be lumped, and would make an explicit step unstable
            case = with_analysis(case, lumped=False)
            case = with_analysis(case, scheme="auto", step=None) if case.analysis.scheme == "explicit" else case
        context = replace(context, checkpoints=None, estimate_time_error=False)
        check, elsewhere = MeshSolve(case, level.at_order(order), context, build), None
        if trial.problem.features.having(Trait.VIEW_FACTORS) and level.mesh.dim > 1:
            other = level.scaled(_COARSER) if has_geometry(case) else level.halved() if level.mesh.dim == 2 else None
            elsewhere = MeshSolve(case, other.at_order(order), context, build) if other else None
        return ErrorEstimate(level, trial, check, elsewhere)


def write_errors(estimate: ErrorEstimate) -> list[str]:
    """Put the errors in the summary, each in the shape of its value, and return the warnings that go with them."""
    trial, diverging = estimate.trial, estimate.diverging
    shaped = {key: e if isinstance(value_at(trial.summary, key), list) else e[0] for key, e in estimate.errors.items()}
    trial.summary["errors"] = nested(shaped | dict.fromkeys(diverging))
    warnings = []
    for cause in dict.fromkeys(diverging.values()):
        names = ", ".join(".".join(key) for key in diverging if diverging[key] == cause and "mechanisms" not in key)
        warnings.append(f"These results do not converge and have no error estimate, because {cause}: {names}.")
    if trial.problem.features.having(Trait.VIEW_FACTORS) and trial.mesh.dim == 3 and not has_geometry(trial.case):
        warnings.append("On a 3D mesh file, the error bars leave out that each radiating face is evenly irradiated.")
    return warnings
