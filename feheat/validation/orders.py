"""Convergence studies: does the error fall as fast as theory says?"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from feheat import analytic
from feheat.analytic.records import from_table
from feheat.arrays import FloatArray
from feheat.model.case import Case
from feheat.validation.benchmark import Benchmark, reason, reference_kind, solve_quietly

SLACK = 0.25
"""By how much an observed order may fall short. Unstructured meshes scatter it."""
_POINTS = 400
_TIME_TOLERANCE = 1e-8
_SCHEME_ORDERS = {"implicit": 1, "crank-nicolson": 2}


class Ladder(NamedTuple):
    """Ever finer versions of a benchmark. The error is measured in the box from `low` to `high`, inside the body."""

    subject: str
    low: tuple[float, ...]
    high: tuple[float, ...]
    sizes: tuple[float, ...]
    steps: tuple[float, ...] = ()
    """With these it is a study in time, on a mesh of the one size."""


LADDERS = {
    "sphere_convection": Ladder("1D, spherical", (0,), (0.05,), (0.01, 0.005, 0.0025, 0.00125)),
    "self_heating": Ladder("1D, nonlinear", (0,), (2,), (0.25, 0.125, 0.0625, 0.03125)),
    "rectangle_with_source": Ladder("2D", (0, 0), (0.06, 0.04), (0.008, 0.004, 0.002, 0.001)),
    "perforated_square": Ladder("2D, curved", (0.51, -1), (1, 1), (0.12, 0.08, 0.05, 0.03)),
    "short_cylinder": Ladder("2D, axisymmetric", (0, 0), (0.075, 0.3), (0.025, 0.0125, 0.00625, 0.003125)),
    "orthotropic_box": Ladder("3D, orthotropic", (0, 0, 0), (1, 0.8, 0.5), (0.125, 0.1, 0.075, 0.055)),
    "sphere_uneven_flux": Ladder("3D, curved", (-0.55,) * 3, (0.55,) * 3, (0.3, 0.22, 0.16, 0.115)),
    "nafems_t3": Ladder("fixed time steps", (0,), (0.1,), (0.0002,), (2, 1, 0.5, 0.25)),
}


def study_orders(benchmark: Benchmark, ladder: Ladder) -> dict[str, Any]:
    """The study's entry in the summary: a curve for each cell order, or for each time scheme."""
    entry = {
        "benchmark": benchmark.name,
        "title": benchmark.title,
        "subject": ladder.subject,
        "refined": "time" if ladder.steps else "space",
    }
    try:
        points, exact = _exact_samples(benchmark, ladder)
        curves = [_curve(*series, ladder, points, exact) for series in _series(benchmark, ladder)]
    except Exception as error:  # as for a benchmark
        return entry | {"curves": [], "failures": [reason(error)], "passed": False}
    failures = [
        f"{curve['label']}: the order is {curve['observed']:.2f}, where theory gives {curve['theoretical']}"
        for curve in curves
        if not curve["passed"]
    ]
    return entry | {"curves": curves, "failures": failures, "passed": not failures}


def _exact_samples(benchmark: Benchmark, ladder: Ladder) -> tuple[FloatArray, FloatArray]:
    """Points that no mesh favours, and the exact temperatures there at the last time."""
    from scipy.stats import qmc

    points = qmc.scale(qmc.Halton(len(ladder.low), seed=0).random(_POINTS), ladder.low, ladder.high)
    checks, times = benchmark.resolved.checks, benchmark.resolved.analysis.times
    keys = dict(next(c.expected for c in checks if reference_kind(c) == "exact" and "result" not in c.expected))
    solution = from_table(getattr(analytic, keys.pop("exact")), keys)
    return points, solution.temperature(points, **({"t": times[-1]} if times else {}))


def _series(benchmark: Benchmark, ladder: Ladder) -> Iterator[tuple[str, int, list[Case]]]:
    """A label, the theoretical order, and the cases from coarse to fine."""
    times = benchmark.resolved.analysis.times

    def case(size: float, order: int, **timing: Any) -> Case:
        analysis = {"type": "transient", "times": times[-1:], **timing} if times else {}
        return benchmark.varied(mesh={"size": size, "order": order}, analysis=analysis, checks=[])

    if ladder.steps:
        for scheme, order in _SCHEME_ORDERS.items():
            yield scheme, order, [case(ladder.sizes[0], 2, scheme=scheme, step=step) for step in ladder.steps]
    else:
        for order, label in ((1, "linear cells"), (2, "quadratic cells")):
            yield label, order + 1, [case(size, order, tolerance=_TIME_TOLERANCE) for size in ladder.sizes]


def _curve(
    label: str, theoretical: int, cases: list[Case], ladder: Ladder, points: FloatArray, exact: FloatArray
) -> dict[str, Any]:
    errors, meshes = [], []
    for case in cases:
        result = solve_quietly(case.replace(accuracy={"estimate": False}))
        errors.append(float(np.sqrt(np.mean((result.temperature_at(points) - exact) ** 2))))
        meshes.append(result.summary["mesh"])
    # A mesher only approaches the size that it is asked for, so the sizes are counted from the cells.
    spacings = list(ladder.steps) or [(meshes[0]["cells"] / mesh["cells"]) ** (1 / mesh["dim"]) for mesh in meshes]
    observed = float(np.polyfit(np.log(spacings), np.log(errors), 1)[0])
    return {
        "label": label,
        "spacings": spacings,
        "unknowns": [mesh["unknowns"] for mesh in meshes],
        "errors": errors,
        "observed": observed,
        "theoretical": theoretical,
        "passed": observed >= theoretical - SLACK,
    }
