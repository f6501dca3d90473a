"""Geometric faces: what is known of one, and how they are recognised among the facets of a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.locating import distances_from
from feheat.mesh.mapping import jacobians, measures, normals, positions
from feheat.mesh.mesh import CellBlock
from feheat.mesh.topology import components

SHARP_ANGLE = np.radians(35)
"""Facets whose normals differ by more than this belong to different faces."""
_FLAT = 1e-3  # radians; STL files hold single precision
_WIDE = 3.0
_ROUND = 1e-3


class FaceFacts(NamedTuple):
    """Lengths are in metres. In 2D a face is a curve, and its area is a length."""

    kind: str
    area: float
    centre: FloatArray
    point: FloatArray
    """A point on the face, which its centre need not be."""
    normal: FloatArray | None
    """A flat face has one, which points out of its first side."""
    radius: float | None
    regions: tuple[frozenset[str], ...]
    """The regions on each side. An exterior face has one side."""


@dataclass(frozen=True)
class FacetSurface:
    """Oriented facets, numbered through their blocks in turn."""

    points: FloatArray
    blocks: Sequence[CellBlock]

    @cached_property
    def areas(self) -> FloatArray:
        return np.concatenate([measures(self.points, block) for block in self.blocks])

    @cached_property
    def centres(self) -> FloatArray:
        return np.concatenate([positions(self.points, block, block.type.centre)[..., 0].T for block in self.blocks])

    @cached_property
    def normals(self) -> FloatArray:
        return np.concatenate([self._normals(block, block.type.centre) for block in self.blocks])

    @cached_property
    def corners(self) -> IntArray:
        """Four for each facet; one with fewer repeats its last."""
        return np.concatenate([nodes[:, np.arange(4).clip(max=cell.corner_count - 1)] for cell, nodes in self.blocks])

    def _normals(self, block: CellBlock, reference: FloatArray) -> FloatArray:
        outward = normals(jacobians(self.points, block, reference))[..., 0].T
        return outward / np.linalg.norm(outward, axis=1, keepdims=True).clip(min=1e-300)

    def distances(self, point: FloatArray) -> FloatArray:
        return np.concatenate([distances_from(self.points, block, point) for block in self.blocks])

    def faces(self, classes: IntArray) -> IntArray:
        """A label for each facet. Faces end at sharp edges, where the class changes, and round wide flat areas."""
        count = len(classes)
        facets, ends, outward = self._edges()
        order = np.lexsort((*ends.T, classes[facets]))
        facets, ends, outward = facets[order], ends[order], outward[order]
        shared = np.flatnonzero((ends[1:] == ends[:-1]).all(axis=1) & (classes[facets[1:]] == classes[facets[:-1]]))
        shared = shared[(outward[shared] * outward[shared + 1]).sum(axis=1) > np.cos(SHARP_ANGLE)]
        first, second = facets[shared], facets[shared + 1]

        # A flat area that runs smoothly into a fillet is far wider than the fillet's facets.
        is_level = np.linalg.norm(self.normals[first] - self.normals[second], axis=1) < _FLAT
        flat = components(count, first[is_level], second[is_level])
        widths = np.bincount(flat, self.areas).astype(float)
        if self.points.shape[1] == 3:
            lengths = np.linalg.norm(self.points[ends[:, 0]] - self.points[ends[:, 1]], axis=1)
            lengths[shared[is_level]] = lengths[shared[is_level] + 1] = 0
            widths /= np.bincount(flat[facets], lengths).clip(min=1e-300)
        bordering = np.concatenate([flat[first[~is_level]], flat[second[~is_level]]])
        beside = np.zeros(len(widths))
        np.maximum.at(beside, bordering, widths[np.roll(bordering, len(bordering) // 2)])
        is_wide = (widths > _WIDE * beside)[flat]
        joined = is_level | ~(is_wide[first] | is_wide[second])
        return components(count, first[joined], second[joined])

    def is_curved(self, classes: IntArray | None = None) -> BoolArray:
        """Whether each facet belongs to a face that is not flat."""
        faces = self.faces(np.zeros(len(self.areas), dtype=int) if classes is None else classes)
        sums = np.array([np.bincount(faces, self.areas * component) for component in self.normals.T])
        return np.asarray(np.linalg.norm(sums, axis=0) < (1 - _FLAT) * np.bincount(faces, self.areas))[faces]

    def _edges(self) -> tuple[IntArray, IntArray, FloatArray]:
        """For each edge of each facet: the facet, the edge's sorted ends, and the facet's normal at its middle."""
        facets, ends, outward, start = [], [], [], 0
        for block in self.blocks:
            for corners in block.type.shape.faces:
                facets.append(start + np.arange(len(block.nodes)))
                ends.append(np.sort(block.nodes[:, corners], axis=1))
                outward.append(self._normals(block, block.type.reference_nodes[:, corners].mean(axis=1, keepdims=True)))
            start += len(block.nodes)
        return np.concatenate(facets), np.concatenate(ends), np.concatenate(outward)

    def facts(self, facets: IntArray, regions: tuple[frozenset[str], ...]) -> FaceFacts:
        """Describes the face that these facets make up."""
        areas, centres, outward = self.areas[facets], self.centres[facets], self.normals[facets]
        centre, point, normal = areas @ centres / areas.sum(), centres[areas.argmax()], outward[areas.argmax()]
        corners = self.points[np.unique(self.corners[facets])]
        if np.abs((np.vstack([corners, centres]) - point) @ normal).max() < 0.1 * _FLAT * np.ptp(corners, axis=0).max():
            return FaceFacts("plane" if len(point) == 3 else "line", areas.sum(), centre, point, normal, None, regions)
        kind, radius = _round_shape(corners - centre, outward, areas)
        return FaceFacts(kind, areas.sum(), centre, point, None, radius, regions)


def _round_shape(corners: FloatArray, outward: FloatArray, areas: FloatArray) -> tuple[str, float | None]:
    """The kind and radius of the circle, cylinder or sphere on which these corners lie."""
    from scipy.optimize import least_squares

    scale = np.abs(corners).max()
    corners = corners / scale
    if corners.shape[1] == 2:
        fits = {"circle": corners}
    else:
        spread, axes = np.linalg.eigh((outward.T * areas) @ outward / areas.sum())
        fits = {"sphere": corners}
        if spread[0] < 0.02 * spread[1] + 1e-4:

            def section(tilt: FloatArray) -> FloatArray:
                axis = axes @ np.append(1, tilt)
                return corners @ np.linalg.qr(np.column_stack([axis, axes[:, 1:]]))[0][:, 1:]

            fits = {"cylinder": section(least_squares(lambda tilt: _fit_sphere(section(tilt))[1], np.zeros(2)).x)}
    for kind, points in fits.items():
        radius, misses = _fit_sphere(points)
        if np.abs(misses).max() < _ROUND * min(radius, 1):
            return kind, radius * scale
    return "curved", None


def _fit_sphere(points: FloatArray) -> tuple[float, FloatArray]:
    """The radius of the best circle or sphere through these points, and the distance of each from it."""
    centre = np.linalg.lstsq(np.column_stack([2 * points, np.ones(len(points))]), (points**2).sum(axis=1))[0][:-1]
    radii = np.linalg.norm(points - centre, axis=1)
    return float(radii.mean()), radii - radii.mean()
