"""Keeping track of the files that a run reads, so that none of its outputs replaces one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from feheat.errors import InputError

_listeners: ContextVar[tuple[Callable[[Path], None], ...]] = ContextVar("file_listeners", default=())


def note_read(path: Path) -> Path:
    """Report that this file is an input, and return it."""
    for listener in _listeners.get():
        listener(path.absolute())
    return path


@contextmanager
def on_each_read(listener: Callable[[Path], None]) -> Iterator[None]:
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def collect_files_read() -> Iterator[set[Path]]:
    paths: set[Path] = set()
    with on_each_read(paths.add):
        yield paths


def is_among(path: Path, inputs: Iterable[Path]) -> bool:
    """Whether the path is one of these files, under any name or link."""
    for other in inputs:
        with suppress(OSError):
            if path.samefile(other):
                return True
    return False


def refuse_to_replace(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    for path in outputs:
        if is_among(path, inputs):
            raise InputError(f"{path} is an input, and an output would replace it. Write elsewhere, or rename it.")
