"""Solve, estimate and refine, until the errors are as small as `[accuracy]` asks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from feheat.analyses.accuracy.assessment import Assessment
from feheat.analyses.accuracy.marking import Marking, Miss
from feheat.analyses.accuracy.meshes import Grid
from feheat.analyses.accuracy.timing import Pace
from feheat.analyses.accuracy.trial import Key, Trial
from feheat.arrays import FloatArray
from feheat.errors import Cancelled, FeheatError, InputError, warn
from feheat.geometry.meshing import has_geometry
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.settings import Accuracy
from feheat.progress import announce
from feheat.results.record import Record, flattened, nested, plain
from feheat.solvers.context import RunContext

_GROWTH = {1: 6.0, 2: 4.0, 3: 3.0}
"""The most by which one round multiplies the cells."""
_PATIENCE = 6
"""Rounds without progress after which a study gives up."""
_MOST_ROUNDS = 40
_TIME_SHARE = 0.25


class _Impasse(Exception):
    """Why refinement cannot go on."""


@dataclass
class _Outcome:
    """A round's result with its estimates. It lets go of the round's matrices."""

    record: Record
    warnings: list[str]
    worst: Miss | None
    diverging: dict[Key, str]

    @property
    def excess(self) -> float:
        return self.worst.excess if self.worst else 0.0


def run_to_accuracy(case: Case, mesh: Mesh, context: RunContext | None = None) -> Record:
    """The result on the first mesh that meets the request; or else the best one, with the reason in `failures`."""
    request = case.accuracy
    assert request is not None
    _refuse_unsuited(case, request)
    grid = _first_grid(case, mesh, request.max_unknowns)
    pace = _first_pace(case, request, grid)
    history: list[dict[str, Any]] = []
    best: _Outcome | None = None
    trial = Trial(pace.applied(case), grid.mesh, context)
    obstacle, record_excess, idle = "", np.inf, 0
    try:
        halved = _halved_within(grid, request.max_unknowns)
        while True:
            announce(f"Estimating the errors with {trial.problem.size:,} unknowns")
            assessment = Assessment(pace.applied(case), grid, trial, halved)
            outcome = _outcome(assessment)
            history.append(_entry(assessment))
            if best is None or outcome.excess <= 2 * best.excess:  # a finer mesh has the surer estimate
                best = outcome
            if outcome.worst is None:
                break
            record_excess, idle = (
                (outcome.excess, 0) if outcome.excess < 0.8 * record_excess else (record_excess, idle + 1)
            )
            if idle == _PATIENCE or len(history) == _MOST_ROUNDS:
                raise _Impasse("refinement no longer reduces the error, so that quantity may have no finite value")
            pace, grid, halved = _improved(assessment, pace, halved, idle)
            del assessment
            trial = Trial(pace.applied(case), grid.mesh, context)
    except _Impasse as impasse:
        obstacle = str(impasse)
    except Cancelled:
        raise
    except FeheatError as error:
        obstacle = f"a finer solve failed. {str(error).rstrip('.')}"
    return _finished(
        best or _Outcome(trial.record, grid.warnings + trial.warnings, None, {}), request, history, obstacle
    )


def _refuse_unsuited(case: Case, request: Accuracy) -> None:
    if any(boundary.ablation for boundary in case.boundaries.values()):
        raise InputError("[accuracy] cannot follow the moving mesh of ablation. Remove it, and run with --converge.")
    if case.analysis.scheme == "explicit":
        raise InputError(
            '[accuracy] refines the mesh, on which the explicit scheme\'s step would be unstable. Use scheme = "auto".'
        )
    if case.analysis.type == "modes" and request.heat_flow is None:
        raise InputError(
            "accuracy.temperature does not apply to modes, which have no scale. "
            "Give accuracy.heat_flow: it is the relative error of the decay rates."
        )


def _first_grid(case: Case, mesh: Mesh, limit: int) -> Grid:
    """The default mesh of a solid is too fine to start from, and any default mesh may be too fine for the limit."""
    if not has_geometry(case) or case.mesh.size is not None:
        return Grid.first(case, mesh)
    crowding = (2 * 2**mesh.dim * mesh.node_count / limit) ** (1 / mesh.dim)
    return Grid.first(case, mesh, float(np.clip(crowding, 1.6 if mesh.dim == 3 else 1.0, 8.0)))


def _first_pace(case: Case, request: Accuracy, grid: Grid) -> Pace:
    analysis = case.analysis
    if analysis.type not in ("transient", "periodic"):
        return Pace(None, None)
    wanted = request.temperature or (request.heat_flow or 0.0) * Trial(case, grid.mesh).spread or 1e-6
    return Pace(min(analysis.tolerance or np.inf, wanted / 10), analysis.step)


def _too_large(limit: int) -> _Impasse:
    return _Impasse(
        f"going on would take a solve with over {limit:,} unknowns. Raise accuracy.max_unknowns, or ask for less"
    )


def _halved_within(grid: Grid, limit: int) -> Grid:
    if grid.mesh.node_count * 1.5**grid.mesh.dim > limit or (halved := grid.halved()).mesh.node_count > limit:
        raise _too_large(limit)
    return halved


def _improved(assessment: Assessment, pace: Pace, halved: Grid, idle: int) -> tuple[Pace, Grid, Grid]:
    """The next pace and mesh, and that mesh halved. `idle` counts the rounds that have brought no progress."""
    grid, case = assessment.grid, assessment.case
    assert case.accuracy is not None
    limit, dim = case.accuracy.max_unknowns, grid.mesh.dim
    if assessment.misses(assessment.in_solvers):
        raise _Impasse("the request is finer than the round-off of the solves. Ask for less")
    if late := assessment.misses(assessment.in_time, _TIME_SHARE):
        pace = pace.tightened(case, float(np.clip(1.5 * late[0].excess, 2, 64)))
    coarse = assessment.misses(assessment.in_cells, 0.6)
    rough = assessment.misses(assessment.in_geometry, 0.25)
    cut = assessment.misses(assessment.in_selections, 0.25)
    if not (coarse or rough or cut or late):
        coarse = assessment.misses()
    if not (coarse or rough or cut):
        return pace, grid, halved
    if not grid.is_local:
        return pace, halved, _halved_within(halved, limit)

    room = limit / halved.mesh.node_count
    marking = Marking(assessment.comparison, coarse) if coarse else None
    growth = min(_GROWTH[dim], room)
    while growth > 1.01:
        levels: FloatArray = np.zeros(grid.mesh.cell_count)
        if marking:
            levels = marking.halvings(0.5 if grid.is_curved else 1.0, growth)
        if rough:
            levels = np.maximum(levels, _along_curves(grid, rough[0].excess))
        if cut:
            levels = np.maximum(levels, assessment.cut_cells * (3 if dim == 2 and cut[0].excess > 8 else 1))
        is_blind = idle == 3 and growth == _GROWTH[dim]
        if is_blind:  # the indicators may have missed the cause
            levels = np.maximum(levels, 0.5)
        if (grid.cell_sizes / 2**levels).min() < 1e-11 * np.abs(grid.mesh.points).max():
            raise _Impasse("the cells have become as small as round-off allows, at a point where the field is singular")
        finer = grid.refined(levels)
        # Neighbours are refined too, so a mesh grows by more than was asked.
        actual = finer.mesh.node_count / grid.mesh.node_count
        is_in_bounds = is_blind or grid.is_curved or actual < 1.3 * _GROWTH[dim] or growth < 1.2
        if is_in_bounds and actual <= room and (check := finer.halved()).mesh.node_count <= limit:
            return pace, finer, check
        if room < 1.3:
            break
        growth = 1 + (growth - 1) / 2.5
    raise _too_large(limit)


def _along_curves(grid: Grid, excess: float) -> FloatArray:
    """Halvings of the curved cells. A quadratic edge misses an arc by about its bend cubed over its length squared."""
    misfit = grid.bends**3 / grid.cell_sizes**2
    typical = np.average(misfit, weights=grid.cell_sizes ** (grid.mesh.dim - 1) * (misfit > 0))
    return np.clip(np.log2(2 * min(excess, 30.0) * misfit / typical + 1e-300) / 4, 0.25 * (misfit > 0), 1.5)


def _outcome(assessment: Assessment) -> _Outcome:
    trial = assessment.trial
    given = flattened(trial.summary)
    errors: dict[Any, Any] = {
        key: None if key in assessment.diverging else own if isinstance(given[key], list) else own[0]
        for key, own in assessment.errors.items()
    }
    if assessment.stop_error is not None:
        errors["stopped_at",] = assessment.stop_error
    trial.summary["errors"] = nested(errors)
    warnings = assessment.grid.warnings + trial.warnings
    if not assessment.allowed:
        warnings.append(
            "[accuracy] found no quantity to refine for, so the mesh is the first one. Give accuracy.temperature."
        )
    return _Outcome(trial.record, warnings, next(iter(assessment.misses()), None), assessment.diverging)


def _entry(assessment: Assessment) -> dict[str, Any]:
    trial = assessment.trial
    return {
        "unknowns": trial.problem.size,
        "cells": trial.mesh.cell_count,
        "check_unknowns": assessment.comparison.fine.problem.size,
        "values": {".".join(key): own[-1] for key, own in trial.values.items()},
        "errors": {".".join(key): own[-1] for key, own in assessment.errors.items()},
    }


def _finished(outcome: _Outcome, request: Accuracy, history: list[dict[str, Any]], obstacle: str) -> Record:
    for message in outcome.warnings:
        warn(message)
    for cause in dict.fromkeys(outcome.diverging.values()):
        names = ", ".join(".".join(key) for key, own in outcome.diverging.items() if own == cause)
        warn(f"These results do not converge and have no error estimate, because {cause}: {names}.")
    summary = outcome.record.summary
    summary.setdefault("errors", {})
    summary["accuracy"] = plain(
        {
            "reached": not obstacle,
            "requested": {key: getattr(request, key) for key in request.given("temperature", "heat_flow")},
            "history": history,
            "diverging": [".".join(key) for key in outcome.diverging],
        }
    )
    if obstacle:
        state = "no error could be estimated"
        if worst := outcome.worst:
            state = (
                f"the error of {'.'.join(worst.key)} may be {worst.excess * worst.allowed:.2g} "
                f"where {worst.allowed:.2g} is allowed"
            )
        summary["failures"].append(f"The accuracy was not reached: {state}, and {obstacle}.")
    return outcome.record
