"""Rank 0 has functions run on all ranks, itself included. What they raise or warn of comes back to it."""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import Context
from itertools import count
from typing import Any, NamedTuple

from mpi4py.util import pkl5

from feheat.errors import FeheatError, collect_warnings, warn

_SPIN_SECONDS = 2e-4
_kept: dict[int, Any] = {}
"""This rank's share of each `Remote`."""


def _share_of(key: int) -> Any:
    return _kept[key]


class Remote:
    """Rank 0's handle on a value that every rank has its own share of. As an argument, it arrives as that share."""

    def __init__(self, key: int, released: list[int]) -> None:
        self.key = key
        self._released = released
        self.is_empty = False
        """Whether every share is None."""

    def __reduce__(self) -> tuple[Callable[[int], Any], tuple[int]]:
        return _share_of, (self.key,)

    def __del__(self) -> None:
        self._released.append(self.key)


class _Order(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    key: int | None
    """Under which to keep the answer."""
    together: bool
    released: list[int]


class _Reply(NamedTuple):
    answer: Any
    error: BaseException | None
    warnings: list[str]


class Team:
    """Functions must be importable. Each rank's entry of `each`, if that is given, is its first argument."""

    def __init__(self, communicator: Any) -> None:
        self._communicator = pkl5.Intracomm(communicator.Dup())  # its messages may be larger than 2 GB
        self.rank: int = communicator.rank
        self.size: int = communicator.size
        self._keys = count()
        self._released: list[int] = []

    def call(
        self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None, together: bool = False
    ) -> list[Any]:
        """The answer of each rank. `together` says that the ranks communicate inside the function."""
        return self._order(function, shared, each, None, together)

    def keep(
        self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None, together: bool = False
    ) -> Remote:
        """As `call`, but the answers stay on their ranks for as long as the handle lives."""
        remote = Remote(next(self._keys), self._released)
        remote.is_empty = all(self._order(function, shared, each, remote.key, together))
        return remote

    def serve(self) -> None:
        """What the other ranks do, until they are dismissed."""
        while self._exchange(None) is not None:
            pass

    def dismiss(self) -> None:
        self._exchange([None] * self.size)

    def _order(
        self,
        function: Callable[..., Any],
        shared: tuple[Any, ...],
        each: Sequence[Any] | None,
        key: int | None,
        together: bool,
    ) -> list[Any]:
        released = [self._released.pop() for _ in range(len(self._released))]
        arguments = [shared] * self.size if each is None else [(own, *shared) for own in each]
        replies = self._exchange([_Order(function, own, key, together, released) for own in arguments])
        assert replies is not None
        for reply in replies:
            for message in reply.warnings:
                warn(message)
            if reply.error is not None:
                raise reply.error
        return [reply.answer for reply in replies]

    def _exchange(self, orders: Sequence[_Order | None] | None) -> list[_Reply] | None:
        with self._ending_all_on_failure():
            self._meet()
            order = self._communicator.scatter(orders)
            for key in sorted(_kept) if order is None else order.released:
                if hasattr(share := _kept.pop(key, None), "destroy"):  # PETSc frees on all ranks at once
                    share.destroy()
            if order is None:
                return None
            reply = Context().run(self._carry_out, order)
            self._meet()
            return self._communicator.gather(reply) or []

    def _carry_out(self, order: _Order) -> _Reply:
        with collect_warnings() as messages, warnings.catch_warnings(action="ignore"):
            try:
                answer = order.function(*order.arguments)
            except Exception as error:
                if order.together:
                    raise
                if not isinstance(error, FeheatError):
                    trace = f"on rank {self.rank}:\n{traceback.format_exc()}"
                    return _Reply(None, (MemoryError if isinstance(error, MemoryError) else RuntimeError)(trace), [])
                return _Reply(None, error, messages)
        if order.key is not None:
            _kept[order.key], answer = answer, answer is None
        return _Reply(answer, None, messages)

    def _meet(self) -> None:
        """MPI waits at full speed, which would take a core from a rank that is meshing or assembling."""
        request, start = self._communicator.Ibarrier(), time.perf_counter()
        while not request.Test():
            if (waited := time.perf_counter() - start) > _SPIN_SECONDS:
                time.sleep(min(waited / 20, 0.02))

    @contextmanager
    def _ending_all_on_failure(self) -> Iterator[None]:
        """In the middle of an exchange the other ranks cannot be told, and would wait for ever."""
        try:
            yield
        except BaseException as error:
            is_interrupted = isinstance(error, KeyboardInterrupt)
            if not is_interrupted:
                time.sleep(min(self.rank, 4) / 2)  # where all fail alike, rank 0 speaks and ends the rest
                cause = "it ran out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
                print(f"error: rank {self.rank} failed, which ends the run: {cause}", file=sys.stderr, flush=True)
            self._communicator.Abort(130 if is_interrupted else 1)
            os._exit(1)
