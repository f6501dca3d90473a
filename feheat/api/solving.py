"""Solving a case from Python."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from feheat.analyses.run import run_case
from feheat.api.result import Result
from feheat.errors import FeheatError, InputError, collect_warnings
from feheat.model.case import Case, resolve
from feheat.model.files_read import collect_files_read
from feheat.model.loading import load
from feheat.results.record import Record

if TYPE_CHECKING:
    from feheat.parallel.team import Team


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
    return _result(case, lambda resolved: run_case(resolved, converge=converge))


def solve_on_ranks(team: "Team", case: Case | str | Path, *, converge: bool = False) -> Result:
    """As `solve`, on the leading rank of a team."""
    from feheat.parallel.run import run_on_ranks

    return _result(case, lambda resolved: run_on_ranks(team, resolved, converge=converge))


def _result(case: Case | str | Path, run: Callable[[Case], Record]) -> Result:
    try:
        with collect_warnings(), collect_files_read() as paths:
            return Result(replace(run(resolve(as_case(case))), input_files=frozenset(paths)))
    except FeheatError as error:
        if error.partial is not None:
            error.partial = Result(replace(error.partial, input_files=frozenset(paths)))
        raise
