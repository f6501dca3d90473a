"""The keyword lines and data lines of an Abaqus input file."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from feheat.errors import InputError
from feheat.mesh.readers.abaqus_parameters import DeckParameters
from feheat.mesh.readers.scanning import decoded, included_path, read_text

_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)")
_INCLUDE = re.compile(rb"\n[ \t]*\*incl\w*[ \t]*,\s*i\w*[ \t]*=[ \t]*(\".*\"|[^,\n]*).*", re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')
_OPTIONS = {
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "TYPE ELSET FILE INPUT OFFSET",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE COMBINE CROP INTERNAL TRIM",
    "PART": "NAME",
    "INSTANCE": "NAME PART INSTANCE LIBRARY",
    **dict.fromkeys(("ASSEMBLY", "SYSTEM", "PARAMETER", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY"), ""),
}
"""The keywords that describe the mesh, with their options. A deck may shorten either, while it stays unique."""


class Keyword(NamedTuple):
    name: str
    """In upper case without spaces, as are the names of the options."""
    options: dict[str, str]
    data: bytes

    def rows(self) -> Iterator[list[str]]:
        for line in self.data.splitlines():
            if fields := _FIELD.findall(decoded(line)):
                yield [_unquoted(field) for field in fields]


def keywords(path: Path) -> Iterator[Keyword]:
    pieces = _KEYWORD_LINE.split(_expanded((path,)))
    lines = [_FIELD.findall(decoded(line)) or [""] for line in pieces[1::2]]
    names = [_full_keyword(_plain(name)) for name, *_ in lines]
    definitions = (data for name, data in zip(names, pieces[2::2], strict=True) if name == "PARAMETER")
    parameters = DeckParameters(decoded(b"\n".join(definitions)))
    for name, (_, *fields), data in zip(names, lines, pieces[2::2], strict=True):
        if name not in _OPTIONS or name == "PARAMETER":
            yield Keyword(name, {}, data)
            continue
        pairs = (parameters.substituted(field).partition("=") for field in fields)
        options = {_full_option(name, _plain(key)): _unquoted(value) for key, _, value in pairs if key.strip()}
        if "INPUT" in options and name in ("NODE", "ELEMENT"):
            data = _expanded((path, included_path(options["INPUT"], (path,))))
        if b"<" in data:
            data = parameters.substituted(decoded(data)).encode()
        yield Keyword(name, options, data)


def _full_keyword(word: str) -> str:
    fitting = [name for name in _OPTIONS if name.startswith(word)]
    return fitting[0] if len(fitting) == 1 and len(word) > 2 else word


def _full_option(keyword: str, word: str) -> str:
    fitting = [name for name in _OPTIONS[keyword].split() if name.startswith(word)]
    if len(fitting) > 1:
        raise InputError(f"the option {word} of *{keyword} may be {' or '.join(fitting)}. Write it in full.")
    return fitting[0] if fitting else word


def _unquoted(field: str) -> str:
    """Each half of a name such as "Part 1"."Top face" may have quotes of its own."""
    return field.replace('"', "").strip()


def ends_mid_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() not in b"\r\n\0"


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


def _expanded(chain: tuple[Path, ...]) -> bytes:
    """The text of the last file without its comments, and with the files that it includes."""
    text = _COMMENT.sub(b"", b"\n" + read_text(chain[-1]))
    return _INCLUDE.sub(lambda match: _expanded((*chain, included_path(decoded(match[1]), chain))), text)
