"""Where a table's data start, and what its columns are called."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from feheat.model import units
from feheat.model.spreadsheets.numerals import is_gap
from feheat.model.spreadsheets.rows import SAMPLE_ROWS, Row, is_value

_TIME_UNITS = r"s|ms|sec|seconds?|min|minutes?|h|hrs?|hours?|d|days?"
_DEGREES = r"(?:[°º] ?|deg(?:rees?)?[._ ]*)[CFK]|℃|℉|celsius|fahrenheit|kelvin"
_NAME_AND_UNIT = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(.*?) ?\[([^\[\]]*)\]",
        r"(.*?) / (.+)",
        r"([^/]*?) ?\((.*)\)",
        rf"(.*?)(?: in |[ _,/]+|^|(?=[°℃℉]))({_DEGREES})",
        rf"(t|.*time|zeit)(?: in |[ _,/]+)({_TIME_UNITS})",
        r"()(seconds?|minutes?|hours?|days?)",
        r"(.*?)(?: in |[ _,/]+)([kM]?[WJ]/.+|[mkM]?W|[mcµ]m)",
        r"([^/]+)/(K|m)",
    )
]
_SYMBOLS = {"t", "T", "x", "y", "z", "k", "c", "q", "Q", "P", "e", "a", "cp", "u", "R", "r"}
"""Units to pint, but far more often names of columns."""


class Heading(NamedTuple):
    text: str
    name: str
    unit: str | None


def simplified(name: str) -> str:
    """What is left of a name when letter case, spaces and brackets do not count."""
    return re.sub(r"[\s_()\[\]]", "", unicodedata.normalize("NFKC", name).casefold())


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


def headings(above: list[Row], width: int) -> list[Heading] | None:
    """From the rows above the data; None if they hold no more than a title."""
    if not above:
        return None
    above = _without_remarks(above, width)
    row, unit_row = above[-1], None
    if len(above) > 1 and _is_unit_row(row, above[-2], width):
        row, unit_row = above[-2], row
    texts = [_text(cell).removeprefix("#").strip() for cell in row.cells]
    texts = texts[1:] if row.cells[0] == "#" and len(texts) > width else texts
    if len(texts) == 1 < width:
        return None
    found = [_heading(text) for text in texts]
    for index, cell in enumerate(unit_row.cells[: len(found)] if unit_row else ()):
        found[index] = found[index]._replace(unit=_unit(_unbracketed(_text(cell))) or found[index].unit)
    return found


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


def _heading(text: str) -> Heading:
    for pattern in _NAME_AND_UNIT if len(text) <= 200 else ():
        if match := pattern.fullmatch(text):
            return Heading(text, match[1].strip() or text, _unit(match[2]))
    return Heading(text, text, None)


def _unit(text: str) -> str | None:
    return None if text.strip() in ("", "-", "–", "1") else text.strip()


def _unbracketed(text: str) -> str:
    return text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text


def _is_unit_row(row: Row, above: Row, width: int) -> bool:
    if len(above.cells) < max(width, len(row.cells)) or "" in above.cells[-width:][1:]:
        return False
    texts = [text for text in map(_text, row.cells) if text]
    if all(map(is_gap, texts)):
        return False
    if any(_unbracketed(text) != text or re.fullmatch(_DEGREES, text, re.IGNORECASE) for text in texts):
        return True
    plain = [text for text in texts if _unit(text) is None or (text not in _SYMBOLS and units.is_unit(text))]
    return row.line == above.line + 1 and 2 * len(plain) >= len(texts) and not _SYMBOLS.intersection(texts)
