"""The cards of Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.mesh.readers.scanning import decoded, included_path, read_text, reals

_INCLUDE = re.compile(rb"\n[ \t]*include\s*('[^']*'|.*)", re.IGNORECASE)
_OPTISTRUCT_COMMENT = re.compile(rb"('[^'\n]*'|\n[ \t]*include[ \t]+[^'\s].*)|(?://|#).*", re.IGNORECASE)
_LONG_FREE_LINE = re.compile(rb"(\n(?:[^,\n]*,){9})(?=[^,\n]*, *\d)")
_BARE_EXPONENT = re.compile(rb"([+-])(?<=[\d.][+-])")
_CHUNK = 100_000
_LONGEST_LINE = 400

Text = NDArray[np.bytes_]


class Cards:
    def __init__(self, path: Path) -> None:
        text, has_end = _bulk_data(path)
        lines = text.split(b"\n")
        self.ends_mid_line = not has_end and bool(lines[-1])
        chunks = [_split(lines[start : start + _CHUNK]) for start in range(0, len(lines), _CHUNK)]
        del text, lines
        heads, counts, self._fields = (np.concatenate(arrays) for arrays in zip(*chunks, strict=True))
        is_first = np.strings.isalpha(heads.astype("S1"))
        self.names = np.strings.rstrip(heads[is_first], b"* ")
        self._bounds = np.append((np.cumsum(counts) - counts)[is_first], len(self._fields))

    def texts(self, name: str, field: int) -> Text:
        """Return one field of each card with this name, as text."""
        return self._fields.take(self._bounds[:-1][self.names == name.encode()] + field, mode="clip")

    def rows(self, name: str) -> Iterator[list[bytes]]:
        for card in np.flatnonzero(self.names == name.encode()):
            yield self._fields[self._bounds[card] : self._bounds[card + 1]].tolist()

    def table(self, names: str, width: int, skipped: tuple[int, ...] = ()) -> FloatArray:
        """Return the first fields of the cards with these names. A blank or skipped field is NaN."""
        own = np.flatnonzero(np.isin(self.names, names.encode().split()))
        tables = []
        for chunk in np.array_split(own, len(own) // _CHUNK + 1):
            at = self._bounds[chunk, None] + np.arange(width)
            fields = self._fields.take(at, mode="clip")
            filled = (at < self._bounds[chunk + 1, None]) & (fields != b"")
            filled[:, list(skipped)] = False
            if (is_symbol := filled & (np.strings.find(fields, b"%") >= 0)).any():
                raise InputError(
                    f"symbols such as {decoded(fields[is_symbol][0])} are not supported. Write their values."
                )
            text = fields[filled].astype(f"S{fields.itemsize + 1}").tobytes().replace(b"\0", b" ")
            values = reals(_BARE_EXPONENT.sub(rb"E\1", text))  # 1.5-3 is 0.0015
            if len(values) != np.count_nonzero(filled):
                raise ValueError(f"the fields of a {names.split()[0]} card are out of line")
            tables.append(np.full(at.shape, np.nan))
            tables[-1][filled] = values
        return np.concatenate(tables)


def _expanded(chain: tuple[Path, ...]) -> bytes:
    text = re.sub(rb"\$.*", b"", b"\n" + read_text(chain[-1]))
    if b"//" in text or b"#" in text:
        text = _OPTISTRUCT_COMMENT.sub(rb"\1", text)
    return _INCLUDE.sub(
        lambda match: _expanded((*chain, included_path(decoded(re.sub(rb"\s*\n\s*", b"", match[1])), chain))), text
    )


def _bulk_data(path: Path) -> tuple[bytes, bool]:
    """The cards, and whether ENDDATA follows them."""
    _, *bulk = pieces = re.split(rb"\n *BEGIN +BULK.*", _expanded((path,)).upper().expandtabs(8))
    text, end, _ = b"".join(bulk or pieces).partition(b"\nENDDATA")
    if bulk and not end:
        raise ValueError("it has no ENDDATA")
    if re.search(rb"\n(=|BEGIN +SUPER)", text):
        raise InputError("it replicates cards or has superelements. Export plain bulk data.")
    if re.search(rb"\nBEGIN[ ,]+FEMODEL", text):
        raise InputError("it has parts and instances (BEGIN FEMODEL), which are not supported. Export flat bulk data.")
    if re.search(rb"\nNBLOCK,", text):
        raise InputError("it is an ANSYS deck, which is not supported. Export the mesh for Abaqus or Nastran.")
    changes = b"," in text
    while changes:
        text, count = _LONG_FREE_LINE.subn(rb"\1\n,", text)
        changes = count > 0
    return text, bool(end)


def _split(texts: list[bytes]) -> tuple[Text, NDArray[np.int64], Text]:
    """For lines that are not blank: the first field of each, its number of data fields, and all of those."""
    lines = np.array(texts, dtype=f"S{min(max(72, *map(len, texts)), _LONGEST_LINE)}")
    lines = lines[np.strings.strip(lines) != b""]
    is_free = np.strings.find(lines, b",") >= 0
    heads = lines.astype("S8")
    free_fields = _free_fields(lines[is_free])
    heads[is_free] = free_fields[:, 0]
    is_large = np.strings.find(heads, b"*") >= 0

    columns = np.ascontiguousarray(lines.astype("S72").view("S8").reshape(-1, 9)[:, 1:])
    fields = columns.astype(f"S{max(16 if is_large.any() else 8, free_fields.itemsize)}")
    fields[is_large, :4] = columns[is_large].view("S16")
    fields[is_free] = free_fields[:, 1:]
    counts = np.where(is_large, 4, 8)
    return np.strings.strip(heads), counts, np.strings.strip(fields[np.arange(8) < counts[:, None]])


def _free_fields(lines: Text) -> Text:
    """Shape (lines, 9)."""
    words = np.array([*b",".join(lines.tolist()).split(b","), b""])
    counts, columns = np.strings.count(lines, b",")[:, None] + 1, np.arange(9)
    return words[np.where(columns < counts, np.cumsum(counts, axis=0) - counts + columns, -1)]
