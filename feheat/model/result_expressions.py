"""Expressions of a run's results, such as "probes.surface - probes.centre >= 50"."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from feheat.errors import InputError, suggest
from feheat.model.formula import FUNCTIONS, Formula, Operation, Variable, apply
from feheat.model.parsing import parse

Path = tuple[str | int, ...]

_STEP = r"""\.(\w+)|\."([^"]*)"|\.'([^']*)'|\[(-?\d+)\]"""
_PATH = re.compile(rf"(?<![\w.])([^\W\d]\w*)(?:{_STEP})*")
_HISTORIES = "histories"


@dataclass(frozen=True)
class _Extreme(Formula):
    """The highest or lowest value over the reported times."""

    pick: Callable[[Any], Any]
    arguments: tuple[Formula]

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return self.pick(self.arguments[0].evaluate(values.get(_HISTORIES, values)))


_EXTREMES = {"highest": lambda of: _Extreme(np.max, (of,)), "lowest": lambda of: _Extreme(np.min, (of,))}
_WORDS = {"and", "or", "not", "pi", *FUNCTIONS, *_EXTREMES}


@dataclass(frozen=True)
class ResultExpression:
    text: str
    formula: Formula
    paths: Mapping[str, Path]
    """The place in the summary of each of the formula's variables."""

    @classmethod
    def parse(cls, text: str, parameters: Mapping[str, float]) -> "ResultExpression":
        paths: dict[str, Path] = {}

        def placeholder(match: re.Match[str]) -> str:
            if match[0] in _WORDS or match[0] in parameters:
                return match[0]
            steps = (step.group(step.lastindex or 0) for step in re.finditer(_STEP, match[0]))
            indexed = (step.lastindex == 4 for step in re.finditer(_STEP, match[0]))
            name = f"result_{len(paths)}"
            paths[name] = (match[1], *(int(s) if is_index else s for s, is_index in zip(steps, indexed, strict=True)))
            return name

        replaced = _PATH.sub(placeholder, text)
        try:
            formula = parse(replaced, parameters, list(paths), extra_functions=_EXTREMES, keep_comparisons=True)
        except InputError as error:
            message = re.sub(r"result_\d+", lambda name: ".".join(map(str, paths.get(name[0], [name[0]]))), str(error))
            raise InputError(message) from None
        return cls(text, formula, paths)

    @property
    def is_condition(self) -> bool:
        return isinstance(self.formula, Operation) and self.formula.name in ("<", "<=", ">", ">=", "and", "or", "not")

    @property
    def path(self) -> Path | None:
        """The place in the summary, if the expression is nothing more than that."""
        return self.paths[self.formula.name] if isinstance(self.formula, Variable) else None

    @property
    def spans_times(self) -> bool:
        return any(isinstance(part, _Extreme) for part in self.formula.walk())

    def uses(self, section: str) -> bool:
        return any(path[0] == section for path in self.paths.values())

    def history(self, summary: Mapping[str, Any]) -> Any:
        """The value: an array where the summary has a list."""
        return self._evaluate(self.formula, summary, last=False)

    def value(self, summary: Mapping[str, Any]) -> float:
        """The value, with each list standing for its last entry."""
        return float(self._evaluate(self.formula, summary, last=True))

    def margin(self, summary: Mapping[str, Any]) -> float:
        """For a condition, a continuous number that is zero or more where it holds."""
        return float(self._evaluate(_margin(self.formula), summary, last=True))

    def margins(self, summary: Mapping[str, Any]) -> Any:
        """The margin at each time of the summary's lists."""
        return self._evaluate(_margin(self.formula), summary, last=False)

    def _evaluate(self, formula: Formula, summary: Mapping[str, Any], *, last: bool) -> Any:
        found = {name: look_up(summary, path, self.text) for name, path in self.paths.items()}
        with np.errstate(all="ignore"):
            values = {name: v[-1] if last and v.ndim else v for name, v in found.items()}
            return formula.evaluate(values | {_HISTORIES: found})


def look_up(summary: Mapping[str, Any], path: Path, text: str) -> Any:
    found: Any = summary
    for step in path:
        if isinstance(found, Mapping) and str(step) in found:
            found = found[str(step)]
        elif isinstance(found, list) and isinstance(step, int) and -len(found) <= step < len(found):
            found = found[step]
        else:
            choices = suggest(str(step), found) if isinstance(found, Mapping) else "It has no such entry."
            raise InputError(
                f"'{text}' asks for '{step}', which is not among the results or the parameters. {choices} "
                'Put a name with spaces or dashes in quotes: probes."hot spot".'
            )
    if isinstance(found, Mapping):
        raise InputError(f"'{text}' names a group of results. Add one of: {', '.join(found)}.")
    try:
        numbers = np.asarray(found, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not numbers.size:
        raise InputError(f"'{text}' is not a number in the results.")
    return numbers


def _margin(formula: Formula) -> Formula:
    if isinstance(formula, Operation):
        first, last = formula.arguments[0], formula.arguments[-1]
        match formula.name:
            case ">" | ">=":
                return first - last
            case "<" | "<=":
                return last - first
            case "and" | "or":
                return apply("min" if formula.name == "and" else "max", _margin(first), _margin(last))
            case "not":
                return -_margin(first)
    return formula - 0.5
