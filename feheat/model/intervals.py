"""Bounds on a formula over boxes of its variables, by interval arithmetic. No peak can hide from them."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from feheat.model.formula import FUNCTIONS, Constant, Formula, Lookup, Operation, Variable

Interval = tuple[Any, Any]
"""The lowest and the highest value, as numbers or arrays."""

_UNBOUNDED = -np.inf, np.inf
_RISING = "sinh tanh exp sign floor ceil radians degrees atan erf"
_MONOTONIC = {
    **dict.fromkeys([*_RISING.split(), "erfc"], _UNBOUNDED),
    **dict.fromkeys(("log", "log10", "log2", "sqrt"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos"), (-1.0, 1.0)),
}
"""The functions that only rise or only fall, with their domains."""


def enclose(formula: Formula, box: Mapping[str, Interval]) -> Interval:
    """Return bounds that hold wherever each variable lies within its interval. The arrays broadcast.

    The bounds are exact where each variable occurs once, and too wide otherwise. A Python function is unbounded.
    """
    with np.errstate(all="ignore"):
        low, high = _enclose(formula, box)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _enclose(formula: Formula, box: Mapping[str, Interval]) -> Interval:
    if isinstance(formula, Constant):
        return np.float64(formula.number), np.float64(formula.number)
    if isinstance(formula, Variable):
        return box[formula.name]
    arguments = [_enclose(argument, box) for argument in formula.arguments]
    if isinstance(formula, Lookup):
        return _table(formula, arguments[0])
    if not isinstance(formula, Operation):
        return _UNBOUNDED
    if formula.name in _MONOTONIC:
        return _hull(*(FUNCTIONS[formula.name][1](np.clip(end, *_MONOTONIC[formula.name])) for end in arguments[0]))
    if formula.name == "*" and formula.arguments[0] == formula.arguments[1]:
        return _power(arguments[0], (2.0, 2.0))
    return _RULES[formula.name](*arguments) if formula.name in _RULES else _UNBOUNDED


def _hull(*values: Any) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _choose(condition: Any, first: Interval, second: Interval) -> Interval:
    return np.where(condition, first[0], second[0]), np.where(condition, first[1], second[1])


def _holds_zero(a: Interval) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _quotient(a: Interval, b: Interval) -> Interval:
    return _product(a, _choose(_holds_zero(b), _UNBOUNDED, (np.divide(1, b[1]), np.divide(1, b[0]))))


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b[0]) or np.ndim(b[1]) or b[0] != b[1] or b[0] % 1:
        return _hull(*(np.maximum(x, 0.0) ** y for x in a for y in b))
    if b[0] < 0:
        return _quotient((1.0, 1.0), _power(a, (-b[0], -b[0])))
    low, high = a if b[0] % 2 else _magnitude(a)
    return low ** b[0], high ** b[0]


def _passes(a: Interval, place: float, period: float) -> Any:
    return np.floor((a[1] - place) / period) >= np.ceil((a[0] - place) / period)


def _cosine(a: Interval) -> Interval:
    low, high = _hull(np.cos(a[0]), np.cos(a[1]))
    return np.where(_passes(a, np.pi, 2 * np.pi), -1.0, low), np.where(_passes(a, 0.0, 2 * np.pi), 1.0, high)


def _remainder(a: Interval, b: Interval) -> Interval:
    turns = _quotient(a, b)
    within_one_turn = np.floor(turns[0]) == np.floor(turns[1])
    return _choose(within_one_turn, _hull(*(np.mod(x, y) for x in a for y in b)), _hull(0.0, *b))


def _angle(y: Interval, x: Interval) -> Interval:
    crosses_cut = _holds_zero(y) & (x[0] <= 0)
    return _choose(crosses_cut, (-np.pi, np.pi), _hull(*(np.arctan2(up, along) for up in y for along in x)))


def _truth(a: Interval) -> Interval:
    """Return 1 where the value is surely not zero, and 1 where it may not be zero."""
    return 1.0 - _holds_zero(a), 1.0 - ((a[0] == 0) & (a[1] == 0))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, maybe = _truth(condition)
    return _choose(surely, a, _choose(maybe, (np.fmin(a[0], b[0]), np.fmax(a[1], b[1])), b))


def _endwise(function: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
    return function(a[0], b[0]), function(a[1], b[1])


def _table(table: Lookup, a: Interval) -> Interval:
    """The extremes lie at the interval's ends or at the rows within it."""
    plain = Lookup((Variable("s"),), table.knots, table.entries, stepped=table.stepped)
    low, high = np.broadcast_arrays(*a)
    ends = _hull(plain.evaluate({"s": low}), plain.evaluate({"s": high}))
    first, last = np.searchsorted(table.knots, low), np.searchsorted(table.knots, high, side="right")
    entries = np.append(table.entries, np.zeros(len(table.knots) + 1 - len(table.entries)))
    # Sorting keeps the stretches between the pairs, which reduceat also works through, short.
    order = np.argsort(first, axis=None)
    cuts = np.column_stack([np.ravel(first)[order], np.ravel(last)[order]]).ravel()
    least, most = (
        pick.reduceat(entries, cuts)[::2][np.argsort(order)].reshape(low.shape) for pick in (np.minimum, np.maximum)
    )
    return _choose(last > first, _hull(*ends, least, most), ends)


_RULES: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": _product,
    "/": _quotient,
    "**": _power,
    "abs": _magnitude,
    "cosh": lambda a: _hull(*map(np.cosh, _magnitude(a))),
    "cos": _cosine,
    "sin": lambda a: _cosine((a[0] - np.pi / 2, a[1] - np.pi / 2)),
    "tan": lambda a: _choose(_passes(a, np.pi / 2, np.pi), _UNBOUNDED, (np.tan(a[0]), np.tan(a[1]))),
    "atan2": _angle,
    "hypot": lambda a, b: _endwise(np.hypot, _magnitude(a), _magnitude(b)),
    "min": lambda a, b: _endwise(np.minimum, a, b),
    "max": lambda a, b: _endwise(np.maximum, a, b),
    "mod": _remainder,
    "where": _where,
    "and": lambda a, b: _endwise(np.minimum, _truth(a), _truth(b)),
    "or": lambda a, b: _endwise(np.maximum, _truth(a), _truth(b)),
    "not": lambda a: (1 - _truth(a)[1], 1 - _truth(a)[0]),
    "<": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "<=": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    ">": lambda a, b: _RULES["<"](b, a),
    ">=": lambda a, b: _RULES["<="](b, a),
    "==": lambda a, b: _endwise(np.minimum, _RULES["<="](a, b), _RULES["<="](b, a)),
}
