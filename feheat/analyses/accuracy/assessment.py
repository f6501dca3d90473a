"""One round of a study: a solve, and the sum of its errors from the mesh, the geometry, time and the solvers."""

import numpy as np

from feheat.analyses.accuracy.estimate import SAFETY, Comparison, Errors, changes
from feheat.analyses.accuracy.marking import Miss
from feheat.analyses.accuracy.meshes import Grid
from feheat.analyses.accuracy.selections import misfit
from feheat.analyses.accuracy.timing import at_same_times, stop_error, time_errors
from feheat.analyses.accuracy.trial import Key, Trial
from feheat.arrays import FloatArray
from feheat.model.case import Case
from feheat.quantities import SMALL_FLOW, AccuracyScale

_REMESHED = {2: 0.5, 3: 0.7}
"""The size of the cells that test the geometry. Its error falls with their fourth power."""


class Assessment:
    """Errors are NaN where there is no estimate."""

    def __init__(self, case: Case, grid: Grid, trial: Trial, halved: Grid) -> None:
        self.case, self.grid, self.trial = case, grid, trial
        values, check = trial.values, at_same_times(case, trial)
        self.in_time, rates = time_errors(case, trial)
        self.comparison = Comparison(trial, Trial(check, halved.mesh))
        self.diverging = self.comparison.diverging
        self.in_cells = self.comparison.errors
        self.in_geometry: Errors = {}
        if grid.is_curved and grid.mesh.order == 2:
            factor = _REMESHED[grid.mesh.dim]
            remeshed = changes(trial, Trial(check, grid.scaled(factor).mesh).values, case.analysis.period)
            self.in_geometry = {
                key: np.maximum(SAFETY / (1 - factor**4) * remeshed[key] - self.in_cells[key], 0.0) for key in values
            }
        self._largest_flow = max(
            (
                np.nanmax(np.abs(own[trial.times > 0] if trial.times[-1] else own))
                for key, own in values.items()
                if self.trial.is_flow(key) and key not in self.diverging
            ),
            default=0.0,
        )
        self.in_solvers = {key: self._solver_error(key) for key in values}
        share, self.cut_cells = misfit(case, grid.mesh)
        self.in_selections = {key: 2 * share * self._scale(key) for key in values}
        parts = (self.in_cells, self.in_geometry, self.in_selections, self.in_time, self.in_solvers)
        self.errors: Errors = {key: np.sum([part[key] for part in parts if key in part], axis=0) for key in values}
        for key, error in self.errors.items():
            if key in self.diverging:
                error[:] = np.nan
            elif case.analysis.type == "transient" and self.trial.is_flow(key):
                error[trial.times == 0] = np.nan  # a sudden fixed temperature draws an unbounded flow at first
        self.stop_error = stop_error(case, trial, self.errors, rates) if rates else None
        if self.stop_error and case.analysis.stop_when and np.isfinite(self.stop_error):
            for key in values.keys() - set(case.analysis.stop_when.paths.values()):
                self.errors[key][-1] += abs(rates[key]) * self.stop_error
        self.allowed = self._allowed()

    def _scale(self, key: Key) -> FloatArray:
        values = np.abs(self.trial.values[key])
        return np.full(len(values), self.trial.spread) if self._is_in_degrees(key) else values

    def _is_in_degrees(self, key: Key) -> bool:
        return self.trial.quantities[key].kind.scale is AccuracyScale.TEMPERATURE_RANGE

    def _solver_error(self, key: Key) -> FloatArray:
        """Round-off, and what iterations leave."""
        trial, values = self.trial, np.abs(self.trial.values[key])
        if self.trial.is_rate(key):
            return 1e-9 * values + 1e-12 * np.nanmax(values)
        problem = trial.problem
        is_exact = not problem.solver_factory.iterative and all(term.linear for term in problem.terms)
        share = 1e-11 if is_exact and self.case.analysis.type == "steady" else 1e-8
        if self.case.analysis.type == "steady":
            share = max(share, trial.summary["energy"]["imbalance"])
        if self._is_in_degrees(key):
            return share * trial.spread + 1e-12 * values
        return share * (values + self._largest_flow * self.trial.is_flow(key))

    def _allowed(self) -> Errors:
        """For the quantities that the request covers."""
        request, values = self.case.accuracy, self.trial.values
        assert request is not None
        keys = [key for key in values if key not in self.diverging]
        allowed: Errors = {}
        if request.temperature:
            for key in _watched_temperatures(self.case, self.trial, keys):
                allowed[key] = np.full(len(values[key]), request.temperature)
        if request.heat_flow:
            allowed |= {key: request.heat_flow * self._flow_scale(key) for key in keys if self.trial.is_flow(key)}
            for key in (key for key in keys if key == ("decay_rates",)):
                allowed[key] = request.heat_flow * np.maximum(values[key], 1e-6 * values[key].max())
        return allowed

    def _flow_scale(self, key: Key) -> FloatArray:
        """A net flow that is zero within its error is measured against the heat that passes to and fro."""
        flow, trial = np.abs(self.trial.values[key]), self.trial
        scale = np.maximum(flow, SMALL_FLOW * self._largest_flow)
        is_zero = flow <= 2 * self.errors[key]
        if is_zero.any():
            area = np.max(trial.summary[key[0]][key[1]].get("area", 0.0))
            flux = float(np.linalg.norm(trial.record.fields.values("heat_flux"), axis=1).mean())
            scale = np.where(is_zero, np.maximum(scale, SMALL_FLOW * flux * area), scale)
        is_still = trial.spread <= 1e-11 * np.abs(trial.values["temperature", "max"]).max()
        return np.full(len(flow), np.inf) if is_still and not self._largest_flow > 1e-6 else scale + 1e-300

    def misses(self, part: Errors | None = None, share: float = 1.0) -> list[Miss]:
        """The quantities that miss the request, worst first; or those of them whose `part` is over this share of it."""
        found = []
        for key, allowed in self.allowed.items():
            errors = self.errors[key] if part is None else part.get(key, 0.0) * (self.errors[key] > allowed)
            excess = np.nan_to_num(errors / (share * allowed))
            frame = int(excess.argmax())
            if excess[frame] > 1:
                found.append(Miss(float(excess[frame]), key, frame, share * float(allowed[frame])))
        return sorted(found, reverse=True)


def _watched_temperatures(case: Case, trial: Trial, keys: list[Key]) -> list[Key]:
    """The probes, or else the means and extremes; and whatever the checks and the stop condition read.

    A region's extreme often lies at a singular corner between materials, where it is costly and seldom wanted.
    """
    expressions = [*(check.quantity for check in case.checks), case.analysis.stop_when]
    named = {tuple(s for s in path if isinstance(s, str)) for own in expressions if own for path in own.paths.values()}
    usual = [key for key in keys if key[0] == "probes"] or [
        key for key in keys if not (key[0] == "regions" and trial.quantities[key].extreme)
    ]
    return [key for key in keys if trial.is_temperature(key) and (key in usual or key in named)]
