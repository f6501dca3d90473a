"""Inserting layers of flat cells under the faces of a mesh of triangles or tetrahedra.

The cells under those faces draw back from them, and quadrilaterals or wedges fill the gap. The faces themselves stay,
so the body keeps its shape. Where such a face ends at a flat wall, the layers slide along the wall.
"""

from dataclasses import replace

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.curving import folded_cells
from feheat.geometry.ridges import wedges_of
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mapping import determinants, inverses, jacobians, normals
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.numbering import without_unused_nodes
from feheat.mesh.order import with_order
from feheat.mesh.topology import components, exterior_sides, find_sides, node_keys, side_pairs

_WORTHWHILE = 0.45
"""A face gets layers if it wants a first cell thinner than this share of the present one."""
_DRAW_BACK = 0.55
"""The share of its height that a cell gives up to the layers."""
_LEAST_VOLUME = 0.12
"""The share of its volume that a cell must keep."""
_WALL_ANGLE = 135
"""Layers can end only at a wall that meets their face at less than this angle."""
_SHRINKINGS = 10


def with_layers(mesh: Mesh, sides: IntArray, sizes: FloatArray, walls: IntArray, ratio: float) -> Mesh:
    """Cells start with the size given for each side, and grow by `ratio`. The sides in `walls` keep their place."""
    if len(mesh.blocks) > 1 or not mesh.blocks[0].type.is_simplex:
        return mesh
    skin = _LayeredSkin(mesh, np.concatenate([sides, walls]))
    wanted = np.full(len(skin.sides), np.inf)
    np.minimum.at(wanted, np.searchsorted(skin.sides, sides), sizes)
    is_marked = wanted < _WORTHWHILE * skin.heights
    if not is_marked.any():
        return mesh
    while True:
        front = _Front(skin, skin.closed(is_marked))
        if not front.blocking_walls.any():
            break
        is_marked = front.is_marked | front.blocking_walls
    depths = front.depths()
    for attempt in range(3 * _SHRINKINGS):
        trial, fibres = front.layered(depths, np.ones(len(depths), dtype=int), np.full(len(depths), np.inf))
        failed = fibres[front.invalid_cells(trial)]
        if not len(failed):
            break
        depths[np.unique(failed[failed >= 0])] *= 0.6 if attempt < _SHRINKINGS else 0
    else:
        return mesh
    first = np.full(len(depths), np.inf)
    np.minimum.at(first, front.marked_fibres, wanted[front.is_marked, None])
    with np.errstate(divide="ignore"):
        counts = np.ceil(np.log1p(depths / first * (ratio - 1)) / np.log(ratio) - 0.2).clip(1)
    most = np.ones(front.sheets.max() + 1, dtype=int)
    np.maximum.at(most, front.sheets, counts.astype(int))
    return without_unused_nodes(front.layered(depths, most[front.sheets], first, with_groups=True)[0])


class _LayeredSkin:
    """The sides that enclose regions or bear names, with both sides of each inner face."""

    def __init__(self, mesh: Mesh, further: IntArray) -> None:
        self.mesh, self.cell = mesh, mesh.blocks[0].type
        self.corners = mesh.blocks[0].nodes[:, : mesh.dim + 1].astype(np.int64)
        signatures = np.zeros(mesh.cell_count, dtype=np.uint64)
        for key, cells in zip(node_keys(len(mesh.regions)), mesh.regions.values(), strict=True):
            signatures[cells] += key
        self.pairs = pairs = side_pairs(mesh)
        first, second = signatures[pairs // SIDES_PER_CELL].T
        is_inner = (first != second) | np.isin(pairs, np.concatenate([further, *mesh.faces.values()])).any(axis=1)
        self.sides = np.sort(np.concatenate([exterior_sides(mesh), pairs[is_inner].ravel()]))
        self.cells, faces = np.divmod(self.sides, SIDES_PER_CELL)
        self.local = np.array(self.cell.shape.faces)[faces]
        """The corners of each side among those of its cell."""
        rows = np.searchsorted(self.sides, pairs[is_inner])
        self.opposite = np.arange(len(self.sides))
        self.opposite[rows] = rows[:, ::-1]
        zones = components(mesh.cell_count, *(pairs[~is_inner] // SIDES_PER_CELL).T)
        self.wedges = wedges_of(mesh, self.sides, zones[self.cells])
        self.patches = components(len(self.sides), *self.wedges.rows[self.wedges.angles > _WALL_ANGLE].T)
        ((block, _),) = mesh.side_blocks(self.sides)
        outward = normals(jacobians(mesh.points, block, block.type.reference_nodes[:, : mesh.dim])).transpose(1, 2, 0)
        self.normals = outward / np.linalg.norm(outward, axis=2, keepdims=True)
        """At the corners of each side."""
        linear = CellBlock(self.cell.linear, self.corners)
        to_cell = inverses(jacobians(mesh.points, linear, self.cell.centre))[..., 0]
        self.gradients = np.einsum("na,aic->cni", self.cell.linear.gradients(self.cell.centre)[..., 0], to_cell)
        """Of the barycentric coordinates of each cell."""
        apexes = mesh.dim * (mesh.dim + 1) // 2 - self.local.sum(axis=1)
        self.heights = 1 / np.linalg.norm(self.gradients[self.cells, apexes], axis=1)

    def closed(self, is_marked: BoolArray) -> BoolArray:
        """Layers run over whole patches, and on both sides of an inner face."""
        rows = np.arange(len(self.sides))
        groups = components(len(rows), self.patches, self.patches[self.opposite])[self.patches]
        return np.isin(groups, groups[is_marked])


class _Front:
    """The marked sides and their fibres. A fibre starts at a node, and runs into one fan of the cells round it."""

    def __init__(self, skin: _LayeredSkin, is_marked: BoolArray) -> None:
        self.skin, self.is_marked, mesh = skin, is_marked, skin.mesh
        width, faces = mesh.dim + 1, np.array(skin.cell.shape.faces)
        open_pairs = skin.pairs[~np.isin(skin.pairs[:, 0], skin.sides[is_marked])]
        cells, local = open_pairs // SIDES_PER_CELL, faces[open_pairs % SIDES_PER_CELL]
        incidences = cells[..., None] * width + local
        incidences = np.take_along_axis(incidences, skin.corners.ravel()[incidences].argsort(axis=2), axis=2)
        fans = components(skin.corners.size, incidences[:, 0].ravel(), incidences[:, 1].ravel())
        moving = np.unique(fans[skin.cells[is_marked, None] * width + skin.local[is_marked]])
        numbers = np.full(fans.max() + 1, -1)
        numbers[moving] = np.arange(len(moving))
        self.fibres = numbers[fans].reshape(-1, width)
        """At each corner of each cell, or -1."""
        self.roots = np.empty(len(moving), dtype=np.int64)
        self.roots[self.fibres[self.fibres >= 0]] = skin.corners[self.fibres >= 0]
        self.side_fibres = self.fibres[skin.cells[:, None], skin.local]
        self.marked_fibres = marked = self.side_fibres[is_marked]
        self.sheets = components(len(moving), marked[:, :1].repeat(mesh.dim), marked.ravel())
        self._aim()

    def _aim(self) -> None:
        """Each fibre runs along its walls, and as nearly as it can at unit speed into each of its marked sides."""
        skin, count, dim = self.skin, len(self.roots), self.skin.mesh.dim
        rows, columns = np.nonzero((self.side_fibres >= 0) & ~self.is_marked[:, None])
        at_walls, wall_normals = self.side_fibres[rows, columns], skin.normals[rows, columns]
        at_marks, inward = self.marked_fibres.ravel(), -skin.normals[self.is_marked].reshape(-1, dim)

        def summed(fibres: IntArray, terms: FloatArray) -> FloatArray:
            sums = np.zeros((count, *terms.shape[1:]))
            np.add.at(sums, fibres, terms)
            return sums

        strengths, axes = np.linalg.eigh(summed(at_walls, wall_normals[:, :, None] * wall_normals[:, None]))
        free = np.einsum("nik,nk,njk->nij", axes, strengths <= 0.02 * strengths[:, -1:], axes)
        weights = np.ones(len(at_marks))
        for _ in range(8):
            pulls = np.einsum("nij,nj->ni", free[at_marks], inward)
            matrices = summed(
                at_marks, weights[:, None, None] * (pulls[:, :, None] * pulls[:, None] + 0.01 * np.eye(dim))
            )
            directions = np.linalg.solve(matrices, summed(at_marks, weights[:, None] * pulls)[..., None])[..., 0]
            directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
            speeds = (directions[at_marks] * inward).sum(axis=1)
            weights *= np.where(speeds < 0.3, 2, 1)
        least = np.ones(count)
        np.minimum.at(least, at_marks, speeds)
        self.is_stuck = least < 0.05
        self.directions = directions / least.clip(0.5)[:, None]

        is_blocked = least[at_walls] < 0.3
        is_blocked |= np.abs(np.einsum("wci,wi->wc", skin.normals[rows], directions[at_walls])).max(axis=1) > 0.03
        points = skin.mesh.points
        ahead = points[skin.corners[skin.cells[rows, None], skin.local[rows]]] - points[self.roots[at_walls], None]
        is_ahead = np.einsum("wci,wi->wc", ahead, directions[at_walls]).max(axis=1) > 0.01 * skin.heights[rows]
        keys = np.column_stack([at_walls, skin.patches[rows], skin.opposite[rows] == rows])
        walls = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        is_blocked |= np.bincount(walls, is_ahead)[walls] == 0  # sliding would lengthen such a wall
        self.blocking_walls = np.bincount(rows[is_blocked], minlength=len(skin.sides)) > 0

    def depths(self) -> FloatArray:
        is_moved = self.fibres >= 0
        rates = np.zeros(len(self.roots))
        slopes = (self.skin.gradients[is_moved] * self.directions[self.fibres[is_moved]]).sum(axis=1)
        np.maximum.at(rates, self.fibres[is_moved], -slopes)
        return np.where(self.is_stuck | (rates <= 0), 0, _DRAW_BACK / np.maximum(rates, 1e-300))

    def layered(
        self, depths: FloatArray, counts: IntArray, first: FloatArray, *, with_groups: bool = False
    ) -> tuple[Mesh, IntArray]:
        """The mesh with `counts` layers along each fibre, and the fibres of each of its cells, padded with -1."""
        skin, mesh, dim = self.skin, self.skin.mesh, self.skin.mesh.dim
        counts_here = counts * (depths > 0)
        starts = mesh.node_count + np.cumsum(counts_here) - counts_here
        owners = np.repeat(np.arange(len(depths)), counts_here)
        steps = mesh.node_count + np.arange(len(owners)) - starts[owners] + 1
        reached = depths[owners] * _shares(steps, counts[owners], (depths / first)[owners])
        origins = np.concatenate([np.arange(mesh.node_count), self.roots[owners]])
        points = np.concatenate(
            [mesh.points, mesh.points[self.roots[owners]] + reached[:, None] * self.directions[owners]]
        )

        def node(fibres: IntArray, step: IntArray) -> IntArray:
            return np.where((step > 0) & (depths[fibres] > 0), starts[fibres] + step - 1, self.roots[fibres])

        def columns(fibres: IntArray) -> tuple[IntArray, IntArray, IntArray]:
            """For each layer over each row of fibres: the row, the outer nodes and the inner nodes."""
            layers = counts[fibres[:, 0]]
            rows = np.repeat(np.arange(len(fibres)), layers)
            step = (np.arange(len(rows)) - (np.cumsum(layers) - layers)[rows])[:, None]
            return rows, node(fibres[rows], step), node(fibres[rows], step + 1)

        corners = np.where(self.fibres >= 0, node(self.fibres, counts[self.fibres]), skin.corners)
        rows, outer, inner = columns(self.marked_fibres)
        found = {skin.cell.linear: [(corners, np.arange(mesh.cell_count), self.fibres)]}
        fibres = np.pad(self.marked_fibres, ((0, 0), (0, 1)), constant_values=-1)
        for name, nodes, chosen in _prisms(outer, inner):
            if len(nodes):
                part = nodes, skin.cells[self.is_marked][rows[chosen]], fibres[rows[chosen]]
                found.setdefault(CELL_TYPES[name], []).append(part)
        merged = {cell: list(map(np.concatenate, zip(*parts, strict=True))) for cell, parts in found.items()}
        linear = Mesh(points, tuple(CellBlock(cell, nodes.astype(np.int32)) for cell, (nodes, _, _) in merged.items()))
        parents, cell_fibres = (np.concatenate([arrays[k] for arrays in merged.values()]) for k in (1, 2))
        if with_groups:
            # Each side of the skin has its own face, and a wall also has the ends of the layers that slide along it.
            kept = np.where(
                self.is_marked[:, None], *(c[skin.cells[:, None], skin.local] for c in (skin.corners, corners))
            )
            meets = skin.wedges.rows[self.is_marked[skin.wedges.rows].sum(axis=1) == 1]
            marked, walls = np.take_along_axis(meets, np.argsort(~self.is_marked[meets], axis=1), axis=1).T
            is_shared = (self.side_fibres[marked, :, None] == self.side_fibres[walls, None]).any(axis=2)
            rows, outer, inner = columns(self.side_fibres[marked][is_shared].reshape(-1, dim - 1))
            olds = np.concatenate([skin.sides, skin.sides[walls[rows]]])
            news = np.concatenate([find_sides(linear, kept), _sides_with(linear, np.hstack([outer, inner]))])
            regions = {name: np.flatnonzero(np.isin(parents, cells)) for name, cells in mesh.regions.items()}
            faces = {name: np.unique(news[np.isin(olds, sides) & (news >= 0)]) for name, sides in mesh.faces.items()}
            linear = replace(linear, regions=regions, faces=faces, marks=mesh.marks, deviation=mesh.deviation)
        return _bent(linear, origins, mesh), cell_fibres

    def invalid_cells(self, trial: Mesh) -> IntArray:
        mesh, invalid = self.skin.mesh, []
        straight = trial.points.copy()
        for (cell, nodes), numbers in trial.cell_blocks():
            corners = CellBlock(cell.linear, nodes[:, : cell.corner_count])
            straight[nodes] = np.einsum(
                "cki,kn->cni", straight[corners.nodes], cell.linear.values(cell.reference_nodes)
            )
            volumes = determinants(jacobians(trial.points, corners, 0.99 * cell.reference_nodes + 0.01 * cell.centre))
            invalid.append(numbers[~(volumes.min(axis=1) > 0.02 * np.abs(volumes).max(axis=1))])
            if numbers[0] == 0:
                before = determinants(jacobians(mesh.points, CellBlock(cell.linear, self.skin.corners), cell.centre))
                invalid.append(np.flatnonzero(volumes[: len(before), 0] < _LEAST_VOLUME * before[:, 0]))
        is_changed = np.ones(trial.cell_count, dtype=bool)
        is_changed[: mesh.cell_count] = (
            (self.fibres >= 0) & (trial.blocks[0].nodes[: mesh.cell_count, : mesh.dim + 1] != self.skin.corners)
        ).any(axis=1)
        is_bent = np.abs(trial.points - straight).max(axis=1) > 1e-9 * mesh.diameter
        if is_bent.any():
            straight[~is_bent] = trial.points[~is_bent]
            invalid.append(folded_cells(replace(trial, points=straight), trial.points, np.flatnonzero(is_changed)))
        return np.unique(np.concatenate(invalid))


def _shares(steps: IntArray, counts: IntArray, spans: FloatArray) -> FloatArray:
    """The share of the depth after some of `counts` geometric steps, of which the first is about 1 / `spans` of it."""
    low, high = np.full(len(steps), 1 + 1e-6), np.maximum(spans, 2.0)
    for _ in range(30):
        ratios = np.sqrt(low * high)
        is_over = (ratios**counts - 1) / (ratios - 1) > spans
        low, high = np.where(is_over, low, ratios), np.where(is_over, ratios, high)
    return (low**steps - 1) / (low**counts - 1)


def _prisms(outer: IntArray, inner: IntArray) -> list[tuple[str, IntArray, BoolArray]]:
    """The cells between two copies of each side, by type, with their rows. Shared nodes make simpler cells."""
    is_shut = outer == inner
    shut = is_shut.sum(axis=1)
    if outer.shape[1] == 2:
        ring = np.hstack([outer, inner[:, ::-1]])
        triangles = np.column_stack([outer, np.where(is_shut[:, 0], inner[:, 1], inner[:, 0])])
        return [("quad", ring[shut == 0], shut == 0), ("triangle", triangles[shut == 1], shut == 1)]
    odd_one = np.where(shut == 1, is_shut.argmax(axis=1), is_shut.argmin(axis=1))
    turned = (odd_one[:, None] + np.arange(3)) % 3
    nodes = np.hstack([np.take_along_axis(inner, turned, axis=1), np.take_along_axis(outer, turned, axis=1)])
    kinds = (("wedge", [0, 1, 2, 3, 4, 5]), ("pyramid", [1, 4, 5, 2, 0]), ("tetra", [0, 1, 2, 3]))
    return [(name, nodes[shut == count][:, order], shut == count) for count, (name, order) in enumerate(kinds)]


def _distinct(nodes: IntArray) -> tuple[IntArray, BoolArray]:
    """Each row in order, and which of its entries differ from the one before."""
    nodes = np.sort(nodes, axis=1)
    return nodes, np.diff(nodes, axis=1, prepend=-1) != 0


def _sides_with(mesh: Mesh, corners: IntArray) -> IntArray:
    """As `find_sides`, for rows that may repeat a node."""
    corners, is_new = _distinct(corners)
    sides = np.full(len(corners), -1)
    for count in range(mesh.dim, corners.shape[1] + 1):
        if (rows := is_new.sum(axis=1) == count).any():
            sides[rows] = find_sides(mesh, corners[rows][is_new[rows]].reshape(-1, count))
    return sides


def _bent(linear: Mesh, origins: IntArray, old: Mesh) -> Mesh:
    """The mesh at the old one's order. Each edge and face bulges as did the old edge from which it came."""
    if old.order == 1:
        return linear
    keys, (cell, nodes) = node_keys(old.node_count), old.blocks[0]
    ends = nodes[:, np.array(cell.shape.extra_nodes)].reshape(-1, 2)
    old_keys, firsts = np.unique(keys[ends].sum(axis=1), return_index=True)
    bulges = (old.points[nodes[:, cell.corner_count :].ravel()] - old.points[ends].sum(axis=1) / 2)[firsts]
    mesh = with_order(linear, 2)
    points = mesh.points.copy()
    for cell, nodes in mesh.blocks:
        for column, parents in enumerate(cell.shape.extra_nodes, cell.corner_count):
            sources, is_new = _distinct(origins[nodes[:, list(parents)]])
            wanted = (keys[sources] * is_new).sum(axis=1, dtype=np.uint64)
            at = np.searchsorted(old_keys, wanted).clip(max=len(old_keys) - 1)
            points[nodes[:, column]] = mesh.points[nodes[:, column]] + bulges[at] * (old_keys[at] == wanted)[:, None]
    return replace(mesh, points=points)
