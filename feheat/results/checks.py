"""The verdicts of a case's `[[checks]]`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest, warn
from feheat.histories import TimeSeries, peak
from feheat.model.case import Case
from feheat.model.result_expressions import ResultExpression
from feheat.model.settings import Check
from feheat.results.catalogue import error_at, quantity_at, unbounded_times, value_at
from feheat.results.differences import check_temperature_parameters, number_for
from feheat.results.record import plain
from feheat.results.wording import with_error

_ROUND_OFF = 1e-9
"""A bar below this share of its value leaves no doubt, even of a value that equals its limit."""


def check_paths(case: Case, names: Mapping[str, list[str]]) -> None:
    """Refuse a check of something that the case does not have. `names` lists what each table of the summary holds."""
    for index, check in enumerate(case.checks):
        paths = (path[path[0] == "peaks" :] for path in check.quantity.paths.values())
        for section, name, *_ in (path for path in paths if len(path) > 1):
            if isinstance(section, str) and section in names and str(name) not in names[section]:
                hint = suggest(str(name), names[section], section)
                raise InputError(f"checks[{index}]: '{check.quantity.text}' names '{name}', which is unknown. {hint}")
        # The kinds of the standard results are known before the solve.
        if all(quantity_at({}, path) for path in check.quantity.paths.values()):
            try:
                check_temperature_parameters(check.quantity, {})
                for number in (check.min, check.max, check.expected):
                    number_for(check.quantity, number, {})
            except InputError as error:
                raise InputError(f"checks[{index}]: {error}") from None
    if case.analysis.stop_when:
        check_temperature_parameters(case.analysis.stop_when, {})


def verdicts(case: Case, summary: Mapping[str, Any], fine: TimeSeries | None) -> list[dict[str, Any]]:
    found = []
    for index, check in enumerate(case.checks):
        try:
            found.append(plain(_verdict(check, case, summary, fine)))
        except InputError as error:
            raise InputError(f"checks[{index}]: {error}") from None
    return found


def _verdict(check: Check, case: Case, summary: Mapping[str, Any], fine: TimeSeries | None) -> dict[str, Any]:
    """Against a list or an exact solution, the entry holds the reported time that fares worst, and all the others."""
    expression = check.quantity
    check_temperature_parameters(expression, summary)
    value = expression.value(summary, fine)
    bar = float(expression.error(summary, fine, partial(error_at, summary))) if "errors" in summary else np.nan
    verdict: dict[str, Any] = {"quantity": expression.text, "value": value, "passed": True, "error_bar": bar}
    for path in expression.paths.values() if expression.spans_times else ():
        peaks = (
            value_at(summary, path[:-1] if path[0] == "peaks" else ("peaks", *path))
            if isinstance(path[-1], str)
            else None
        )
        for time in unbounded_times(peaks):
            warn(
                f"The check of {expression.text} reads a flow that is unbounded at t = {time:.6g} s, where a fixed "
                "temperature jumps. Its peak there is set by the mesh. Ramp the temperature, or use convection."
            )
    margins: list[tuple[Any, Any]] = []
    for key, sign in (("min", -1), ("max", 1)):
        if (limit := getattr(check, key)) is not None:
            limit = number_for(expression, limit, summary)
            holds = sign * value <= sign * limit
            verdict |= {key: limit, "passed": verdict["passed"] and holds}
            margins.append((sign * (limit - value), bar * (bar > _ROUND_OFF * abs(value))))
            if holds:
                _warn_if_broken_earlier(expression, summary, fine, sign, limit)
    if check.tolerance is not None:
        values = np.atleast_1d(expression.history(summary, fine))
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
        if "errors" in summary:
            bars = np.atleast_1d(expression.error(summary, fine, partial(error_at, summary), last=False))
            bars = bars[-len(values) :] + 0 * values
            verdict["error_bar"] = bars[worst]
            margins += zip(allowed - np.abs(errors), bars * (bars > _ROUND_OFF * np.abs(values)), strict=True)
        if len(values) > 1:
            verdict |= {"values": values, "expected_values": expected, "index": worst}
    fails_clearly = any(margin < 0 and not -margin < error for margin, error in margins)
    verdict["too_close"] = not fails_clearly and any(abs(margin) < error for margin, error in margins)
    if verdict["too_close"] and check.tolerance is None:
        warn(
            f"The check of {expression.text} is too close to call: its limit lies within {with_error(value, bar)}. "
            "Ask for a smaller error in [accuracy]."
        )
    if isinstance(check.expected, Mapping):
        from feheat.analytic.lookup import describe

        verdict["exact"] = describe(check.expected)
    return verdict | ({"source": check.source} if check.source else {}) | {"published": check.published}


def _warn_if_broken_earlier(
    expression: ResultExpression, summary: Mapping[str, Any], fine: TimeSeries | None, sign: int, limit: float
) -> None:
    """A limit that does not hold at t = 0 is meant for later, so only a reported time can then cast doubt on it."""
    if fine is None or expression.uses("times") or (samples := expression.fine_history(summary, fine)) is None:
        return
    broken = np.compress(sign * np.ravel(expression.history(summary, fine)) > sign * limit, summary["times"]).tolist()
    extreme, time = peak(fine.times, samples, sign)
    if sign * samples[0] <= sign * limit < sign * extreme:
        broken.append(time)
    if broken:
        text, key, word = (expression.text, *(("max", "highest") if sign > 0 else ("min", "lowest")))
        warn(
            f"The check of {text} sees only the last time. At t = {broken[0]:.6g} s its {key} does not hold. "
            f"To check all times, give {word}({text})."
            + f" To check the end alone, give {text}[-1]."
            * (expression.path is not None)
        )


def _expected(check: Check, case: Case, summary: Mapping[str, Any], count: int) -> FloatArray:
    if not isinstance(check.expected, Mapping):
        listed = check.expected if isinstance(check.expected, list) else [check.expected]
        expected = np.atleast_1d(
            np.array([number_for(check.quantity, number, summary) for number in listed], dtype=float)
        )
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
