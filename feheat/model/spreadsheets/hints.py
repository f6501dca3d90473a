"""Words in a column's name that may be its unit, as in "air_F" or "hour of year"."""

import re

from feheat.errors import InputError
from feheat.model import units
from feheat.model.units import Kind, TemperatureUnit

_DEGREES = re.compile(r"(?:[°ºo*]|deg)?([cfk])(?:elsius|ahrenheit|elvin)?", re.IGNORECASE)
_TIMES = {
    "ms": "ms|msec|millis|milliseconds?",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|hoy|std|stunden?|heures?|horas?",
    "d": "d|days?|doy|tage?|jours?",
    "year": "yrs?|years?",
}


def hinted_unit(name: str, kind: Kind | None, degrees: TemperatureUnit) -> str | None:
    """A unit that the name suggests, and that would change the numbers."""
    words = re.findall(r"[^\s_,;()\[\]{}<>]+", re.sub(r"(?<=[a-z]{2})(?=[CFK]$)", " ", name[:200]))
    if kind is units.TEMPERATURE:
        letters = (match[1].upper() for match in map(_DEGREES.fullmatch, words) if match)
        candidates = [unit for letter in letters if (unit := "K" if letter == "K" else f"deg{letter}") != degrees.name]
    elif kind is units.TIME:
        stated = any(re.fullmatch(r"s|secs?|seconds?", word, re.IGNORECASE) for word in words)
        found = [u for word in words for u, pattern in _TIMES.items() if re.fullmatch(pattern, word, re.IGNORECASE)]
        candidates = [] if stated else found
    else:
        runs = (
            [words[start : start + count] for count in (4, 3, 2, 1) for start in range(1, len(words))] if kind else []
        )
        candidates = ["/".join(word for word in run if word != "per") for run in runs]
        candidates = [unit for unit in dict.fromkeys(candidates) if unit != "in" or words[-1] == "in"]
    for unit in candidates:
        try:
            if units.conversion(unit, kind, degrees) != (1, 0):
                return unit
        except InputError:
            continue
    return None
