"""The axis of each body of a material, for cylindrical frames that are centred on each."""

from functools import cached_property

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.box_tree import BoxTree, bounding_boxes
from feheat.mesh.locating import Locator
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.names import copies_among
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.surfaces import FacetSurface
from feheat.mesh.topology import components, outline, side_pairs

_Z = np.array([0.0, 0.0, 1.0])


class BodyAxes:
    """The bodies are the connected sets of these cells, and each copy of a part is a body even where it touches."""

    def __init__(self, mesh: Mesh, cells: IntArray) -> None:
        self._mesh, self._cells, self.dim = mesh, cells, mesh.dim
        self._found: dict[bytes, IntArray] = {}

    @cached_property
    def _partition(self) -> tuple[IntArray, IntArray]:
        """The body of each cell of the mesh, or -1, and the sides that bound the bodies."""
        mesh, copies = self._mesh, np.zeros(self._mesh.cell_count, dtype=int)
        for number, name in enumerate(copies_among(mesh.regions), 1):
            copies[mesh.regions[name]] = number
        pairs = side_pairs(mesh, self._cells)
        first, second = pairs.T // SIDES_PER_CELL
        is_within = copies[first] == copies[second]
        labels, bodies = components(mesh.cell_count, first[is_within], second[is_within]), np.full(mesh.cell_count, -1)
        bodies[self._cells] = np.unique(labels[self._cells], return_inverse=True)[1]
        return bodies, np.concatenate([outline(mesh, self._cells), pairs[~is_within].ravel()])

    @property
    def count(self) -> int:
        return int(self._partition[0].max()) + 1

    def axes(self, direction: FloatArray | None) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each body a point on its axis, the direction of that axis, and its radius.

        The axis is that of the body's round faces. A body without any has the radius 0, and an axis through its
        centroid along z. A given direction holds for all.
        """
        mesh, (bodies, sides) = self._mesh, self._partition
        blocks = list(mesh.side_blocks(sides))
        owners = bodies[sides[np.concatenate([rows for _, rows in blocks])] // SIDES_PER_CELL]
        surface = FacetSurface(mesh.points, [block for block, _ in blocks])
        is_curved, found = surface.is_curved(owners), []
        centres, outward = (np.pad(rows, ((0, 0), (0, 3 - mesh.dim))) for rows in (surface.centres, surface.normals))
        for _, facets in positions_by_value(owners):
            origin = centres[facets].mean(axis=0)
            offsets, normals, areas = centres[facets] - origin, outward[facets], surface.areas[facets]
            cones = areas * (offsets * normals).sum(axis=1)
            centroid = cones @ offsets / cones.sum() * mesh.dim / (mesh.dim + 1)
            curved = is_curved[facets]
            centre, axis, radius = _axis_of(offsets[curved], normals[curved], areas[curved], direction, centroid)
            found.append((origin + centre, axis, radius))
        points, directions, radii = map(np.array, zip(*found, strict=True))
        return points, directions, radii

    @cached_property
    def _boxes(self) -> BoxTree:
        lower, upper = np.full((self.count, self._mesh.dim), np.inf), np.full((self.count, self._mesh.dim), -np.inf)
        for block, numbers in self._mesh.cell_blocks(self._cells):
            low, high = bounding_boxes(self._mesh.points, block)
            np.minimum.at(lower, self._partition[0][numbers], low.T)
            np.maximum.at(upper, self._partition[0][numbers], high.T)
        return BoxTree(lower.T, upper.T)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._mesh, self._cells)

    def bodies_at(self, x: FloatArray) -> IntArray:
        """The body of each cell, from some of its points in the shape (dim, cells, points)."""
        centres = x.mean(axis=2)
        if (key := centres.tobytes()) not in self._found:
            if len(self._found) > 32:
                self._found.clear()
            rows, boxes = self._boxes.near(centres, centres, np.zeros(centres.shape[1]))
            bodies = np.zeros(centres.shape[1], dtype=int)
            bodies[rows] = boxes
            if len(unsure := np.flatnonzero(np.bincount(rows, minlength=len(bodies)) != 1)):
                bodies[unsure] = self._partition[0][self._locator.locate(centres.T[unsure]).cells]
            self._found[key] = bodies
        return self._found[key]


def _axis_of(
    points: FloatArray, normals: FloatArray, areas: FloatArray, direction: FloatArray | None, centroid: FloatArray
) -> tuple[FloatArray, FloatArray, float]:
    """The line that the normals of these facets most nearly cross at right angles, and their distance from it."""
    axis = _Z if direction is None else direction
    if not len(areas):
        return centroid, axis, 0.0
    spread, directions = np.linalg.eigh((normals.T * areas) @ normals)
    if direction is None and spread[0] < 0.5 * spread[1] and abs(directions[2, 0]) < 1 - 1e-6:
        axis = directions[:, 0]
    tangents = np.cross(axis, normals)
    weighted = tangents.T * areas
    centre = (
        centroid
        + np.linalg.lstsq(weighted @ tangents, weighted @ (tangents * (points - centroid)).sum(axis=1), 1e-9)[0]
    )
    radius = np.average(np.linalg.norm(np.cross(axis, points - centre), axis=1), weights=areas)
    if np.sqrt(np.average((tangents * (points - centre)).sum(axis=1) ** 2, weights=areas)) > 0.15 * radius:
        return centroid, _Z if direction is None else direction, 0.0
    # The centroid of a whole cylinder is the more exact of the two.
    return centroid if np.linalg.norm(centre - centroid) < 0.01 * radius else centre, axis, float(radius)
