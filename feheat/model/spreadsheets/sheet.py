"""A table's columns, by name, as numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest
from feheat.model import units
from feheat.model.spreadsheets import dates
from feheat.model.spreadsheets.dates import TIME_NAME, UnreadableCell, moment_kind
from feheat.model.spreadsheets.header_units import Heading, stated_unit
from feheat.model.spreadsheets.headings import counts_rows, first_data_row, headings, simplified
from feheat.model.spreadsheets.numerals import is_gap, is_number, proven_marks, read_number
from feheat.model.spreadsheets.rows import Row, is_value, read_rows
from feheat.model.spreadsheets.unit_columns import unit_columns

_COUNTED_TIMES = {"serial": 86400.0, "unix": 1.0}
"""The date formats that are plain numbers, with the seconds in one unit."""


class Column(NamedTuple):
    name: str
    numbers: FloatArray
    unit: str | None
    """As the file states it. Dates and clock times are in "s"."""


def read_spreadsheet(
    path: str | Path, *, sheet: str | None = None, decimal: str | None = None, date_format: str | None = None
) -> "Spreadsheet":
    """Read a CSV, TSV or xlsx file. `decimal` and `date_format` are needed only where the file is ambiguous."""
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal is "." or ",", not {decimal!r}.')
    rows, separator = read_rows(path, sheet)
    start = first_data_row(rows)
    if start is None:
        raise InputError(f"{path} has no rows of numbers. Separate its columns with commas, semicolons or tabs.")
    for row in rows[:start]:
        parts = re.split(r"[ ,;|]+", str(row.cells[0]))
        if len(row.cells) == 1 < len(parts) and all(map(is_number, parts)):
            raise InputError(f"{path}, line {row.line}: this row has another separator than the rest. Use only one.")
    body = rows[start:]
    width = len(body[0].cells)
    try:
        named = headings(rows[:start], body, separator)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    if separator == " " and named and len(named) != width:
        raise InputError(
            f"{path}: the header does not match the {width} columns of line {body[0].line}. "
            "Separate the columns with commas, semicolons or tabs."
        )
    # With these separators, a stray one moves every later cell of its row into the wrong column.
    for row in body if separator in (",", " ") else ():
        if len(row.cells) != width if separator == " " or not named else len(row.cells) > len(named):
            raise InputError(
                f"{path}, line {row.line}: the row has {len(row.cells)} cells, but the table has "
                f"{len(named) if named else width} columns. Give each column a name and each row a cell for it. "
                "With decimal commas, separate the columns with semicolons."
            )
    found = named or []
    found += [Heading("", "", None)] * (max(len(row.cells) for row in body) - len(found))
    filled = [i for i, heading in enumerate(found) if heading.text or any(row.cell(i) != "" for row in body)]
    by_index = {
        index: found[index] if found[index].text else Heading(str(number), str(number), found[index].unit)
        for number, index in enumerate(filled, 1)
    }
    counter = 0 if named and _is_row_counter(found[: len(named)], body) and len(filled) > 2 else None
    return Spreadsheet(path, by_index, body, separator, decimal, date_format, counter)


def _is_row_counter(named: list[Heading], body: list[Row]) -> bool:
    """Whether the first column only numbers the rows, as in a logger's export or a data frame's."""
    name = simplified(named[0].text).rstrip(".")
    if name == "#":
        return True
    is_counter_name = name in ("", "no", "nr", "index", "row", "record", "sample", "scan")
    return is_counter_name and counts_rows(body, 0) and any(TIME_NAME.search(other.name) for other in named[1:])


@dataclass
class Spreadsheet:
    path: Path
    _headings: dict[int, Heading]
    _rows: list[Row]
    _separator: str | None
    _decimal: str | None
    _date_format: str | None
    _counter: int | None
    """The index of the column that numbers the rows."""

    def __repr__(self) -> str:
        return f"<Spreadsheet {self.path}: {len(self._rows)} rows of {', '.join(self.names)}>"

    @property
    def names(self) -> list[str]:
        """The names of the columns, but for those that hold row numbers, units or a logger's events."""
        skipped = {self._counter, *self._unit_columns.values()}
        if self._counter is not None:
            skipped |= {i for i in self._headings if not any(is_value(row.cell(i)) for row in self._rows)}
        return [name for index, name in self._names.items() if index not in skipped]

    @cached_property
    def _names(self) -> dict[int, str]:
        """A name has no unit or remark, unless that makes two alike. A column with no name has its number, from "1"."""
        counts = Counter(form for forms in self._forms.values() for form in set(forms))
        return {
            i: next((f for f in (forms[3], forms[1]) if counts[f] == 1), forms[0]) for i, forms in self._forms.items()
        }

    @cached_property
    def _forms(self) -> dict[int, tuple[str, ...]]:
        """The ways to ask for each column, the most exact first."""
        return {index: (heading.text, heading.name, *heading.short_forms) for index, heading in self._headings.items()}

    @cached_property
    def _unit_columns(self) -> dict[int, int]:
        return unit_columns({i: heading for i, heading in self._headings.items() if i != self._counter}, self._rows)

    def columns(self, *names: str, allow_gaps: bool = False) -> list[Column]:
        """These columns, row for row. The first is the argument, which may be dates and never has gaps."""
        indices = [self._index(name) for name in names]
        rows = [row for row in self._rows if any(row.cell(index) != "" for index in indices)]
        if self._counter is not None and indices[1:]:
            rows = [row for row in rows if not self._is_event(row, indices[1:])]
        if not rows:
            raise InputError(f"{self.path} has no numbers under {' or '.join(names)}.")
        found: list[Column] = []
        for name, index in zip(names, indices, strict=True):
            try:
                is_argument = not found and len(names) > 1
                found.append(self._column(name, index, rows, allow_gaps and not is_argument, first=not found))
            except UnreadableCell as error:
                row, heading = rows[error.index], self._headings[index]
                cell = "the cell" if row.cell(index) == "" else f"'{str(row.cell(index))[:60]}'"
                raise InputError(f"{self.path}, line {row.line}, column '{heading.text}': {cell} {error}") from None
        return found

    @staticmethod
    def _is_event(row: Row, indices: list[int]) -> bool:
        """Loggers add a row with no readings for each event, such as "Stopped"."""
        return all(row.cell(i) == "" for i in indices) and "logged" in map(str.lower, map(str, row.cells))

    def _index(self, name: str) -> int:
        for form in (str, simplified):
            for part in range(4):
                matches = [i for i, forms in self._forms.items() if form(forms[part]) == form(name)]
                if len(matches) > 1:
                    texts = " and ".join(f"'{self._headings[index].text}'" for index in matches)
                    raise InputError(f"{self.path}: '{name}' could be any of the columns {texts}. Tell them apart.")
                if matches:
                    return matches[0]
        advice = "" if name.isascii() else " If their letters look wrong, save the file as UTF-8."
        raise InputError(f"{self.path} has no column '{name}'. {suggest(name, self.names, 'columns')}{advice}")

    def _column(self, asked: str, index: int, rows: list[Row], allow_gaps: bool, *, first: bool) -> Column:
        heading = self._headings[index]
        name = self._names[index]
        cells = [row.cell(index) for row in rows]
        for position, cell in enumerate(() if allow_gaps else cells):
            if is_gap(cell):
                raise UnreadableCell(position, "holds no number. Fill it in, or remove the row.")
        date_format, header = self._date_format, f"{heading.text} {heading.unit or ''}"
        if date_format in _COUNTED_TIMES and first:
            moments = self._numbers(cells) * _COUNTED_TIMES[date_format]
        elif moment_kind(cells[0]) or (first and "%" in (date_format or "")):
            moments = np.array(dates.seconds(self._moments(index, rows), date_format, header))
        else:
            numbers, unit = self._numbers(cells), self._unit_in_rows(index, rows) or _header_unit(heading, asked)
            if first and unit is None and date_format != "seconds":
                _refuse_counted_dates(heading.name, numbers)
            return Column(name, numbers, unit)
        return Column(name, np.round(moments - np.nanmin(moments), 6), "s")

    def _unit_in_rows(self, index: int, rows: list[Row]) -> str | None:
        """Return the unit that another column gives for this one. It must be the same throughout."""
        if index not in self._unit_columns:
            return None
        unit, source = self._headings[index].unit, "the header"
        for position, row in enumerate(rows):
            row_unit = stated_unit(str(row.cell(self._unit_columns[index])))
            if unit is None:
                unit, source = row_unit, f"line {row.line}"
            elif row_unit and not units.are_alike(row_unit, unit):
                raise UnreadableCell(position, f"is in {row_unit}, but {source} says {unit}. Use one unit in a column.")
        return unit

    def _moments(self, index: int, rows: list[Row]) -> list[str]:
        """Days and clock times in neighbouring columns belong together."""
        for day, clock in ((index, index + 1), (index - 1, index), (index, index - 1), (index + 1, index)):
            if min(day, clock) < 0 or moment_kind(rows[0].cell(clock)) != "clock":
                continue
            days = [str(row.cell(day)).removesuffix("T00:00:00") for row in rows]
            if moment_kind(days[0]) == "day":
                return [f"{text} {row.cell(clock)}" for text, row in zip(days, rows, strict=True)]
        cells = (row.cell(index) for row in rows)
        return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]

    def _numbers(self, cells: list[str | float]) -> FloatArray:
        decimal = self._decimal or self._decimal_of(cells)
        numbers = np.full(len(cells), np.nan)
        for position, cell in enumerate(cells):
            number = read_number(cell, decimal)
            if number is not None and abs(number) < np.inf:
                numbers[position] = number
            elif not is_gap(cell):
                mark = f" with the decimal mark '{decimal}'" if self._decimal else ""
                raise UnreadableCell(position, f"is not a number{mark}. Mend it, or remove the row.")
        return numbers

    def _decimal_of(self, cells: list[str | float]) -> str:
        proofs = proven_marks(cells)
        if len(proofs) == 2:
            earlier, later = sorted(proofs.values())
            raise UnreadableCell(later, f"and '{cells[earlier]}' have different decimal marks. Use only one.")
        if proofs:
            return next(iter(proofs))
        doubtful = [i for i, cell in enumerate(cells) if read_number(cell, ".") != read_number(cell, ",")]
        if not doubtful:
            return "."
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        # Programs that separate columns with commas or spaces write no points between thousands.
        if self._separator in (",", " ") and not any("," in str(cells[i]) for i in doubtful):
            return "."
        point, comma = (read_number(cells[doubtful[0]], mark) for mark in ".,")
        raise UnreadableCell(doubtful[0], f'is {point:g} with decimal = ".", or {comma:g} with decimal = ",". Add one.')

    @cached_property
    def _proven_marks(self) -> set[str]:
        return set(proven_marks(cell for row in self._rows for cell in row.cells))


def _header_unit(heading: Heading, asked: str) -> str | None:
    """A word in brackets is part of the name only if it is no unit and the user has spelt it out: "air (north)"."""
    unit = heading.unit
    is_word = unit is not None and re.fullmatch(r"(?!deg|grad)[a-z0-9 ]+", unit, re.IGNORECASE)
    return None if unit and is_word and unit.lower() in asked.lower() and not units.is_unit(unit) else unit


def _refuse_counted_dates(name: str, numbers: FloatArray) -> None:
    """A spreadsheet writes a date without its format as days since 1900, which would pass for seconds."""
    if not TIME_NAME.search(name):
        return
    for date_format, low, high in (("serial", 25_000, 75_000), ("unix", 5e8, 4e9)):
        if ((numbers > low) & (numbers < high)).all():
            raise UnreadableCell(
                0, f'may be a date written as a number. Add date_format = "{date_format}" if so, or else "seconds".'
            )
