"""Finding the unit in a column's header, as in "flux (kW/m²) gauge 1" or "Temp, °F (S/N: 1)"."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from feheat.model import units
from feheat.model.spreadsheets.dates import CLOCK_PATTERN

_DEGREE_SIGN = r"(?:Â?[°º˚]|[*?\ufffd])"  # with what is left of it after a wrong encoding
DEGREES = rf"(?i:(?:{_DEGREE_SIGN} ?|(?<![a-z])deg(?:rees?)?[._ ]*)[CFKR]|℃|℉|celsius|fahrenheit|kelvin)|\bo[CF]"
_TIME_UNITS = r"s|ms|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?"
_UNIT_AT_THE_END = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(.*?) ?\[([^\[\]]*)\]",
        r"(.*?) ?\{([^{}]*)\}",
        r"(.*?) / (.+)",
        r"([^/]*?) ?\((.*)\)",
        rf"(.*?)(?: in |[ _,/]+|^|(?=[°℃℉]))({DEGREES})",
        rf"(t|.*time|zeit)(?: in |[ _,/]+)({_TIME_UNITS})",
        r"()(seconds?|minutes?|hours?|days?)",
        r"(.*?)(?: in |[ _,/]+)([kM]?[WJ]/.+|[mkM]?W|[mcµ]m)",
        r"([^/]+)/(K|m)",
    )
]
_NARROW = {**{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}, **str.maketrans("【】〔〕", "[][]")}
"""From the full-width letters and brackets of East Asian text."""
_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\}|<[^<>]*>")
_FURTHER_FACTORS = rf"(?: (?:(?:[cm]?m|ft|kg|K)[-^\d²³⁻¹]*|{DEGREES})(?![^\s,;]))*"
_UNMISTAKABLE = re.compile(
    rf"(?:{DEGREES})(?:/[^\s,;_]+|(?![a-zA-Z]))"
    rf"|(?<![^\s,;_])(?:[mkKM]?[WJ]|(?i:k?btu|kcal)|k?g|lb)/(?:\([^()]*\)|[^\s,;_]+{_FURTHER_FACTORS})"
    rf"|(?<![^\s,;])(?:[mkM]W|W(?= c?m[-^⁻]))(?![^\s,;]){_FURTHER_FACTORS}"
)
"""Units that cannot be ordinary words."""
_CONDITION = re.compile(r"(?:\b(?:at|bei|above|below|over|to)|[@=<>]|^)[ _]*[-+]?[\d.,]+ ?$", re.IGNORECASE)
"""What comes before the unit in "k at 20 °C"."""
_LETTER_UNITS = set("KFCWshdmSH%")
"""Another single letter in brackets, as in "wall (A) surface", is a label."""


class Heading(NamedTuple):
    text: str
    name: str
    """The text without its unit."""
    unit: str | None

    @property
    def short_forms(self) -> tuple[str, str]:
        """The text and the name, each without the remarks in brackets at its end."""
        return _without_remarks(self.text), _without_remarks(self.name)


def read_heading(text: str) -> Heading:
    if len(text) > 200:
        return Heading(text, text, None)
    if (narrow := text.translate(_NARROW)) != text:
        return read_heading(narrow)._replace(text=text)
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _UNIT_AT_THE_END)), None)
    if match and _CONDITION.search(text[: match.start(2)]) and match[1]:
        match = None
    at_end = Heading(text, match[1].strip() or text, stated_unit(match[2])) if match else Heading(text, text, None)
    if match and (at_end.unit is None or _is_certain(at_end.unit)):
        return at_end
    found = list(_units_within(text))
    if at_end.unit and units.is_unit(at_end.unit):
        found = [entry for entry in found if _UNMISTAKABLE.match(entry[2])]
    if not found:
        return at_end
    start, end, unit = max(found, key=lambda entry: bool(_UNMISTAKABLE.search(entry[2])))
    before, after = re.sub(r"(?: in)?[ _,;/]*$", "", text[:start]), text[end:].lstrip(" _,;")
    return Heading(text, f"{before} {after}".strip() or text, stated_unit(unit))


def stated_unit(text: str) -> str | None:
    """Return the unit in a spelling that can be converted, or None for the marks of a pure number."""
    text = re.sub(rf"^{_DEGREE_SIGN} ?(?=[CFKRcf]\b)", "°", text.strip())
    return None if text in ("", "-", "–", "1") else text


def _is_certain(unit: str) -> bool:
    return bool(CLOCK_PATTERN.fullmatch(unit)) or ((len(unit) > 1 or unit in _LETTER_UNITS) and units.is_unit(unit))


def _units_within(text: str) -> Iterator[tuple[int, int, str]]:
    """Yield the start, the end and the text of each unit, first those in brackets."""
    for bracket in _BRACKETS.finditer(text):
        inner = bracket[0][1:-1].strip().removeprefix("in ")
        parts = [part for part in re.split(r"[,;] *", inner) if _is_certain(part)]
        if _is_certain(inner) or len(parts) == 1:
            yield *bracket.span(), inner if _is_certain(inner) else parts[0]
        elif any(_bare_units(inner)):
            yield *bracket.span(), inner  # such as "x1000 W/m²", which must be refused and not overlooked
    brackets = [bracket.span() for bracket in _BRACKETS.finditer(text)]
    for match in _bare_units(text):
        if not any(start < match.start() < end for start, end in brackets):
            yield *match.span(), match[0]


def _bare_units(text: str) -> Iterator[re.Match[str]]:
    return (match for match in _UNMISTAKABLE.finditer(text) if not _CONDITION.search(text[: match.start()]))


def _without_remarks(text: str) -> str:
    while (remarks := list(_BRACKETS.finditer(text))) and remarks[-1].end() == len(text) and remarks[-1].start():
        if _is_certain(remarks[-1][0][1:-1]):
            break
        text = text[: remarks[-1].start()].rstrip()
    return text
