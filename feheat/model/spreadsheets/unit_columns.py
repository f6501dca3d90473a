"""Columns that hold the unit of another column, as in the rows "0, 68, °F"."""

import re
from collections.abc import Mapping

from feheat.model import units
from feheat.model.spreadsheets.dates import TIME_NAME
from feheat.model.spreadsheets.header_units import DEGREES, Heading, stated_unit
from feheat.model.spreadsheets.headings import simplified
from feheat.model.spreadsheets.rows import SAMPLE_ROWS, Row, is_value

_UNIT_WORD = re.compile(r"(?<![a-z])(?:units?|uom|einheit|unités?|unidad)(?![a-z])(?: of| for)?", re.IGNORECASE)


def unit_columns(headings: Mapping[int, Heading], rows: list[Row]) -> dict[int, int]:
    """Return, for each column whose unit stands in another column, the index of that column."""
    sample = rows[:SAMPLE_ROWS]
    numeric = [index for index in headings if any(is_value(row.cell(index)) for row in sample)]
    found: dict[int, int] = {}
    previous = -1
    for index, heading in headings.items():
        first = next((stated_unit(str(row.cell(index))) for row in sample if row.cell(index) != ""), None)
        if index in numeric or not first or not _holds_units(heading, first):
            continue
        subject = simplified(_UNIT_WORD.sub("", heading.text.replace("_", " ")))
        described = [other for other in numeric if simplified(headings[other].name) == subject]
        if not described:
            fitting = [
                other for other in numeric if _is_time(headings[other], sample[0].cell(other)) == _of_time(first)
            ]
            fitting = fitting or numeric[:1] * _of_time(first)
            before = [other for other in fitting if previous < other < index]
            described = [other for other in before if not headings[other].unit] or before[-1:]
            described = described or [other for other in fitting if other == index + 1]
        found |= dict.fromkeys(described, index)
        previous = index
    return found


def _holds_units(heading: Heading, cell: str) -> bool:
    """Under another header, such as "status", a letter may be a flag, so only an unmistakable unit counts."""
    if _UNIT_WORD.search(heading.text.replace("_", " ")) or heading.text.isdecimal():
        return units.is_unit(cell)
    return bool(re.fullmatch(DEGREES, cell)) or ("/" in cell and units.is_unit(cell))


def _is_time(heading: Heading, cell: str | float) -> bool:
    return bool(TIME_NAME.search(heading.name)) or (isinstance(cell, str) and ":" in cell)


def _of_time(unit: str) -> bool:
    return units.measures(unit, units.TIME)
