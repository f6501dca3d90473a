"""Solving a case from Python."""

from pathlib import Path

from feheat.analyses.run import run_case
from feheat.api.result import Result
from feheat.errors import FeheatError, InputError, collect_warnings
from feheat.model.case import Case, resolve
from feheat.model.loading import load


def as_case(case: Case | str | Path) -> Case:
    if isinstance(case, str | Path):
        return load(case)
    if not isinstance(case, Case):
        raise InputError(f"Give a feheat.Case or the path of a case file, not a {type(case).__name__}.")
    return case


def solve(case: Case | str | Path, *, converge: bool = False) -> Result:
    """Solve a case, or the case file at a path. `converge` solves on three meshes and extrapolates.

    It raises InputError for a case that cannot be used, and ConvergenceError where there is no answer. Where a
    transient fails on its way, the error's `partial` holds the result so far. A failed check raises nothing:
    see `Result.passed`.
    """
    try:
        with collect_warnings():
            return Result(run_case(resolve(as_case(case)), converge=converge))
    except FeheatError as error:
        if error.partial is not None:
            error.partial = Result(error.partial)
        raise
