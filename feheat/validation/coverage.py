"""Can the error estimates of `[accuracy]` be believed? Here they meet the true errors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from feheat.errors import InputError
from feheat.model.result_expressions import look_up
from feheat.physics.declarations import Trait
from feheat.physics.registry import features_of
from feheat.validation.benchmark import Benchmark, reason, reference_kind, solve_quietly

_REQUESTS, _LOOSER_REQUESTS = (1e-2, 1e-3, 1e-4), (3e-2, 1e-2, 3e-3)
"""Of the temperature range, and of each heat flow."""
LEAST_COVERED, MOST_RATIO = 0.95, 5.0
_REFERENCE_ACCURACY = 1e-8
_COARSENING = 8
_MOST_UNKNOWNS = 60_000
"""Bounds the time that a shipped benchmark takes. A run that stops there still has its estimates judged."""

_LEFT_OUT = {
    "orbiting_source": "Its reference is for an endless plate, long after the start.",
    "regenerator": "Its reference is for a limit that the model only approaches.",
    "concentric_spheres": "Its view factors take too long on the finer meshes; concentric_cylinders stands for it.",
}
# With a sharp front or a 3D transient, the tightest request would take minutes.
_ASKED_FOR_LESS = (
    "orthotropic_box",
    "sphere_uneven_flux",
    "heat_wave_step",
    "heat_wave_flux",
    "heat_wave_convection",
    "neumann_freezing",
)


def requests_for(benchmark: Benchmark) -> tuple[float, ...]:
    return _LOOSER_REQUESTS if benchmark.is_shipped and benchmark.name in _ASKED_FOR_LESS else _REQUESTS


def why_left_out(benchmark: Benchmark) -> str | None:
    if not _exact_checks(benchmark):
        return "No reported quantity has an exact answer."
    if features_of(benchmark.resolved).having(Trait.MOVING_MESH):
        return "Refining a receding face to these requests takes too long."
    return _LEFT_OUT.get(benchmark.name) if benchmark.is_shipped else None


def _exact_checks(benchmark: Benchmark) -> list[int]:
    checks = benchmark.resolved.checks
    return [index for index, check in enumerate(checks) if reference_kind(check) == "exact" and check.quantity.path]


def temperature_range(summary: Mapping[str, Any]) -> float:
    if summary["analysis"] == "modes":
        return 1.0
    return float(np.max(summary["temperature"]["max"]) - np.min(summary["temperature"]["min"]))


def estimate_run(benchmark: Benchmark, request: float, spread: float) -> dict[str, Any]:
    """One run to a requested accuracy, with each exactly known number's estimated and true error."""
    entry = {"benchmark": benchmark.name, "title": benchmark.title, "request": request}
    try:
        summary = solve_quietly(benchmark.varied(**_sections(benchmark, request, spread))).summary
    except Exception as error:  # as for a benchmark
        return entry | {"error": reason(error), "reached": False, "unknowns": None, "quantities": []}
    return entry | {
        "error": None,
        "reached": summary["accuracy"]["reached"],
        "unknowns": summary["mesh"]["unknowns"],
        "quantities": list(_quantities(benchmark, summary, spread)),
    }


def _sections(benchmark: Benchmark, request: float, spread: float) -> dict[str, Any]:
    """The case starts from a coarse mesh and loses its own time tolerance, so that the request sets both."""
    keys, mesh = benchmark.case.to_dict(), benchmark.resolved.mesh
    analysis = {key: value for key, value in keys.get("analysis", {}).items() if key != "tolerance"}
    accuracy = {"heat_flow": request}
    if benchmark.resolved.analysis.type != "modes":
        accuracy["temperature"] = request * (spread or 1.0)
    if benchmark.is_shipped:
        accuracy["max_unknowns"] = _MOST_UNKNOWNS
    coarse = {"mesh": {"size": _COARSENING * mesh.size, "order": mesh.order}} if mesh.size else {}
    return {"analysis": analysis, "accuracy": accuracy, **coarse}


def _quantities(benchmark: Benchmark, summary: Mapping[str, Any], spread: float) -> Iterator[dict[str, Any]]:
    for index in _exact_checks(benchmark):
        quantity, verdict = benchmark.resolved.checks[index].quantity, summary["checks"][index]
        assert quantity.path is not None
        values = np.array(verdict.get("values", [verdict["value"]]), dtype=float)
        exact = np.array(verdict.get("expected_values", [verdict["expected"]]), dtype=float)
        try:
            estimates = np.atleast_1d(look_up(summary, ("errors", *quantity.path), quantity.text))[-len(values) :]
        except InputError:
            continue  # not among the quantities that get an estimate
        is_temperature = quantity.path[0] in ("probes", "temperature")
        noise = _REFERENCE_ACCURACY * (spread if is_temperature else np.abs(exact).max())
        for estimate, error in zip(estimates.tolist(), np.abs(values - exact).tolist(), strict=True):
            is_given = bool(np.isfinite(estimate))
            yield {
                "quantity": quantity.text,
                "estimate": estimate if is_given else None,
                "true_error": error,
                "covered": bool(error <= estimate + noise),
                # Below the reference's own accuracy the true error is not known.
                "ratio": estimate / error if is_given and error > noise else None,
            }


def tally(runs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    quantities = [quantity for run in runs for quantity in run["quantities"]]
    ratios = [quantity["ratio"] for quantity in quantities if quantity["ratio"] is not None]
    return {
        "count": len(quantities),
        "covered": sum(quantity["covered"] for quantity in quantities),
        "least_ratio": min(ratios, default=None),
        "median_ratio": float(np.median(ratios)) if ratios else None,
    }


def coverage_table(runs: Sequence[Mapping[str, Any]], left_out: Mapping[str, str]) -> dict[str, Any]:
    total = tally(runs)
    failures = [f"{run['benchmark']} at {run['request']:g}: {run['error']}" for run in runs if run["error"]]
    if total["covered"] < LEAST_COVERED * total["count"]:
        failures.append(f"the estimates cover only {total['covered']} of {total['count']} true errors")
    if (total["median_ratio"] or 0) > MOST_RATIO:
        failures.append(f"the median estimate is {total['median_ratio']:.3g} times the true error")
    by_benchmark: dict[str, list[Mapping[str, Any]]] = {}
    for run in runs:
        by_benchmark.setdefault(run["benchmark"], []).append(run)
    return total | {
        "least_covered": LEAST_COVERED,
        "most_ratio": MOST_RATIO,
        "benchmarks": [
            {"name": name, "title": own[0]["title"], **tally(own), "runs": own} for name, own in by_benchmark.items()
        ],
        "left_out": dict(left_out),
        "failures": failures,
        "passed": not failures,
    }
