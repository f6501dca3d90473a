"""From a resolved case to its record, on rank 0."""

from functools import partial

from feheat.analyses.run import run_case
from feheat.analyses.single import analyse, problem_on
from feheat.errors import InputError
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.parallel.problem import SplitProblem
from feheat.parallel.team import Team
from feheat.results.record import Record
from feheat.solvers.context import RunContext


def run_on_ranks(case: Case, context: RunContext, *, converge: bool = False) -> Record:
    team: Team = context.communicator
    if serial := _serial_features(case, converge):
        raise InputError(
            f"There is no parallel form of {' or '.join(serial)}. Run the case without mpirun, or leave that out."
        )

    def run(case: Case, mesh: Mesh) -> Record:
        record = analyse(problem_on(case, mesh, partial(SplitProblem, team)), context)
        record.summary["solver"]["ranks"] = team.size
        return record

    return run_case(case, run=run, context=context)


def _serial_features(case: Case, converge: bool) -> list[str]:
    analysis = case.analysis
    used = {
        f'analysis.type = "{analysis.type}"': analysis.type not in ("steady", "transient"),
        'analysis.solver = "direct"': analysis.solver == "direct",
        "[accuracy]": case.accuracy is not None,
        "[stress]": case.stress is not None,
        "--converge": converge,
    }
    for name, boundary in case.boundaries.items():
        used[f"boundaries.{name}.ablation"] = boundary.ablation is not None
        used[f"boundaries.{name}.radiation.enclosure"] = bool(boundary.enclosure)
    for name, material in case.materials.items():
        used[f"materials.{name}.velocity"] = any(component.constant != 0 for component in material.velocity or ())
    return [feature for feature, is_used in used.items() if is_used]
