"""Narrow gaps between the bodies of a mesh, and bodies that overlap. Either gives a wrong answer in silence."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.box_tree import BoxTree, bounding_boxes
from feheat.mesh.locating import Locator, feet_on
from feheat.mesh.mapping import positions
from feheat.mesh.mending import MERGE_DISTANCE, place
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.names import by_preference, copies_among
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.surfaces import FacetSurface
from feheat.mesh.topology import body_of_nodes, exterior_sides

WIDEST_GAP = 0.005
"""A gap is narrow if its width is under this share of the model's diagonal."""
_FLATTEST = 0.05  # and under this share of its own extent
_OPPOSED = -0.9
_SHALLOWEST_OVERLAP = 0.01  # of a facet's size


class Gap(NamedTuple):
    regions: tuple[str, str]
    width: float
    location: FloatArray
    sides: IntArray
    """Those that look across it."""

    def message(self, *, can_join: bool) -> str:
        wider = f'"{1.2e3 * self.width:.2g} mm"'
        tie = f"set join = {wider} in [geometry]" if can_join else "tie them by a contact with resistance = 0"
        return (
            f"{_both(self.regions)} are separated by a gap of {1e3 * self.width:.2g} mm near {place(self.location)}. "
            f'No heat crosses it, and conditions on "*" act inside it. If they should touch, {tie}; '
            f"a contact between them with gap = {wider} gives the gap a resistance."
        )


class Intrusion(NamedTuple):
    regions: tuple[str, str]
    location: FloatArray

    @property
    def message(self) -> str:
        return (
            f"{_both(self.regions)} overlap near {place(self.location)}. The space that they share conducts and stores "
            "heat twice, and no heat passes between them there. Cut one out of the other and mesh them again."
        )


def _both(regions: tuple[str, str]) -> str:
    return f"Two bodies of '{regions[0]}'" if regions[0] == regions[1] else f"'{regions[0]}' and '{regions[1]}'"


def region_labels(mesh: Mesh) -> tuple[list[str], IntArray]:
    """Some names, and for each cell the position of the one that describes it best."""
    copies = copies_among(mesh.regions)
    names = [name for name in by_preference(mesh.regions) if name not in copies][::-1]
    labels = np.full(mesh.cell_count, len(names))
    for label, name in enumerate(names):
        labels[mesh.regions[name]] = label
    return [*names, "body"], labels


class Exterior:
    """The exterior sides of a mesh. A zone is a part of one connected body that has one name."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._names, labels = region_labels(mesh)
        bodies = body_of_nodes(mesh)[np.concatenate([block.nodes[:, 0] for block in mesh.blocks])]
        self._zones = bodies.astype(np.int64) * len(self._names) + labels

    @cached_property
    def _blocks(self) -> list[tuple[CellBlock, IntArray]]:
        return list(self.mesh.side_blocks(exterior_sides(self.mesh)))

    @cached_property
    def _sides(self) -> IntArray:
        return exterior_sides(self.mesh)[np.concatenate([rows for _, rows in self._blocks])]

    @cached_property
    def _surface(self) -> FacetSurface:
        return FacetSurface(self.mesh.points, [block for block, _ in self._blocks])

    @cached_property
    def _sizes(self) -> FloatArray:
        return self._surface.areas ** (1 / (self.mesh.dim - 1))

    def _by_pair(self, first: IntArray, second: IntArray) -> Iterator[tuple[tuple[str, str], IntArray]]:
        """For each pair of zones among these, their names and their rows."""
        pairs, labels = np.unique(np.sort(np.column_stack([first, second]), axis=1), axis=0, return_inverse=True)
        for label, rows in positions_by_value(labels.ravel()):
            one, other = sorted(pairs[label] % len(self._names), reverse=True)
            yield (self._names[one], self._names[other]), rows

    def gaps(self) -> list[Gap]:
        """One entry for each pair of zones that face each other closely, with the largest first."""
        if np.ptp(self._zones) == 0:
            return []
        if self.mesh.dim == 1:
            return self._gaps_on_a_line()
        surface, zones = self._surface, self._zones[self._sides // SIDES_PER_CELL]
        first, second, widths = self._facing(zones)
        # Two meshes of one curved surface part by more, the more their facets are inclined to each other.
        sines = np.sqrt((1 - (surface.normals[first] * surface.normals[second]).sum(axis=1) ** 2).clip(min=0))
        noise = self._sizes[second] * sines * np.where(self._is_bent[first] & self._is_bent[second], 0.01, 0.25)
        found = []
        for names, rows in self._by_pair(zones[first], zones[second]):
            width = float(np.median(widths[rows]))
            areas = np.minimum(surface.areas[first[rows]], surface.areas[second[rows]])
            extent = np.bincount(zones[first[rows]] < zones[second[rows]], areas).max() ** (1 / (self.mesh.dim - 1))
            if max(np.median(noise[rows]), 0.1 * MERGE_DISTANCE * self.mesh.diameter) < width <= _FLATTEST * extent:
                location = _most_central(surface.centres[first[rows]])
                found.append((extent, Gap(names, width, location, self._sides[np.unique(first[rows])])))
        return [gap for _, gap in sorted(found, key=lambda entry: -entry[0])]

    @cached_property
    def _is_bent(self) -> IntArray:
        """Whether each facet follows a curved face, rather than cutting across it."""
        surface = self._surface
        lift = (self.mesh.points[surface.corners[:, 0]] - surface.centres) * surface.normals
        return np.asarray(np.abs(lift.sum(axis=1)) > 1e-6 * self._sizes)

    def _facing(self, zones: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
        """Facets whose centres look at a facet of another zone from close by, those facets, and the distances."""
        surface, reach = self._surface, WIDEST_GAP * self.mesh.diameter
        boxes = [bounding_boxes(self.mesh.points, block) for block in surface.blocks]
        lower, upper = (np.concatenate(corners, axis=1) for corners in zip(*boxes, strict=True))
        rays = np.sort([surface.centres.T, (surface.centres + reach * surface.normals).T], axis=0)
        axes = np.abs(surface.normals).argmax(axis=1)
        signs = np.sign(surface.normals[np.arange(len(axes)), axes])
        pairs = [np.empty((2, 0), dtype=int)]
        # Searching only among the facets that look the opposite way leaves out each facet's own neighbours.
        for axis in range(self.mesh.dim):
            for sign in (-1, 1):
                seeking = np.flatnonzero((axes == axis) & (signs == sign))
                targets = np.flatnonzero(sign * surface.normals[:, axis] < -0.15)
                if len(seeking) and len(targets):
                    tree = BoxTree(lower[:, targets], upper[:, targets])
                    queries, hits = tree.near(
                        rays[0][:, seeking], rays[1][:, seeking], np.full(len(seeking), 1e-6 * reach)
                    )
                    pairs.append(np.array([seeking[queries], targets[hits]]))
        first, second = np.concatenate(pairs, axis=1)
        is_opposed = (surface.normals[first] * surface.normals[second]).sum(axis=1) < _OPPOSED
        first, second = (facets[is_opposed & (zones[first] != zones[second])] for facets in (first, second))
        offsets, start = np.empty((len(first), self.mesh.dim)), 0
        for cell, nodes in surface.blocks:
            rows = np.flatnonzero((second >= start) & (second < start + len(nodes)))
            block = CellBlock(cell, nodes[second[rows] - start])
            offsets[rows] = (
                feet_on(self.mesh.points, block, surface.centres[first[rows]]) - surface.centres[first[rows]]
            )
            start += len(nodes)
        widths, distances = (offsets * surface.normals[first]).sum(axis=1), np.linalg.norm(offsets, axis=1)
        order = np.lexsort((distances, first))
        order = order[((distances <= reach) & (widths > -_OPPOSED * distances - 1e-6 * reach))[order]]
        order = order[np.diff(first[order], prepend=-1) > 0]
        return first[order], second[order], widths[order]

    def _gaps_on_a_line(self) -> list[Gap]:
        ends = self.mesh.points[self._blocks[0][0].nodes[:, 0]]
        order = np.argsort(ends[:, 0])[1:-1].reshape(-1, 2)
        widths, labels = np.diff(ends[order, 0])[:, 0], self._zones[self._sides // SIDES_PER_CELL] % len(self._names)
        return [
            Gap((self._names[labels[pair[0]]], self._names[labels[pair[1]]]), width, ends[pair[0]], self._sides[pair])
            for pair, width in zip(order, widths, strict=True)
            if 0.1 * MERGE_DISTANCE < width / self.mesh.diameter <= WIDEST_GAP
        ]

    def intrusions(self) -> list[Intrusion]:
        """One entry for each pair of zones of which one has a surface inside the other."""
        if np.ptp(self._zones) == 0:
            return []
        mesh, cells = self.mesh, self._sides // SIDES_PER_CELL
        points = np.empty((len(cells), mesh.dim))
        for (cell, nodes), start in zip(mesh.blocks, mesh.block_starts, strict=False):
            rows = np.flatnonzero((cells >= start) & (cells < start + len(nodes)))
            points[rows] = positions(mesh.points, CellBlock(cell, nodes[cells[rows] - start]), cell.centre)[..., 0].T
        if mesh.dim > 1:
            # Two meshes of a curved joint cut into each other, so only flat faces are tested close to the surface.
            surface = self._surface
            inward = points - surface.centres
            depths = np.abs((inward * surface.normals).sum(axis=1)).clip(min=1e-300)
            shares = np.where(surface.is_curved(), 1, np.minimum(_SHALLOWEST_OVERLAP * self._sizes / depths, 1))
            points = surface.centres + shares[:, None] * inward
        found, hosts = Locator(mesh).cells_holding(points, self._zones[cells], self._zones)
        pairs = self._by_pair(self._zones[cells[found]], self._zones[hosts])
        return [Intrusion(names, _most_central(points[found[some]])) for names, some in pairs]


def _most_central(points: FloatArray) -> FloatArray:
    return np.asarray(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])
