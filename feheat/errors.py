"""Errors and warnings that users are meant to read."""

import difflib
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal


class FeheatError(Exception):
    """A failure with a message that names its cause and its remedy."""

    partial: Any = None
    """The result up to the last completed time, where a transient failed on its way."""


class InputError(FeheatError, ValueError):
    """The case, or a file that it names, cannot be used. The command exits 2."""


class OutOfRange(InputError):
    """A value is invalid at some temperature. A solver may have strayed there, and can try a shorter step."""


class ConvergenceError(FeheatError):
    """A solve did not converge, so there is no answer. The command exits 1."""


class Cancelled(FeheatError):
    """The caller asked the run to stop."""


class FeheatWarning(UserWarning):
    """Something that may make an answer less accurate than it looks."""


_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)
_is_quiet: ContextVar[bool] = ContextVar("quiet_warnings", default=False)
_filters_lock = threading.RLock()


def warn(message: str) -> None:
    """Tell the user now, and in the summary of the run in progress. A run gives each message once."""
    collected = _collected.get()
    if collected is not None:
        if message in collected:
            return
        collected.append(message)
    if not _is_quiet.get():
        warnings.warn(message, FeheatWarning, stacklevel=2)


@contextmanager
def quiet_warnings() -> Iterator[None]:
    """Inside the block, `warn` only collects its messages. Unlike a warnings filter, this touches no other thread."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


@contextmanager
def library_warnings(action: Literal["ignore", "error"], category: type[Warning] = Warning) -> Iterator[None]:
    """Filter a library's warnings in a short block. Threads take turns, or one could leave another's filter behind."""
    with _filters_lock, warnings.catch_warnings(action=action, category=category):
        yield


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather the messages given to `warn` inside the block. Inside another such block, it shares that one's list."""
    outer = _collected.get()
    collected = [] if outer is None else outer
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def suggest(name: str, known: Iterable[str], kind: str = "names") -> str:
    """The sentences that follow "unknown name": the nearest known one, then the choices."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    if not choices:
        return f"There are no {kind}."
    more = f" and {len(choices) - 40} more" if len(choices) > 40 else ""
    return f"{hint}The {kind} are: {', '.join(choices[:40])}{more}."
