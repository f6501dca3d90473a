"""The HTML report of a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feheat.report.page import figure_uri, render
from feheat.report.plots import plot_field
from feheat.report.study_plots import Table, figures_of
from feheat.results.record import Record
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
_LEADING = ("parameters", "goals", "statistics", "indices")
_SHOWN_ROWS = 60


def write_study_report(
    summary: Mapping[str, Any], tables: Mapping[str, Table], record: Record | None, folder: Path
) -> None:
    figures = [(figure_uri(figure, 130), caption) for figure, caption in figures_of(summary, tables)]
    shown = [_shown(name, rows) for name, rows in tables.items()]
    if len(correlations := summary.get("correlations", {})) > 1:
        rows = [{"": name, **row} for name, row in correlations.items()]
        shown.insert(1, _shown("parameters", rows) | {"heading": "Correlations", "file": None})
    page = render(
        "study.html",
        summary=summary,
        kind=_KINDS[summary["study"]],
        cards=_cards(summary),
        figures=figures,
        leading=[table for table in shown if table["leads"]],
        trailing=[table for table in shown if not table["leads"]],
        field=figure_uri(plot_field(record).figure, 130) if record else None,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _shown(name: str, rows: Table) -> dict[str, Any]:
    columns = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    return {
        "heading": _HEADINGS[name],
        "file": f"{name}.csv",
        "leads": name in _LEADING,
        "columns": [(key, not any(isinstance(row[key], str) for row in rows)) for key in columns],
        "rows": [[_worded(row[key]) for key in columns] for row in rows[:_SHOWN_ROWS]],
        "left_out": max(len(rows) - _SHOWN_ROWS, 0),
    }


def _worded(cell: Any) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return cell if isinstance(cell, str) else number(cell)


def _cards(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    if "runs" in summary:
        failed = sum("error" in run for run in summary["runs"])
        cards = [("Variants", str(len(summary["runs"]))), ("Failed to run", str(failed))]
        share = summary.get("share_passing")
        return cards + ([] if share is None else [("Pass the checks", f"{share:.1%}")])
    if summary["study"] == "sensitivity":
        return [(label, number(value)) for label, value in summary["values"].items()][:6]
    errors = summary.get("standard_errors", {})
    cards = [(name, with_error(value, errors.get(name))) for name, value in summary.get("parameters", {}).items()][:6]
    if "objective" in summary and (goal := summary.get("minimize") or summary["maximize"]) not in summary["parameters"]:
        cards.append((goal, number(summary["objective"])))
    return cards + ([("rms residual", number(summary["rms"], 3))] if "rms" in summary else [])
