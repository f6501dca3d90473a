"""Abaqus's *PARAMETER, whose values replace each <name> in the lines of a deck."""

import re

from feheat.errors import InputError
from feheat.model.parsing import names_in, parse

_ASSIGNMENT = re.compile(r"\s*([A-Za-z_]\w*)\s*=\s*(?:([\"'])(.*?)\2|([^#]*?))\s*(?:#.*)?")
_REFERENCE = re.compile(r"<\s*([A-Za-z_]\w*)\s*>")
_REAL = re.compile(r"\d\.|\.\d|\d[eE][-+]?\d|\bpi\b|\b(?:float|sqrt|a?sin|a?cos|a?tan|exp|log|log10)\(")


class DeckParameters:
    """A value that cannot be worked out is an error only where the mesh uses it."""

    def __init__(self, definitions: str) -> None:
        self._numbers: dict[str, float] = {}
        self._reals: set[str] = set()
        self._texts: dict[str, str] = {}
        self._problems: dict[str, str] = {}
        for match in filter(None, map(_ASSIGNMENT.fullmatch, definitions.splitlines())):
            name = match[1]
            try:
                self._texts[name] = match[3] if match[2] else self._evaluated(name, match[4])
                self._problems.pop(name, None)
            except InputError as error:
                self._numbers.pop(name, None)
                self._problems[name] = f"*PARAMETER {name} = {match[4]} is not supported: {error}"

    def _evaluated(self, name: str, text: str) -> str:
        used = names_in(text, self._numbers)
        is_real = bool(_REAL.search(text)) or not self._reals.isdisjoint(used)
        arithmetic = re.sub(r"\bpow\(([^(),]*),([^(),]*)\)", r"((\1)**(\2))", re.sub(r"\bfloat\(", "(", text))
        try:
            value = float(parse(arithmetic, self._numbers).evaluate({}))
        except InputError:
            raise InputError("it is not arithmetic on earlier parameters.") from None
        if not is_real and value % 1:
            raise InputError("Abaqus's versions divide whole numbers differently.")
        self._numbers[name] = value
        self._reals = self._reals | {name} if is_real else self._reals - {name}
        return repr(value).removesuffix(".0")

    def substituted(self, text: str) -> str:
        def value(match: re.Match[str]) -> str:
            if match[1] in self._problems:
                raise InputError(f"{self._problems[match[1]]} Write its value as a number.")
            if match[1] not in self._texts:
                raise InputError(f"it uses <{match[1]}>, which no *PARAMETER defines. Define it, or write the value.")
            return self._texts[match[1]]

        return _REFERENCE.sub(value, text)
