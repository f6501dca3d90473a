"""The keyword lines and data lines of an Abaqus input file."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from feheat.mesh.readers.scanning import decoded, included_path, read_text

_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)")
_INCLUDE = re.compile(rb"\n[ \t]*\*include[ \t]*,\s*input[ \t]*=(.*)", re.IGNORECASE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')


class Keyword(NamedTuple):
    name: str
    """In upper case without spaces, as are the names of the options."""
    options: dict[str, str]
    data: bytes

    def rows(self) -> Iterator[list[str]]:
        for line in self.data.splitlines():
            if fields := _FIELD.findall(decoded(line)):
                yield [field.strip().strip('"') for field in fields]


def keywords(path: Path) -> Iterator[Keyword]:
    pieces = _KEYWORD_LINE.split(_expanded((path,)))
    for line, data in zip(pieces[1::2], pieces[2::2], strict=True):
        name, *fields = _FIELD.findall(decoded(line)) or [""]
        pairs = (field.partition("=") for field in fields)
        options = {_plain(key): value.strip().strip('"') for key, _, value in pairs}
        if "GEN" in options:
            options["GENERATE"] = ""
        if "INPUT" in options and _plain(name) in ("NODE", "ELEMENT"):
            data = _expanded((path, included_path(options["INPUT"], (path,))))
        yield Keyword(_plain(name), options, data)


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
