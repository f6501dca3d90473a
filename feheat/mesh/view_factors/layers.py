"""Exchange areas in 1D, between parallel planes, or concentric cylinders or spheres."""

import numpy as np

from feheat.arrays import FloatArray
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.mesh.view_factors.tally import EnclosureGeometry, ExchangeEstimate


def between_layers(scene: EnclosureGeometry, x: FloatArray, areas: FloatArray, *, curved: bool) -> ExchangeEstimate:
    """`x` and `areas` are those of all exterior sides."""
    inward, outward = (np.flatnonzero(scene.sides % SIDES_PER_CELL == end) for end in (0, 1))
    inward, outward = inward[np.argsort(x[inward])], outward[np.argsort(x[outward])]
    inner, outer, rows = outward[:-1], inward[1:], scene.rows
    shared = np.minimum(areas[inner], areas[outer])
    tally = ExchangeEstimate(scene)
    tally.add(rows[inner], rows[outer], shared)
    tally.add(rows[outer], rows[inner], shared)
    tally.add(rows[outer], rows[outer], areas[outer] - shared)
    tally.add(rows[outward[-1:]], np.array([scene.surroundings]), areas[outward[-1:]])
    tally.add(rows[inward[:1]], rows[inward[:1]] if curved else np.array([scene.surroundings]), areas[inward[:1]])
    return tally
