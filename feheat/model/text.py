"""Text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from feheat.errors import InputError, warn
from feheat.model.files_read import note_read

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_FENCED = re.compile(r"\s*```\w*\n(.*\n)```\s*", re.DOTALL)


def read_bytes(path: Path) -> bytes:
    try:
        return note_read(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, *, warn_of_code_page: bool = False) -> str:
    """The file's text with plain line ends and plain spaces. Its lines keep their numbers."""
    text = unicodedata.normalize("NFC", _decoded(read_bytes(path), path, warn_of_code_page))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = _INVISIBLE.sub("", _SPACES.sub(" ", text)).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path} is damaged, or is not a text file: line {line} holds a control character.")
    if text.startswith("{\\rtf"):
        raise InputError(f"{path} is rich text. Save it as plain text.")
    fenced = _FENCED.fullmatch(text)
    return "\n" * text.count("\n", 0, fenced.start(1)) + fenced[1] if fenced else text


def _decoded(content: bytes, path: Path, warn_of_code_page: bool) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), _unmarked_utf16(content))
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} starts as {encoding.upper()} but is damaged. Save it again as UTF-8.") from None
    if warn_of_code_page:
        warn(f"{path} is not UTF-8, and is read as Windows-1252. If a name or a unit looks wrong, save it as UTF-8.")
    return "".join(map(_decoded_line, content.splitlines(keepends=True)))


def _decoded_line(line: bytes) -> str:
    """Code pages agree on digits and punctuation, so a wrong one changes names but never numbers."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def _unmarked_utf16(content: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in every second byte."""
    even, odd = content[:2000:2], content[1:2000:2]
    if 2 * odd.count(0) > len(odd) and 10 * even.count(0) < len(even):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) and 10 * odd.count(0) < len(odd) else None
