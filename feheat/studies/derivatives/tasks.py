"""The values of readings at a point, and their derivatives there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from feheat.analyses.single import analyse
from feheat.errors import FeheatError, InputError, collect_warnings
from feheat.model.case import Case
from feheat.model.quantities import Path, look_up
from feheat.physics.imposed import imposed_range
from feheat.physics.problem import Problem
from feheat.results.record import Record
from feheat.studies.derivatives.replay import Steps, stepping
from feheat.studies.derivatives.steady import SteadyDerivatives
from feheat.studies.derivatives.stencil import NoDerivative, Stencil, stencil_for
from feheat.studies.fingerprint import digest
from feheat.studies.readings import Readings, paths_of, read
from feheat.studies.workshop import Point, Workshop

_RESIDUAL_STEP, _RUN_STEP, _ROUGH_STEP = 1e-4, 5e-4, 1e-2
"""Shares of a parameter's size: for differences of residuals, of whole runs, and of runs that are not smooth."""
_PROJECTION_TOLERANCE = 1e-7
"""Of the range of temperatures. The choice of the small model then shows in no derivative."""


@dataclass
class Base:
    """The run at a point, with the choices that its neighbours must repeat."""

    problem: Problem
    record: Record
    steps: Steps
    tolerance: float | None


def _with_tolerance(case: Case, tolerance: float | None) -> Case:
    if tolerance is None:
        return case
    return case.model_copy(update={"analysis": case.analysis.model_copy(update={"tolerance": tolerance})})


def base_at(workshop: Workshop, point: Point) -> Base:
    """On the case's own mesh, whatever [accuracy] asks. Checks are left to the run at the answer."""
    key = digest(point)
    if key not in workshop.memo:
        workshop.memo.clear()
        case, steps, tolerance = workshop.variant(point), Steps(), None
        with collect_warnings(), stepping(steps, replays=False):
            record = analyse(problem := workshop.problem(case))
            if (
                record.summary["solver"].get("method", "").startswith("projection")
                and case.analysis.type == "transient"
            ):
                extremes = record.summary["temperature"]
                spread = np.ptp([*extremes["min"], *extremes["max"], *imposed_range(case, problem.domain)])
                tolerance = min(_PROJECTION_TOLERANCE * spread or np.inf, case.analysis.tolerance or 1.0)
                record = analyse(problem := workshop.problem(_with_tolerance(case, tolerance)))
        workshop.memo[key] = Base(problem, record, steps, tolerance)
    return workshop.memo[key]  # type: ignore[no-any-return]


def whole_run(workshop: Workshop, point: Point) -> Record:
    """With its checks and warnings, and as accurate in time as the runs of a search."""
    case = workshop.variant(point)
    if case.accuracy or case.analysis.type != "transient":
        return workshop.record(case)
    tolerance = base_at(workshop, point).tolerance
    with stepping([], replays=False):
        return workshop.record(_with_tolerance(case, tolerance))


def values_at(workshop: Workshop, point: Point, readings: Readings) -> dict[str, Any]:
    """A task. `noisy` says that the values jitter as the parameters change."""
    try:
        case = workshop.variant(point)
        record = workshop.record(case.model_copy(update={"checks": ()})) if case.accuracy else None
        summary = (record or base_at(workshop, point).record).summary
        values = read(readings, summary)
    except FeheatError as error:
        return {"error": str(error), "is_input": isinstance(error, InputError)}
    if not np.isfinite(values).all():
        return {"error": "A result is not a finite number, or stop_when never came true.", "is_input": False}
    return {"values": values.tolist(), "noisy": bool(case.accuracy or summary["solver"]["steps"])}


def derivatives_at(workshop: Workshop, point: Point, readings: Readings, sizes: Mapping[str, float]) -> dict[str, Any]:
    """A task: for each parameter, the derivatives of the readings or None, the method, and what casts doubt on them."""
    try:
        with collect_warnings():
            base = base_at(workshop, point)
            paths, steady = paths_of(readings, base.problem.case.parameters), None
            if base.problem.case.analysis.type == "steady":
                steady = SteadyDerivatives(workshop.assembly(base.problem.case), base.problem, base.record, paths)
                if steady.applies:
                    steady.prepare(len(sizes))
            return {"columns": {n: _column(workshop, point, readings, n, sizes[n], base, steady) for n in sizes}}
    except FeheatError as error:
        return {"error": str(error), "is_input": isinstance(error, InputError)}


def _column(
    workshop: Workshop,
    point: Point,
    readings: Readings,
    name: str,
    size: float,
    base: Base,
    steady: SteadyDerivatives | None,
) -> dict[str, Any]:
    def stencil_of(share: float) -> Stencil:
        return stencil_for(workshop, point, base.problem, name, size, share)

    try:
        stencil = stencil_of(_RESIDUAL_STEP if steady and steady.applies else _RUN_STEP)
    except NoDerivative as error:
        return {"slopes": None, "method": None, "notes": [str(error)], "noisy": False}
    if steady and steady.applies and stencil.keeps_unknowns:
        summaries, method = steady.summaries(stencil), steady.method
    else:
        summaries, method = _reruns(workshop, base, stencil), "new meshes" if stencil.is_remeshed else "frozen runs"
        paths = paths_of(readings, base.problem.case.parameters)
        if not stencil.is_remeshed and any(_is_rough(path, base, stencil, summaries) for path in paths):
            stencil = stencil_of(_ROUGH_STEP)
            summaries = _reruns(workshop, base, stencil)
            stencil.notes.append(
                f"The results are not smooth in {name} here, so its derivative is a mean over ±{_ROUGH_STEP:.0%}."
            )
    slopes = np.sum(
        [own.weight * read(readings, s) for own, s in zip(stencil.neighbours, summaries, strict=True)], axis=0
    )
    if not np.isfinite(slopes).all():
        return {"slopes": None, "method": None, "notes": [f"A small change of {name} leaves a result undefined."]}
    is_noisy = stencil.is_remeshed or (stencil.velocities is not None and base.problem.mesh.dim > 1)
    return {"slopes": slopes.tolist(), "method": method, "notes": stencil.notes, "noisy": is_noisy}


def _reruns(workshop: Workshop, base: Base, stencil: Stencil) -> list[dict[str, Any]]:
    summaries = []
    for neighbour in stencil.neighbours:
        case = _with_tolerance(neighbour.case, base.tolerance)
        if stencil.is_remeshed:
            problem = Workshop(workshop.case).problem(case)
        else:
            own = stencil.own_problem(neighbour._replace(case=case))
            problem = own or workshop.assembly(base.problem.case).problem(case)
        with stepping(base.steps, replays=True):
            summaries.append(analyse(problem).summary)
    return summaries


def _is_rough(path: Path, base: Base, stencil: Stencil, summaries: list[dict[str, Any]]) -> bool:
    """Whether the last value bends more over the stencil than a smooth function would."""
    last = [float(np.ravel(look_up(summary, path, ""))[-1]) for summary in (base.record.summary, *summaries)]
    by_offset = dict(zip((0.0, *(own.offset for own in stencil.neighbours)), last, strict=True))
    first, middle, third = (by_offset[offset] for offset in sorted(by_offset))
    extremes = base.record.summary["temperature"]
    spread = np.max(extremes["max"]) - np.min(extremes["min"]) if extremes and path[0] == "probes" else 0.0
    return bool(abs(first - 2 * middle + third) > 0.03 * abs(third - first) + 3e-6 * (abs(middle) + spread) + 1e-12)
