"""Variables of expressions that are unknowns of the solution, such as a controller's output.

Their values travel with the time, so every term that takes a time can read them and none needs to know of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from feheat.model.formula import Formula, Function, Variable
from feheat.model.values import Value

_NOMINAL = 0.5
"""A signal has this value where loads are only sampled. Neither it nor its complement switches a load off."""


class Moment(float):
    """A time, together with the values that the signals have then."""

    signals: Mapping[str, float]

    @classmethod
    def of(cls, t: float, signals: Mapping[str, float]) -> "Moment":
        moment = cls(t)
        moment.signals = signals
        return moment


@dataclass(frozen=True)
class Signal:
    name: str

    def __call__(self, t: Any) -> Any:
        return t.signals[self.name] if isinstance(t, Moment) else _NOMINAL + 0 * t

    @property
    def formula(self) -> Formula:
        return Function(self, (Variable("t"),))


def signals_in(value: Value) -> set[str]:
    functions = (part.function for part in value.formula.walk() if isinstance(part, Function))
    return {function.name for function in functions if isinstance(function, Signal)}


def reads_the_clock(formula: Formula) -> bool:
    """Tell whether it varies in time in any other way than through signals."""
    if isinstance(formula, Function) and isinstance(formula.function, Signal):
        return False
    return formula == Variable("t") or any(map(reads_the_clock, formula.arguments))
