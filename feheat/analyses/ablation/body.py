"""One mesh of the ablating body: what stays the same while its nodes move."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.skin import ridges, simplices, skin_of
from feheat.mesh import mapping
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.order import linear_interpolation
from feheat.model.case import Case
from feheat.physics.domain import Domain
from feheat.physics.problem import Problem
from feheat.solvers.state import SolutionState

_UNEVEN = 0.35
"""A mesh is spoilt where a cell or a face has shrunk to this share of what those around it have."""
_STRETCHED = 2.5


class AblatingFace(NamedTuple):
    """An ablating boundary."""

    name: str
    sides: IntArray
    temperature: float
    latent_heat: float


def corners_of(block: CellBlock) -> CellBlock:
    return CellBlock(block.type.linear, block.nodes[:, : block.type.corner_count])


class AblatingBody:
    """Points and speeds belong to the nodes of `mesh`, which is not cut open at contacts."""

    def __init__(self, case: Case, domain: Domain, sizes: FloatArray | None = None) -> None:
        self.case, self.domain, self.mesh = case, domain, domain.whole
        mesh = self.mesh
        self.faces = [
            AblatingFace(name, sides, float(ablation.temperature), float(ablation.latent_heat))
            for name, sides in domain.boundaries.items()
            if (ablation := case.boundaries[name].ablation)
        ]
        self.receding = np.concatenate([face.sides for face in self.faces])
        self.face_nodes = mesh.nodes_of_sides(self.receding)
        pairings = [pairing for own in domain.contacts.values() for pairing in own]
        groups = [*mesh.faces.values(), *domain.boundaries.values(), *(pairing.first for pairing in pairings)]
        self.skin = skin = skin_of(mesh, domain.regions.values(), groups)
        is_moving = np.isin(skin.parts, skin.parts[self.receding // SIDES_PER_CELL])
        self.cells = np.flatnonzero(is_moving)
        """Those that move: the parts that have an ablating face."""
        self.outline = skin.sides[is_moving[skin.sides // SIDES_PER_CELL]]
        self.walls = np.setdiff1d(self.outline, self.receding)
        self.covered = np.concatenate([skin.sides[skin.partners >= 0], *(s for own in pairings for s in own[:2])])
        """The sides that have more of the body behind them."""
        self.is_pinned: BoolArray = np.zeros(mesh.node_count, dtype=bool)
        self.is_pinned[mesh.nodes_of_cells(np.flatnonzero(~is_moving))] = True
        self.corners = np.unique(np.concatenate([corners_of(block).nodes.ravel() for block in mesh.blocks]))
        self.sizes = self._edge_lengths() if sizes is None else sizes
        """What the user asked for. It travels with the nodes, so a fine layer stays at the face."""
        self.first_scales = self.scales(mesh.points)
        self._problem: tuple[FloatArray, Problem] | None = None

    @cached_property
    def from_corners(self) -> csr_array:
        """Interpolates a nodal field linearly from its values at the corners."""
        size = self.mesh.node_count
        matrix = linear_interpolation(self.mesh)
        return csr_array((matrix.data, self.corners[matrix.indices], matrix.indptr), shape=(size, size))

    def _edge_lengths(self) -> FloatArray:
        sums, counts = np.zeros((2, self.mesh.node_count))
        for block in self.mesh.blocks:
            cell, nodes = corners_of(block)
            edges = np.array([pair for pair in cell.shape.extra_nodes if len(pair) == 2])
            lengths = np.linalg.norm(np.diff(self.mesh.points[nodes[:, edges]], axis=2), axis=3).mean(axis=(1, 2))
            sums += np.bincount(nodes.ravel(), np.repeat(lengths, cell.size), len(sums))
            counts += np.bincount(nodes.ravel(), minlength=len(sums))
        return self.from_corners @ (sums / np.maximum(counts, 1))

    def seams(self, sides: IntArray) -> IntArray:
        """The points (2D) or edges (3D) at which these sides pass from one group to another."""
        if self.mesh.dim == 1 or not len(sides):
            return np.empty((0, max(self.mesh.dim - 1, 1)), dtype=int)
        corners, owners = simplices(self.mesh, sides)
        labels = self.skin.labels[np.searchsorted(self.skin.sides, sides)][owners]
        ends, first, second = ridges(corners)
        return ends[labels[first] != labels[second]]

    @cached_property
    def wall_seams(self) -> IntArray:
        return self.seams(self.walls)

    @cached_property
    def face_seams(self) -> IntArray:
        """The nodes of seams between ablating faces."""
        return np.unique(self.seams(self.receding))

    def at(self, points: FloatArray) -> Mesh:
        return replace(self.mesh, points=points)

    def problem(self, points: FloatArray) -> Problem:
        """The last one serves for as long as the nodes rest."""
        if self._problem is None or np.abs(points - self._problem[0]).max() > 1e-13 * self.mesh.diameter:
            self._problem = points, Problem(self.case, self.domain.moved(points))
        return self._problem[1]

    def scales(self, points: FloatArray) -> list[FloatArray]:
        """The Jacobian determinants of the moving cells at their corners, by block."""
        return [
            mapping.determinants(mapping.jacobians(points, block, _inside_corners(block)))
            for block, _ in self.mesh.cell_blocks(self.cells)
        ]

    def shrinkage(self, before: FloatArray, after: FloatArray) -> float:
        """The least share of its volume that any corner of a cell keeps."""
        return min(float((new / old).min()) for old, new in zip(self.scales(before), self.scales(after), strict=True))

    def health(self, points: FloatArray) -> float:
        """Below 1 the mesh should be rebuilt. Flattening that neighbours share does no harm, so it does not count."""
        if self.mesh.dim == 1:
            return np.inf
        blocks = [block for block, _ in self.mesh.cell_blocks(self.cells)]
        ratios = [new / old for new, old in zip(self.scales(points), self.first_scales, strict=True)]
        health = self._evenness(blocks, ratios) / _UNEVEN
        faces = [corners_of(block) for block, _ in self.mesh.side_blocks(self.receding)]
        areas = [mapping.measures(points, block) / mapping.measures(self.mesh.points, block) for block in faces]
        health = min(health, self._evenness(faces, [own[:, None] for own in areas]) / 0.5)
        for block in blocks:
            ends = np.array(list(combinations(range(block.type.corner_count), 2)))
            now, first = (
                np.linalg.norm(np.diff(own[block.nodes[:, ends]], axis=2), axis=3).max(axis=(1, 2))
                for own in (points, self.mesh.points)
            )
            health = min(health, _STRETCHED * float((first / now).min()))
        return health

    def _evenness(self, blocks: list[CellBlock], ratios: Sequence[FloatArray]) -> float:
        sums, counts = np.zeros((2, self.mesh.node_count))
        corners = [corners_of(block).nodes for block in blocks]
        for nodes, ratio in zip(corners, ratios, strict=True):
            sums += np.bincount(nodes.ravel(), np.repeat(ratio.mean(axis=1), nodes.shape[1]), len(sums))
            counts += np.bincount(nodes.ravel(), minlength=len(sums))
        around = sums / np.maximum(counts, 1)
        pairs = zip(corners, ratios, strict=True)
        return min(float((ratio.min(axis=1) / around[nodes].mean(axis=1)).min()) for nodes, ratio in pairs)


def _inside_corners(block: CellBlock) -> FloatArray:
    cell = block.type
    return cell.centre + 0.9 * (cell.linear.reference_nodes - cell.centre)


def problem_at(state: SolutionState) -> Problem:
    """Return the problem of a state whose mesh is a body."""
    return state.mesh.problem(state.auxiliary["points"])  # type: ignore[no-any-return]
