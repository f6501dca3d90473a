"""The values of readings at a point, and their derivatives there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feheat.analyses.single import analyse
from feheat.errors import FeheatError, InputError, collect_warnings
from feheat.histories import TimeSeries
from feheat.model.case import Case
from feheat.model.result_expressions import Path, look_up
from feheat.physics.imposed import imposed_range
from feheat.physics.problem import Problem
from feheat.quantities import QuantityKind
from feheat.results.catalogue import quantity_at
from feheat.results.record import RunData
from feheat.solvers.context import RunContext
from feheat.studies.derivatives.steady import SteadyDerivatives
from feheat.studies.derivatives.stencil import NoDerivative, Stencil, stencil_for
from feheat.studies.fingerprint import digest
from feheat.studies.readings import StudyOutputs, paths_of, read
from feheat.studies.variant_runner import Point, VariantRunner

_RESIDUAL_STEP, _RUN_STEP, _ROUGH_STEP = 1e-4, 5e-4, 1e-2
"""Shares of a parameter's size: for differences of residuals, of whole runs, and of runs that are not smooth."""
_TIGHTER = 0.1
"""A search steps to this share of the default tolerance, since it ends on the noise that remains."""
_PROJECTION_TOLERANCE = 1e-7
"""Of the range of temperatures. The choice of the small model then shows in no derivative."""


@dataclass
class BaseRun:
    """The run at a point, with the choices that its neighbours must repeat."""

    problem: Problem
    record: RunData
    tolerance: float | None


def _with_tolerance(case: Case, tolerance: float | None) -> Case:
    if tolerance is None:
        return case
    return case.model_copy(update={"analysis": case.analysis.model_copy(update={"tolerance": tolerance})})


def _smooth(case: Case, tolerance: float | None = None) -> RunContext:
    is_default = case.analysis.type == "transient" and not (tolerance or case.analysis.tolerance)
    return RunContext(tolerance_factor=_TIGHTER if is_default else 1.0, smooth=True, estimate_time_error=False)


def base_at(variants: VariantRunner, point: Point) -> BaseRun:
    """On the case's own mesh, whatever [accuracy] asks. Checks are left to the run at the answer."""
    key = digest(point)
    if key not in variants.memo:
        variants.memo.clear()
        case, tolerance = variants.variant(point), None
        with collect_warnings():
            record = analyse(problem := variants.problem(case), _smooth(case))
            if (
                record.summary["solver"].get("method", "").startswith("projection")
                and case.analysis.type == "transient"
            ):
                extremes = record.summary["temperature"]
                spread = np.ptp([*extremes["min"], *extremes["max"], *imposed_range(case, problem.domain)])
                tolerance = min(_PROJECTION_TOLERANCE * spread or np.inf, case.analysis.tolerance or 1.0)
                record = analyse(
                    problem := variants.problem(_with_tolerance(case, tolerance)), _smooth(case, tolerance)
                )
        variants.memo[key] = BaseRun(problem, record, tolerance)
    return variants.memo[key]  # type: ignore[no-any-return]


def whole_run(variants: VariantRunner, point: Point) -> RunData:
    """Return the run at a study's answer, on the mesh of the search and as accurate in time, with its error bars."""
    case = variants.variant(point)
    if case.requests_accuracy or case.analysis.type != "transient":
        return variants.record(case, estimated=True)
    tolerance = base_at(variants, point).tolerance
    context = replace(_smooth(case, tolerance), estimate_time_error=True)
    return variants.record(_with_tolerance(case, tolerance), context, estimated=True)


def values_at(variants: VariantRunner, point: Point, readings: StudyOutputs) -> dict[str, Any]:
    """A task. `noisy` says that the values jitter as the parameters change."""
    try:
        case = variants.variant(point)
        record = variants.record(case.model_copy(update={"checks": ()})) if case.requests_accuracy else None
        record = record or base_at(variants, point).record
        summary = record.summary
        values = read(readings, summary, record.fine)
    except FeheatError as error:
        return {"error": str(error), "is_input": isinstance(error, InputError)}
    if not np.isfinite(values).all():
        return {"error": "A result is not a finite number, or stop_when never came true.", "is_input": False}
    return {"values": values.tolist(), "noisy": bool(case.requests_accuracy or summary["solver"]["steps"])}


def derivatives_at(
    variants: VariantRunner, point: Point, readings: StudyOutputs, sizes: Mapping[str, float]
) -> dict[str, Any]:
    """A task: for each parameter, the derivatives of the readings or None, the method, and what casts doubt on them."""
    try:
        with collect_warnings():
            base = base_at(variants, point)
            paths, steady = paths_of(readings, base.problem.case.parameters), None
            if base.problem.case.analysis.type == "steady":
                steady = SteadyDerivatives(variants.assembly(base.problem.case), base.problem, base.record, paths)
                if steady.applies:
                    steady.prepare(len(sizes))
            return {"columns": {n: _column(variants, point, readings, n, sizes[n], base, steady) for n in sizes}}
    except FeheatError as error:
        return {"error": str(error), "is_input": isinstance(error, InputError)}


def _column(
    variants: VariantRunner,
    point: Point,
    readings: StudyOutputs,
    name: str,
    size: float,
    base: BaseRun,
    steady: SteadyDerivatives | None,
) -> dict[str, Any]:
    def stencil_of(share: float) -> Stencil:
        return stencil_for(variants, point, base.problem, name, size, share)

    try:
        stencil = stencil_of(_RESIDUAL_STEP if steady and steady.applies else _RUN_STEP)
    except NoDerivative as error:
        return {"slopes": None, "method": None, "notes": [str(error)], "noisy": False}
    if steady and steady.applies and stencil.keeps_unknowns:
        values, method = [read(readings, summary) for summary in steady.summaries(stencil)], steady.method
    else:
        runs, method = _reruns(variants, base, stencil), "new meshes" if stencil.is_remeshed else "frozen runs"
        paths = paths_of(readings, base.problem.case.parameters)
        if not stencil.is_remeshed and any(_is_rough(path, base, stencil, [run[0] for run in runs]) for path in paths):
            stencil = stencil_of(_ROUGH_STEP)
            runs = _reruns(variants, base, stencil)
            stencil.notes.append(
                f"The results are not smooth in {name} here, so its derivative is a mean over ±{_ROUGH_STEP:.0%}."
            )
        values = [read(readings, *run) for run in runs]
    slopes = np.array([neighbour.weight for neighbour in stencil.neighbours]) @ values
    if not np.isfinite(slopes).all():
        return {"slopes": None, "method": None, "notes": [f"A small change of {name} leaves a result undefined."]}
    is_noisy = stencil.is_remeshed or (stencil.velocities is not None and base.problem.mesh.dim > 1)
    return {"slopes": slopes.tolist(), "method": method, "notes": stencil.notes, "noisy": is_noisy}


def _reruns(variants: VariantRunner, base: BaseRun, stencil: Stencil) -> list[tuple[dict[str, Any], TimeSeries | None]]:
    runs = []
    for neighbour in stencil.neighbours:
        case = _with_tolerance(neighbour.case, base.tolerance)
        if stencil.is_remeshed:
            problem = VariantRunner(variants.case).problem(case)
        else:
            moved = stencil.own_problem(neighbour._replace(case=case))
            problem = moved or variants.assembly(base.problem.case).problem(case)
        steps = base.record.solution and base.record.solution.steps
        record = analyse(problem, replace(_smooth(case), replay=steps))
        runs.append((record.summary, record.fine))
    return runs


def _is_rough(path: Path, base: BaseRun, stencil: Stencil, summaries: list[dict[str, Any]]) -> bool:
    """Whether the last value bends more over the stencil than a smooth function would."""
    last = [float(np.ravel(look_up(summary, path, ""))[-1]) for summary in (base.record.summary, *summaries)]
    by_offset = dict(zip((0.0, *(neighbour.offset for neighbour in stencil.neighbours)), last, strict=True))
    first, middle, third = (by_offset[offset] for offset in sorted(by_offset))
    extremes = base.record.summary["temperature"]
    quantity = quantity_at(base.record.summary, path)
    is_temperature = extremes and quantity and quantity.kind is QuantityKind.TEMPERATURE
    spread = np.max(extremes["max"]) - np.min(extremes["min"]) if is_temperature else 0.0
    return bool(abs(first - 2 * middle + third) > 0.03 * abs(third - first) + 3e-6 * (abs(middle) + spread) + 1e-12)
