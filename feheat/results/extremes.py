"""The lowest and the highest value of a field in space, for many frames at once."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis
from feheat.mesh.cells import CellType
from feheat.quantities import Weights
from feheat.results.frames import Frames

_BATCH = 400_000
"""So many numbers are worked on at once, to stay within the cache."""
_SEARCHED_NODES = 64
"""The cells round so many of the highest nodes are searched. The frames of one call share this number."""
_KEY_FRAMES = 64
_MOST_CANDIDATES = 200
"""So many points are improved by Newton's method in one call, or three for each frame if that is more."""
_STEP = 1e-3
"""The step of the differences that give a field's slope and curvature in a reference cell."""


def nodal_extremes(frames: Frames, shapes: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the lowest and highest values (2, frames) and their nodes, from shapes (shapes, nodes, components).

    A vector counts by its length.
    """
    if (keys := _key_frames(frames)) is None:
        return _nodal_extremes(shapes, frames.weights)
    likely = np.unique(_nodal_extremes(shapes, keys.weights)[1])
    values, nodes = _nodal_extremes(shapes[:, likely], frames.weights)
    return values, likely[nodes]


def _key_frames(frames: Frames) -> Frames | None:
    """Return the frames whose places of extremes stand for all, or None if every frame is to be searched.

    Only a long series between the reported times is thinned. It keeps an even selection, and each frame in which some
    shape has its least or its greatest weight, so that a brief hot spot is among them.
    """
    weights = frames.weights
    if weights is None or frames.is_reported or len(weights) <= 8 * _KEY_FRAMES:
        return None
    keys = np.unique(
        np.r_[weights.argmin(axis=0), weights.argmax(axis=0), 0 : len(weights) : len(weights) // _KEY_FRAMES]
    )
    return Frames(frames.times[keys], frames.shapes, weights[keys], {})


def _nodal_extremes(shapes: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, IntArray]:
    count, components = len(shapes if weights is None else weights), shapes.shape[2]
    found, nodes = np.full((2, count), -np.inf), np.zeros((2, count), dtype=np.int64)
    scale = 1.0 if components == 1 or weights is None else np.abs(weights).max() * np.abs(shapes).max() or 1.0
    height = min(count, 256)
    width = _BATCH // height // components
    for start in range(0, shapes.shape[1], width):
        part = np.ascontiguousarray(shapes[:, start : start + width].transpose(2, 0, 1))
        for rows in (slice(first, first + height) for first in range(0, count, height)):
            values = part[:, rows] if weights is None else (weights[rows] / scale).astype(part.dtype) @ part
            values = values[0] if components == 1 else np.einsum("cfn,cfn->fn", values, values)
            places = np.array([values.argmin(axis=1), values.argmax(axis=1)])
            signed = values[np.arange(len(values)), places] * [[-1.0], [1.0]]
            nodes[:, rows] = np.where(signed > found[:, rows], start + places, nodes[:, rows])
            found[:, rows] = np.maximum(signed, found[:, rows])
    found[0] *= -1
    return (found if components == 1 else scale * np.sqrt(found)), nodes


class _Summits(NamedTuple):
    """The highest point between the nodes, for each of some searches."""

    searches: IntArray
    values: FloatArray
    dofs: IntArray
    weights: FloatArray


class ExtremeSearch:
    """This finds a scalar field's extremes over some cells or facets, between their nodes too."""

    def __init__(self, bases: Sequence[Basis], size: int) -> None:
        is_used = np.zeros(size, dtype=bool)
        for basis in bases:
            is_used[basis.nodes] = True
        self.dofs, self._size = np.flatnonzero(is_used), size
        self._blocks = [basis.block for basis in bases if basis.block.type.order > 1]

    def extremes(self, frames: Frames) -> tuple[FloatArray, FloatArray]:
        """Return the lowest and highest values (2, frames) of the nodes, and those of the whole field."""
        at_nodes, dofs, summits = self._search((keys := _key_frames(frames)) or frames)
        if keys:
            at_nodes = _nodal_extremes(frames.shapes[:, np.unique(dofs), None], frames.weights)[0]
            between = [np.einsum("spn,pn->sp", frames.shapes[:, found.dofs], found.weights) for found in summits]
            points = np.hstack([frames.shapes[:, np.unique(dofs)], *between])
            return at_nodes, _nodal_extremes(points[..., None], frames.weights)[0]
        signed = (at_nodes * [[-1], [1]]).ravel()
        for found in summits:
            signed[found.searches] = np.maximum(signed[found.searches], found.values)
        return at_nodes, signed.reshape(2, -1) * [[-1], [1]]

    def weights(self, frames: Frames, sign: int, value: float) -> Weights:
        """Return the weights of the point at which a single frame has the extreme that is nearest to `value`."""
        at_nodes, dofs, summits = self._search(frames)
        side = int(sign > 0)
        points = [(at_nodes[side, 0], Weights(dofs[side], np.ones(1)))]
        for found in summits:
            rows = np.flatnonzero(found.searches == side)
            points += [(sign * found.values[row], Weights(found.dofs[row], found.weights[row])) for row in rows]
        return min(points, key=lambda point: abs(point[0] - value))[1]

    def _search(self, frames: Frames) -> tuple[FloatArray, IntArray, list[_Summits]]:
        """A search is one frame and one sign. Those for the lowest values come first."""
        shapes = frames.shapes if len(self.dofs) == self._size else frames.shapes[:, self.dofs]
        at_nodes, nodes = nodal_extremes(frames, shapes[..., None])
        if not self._blocks:
            return at_nodes, self.dofs[nodes], []
        starts, width = nodes.reshape(-1, 1), min(_SEARCHED_NODES // len(frames), len(self.dofs))
        if width > 1:
            values = frames.combine(shapes)
            starts = np.argpartition(np.vstack([values, -values]), width - 1, axis=1)[:, :width]
        near = _incidence(self.dofs[starts], self._size)
        is_start = np.zeros(self._size, dtype=bool)
        is_start[near.indices] = True
        summits = []
        for cell, dofs in self._blocks:
            dofs = dofs[np.unique(np.flatnonzero(is_start[dofs]) // dofs.shape[1])]
            searches, cells = (near @ _incidence(dofs, self._size).T).nonzero()
            rows, dofs = searches % len(frames), dofs[cells]
            values = _cell_values(frames, rows, dofs) * np.where(searches < len(frames), -1.0, 1.0)[:, None]
            with np.errstate(all="ignore"):
                summits.append(_summits(cell, searches, dofs, values, (at_nodes * [[-1], [1]]).ravel()))
        return at_nodes, self.dofs[nodes], summits


def _incidence(dofs: IntArray, size: int) -> csr_array:
    return csr_array((np.ones(dofs.size), dofs.ravel(), np.arange(len(dofs) + 1) * dofs.shape[1]), (len(dofs), size))


def _cell_values(frames: Frames, rows: IntArray, dofs: IntArray) -> FloatArray:
    if frames.weights is None:
        return frames.shapes[rows[:, None], dofs]
    used, columns = np.unique(dofs, return_inverse=True)
    return (frames.weights @ frames.shapes[:, used])[rows[:, None], columns.reshape(dofs.shape)]


def _summits(cell: CellType, searches: IntArray, dofs: IntArray, values: FloatArray, floors: FloatArray) -> _Summits:
    """Take a Newton step from the middle of each edge, face and interior. It is exact in a quadratic simplex."""
    middles, directions, slopes, curvatures = _parts(cell)
    rises = values - values[:, :1]
    slope, curvature = np.tensordot(rises, slopes, 1), np.tensordot(rises, curvatures, 1)
    # A part can hold a summit only if the field bends down along it, and its slope is spent within the cell.
    is_promising = (np.abs(slope) <= np.abs(curvature).sum(axis=-1)).all(axis=-1)
    cells, parts = np.nonzero(is_promising & (np.einsum("...ii", curvature) < -1e-12 * np.abs(values[:, :1])))
    points = _newton_step(middles[parts], directions[parts], slope[cells, parts], curvature[cells, parts])
    for _ in range(0 if (cell.is_simplex and cell.order == 2) or not len(points) else 2):
        near = np.flatnonzero(_excess(cell, points) < 0.25)
        if len(near) > _MOST_CANDIDATES:  # on a plateau every part is promising
            near = near[_highest(searches[cells[near]], _heights(cell, values, cells[near], points[near])[0])]
        cells, parts, points = cells[near], parts[near], points[near]
        local = (np.einsum("pn,np...->p...", rises[cells], d) for d in _derivatives(cell, points, directions[parts]))
        points = _newton_step(points, directions[parts], *local)
    is_inside = _excess(cell, points) < 1e-9
    cells = cells[is_inside]
    heights, weights = _heights(cell, values, cells, points[is_inside])
    order = np.flatnonzero(heights > floors[searches[cells]])
    order = order[np.argsort(-heights[order])]
    best = order[np.unique(searches[cells[order]], return_index=True)[1]]
    return _Summits(searches[cells[best]], heights[best], dofs[cells[best]], weights[best])


def _heights(cell: CellType, values: FloatArray, cells: IntArray, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the field at one reference point of each of these cells, and the weights that give it."""
    weights = cell.values(points.T).T
    return values[cells, 0] + np.einsum("pn,pn->p", values[cells] - values[cells, :1], weights), weights


def _highest(searches: IntArray, heights: FloatArray) -> IntArray:
    """Return the positions of the highest few candidates of each search."""
    order = np.lexsort((-heights, searches))
    ranks = np.arange(len(order)) - np.searchsorted(searches[order], searches[order])
    return order[ranks < max(_MOST_CANDIDATES // len(np.unique(searches)), 3)]


def _newton_step(points: FloatArray, directions: FloatArray, slope: FloatArray, curvature: FloatArray) -> FloatArray:
    """A slight shift keeps the matrix regular in the directions that a part lacks, and along a level ridge."""
    shift = 1e-7 * np.abs(curvature).sum(axis=(1, 2), keepdims=True) + 1e-300
    step = np.linalg.solve(shift * np.eye(points.shape[1]) - curvature, slope[..., None])
    return points + (step * directions).sum(axis=1)


def _derivatives(cell: CellType, points: FloatArray, directions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the shape functions' first (size, points, dim) and second derivatives along each point's directions."""
    first, second = _STEP * directions[:, :, None], _STEP * directions[:, None, :]
    around = points[:, None, None] + np.array([first + second, first - second, second - first, -first - second])
    values = cell.values(around.reshape(-1, cell.dim).T).reshape(cell.size, *around.shape[:-1]).swapaxes(0, 1)
    slopes = np.einsum("npii->npi", values[0] - values[3]) / (4 * _STEP)
    return slopes, (values[0] - values[1] - values[2] + values[3]) / (4 * _STEP**2)


@cache
def _parts(cell: CellType) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return the middles of a cell's edges, faces and interior, their directions, and the derivatives there."""
    corners, faces = np.array(cell.shape.corners, dtype=float), [set(face) for face in cell.shape.faces]
    parts = [set(range(len(corners))), *faces, *(first & second for first, second in combinations(faces, 2))]
    middles, directions = [], []
    for points in (corners[sorted(part)] for part in parts if len(part) > 1):
        middles.append(points.mean(axis=0))
        _, sizes, axes = np.linalg.svd(points - middles[-1], full_matrices=False)
        directions.append(np.pad(axes[sizes > 1e-9], ((0, cell.dim - int(np.sum(sizes > 1e-9))), (0, 0))))
    return np.array(middles), np.array(directions), *_derivatives(cell, np.array(middles), np.array(directions))


def _excess(cell: CellType, points: FloatArray) -> FloatArray:
    """Return how far each point (points, dim) lies outside the reference cell."""
    normals, offsets = _half_spaces(cell)
    return (points @ normals.T - offsets).max(axis=1)


@cache
def _half_spaces(cell: CellType) -> tuple[FloatArray, FloatArray]:
    corners = np.array(cell.shape.corners, dtype=float)
    faces = [corners[list(face)] for face in cell.shape.faces]
    normals = np.array([np.linalg.svd(face - face[0])[2][-1] for face in faces])
    firsts = np.array([face[0] for face in faces])
    normals *= np.sign(np.einsum("fd,fd->f", normals, firsts - corners.mean(axis=0)))[:, None]
    return normals, np.einsum("fd,fd->f", normals, firsts)
