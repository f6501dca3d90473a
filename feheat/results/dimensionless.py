from typing import Any


def dimensionless_numbers(problem: Any, summary: Any) -> dict:
    return {}
