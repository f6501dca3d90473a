"""Which cell holds a point, and where in that cell."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.box_tree import BoxTree, bounding_boxes
from feheat.mesh.cells import CellType
from feheat.mesh.mapping import inverses
from feheat.mesh.mesh import CellBlock, Mesh

OUTSIDE = 0.1
"""The distance, in cell sizes, up to which a point counts as lying on a face. Cells cut across curved faces."""

_TOLERANCE = 1e-10
_ROUND_OFF = 8 * float(np.finfo(float).eps)
_CHUNK = 8192
_MANY_POINTS = 200


class Location(NamedTuple):
    cells: IntArray
    """The cell that holds each point, or else the nearest one."""
    reference: FloatArray
    """Shape (dim, points), never outside the reference cell."""
    outside: FloatArray
    """The distance from the cell over the cell's size (its bounding box's diagonal); 0 inside."""


class Locator:
    """Finds points in a mesh, or only in these sorted cells. Keep it for repeated use: it learns the mesh once."""

    def __init__(self, mesh: Mesh, cells: IntArray | None = None) -> None:
        if cells is not None and not len(cells):
            raise InputError("A point cannot be found in a region with no cells. Name a region that has cells.")
        self.mesh = mesh
        self._cells = np.arange(mesh.cell_count) if cells is None else cells
        boxes = [bounding_boxes(mesh.points, block) for block, _ in mesh.cell_blocks(cells)]
        self._boxes = BoxTree(*(np.concatenate(corners, axis=1) for corners in zip(*boxes, strict=True)))

    def locate(self, points: FloatArray) -> Location:
        """Points are (points, dim)."""
        points = np.asarray(points, dtype=float)
        dim = self.mesh.dim
        if points.size and (points.ndim != 2 or points.shape[1] != dim or not np.isfinite(points).all()):
            raise InputError(f"The mesh is {dim}D: give each point as {dim} finite coordinate{'s' * (dim > 1)}.")
        points = points.reshape(-1, dim)
        if len(points) <= _MANY_POINTS:
            return self._locate(points.T)
        location = Location(np.empty(len(points), dtype=int), np.empty((dim, len(points))), np.empty(len(points)))
        neighbours_together = cKDTree(points, balanced_tree=False).indices  # this order is kind to the cache
        for rows in np.array_split(neighbours_together, len(points) // 50_000 + 1):
            location.cells[rows], location.reference[:, rows], location.outside[rows] = self._locate(points[rows].T)
        return location

    def cells_holding(self, points: FloatArray, labels: IntArray, cell_labels: IntArray) -> tuple[IntArray, IntArray]:
        """Every pair of a point and a cell that holds it and has another label than the point."""
        rows, boxes = self._boxes.near(points.T, points.T, np.zeros(len(points)))
        rows, boxes = (both[labels[rows] != cell_labels[self._cells[boxes]]] for both in (rows, boxes))
        inside = self._fit(points.T[:, rows], boxes, None)[1] == 0
        return rows[inside], self._cells[boxes[inside]]

    def _locate(self, x: FloatArray) -> Location:
        count = x.shape[1]
        boxes, reference, distance = np.zeros(count, dtype=int), np.zeros(x.shape), np.full(count, np.inf)

        def attempt(rows: IntArray, candidates: IntArray, *, nearest: bool = False) -> None:
            trial, away = self._fit(x[:, rows], candidates, distance[rows] if nearest else None)
            order = np.lexsort((away, rows))
            best = order[np.diff(rows[order], prepend=-1) > 0]
            best = best[away[best] < distance[rows[best]]]
            boxes[rows[best]], reference[:, rows[best]] = candidates[best], trial[:, best]
            distance[rows[best]] = away[best]

        if count > _MANY_POINTS:  # most points lie in one of the few cells with the nearest centres
            for candidates in self._boxes.nearest_centres(x, 4).T:
                lost = np.flatnonzero(distance)
                attempt(lost, candidates[lost])
        lost = np.flatnonzero(distance)
        rows, candidates = self._boxes.near(x[:, lost], x[:, lost], np.zeros(len(lost)))
        attempt(lost[rows], candidates)

        lost = np.flatnonzero(distance)
        if len(lost):
            attempt(lost, self._boxes.nearest_centres(x[:, lost])[:, 0], nearest=True)
            rows, candidates = self._boxes.near(x[:, lost], x[:, lost], distance[lost])
            attempt(lost[rows], candidates, nearest=True)
        return Location(self._cells[boxes], reference, distance / self._sizes(boxes))

    def _sizes(self, boxes: IntArray) -> FloatArray:
        return np.linalg.norm(self._boxes.upper[:, boxes] - self._boxes.lower[:, boxes], axis=0)

    def _fit(self, x: FloatArray, boxes: IntArray, to_beat: FloatArray | None) -> tuple[FloatArray, FloatArray]:
        """A point of each cell, and its distance from x. It is the nearest one if that may be closer than `to_beat`."""
        reference, distance = np.empty(x.shape), np.empty(len(boxes))
        for cell, rows, nodes in _by_type(self.mesh, self._cells[boxes]):
            offsets = self.mesh.points.T[:, nodes.T] - x[:, None, rows]
            own, at_least = _newton(cell, offsets)
            if to_beat is not None:
                hopeful = at_least < to_beat[rows]
                own[:, hopeful] = _nearest(cell, offsets[..., hopeful], own[:, hopeful])
            reference[:, rows] = own
            distance[rows] = np.linalg.norm(np.einsum("inp,np->ip", offsets, cell.values(own)), axis=0)
        distance[distance <= _TOLERANCE * self._sizes(boxes) + _ROUND_OFF * np.abs(x).max(axis=0)] = 0
        return reference, distance


def distances_from(points: FloatArray, block: CellBlock, point: FloatArray) -> FloatArray:
    """The distance of a point from each cell of a block, which may be one of faces."""
    lower, upper = bounding_boxes(points, block)
    distances = np.linalg.norm(point[:, None] - point[:, None].clip(lower, upper), axis=0)
    to_corners = np.linalg.norm(points[block.nodes[:, 0]] - point, axis=1)
    # Cells far beyond the nearest keep a high estimate.
    near = distances <= to_corners.min() + 0.01 * np.linalg.norm(upper.max(axis=1) - lower.min(axis=1))
    feet = feet_on(points, CellBlock(block.type, block.nodes[near]), point[None])
    to_corners[near] = np.linalg.norm(feet - point, axis=1)
    return to_corners


def feet_on(points: FloatArray, block: CellBlock, targets: FloatArray) -> FloatArray:
    """The point of each cell that is nearest to its row of `targets`."""
    offsets = points.T[:, block.nodes.T] - targets.T[:, None]
    reference = np.repeat(block.type.centre, offsets.shape[2], axis=1)
    for start in range(0, len(block.nodes), _CHUNK):
        rows = slice(start, start + _CHUNK)
        reference[:, rows] = _nearest(block.type, offsets[..., rows], reference[:, rows])
    return targets + np.einsum("inp,np->pi", offsets, block.type.values(reference))


def interpolation(mesh: Mesh, location: Location) -> csr_array:
    """The matrix that takes nodal values to the located points."""
    sizes = np.array([block.type.size for block in mesh.blocks])
    row_starts = np.concatenate(
        [[0], np.cumsum(sizes[np.searchsorted(mesh.block_starts, location.cells, "right") - 1])]
    )
    values, columns = np.empty(row_starts[-1]), np.empty(row_starts[-1], dtype=np.int32)
    for cell, rows, nodes in _by_type(mesh, location.cells):
        entries = row_starts[rows, None] + np.arange(cell.size)
        values[entries], columns[entries] = cell.values(location.reference[:, rows]).T, nodes
    return csr_array((values, columns, row_starts), shape=(len(location.cells), mesh.node_count))


def _by_type(mesh: Mesh, cells: IntArray) -> Iterator[tuple[CellType, IntArray, IntArray]]:
    """Cells in any order, in chunks of one type: their positions in `cells`, and their nodes."""
    for block, start, stop in zip(mesh.blocks, mesh.block_starts, mesh.block_starts[1:], strict=False):
        own = np.flatnonzero((cells >= start) & (cells < stop))
        for first in range(0, len(own), _CHUNK):
            rows = own[first : first + _CHUNK]
            yield block.type, rows, block.nodes[cells[rows] - start]


class _ReferencePolytope(NamedTuple):
    """A reference cell as a convex polytope."""

    planes: FloatArray
    """A point is inside where planes @ (point - centre) <= 1."""
    origins: FloatArray
    """A point of each corner, edge and face, and of the cell itself: (parts, dim)."""
    tangents: FloatArray
    """The projection along each of those: (parts, dim, dim)."""
    at_centre: FloatArray
    """The shape functions and then their gradients at the centre: (1 + dim, size)."""


@cache
def _outline(cell: CellType) -> _ReferencePolytope:
    corners = cell.reference_nodes[:, : cell.corner_count].T
    faces = [frozenset(face) for face in cell.shape.faces]
    planes = [np.linalg.pinv(corners[list(face)] - cell.centre.T).sum(axis=1) for face in faces]
    meetings = {frozenset.intersection(*some) for count in (1, 2, 3) for some in combinations(faces, count)}
    parts = [corners, *(corners[list(part)] for part in sorted(map(sorted, meetings)) if part)]
    tangents = [np.linalg.pinv(part - part[0]) @ (part - part[0]) for part in parts]
    at_centre = np.vstack([cell.values(cell.centre).T, cell.gradients(cell.centre)[..., 0].T])
    return _ReferencePolytope(np.array(planes), np.array([part[0] for part in parts]), np.array(tangents), at_centre)


def _clamped(cell: CellType, reference: FloatArray) -> FloatArray:
    """Points beyond the reference cell, drawn back towards its centre."""
    spokes = reference - cell.centre
    return cell.centre + spokes / (_outline(cell).planes @ spokes).max(axis=0, initial=1)


def _linearised(cell: CellType, offsets: FloatArray, reference: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The way from the wanted points to these reference points, and its Jacobian."""
    inside = cell.centre + (reference - cell.centre) * (1 - 1e-7)  # a pyramid has no gradient at its apex
    miss = np.einsum("inp,np->ip", offsets, cell.values(reference))
    return miss, np.einsum("inp,nap->iap", offsets - offsets[:, :1], cell.gradients(inside))


def _is_affine(cell: CellType, offsets: FloatArray, miss: FloatArray, jacobian: FloatArray) -> BoolArray:
    fitted = miss[:, None] + (cell.reference_nodes - cell.centre).T @ jacobian
    return (np.abs(fitted - offsets).max(axis=1) <= 1e-12 * np.abs(jacobian).max(axis=1)).all(axis=0)


def _newton(cell: CellType, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The reference point of the origin, in cells with nodes at `offsets` (dim, size, cells).

    Where the origin is outside, it gives some point on the near side, and a low estimate of the distance.
    """
    outline = _outline(cell)
    reference: FloatArray = np.repeat(cell.centre, offsets.shape[2], axis=1)
    at_least = np.zeros(offsets.shape[2])
    rows = np.arange(offsets.shape[2])
    start: FloatArray = outline.at_centre @ offsets
    miss, jacobian = start[:, 0], start[:, 1:]
    affine = _is_affine(cell, offsets, miss, jacobian)
    for iteration in range(30):
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = np.nan_to_num(inverses(jacobian), posinf=0, neginf=0)
        aim = reference[:, rows] - np.einsum("aip,ip->ap", inverse, miss)
        beyond = outline.planes @ (aim - cell.centre) - 1
        slopes = np.linalg.norm(np.tensordot(outline.planes, inverse, 1), axis=1)
        at_least[rows] = (beyond / np.where(slopes > 0, slopes, np.inf)).max(axis=0) * np.where(affine[rows], 1, 0.3)
        moved = _clamped(cell, aim)
        step = np.abs(moved - reference[:, rows]).max(axis=0)
        reference[:, rows] = moved
        rows = rows[step > 1e-8 + 0.01 * beyond.max(axis=0).clip(0, 1)] if iteration else rows[~affine]
        if not len(rows):
            break
        miss, jacobian = _linearised(cell, offsets[..., rows], reference[:, rows])
    return reference, at_least


def _nearest(cell: CellType, offsets: FloatArray, reference: FloatArray) -> FloatArray:
    """The point of each cell nearest the origin: Gauss-Newton steps, each the best over corners, edges and faces."""
    planes, origins, tangents, _ = _outline(cell)
    rows = np.arange(reference.shape[1])
    for _iteration in range(12):
        miss, jacobian = _linearised(cell, offsets[..., rows], reference[:, rows])
        scale = np.abs(jacobian).max(axis=(0, 1))
        miss, jacobian = miss / scale, jacobian / scale
        from_origins = miss + np.einsum("iap,kap->kip", jacobian, origins[..., None] - reference[:, rows])
        along = np.einsum("iap,kab->ibkp", jacobian, tangents, optimize=True)
        across = (np.eye(cell.dim) * (1 + 1e-15) - tangents).transpose(1, 2, 0)[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = inverses(np.einsum("iakp,ibkp->abkp", along, along) + across)
            steps = -np.einsum("abkp,bkp->akp", inverse, np.einsum("ibkp,kip->bkp", along, from_origins))
            distances = np.linalg.norm(from_origins + np.einsum("ibkp,bkp->kip", along, steps), axis=1)
            trials = origins.T[..., None] + steps
            allowed = np.tensordot(planes, trials - cell.centre[..., None], 1).max(axis=0) <= 1 + 1e-7
        moved = _clamped(cell, trials[:, np.where(allowed, distances, np.inf).argmin(axis=0), np.arange(len(rows))])
        step = moved - reference[:, rows]
        reference[:, rows] = moved
        predicted = miss + np.einsum("iap,ap->ip", jacobian, step)
        reached = np.einsum("inp,np->ip", offsets[..., rows], cell.values(moved)) / scale
        rows = rows[np.linalg.norm(reached - predicted, axis=0) > 1e-11 + 1e-8 * np.linalg.norm(reached, axis=0)]
        if not len(rows):
            break
    return reference
