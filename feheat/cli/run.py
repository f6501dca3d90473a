"""`feheat run`."""

from contextlib import ExitStack
from typing import Annotated

import typer

from feheat.cli.console import (
    AsJson,
    CasePath,
    NoReport,
    Out,
    Settings,
    default_folder,
    guarded,
    load_case,
    print_json,
    say,
)
from feheat.errors import FeheatError
from feheat.parallel.launch import launched_ranks, leadership

_INCOMPLETE = "incomplete"
_ALWAYS_WRITTEN = ("history.csv", "result.h5", "summary.json")


def run(
    case: CasePath,
    out: Out = None,
    settings: Settings = None,
    as_json: AsJson = False,
    no_report: NoReport = False,
    converge: Annotated[bool, typer.Option("--converge", help="Solve on three meshes, and extrapolate.")] = False,
    no_estimate: Annotated[bool, typer.Option("--no-estimate", help="Solve once, without error bars.")] = False,
    petsc: Annotated[
        bool | None,
        typer.Option("--petsc/--no-petsc", help="Solve across MPI ranks. Default: where mpirun starts several."),
    ] = None,
) -> None:
    """Solve a case; write its results and report.html."""
    with guarded(case), ExitStack() as ranks:
        team = None
        if petsc or (petsc is None and launched_ranks() > 1):
            team = ranks.enter_context(leadership())
            if team is None:
                return
        from feheat.api.result import write_result
        from feheat.api.solving import solve_in
        from feheat.errors import collect_warnings
        from feheat.results.folder import OutputFolder
        from feheat.solvers.context import RunContext

        with collect_warnings():
            loaded = load_case(case, settings)
            loaded = loaded.replace(accuracy={"estimate": False}) if no_estimate else loaded
            with OutputFolder(out or default_folder(case), _ALWAYS_WRITTEN) as output:
                try:
                    result = solve_in(RunContext(checkpoints=output.path, communicator=team), loaded, converge=converge)
                except FeheatError as error:
                    if error.partial is not None:
                        error.partial.save(output.path / _INCOMPLETE)
                        say(f"What was computed is in {output.path / _INCOMPLETE}.")
                    raise
                ranks.close()
                write_result(result, output, report=not no_report)
                output.remove_results_in(_INCOMPLETE)
    summary = result.summary
    if as_json:
        print_json(summary)
    else:
        from feheat.cli.closing import print_closing_table

        print_closing_table(summary, output.path, has_report=not no_report)
    for message in (
        *summary["failures"],
        *(f"the check of {c['quantity']} failed" for c in summary["checks"] if not c["passed"]),
    ):
        say(f"error: {case}: {message}")
    if not result.passed:
        raise typer.Exit(1)
