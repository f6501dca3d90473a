"""How kernels are compiled: once for each machine, and not in silence."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, cached_property, partial
from types import FunctionType
from typing import Any

from numba import njit, threading_layer
from numba.core import event

from feheat.errors import warn
from feheat.progress import meanwhile, timed

# GNU OpenMP's threads spin for milliseconds after each kernel. On a busy machine that made solves eight times slower.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "1000")

Kernel = Callable[..., Any]


def _compiled(function: Kernel, **options: Any) -> Any:
    try:
        return njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # numba finds no folder that it can write its cache to
        _warn_of_no_cache()
        return njit(function, error_model="numpy", **options)


@cache
def _warn_of_no_cache() -> None:
    warn("No folder can be written to keep the compiled kernels in, so each run compiles them. Set NUMBA_CACHE_DIR.")


class _ThreadedKernel:
    """A kernel that uses every core, and that is safe to call from any thread or forked process.

    numba's workqueue layer aborts if two threads enter it, so callers take turns. Its OpenMP layer aborts in the
    forked child of a process that has used it, so such a child runs a serial form of the kernel.
    """

    turn = threading.Lock()
    has_threads = True

    def __init__(self, function: Kernel, **options: Any) -> None:
        self._function, self._options = function, options
        self._parallel = _compiled(function, parallel=True, **options)

    @cached_property
    def _serial(self) -> Kernel:
        original = self._function
        twin = FunctionType(original.__code__, original.__globals__, argdefs=original.__defaults__)
        twin.__qualname__ = f"{original.__qualname__}_serial"  # numba's cache goes by this name
        return _compiled(twin, **self._options)

    def __call__(self, *arguments: Any) -> Any:
        if not self.has_threads:
            return self._serial(*arguments)
        with self.turn:
            return self._parallel(*arguments)

    @classmethod
    def after_fork(cls) -> None:
        cls.turn = threading.Lock()
        with suppress(ValueError):  # no threads have been started yet
            cls.has_threads = threading_layer() != "omp"


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ThreadedKernel.after_fork)
if multiprocessing.parent_process():
    _ThreadedKernel.after_fork()  # a forked child may be the first to import this, after its parent ran other kernels

serial: Any = partial(_compiled, fastmath=True, nogil=True)
threaded: Any = partial(_ThreadedKernel, fastmath=True, nogil=True)
in_order: Any = partial(_ThreadedKernel, fastmath={"contract"}, nogil=True)
"""Sums are not reordered. That keeps out the vector gathers, which are slower than plain loads on short rows."""
inlined: Any = partial(_compiled, fastmath=True, forceinline=True)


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
