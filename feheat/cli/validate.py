"""`feheat validate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from feheat.cli.console import AsJson, NoReport, guarded, print_json, printable, say

_SUMMARY, _REPORT = "validation.json", "validation.html"


def validate(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="Benchmarks, or parts of their names; or your own case files or folders. Default: every benchmark.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The output folder.")] = Path("validation.out"),
    full: Annotated[bool, typer.Option("--full", help="Add convergence studies and test the error estimates.")] = False,
    list_only: Annotated[bool, typer.Option("--list", help="List the benchmarks, and run none.")] = False,
    as_json: AsJson = False,
    no_report: NoReport = False,
) -> None:
    """Run benchmarks against their references; write validation.html."""
    with guarded():
        from feheat.validation.benchmark import Benchmark
        from feheat.validation.catalogue import select

        benchmarks = [Benchmark.read(path) for path in select(names or ())]
    if list_only:
        _print_list({benchmark.name: benchmark.title for benchmark in benchmarks}, as_json=as_json)
        return
    with guarded():
        from feheat.results.folder import OutputFolder, write_json
        from feheat.validation.suite import run_validation

        report = None
        if not no_report:
            from feheat.report.validation_report import ValidationReport

            report = ValidationReport()
        with OutputFolder(out) as output:
            summary = run_validation(benchmarks, full=full, on_result=report.add_picture if report else None)
            with output.replacing() as folder:
                write_json(folder / _SUMMARY, summary)
                if report:
                    report.write(summary, folder / _REPORT)
    if as_json:
        print_json(summary)
    else:
        _print_outcome(summary, out / (_SUMMARY if no_report else _REPORT))
    for failure in summary["failures"]:
        say(f"error: {failure}")
    if not summary["passed"]:
        raise typer.Exit(1)


def _print_list(titles: Mapping[str, str], *, as_json: bool) -> None:
    from feheat.cli.closing import print_table

    if as_json:
        print_json(titles)
    else:
        print_table(["Benchmark", "Title"], titles.items(), (0, 1))


def _print_outcome(summary: Mapping[str, Any], path: Path) -> None:
    from feheat.cli.closing import print_table
    from feheat.results.wording import number

    def verdict(entry: Mapping[str, Any]) -> str:
        return "pass" if entry["passed"] else "FAIL"

    benchmarks, coverage = summary["benchmarks"], summary["coverage"]
    print_table(
        ["Benchmark", "Checks", "Error / tolerance", "Verdict"],
        ([own["name"], str(len(own["checks"])), number(own["worst"], 2), verdict(own)] for own in benchmarks),
        (0, 3),
    )
    print_table(
        ["Convergence of", "With", "Observed order", "Theory", "Verdict"],
        (
            [study["benchmark"], curve["label"], f"{curve['observed']:.2f}", str(curve["theoretical"]), verdict(curve)]
            for study in summary["convergence"]
            for curve in study["curves"]
        ),
        (0, 1, 4),
    )
    if coverage and coverage["count"]:
        print(
            f"Error estimates cover {coverage['covered']} of {coverage['count']} true errors; "
            f"the median ratio is {number(coverage['median_ratio'], 2)}: {verdict(coverage)}."
        )
    passed = sum(own["passed"] for own in benchmarks)
    print(printable(f"{passed} of {len(benchmarks)} benchmarks pass. Done in {summary['seconds']:.0f} s. See {path}"))
