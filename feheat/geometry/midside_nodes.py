"""The middle nodes of quadratic cells on the faces where Gmsh places them badly.

It takes milliseconds for each on a spline face, and beside a seam it may put that of a long edge on the far side.
"""

import gmsh
import numpy as np

from feheat.arrays import FloatArray
from feheat.geometry.solid import Entity, Solid
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import CellBlock

_SLOW_KINDS = ("BSpline surface", "Bezier surface", "Surface of Revolution", "Unknown")
_TRIANGLE = 2


def spline_faces(solid: Solid) -> list[Entity]:
    return [entity for entity in solid.curved if entity[0] == 2 and gmsh.model.getType(*entity) in _SLOW_KINDS]


def take_projected_edges(solid: Solid) -> tuple[FloatArray, CellBlock]:
    """Returns the edges of the triangles on such faces as curved lines, and clears those faces in Gmsh."""
    faces = sorted({*spline_faces(solid), *filter(_has_seam, solid.curved)}) if solid.is_detailed else []
    lines = np.concatenate([np.empty((0, 3, 3)), *(_curved_edges(tag) for _, tag in faces)])
    if faces:
        gmsh.model.mesh.clear(faces)
    return lines.reshape(-1, 3), CellBlock(CELL_TYPES["line"].quadratic, np.arange(3 * len(lines)).reshape(-1, 3))


def _has_seam(entity: Entity) -> bool:
    curves = [abs(tag) for _, tag in gmsh.model.getBoundary([entity], combined=False)]
    return entity[0] == 2 and len(set(curves)) < len(curves)


def _curved_edges(face: int) -> FloatArray:
    """The two ends and the middle of each edge. The middle is the point of the face nearest to that of the chord."""
    tags, coordinates, parameters = gmsh.model.mesh.getNodes(2, face, includeBoundary=True)
    order = np.argsort(tags)
    triangles = order[np.searchsorted(tags, gmsh.model.mesh.getElementsByType(_TRIANGLE, face)[1], sorter=order)]
    edges = np.unique(np.sort(triangles.reshape(-1, 3)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1), axis=0)
    ends, parameters = coordinates.reshape(-1, 3)[edges], parameters.reshape(-1, 2)[edges]
    chords, lengths = ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    middles, distances, doubtful = chords.copy(), 0.3 * lengths, np.arange(len(edges))
    # A node on a seam or at a pole has several parameters, so the mean of an edge's may lead to the wrong place.
    is_wide = (np.ptp(parameters, axis=1) > 0.4 * np.ptp(parameters, axis=(0, 1))).any(axis=1)
    for start in (parameters.mean(axis=1), parameters[:, 0], parameters[:, 1]):
        if len(doubtful):
            feet, slips = _projected(face, chords[doubtful], start[doubtful])
            reached = np.linalg.norm(feet - chords[doubtful], axis=1)
            is_better = (slips < 1e-3 * lengths[doubtful]) & (reached < distances[doubtful])
            middles[doubtful[is_better]], distances[doubtful[is_better]] = feet[is_better], reached[is_better]
            doubtful = doubtful[is_wide[doubtful] | ~is_better]
    return np.concatenate([ends, middles[:, None]], axis=1)


def _projected(face: int, points: FloatArray, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Gauss-Newton steps towards the nearest points of a face. It returns them, and the length of the last step."""
    lower, upper = gmsh.model.getParametrizationBounds(2, face)
    for _ in range(7):
        feet = gmsh.model.getValue(2, face, parameters.ravel()).reshape(-1, 3)
        tangents = np.nan_to_num(gmsh.model.getDerivative(2, face, parameters.ravel())).reshape(-1, 2, 3)
        steps = np.einsum("pia,pi->pa", np.linalg.pinv(tangents), points - feet)
        earlier, parameters = parameters, (parameters + steps).clip(lower, upper)
        if (np.abs(parameters - earlier) < 1e-9 * (upper - lower)).all():
            break
    return feet, np.linalg.norm(np.einsum("pai,pa->pi", tangents, steps), axis=1)
