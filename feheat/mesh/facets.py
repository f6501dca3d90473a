"""A set of sides as flat convex facets that tile it, ready to be clipped against another set."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.cells import CellType, cell_type
from feheat.mesh.mapping import jacobians, measures, normals
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh

_COSINE_OF_A_CREASE = 0.48  # a hexagon still stands for a circle
_EDGE_DIVISIONS = 4


class FaceBlock(NamedTuple):
    """Faces of one type. Coordinates are (dim, nodes of a face, faces)."""

    cells: CellBlock
    rows: IntArray
    """Positions in the set of sides."""
    true: FloatArray
    straightened: FloatArray
    """With only the curves that shape the set's outline."""


class Facets:
    """Most faces are one facet. Those with an edge that curves within the surface are divided, so as to follow it."""

    def __init__(self, mesh: Mesh, sides: IntArray, points: FloatArray) -> None:
        """`points` stands for the mesh's own, which it may have moved rigidly."""
        self.sides = sides
        self._node_count = mesh.node_count
        blocks = list(mesh.side_blocks(sides))
        self.normals = np.empty((mesh.dim, len(sides)))
        self.areas, diameters = np.empty((2, len(sides)))
        for block, rows in blocks:
            if mesh.dim == 1:
                self.normals[:, rows] = 2 * (sides[rows] % SIDES_PER_CELL) - 1
            else:
                self.normals[:, rows] = normals(jacobians(points, block, block.type.centre))[..., 0]
            self.areas[rows] = measures(points, block)
            diameters[rows] = 2 * np.linalg.norm(
                points[block.nodes] - points[block.nodes].mean(axis=1, keepdims=True), axis=2
            ).max(axis=1)
        self.normals /= np.linalg.norm(self.normals, axis=0)

        cells, cell_of_side = np.unique(sides // SIDES_PER_CELL, return_inverse=True)
        volumes = np.concatenate([measures(mesh.points, block) for block, _ in mesh.cell_blocks(cells)])
        self.depths = volumes[cell_of_side] / self.areas
        self.sizes = self.depths if mesh.dim == 1 else self.areas ** (1 / (mesh.dim - 1))

        incidence = self.matrix([(block, rows, np.ones(block.nodes.shape)) for block, rows in blocks], len(sides))
        self.turns = self._turns(incidence)
        """The angle through which the surface turns across each face."""
        self.sags = diameters * self.turns / 6
        """A bound on how far each face's chord lies from the smooth surface."""

        curved_nodes = self._outline_curves(points, blocks, incidence)
        self.blocks = [_face_block(points, block, rows, curved_nodes) for block, rows in blocks]
        self.is_curved, self.is_tapered = np.zeros((2, len(sides)), dtype=bool)
        for faces in self.blocks:
            self.is_curved[faces.rows] = self._exceeds_round_off(_bulges(faces.cells.type, faces.true), faces.rows)
            if faces.cells.type.corner_count == 4:
                twists = np.array([[1.0, -1, 1, -1]]) @ faces.true[:, :4]
                self.is_tapered[faces.rows] = self._exceeds_round_off(twists, faces.rows)

        width = max(block.type.corner_count for block, _ in blocks)
        parts = [part for faces in self.blocks for part in _polygons(faces, curved_nodes, width)]
        self.corners = np.concatenate([corners for corners, _ in parts], axis=2)
        """Shape (dim, corners, facets). Among quadrilaterals, a triangle repeats its last corner."""
        self.faces = np.concatenate([rows for _, rows in parts])
        """Each facet's position in the set of sides."""

    def by_type(self, faces: IntArray) -> Iterator[tuple[FaceBlock, IntArray, IntArray]]:
        """For each type among these faces: its block, their positions in `faces`, and their rows in the block."""
        for block in self.blocks:
            own = np.searchsorted(block.rows, faces).clip(max=len(block.rows) - 1)
            found = np.flatnonzero(block.rows[own] == faces)
            if len(found):
                yield block, found, own[found]

    def matrix(self, parts: list[tuple[CellBlock, IntArray, FloatArray]], count: int) -> csr_array:
        """The matrix (count x nodes) with these values at the nodes of these faces, in these rows."""
        rows = np.concatenate([np.repeat(own, block.type.size) for block, own, _ in parts])
        columns = np.concatenate([block.nodes.ravel() for block, _, _ in parts])
        values = np.concatenate([values.ravel() for _, _, values in parts])
        return csr_array((values, (rows, columns)), shape=(count, self._node_count))

    def _exceeds_round_off(self, offsets: FloatArray, rows: IntArray) -> BoolArray:
        return np.abs(offsets).max(axis=(0, 1)) > 1e-9 * self.sizes[rows]

    def _turns(self, incidence: csr_array) -> FloatArray:
        own, neighbours = (incidence @ incidence.T).nonzero()
        chords = np.linalg.norm(self.normals[:, own] - self.normals[:, neighbours], axis=0)
        turns = np.zeros(len(self.sides))
        np.maximum.at(turns, own, np.where(1 - chords**2 / 2 > _COSINE_OF_A_CREASE, chords, 0))
        return 2 * np.arcsin(turns / 2)

    def _outline_curves(
        self, points: FloatArray, blocks: list[tuple[CellBlock, IntArray]], incidence: csr_array
    ) -> BoolArray:
        """Marks the inner nodes of edges that curve within the surface: at all on a rim or crease, or else much."""
        curved = np.zeros(len(points), dtype=bool)
        if points.shape[1] < 3 or blocks[0][0].type.order == 1:
            return curved
        on_rim = ((incidence.T @ self.normals.T) ** 2).sum(axis=1) < 2 + 2 * _COSINE_OF_A_CREASE
        for block, rows in blocks:
            edges = np.array([len(parents) == 2 for parents in block.type.parents])
            bulges = _bulges(block.type, points.T[:, block.nodes.T])[:, edges]
            sideways = np.linalg.norm(np.cross(bulges, self.normals[:, None, rows], axis=0), axis=0)
            middles = block.nodes[:, edges].T
            curved[middles[sideways > np.where(on_rim[middles], 1e-4, 1e-2) * self.sizes[rows]]] = True
        return curved


def _bulges(cell: CellType, coordinates: FloatArray) -> FloatArray:
    """How far each node lies from its place on the linear face."""
    return coordinates - cell.linear.values(cell.reference_nodes).T @ coordinates[:, : cell.corner_count]


def _face_block(points: FloatArray, block: CellBlock, rows: IntArray, curved_nodes: BoolArray) -> FaceBlock:
    true = points.T[:, block.nodes.T]
    bulges = _bulges(block.type, true)
    kept = bulges * curved_nodes[block.nodes.T]
    return FaceBlock(block, rows, true, true - bulges + _from_edges(block.type) @ kept)


@cache
def _from_edges(cell: CellType) -> FloatArray:
    """The matrix that extends the bulges of a face's edges to all its nodes, as a face with no inner nodes would."""
    inner = np.array([len(parents) > 2 for parents in cell.parents])
    extension = np.diag(1.0 * ~inner)
    if inner.any():
        values = cell_type("quad8" if cell.corner_count == 4 else "triangle6").values(cell.reference_nodes).T
        extension[np.ix_(inner, ~inner)] = values[inner] @ np.linalg.pinv(values[~inner])
    return extension


def _polygons(faces: FaceBlock, curved_nodes: BoolArray, width: int) -> Iterator[tuple[FloatArray, IntArray]]:
    cell = faces.cells.type
    padded = np.arange(width).clip(max=cell.corner_count - 1)
    divided = curved_nodes[faces.cells.nodes].any(axis=1)
    yield faces.true[:, padded][..., ~divided], faces.rows[~divided]
    if divided.any():
        nodes = faces.straightened[..., divided]
        # Chords cut this share off a parabola's area; a deeper parabola gives it back.
        nodes = nodes + _bulges(cell, nodes) / (_EDGE_DIVISIONS**2 - 1)
        for corners in _lattice(cell.corner_count):
            yield cell.values(corners[:, padded]).T @ nodes, faces.rows[divided]


@cache
def _lattice(corner_count: int) -> FloatArray:
    """The reference triangle or square in small ones: (facets, 2, corners)."""
    count = _EDGE_DIVISIONS
    steps = [(i, j) for i in range(count) for j in range(count)]
    if corner_count == 4:
        return np.array([[(i, i + 1, i + 1, i), (j, j, j + 1, j + 1)] for i, j in steps]) / count
    upright = np.array([[(i, i + 1, i), (j, j, j + 1)] for i, j in steps]) / count
    return np.where(np.sum(steps, axis=1)[:, None, None] < count, upright, 1 - upright)
