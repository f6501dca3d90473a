"""From a file to its rows of cells."""

import csv
import io
import re
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from feheat.errors import InputError, library_warnings, suggest
from feheat.model.spreadsheets.dates import moment_kind
from feheat.model.spreadsheets.numerals import is_number
from feheat.model.text import read_bytes, read_text

SAMPLE_ROWS = 300
"""The layout is judged from this many rows."""
_SEPARATORS = (";", "\t", "|", ",", " ")


class Row(NamedTuple):
    line: int
    cells: list[str | float]
    """Trimmed, and without the empty ones at the end."""
    ends_empty: bool = False
    """Whether the line ends in a separator."""

    def cell(self, index: int) -> str | float:
        return self.cells[index] if index < len(self.cells) else ""


def is_value(cell: str | float) -> bool:
    return is_number(cell) or moment_kind(cell) is not None


def read_rows(path: Path, sheet: str | None) -> tuple[list[Row], str | None]:
    """The rows that are not empty, and their separator; a workbook has none."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_rows(content, path, sheet), None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or .csv.")
    if sheet is not None:
        raise InputError(f"{path} is a text file and has no sheets. Remove `sheet`.")
    lines = read_text(path).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines)
    try:
        return _split(lines, separator, strict=True), separator
    except csv.Error as error:
        raise InputError(f"{path}, {error}. Close its quotes, or save the file again as CSV.") from None


def _split(lines: list[str], separator: str, *, strict: bool) -> list[Row]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, start = [], 1
    try:
        for cells in reader:
            # An open quote swallows the lines below it without a word from the csv module.
            if reader.line_num > start or (reader.line_num == len(lines) and cells and cells[-1].endswith("\n")):
                inner = next((cell for cell in cells if "\n" in cell), "").split("\n")[1:]
                if any(sum(is_value(part.strip()) for part in line.split(separator)) > 1 for line in inner):
                    raise csv.Error("a quote runs on over the rows below")
            if row := _trimmed([" ".join(cell.split()) for cell in cells]):
                rows.append(Row(start, row, len(row) < len(cells)))
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise csv.Error(f"line {start}: {error}") from None
    return rows


def _separator(lines: list[str]) -> str:
    """The first that gives rows of values. A comma comes late, because it may be the decimal mark."""
    sample = [line.replace('"', "") for line in lines[:SAMPLE_ROWS]]
    counts = [
        sum(sum(map(is_value, row.cells)) >= 2 for row in _split(lines[:SAMPLE_ROWS], separator, strict=False))
        for separator in _SEPARATORS
    ]
    for separator, count in zip(_SEPARATORS, counts, strict=True):
        if count and (2 * count >= max(counts) or 2 * sum(separator in line for line in sample) > len(sample)):
            return separator
    return next((separator for separator in _SEPARATORS[:-1] if any(separator in line for line in sample)), ";")


def _trimmed(cells: list[str | float]) -> list[str | float]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _workbook_rows(content: bytes, path: Path, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        with library_warnings("ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            names = [page.title for page in book.worksheets]
            wanted = [page for page in book.worksheets if sheet is None or page.title.lower() == sheet.lower()]
            pages = {page.title: _page_rows(page) for page in wanted}
    except Exception:  # openpyxl raises many kinds of error for a damaged file
        raise InputError(f"{path} is damaged, or is not an .xlsx workbook. Save it again as .xlsx or .csv.") from None
    if sheet is not None and not pages:
        raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, names, 'sheets')}")
    tables = [name for name, rows in pages.items() if any(sum(map(is_value, row.cells)) >= 2 for row in rows)]
    if len(tables) > 1:
        raise InputError(f"{path} has numbers on several sheets. Say which `sheet` to use: {', '.join(tables)}.")
    return pages[tables[0]] if tables else next(iter(pages.values()), [])


def _page_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some programs state a size that is too small
    rows = (_trimmed([_workbook_cell(value) for value in row]) for row in page.iter_rows(values_only=True))
    return [Row(line, cells) for line, cells in enumerate(rows, 1) if cells]


def _workbook_cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).split())
