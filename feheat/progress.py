"""How long work says where it is and how long it took, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)
_latest: ContextVar[tuple[str, float | None]] = ContextVar("latest_announcement", default=("Working", None))


def current_listener() -> Listener | None:
    return _listener.get()


def announce(stage: str, fraction: float | None = None) -> None:
    """Say what is being done and, where it is known, which fraction of it is finished."""
    _latest.set((stage, fraction))
    if listener := _listener.get():
        listener(stage, fraction)


@contextmanager
def meanwhile(stage: str) -> Iterator[None]:
    """Announce an interruption, and afterwards what it interrupted."""
    earlier = _latest.get()
    announce(stage)
    try:
        yield
    finally:
        announce(*earlier)


@contextmanager
def listen(listener: Listener | None) -> Iterator[None]:
    """Send the announcements made inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class Stopwatch:
    """Seconds by stage. Time in an inner stage does not count towards the outer one."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("mesh", "assemble", "solve", "post", "write"), 0.0)
        self._started = self._switched = perf_counter()
        self._stage = "solve"

    def switch(self, stage: str) -> str:
        now, earlier = perf_counter(), self._stage
        self.seconds[earlier] = self.seconds.get(earlier, 0.0) + now - self._switched
        self._stage, self._switched = stage, now
        return earlier

    def read(self) -> dict[str, float]:
        self.switch(self._stage)
        return {**self.seconds, "total": self._switched - self._started}


_stopwatch: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def timing() -> Iterator[Stopwatch]:
    """Time the stages inside the block."""
    stopwatch = Stopwatch()
    token = _stopwatch.set(stopwatch)
    try:
        yield stopwatch
    finally:
        _stopwatch.reset(token)


@contextmanager
def timed(stage: str) -> Iterator[None]:
    stopwatch = _stopwatch.get() or Stopwatch()
    earlier = stopwatch.switch(stage)
    try:
        yield
    finally:
        stopwatch.switch(earlier)
