"""What every exact solution shares: its citation, and how it reads points and times."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.records import NonNegative, Record, converted
from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest

BELYAEV_RYADNO = "Belyaev and Ryadno, Methods of Heat Conduction Theory, part 1, 1982"
BUKHMIROV = "Bukhmirov and others, laboratory guide on transient conduction and thermal stress"

# A point outside the body by less than this share of its size counts as on its surface.
SURFACE_TOLERANCE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Solution(Record):
    citation: ClassVar[str]


def over_time(method: Callable[..., Any]) -> Callable[..., Any]:
    """Check a method's argument `t`, and let it be a list of times, which adds a first axis to the result."""
    signature = inspect.signature(method)
    has_steady_state = signature.parameters["t"].default is None

    @wraps(method)
    def at_each_time(*args: Any, **kwargs: Any) -> Any:
        arguments = signature.bind(*args, **kwargs).arguments
        t = arguments.pop("t", None)
        if t is None and has_steady_state:
            return method(**arguments)
        if t is None:
            raise InputError(f"{type(args[0]).__name__} has no steady {method.__name__}. Give a time t.")
        values = [method(**arguments, t=converted(time, NonNegative, "t")) for time in np.atleast_1d(t).tolist()]
        return np.array(values) if np.ndim(t) else values[0]

    return at_each_time


def coordinates(points: ArrayLike, dim: int, *, pad: bool = False) -> FloatArray:
    """The first `dim` coordinates of each point. With `pad`, those that are missing are zero."""
    try:
        array = np.atleast_1d(np.asarray(points, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"Points must be an array of numbers, not {points!r}.") from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not (1 if pad else dim) <= array.shape[1] <= 3 or not np.isfinite(array).all():
        raise InputError(f"Points must be finite and shaped (n, {dim}); these are shaped {np.shape(points)}.")
    return np.pad(array, ((0, 0), (0, 2)))[:, :dim]


def within(values: FloatArray, low: float, high: float, name: str) -> FloatArray:
    slack = SURFACE_TOLERANCE * (high - low) if np.isfinite(high) else 1e-12
    outside = values[(values < low - slack) | (values > high + slack)]
    if outside.size:
        raise InputError(
            f"A point with {name} = {outside[0]:g} is outside the exact solution's body, where {name} runs from "
            f"{low:g} to {high:g}. Check its dimensions and its origin."
        )
    return np.clip(values, low, high)


def depths(points: ArrayLike, thickness: float = np.inf) -> FloatArray:
    return within(coordinates(points, 1)[:, 0], 0, thickness, "x")


def position_of(name: Any, known: Sequence[str], kind: str) -> int:
    if name not in known:
        raise InputError(f"{name!r} is not among the {kind}. {suggest(str(name), known, kind)}")
    return list(known).index(name)


def after_start(t: float | None) -> None:
    if t == 0:
        raise InputError("The exact heat flow jumps at t = 0. Ask for it at a later time.")
