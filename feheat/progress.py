"""How long work says where it is, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def announce(stage: str, fraction: float | None = None) -> None:
    """Say what is being done and, where it is known, which fraction of it is finished."""
    if listener := _listener.get():
        listener(stage, fraction)


@contextmanager
def listen(listener: Listener | None) -> Iterator[None]:
    """Send the announcements made inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
