"""A coarse mesh divided into zones of one material and load, with what acts on the sides round them."""

from functools import cached_property

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.places import Places
from feheat.geometry.ridges import outward_normals
from feheat.geometry.scales import FaceKind, Scales
from feheat.geometry.switches import ON_SIDES
from feheat.geometry.variation import Variation, jump_labels, variation_of
from feheat.mesh.mapping import measures, side_measures
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.mesh.topology import exterior_sides, side_pairs
from feheat.model.formula import Formula


class ZonedMesh:
    """Zones are the sets of cells that share their material and loads. The skin is the sides that enclose them."""

    def __init__(self, places: Places, scales: Scales, followed: frozenset[Formula]) -> None:
        self.places, self.scales, self.followed = places, scales, followed
        self.mesh = mesh = places.mesh
        self.variations: list[Variation] = [variation_of(places, v, scales, followed) for v in scales.values]
        self.solids, self.zones, self.is_heated = self._zones()
        pairs = side_pairs(mesh)
        inner = [places.sides_of(section, name) for section in ON_SIDES for name in getattr(places.case, section)]
        is_marked = np.isin(pairs, np.concatenate([[-1], *inner])).any(axis=1)
        pairs = pairs[is_marked | (np.diff(self.zones[pairs // SIDES_PER_CELL])[:, 0] != 0)]
        self.skin = np.concatenate([pairs[:, 0], pairs[:, 1], exterior_sides(mesh)])
        self.cells = self.skin // SIDES_PER_CELL
        self.is_exterior = np.arange(len(self.skin)) >= pairs.size
        self.opposite = np.arange(len(self.skin))
        self.opposite[: pairs.size] = np.roll(np.arange(pairs.size), len(pairs))
        self.normals = outward_normals(mesh, self.skin)
        self.lower, self.upper, self.centres = np.empty((3, len(self.skin), mesh.dim))
        self.is_curved = np.zeros(len(self.skin), dtype=bool)
        for block, rows in mesh.side_blocks(self.skin):
            points = mesh.points[block.nodes]
            self.lower[rows], self.upper[rows] = points.min(axis=1), points.max(axis=1)
            heights = ((points - points[:, :1]) * self.normals[rows, None]).sum(axis=2)
            self.is_curved[rows] = np.ptp(heights, axis=1) > 1e-6 * np.ptp(points, axis=1).max(axis=1)
            self.centres[rows] = points[:, : block.type.corner_count].mean(axis=1)
        self.materials = places.material_of_cell[self.cells]
        tensors = [material.anisotropy[: mesh.dim, : mesh.dim] for material in scales.materials.values()]
        self.anisotropy = np.array(tensors or [np.eye(mesh.dim)])[self.materials]
        self.stretches = np.sqrt(np.einsum("si,sij,sj->s", self.normals, self.anisotropy, self.normals))
        self.is_active = np.zeros(len(self.skin), dtype=bool)
        """Whether a load changes the temperature at each side."""
        self.kinds, self.conditions, self.times = self._conditions()

    def _zones(self) -> tuple[IntArray, IntArray, BoolArray]:
        """Labels for the cells by their properties, labels by their loads too, and which have a load of their own."""
        places, case, count = self.places, self.places.case, self.mesh.cell_count

        def members(cells: IntArray) -> FloatArray:
            return np.bincount(cells, minlength=count).astype(float)

        solids: list[np.ndarray] = [places.material_of_cell]
        solids += [members(places.cells(names)) for contact in case.contacts.values() for names in contact.between]
        loads = [members(places.cells_of("sources", name)) for name, source in case.sources.items() if not source.at]
        if case.initial and isinstance(case.initial.temperature, dict) and case.analysis.type == "transient":
            loads += [members(places.cells([name])) for name in case.initial.temperature]
        is_heated = np.sum([np.zeros(count), *loads], axis=0) > 0
        for value in self.scales.values:
            if value.section not in ON_SIDES:
                cells, labels = places.cells_of(value.section, value.name), np.zeros(count)
                labels[cells] = jump_labels(places, value, cells, self.followed)
                (solids if value.section == "materials" else loads).append(labels)
                is_heated[cells] |= value.section == "initial"
        return _labels(solids), _labels(solids + loads), is_heated

    def _rows(self, sides: IntArray) -> BoolArray:
        """Which sides of the skin are these, or face them."""
        rows = np.isin(self.skin, sides)
        return rows | rows[self.opposite]

    def _conditions(self) -> tuple[IntArray, IntArray, FloatArray]:
        """For each side of the skin, the kind of its condition, a label for that, and the shortest time there."""
        places, scales, count = self.places, self.scales, len(self.skin)
        kinds, fixed, columns = np.zeros(count, dtype=int), np.zeros(count), [self.is_exterior * 1.0]
        times = np.full(count, scales.time)
        for name, boundary in scales.boundaries.items():
            if boundary.kind:
                rows = self._rows(places.sides_of("boundaries", name))
                kinds[rows] = np.maximum(kinds[rows], boundary.kind)
                times[rows] = np.minimum(times[rows], boundary.time)
                self.is_active |= rows & (not boundary.is_quiet)
                if boundary.kind == FaceKind.FIXED:
                    fixed[rows] = 1 + list(scales.boundaries).index(boundary.twin)
                else:
                    columns.append(rows * 1.0)
        for name, contact in places.case.contacts.items():
            rows = self._rows(places.sides_of("contacts", name))
            if contact.gap is not None:
                rows |= self._rows(places.sides([name for names in contact.between for name in names]))
            kinds[rows] = np.maximum(kinds[rows], FaceKind.FLUX if contact.flux else self.is_exterior[rows])
            columns.append(rows * 1.0)
        for pair in places.case.periodic.values():
            if pair.drop is not None:
                rows = self._rows(places.sides([name for names in pair.between for name in names]))
                self.is_active |= rows
                kinds[rows] = np.maximum(kinds[rows], FaceKind.FILM)
        columns = [np.where(fixed > 0, 0, column) for column in columns]
        for value, variation in zip(scales.values, self.variations, strict=True):
            if value.section in ON_SIDES:
                rows = self._rows(places.sides_of(value.section, value.name))
                columns.append(np.zeros(count))
                columns[-1][rows] = jump_labels(places, value, self.skin[rows], self.followed)
                times[rows] = np.minimum(times[rows], variation.time)
        return kinds, _labels([fixed, *columns]), times

    def sampled(self, formulas: list[Formula]) -> FloatArray:
        """Each material's formula, just under the sides of that material."""
        found = np.zeros(len(self.skin))
        places = self.centres - 1e-7 * self.mesh.diameter * self.normals
        for index, formula in enumerate(formulas):
            rows = self.materials == index
            if self.places.has_axes(formula.variables):
                with np.errstate(all="ignore"):
                    found[rows] = formula.evaluate(dict(zip("xyz", places[rows].T, strict=False)))
        return np.nan_to_num(found, posinf=0, neginf=0)

    @cached_property
    def areas(self) -> FloatArray:
        return side_measures(self.mesh, self.skin)

    @cached_property
    def thicknesses(self) -> FloatArray:
        """Of the zone behind each side: twice its volume over its area."""
        volumes = np.concatenate([measures(self.mesh.points, block) for block in self.mesh.blocks])
        zones = self.zones[self.cells]
        return (2 * np.bincount(self.zones, volumes) / np.bincount(zones, self.areas))[zones]


def _labels(columns: list[np.ndarray]) -> IntArray:
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
