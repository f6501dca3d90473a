"""The next mesh of a run whose errors are too large."""

from collections.abc import Callable

import numpy as np

from feheat.analyses.accuracy.directions import sheets_to_halve
from feheat.analyses.accuracy.estimate import ErrorEstimate
from feheat.analyses.accuracy.marking import Marking
from feheat.analyses.accuracy.meshes import MeshLevel
from feheat.arrays import FloatArray
from feheat.physics.declarations import Trait

_GROWTH = {1: 6.0, 2: 4.0, 3: 3.0}
"""The most by which one round multiplies the cells."""
_GAIN_OF_A_LEVEL = 4.0
_MOST_LEVELS_AT_ONCE = {1: 4, 2: 3, 3: 1}


class Impasse(Exception):
    """Refinement cannot go on, for the reason that the message gives."""

    @classmethod
    def too_large(cls, limit: int) -> "Impasse":
        return cls(f"going on would take a solve with over {limit:,} unknowns. Raise accuracy.max_unknowns")


def finer_level(
    estimate: ErrorEstimate, limit: int, unknowns: Callable[[MeshLevel], float], idle: int, *, only_if_needed: bool
) -> MeshLevel:
    """`idle` counts the rounds without progress. `only_if_needed` says that time alone may be at fault."""
    level, dim = estimate.level, estimate.level.mesh.dim
    coarse = estimate.violations(estimate.in_cells, 0.6)
    rough = estimate.violations(estimate.in_geometry, 0.25)
    cut = estimate.violations(estimate.in_selections, 0.25)
    if not (coarse or rough or cut):
        if only_if_needed:
            return level
        coarse = estimate.violations()

    def within_limit(finer: MeshLevel) -> MeshLevel:
        if unknowns(finer) > limit:
            raise Impasse.too_large(limit)
        return finer

    if unknowns(level) * 1.2 > limit:
        raise Impasse.too_large(limit)
    moves = bool(estimate.trial.problem.features.having(Trait.MOVING_MESH))
    worst = max(violations[0].excess for violations in (coarse, rough, cut) if violations)
    is_nearly_there = level.level is None or (worst < _GAIN_OF_A_LEVEL**2 and not idle)
    if (
        is_nearly_there
        and not (rough or cut or level.is_bisectable)
        and (marks := sheets_to_halve(estimate, coarse)) is not None
    ):
        return within_limit(level.halved(None if idle else marks))
    if level.level is not None and (moves or not (idle and level.is_local)):
        most = int(np.clip(np.ceil(np.log(worst) / np.log(_GAIN_OF_A_LEVEL)), 1, _MOST_LEVELS_AT_ONCE[dim]))
        stop = estimate.trial.summary["stopped_at"] or np.inf
        finer = MeshLevel.meshed(level.case, level=level.level + most, time=stop)
        is_affordable = most == 1 or unknowns(finer) <= limit
        return within_limit(finer if is_affordable else MeshLevel.meshed(level.case, level=level.level + 1, time=stop))
    if moves or not level.is_local:
        return within_limit(level.halved())

    if rough and level.mesh.order == 1:
        return within_limit(level.scaled(0.5))

    marking = Marking(estimate, coarse) if coarse else None
    room = limit / unknowns(level)
    growth = min(_GROWTH[dim], room)
    while growth > 1.01:
        halvings: FloatArray = np.zeros(level.mesh.cell_count)
        if marking:
            halvings = marking.halvings(0.5 if level.is_curved else 1.0, growth)
        if rough:
            halvings = np.maximum(halvings, _along_curves(level, rough[0].excess))
        if cut:
            halvings = np.maximum(halvings, estimate.cut_cells * (3 if dim == 2 and cut[0].excess > 8 else 1))
        is_blind = idle == 3 and growth == _GROWTH[dim]
        if is_blind:  # the indicators may have missed the cause
            halvings = np.maximum(halvings, 0.5)
        if (level.cell_sizes / 2**halvings).min() < 1e-11 * np.abs(level.mesh.points).max():
            raise Impasse("the cells have become as small as round-off allows, at a point where the field is singular")
        finer = level.refined(halvings)
        # Neighbours are refined too, so a mesh grows by more than was asked.
        actual = unknowns(finer) / unknowns(level)
        if actual <= room and (is_blind or level.is_curved or actual < 1.3 * _GROWTH[dim] or growth < 1.2):
            return finer
        if room < 1.3:
            break
        growth = 1 + (growth - 1) / 2.5
    raise Impasse.too_large(limit)


def _along_curves(level: MeshLevel, excess: float) -> FloatArray:
    """Halvings of the curved cells. A quadratic edge misses an arc by about its bend cubed over its length squared."""
    misfit = level.bends**3 / level.cell_sizes**2
    typical = np.average(misfit, weights=level.cell_sizes ** (level.mesh.dim - 1) * (misfit > 0))
    return np.clip(np.log2(2 * min(excess, 30.0) * misfit / typical + 1e-300) / 4, 0.25 * (misfit > 0), 1.5)
