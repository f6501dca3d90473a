"""From a resolved case to its record, on rank 0."""

from functools import partial

from feheat.analyses.run import run_case
from feheat.analyses.single import problem_on
from feheat.errors import InputError
from feheat.model.case import Case
from feheat.parallel.problem import SplitProblem
from feheat.parallel.team import Team
from feheat.physics.declarations import Trait
from feheat.physics.registry import features_of
from feheat.results.record import RunData
from feheat.solvers.context import RunContext


def run_on_ranks(case: Case, context: RunContext, *, converge: bool = False) -> RunData:
    team: Team = context.communicator
    if (
        serial := [
            f.key + ".enclosure" * f.has(Trait.VIEW_FACTORS) for f, _ in features_of(case).excluding(Trait.MANY_RANKS)
        ]
        + ["--converge"] * converge
    ):
        raise InputError(
            f"There is no parallel form of {' or '.join(serial)}. Run the case without mpirun, or leave that out."
        )

    record = run_case(case, build=partial(problem_on, build=partial(SplitProblem, team)), context=context)
    record.summary["solver"]["ranks"] = team.size
    return record
