"""Results as CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from feheat.histories import TimeSeries
from feheat.results.catalogue import quantities_of
from feheat.results.record import RunData, flattened

_NOT_HISTORIES = ("times", "warnings", "checks", "failures", "harmonics", "decay_rates", "time_constants")
_NOT_QUANTITIES = ("format", "version", "title", "description", "analysis", "temperature_unit", "units", "passed")


def _inert(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    is_risky = isinstance(cell, str) and (cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if is_risky else "" if cell is None or cell != cell else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_inert(cell) for cell in row] for part in ([header], rows) for row in part)


def write_tables(record: RunData, folder: Path) -> None:
    """history.csv has a row for each reported time, or one for a steady run. profiles.csv has a row for each point."""
    times = record.summary["times"]
    columns = {
        ".".join(path): value if times else [value]
        for path, value in flattened(record.summary).items()
        if path[0] not in (*_NOT_HISTORIES, *_NOT_QUANTITIES, "timings", "solver", "mesh", "quantities")
        and (isinstance(value, list) and len(value) == len(times) if times else isinstance(value, float))
    }
    columns = {"time": times, **columns} if times else columns
    write_csv(folder / "history.csv", list(columns), zip(*columns.values(), strict=True))
    if record.fine is not None:
        _write_fine_history(record.fine, record.summary, folder / "fine_history.csv")
    if inputs := record.summary.get("impedance"):
        curves = {f"{name} to {output}": z["curve"] for name in inputs for output, z in inputs[name].items()}
        points = zip(record.summary["impedance_times"], *curves.values(), strict=True)
        write_csv(folder / "impedance.csv", ["time", *curves], points)
    if record.profiles:
        axes = "xyz"[: record.summary["mesh"]["dim"]]
        frames = len(next(iter(record.profiles.values())).temperatures)
        labels = [f"T at {t:.10g} s" for t in times] or (
            ["T"] if frames == 1 else [f"mode {n + 1}" for n in range(frames)]
        )
        rows = (
            [name, distance, *point, *temperatures]
            for name, line in record.profiles.items()
            for distance, point, temperatures in zip(
                line.distances.tolist(), line.points.tolist(), line.temperatures.T.tolist(), strict=True
            )
        )
        write_csv(folder / "profiles.csv", ["profile", "distance", *axes, *labels], rows)


def _write_fine_history(fine: TimeSeries, summary: dict[str, Any], path: Path) -> None:
    """Write the quantities of the closing table from t = 0, at every time that the run looked at."""
    paths = [key for key, quantity in quantities_of(summary).items() if quantity.is_headline and key in fine.values]
    write_csv(path, ["time", *map(".".join, paths)], ())
    rows = np.column_stack([fine.times, *(fine.values[key] for key in paths)]).tolist()
    line = "%.13g" + ",%.8g" * len(paths) + "\r\n"
    with path.open("a", newline="", encoding="utf-8") as file:
        file.writelines((line % tuple(row)).replace("nan", "") for row in rows)
