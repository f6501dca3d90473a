"""The entities of a STEP file (ISO 10303-21), parsed only when they are asked for."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_STRING = r"'(?:[^']|'')*+'"
_COMMENT = re.compile(rf"({_STRING})|/\*.*?\*/", re.DOTALL)
_INSTANCE = re.compile(rf"#(\d+)\s*=\s*(\w*)((?:[^;']++|{_STRING})*+);")
_TOKEN = re.compile(rf"{_STRING}|[(),]|[^\s(),']+")
_ESCAPE = re.compile(r"\\X2\\([0-9A-F]+)\\X0\\|\\X4\\([0-9A-F]+)\\X0\\|\\X\\([0-9A-F]{2})|\\S\\(.)|\\(\\)")

Attributes = list[Any]
"""A reference to another entity is an int, a number is a float, and an attribute that is not given is None."""


class StepFile:
    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        text = re.sub(r"[\r\n]", "", text)
        if "/*" in text:
            text = _COMMENT.sub(lambda found: found[1] or "", text)
        self._texts: dict[int, tuple[str, str]] = {}
        self._numbers: dict[str, list[int]] = {}
        self._parsed: dict[int, dict[str, Attributes]] = {}
        for number, kind, rest in _INSTANCE.findall(text):
            self._texts[int(number)] = kind, rest
            self._numbers.setdefault(kind, []).append(int(number))

    def __getitem__(self, number: int) -> Attributes:
        """The attributes of an entity. Those of a complex entity's types follow one another."""
        return [attribute for attributes in self.types(number).values() for attribute in attributes]

    def kind(self, number: int) -> str:
        """The entity's type, which is empty for a complex entity."""
        return self._texts[number][0]

    def types(self, number: int) -> dict[str, Attributes]:
        """The attributes of an entity by type. Only a complex entity has several types."""
        if number not in self._parsed:
            kind, rest = self._texts[number]
            entries = _list(iter(_TOKEN.findall(rest)[1:]))
            self._parsed[number] = {kind: entries} if kind else dict(entries)
        return self._parsed[number]

    def all(self, *kinds: str) -> list[int]:
        return sorted(number for kind in kinds for number in self._numbers.get(kind, ()))


def _list(tokens: Iterator[str]) -> Attributes:
    """Reads up to the closing bracket. A typed value, such as LENGTH_MEASURE(1.), becomes a pair."""
    entries: Attributes = []
    kind = ""
    for token in tokens:
        if token == ")":
            break
        if token == "(":
            entries.append((kind, _list(tokens)) if kind else _list(tokens))
            kind = ""
        elif token[0].isalpha():
            kind = token
        elif token != ",":
            entries.append(_value(token))
    return entries


def _value(token: str) -> Any:
    if token[0] == "#":
        return int(token[1:])
    if token[0] == "'":
        return _ESCAPE.sub(_unescaped, token[1:-1].replace("''", "'"))
    if token in ("$", "*"):
        return None
    return token if token[0] == token[-1] == "." else float(token)


def _unescaped(found: re.Match[str]) -> str:
    for digits, encoding in zip(found.groups(), ("utf-16-be", "utf-32-be", "latin-1"), strict=False):
        if digits:
            return bytes.fromhex(digits).decode(encoding, errors="replace")
    return chr(ord(found[4]) + 128) if found[4] else found[5]
