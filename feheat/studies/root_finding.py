"""The parameters at which results take given values, or come nearest to them."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import warn
from feheat.results.wording import BAR
from feheat.studies.readings import StudyOutput
from feheat.studies.result import Findings
from feheat.studies.search import OutOfRuns, ResponseFunction, Search
from feheat.studies.study_runner import StudyRunner

_RESTARTS = 4


class _Reached(Exception):
    pass


def descend(search: Search, start: FloatArray, wanted: FloatArray, scales: FloatArray, enough: float = 0.0) -> None:
    """Minimise the scaled misses within the box, or bring the largest below `enough`. The search keeps the points."""

    from scipy.optimize import least_squares

    def misses(scaled: FloatArray) -> FloatArray:
        found = (search.values(scaled) - wanted) / scales
        if np.abs(found).max() < enough:
            raise _Reached
        return found

    def jacobian(scaled: FloatArray) -> FloatArray:
        return search.jacobian(scaled) / scales[:, None]

    with suppress(_Reached):
        if np.isfinite(misses(start)).all() and jacobian(start).any():
            step = 1e-6 if search.response.is_noisy else 1e-9
            least_squares(misses, start, jacobian, (1, 2), xtol=step, ftol=1e-9, gtol=None, x_scale=0.2, max_nfev=10**6)


def best_of(search: Search, cost: Callable[[FloatArray], float]) -> FloatArray:
    return min(search.tried, key=lambda tried: cost(tried[1]))[0]


def run_solve(runner: StudyRunner) -> Findings:
    targets = runner.study.targets
    assert targets is not None
    wanted = np.array([_target(runner, text, raw) for text, raw in targets.items()])
    search = Search(runner, ResponseFunction(runner, tuple(StudyOutput(text, "targets") for text in targets)))
    box = search.box
    scales = np.maximum(np.linalg.norm(search.jacobian(box.start), axis=1), np.abs(search.first - wanted)) + 1e-300

    def allowed(scaled: FloatArray) -> FloatArray:
        """A result that is far steeper at the start than here must not get away with a large miss."""
        sizes = np.minimum(scales, np.maximum(np.linalg.norm(search.jacobian(scaled), axis=1), np.abs(wanted)))
        return search.tolerance * sizes + 1e-12 * np.abs(wanted) + 1e-300

    def cost(values: FloatArray) -> float:
        return float(np.linalg.norm((values - wanted) / scales))

    def is_reached(scaled: FloatArray) -> bool:
        return bool((np.abs(search.values(scaled) - wanted) <= allowed(scaled)).all())

    is_exhausted = False
    try:
        descend(search, box.start, wanted, scales, search.tolerance / 1000)
        # A plateau, or a valley that leads elsewhere, may have held the search.
        for start in () if is_reached(best_of(search, cost)) else search.other_starts(_RESTARTS):
            descend(search, start, wanted, scales, search.tolerance / 1000)
            if is_reached(best_of(search, cost)):
                break
    except OutOfRuns:
        is_exhausted = True
    best = best_of(search, cost)
    values, reached = search.values(best), is_reached(best)
    goals = [
        {"result": text, "value": value, "target": target, "met": bool(abs(value - target) <= slack)}
        for text, value, target, slack in zip(targets, values, wanted, allowed(best), strict=True)
    ]
    summary = search.conclude(best) | {"reached": reached, "targets": {goal["result"]: goal for goal in goals}}
    if not reached:
        summary["failures"] = [_miss(search, best, goals, is_exhausted)]
    elif np.linalg.matrix_rank(search.jacobian(best) / scales[:, None], rtol=1e-6) < len(box.names):
        warn('The targets do not fix every parameter, so other answers exist. To choose one, use type = "optimize".')
    path = search.path_table(lambda values: dict(zip(targets, values, strict=True)))
    tables = {"parameters": search.answer_table(best), "goals": goals, "path": path}
    record = search.response.record(box.point(best))
    for goal, bar in zip(goals, search.response.errors(record, values), strict=True):
        goal[BAR.format("value")] = bar
    return Findings(summary, tables, record)


def _target(runner: StudyRunner, text: str, raw: object) -> float:
    StudyOutput(text, "targets").quantity(runner.parameters.values)
    return runner.parameters.compared_with(text, raw, f"targets.{text}")


def _miss(search: Search, best: FloatArray, goals: list[dict], is_exhausted: bool) -> str:
    point = ", ".join(f"{name} = {value:.6g}" for name, value in search.box.point(best).items())
    missed = ", ".join(f"{g['result']} is {g['value']:.6g}, not {g['target']:.6g}" for g in goals if not g["met"])
    if is_exhausted:
        return f"The target was not reached within max_runs. The nearest point is {point}, where {missed}."
    bounds = search.box.at_bounds(best)
    advice = f" Widen the bounds of {', '.join(bounds)}." if bounds else ""
    return f"The target is unreachable within study.vary. The nearest point is {point}, where {missed}.{advice}"
