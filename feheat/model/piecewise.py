"""A formula of one variable, piece by piece: where it has corners, and polynomials that follow it in between."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.model.formula import COMPARISONS, Constant, Formula, Function, Lookup, Operation, Variable, apply
from feheat.model.intervals import enclose

MAX_PIECES = 2_000_000
_SAMPLES = 8192
_HIDDEN = 0.1
"""An interval hides a peak if a formula's bounds pass its samples there by this share of the formula's range."""
_MOST_SUSPECTS = 50_000
_POLL_FROM, _POLLED = 20_000, 100
"""From the first number of pieces on, a poll of about the second number tells early whether there will be too many."""


class TooFast(InputError):
    """A value has more detail than can be followed."""


def corners(formula: Formula, name: str, start: float, end: float) -> FloatArray:
    """The values of the variable, strictly between the ends, at which the formula may jump or change its slope."""
    found = np.empty(0)
    margin = 1e-11 * max(abs(start), abs(end))
    for part in formula.walk():
        if isinstance(part, Lookup) and part.arguments[0] == Variable(name):
            found = np.union1d(found, part.knots)
        elif (state := _state(part)) is not None and state.variables == {name}:
            inner = found[(found > start + margin) & (found < end - margin)]
            found = np.union1d(found, _all_changes(state, name, start, end, np.append(inner - margin, inner + margin)))
    found = found[(found > start + margin) & (found < end - margin)]
    return found[np.diff(found, prepend=-np.inf) > margin]


def _state(part: Formula) -> Formula | None:
    """A formula that is constant wherever this part is smooth."""
    if not isinstance(part, Operation):
        return None
    first, last = part.arguments[0], part.arguments[-1]
    if part.name in COMPARISONS or part.name in ("min", "max"):
        return apply(">", first, last)
    if part.name in ("abs", "sign", "**"):  # the zero of a squared term is often the centre of a narrow pulse
        return apply(">", first, 0)
    if part.name in ("floor", "ceil", "mod"):
        return apply("floor", first / last if part.name == "mod" else first)
    return None


def _all_changes(state: Formula, name: str, start: float, end: float, extra: FloatArray) -> FloatArray:
    """Takes more samples while that finds more changes. They are uneven, so that no period can hide between them."""
    windows = start + (end - start) * (_uneven(16)[:, None] + _uneven(1024) / 16_000).clip(max=1)
    _changes(state, name, windows, MAX_PIECES / 1000)  # a thousandth of the range tells quickly if there are too many
    count = _SAMPLES
    changes: FloatArray = np.empty(0)
    while True:
        samples = np.sort(np.concatenate([start + (end - start) * _uneven(count), [end], extra]))
        known, changes = len(changes), _changes(state, name, samples, MAX_PIECES)
        # Round-off can split one change into several.
        changes = changes[np.diff(changes, prepend=-np.inf) > 1e-11 * max(abs(start), abs(end))]
        if len(changes) < _SAMPLES / 256 or len(changes) <= known or count > 4 * MAX_PIECES:
            return changes
        count *= 4


def _uneven(count: int) -> FloatArray:
    steps = np.arange(count)
    return (steps + (steps**2 * 0.6180339887498949) % 1) / count


def _changes(state: Formula, name: str, samples: FloatArray, limit: float) -> FloatArray:
    """Bisect all intervals together. Keeping both halves finds several changes between two samples."""
    low, high = samples[..., :-1].ravel(), samples[..., 1:].ravel()
    with np.errstate(all="ignore"):
        for _ in range(56):
            differs = np.abs(state.evaluate({name: low}) - state.evaluate({name: high})) > 0
            low, high = low[differs], high[differs]
            if len(low) > limit:
                raise TooFast(f"A value switches more than {MAX_PIECES} times in {name}. Give its mean instead.")
            if not len(low):
                break
            middle = (low + high) / 2
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return np.unique(high)


def operands(formula: Formula) -> Iterator[Formula]:
    """Yield the formula, its terms and factors, and theirs in turn. A small one of them can still matter."""
    yield formula
    if isinstance(formula, Operation) and formula.name in ("+", "-", "*", "/"):
        for argument in formula.arguments:
            yield from operands(argument)


def revealing_knots(formula: Formula, name: str, knots: FloatArray) -> FloatArray:
    """Add knots until no peak of a formula of one variable can hide between the samples of an interval.

    Interval bounds tell where one may. A Python function has no bounds, so it gets no further knots.
    """
    found, margin = [knots], 1e-11 * np.abs(knots).max()
    for part in dict.fromkeys(operands(formula)):
        if not isinstance(part, Operation) or any(isinstance(inner, Function) for inner in part.walk()):
            continue
        low, high, least, most = knots[:-1], knots[1:], np.inf, -np.inf
        while len(low) and (len(low) < _MOST_SUSPECTS or len(low) == len(knots) - 1):
            with np.errstate(all="ignore"):
                samples = np.sort(part.evaluate({name: low + (high - low) * np.arange(0.1, 1, 0.2)[:, None]}), axis=0)
                finite = samples[np.isfinite(samples)]
                least, most = finite.min(initial=least), finite.max(initial=most)
                lowest, highest = enclose(part, {name: (low + margin, high - margin)})
                # Two samples must be near an extreme, since one could have hit a narrow peak by chance.
                excess = np.maximum(highest - samples[-2], samples[1] - lowest)
                hides = (excess > _HIDDEN * (most - least) + 1e-9 * abs(most)) & (high - low > 8 * margin)
            middle = (low[hides] + high[hides]) / 2
            low, high = np.concatenate([low[hides], middle]), np.concatenate([middle, high[hides]])
            found.append(middle)
    return np.unique(np.concatenate(found))


class Pieces(NamedTuple):
    """Polynomials in s, which runs from 0 to 1 between two neighbouring knots."""

    knots: FloatArray
    coefficients: FloatArray
    """Shape (degree + 1, ..., pieces), the lowest power first."""

    def __call__(self, argument: FloatArray) -> FloatArray:
        # Unlike searchsorted, interp looks first where it found the last argument.
        places = np.interp(argument, self.knots, np.arange(len(self.knots), dtype=float))
        piece = np.fmin(places, len(self.knots) - 2).astype(np.intp)
        s = (argument - self.knots.take(piece)) / np.diff(self.knots).take(piece)
        value = self.coefficients[-1].take(piece, axis=-1)
        for coefficient in self.coefficients[-2::-1]:
            value *= s
            value += coefficient.take(piece, axis=-1)
        return value


@cache
def _fitting(degree: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Sample positions, the matrix from samples to coefficients, and the one from samples to misfits."""
    positions = (np.polynomial.legendre.leggauss(2 * degree + 2)[0] + 1) / 2
    powers = np.vander(positions, degree + 1, increasing=True)
    # Gauss weights make the fit an orthogonal projection, which keeps each piece's integral.
    weights = np.sqrt(np.polynomial.legendre.leggauss(2 * degree + 2)[1])
    fit = np.linalg.pinv(weights[:, None] * powers) * weights
    return positions, fit, np.eye(len(positions)) - powers @ fit


def approximate(
    function: Callable[[FloatArray], FloatArray], knots: FloatArray, tolerance: float, degree: int = 4
) -> Pieces:
    """Halve the intervals until polynomials match, relative to the function's largest value.

    The function may give several values for each argument, on a leading axis. It is never called at a knot.
    """
    positions, fit, misfit = _fitting(degree)
    shortest = 1e-12 * np.abs(knots).max()

    def pieces(low: FloatArray, high: FloatArray, largest: FloatArray, limit: float) -> Iterator[tuple[Any, Any]]:
        has_polled = limit < MAX_PIECES
        while len(low):
            if len(low) > limit:
                raise TooFast(
                    "A value varies too fast to follow over the whole run. Give its mean, or shorten the run."
                )
            if not has_polled and len(low) > _POLL_FROM and largest.any():
                polled, has_polled = (_uneven(_POLLED) * len(low)).astype(int), True
                list(pieces(low[polled], high[polled], largest, 1.5 * limit * _POLLED / len(low)))
            samples = function(low[:, None] + (high - low)[:, None] * positions)
            largest = np.maximum(largest, np.abs(samples).max(axis=(-2, -1))[..., None])
            matches = np.abs(samples @ misfit.T).max(axis=-1) <= tolerance * largest
            done = matches.reshape(-1, len(low)).all(axis=0) | (high - low < shortest)
            yield low[done], samples[..., done, :] @ fit.T
            low, high = low[~done], high[~done]
            middle = (low + high) / 2
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])

    starts, coefficients = zip(*pieces(knots[:-1], knots[1:], np.zeros(1), MAX_PIECES), strict=True)
    order = np.argsort(np.concatenate(starts))
    ordered = np.moveaxis(np.concatenate(coefficients, axis=-2)[..., order, :], -1, 0)
    return Pieces(np.append(np.concatenate(starts)[order], knots[-1]), np.ascontiguousarray(ordered))


def fine_knots(start: float, end: float, extra: FloatArray, count: int) -> FloatArray:
    """`count` equal intervals, cut again at the extra knots. Of two knots within round-off, the extra one stays."""
    even = np.linspace(start, end, count + 1)
    kept = np.unique(np.concatenate([[start, end], extra]))
    beyond = np.searchsorted(kept, even).clip(1, len(kept) - 1)
    distance = np.minimum(even - kept[beyond - 1], kept[beyond] - even)
    return np.union1d(kept, even[distance > 1e-6 * (end - start) / count])


class Antiderivative:
    """The integral of a formula of T. Its table grows to cover the temperatures that it is asked for."""

    def __init__(self, formula: Formula, evaluate: Callable[[FloatArray], FloatArray]) -> None:
        self._formula = formula
        self._evaluate = evaluate
        self._table: Pieces | None = None

    def __call__(self, T: FloatArray) -> FloatArray:
        low, high = float(T.min()), float(T.max())
        if self._table is None or low < self._table.knots[0] or high > self._table.knots[-1]:
            try:
                margin = 0.25 * (high - low) + 0.01 * max(abs(low), abs(high)) or 1.0
                self._cover(low - margin, high + margin)
            except InputError:  # the formula need not hold beyond the temperatures that occur
                self._cover(low, max(high, low + 1e-9 * (1 + abs(low))))
        assert self._table is not None
        return self._table(T)

    def _cover(self, low: float, high: float) -> None:
        table = self._table or self._integral(low, high)
        if low < table.knots[0]:
            below = self._integral(low, table.knots[0])
            below.coefficients[0] += table.coefficients[0, 0] - below.coefficients[:, -1].sum()
            table = _joined(below, table)
        if high > table.knots[-1]:
            above = self._integral(table.knots[-1], high)
            above.coefficients[0] += table.coefficients[:, -1].sum()
            table = _joined(table, above)
        self._table = table

    def _integral(self, low: float, high: float) -> Pieces:
        # Tables and polynomials have no feature between their knots. Other formulas may hide a narrow peak.
        smooth = all(
            isinstance(part, Constant | Variable | Lookup) or getattr(part, "name", "") in ("+", "-", "*")
            for part in self._formula.walk()
        )
        knots = fine_knots(low, high, corners(self._formula, "T", low, high), 2 if smooth else 256)
        knots = knots if smooth else revealing_knots(self._formula, "T", knots)
        knots, coefficients = approximate(self._evaluate, knots, 1e-10, degree=3)
        rises = coefficients * np.diff(knots) / np.arange(1, len(coefficients) + 1)[:, None]
        return Pieces(knots, np.vstack([np.cumsum(rises.sum(axis=0)) - rises.sum(axis=0), rises]))


def _joined(first: Pieces, second: Pieces) -> Pieces:
    return Pieces(
        np.concatenate([first.knots[:-1], second.knots]), np.hstack([first.coefficients, second.coefficients])
    )
