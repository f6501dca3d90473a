"""The best parameters under constraints, by sequential quadratic programming."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from feheat.arrays import BoolArray, FloatArray
from feheat.errors import warn
from feheat.results.differences import check_temperature_parameters
from feheat.results.wording import BAR
from feheat.studies.readings import StudyOutput
from feheat.studies.result import Findings
from feheat.studies.search import OutOfRuns, ResponseFunction, Search
from feheat.studies.study_runner import StudyRunner

_RESTARTS = 3
_FAILED = 1e3
"""The scaled cost of a point that does not run, and by how much it breaks each limit."""


class _Stalled(Exception):
    """The steps have become smaller than the noise."""


class _Optimiser:
    """The first reading is the objective, and the others are the margins of the limits."""

    def __init__(self, search: Search, sign: float) -> None:
        self._search, self._sign = search, sign
        self._scale_at(search.box.start)

    def _scale_at(self, scaled: FloatArray) -> None:
        values, slopes = self._search.values(scaled), np.linalg.norm(self._search.jacobian(scaled), axis=1)
        self.scales = np.where(slopes > 1e-6 * np.abs(values), slopes, np.abs(values) + (values == 0))
        self.scales[0] *= self._sign

    def _values(self, scaled: FloatArray) -> FloatArray:
        values = self._search.values(scaled.clip(1, 2))
        if np.isnan(values).any():
            return np.append(_FAILED, np.full(len(values) - 1, -_FAILED))
        return (values - np.append(self._search.first[0], np.zeros(len(values) - 1))) / self.scales

    def _jacobian(self, scaled: FloatArray) -> FloatArray:
        if np.isnan(self._search.values(scaled.clip(1, 2))).any():
            raise _Stalled
        return self._search.jacobian(scaled.clip(1, 2)) / self.scales[:, None]

    def descend(self, start: FloatArray) -> None:
        from scipy.optimize import minimize

        search, latest = self._search, [start]
        if np.isnan(search.values(start)).any():
            return
        self._scale_at(start)
        is_noisy = search.response.is_noisy

        def cost(scaled: FloatArray) -> float:
            if 0 < np.abs(scaled - latest[0]).max() < (1e-5 if is_noisy else 1e-9):
                self._values(scaled)
                raise _Stalled
            latest[0] = scaled.copy()
            return float(self._values(scaled)[0]) / 4  # the first step is then a quarter of the box

        limits = {"type": "ineq", "fun": lambda x: self._values(x)[1:], "jac": lambda x: self._jacobian(x)[1:]}
        with suppress(_Stalled), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                cost,
                start,
                jac=lambda x: self._jacobian(x)[0] / 4,
                method="SLSQP",
                bounds=[(1, 2)] * len(start),
                constraints=[limits] if len(self.scales) > 1 else [],
                options={"ftol": search.tolerance / 1e4, "maxiter": 200},
            )

    def violation(self, scaled: FloatArray, share: float = 1.0) -> float:
        """Beyond this share of the tolerance."""
        return float(np.maximum(-self._values(scaled)[1:] - share * self._search.tolerance, 0).sum())

    def best(self) -> FloatArray:
        """Of the points that keep the limits best, the one that costs least."""
        points = [scaled for scaled, _ in self._search.tried]
        best = min(points, key=lambda x: (self.violation(x), self._values(x)[0]))
        # The tolerance is for noise, not a way to gain on the limits.
        reach = self._values(best)[0] + 30 * self._search.tolerance
        close = [x for x in points if not self.violation(x) and self._values(x)[0] <= reach]
        return min(close or [best], key=lambda x: (self.violation(x, 0.02), self._values(x)[0]))

    def active(self, scaled: FloatArray) -> BoolArray:
        return self._values(scaled)[1:] < max(10 * self._search.tolerance, 1e-4)

    def slope(self, scaled: FloatArray) -> float:
        """How steeply the cost still falls in the directions that the limits and bounds allow."""
        from scipy.optimize import nnls

        jacobian, unit = self._jacobian(scaled), np.eye(len(scaled))
        normals = np.vstack([jacobian[1:][self.active(scaled)], unit[scaled < 1 + 1e-4], -unit[scaled > 2 - 1e-4]])
        return float(nnls(normals.T, jacobian[0])[1] if len(normals) else np.linalg.norm(jacobian[0]))


def run_optimize(runner: StudyRunner) -> Findings:
    study = runner.study
    goal, text = ("minimize", study.minimize) if study.minimize is not None else ("maximize", study.maximize)
    assert text is not None
    readings = (StudyOutput(text, goal), *(StudyOutput(limit, "subject_to", "margin") for limit in study.subject_to))
    for reading in readings:
        reading.quantity(runner.parameters.values)
        check_temperature_parameters(runner.parameters.expression(reading.text), {})
    search = Search(runner, ResponseFunction(runner, readings))
    optimiser, is_exhausted = _Optimiser(search, 1.0 if goal == "minimize" else -1.0), False
    level = 0.05 if search.response.is_noisy else 1e-3
    try:
        optimiser.descend(search.box.start)
        # A start on a plateau or a crest goes nowhere, and one far from the limits may not find them.
        is_stuck = np.abs(optimiser.best() - search.box.start).max() < 1e-4
        for start in search.other_starts(_RESTARTS) if is_stuck or optimiser.violation(optimiser.best()) else ():
            optimiser.descend(start + 0.013)
            if not optimiser.violation(optimiser.best()):
                break
        for _ in range(2):  # afresh, with the scales of where it ended
            if not optimiser.violation(best := optimiser.best()) and optimiser.slope(best) > level:
                scales = optimiser.scales
                optimiser.descend(best)
                optimiser.scales = scales
    except OutOfRuns:
        is_exhausted = True
    best = optimiser.best()
    values, is_feasible = search.values(best), not optimiser.violation(best)
    is_level = optimiser.slope(best) <= level
    slack = search.tolerance * optimiser.scales[1:]
    limits = {
        limit: {"margin": margin, "met": bool(margin >= -allowed), "active": bool(active)}
        for limit, margin, allowed, active in zip(
            study.subject_to, values[1:], slack, optimiser.active(best), strict=True
        )
    }
    summary: dict[str, Any] = search.conclude(best) | {"objective": values[0], goal: text, "constraints": limits}
    summary |= {"feasible": is_feasible, "converged": is_feasible and (is_level or not is_exhausted)}
    point = ", ".join(f"{name} = {value:.6g}" for name, value in summary["parameters"].items())
    if not is_feasible:
        broken = ", ".join(
            f"'{limit}' fails by {-entry['margin']:.6g}" for limit, entry in limits.items() if not entry["met"]
        )
        summary["failures"] = [
            f"No point that keeps the limits was found within {'max_runs' if is_exhausted else 'study.vary'}. "
            f"The nearest is {point}, where {broken}."
        ]
    elif not summary["converged"]:
        summary["failures"] = [f"The optimiser did not converge within max_runs. Its best point is {point}."]
    elif not is_level:
        warn(
            "The search ended where the objective is not level: at a kink, such as where two peaks are equal, or in "
            "the noise of the mesh. Give each peak a limit of its own, or use a smaller mesh.size."
        )
    goals = [{"goal": f"{goal} {text}", "value": values[0], "margin": None, "met": None, "active": None}]
    goals += [{"goal": limit, "value": None, **entry} for limit, entry in limits.items()]
    headings = ["objective value", *(f"margin of {limit}" for limit in study.subject_to)]
    path = search.path_table(lambda values: dict(zip(headings, values, strict=True)))
    tables = {"parameters": search.answer_table(best), "goals": goals, "path": path}
    record = search.response.record(search.box.point(best))
    bar, *bars = search.response.errors(record, values)
    summary["errors"] = {"objective": bar, "constraints": dict(zip(study.subject_to, bars, strict=True))}
    for row, errors in zip(goals, [(bar, None), *((None, error) for error in bars)], strict=True):
        row[BAR.format("value")], row[BAR.format("margin")] = errors
    return Findings(summary, tables, record)
