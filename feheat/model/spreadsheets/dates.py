"""Dates and clock times, as seconds."""

import re
from datetime import UTC, datetime

_CLOCK = (
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?)|(?P<fraction>[.,]\d+))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_DAY = (
    r"(?P<day>\d{1,4}(?P<mark>[-/.])\d{1,2}(?P=mark)(?:\d{4}|\d{1,2})"
    r"|\d{1,2}\.?[- ][a-z]{3,9}\.?[- ](?:\d{4}|\d\d)|[a-z]{3,9}\.? \d{1,2},? \d{4})"
)
_MOMENT = re.compile(rf"(?=.){_DAY}?(?:(?(day)(?:t|,? +)){_CLOCK})?", re.IGNORECASE | re.ASCII)
TIME_NAME = re.compile(r"^t$|(?i:date|datum|time|zeit|fecha)")
_FIELD = r"(?:days?|dd?|hours?|hrs?|hh?|min(?:utes?|s)?|mm?|sec(?:onds?|s)?|ss?|ms|cs|cc|ff+)"
CLOCK_PATTERN = re.compile(rf"(?<![a-z:]){_FIELD}(?::{_FIELD})+(?:[.,][0sfx]+)?(?![a-z:])", re.IGNORECASE)
"""How a header says what the fields of its times are, as in "mm:ss"."""
_NAMED = ("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")
_ORDERS = {
    ".": ("%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    "/": ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d"),
    "-": ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
}


class UnreadableCell(Exception):
    """A problem with the cell at this index of a column. The text completes a sentence that starts with the cell."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def moment_kind(cell: str | float) -> str | None:
    """Whether the cell is a "day", a "clock" time, "both", or none of them."""
    match = _MOMENT.fullmatch(cell) if isinstance(cell, str) else None
    if not match:
        return None
    return "clock" if not match["day"] else "both" if match["hours"] else "day"


def seconds(cells: list[str], date_format: str | None, header: str = "") -> list[float]:
    """Return seconds from any fixed origin. `date_format` may describe the whole cell, or only its day."""
    if date_format and _parsed(cells[0], date_format) is not None:
        return _all_parsed(cells, date_format)
    matches = []
    for index, cell in enumerate(cells):
        if not (match := _MOMENT.fullmatch(cell)):
            raise UnreadableCell(index, "is not a date or a time. Mend it, or give date_format, as in '%d/%m/%Y'.")
        matches.append(match)
        if any(bool(match[part]) != bool(matches[0][part]) for part in ("day", "zone")):
            raise UnreadableCell(index, f"is not written like '{cells[0]}'. Write every time in the same way.")
    if matches[0]["day"]:
        return [day + _clock(match) for day, match in zip(_days(matches, date_format), matches, strict=True)]
    clocks = _durations(matches, header) or [_clock(match) for match in matches]
    for index in range(1, len(clocks)):
        if clocks[index] < clocks[index - 1]:
            raise UnreadableCell(index, "is earlier than the time above it. Past midnight, times need their dates.")
    return clocks


def _durations(matches: list[re.Match[str]], header: str) -> list[float] | None:
    """Return the times as the header describes them, or None if it leaves them as hours and minutes."""
    if stated := CLOCK_PATTERN.search(header):
        names = re.split(r"[.,]", stated[0].lower())[0].split(":")
        fields = "".join("?" if name in ("ms", "cs", "cc") else name[0] for name in names)
    elif stated := re.search(r"(?<![a-z])(?:min(?:utes?|s)?|sec(?:onds?|s)?|s)(?![a-z'])", header, re.IGNORECASE):
        fields = "ms"
    else:
        return None
    if any(match["half"] or match["zone"] for match in matches) or fields == "hms":
        return None
    if fields not in "dhms":
        raise UnreadableCell(0, f"is in the form {stated[0]}, which cannot be read. Give the times in seconds.")
    sizes = [{"d": 86400, "h": 3600, "m": 60, "s": 1}[field] for field in fields]
    if fields == "ms" and all(match["seconds"] for match in matches):
        # A spreadsheet takes a typed 01:30 for 01:30:00.
        if ":" in stated[0] and len(matches) > 1 and not any(_clock(match) % 60 for match in matches):
            raise UnreadableCell(1, f"has three fields, but the header says {stated[0]}. Mend one of the two.")
        return None
    times = []
    for match in matches:
        parts = [float(part.replace(",", ".")) for part in match[0].split(":")]
        fits = len(parts) == len(sizes)
        times.append(sum(size * part for size, part in zip(sizes, parts, strict=True)) if fits else _clock(match))
    return times


def _clock(match: re.Match[str]) -> float:
    if not match["hours"]:
        return 0.0
    hours, minutes = int(match["hours"]), int(match["minutes"])
    if match["fraction"]:  # a stopwatch: 12:34.5
        return 60 * hours + minutes + float(match["fraction"].replace(",", "."))
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    if (zone := (match["zone"] or "z").replace(":", ""))[0] in "+-":
        minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    return 3600 * hours + 60 * minutes + float((match["seconds"] or "0").replace(",", "."))


def _days(matches: list[re.Match[str]], date_format: str | None) -> list[float]:
    days = [match["day"] for match in matches]
    if date_format:
        return _all_parsed(days, re.split(r"[ T,]+%[HI]", date_format)[0])
    mark = matches[0]["mark"]
    if not mark:
        days = [re.sub(r"[-., ]+", " ", day) for day in days]
    readings: dict[str, list[float]] = {}
    furthest = 0
    for order in _ORDERS[mark] if mark else _NAMED:
        try:
            readings[order] = _all_parsed(days, order)
        except UnreadableCell as error:
            furthest = max(furthest, error.index)
    if not readings:
        raise UnreadableCell(furthest, "is not a date like the others. Mend it, or give date_format, as in '%d/%m/%Y'.")
    first, *others = readings.values()
    for index in range(len(days)):
        if any(other[index] - other[0] != first[index] - first[0] for other in others):
            choices = " or ".join(f'"{order}"' for order in readings)
            raise UnreadableCell(index, f"can be read as more than one date. Add date_format = {choices}.")
    return first


def _all_parsed(cells: list[str], date_format: str) -> list[float]:
    known: dict[str, float] = {}
    for index, cell in enumerate(cells):
        if cell not in known:
            if (moment := _parsed(cell, date_format)) is None:
                raise UnreadableCell(index, f"does not match date_format '{date_format}'.")
            known[cell] = moment
    return [known[cell] for cell in cells]


def _parsed(cell: str, date_format: str) -> float | None:
    try:
        moment = datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        return None
    # UTC keeps this machine's time zone out of it.
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
