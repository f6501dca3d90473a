"""The files of a mission: the profile of power that goes in, and the rainflow table that comes out."""

import csv
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from feheat.arrays import FloatArray
from feheat.compact.mission import Mission
from feheat.compact.model import CompactModel
from feheat.errors import InputError
from feheat.model import units
from feheat.model.spreadsheets.sheet import read_spreadsheet
from feheat.results.tables import write_csv

_CLASSES = 64


def read_profile(path: Path, model: CompactModel) -> tuple[FloatArray, FloatArray]:
    """Return the times and the powers. A plain table of numbers is read at once, and any other as a spreadsheet."""
    with suppress(ValueError, StopIteration, csv.Error), path.open(encoding="utf-8-sig") as file:
        header = [name.strip() for name in next(csv.reader(file))]
        if header[:1] in (["time"], ["t"]) and sorted(header[1:]) == sorted(model.inputs):
            rows = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8-sig")
            if rows.shape[1] == len(header):
                return rows[:, 0].copy(), rows[:, [header.index(name, 1) for name in model.inputs]]
    sheet, columns = read_spreadsheet(path), []
    if sheet.names[0] in model.inputs:
        raise InputError(f"The first column of {path} must hold the times.")
    for index, column in enumerate(sheet.columns(sheet.names[0], *model.inputs)):
        kind = units.Kind("a power", model.power_unit) if index else units.TIME
        factor, _ = units.conversion(column.unit or kind.unit, kind, units.TEMPERATURE_UNITS["degC"])
        columns.append(factor * column.numbers)
    return columns[0], np.column_stack(columns[1:])


def write_cycles(mission: Mission, path: Path) -> None:
    """Write the cycles in classes of range and mean. Each row gives the averages of its class."""
    write_csv(path, ["output", "range (K)", "mean (°C)", "time between turns (s)", "count"], _classes(mission))


def _classes(mission: Mission) -> Iterator[list[object]]:
    for name, (ranges, means, counts, lengths) in ((name, table.T) for name, table in mission.cycles.items()):
        low, width = mission.peaks[name]["min"], (mission.peaks[name]["max"] - mission.peaks[name]["min"]) / _CLASSES
        if len(counts):
            classes = (ranges // width * (_CLASSES + 1) + (means - low) // width).astype(int)
            totals, *sums = (np.bincount(classes, counts * column) for column in (1, ranges, means, lengths))
            for index in np.flatnonzero(totals)[::-1]:
                yield [name, *(f"{column[index] / totals[index]:.6g}" for column in sums), float(totals[index])]
