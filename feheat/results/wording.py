"""Numbers as people read them."""

import math
from collections.abc import Mapping
from typing import Any


def number(value: float | None, digits: int = 6) -> str:
    return "–" if value is None else f"{value + 0.0:.{digits}g}"


def with_error(value: float | None, error: float | None) -> str:
    """Such as 36.603 ± 0.002. The error is rounded up to one digit, and the value to match."""
    if value is None or not error or not math.isfinite(error):
        return number(value)
    error = max(error, 1e-10 * abs(value))
    exponent = math.floor(math.log10(error))
    error = math.ceil(error / 10.0**exponent - 1e-9) * 10.0**exponent
    exponent = math.floor(math.log10(error) + 1e-9)
    if -7 <= exponent <= 5:
        places = max(-exponent, 0)
        return f"{round(value, -exponent) + 0.0:.{places}f} ± {error:.{places}f}"
    digits = max(math.floor(math.log10(abs(value) or error)) - exponent, 0)
    return f"{value:.{digits}e} ± {error:.0e}"


def describe_check(check: Mapping[str, Any]) -> tuple[str, str, str, str]:
    """The quantity, its value, what was wanted, and the verdict."""
    wanted = [f"{number(check['expected'])} ± {number(check['tolerance'], 2)}"] if "expected" in check else []
    wanted += [f"{sign} {number(check[key])}" for key, sign in (("min", "≥"), ("max", "≤")) if key in check]
    return check["quantity"], number(check["value"]), ", ".join(wanted), "pass" if check["passed"] else "FAIL"
