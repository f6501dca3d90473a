"""How kernels are compiled: once for each machine, and not in silence."""

import os
from contextlib import ExitStack
from typing import Any

from numba import njit
from numba.core import event

from feheat.progress import meanwhile, timed

# GNU OpenMP's threads spin for milliseconds after each kernel. On a busy machine that made solves eight times slower.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "1000")

_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy"}
serial: Any = njit(**_OPTIONS, fastmath=True, nogil=True)
threaded: Any = njit(**_OPTIONS, fastmath=True, nogil=True, parallel=True)
in_order: Any = njit(**_OPTIONS, fastmath={"contract"}, nogil=True, parallel=True)
"""Sums are not reordered. That keeps out the vector gathers, which are slower than plain loads on short rows."""
inlined: Any = njit(**_OPTIONS, fastmath=True, forceinline=True)


class _Announcer(event.Listener):
    """numba calls it when its cache lacks a kernel, with nested calls for those that the kernel uses."""

    def __init__(self) -> None:
        self._open: list[ExitStack] = []

    def on_start(self, event: Any) -> None:
        self._open.append(stack := ExitStack())
        if event.data["dispatcher"].py_func.__module__.startswith("feheat."):
            stack.enter_context(meanwhile("Compiling kernels, for this first run only"))
            stack.enter_context(timed("compile"))

    def on_end(self, event: Any) -> None:
        self._open.pop().close()


event.register("numba:compile", _Announcer())
