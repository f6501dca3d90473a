"""Numbers as people read them."""

import math
from collections.abc import Mapping
from typing import Any

BAR = "{} ±"
"""In a study's table, the column of this name holds the error bars of another."""


def number(value: float | None, digits: int = 6) -> str:
    return "–" if value is None else f"{value + 0.0:.{digits}g}"


def with_error(value: float | None, error: float | None) -> str:
    """Return text such as 36.603 ± 0.002. The error is rounded up to one digit, and the value to match.

    A value has at most six digits. An error of None is left out, and one of NaN stands for a failed estimate.
    """
    if value is None or not error or not math.isfinite(value):
        return number(value)
    if not math.isfinite(error):
        return f"{number(value, 3)} ± ?"
    error = max(error, 10.0 ** (math.floor(math.log10(abs(value) or error) + 1e-9) - 5))
    exponent = math.floor(math.log10(error))
    error = math.ceil(error / 10.0**exponent - 1e-9) * 10.0**exponent
    exponent = math.floor(math.log10(error) + 1e-9)
    if -7 <= exponent <= 5:
        places = max(-exponent, 0)
        return f"{round(value, -exponent) + 0.0:.{places}f} ± {error:.{places}f}"
    if abs(value) < 10.0**exponent / 2:
        return f"0 ± {error:.0e}"
    digits = max(math.floor(math.log10(abs(value))) - exponent, 0)
    return f"{value:.{digits}e} ± {error:.0e}"


def describe_check(check: Mapping[str, Any]) -> tuple[str, str, str, str]:
    """Return the quantity, its value, what was wanted, and the verdict."""
    wanted = [f"{number(check['expected'])} ± {number(check['tolerance'], 2)}"] if "expected" in check else []
    wanted += [f"{sign} {number(check[key])}" for key, sign in (("min", "≥"), ("max", "≤")) if key in check]
    verdict = ("pass" if check["passed"] else "FAIL") + ", but too close to call" * bool(check.get("too_close"))
    return check["quantity"], with_error(check["value"], check.get("error_bar")), ", ".join(wanted), verdict
