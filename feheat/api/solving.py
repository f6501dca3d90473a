"""Solving a case from Python."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from feheat.analyses.run import run_case
from feheat.api.result import Result
from feheat.errors import FeheatError, InputError, collect_warnings
from feheat.model.case import Case, resolve
from feheat.model.files_read import collect_files_read
from feheat.model.loading import load
from feheat.progress import current_listener
from feheat.solvers.context import RunContext

_CHECKPOINTS = ".checkpoint"


def as_case(case: Case | str | Path) -> Case:
    if isinstance(case, str | Path):
        return load(case)
    if not isinstance(case, Case):
        raise InputError(f"Give a feheat.Case or the path of a case file, not a {type(case).__name__}.")
    return case


def solve(
    case: Case | str | Path,
    *,
    converge: bool = False,
    progress: Callable[[str, float | None], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    checkpoints: str | Path | None = None,
) -> Result:
    """Solve a case, or the case file at a path. `converge` solves on three meshes and extrapolates.

    `progress` is called with the stage of the work, and the finished fraction or None. `cancel` is called as often,
    and stops the run with Cancelled by returning True. With the folder `checkpoints`, a stepped transient that was
    cancelled or killed goes on where it was, when it is solved again.

    It raises InputError for a case that cannot be used, and ConvergenceError where there is no answer. Where a
    transient ends on its way, the error's `partial` holds the result so far. A failed check raises nothing:
    see `Result.passed`.
    """
    folder = None if checkpoints is None else Path(checkpoints)
    return solve_in(RunContext(progress or current_listener(), cancel, folder), case, converge=converge)


def solve_in(context: RunContext, case: Case | str | Path, *, converge: bool = False) -> Result:
    """Solve as `solve` does. The checkpoints go to a hidden folder in the context's, which a good end removes."""
    context = replace(context, checkpoints=context.checkpoints and context.checkpoints / _CHECKPOINTS)
    try:
        with collect_warnings(), collect_files_read() as paths:
            resolved = resolve(as_case(case))
            if context.communicator is None:
                record = run_case(resolved, converge=converge, context=context)
            else:
                from feheat.parallel.run import run_on_ranks

                record = run_on_ranks(resolved, context, converge=converge)
    except FeheatError as error:
        if error.partial is not None:
            error.partial = Result(replace(error.partial, input_files=frozenset(paths)))
        raise
    if context.checkpoints:
        shutil.rmtree(context.checkpoints, ignore_errors=True)
    return Result(replace(record, input_files=frozenset(paths)))
