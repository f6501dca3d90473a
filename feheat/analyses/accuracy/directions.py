"""Which sheets of a graded mesh to halve, so that it is refined only in the directions of its error."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from feheat.analyses.accuracy.detail import detail_by_axis
from feheat.analyses.accuracy.estimate import ErrorEstimate
from feheat.analyses.accuracy.surroundings import corner_centres
from feheat.analyses.accuracy.targets import Violation
from feheat.arrays import BoolArray, FloatArray
from feheat.mesh import mapping
from feheat.mesh.sheets import sheets_of
from feheat.physics.conductivity import times
from feheat.physics.problem import Problem
from feheat.quantities import QuantityKind, SummaryPath

_MOST_FRAMES = 4
_BULK = 0.7
"""The share of the error's energy that the halved sheets must hold (Doerfler, 1996)."""
_LIKE_THE_WORST = 0.6
"""Where a point is at fault, all sheets with this share of its detail are halved, since the fault may recur there."""


def sheets_to_halve(estimate: ErrorEstimate, violations: Sequence[Violation]) -> BoolArray | None:
    """The marks (cells, dim) on the level's mesh; None if the error lies where no sheet can be halved."""
    trial, mesh = estimate.higher, estimate.level.mesh
    scene_mesh = trial.record.fields.scene().mesh
    sheets = sheets_of(mesh)
    if sheets.max() < 0 or estimate.surroundings is None:
        return None
    cells = cKDTree(corner_centres(scene_mesh), balanced_tree=False).query(corner_centres(mesh))[1]
    conductances = _conductances(trial.problem)[cells]
    is_chosen = np.zeros(sheets.max() + 2, dtype=bool)  # the last entry stands for what cannot be halved

    def frame_of(violation: Violation) -> int:
        last = int(estimate.frames[-1])
        return min(violation.frame, last) if trial.quantities[violation.key].over in ("times", "modes") else last

    violations = [violation for violation in violations if violation.key in trial.quantities]
    by_field: dict[tuple[int, SummaryPath], list[Violation]] = {}
    for violation in violations:
        is_impedance = trial.quantities[violation.key].kind is QuantityKind.IMPEDANCE
        by_field.setdefault((frame_of(violation), violation.key[:2] * is_impedance), []).append(violation)
    for (frame, _), group in [item for i, item in enumerate(by_field.items()) if i < _MOST_FRAMES or item[0][1]]:
        detail = detail_by_axis(scene_mesh, estimate.field(frame, group[0]))
        needs_bulk = False
        for _, key, _, allowed in group:
            at_point = estimate.at_points[key][frame] if key in estimate.at_points else 0.0
            if at_point > 0.3 * allowed:
                worst = detail[estimate.surroundings.cells_at(key, frame)].max()
                is_chosen[sheets[detail[cells] >= _LIKE_THE_WORST * worst]] = True
            needs_bulk |= not at_point > 0.3 * allowed
        if needs_bulk:
            energies = np.bincount(
                sheets.ravel() % len(is_chosen), (conductances * detail[cells] ** 2).ravel(), len(is_chosen)
            )
            order = np.argsort(-energies[:-1])
            count = np.searchsorted(np.cumsum(energies[order]), _BULK * energies.sum())
            is_chosen[order[: count + 1]] = True
            is_chosen[-1] |= count == len(order)
    return None if is_chosen[-1] or not is_chosen.any() else is_chosen[sheets]


def _conductances(problem: Problem) -> FloatArray:
    """The heat flow that one degree across each cell drives along each of its reference axes, as (cells, dim)."""
    mesh = problem.mesh
    found = np.empty((mesh.cell_count, mesh.dim))
    for material_block in problem.material_blocks:
        for block, cells in mesh.cell_blocks(material_block.cells):
            x, jacobians = (f(mesh.points, block, block.type.centre) for f in (mapping.positions, mapping.jacobians))
            k = material_block.conductivity(x, 0.0, np.full((len(cells), 1), problem.typical_temperature))
            volumes = mapping.determinants(jacobians) * np.abs(x[0]) ** problem.space.measure.radial_power
            for axis, gradient in enumerate(mapping.inverses(jacobians)):
                found[cells, axis] = (volumes * (times(k, gradient) * gradient).sum(axis=0))[:, 0]
    return found
