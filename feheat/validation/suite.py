"""A whole validation, and its summary."""

import os
import platform
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from importlib import metadata
from time import perf_counter
from typing import Any

from feheat.api.result import record_of
from feheat.progress import announce
from feheat.results.record import RunData
from feheat.validation.benchmark import Benchmark, run_benchmark
from feheat.validation.coverage import coverage_table, estimate_run, requests_for, temperature_range, why_left_out
from feheat.validation.orders import LADDERS, SLACK, study_orders
from feheat.version import __version__

VALIDATION_FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "scikit-fem", "gmsh", "pyamg", "numba")


def run_validation(
    benchmarks: Sequence[Benchmark], *, full: bool = False, on_result: Callable[[str, RunData], None] | None = None
) -> dict[str, Any]:
    """The summary. `on_result` sees each benchmark's name and record, which is then let go."""
    started, entries, spreads = perf_counter(), [], {}
    for index, benchmark in enumerate(benchmarks):
        announce(f"Benchmark {benchmark.name}", index / len(benchmarks))
        entry, result = run_benchmark(benchmark)
        entries.append(entry)
        if result is not None:
            spreads[benchmark.name] = temperature_range(result.summary)
            if on_result:
                on_result(benchmark.name, record_of(result))
    studies = _studies(benchmarks) if full else []
    coverage = _coverage([own for own in benchmarks if own.name in spreads], spreads) if full else None
    failures = [f"{entry['name']}: {failure}" for entry in entries for failure in entry["failures"]]
    failures += [
        f"convergence of {study['benchmark']}: {failure}" for study in studies for failure in study["failures"]
    ]
    failures += [f"error estimates: {failure}" for failure in (coverage["failures"] if coverage else ())]
    return {
        "format": VALIDATION_FORMAT,
        "version": __version__,
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "full": full,
        "passed": not failures,
        "failures": failures,
        "benchmarks": entries,
        "convergence": studies,
        "order_slack": SLACK,
        "coverage": coverage,
        "machine": _machine(),
        "seconds": perf_counter() - started,
    }


def _studies(benchmarks: Sequence[Benchmark]) -> list[dict[str, Any]]:
    shipped = {benchmark.name: benchmark for benchmark in benchmarks if benchmark.is_shipped}
    names, studies = [name for name in LADDERS if name in shipped], []
    for index, name in enumerate(names):
        announce(f"Convergence of {name}", index / len(names))
        studies.append(study_orders(shipped[name], LADDERS[name]))
    return studies


def _coverage(benchmarks: Sequence[Benchmark], spreads: dict[str, float]) -> dict[str, Any]:
    runs, left_out = [], {}
    for index, benchmark in enumerate(benchmarks):
        announce(f"Error estimates of {benchmark.name}", index / len(benchmarks))
        if why := why_left_out(benchmark):
            left_out[benchmark.name] = why
        else:
            runs += [estimate_run(benchmark, request, spreads[benchmark.name]) for request in requests_for(benchmark)]
    return coverage_table(runs, left_out)


def _machine() -> dict[str, Any]:
    return {
        "system": platform.platform(),
        "processor": platform.processor() or platform.machine(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "libraries": {name: _installed_version(name) for name in _LIBRARIES},
    }


def _installed_version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None  # such as a Gmsh that came with the system
