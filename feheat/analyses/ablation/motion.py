"""From the volume that ablates round each node to the velocity of every node.

A node of the face moves so that each of its facets recedes at the local speed, in the least-squares sense (face
offsetting, after Jiao). That keeps sharp edges sharp. Nodes on other faces slide along them. Whatever is left
free, along the faces and inside, is harmonic.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import bsr_array, csr_array, eye_array, kron
from scipy.sparse.linalg import SuperLU, splu

from feheat.analyses.ablation.body import AblatingBody, corners_of
from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis, Integral, Measure
from feheat.fem.forms import WeakForm
from feheat.geometry.skin import unit_normals
from feheat.mesh import mapping
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock
from feheat.mesh.quadrature import quadrature

_EDGE = 0.07
"""The ratio of eigenvalues from which facets form an edge: tan² of half of 30 degrees."""
_COURANT = {1: 0.4, 2: 0.15}
_ACUTE, _OBTUSE = 0.002, 0.25
"""Floors of sin² of the angle at which a face meets a wall. They bound the speed at which it slides along."""


class MeshMotion:
    """For one position of the nodes. Speeds and volumes are (faces, nodes), and zero except at the faces' corners."""

    def __init__(self, body: AblatingBody, points: FloatArray) -> None:
        self._body, self._points = body, points
        self._size, self._dim = points.shape
        self._facets = [list(self._with_normals(face.sides)) for face in body.faces]
        self._sweeps = [self._sweep(face.sides) for face in body.faces]
        self.areas = np.array([mass.sum(axis=1) for mass, _ in self._sweeps])
        self._is_groove = np.zeros(self._size, dtype=bool)
        self._gain, self._free = self._freedoms()

    def _normals(self, block: CellBlock, sides: IntArray, reference: FloatArray) -> FloatArray:
        """Outward, as (facets, points, dim)."""
        if self._dim == 1:
            return 2.0 * (sides % SIDES_PER_CELL)[:, None, None] - 1
        return unit_normals(self._points, block, reference).transpose(1, 2, 0)

    def _with_normals(self, sides: IntArray) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
        """For each node of each facet: the node, the facet's area, and its normal there."""
        for block, rows in self._body.mesh.side_blocks(sides):
            areas = np.repeat(mapping.measures(self._points, block), block.type.size)
            normals = self._normals(block, sides[rows], block.type.reference_nodes)
            yield block.nodes.ravel(), areas, normals.reshape(-1, self._dim)

    def _sweep(self, sides: IntArray) -> tuple[csr_array, FloatArray]:
        """The mass matrix of the corners, and the volume lost for each component of each node's velocity."""
        measure, size, dim = self._body.domain.measure, self._size, self._dim
        mass, lost = csr_array((size, size)), np.zeros((size, dim))
        for block, rows in self._body.mesh.side_blocks(sides):
            cell, corners = block.type, corners_of(block)
            basis = Basis(self._points, block, quadrature(cell, 2 * cell.order + 1), measure)
            tests = cell.linear.values(basis.rule.points)
            entries = np.einsum("aq,bq,fq->fab", tests, tests, basis.dx)
            places = np.broadcast_arrays(corners.nodes[:, :, None], corners.nodes[:, None])
            mass += csr_array((entries.ravel(), tuple(own.ravel() for own in places)), shape=mass.shape)
            normals = self._normals(block, sides[rows], basis.rule.points)
            np.subtract.at(lost, block.nodes, basis.shape_values @ (normals * basis.dx[..., None]))
        return mass, lost

    def _moments(self, facets: list[tuple[IntArray, FloatArray, FloatArray]]) -> tuple[FloatArray, FloatArray]:
        """At each node, the means of n and of n nᵀ."""
        weight, first = np.zeros(self._size), np.zeros((self._size, self._dim))
        second = np.zeros((self._size, self._dim, self._dim))
        for nodes, areas, normals in facets:
            np.add.at(weight, nodes, areas)
            np.add.at(first, nodes, areas[:, None] * normals)
            np.add.at(second, nodes, areas[:, None, None] * normals[:, None] * normals[..., None])
        weight[weight == 0] = 1
        return first / weight[:, None], second / weight[:, None, None]

    def _sliding(self) -> tuple[FloatArray, FloatArray]:
        """The projection on the directions in which each node stays on its walls, and their mean normal."""
        body, identity = self._body, np.eye(self._dim)
        # Small facets count like large ones, or the wall of a thin plate would lose its hold.
        normal, held = self._moments([(nodes, 0 * a + 1, n) for nodes, a, n in self._with_normals(body.walls)])
        seams = body.wall_seams
        if len(seams):
            along = self._points[seams[:, -1]] - self._points[seams[:, 0]]
            along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
            held[seams] = 0
            np.add.at(held, seams, (identity - along[:, None] * along[..., None])[:, None])
        held[body.is_pinned] = identity
        sliding, nodes = np.tile(identity, (self._size, 1, 1)), np.flatnonzero(held.any(axis=(1, 2)))
        values, vectors = np.linalg.eigh(held[nodes])
        sliding[nodes] = _matrices(vectors, 1.0 * (values < _EDGE * values[:, -1:]))
        return sliding, normal

    def _freedoms(self) -> tuple[FloatArray, FloatArray]:
        """For each node, the matrix from its mean of speed times normal to its velocity, and what that leaves free."""
        nodes = self._body.face_nodes
        free, wall_normal = self._sliding()
        normal, spread = (own[nodes] for own in self._moments([own for face in self._facets for own in face]))
        values, vectors = np.linalg.eigh(free[nodes] @ spread @ free[nodes])
        # At the tip of a wedge the facets agree on a direction that none of them faces.
        explained = np.einsum("ni,nij,njk->nk", normal, free[nodes], vectors) ** 2 / np.maximum(values, 1e-12)
        is_set = ((values > _EDGE * np.maximum(values[:, -1:], 0.3)) | (explained > 0.5)) & (values > 1e-9)
        floor = np.where((normal * wall_normal[nodes]).sum(axis=1) > 0, _OBTUSE, _ACUTE)
        gain = np.zeros_like(free)
        gain[nodes] = _matrices(vectors, is_set / np.maximum(values, floor[:, None]))
        free[nodes] -= _matrices(vectors, 1.0 * is_set)
        free[np.intersect1d(self._body.face_seams, nodes[is_set.sum(axis=1) < 2])] = 0
        # The bottom of a groove goes no faster than its sides, and so rounds off (Huygens' principle).
        heading = -np.einsum("nij,nj->ni", gain[nodes], normal)
        self._is_groove[nodes] = is_groove = (heading * self._inward()[nodes]).sum(axis=1) < 0
        gain[nodes] /= np.maximum(np.linalg.norm(heading, axis=1) * is_groove, 1)[:, None, None]
        return gain, free

    def _inward(self) -> FloatArray:
        """At each node, the sum of the directions that lead along its facets to their centres."""
        total = np.zeros_like(self._points)
        for block, rows in self._body.mesh.side_blocks(self._body.receding):
            normals = self._normals(block, self._body.receding[rows], block.type.reference_nodes)
            at = self._points[block.nodes]
            np.add.at(total, block.nodes, _across(at.mean(axis=1, keepdims=True) - at, normals))
        return total

    def longest_step(self, velocity: FloatArray) -> float:
        """Normals are taken from a foreseen shape, so nodes that slide along the face have a Courant limit."""
        if self._dim == 1:
            return np.inf
        rate = 1e-300
        for nodes, areas, normals in (own for face in self._facets for own in face):
            widths = areas if self._dim == 2 else np.sqrt(2 * areas)
            rate = max(rate, (np.linalg.norm(_across(velocity[nodes], normals), axis=1) / widths).max())
        return _COURANT[self._body.mesh.order] / rate

    def offset(self, speeds: FloatArray) -> FloatArray:
        """The part of the velocity that the faces dictate."""
        pull, weight = np.zeros((self._size, self._dim)), np.full(self._size, 1e-300)
        for facets, speed in zip(self._facets, speeds, strict=True):
            speed = self._body.from_corners @ speed
            for nodes, areas, normals in facets:
                np.add.at(pull, nodes, (areas * speed[nodes])[:, None] * normals)
                np.add.at(weight, nodes, areas)
        return -np.einsum("nij,nj->ni", self._gain, pull / weight[:, None])

    @cached_property
    def _harmonic(self) -> tuple[csr_array, csr_array, SuperLU | None]:
        body, integrals = self._body, []
        for block, _ in body.mesh.cell_blocks(body.cells):
            corners = corners_of(block)
            basis = Basis(self._points, corners, quadrature(corners.type, 2), Measure())
            stiffness = mapping.measures(body.mesh.points, corners) / basis.dx.sum(axis=1)
            integrals.append(Integral(basis, WeakForm.DIFFUSION, stiffness[:, None]))
        laplacian = kron(Basis.matrix(integrals), eye_array(self._dim), format="csr")
        values, vectors = np.linalg.eigh(self._free[body.corners])
        is_corner = np.isin(np.arange(self._size), body.corners)
        starts = np.append(0, np.cumsum(is_corner))
        bases = bsr_array((vectors, np.arange(len(vectors)), starts)).tocsr()[:, np.flatnonzero(values.ravel() > 0.5)]
        rows = (bases.T @ laplacian).tocsr()
        if not bases.shape[1]:
            return bases, rows, None
        options = {"SymmetricMode": True}
        return bases, rows, splu((rows @ bases).tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, options=options)

    def velocity(self, speeds: FloatArray) -> FloatArray:
        if not speeds.any():
            return np.zeros_like(self._points)
        dictated = self.offset(speeds)
        bases, rows, factors = self._harmonic
        corners = dictated.ravel() - (bases @ factors.solve(rows @ dictated.ravel()) if factors else 0)
        between = self._body.from_corners @ corners.reshape(dictated.shape)
        return dictated + np.einsum("nij,nj->ni", self._free, between)

    def speeds(self, volumes: FloatArray) -> FloatArray:
        """Those that remove these volumes per second: nearly so round each corner, and exactly from each face."""
        areas = np.where(self.areas > 0, self.areas, np.inf)
        speeds = volumes / areas
        spread = np.array([mass @ own for (mass, _), own in zip(self._sweeps, speeds, strict=True)])
        speeds = np.clip(speeds + (volumes - spread) / areas, 0, 2 * speeds)
        velocity = self.velocity(speeds)
        swept, wanted = np.array([(lost * velocity).sum() for _, lost in self._sweeps]), volumes.sum(axis=1)
        return speeds * np.clip(wanted / np.maximum(swept, 1e-300), 0.5, 2)[:, None]

    def deepening(self, speeds: FloatArray, velocity: FloatArray, depths: FloatArray) -> FloatArray:
        """How the depth at each node changes: by ablation, and because the node slides along the face."""
        rates = speeds.copy()
        if self._dim == 1 or not speeds.any():
            return rates
        velocity = velocity - self.offset(speeds) * self._is_groove[:, None]
        for face, rate, depth in zip(self._body.faces, rates, depths, strict=True):
            sums, weights = np.zeros((self._dim, self._size)), np.full(self._size, 1e-300)
            for block, _ in self._body.mesh.side_blocks(face.sides):
                basis = Basis(self._points, corners_of(block), quadrature(block.type.linear, 1), Measure())
                more, more_weights = basis.nodal_gradients(depth)
                sums, weights = sums + more, weights + more_weights
            rate += (sums * velocity.T).sum(axis=0) / weights
        return rates


def _across(vectors: FloatArray, normals: FloatArray) -> FloatArray:
    return vectors - normals * (vectors * normals).sum(axis=-1, keepdims=True)


def _matrices(vectors: FloatArray, values: FloatArray) -> FloatArray:
    return (vectors * values[:, None]) @ vectors.transpose(0, 2, 1)
