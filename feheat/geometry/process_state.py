"""Putting back what Gmsh changes for the whole process when it starts."""

import ctypes
import locale
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_SIGACTION_BYTES = 512
"""More than any system's `struct sigaction`."""


@contextmanager
def signals_and_paths_kept() -> Iterator[None]:
    """Gmsh resets the signal handlers, so a closed pipe would kill Python, and it extends two search paths."""
    with ExitStack() as restore:
        for name in ("PATH", "PYTHONPATH"):
            restore.callback(_restore_variable, name)
        if sys.platform != "win32":
            # Python's own `signal` works only in the main thread, and cannot put back a handler that C code set.
            sigaction = ctypes.CDLL(None).sigaction
            for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
                saved = ctypes.create_string_buffer(_SIGACTION_BYTES)
                if sigaction(int(number), None, saved) == 0:
                    restore.callback(sigaction, int(number), saved, None)
        yield


@contextmanager
def locale_and_stack_kept() -> Iterator[None]:
    """Gmsh sets the locale and lifts the limit on the stack, and it needs both until it is finalised."""
    with ExitStack() as restore:
        restore.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
        if sys.platform != "win32":
            import resource

            restore.callback(resource.setrlimit, resource.RLIMIT_STACK, resource.getrlimit(resource.RLIMIT_STACK))
        yield


def _restore_variable(name: str) -> None:
    """C code changes the environment of child processes without changing `os.environ`."""
    if name in os.environ:
        os.putenv(name, os.environ[name])
    else:
        os.unsetenv(name)
