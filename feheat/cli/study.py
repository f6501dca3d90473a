"""`feheat study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feheat.cli.console import (
    AsJson,
    CasePath,
    NoReport,
    Settings,
    default_folder,
    guarded,
    load_case,
    print_json,
    printable,
    say,
)

if TYPE_CHECKING:
    from feheat.studies import StudyResult

_SHOWN_ROWS = 24


def study(
    case: CasePath,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder. Default: NAME.study.out.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes. Default: all cores, if the study is long.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    no_report: NoReport = False,
) -> None:
    """Run a case's [study]: a sweep, a search, a fit, sensitivities or uncertainty."""
    folder = out or default_folder(case, ".study")
    with guarded(case):
        from feheat.errors import collect_warnings
        from feheat.studies import run_study

        with collect_warnings():
            loaded = load_case(case, settings)
            result = run_study(loaded, out=folder, workers=workers, scheduler=scheduler, report=not no_report)
    if as_json:
        print_json(result.summary)
    else:
        _print_tables(result)
        print(f"Results: {folder}" + ("" if no_report else f"\nReport:  {folder / 'report.html'}"))
    for message in result.summary["failures"]:
        say(f"error: {case}: {message}")
    if not result.passed:
        raise typer.Exit(1)


def _print_tables(result: "StudyResult") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from feheat.results.wording import number

    console = Console(markup=False, highlight=False, emoji=False)
    if result.summary["title"]:
        console.print(printable(result.summary["title"]))
    for position, (name, rows) in enumerate(result.tables.items()):
        if position and name not in ("goals", "indices"):
            continue
        columns = [key for key in rows[0] if key != "error" and any(row[key] is not None for row in rows)]
        table = Table(box=box.SIMPLE_HEAD)
        for key in columns:
            table.add_column(
                printable(key), justify="left" if isinstance(rows[0][key], str) else "right", overflow="fold"
            )
        for row in rows[:_SHOWN_ROWS]:
            cells = (row[key] for key in columns)
            words = ({True: "yes", False: "no"}[cell] if isinstance(cell, bool) else cell for cell in cells)
            table.add_row(*(printable(cell) if isinstance(cell, str) else number(cell) for cell in words))
        console.print(table)
        if len(rows) > _SHOWN_ROWS:
            console.print(f"{len(rows) - _SHOWN_ROWS} more rows are in {name}.csv.")
    if result.summary["reused"]:
        console.print(f"{result.summary['reused']} results of an earlier run were reused.")
