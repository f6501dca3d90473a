"""The HTML report of a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from feheat.report.inputs import entries_of, study_entries
from feheat.report.page import figure_uri, now, render
from feheat.report.plots import plot_field
from feheat.report.study_plots import figures_of
from feheat.report.study_tables import Rows, study_estimate_note, worded_table
from feheat.report.study_units import StudyUnits, run_units
from feheat.report.tables import (
    Summary,
    Table,
    checks_table,
    describe_run,
    estimate_note,
    extremes_table,
    quantities_table,
)
from feheat.results.record import RunData
from feheat.results.wording import number, with_error

_KINDS = {
    "sweep": "Sweep",
    "sensitivity": "Sensitivities",
    "solve": "Search for a target",
    "optimize": "Optimisation",
    "fit": "Fit to measurements",
    "uncertainty": "Uncertainty",
}
_HEADINGS = {
    "parameters": "Answer",
    "goals": "Goals",
    "sensitivities": "Derivatives",
    "statistics": "Statistics",
    "indices": "Sobol indices",
    "flux": "Flux, W/m²",
    "residuals": "Measurements",
    "path": "Points tried",
    "runs": "Variants",
}
_NOTES = {
    "sensitivities": "A derivative is in the result's unit per unit of the parameter.",
    "indices": "After ± comes the standard error of sampling.",
}
_LEADING = ("parameters", "goals", "statistics", "indices", "sensitivities")
_MOST_ROWS, _SAMPLE_ROWS = 60, 10


class StudyTable(NamedTuple):
    heading: str
    table: Table
    note: str = ""


def write_study_report(summary: Summary, tables: Mapping[str, Rows], record: RunData | None, folder: Path) -> None:
    units = StudyUnits(summary)
    parts = {name: _part(summary, name, rows, units) for name, rows in tables.items()}
    leading = [part for name, part in parts.items() if name in _LEADING and part.table.rows]
    if len(correlations := summary.get("correlations", {})) > 1:
        rows = [[name, *(number(coefficient, 3) for coefficient in row.values())] for name, row in correlations.items()]
        leading.append(StudyTable("Correlations", Table(["", *correlations], rows)))
    if record:
        leading.append(
            StudyTable("Results at these parameters", quantities_table(record.summary), estimate_note(record.summary))
        )
    if record and (peaks := extremes_table(record.summary)).rows:
        leading.append(StudyTable("Peaks at these parameters", peaks))
    if record and record.summary["checks"]:
        leading.append(StudyTable("Checks at these parameters", checks_table(record.summary)))
    page = render(
        "study.html",
        summary=summary,
        kind=_KINDS[summary["study"]],
        run=describe_run(record.summary) if record else f"{len(summary.get('runs', ())):,} runs",
        date=now(),
        degrees=run_units(summary)["temperature"],
        cards=_cards(summary, units),
        verdict=_verdict(summary),
        figures=[
            (figure_uri(figure, 130), caption, round(108 * figure.get_figwidth()))
            for figure, caption in figures_of(summary, tables, units)
        ],
        leading=leading,
        trailing=[part for name, part in parts.items() if name not in _LEADING],
        field=figure_uri(plot_field(record).figure, 130) if record else None,
        inputs=study_entries(summary["inputs"]) | entries_of(summary["inputs"], run_units(summary), {}),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _part(summary: Summary, name: str, rows: Rows, units: StudyUnits) -> StudyTable:
    is_charted = name in ("residuals", "flux") or (name == "runs" and summary["study"] == "uncertainty")
    shown = _SAMPLE_ROWS if is_charted and len(rows) > 2 * _SAMPLE_ROWS else _MOST_ROWS
    notes = [_NOTES.get(name, "")]
    if name == "runs":
        notes = [study_estimate_note(summary)]
    if name == "parameters" and summary["study"] == "fit":
        notes = ["The errors come from the noise of the data. They do not count the error of the mesh or of the model."]
    if name == "goals" and summary.get("constraints"):
        notes = ["An active limit holds the answer back. Its margin is zero to the search's tolerance, of either sign."]
    if len(rows) > shown:
        notes.append(f"These are the first {shown} of the {len(rows):,} rows of {name}.csv.")
    return StudyTable(_HEADINGS[name], worded_table(name, rows[:shown], units), " ".join(notes).strip())


def _verdict(summary: Summary) -> str:
    if not summary["passed"]:
        return ""
    limits = " within the limits" * bool(summary.get("constraints"))
    words = {"solve": "Every target is met.", "optimize": f"The search converged{limits}. Its optimum is a local one."}
    count = len(summary.get("result", {}).get("checks", ()))
    return (words.get(summary["study"], "") + f" Checks passed: {count} of {count}." * bool(count)).strip()


def _cards(summary: Summary, units: StudyUnits) -> list[tuple[str, str]]:
    def card(name: str, value: float | None, error: float | None = None) -> tuple[str, str]:
        text = f"{with_error(value, error) if error else number(value, 5)} {units.of(name)}"
        return f"{name}, ± one standard error" if error else name, text

    def result_card(name: str, value: float | None, bar: float | None) -> tuple[str, str]:
        return (name, f"{with_error(value, bar)} {units.of(name)}") if bar else card(name, value)

    if "runs" in summary:
        runs = summary["runs"]
        cards = [("Variants", f"{len(runs):,}"), ("Failed to run", f"{sum('error' in run for run in runs):,}")]
        if (share := summary.get("share_passing")) is not None:
            cards.append((f"Of {summary['samples']:,} samples pass the checks", f"{share:.1%}"))
        elif summary["study"] == "sweep" and summary["inputs"].get("checks"):
            cards.append(("Pass the checks", f"{sum(run['result']['passed'] for run in runs if 'result' in run):,}"))
        return cards
    if summary["study"] == "sensitivity":
        return [result_card(label, value, summary["errors"][label]) for label, value in summary["values"].items()][:6]
    errors = summary.get("standard_errors", {})
    cards = [card(name, value, errors.get(name)) for name, value in summary.get("parameters", {}).items()][:6]
    if "objective" in summary and (goal := summary.get("minimize") or summary["maximize"]) not in summary["parameters"]:
        cards.append(result_card(goal, summary["objective"], summary["errors"]["objective"]))
    return cards + ([("rms residual", number(summary["rms"], 3))] if "rms" in summary else [])
