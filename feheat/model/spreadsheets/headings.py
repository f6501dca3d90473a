"""Where a table's data start, and what its columns are called."""

import re
import unicodedata
from collections import Counter

from feheat.errors import InputError
from feheat.model import units
from feheat.model.spreadsheets.header_units import DEGREES, Heading, read_heading, stated_unit
from feheat.model.spreadsheets.numerals import is_gap, read_number
from feheat.model.spreadsheets.rows import SAMPLE_ROWS, Row, is_value

_SYMBOLS = {"t", "T", "x", "y", "z", "k", "c", "q", "Q", "P", "e", "a", "cp", "u", "R", "r"}
"""Units to pint, but far more often names of columns."""


def simplified(name: str) -> str:
    """What is left of a name when letter case, spaces and brackets do not count."""
    return re.sub(r"[\s_()\[\]{}]", "", unicodedata.normalize("NFKC", name).casefold())


def first_data_row(rows: list[Row]) -> int | None:
    """Titles and notes may hold numbers too, but not in the columns where the table does."""
    patterns = [tuple(i for i, cell in enumerate(row.cells) if is_value(cell)) for row in rows[:SAMPLE_ROWS]]
    counts = Counter(pattern for pattern in patterns if pattern)
    if not counts:
        return None
    columns = max(counts, key=lambda pattern: (len(pattern) > 1, counts[pattern], len(pattern)))
    start = patterns.index(columns)
    while start and patterns[start - 1]:
        # A row with a gap or a bad cell is still data, and so is any row with values under a full header.
        above = rows[start - 1]
        only_gaps = all(is_value(above.cell(i)) or is_gap(above.cell(i)) for i in columns)
        headed = any(len(rows[i].cells) > columns[-1] and not patterns[i] for i in range(start - 1))
        if not (only_gaps or columns[0] in patterns[start - 1] or (headed and len(above.cells) > columns[-1])):
            break
        start -= 1
    return start


def headings(above: list[Row], body: list[Row], separator: str | None) -> list[Heading] | None:
    """Return the headings in the rows above the data, or None if those rows hold no more than a title."""
    width = len(body[0].cells)
    if not above:
        return None
    above = _without_remarks(above, width)
    row, unit_row = above[-1], None
    if len(above) > 1 and _is_unit_row(row, above[-2], width):
        row, unit_row = above[-2], row
    texts = [_text(cell).removeprefix("#").strip() or _text(cell) for cell in row.cells]
    if texts[0] == "#" and _is_comment_mark(row, body, separator):
        texts = texts[1:]
    if len(texts) == 1 < width:
        return None
    found = [read_heading(text) for text in texts]
    unit_cells = unit_row.cells if unit_row else []
    unit_cells = unit_cells[1:] if unit_cells[:1] == ["#"] and len(texts) < len(row.cells) else unit_cells
    for index, cell in enumerate(unit_cells[: len(found)]):
        found[index] = found[index]._replace(unit=stated_unit(_unbracketed(_text(cell))) or found[index].unit)
    return found


def counts_rows(body: list[Row], index: int) -> bool:
    """Whether the column holds whole numbers that rise by one from row to row."""
    numbers = [read_number(row.cell(index), ".") for row in body[:SAMPLE_ROWS]]
    first = numbers[0]
    return first is not None and first % 1 == 0 and numbers == [first + step for step in range(len(numbers))]


def _is_comment_mark(header: Row, body: list[Row], separator: str | None) -> bool:
    """A first cell of "#" may mark the header as a comment, or may name the column of row numbers."""
    if separator is None or {len(row.cells) + 1 for row in body} != {len(header.cells)}:
        return False
    if separator == " ":
        return True
    if any(row.ends_empty for row in body) and not header.ends_empty:
        return False
    if not counts_rows(body, 0):
        return True
    if separator == "\t":
        if read_number(body[0].cell(0), ".") == 0:
            return True
        raise InputError(
            f"line {header.line}: '#' may mark a comment, or name the first of {len(header.cells)} columns, the last "
            "of them empty. Remove it, or give that column a name."
        )
    return False


def _without_remarks(above: list[Row], width: int) -> list[Row]:
    """A remark or a row of "n/a" under the header must not take its place, or the header's units would be lost."""
    for end in range(len(above), 0, -1):
        cells = above[end - 1].cells
        if end > 1 and _is_unit_row(above[end - 1], above[end - 2], width):
            return above[:end]
        if len(cells) > 1 and not all(map(is_gap, cells)):
            return above[:end] if len(cells) >= width and not any(map(is_value, cells)) else above
    return above


def _text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def _unbracketed(text: str) -> str:
    return text[1:-1] if text[:1] + text[-1:] in ("[]", "()", "{}") else text


def _is_unit_row(row: Row, above: Row, width: int) -> bool:
    if len(above.cells) < max(width, len(row.cells)) or "" in above.cells[-width:][1:]:
        return False
    texts = [text for text in map(_text, row.cells) if text]
    if all(map(is_gap, texts)):
        return False
    if any(_unbracketed(text) != text or re.fullmatch(DEGREES, text) for text in texts):
        return True
    plain = [text for text in texts if stated_unit(text) is None or (text not in _SYMBOLS and units.is_unit(text))]
    return row.line == above.line + 1 and 2 * len(plain) >= len(texts) and not _SYMBOLS.intersection(texts)
