"""Quadrature over the place where two sides meet, whether or not their nodes match."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from feheat.arrays import FloatArray, IntArray
from feheat.fem.space import FunctionSpace
from feheat.mesh.mapping import side_measures
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import Rule

if TYPE_CHECKING:
    from feheat.mesh.overlap import Overlap


class FacetPair(NamedTuple):
    """Two sets of sides. Those of a matching pairing are the two sides of interior faces, in the same order."""

    first: IntArray
    second: IntArray
    matching: bool
    gap: float | None = None
    motion: tuple[FloatArray, FloatArray] | None = None
    """The rotation matrix and the translation that lay the second on the first."""

    def overlap(self, mesh: Mesh) -> "Overlap":
        from feheat.mesh.overlap import overlap

        motion = self.motion
        shift = None if motion is None else lambda points: points @ motion[0].T + motion[1]
        return overlap(mesh, self.first, self.second, gap=self.gap, shift=shift)

    def overlaps(self, mesh: Mesh) -> "tuple[Overlap, Overlap | None]":
        """Return the overlap as the first sides see it and, if a gap parts the two sets, as the second sides do."""
        forward = self.overlap(mesh)
        is_apart = forward.distance.max(initial=0) > 1e-9 * mesh.diameter
        backward = self.reversed().overlap(mesh) if is_apart else None
        return forward, backward if backward and len(backward.weights) else None

    def reversed(self) -> "FacetPair":
        motion = self.motion and (self.motion[0].T, -self.motion[0].T @ self.motion[1])
        return self._replace(first=self.second, second=self.first, motion=motion)


class InterfaceQuadrature(NamedTuple):
    x: FloatArray
    """Shape (dim, points)."""
    weights: FloatArray
    """Areas of the solid. Where the two sides differ in area, this is their geometric mean."""
    first: csr_array
    """From nodal values to those of the first side at the points."""
    second: csr_array
    area_ratios: FloatArray
    """The second side's area over the first's, at each point. Only across a curved gap does it differ from 1."""

    @classmethod
    def of(cls, parts: list["InterfaceQuadrature"]) -> "InterfaceQuadrature":
        x, weights, first, second, ratios = zip(*parts, strict=True)
        sides = vstack(first, format="csr"), vstack(second, format="csr")
        return cls(np.hstack(x), np.hstack(weights), *sides, np.hstack(ratios))

    @classmethod
    def between(
        cls, space: FunctionSpace, block: CellBlock, partners: IntArray, rule: Rule | None = None
    ) -> "InterfaceQuadrature":
        """Return the quadrature between faces and the same faces with other unknowns."""
        basis = space.basis(block, rule)
        cells, points = basis.shape
        entries = np.tile(basis.shape_values.T.ravel(), cells)
        starts = np.arange(cells * points + 1, dtype=np.int32) * block.type.size
        first, second = (
            csr_array(
                (entries.copy(), np.repeat(nodes, points, axis=0).ravel(), starts), shape=(cells * points, space.size)
            )
            for nodes in (block.nodes, partners)
        )
        return cls(basis.x.reshape(len(basis.x), -1), basis.dx.ravel(), first, second, np.ones(cells * points))


def matching_blocks(mesh: Mesh, origin: IntArray, pairing: FacetPair) -> list[tuple[CellBlock, IntArray]]:
    """The first sides, each block with the nodes of the second sides that have the same `origin` in the uncut mesh."""
    seconds = {block.type: block.nodes for block, _ in mesh.side_blocks(pairing.second)}
    blocks = []
    for block, _ in mesh.side_blocks(pairing.first):
        others = seconds[block.type]
        places = (origin[block.nodes][:, :, None] == origin[others][:, None]).argmax(axis=2)
        blocks.append((block, np.take_along_axis(others, places, axis=1)))
    return blocks


def interface_of(space: FunctionSpace, origin: IntArray, pairing: FacetPair) -> InterfaceQuadrature:
    if pairing.matching:
        blocks = matching_blocks(space.mesh, origin, pairing)
        return InterfaceQuadrature.of([InterfaceQuadrature.between(space, *pair) for pair in blocks])
    forward, backward = pairing.overlaps(space.mesh)
    ratio = 1.0 if backward is None else _measure_ratio(space.mesh, forward, backward)
    # The points lie on the smaller side, whichever is named first: all of it faces the other.
    if backward is not None and ratio < 1 - 1e-9:
        x, weights, second, first, ratios = _across_gap(space, backward, 1 / ratio)
        return InterfaceQuadrature(x, weights, first, second, 1 / ratios)
    return _across_gap(space, forward, max(ratio, 1.0))


def _measure_ratio(mesh: Mesh, forward: "Overlap", backward: "Overlap") -> float:
    """Return the measure of the second sides over that of the first, where they face each other."""
    seen, whole, covers = [], [], []
    for overlap in (forward, backward):
        sides, rows = np.unique(overlap.first_sides, return_inverse=True)
        measures = side_measures(mesh, sides)
        seen.append(overlap.weights.sum())
        whole.append(measures.sum())
        covers.append((np.bincount(rows, overlap.weights) / measures).min())
    # At an edge that both share, such as a plane of symmetry, the larger side's projection overhangs the smaller.
    ends_alike = abs(seen[1] / seen[0] - 1) > 1e-3 and min(covers) > 0.6 and max(covers) > 0.99
    return float(whole[1] / whole[0] if ends_alike else seen[1] / seen[0])


def _across_gap(space: FunctionSpace, overlap: "Overlap", ratio: float) -> InterfaceQuadrature:
    """`ratio` is that of the two sides' measures in the mesh, to which the radius of a symmetric model adds."""
    near, far, power = overlap.x, (overlap.second @ overlap.second_points).T, space.measure.radial_power
    # A whole face has one ratio, because all its points are projected along one normal.
    faces = np.unique(overlap.first_sides, return_inverse=True)[1]
    inner, outer = (np.bincount(faces, overlap.weights * x[0] ** power)[faces] for x in (near, far))
    ratios = ratio * np.divide(outer, inner, out=np.ones(len(faces)), where=inner * outer > 0)
    weights = overlap.weights * space.measure.factor * near[0] ** power * np.sqrt(ratios)
    sides = space.widened(overlap.first), space.widened(overlap.second)
    return InterfaceQuadrature((near + far) / 2, weights, *sides, ratios)
