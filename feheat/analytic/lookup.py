"""Exact solutions by name, as a case file's checks refer to them."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from feheat import analytic
from feheat.analytic.records import converted, from_table
from feheat.analytic.solution import Solution
from feheat.errors import InputError, suggest

_INTERNAL = ("stack", "capacity", "slowness")


def reference_value(spec: Mapping[str, Any], *, point: Sequence[float] | None, time: float | None) -> float:
    """One number from the solution that `spec` names.

    `exact` is the class and `result` its method or property, "temperature" by default. `at` overrides `point` and `t`
    overrides `time`. `index` picks from a list of results. Other keys go to the method if it takes them, or else to the
    constructor.
    """
    kind, keys = _solution_class(spec), dict(spec)
    del keys["exact"]
    name, results = keys.pop("result", "temperature"), _result_names(kind)
    if name not in results:
        raise InputError(f"{kind.__name__} has no result '{name}'. {suggest(str(name), results, 'results')}")
    member = getattr(kind, name)
    parameters = dict(list(inspect.signature(member).parameters.items())[1:]) if callable(member) else {}
    if "in" in keys and "layer" in parameters:
        keys["layer"] = keys.pop("in")
    index = converted(keys.pop("index"), int, "index") if "index" in keys and "index" not in parameters else None
    at = keys.pop("at", point) if "points" in parameters else None
    options = [key for key in parameters if key != "points"]
    arguments = {key: keys.pop(key) for key in options if key in keys}
    solution = from_table(kind, keys, also_known=["result", *options, *["at"] * ("points" in parameters)])

    label = f"{kind.__name__}.{name}"
    if "points" in parameters:
        if at is None:
            raise InputError(f"{label} needs a position. Check a probe, or give at = [x, y, z].")
        arguments["points"] = [at]
    if "t" in parameters:
        arguments.setdefault("t", time)
    if "count" in parameters and index is not None:
        arguments.setdefault("count", max(index, 0) + 1)
    missing = [key for key, own in parameters.items() if own.default is own.empty and key not in arguments]
    if missing:
        raise InputError(f"{label} needs {', '.join(missing)}.")
    value = getattr(solution, name)
    return _one_number(np.ravel(value(**arguments) if callable(member) else value), index, label)


def describe(spec: Mapping[str, Any]) -> str:
    """One line for a report: the solution, the problem it solves, and its source."""
    kind = _solution_class(spec)
    problem = (kind.__doc__ or "").splitlines()[0].rstrip(".")
    approximation = f", {spec['approximation']} approximation" if spec.get("approximation") else ""
    return f"{kind.__name__}{approximation}: {problem} ({kind.citation})."


def _solution_class(spec: Mapping[str, Any]) -> type[Solution]:
    names = [name for name in analytic.__all__ if issubclass(getattr(analytic, name), Solution)]
    name = spec.get("exact")
    if name not in names:
        cause = (
            "Name an exact solution with the key exact." if name is None else f"No exact solution is called '{name}'."
        )
        raise InputError(f"{cause} {suggest(str(name or ''), names, 'solutions')}")
    return getattr(analytic, name)


def _result_names(kind: type[Solution]) -> list[str]:
    hidden = {*_INTERNAL, *(field.name for field in fields(kind))}
    members = inspect.getmembers(
        kind, lambda own: inspect.isfunction(own) or isinstance(own, property | cached_property)
    )
    return [name for name, _ in members if not name.startswith("_") and name not in hidden]


def _one_number(values: np.ndarray, index: int | None, label: str) -> float:
    if np.iscomplexobj(values):
        raise InputError(f"{label} is complex. Ask for a real result.")
    if index is None and len(values) != 1:
        raise InputError(f"{label} gives {len(values)} numbers. Pick one with index, counted from 0.")
    if not 0 <= (index or 0) < len(values):
        raise InputError(f"index must be from 0 to {len(values) - 1} for {label}, not {index}.")
    value = float(values[index or 0])
    if not np.isfinite(value):
        raise InputError(f"{label} has no finite value for these arguments.")
    return value
