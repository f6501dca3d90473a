"""The verdicts of a case's `[[checks]]`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from feheat.arrays import BoolArray, FloatArray
from feheat.errors import InputError, suggest, warn
from feheat.model.case import Case
from feheat.model.settings import Check
from feheat.results.record import plain


def check_paths(case: Case, names: Mapping[str, list[str]]) -> None:
    """Refuse a check of something that the case does not have. `names` lists what each table of the summary holds."""
    for index, check in enumerate(case.checks):
        for section, name, *_ in (path for path in check.quantity.paths.values() if len(path) > 1):
            if isinstance(section, str) and section in names and str(name) not in names[section]:
                hint = suggest(str(name), names[section], section)
                raise InputError(f"checks[{index}]: '{check.quantity.text}' names '{name}', which is unknown. {hint}")


def verdicts(case: Case, summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    found = []
    for index, check in enumerate(case.checks):
        try:
            found.append(plain(_verdict(check, case, summary)))
        except InputError as error:
            raise InputError(f"checks[{index}]: {error}") from None
    return found


def _verdict(check: Check, case: Case, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Against a list or an exact solution, the entry holds the reported time that fares worst, and all the others."""
    value = check.quantity.value(summary)
    verdict: dict[str, Any] = {"quantity": check.quantity.text, "value": value, "passed": True}
    for key, holds in (("min", np.greater_equal), ("max", np.less_equal)):
        if (limit := getattr(check, key)) is not None:
            verdict |= {key: limit, "passed": verdict["passed"] and bool(holds(value, limit))}
            if holds(value, limit):
                _warn_if_broken_earlier(check, summary, key, holds(check.quantity.history(summary), limit))
    if check.tolerance is not None:
        values = np.atleast_1d(check.quantity.history(summary))
        expected = _expected(check, case, summary, len(values))
        values = values[-len(expected) :]
        errors, allowed = values - expected, check.tolerance[0] + check.tolerance[1] * np.abs(expected)
        worst = int(np.argmax(np.nan_to_num(np.abs(errors) - allowed, nan=np.inf)))
        verdict |= {
            "value": values[worst],
            "expected": expected[worst],
            "error": errors[worst],
            "tolerance": allowed[worst],
        }
        verdict["passed"] = verdict["passed"] and bool((np.abs(errors) <= allowed).all())
        if len(values) > 1:
            verdict |= {"values": values, "expected_values": expected, "index": worst}
    if isinstance(check.expected, Mapping):
        from feheat.analytic.lookup import describe

        verdict["exact"] = describe(check.expected)
    return verdict | ({"source": check.source} if check.source else {}) | {"published": check.published}


def _warn_if_broken_earlier(check: Check, summary: Mapping[str, Any], key: str, holds: BoolArray) -> None:
    times, text = summary["times"], check.quantity.text
    is_history = not any(check.quantity.uses(section) for section in ("harmonics", "times"))
    if is_history and np.shape(holds) == (len(times),) and not holds.all():
        warn(
            f"The check of {text} sees only the last time. At t = {times[holds.argmin()]:.6g} s its {key} does not "
            f"hold. To check all times, give {'lowest' if key == 'min' else 'highest'}({text})."
            + f" To check the end alone, give {text}[-1]."
            * (check.quantity.path is not None)
        )


def _expected(check: Check, case: Case, summary: Mapping[str, Any], count: int) -> FloatArray:
    if not isinstance(check.expected, Mapping):
        expected = np.atleast_1d(np.asarray(check.expected, dtype=float))
        if isinstance(check.expected, list) and expected.shape != (count,):
            raise InputError(f"expected has {len(expected)} values, but '{check.quantity.text}' has {count}.")
        return expected
    from feheat.analytic.lookup import reference_value

    path, times = check.quantity.path or (), summary["times"]
    probe = case.probes.get(str(path[path.index("probes") + 1])) if "probes" in path[:-1] else None
    spec = dict(check.expected)
    over_times = bool(times) and count == len(times) and "t" not in spec and path[:1] != ("harmonics",)
    if times and path and isinstance(path[-1], int) and path[0] not in ("harmonics", "decay_rates"):
        times = [times[path[-1]]]
    moments = times if over_times else times[-1:] or [None]
    return np.array([reference_value(spec, point=probe.at if probe else None, time=t) for t in moments])
