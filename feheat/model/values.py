"""A value of the case that may vary with position, time and temperature."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feheat.arrays import BoolArray, FloatArray
from feheat.errors import InputError, OutOfRange
from feheat.model import piecewise, separation
from feheat.model.formula import COMPARISONS, Constant, Formula, Lookup, Operation, Variable, apply

SPACE = frozenset("xyz")


@dataclass(frozen=True)
class Bounds:
    low: float = -np.inf
    high: float = np.inf
    open: bool = False
    """Whether the ends themselves are excluded."""
    wording: str = "a finite number"

    def admit(self, numbers: Any) -> BoolArray:
        if self.open:
            return np.logical_and(numbers > self.low, numbers < self.high)
        return np.isfinite(numbers) & (numbers >= self.low) & (numbers <= self.high)


ANY = Bounds()
POSITIVE = Bounds(0, open=True, wording="above zero")
NOT_NEGATIVE = Bounds(0, wording="zero or more")
FRACTION = Bounds(0, 1, wording="from 0 to 1")


@dataclass(frozen=True, eq=False)
class Value:
    """A formula of x, y, z, t and T that is checked wherever it is evaluated. Messages name it by `key`."""

    formula: Formula
    key: str = "a value"
    bounds: Bounds = ANY

    @classmethod
    def of(cls, number: float) -> "Value":
        return cls(Constant(float(number)))

    @property
    def variables(self) -> frozenset[str]:
        return self.formula.variables

    @property
    def constant(self) -> float | None:
        return self.formula.number if isinstance(self.formula, Constant) else None

    @property
    def is_table(self) -> bool:
        """Whether it is a table, or a constant times one, and so straight between its corners."""
        parts = [part for part in self.formula.walk() if part.variables and not isinstance(part, Variable)]
        scalings = all(isinstance(part, Operation) and part.name == "*" for part in parts[1:])
        return bool(parts) and isinstance(parts[0], Lookup) and scalings

    def __call__(self, points: FloatArray | None = None, t: Any = 0.0, T: FloatArray | None = None) -> FloatArray:
        """`points` has the coordinates on its first axis. The answer broadcasts against the arguments that it uses."""
        if isinstance(self.formula, Constant):
            return np.asarray(self.formula.number)
        arguments = self._arguments(points, t, T)
        numbers = self._evaluate(self.formula, arguments)
        if numbers.size and not (self.bounds.admit(numbers.min()) and self.bounds.admit(numbers.max())):
            raise self._refusal(numbers, arguments)
        return numbers

    def slope(self, points: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        """The derivative with respect to T. Where it is unbounded, as for abs(T)^0.25 at 0, it counts as zero."""
        return np.nan_to_num(self._evaluate(self._slope, self._arguments(points, t, T)), posinf=0, neginf=0)

    @cached_property
    def _slope(self) -> Formula:
        return self.formula.derivative("T")

    @staticmethod
    def _arguments(points: FloatArray | None, t: Any, T: FloatArray | None) -> dict[str, Any]:
        return {"t": t, "T": T, **dict(zip("xyz", () if points is None else points, strict=False))}

    def _evaluate(self, formula: Formula, arguments: dict[str, Any]) -> FloatArray:
        if missing := formula.variables - arguments.keys():
            raise InputError(f"{self.key} uses {min(missing)}, but the model has no such axis.")
        with np.errstate(all="ignore"):
            return np.asarray(formula.evaluate(arguments), dtype=float)

    def _refusal(self, numbers: FloatArray, arguments: dict[str, Any]) -> InputError:
        names = sorted(self.variables, key="xyztT".index)
        numbers, *used = np.broadcast_arrays(numbers, *(arguments[name] for name in names))
        first = np.argmin(self.bounds.admit(numbers))
        place = ", ".join(f"{name} = {values.flat[first]:.6g}" for name, values in zip(names, used, strict=True))
        found = "not a number (NaN)" if np.isnan(numbers.flat[first]) else f"{numbers.flat[first]:.6g}"
        error = OutOfRange if "T" in names else InputError
        return error(
            f"{self.key} is {found} at {place}, and must be {self.bounds.wording}. "
            "Mend the expression, or limit it with max() or where()."
        )

    def _derived(self, formula: Formula) -> "Value":
        return Value(formula, self.key)

    def _with(self, operation: str, other: "Value | float") -> "Value":
        if not isinstance(other, Value):
            return self._derived(apply(operation, self.formula, other))
        keys = dict.fromkeys(value.key for value in (self, other) if value.variables)
        return Value(apply(operation, self.formula, other.formula), " with ".join(keys) or self.key)

    def __add__(self, other: "Value | float") -> "Value":
        return self._with("+", other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self._with("-", other)

    def __mul__(self, other: "Value | float") -> "Value":
        return self._with("*", other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self._with("/", other)

    def __neg__(self) -> "Value":
        return self * -1.0

    def at(self, name: str, number: float) -> "Value":
        """The value with one variable held fixed."""
        return replace(self, formula=self.formula.substituted(name, number))

    def within(self, bounds: Bounds) -> "Value":
        return replace(self, bounds=bounds)

    def separate(self, name: str = "t") -> list[tuple["Value", "Value"]] | None:
        """The value as a sum of products (free of the variable) * (of the variable alone), or None."""
        if name not in self.variables:
            return [] if self.constant == 0 else [(self, Value.of(1))]
        if self.variables == {name}:
            return [(Value.of(1), self)]
        products = separation.separate(self.formula, name)
        return None if products is None else [(self._derived(a), self._derived(b)) for a, b in products]

    def split_linear(self) -> tuple["Value", "Value"] | None:
        """(a, b) where the value is a + b T."""
        parts = separation.linear_parts(self.formula, "T")
        return parts and (self._derived(parts[0]), self._derived(parts[1]))

    def corners(self, end: float) -> FloatArray:
        """The times between 0 and `end` at which the value may jump or change its slope."""
        return piecewise.corners(self.formula, "t", 0.0, end)

    def antiderivative(self) -> piecewise.Antiderivative:
        """Of a value that depends on T alone."""
        return piecewise.Antiderivative(self.formula, lambda T: self(T=T) + np.zeros_like(T))

    def tables(self, name: str) -> Iterator[Lookup]:
        """The user's tables of this variable."""
        for part in self.formula.walk():
            if isinstance(part, Lookup) and part.key and part.arguments[0] == Variable(name):
                yield part


@dataclass(frozen=True)
class Selector:
    """A condition on position."""

    text: str
    formula: Formula

    def __call__(self, points: FloatArray, length: float, key: str) -> BoolArray:
        """Coordinates that differ by round-off of `length` count as equal."""
        chosen = Value(_tolerant(self.formula, 1e-7 * length), key)(points)
        return np.broadcast_to(chosen != 0, points.shape[1:])


def _tolerant(formula: Formula, slack: float) -> Formula:
    if not isinstance(formula, Operation):
        return formula
    arguments = [_tolerant(argument, slack) for argument in formula.arguments]
    if formula.name not in COMPARISONS:
        return apply(formula.name, *arguments)
    difference = arguments[0] - arguments[1]
    # Scaling by the gradient makes the slack a distance, whatever is compared.
    margin = sum((apply("abs", difference.derivative(axis)) for axis in "xyz"), Constant(0.0)) * slack
    margin = apply("where", apply("<", margin, np.inf), margin, 0)
    if formula.name == "==":
        return apply("<=", apply("abs", difference), margin)
    return apply(formula.name, difference, margin if formula.name in ("<=", ">") else -margin)
