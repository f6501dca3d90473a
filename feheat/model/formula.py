"""Formulas as trees that can be evaluated on arrays and differentiated."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feheat.arrays import FloatArray


def _special(name: str) -> Callable[[Any], Any]:
    def function(argument: Any) -> Any:
        from scipy import special

        return getattr(special, name)(argument)

    return function


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: test(*arguments) * 1.0


COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal}
_UFUNCS = "sin cos tan sinh cosh tanh exp log log10 log2 sqrt abs sign floor ceil radians degrees"
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _UFUNCS.split()},
    **{name: (1, getattr(np, f"arc{name[1:]}")) for name in ("asin", "acos", "atan")},
    **{name: (1, _special(name)) for name in ("erf", "erfc")},
    "atan2": (2, np.arctan2),
    "hypot": (2, np.hypot),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "mod": (2, np.mod),
    "where": (3, np.where),
}
"""The functions that users may name, with their number of arguments."""
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "not": _as_number(np.logical_not),
    **{name: _as_number(test) for name, test in COMPARISONS.items()},
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


class Formula:
    """Arithmetic on formulas builds larger ones, and folds what is constant."""

    arguments: tuple["Formula", ...]

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(argument.variables for argument in self.arguments))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        raise NotImplementedError

    def derivative(self, name: str) -> "Formula":
        return self._derivative(name) if name in self.variables else ZERO

    def _derivative(self, name: str) -> "Formula":
        raise NotImplementedError

    def substituted(self, name: str, number: float) -> "Formula":
        if name not in self.variables:
            return self
        if self.variables == {name}:
            return Constant(float(self.evaluate({name: np.array(number)})))
        arguments = tuple(argument.substituted(name, number) for argument in self.arguments)
        return replace(self, arguments=arguments)  # type: ignore[type-var]

    def walk(self) -> Iterator["Formula"]:
        """Every part, the inner ones first."""
        for argument in self.arguments:
            yield from argument.walk()
        yield self

    def __add__(self, other: "Formula | float") -> "Formula":
        return apply("+", self, other)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return apply("-", self, other)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return apply("*", self, other)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return apply("/", self, other)

    def __pow__(self, other: "Formula | float") -> "Formula":
        return apply("**", self, other)

    def __neg__(self) -> "Formula":
        return self * -1.0


@dataclass(frozen=True)
class Constant(Formula):
    number: float
    arguments = ()

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return self.number


ZERO: Formula = Constant(0.0)
ONE: Formula = Constant(1.0)


@dataclass(frozen=True)
class Variable(Formula):
    name: str
    arguments = ()

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset([self.name])

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return values[self.name]

    def _derivative(self, name: str) -> Formula:
        return ONE


@dataclass(frozen=True)
class Operation(Formula):
    name: str
    arguments: tuple[Formula, ...]

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return _OPERATIONS[self.name](*[argument.evaluate(values) for argument in self.arguments])

    def _derivative(self, name: str) -> Formula:
        slopes = [argument.derivative(name) for argument in self.arguments]
        if self.name == "where":
            return apply("where", self.arguments[0], *slopes[1:])
        if self.name in ("min", "max"):
            return apply("where", apply("==", self, self.arguments[0]), *slopes)
        if self.name not in _PARTIALS:
            return ZERO
        partials = _PARTIALS[self.name](self, *self.arguments)
        return total([partial * slope for partial, slope in zip(partials, slopes, strict=True)])


@dataclass(frozen=True, eq=False)
class Lookup(Formula):
    """A table: linear between its rows and constant beyond them. An argument given twice is a jump."""

    arguments: tuple[Formula]
    knots: FloatArray
    entries: FloatArray
    key: str = ""
    stepped: bool = False
    """Hold each entry up to the next knot, and be zero beyond the table."""

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        argument = self.arguments[0].evaluate(values)
        if self.stepped:
            return np.concatenate([[0], self.entries, [0]])[np.searchsorted(self.knots, argument, side="right")]
        return np.interp(argument, self.knots, self.entries)

    def _derivative(self, name: str) -> Formula:
        if self.stepped:
            return ZERO
        widths = np.diff(self.knots)
        slopes = np.diff(self.entries) / np.where(widths > 0, widths, np.inf)
        return Lookup(self.arguments, self.knots, slopes, stepped=True) * self.arguments[0].derivative(name)


@dataclass(frozen=True)
class Function(Formula):
    """A vectorised Python function of the arguments."""

    function: Callable[..., Any]
    arguments: tuple[Formula, ...]

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return np.asarray(self.function(*[argument.evaluate(values) for argument in self.arguments]), dtype=float)

    def _derivative(self, name: str) -> Formula:
        step = (apply("abs", Variable(name)) + 1.0) * 1e-6
        ahead, behind = (
            Function(self.function, tuple(a + step * a.derivative(name) * sign for a in self.arguments))
            for sign in (1.0, -1.0)
        )
        return (ahead - behind) / (step * 2.0)


def apply(name: str, *operands: Formula | float) -> Formula:
    arguments = tuple(a if isinstance(a, Formula) else Constant(float(a)) for a in operands)
    operation = Operation(name, arguments)
    if all(isinstance(argument, Constant) for argument in arguments):
        with np.errstate(all="ignore"):
            return Constant(float(operation.evaluate({})))
    first, last = arguments[0], arguments[-1]
    if name == "where" and (isinstance(first, Constant) or arguments[1] == last):
        return last if first == ZERO else arguments[1]
    if (name == "*" and ZERO in arguments) or (name == "/" and first == ZERO):
        return ZERO
    if (name in ("+", "-") and last == ZERO) or (name in ("*", "/", "**") and last == ONE):
        return first
    if (name == "+" and first == ZERO) or (name == "*" and first == ONE):
        return last
    return operation


def total(parts: list[Formula]) -> Formula:
    return sum(parts, ZERO)


_GAUSS = 2 / np.sqrt(np.pi)
_PARTIALS: dict[str, Callable[..., tuple[Formula, ...]]] = {
    "+": lambda f, a, b: (ONE, ONE),
    "-": lambda f, a, b: (ONE, -ONE),
    "*": lambda f, a, b: (b, a),
    "/": lambda f, a, b: (ONE / b, -f / b),
    "**": lambda f, a, b: (b * a ** (b - 1), f * apply("log", a) if b.variables else ZERO),
    "sin": lambda f, a: (apply("cos", a),),
    "cos": lambda f, a: (-apply("sin", a),),
    "tan": lambda f, a: (f * f + 1,),
    "sinh": lambda f, a: (apply("cosh", a),),
    "cosh": lambda f, a: (apply("sinh", a),),
    "tanh": lambda f, a: (ONE - f * f,),
    "asin": lambda f, a: ((ONE - a * a) ** -0.5,),
    "acos": lambda f, a: (-((ONE - a * a) ** -0.5),),
    "atan": lambda f, a: (ONE / (a * a + 1),),
    "atan2": lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "hypot": lambda f, a, b: (a / f, b / f),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (ONE / a,),
    "log10": lambda f, a: (ONE / (a * np.log(10)),),
    "log2": lambda f, a: (ONE / (a * np.log(2)),),
    "sqrt": lambda f, a: (ONE / (f * 2),),
    "abs": lambda f, a: (apply("sign", a),),
    "mod": lambda f, a, b: (ONE, -apply("floor", a / b)),
    "radians": lambda f, a: (Constant(np.pi / 180),),
    "degrees": lambda f, a: (Constant(180 / np.pi),),
    "erf": lambda f, a: (apply("exp", -a * a) * _GAUSS,),
    "erfc": lambda f, a: (apply("exp", -a * a) * -_GAUSS,),
}
"""The derivatives of an operation f with respect to each of its arguments. Those not listed are steps."""
