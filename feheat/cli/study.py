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
    from feheat.cli.closing import print_table
    from feheat.report.study_tables import study_estimate_note, worded_table
    from feheat.report.study_units import StudyUnits
    from feheat.report.tables import checks_table

    summary, units = result.summary, StudyUnits(result.summary)
    if summary["title"]:
        print(f"{printable(summary['title'])}\n")
    for position, (name, rows) in enumerate(result.tables.items()):
        if position and name not in ("goals", "indices"):
            continue
        shown = [{key: cell for key, cell in row.items() if key != "error"} for row in rows[:_SHOWN_ROWS]]
        table = worded_table(name, shown, units)
        headers = [".\n".join(own.rsplit(".", 1)) if own.startswith("boundaries.") else own for own in table.headers]
        print_table(headers, table.rows, table.text_columns)
        if len(rows) > _SHOWN_ROWS:
            print(f"{len(rows) - _SHOWN_ROWS} more rows are in {name}.csv.")
    if "result" in summary:
        checks = checks_table(summary["result"])
        print_table(checks.headers, checks.rows, checks.text_columns)
    print(study_estimate_note(summary))
    if "rms" in summary:
        print(f"Root mean square of the residuals: {summary['rms']:.3g}.")
    if "share_passing" in summary:
        print(f"{summary['share_passing']:.1%} of the samples pass the checks.")
    if summary["reused"]:
        print(f"{summary['reused']} results of an earlier run were reused.")
