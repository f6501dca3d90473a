"""One case against its references."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from feheat.analyses.accuracy.orders import has_own_mesh
from feheat.api.result import Result
from feheat.api.solving import solve
from feheat.errors import FeheatError, InputError, quiet_warnings
from feheat.model.case import Case, resolve
from feheat.model.loading import load
from feheat.model.settings import Check
from feheat.progress import listen
from feheat.validation.catalogue import benchmark_name


@dataclass(frozen=True)
class Benchmark:
    name: str
    case: Case
    resolved: Case
    is_shipped: bool

    @classmethod
    def read(cls, path: Path) -> "Benchmark":
        """Refuses a case that has nothing to be validated against."""
        try:
            with quiet_warnings():  # the solve gives them again
                case = load(path)
                resolved = resolve(case)
            if not {reference_kind(check) for check in resolved.checks} - {"limit", "hand method"}:
                raise InputError(
                    "the case has no reference to be validated against. "
                    "Add a [[checks]] entry with quantity, expected and tolerance."
                )
        except InputError as error:
            raise InputError(str(error) if path.name in str(error) else f"{path}: {error}") from None
        name = benchmark_name(path)
        return cls(name or str(path), case, resolved, name is not None)

    @property
    def title(self) -> str:
        return self.case.title or self.name

    def varied(self, **sections: Any) -> Case:
        """The case with these top-level keys replaced."""
        return Case.from_dict({**self.case.to_dict(), **sections}, self.case.folder)


def reference_kind(check: Check) -> str:
    if check.expected is None:
        return "limit"
    if isinstance(check.expected, Mapping):
        return "hand method" if check.expected.get("approximation") else "exact"
    return "published" if check.published else "stated"


def solve_quietly(case: Case) -> Result:
    """Warnings stay in the summary."""
    with quiet_warnings(), listen(None):
        return solve(case)


def reason(error: Exception) -> str:
    return str(error) if isinstance(error, FeheatError) else f"{type(error).__name__}: {error}"


def run_benchmark(benchmark: Benchmark) -> tuple[dict[str, Any], Result | None]:
    """The benchmark's entry in the summary, and its result if it has one."""
    entry: dict[str, Any] = {
        "name": benchmark.name,
        "title": benchmark.title,
        "description": benchmark.case.description,
        "analysis": benchmark.resolved.analysis.type,
        "passed": False,
        "failures": [],
        "checks": [],
        "hand_methods": [],
        "warnings": [],
        **dict.fromkeys(("worst", "mesh", "times", "units", "method", "imbalance", "seconds")),
    }
    try:
        # The error here is known, so none is estimated unless it decides the mesh. `--full` tests the estimates.
        is_plain = has_own_mesh(benchmark.resolved) and benchmark.case.accuracy is None
        result = solve_quietly(benchmark.varied(accuracy={"estimate": False}) if is_plain else benchmark.case)
    except Exception as error:  # a fault in one benchmark fails it, and must not hide the others
        return entry | {"failures": [reason(error)]}, None
    summary = result.summary
    for check, verdict in zip(benchmark.resolved.checks, summary["checks"], strict=True):
        if (kind := reference_kind(check)) == "hand method":
            entry["hand_methods"].append(_comparison(check, verdict))
        else:
            entry["checks"].append(verdict | {"kind": kind, "used": _share_used(verdict)})
    entry["failures"] = summary["failures"] + [
        f"the check of {check['quantity']} failed" for check in entry["checks"] if not check["passed"]
    ]
    entry |= {key: summary[key] for key in ("mesh", "times", "units", "warnings")}
    return entry | {
        "passed": not entry["failures"],
        "worst": max((check["used"] for check in entry["checks"] if check["used"] is not None), default=None),
        "method": summary["solver"]["method"],
        "imbalance": summary.get("energy", {}).get("imbalance"),
        "seconds": summary["timings"]["total"],
    }, result


def _share_used(verdict: Mapping[str, Any]) -> float | None:
    """The error over the tolerance."""
    if verdict.get("error") is None or not verdict["tolerance"]:
        return None
    return float(abs(verdict["error"]) / verdict["tolerance"])


def _comparison(check: Check, verdict: Mapping[str, Any]) -> dict[str, Any]:
    computed, by_hand = verdict["value"], verdict["expected"]
    return {
        "quantity": verdict["quantity"],
        "method": check.expected["approximation"],
        "value": computed,
        "by_hand": by_hand,
        "relative_error": by_hand / computed - 1 if computed else None,
        "index": verdict.get("index"),
    }
