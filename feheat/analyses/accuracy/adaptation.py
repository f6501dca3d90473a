"""Solve, estimate and refine, until the errors are within the default accuracy or within what `[accuracy]` asks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feheat.analyses.accuracy.checking import estimate_of, write_errors
from feheat.analyses.accuracy.estimate import ErrorEstimate
from feheat.analyses.accuracy.meshes import MeshLevel
from feheat.analyses.accuracy.orders import check_order, has_own_mesh
from feheat.analyses.accuracy.refining import Impasse, finer_level
from feheat.analyses.accuracy.targets import Violation
from feheat.analyses.accuracy.trial import Build, MeshSolve, held_warnings, with_analysis
from feheat.errors import Cancelled, FeheatError, InputError, warn
from feheat.model.case import Case
from feheat.model.settings import FIXED_STEP_SCHEMES, Accuracy
from feheat.physics.declarations import Trait
from feheat.physics.registry import features_of
from feheat.results.record import RunData, plain
from feheat.solvers.context import RunContext

_DEFAULT_UNKNOWNS = {1: 20_000, 2: 400_000, 3: 200_000}
_DEFAULT_WORK = {1: 3e7, 2: 3e7, 3: 1.5e7}
"""The budget of one solve at the default accuracy: its unknowns, and those times its linear solves."""
_SHARE_WITH_TIME = 0.65
_DEFAULT_ROUNDS, _REQUESTED_ROUNDS = 5, 40
_DEFAULT_PATIENCE, _REQUESTED_PATIENCE = 2, 6
"""The rounds without progress after which refinement gives up."""
_TIME_SHARE = 0.25
_NOTABLE_EXCESS = 2.0
"""A mesh that the user gave gets a warning from this multiple of the default accuracy."""


@dataclass
class _Round:
    """A round's result with its estimates. It lets go of the round's matrices."""

    record: RunData
    warnings: list[str]
    worst: Violation | None = None
    diverging: tuple[str, ...] = ()

    @property
    def excess(self) -> float:
        return self.worst.excess if self.worst else 0.0


class Adaptation:
    """One run with error bars. With `keeps_mesh`, or on a mesh that the user gave, it refines only on request."""

    def __init__(self, case: Case, context: RunContext, build: Build, *, keeps_mesh: bool = False) -> None:
        self._case, self._context, self._build = case, context, build
        self._request = request = case.accuracy or Accuracy()
        is_fixed = keeps_mesh or has_own_mesh(case) or bool(features_of(case).having(Trait.EXPLICIT))
        self._refines = request.is_request or not is_fixed
        self._history: list[dict[str, Any]] = []
        _require_suitable(case, request)

    def run(self, level: MeshLevel) -> RunData:
        """The result on the first mesh that is accurate enough; or else the best one, with the reason."""
        try:
            trial = MeshSolve(self._case, level.mesh, self._context, self._build)
        except FeheatError:
            for message in level.warnings:
                warn(message)
            raise
        best, obstacle, least_excess, idle = _Round(trial.record, level.warnings + trial.warnings), "", np.inf, 0
        is_request = self._request.is_request
        try:
            self._require_room(trial, level)
            while True:
                with held_warnings():
                    estimate = estimate_of(level, trial, self._context, self._build)
                outcome = self._outcome(estimate)
                if len(self._history) == 1 or outcome.excess <= 2 * best.excess:  # a finer mesh has the surer estimate
                    best = outcome
                if outcome.worst is None or not self._refines:
                    break
                least_excess, idle = (
                    (outcome.excess, 0) if outcome.excess < 0.8 * least_excess else (least_excess, idle + 1)
                )
                if idle == (_REQUESTED_PATIENCE if is_request else _DEFAULT_PATIENCE):
                    raise Impasse("refinement no longer reduces the error, so that quantity may have no finite value")
                if len(self._history) == (_REQUESTED_ROUNDS if is_request else _DEFAULT_ROUNDS):
                    raise Impasse(f"{len(self._history)} meshes have been tried")
                level = self._improved(estimate, idle)
                del estimate, trial
                with held_warnings():
                    trial = MeshSolve(self._case, level.mesh, self._context, self._build)
        except Impasse as impasse:
            obstacle = str(impasse)
        except Cancelled as cancelled:
            cancelled.partial = best.record
            raise
        except FeheatError as error:
            obstacle = f"a further solve failed. {str(error).rstrip('.')}"
        return self._finished(best, obstacle)

    def _limit(self, trial: MeshSolve) -> int:
        """The most unknowns of any solve."""
        if self._request.is_request or "max_unknowns" in self._request.model_fields_set:
            return self._request.max_unknowns
        dim, solves = trial.mesh.dim, trial.summary["solver"]["linear_solves"]
        share = (1 if trial.case.analysis.type == "steady" else _SHARE_WITH_TIME) / (dim**2 if trial.case.stress else 1)
        return int(min(share * _DEFAULT_UNKNOWNS[dim], _DEFAULT_WORK[dim] / (solves + 1)))

    def _unknowns(self, level: MeshLevel) -> float:
        """About the unknowns of the larger of the two solves on a mesh."""
        order = max(self._case.mesh.order, check_order(self._case, level.mesh))
        return level.mesh.node_count * (order / level.mesh.order) ** level.mesh.dim

    def _require_room(self, trial: MeshSolve, level: MeshLevel) -> None:
        is_larger = check_order(self._case, level.mesh) > self._case.mesh.order
        if is_larger and self._unknowns(level) > self._request.max_unknowns:
            raise Impasse.too_large(self._request.max_unknowns)

    def _improved(self, estimate: ErrorEstimate, idle: int) -> MeshLevel:
        """Follow the run more closely in time if that is needed, and return the next mesh."""
        if estimate.violations(estimate.in_solvers):
            raise Impasse("the request is finer than the round-off of the solves. Ask for less")
        if late := estimate.violations(estimate.in_time, _TIME_SHARE):
            self._tighten(float(np.clip(1.5 * late[0].excess, 2, 256)), estimate)
        return finer_level(estimate, self._limit(estimate.trial), self._unknowns, idle, only_if_needed=bool(late))

    def _tighten(self, gain: float, estimate: ErrorEstimate) -> None:
        analysis = self._case.analysis
        if analysis.given("step", "tolerance") and not self._request.is_request:
            if not estimate.violations(estimate.in_cells, 0.6):  # the user's own setting stands
                raise Impasse(f"analysis.{analysis.given('tolerance', 'step')[0]} is too large. Reduce it")
        elif analysis.scheme in FIXED_STEP_SCHEMES and analysis.step:
            order = 2 if analysis.scheme == "crank-nicolson" else 1
            self._case = with_analysis(self._case, step=analysis.step / 2 ** np.ceil(np.log2(gain) / order))
        else:
            self._context = replace(self._context, tolerance_factor=self._context.tolerance_factor / gain)

    def _outcome(self, estimate: ErrorEstimate) -> _Round:
        trial = estimate.trial
        warnings = estimate.level.warnings + trial.warnings + write_errors(estimate)
        if self._request.is_request and not estimate.allowed:
            warnings.append(
                "[accuracy] found no quantity to refine for, so the mesh is the first one. Give accuracy.temperature."
            )
        listed = [key for key, values in trial.values.items() if key[0] != "peaks" and len(values)]
        self._history.append(
            {
                "unknowns": trial.problem.size,
                "cells": trial.mesh.cell_count,
                "check_unknowns": estimate.check.problem.size,
                "values": {".".join(key): trial.values[key][-1] for key in listed},
                "errors": {".".join(key): estimate.errors[key][-1] for key in listed},
            }
        )
        diverging = tuple(".".join(key) for key in estimate.diverging if "mechanisms" not in key)
        return _Round(trial.record, warnings, next(iter(estimate.violations()), None), diverging)

    def _finished(self, outcome: _Round, obstacle: str) -> RunData:
        for message in outcome.warnings:
            warn(message)
        request, summary, worst = self._request, outcome.record.summary, outcome.worst
        summary.setdefault("errors", {})
        requested = {key: getattr(request, key) for key in request.given("temperature", "heat_flow", "relative")}
        summary["accuracy"] = plain(
            {
                "reached": not obstacle and not worst,
                "requested": requested or {"relative": request.share},
                "history": self._history,
                "diverging": outcome.diverging,
            }
        )
        state = "no error could be estimated"
        if worst:
            error, name = worst.excess * worst.allowed, ".".join(worst.key)
            state = f"the error of {name} may be {error:.2g} where {worst.allowed:.2g} is allowed"
        if obstacle and request.is_request:
            summary["failures"].append(f"The accuracy was not reached: {state}, and {obstacle}.")
        elif obstacle:
            warn(f"The default accuracy of {request.share:.1%} was not reached: {state}, and {obstacle}.")
        elif worst and worst.excess > _NOTABLE_EXCESS:
            warn(
                f"The mesh or the time step is too coarse for the default accuracy of {request.share:.1%}: {state}. "
                f"{_remedy(self._case)}"
            )
        return outcome.record


def _remedy(case: Case) -> str:
    if case.mesh.size is not None:
        return "Remove mesh.size to let feheat choose the mesh, or refine it with accuracy.relative = 0.005."
    return "Refine it with accuracy.relative = 0.005."


def _require_suitable(case: Case, request: Accuracy) -> None:
    if not request.is_request:
        return
    if case.analysis.scheme == "explicit":
        raise InputError(
            '[accuracy] refines the mesh, on which the explicit scheme\'s step would be unstable. Use scheme = "auto".'
        )
    if case.analysis.type == "modes" and not request.given("heat_flow", "relative"):
        raise InputError(
            "accuracy.temperature does not apply to modes, which have no scale. "
            "Give accuracy.heat_flow: it is the relative error of the decay rates."
        )
