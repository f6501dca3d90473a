"""Numbers with either decimal mark, and with thousands separators."""

import re
from collections.abc import Iterable

_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "-", "--"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{thousands} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*(?![eE])"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_gap(cell: str | float) -> bool:
    return isinstance(cell, str) and cell.lower() in _GAPS


def read_number(cell: str | float, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    text = cell.replace("−", "-")
    match = _PATTERNS[decimal].fullmatch(text)
    if not match:
        return None
    return float((text.replace(match[1], "") if match[1] else text).replace(",", "."))


def is_number(cell: str | float) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def proven_marks(cells: Iterable[str | float]) -> dict[str, int]:
    """Each decimal mark that some cell needs, with the index of the first such cell. "1,234" proves neither."""
    proofs: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in proofs)):
            fitting = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(fitting) == 1:
                proofs.setdefault(fitting[0], index)
    return proofs
