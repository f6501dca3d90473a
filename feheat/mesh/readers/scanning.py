"""Numbers and names out of a file's bytes. Damage raises ValueError."""

import codecs
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, library_warnings
from feheat.model.files_read import note_read

_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")


def read_text(path: Path) -> bytes:
    """The file without a byte-order mark, in an encoding that extends ASCII, with Unix line ends."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def included_path(name: str, parents: tuple[Path, ...]) -> Path:
    """The file that the last of a chain of files includes."""
    name = name.strip("\"' ").replace("\\", "/")
    for path in (parents[0].parent / name, parents[-1].parent / name):
        if path.is_file():
            if any(path.samefile(parent) for parent in parents):
                raise InputError(f"'{name}' includes itself. Remove that line.")
            return note_read(path)
    raise InputError(f"the included file '{name}' is missing. Put it beside {parents[-1].name}.")


def decoded(name: bytes) -> str:
    name = name.partition(b"\0")[0].strip()
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def integers(text: bytes) -> IntArray:
    return _numbers(text, np.int64)


def reals(text: bytes) -> FloatArray:
    return _numbers(text.translate(_FORTRAN_EXPONENT), np.float64)


def _numbers(text: bytes, dtype: type) -> NDArray[Any]:
    if not text or text.isspace():
        return np.empty(0, dtype=dtype)
    with library_warnings("error", DeprecationWarning):  # all that numpy before 2.3 says of a bad number
        try:
            return np.fromstring(text, dtype=dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            raise ValueError("there is text where numbers belong") from None


def whole(values: NDArray[Any]) -> IntArray:
    if values.dtype.kind == "f" and not ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
        raise ValueError("a count or label is not a whole number")
    return values.astype(np.int64, copy=False)


def words_per_line(text: bytes) -> IntArray:
    """For the lines that have any."""
    characters = np.frombuffer(b"\n" + text + b"\n", dtype=np.uint8)
    word_starts = np.flatnonzero((characters[1:] > 32) & (characters[:-1] <= 32))
    counts = np.diff(np.searchsorted(word_starts, np.flatnonzero(characters == 10)))
    return counts[counts > 0]


def records(values: IntArray, key_columns: list[int], length_at: Callable[[int], int]) -> Iterator[IntArray]:
    """Split a stream of records into tables, one for each distinct key. The key must settle a record's length."""
    return (table for _, table in located_records(values, key_columns, length_at))


def located_records(
    values: IntArray, key_columns: list[int], length_at: Callable[[int], int]
) -> Iterator[tuple[IntArray, IntArray]]:
    """As `records`, each table with where in the stream its rows start."""
    runs: dict[tuple[int, ...], list[tuple[IntArray, IntArray]]] = {}
    position = 0
    while position < len(values):
        length = length_at(position)
        available = (len(values) - position) // length if length > max(key_columns) else 0
        if not available:
            raise ValueError("the elements end early")
        table = values[position : position + available * length].reshape(available, length)
        key, count = table[0, key_columns], 1
        while count < available:  # look ahead in growing windows, so that short runs stay cheap
            differs = (table[count : 8 * count, key_columns] != key).any(axis=1)
            if differs.any():
                count += int(differs.argmax())
                break
            count += len(differs)
        runs.setdefault(tuple(key.tolist()), []).append((position + length * np.arange(count), table[:count]))
        position += count * length
    for own in runs.values():
        starts, tables = zip(*own, strict=True)
        yield own[0] if len(own) == 1 else (np.concatenate(starts), np.concatenate(tables))
