"""Whether an expression of results is a temperature or a difference, which decides what "10 degC" means beside it."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

from feheat.errors import InputError
from feheat.model.formula import COMPARISONS, Formula, Operation
from feheat.model.result_expressions import ResultExpression
from feheat.model.scope import ComparedNumber
from feheat.quantities import QuantityKind
from feheat.results.catalogue import quantity_at

Summary = Mapping[str, Any]
_IN_DEGREES = (QuantityKind.TEMPERATURE, QuantityKind.TEMPERATURE_DIFFERENCE)
_REMEDY = "Give a difference in delta_degC or delta_degF"


def number_for(expression: ResultExpression, number: Any, summary: Summary) -> Any:
    """Return a limit, a target or a reading as the kind of the expression makes it."""
    if not isinstance(number, ComparedNumber):
        return number
    kind = temperature_kind(expression, summary)
    if kind is None:
        raise InputError(
            f"'{expression.text}' is not clearly a temperature or a difference, so '{number.text}' is ambiguous. "
            f"{_REMEDY}, or a temperature as a bare number."
        )
    return number.as_difference if kind == "difference" else float(number)


def temperature_kind(expression: ResultExpression, summary: Summary) -> Literal["temperature", "difference"] | None:
    """A temperature rises by one degree when all temperatures do, and a difference stays as it is.

    It is neither where it adds a bare number to a temperature, as "probes.a - 20" does.
    """
    kinds = _kinds(expression, summary)
    raised = expression.raised or expression.formula
    gain = _at(raised, kinds, rise=1) - _at(expression.formula, kinds)
    if np.isclose(gain, 0, atol=1e-9) and (not kinds or set(kinds.values()) & set(_IN_DEGREES)):
        return "difference" if kinds or expression.raised else None
    is_plain = not kinds or _at(expression.formula, kinds, scale=0) == 0
    return "temperature" if np.isclose(gain, 1) and is_plain else None


def check_temperature_parameters(expression: ResultExpression, summary: Summary) -> None:
    """Refuse a parameter such as "10 degC", which is converted as a temperature, that is set against a difference."""
    if not (expression.shifted and expression.raised):
        return
    kinds = _kinds(expression, summary)
    for usual, raised in zip(_compared(expression.formula), _compared(expression.raised), strict=False):
        before = _at(usual, kinds)
        is_difference = any(kinds[name] in _IN_DEGREES for name in usual.variables)
        is_difference = is_difference and bool(np.isclose(_at(usual, kinds, rise=1), before, rtol=1e-12))
        if is_difference and np.isclose(abs(_at(raised, kinds) - before), 1):
            raise InputError(
                f"'{expression.text}' sets a temperature difference against {' and '.join(expression.shifted)}, "
                f"which is converted as a temperature. {_REMEDY}."
            )


def _kinds(expression: ResultExpression, summary: Summary) -> dict[str, QuantityKind | None]:
    found = {name: quantity_at(summary, path) for name, path in expression.paths.items()}
    return {name: quantity.kind if quantity else None for name, quantity in found.items()}


def _compared(formula: Formula) -> Iterator[Formula]:
    """Yield the difference of the two sides of each comparison, or else the formula itself."""
    tests = [part for part in formula.walk() if isinstance(part, Operation) and part.name in COMPARISONS]
    yield from (test.arguments[0] - test.arguments[1] for test in tests) if tests else [formula]


def _at(formula: Formula, kinds: Mapping[str, QuantityKind | None], *, rise: float = 0, scale: float = 1) -> float:
    """Evaluate the formula with unequal sample results, of which the temperatures are raised by `rise`."""
    values = {
        name: scale * np.float64(5000 + 137 * index) + rise * (kind is QuantityKind.TEMPERATURE)
        for index, (name, kind) in enumerate(kinds.items())
    }
    return ResultExpression.at_one_time(formula, values)
