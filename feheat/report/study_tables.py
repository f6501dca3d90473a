"""A study's tables as text, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from feheat.report.study_units import StudyUnits
from feheat.report.tables import Summary, Table, estimate_note
from feheat.results.wording import BAR, number, with_error

Rows = Sequence[Mapping[str, Any]]
_HEADINGS = {"lowest": "lower bound", "highest": "upper bound", "std": "standard deviation", "time": "time (s)"}
_FEW_DIGITS = ("std", "standard error", "residual", "margin")


def worded_table(name: str, rows: Rows, units: StudyUnits) -> Table:
    """Return the rows of one of a study's CSV files, with units and error bars."""
    if name == "indices":
        return _indices(rows)
    bars = {BAR.format(key) for key in rows[0]}
    keys = [key for key in rows[0] if key not in bars and any(row[key] is not None for row in rows)]
    is_by_variant = name in ("runs", "path")
    cells = [
        [
            with_error(row[key], bar)
            if (bar := row.get(BAR.format(key)))
            else _cell(key, row[key], units, is_by_variant=is_by_variant)
            for key in keys
        ]
        for row in rows
    ]
    headers = [units.titled(key) if is_by_variant else _HEADINGS.get(key, key) for key in keys]
    text_columns = [i for i, key in enumerate(keys) if any(isinstance(row[key], str | bool) for row in rows)]
    return Table(headers, cells, text_columns)


def study_estimate_note(summary: Summary) -> str:
    """Say whether the run at the answer, or any variant, has error bars."""
    estimated = (run for run in summary.get("runs", ()) if "errors" in run)
    return estimate_note(summary.get("result") or next(estimated, {}))


def _cell(key: str, cell: Any, units: StudyUnits, *, is_by_variant: bool) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, str):
        verb, space, goal = cell.partition(" ") if key == "goal" else ("", "", cell)
        return verb + space + units.titled(goal) if verb in ("", "minimize", "maximize") else cell
    return number(cell, 3 if key in _FEW_DIGITS and not is_by_variant else 6)


def _indices(rows: Rows) -> Table:
    """A result that does not vary has none."""
    varying = {row["result"] for row in rows if row["total"]}

    def share(row: Mapping[str, Any], key: str) -> str:
        value, error = row[key], row[f"{key}_error"]
        return "–" if value is None or error is None else f"{round(value, 3) + 0.0:.3f} ± {error:.3f}"

    cells = [
        [row["result"], row["parameter"], share(row, "first"), share(row, "total")]
        for row in rows
        if row["result"] in varying
    ]
    return Table(["result", "parameter", "first-order index", "total index"], cells, (0, 1))
