"""The features that a mesh must resolve, found on a coarse mesh of the same body.

Sizes are those of the middle fineness. With them, quadratic cells follow a temperature to about 0.5% of its range.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.places import Places
from feheat.geometry.ridges import outward_normals, wedges_of
from feheat.geometry.scales import FaceKind, Scales
from feheat.geometry.spots import Spots, joined
from feheat.geometry.switches import ON_SIDES
from feheat.geometry.variation import Variation, jump_labels, variation_of
from feheat.mesh.mapping import measures, side_measures
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.mesh.topology import components, exterior_sides, side_pairs
from feheat.model.formula import Constant, Formula

LAYER_SIZE = 0.5
"""The cell size under a face, as a share of the depth that its load reaches."""
_LAYER_END_SIZE = 0.8
"""The same along the face, where the load ends."""
_REACH = 5
"""Heat gets no further than this many times sqrt(diffusivity * time)."""
_SINGULAR_SIZES = {"strong": 0.008, "corner": 0.06, "weak": 0.2}
"""At a ridge, as shares of the width beside it. The flux there grows as r^(-1/2), as r^(-1/3) or as log r."""
_RIDGE_SIZE = 0.6
"""The size, in the same unit, from which ordinary growth starts."""
_ARRIVAL = 2.0
"""At a distance d from a load, the time that matters is taken as this many times d^2 / diffusivity."""
_IDLE_WIDTH = 8
"""A face or a zone through which little heat passes sets a ridge's scale only if it is this much narrower."""
_SHALLOW = 0.15
"""The width of a face, as a share of the thickness of its zone, below which its corners are mere details."""
_SMOOTH = 20
"""The angle in degrees by which faces may turn and still count as one."""
_NONLINEAR_DEPTH = 0.25
"""Where the conductivity depends on temperature, a layer is assumed of this share of the zone's thickness."""
_SPOT_REACH, _SPOT_SIZE = 1.5, 1.0
"""Of a Gaussian source, in standard deviations."""
_POINT_SIZE = 0.02
"""At a point source, as a share of the body's least extent."""


class Layers(NamedTuple):
    """Sides under which the temperature changes steeply."""

    sides: IntArray
    sizes: FloatArray
    """Along the normal."""
    centres: FloatArray
    """The means of their corners."""
    spots: Spots


class Ridges(NamedTuple):
    """Edges in 3D and points in 2D, at which the heat flux is singular."""

    centres: FloatArray
    singular: Spots
    """Cells grow quickly from these sizes."""
    spots: Spots
    mitres: Spots
    """Other ridges, at which boundary layers turn a corner and so leave it unresolved."""
    tips: Spots
    """The points at which three or more of those meet. A body heats or cools fastest there."""


class Features(NamedTuple):
    layers: Layers
    ridges: Ridges
    spots: Spots
    skin: IntArray
    """The sides that enclose the zones of one material and load."""
    skin_centres: FloatArray
    reach: float
    """How far heat gets from any feature by the end of the run."""
    has_fronts: bool
    """Whether the solution may need small cells anywhere."""


def features_of(places: Places, scales: Scales, followed: frozenset[Formula]) -> Features:
    """`followed` holds the jumps of formulas that the mesh follows."""
    survey = _Survey(places, scales, followed)
    layers = survey.layers()
    spots = [*(variation.spots for variation in survey.variations), *survey.source_spots(), *survey.mode_spots()]
    return Features(
        layers,
        survey.ridges(),
        joined(spots, places.mesh.dim),
        survey.skin,
        survey.centres,
        survey.reach(),
        scales.has_fronts,
    )


class _Survey:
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

        solids = [places.material_of_cell]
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
        columns = [np.where(fixed > 0, 0, column) for column in columns]
        for value, variation in zip(scales.values, self.variations, strict=True):
            if value.section in ON_SIDES:
                rows = self._rows(places.sides_of(value.section, value.name))
                columns.append(np.zeros(count))
                columns[-1][rows] = jump_labels(places, value, self.skin[rows], self.followed)
                times[rows] = np.minimum(times[rows], variation.time)
        return kinds, _labels([fixed, *columns]), times

    def _sampled(self, formulas: list[Formula]) -> FloatArray:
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

    @cached_property
    def depths(self) -> FloatArray:
        """How far the loads reach under each side, in the shortest time that matters or against a sink."""
        materials = list(self.scales.materials.values())
        is_loaded = (self.kinds > 0) | (~self.is_exterior & self.is_heated[self.cells])
        is_loaded |= is_loaded[self.opposite]
        diffusivities = self._sampled([material.diffusivity for material in materials]).clip(0)
        roots = np.sqrt(self._arrivals(is_loaded, diffusivities.max()))
        with np.errstate(all="ignore"):
            depths = np.where(diffusivities > 0, np.sqrt(diffusivities) * roots, np.inf)
            for name in materials[0].sinks if materials else ():
                rates = self._sampled([material.sinks[name] for material in materials])
                rates *= np.isin(self.cells, self.places.cells_of("sources", name))
                depths = np.minimum(depths, np.where(is_loaded | ~self.is_exterior, rates**-0.5, np.inf))
            depths = np.minimum(depths, np.where(is_loaded | ~self.is_exterior, self._flow_depths(), np.inf))
        is_nonlinear = np.array([material.is_nonlinear for material in materials] or [False])[self.materials]
        depths = np.where(is_nonlinear & is_loaded, np.minimum(depths, _NONLINEAR_DEPTH * self.thicknesses), depths)
        return depths * self.stretches

    def reach(self) -> float:
        diffusivities = [material.diffusivity for material in self.scales.materials.values()]
        if not all(isinstance(diffusivity, Constant) and diffusivity.number > 0 for diffusivity in diffusivities):
            return np.inf
        return _REACH * float(np.sqrt(self.scales.duration * self._sampled(diffusivities).max())) or np.inf

    def _arrivals(self, is_loaded: BoolArray, diffusivity: float) -> FloatArray:
        """The shortest time at each side. A change reaches an interface or a quiet face later, the further it goes."""
        mesh, is_origin = self.mesh, is_loaded & (self.is_active | self.is_heated[self.cells] | ~self.is_exterior)
        times, reached = np.where(is_origin, self.times, np.inf), np.flatnonzero(is_loaded | ~self.is_exterior)
        origins = [
            (mesh.points[mesh.nodes_of_sides(self.skin[is_origin & (times == time)])], time)
            for time in np.unique(times[np.isfinite(times)])
        ]
        for path in self.scales.paths:  # the node nearest to a source is not the nearest point of a coarse side
            if path.points.shape[1] == mesh.dim and len(path.points):
                reach = 3 * np.max(path.spread or 0)
                gaps = np.maximum(self.lower - path.points.max(axis=0), path.points.min(axis=0) - self.upper) - reach
                delays = (gaps.clip(0) ** 2).sum(axis=1) / (diffusivity or np.inf)
                times[reached] = np.minimum(times, np.maximum(self.scales.time, delays))[reached]
        for points, time in origins if diffusivity else ():
            tree = cKDTree(points)
            for block, rows in mesh.side_blocks(self.skin[reached]):
                delays = tree.query(mesh.points[block.nodes])[0].min(axis=1) ** 2 / diffusivity
                times[reached[rows]] = np.minimum(times[reached[rows]], np.maximum(time, _ARRIVAL * delays))
        return times

    def _flow_depths(self) -> FloatArray:
        """Moving material has a thin layer where it runs into a fixed temperature, and a thicker one along a wall."""
        drifts = np.zeros((len(self.skin), self.mesh.dim))
        for axis, drift in enumerate(drifts.T):
            materials = self.scales.materials.values()
            drift[:] = self._sampled([m.drift[axis] if len(m.drift) > axis else m.diffusivity * 0 for m in materials])
        outflow = (drifts * self.normals).sum(axis=1).clip(0) * ((self.kinds == FaceKind.FIXED) | ~self.is_exterior)
        along_walls = np.sqrt(self.mesh.diameter / 16 / np.linalg.norm(drifts, axis=1))
        return np.minimum(along_walls, self.stretches / outflow)

    def layers(self) -> Layers:
        sizes = LAYER_SIZE * self.depths
        if self.places.case.geometry.symmetry:  # round a bore the temperature varies on the scale of its radius
            is_bore = (self.normals[:, 0] < -0.7) & (self.lower[:, 0] > 1e-9 * self.mesh.diameter)
            is_bore &= (self.kinds > 0) | ~self.is_exterior
            sizes = np.where(is_bore, np.minimum(sizes, 0.4 * self.lower[:, 0]), sizes)
        for value, variation in zip(self.scales.values, self.variations, strict=True):
            _, rows, found = np.intersect1d(self.skin, variation.layer_sides, return_indices=True)
            sizes[rows] = np.minimum(sizes[rows], LAYER_SIZE * variation.layer_sizes[found])
            if value.section in ON_SIDES:
                # A pattern on a face fades over a depth like its width, once distances are scaled by the conductivity.
                widths = np.full((self.mesh.cell_count * SIDES_PER_CELL, self.mesh.dim), np.inf)
                np.minimum.at(widths, variation.owners, variation.spots.sizes)  # no side has the last number
                widths = np.minimum(widths[self.skin], widths[self.skin[self.opposite]])
                widths /= np.sqrt(np.einsum("sii->si", self.anisotropy))
                sizes = np.minimum(sizes, LAYER_SIZE * widths.min(axis=1) * self.stretches)
        rows = sizes < self.mesh.diameter
        with np.errstate(divide="ignore"):
            per_axis = sizes[rows, None] / np.abs(self.normals[rows]).round(9)
        return Layers(
            self.skin[rows], sizes[rows], self.centres[rows], Spots(self.lower[rows], self.upper[rows], per_axis)
        )

    def ridges(self) -> Ridges:
        mesh = self.mesh
        if mesh.dim == 1:
            return Ridges(np.empty((0, 1)), *[joined([], 1)] * 4)
        ends, rows, angles = wedges_of(mesh, self.skin, self.zones[self.cells])
        ends, ridges = np.unique(ends, axis=0, return_inverse=True)
        ridges, points = ridges.ravel(), mesh.points[ends]

        def over_ridge(pick: np.ufunc, values: FloatArray, among: BoolArray | bool = True) -> FloatArray:
            """The least or greatest value on the sides that meet at each ridge."""
            neutral = np.inf if pick is np.minimum else -np.inf
            found = np.full((len(ends), *values.shape[1:]), neutral)
            pick.at(found, ridges.repeat(2), np.where(among, values, neutral)[rows.ravel()])
            return found

        def differs(labels: IntArray, among: BoolArray | bool = True) -> BoolArray:
            return over_ridge(np.maximum, labels, among) > over_ridge(np.minimum, labels, among)

        is_smooth = np.abs(angles - 180) < _SMOOTH
        total = np.bincount(ridges, angles)
        is_outside = over_ridge(np.maximum, self.is_exterior) > 0
        is_bent = np.bincount(ridges, ~is_smooth) > 0
        is_mixed, is_split = differs(self.solids[self.cells]), differs(self.zones[self.cells])
        is_square = np.bincount(ridges, np.abs(angles - 90) > _SMOOTH) == 0
        least, most = (over_ridge(pick, self.kinds, self.is_exterior) for pick in (np.minimum, np.maximum))
        changes = differs(self.conditions, self.is_exterior) | differs(self.conditions, ~self.is_exterior)
        is_mirror = is_square & (least == FaceKind.INSULATED) & ((total < 135) | (most == FaceKind.INSULATED))
        is_reentrant = is_outside & (total > 180 + _SMOOTH)
        classes = (
            (most == FaceKind.FIXED) & (least < most) & (total > 90 + _SMOOTH),
            is_reentrant & is_mixed,
            is_reentrant | (is_mixed & is_bent & ~(is_outside & is_square)),
            (changes | (is_split & is_bent)) & ~is_mirror,
        )
        shares = np.select(classes, [_SINGULAR_SIZES[name] for name in ("strong", "strong", "corner", "weak")], np.inf)
        if self.places.case.geometry.symmetry:
            shares[~changes & is_square & (points[:, 0, 0] <= 1e-9 * mesh.diameter)] = np.inf

        # A patch is a smooth piece of the skin with one condition and one zone on each side.
        is_joined = is_smooth & ~(changes | is_bent)[ridges]
        patches = components(len(self.skin), *rows[is_joined].T)
        lengths = np.linalg.norm(points[:, 1] - points[:, 0], axis=1) if mesh.dim == 3 else np.ones(len(ends))
        rims = np.bincount(patches[rows[~is_joined]].ravel(), lengths[ridges[~is_joined]].repeat(2), patches.max() + 1)
        widths = ((mesh.dim - 1) * np.bincount(patches, self.areas) / np.maximum(rims, 1e-300))[patches]
        if mesh.dim == 3:  # embossed text, a shallow step or a kink between flat cells hardly bends the heat flow
            is_shallow = over_ridge(np.minimum, widths / self.thicknesses) < _SHALLOW
            shares[is_shallow & ~(changes | is_split)] = np.inf
        widths *= np.where((self.kinds >= FaceKind.FLUX) | ~self.is_exterior, 1, _IDLE_WIDTH)
        scales = np.minimum(over_ridge(np.minimum, widths), 2 * over_ridge(np.maximum, self.thicknesses))

        along = (points[:, 1] - points[:, 0]) / lengths[:, None]
        stretches = over_ridge(np.minimum, np.sqrt(np.einsum("sii->si", self.anisotropy)))
        with np.errstate(divide="ignore"):
            across = 1 / np.sqrt((1 - along**2).round(9))
        # Where a load ends, its layer is as steep along the face as it is under it.
        layers = over_ridge(np.minimum, _LAYER_END_SIZE * self.depths / self.stretches)
        is_singular = np.isfinite(shares)
        is_mitre = is_bent & ~is_singular & np.isfinite(layers)
        is_mitre &= ~is_mirror | (over_ridge(np.maximum, self.is_curved) > 0)

        at_nodes = np.full(mesh.node_count, np.inf)
        np.minimum.at(at_nodes, ends[is_mitre], layers[is_mitre, None])
        is_tip = np.bincount(ends[is_mitre].ravel(), minlength=mesh.node_count) > 2

        def spots(sizes: FloatArray, kept: BoolArray) -> Spots:
            return Spots(points.min(axis=1), points.max(axis=1), sizes[:, None] * stretches * across).chosen(kept)

        return Ridges(
            points[is_singular].mean(axis=1),
            spots(shares * scales, is_singular),
            spots(np.minimum(_RIDGE_SIZE * scales, layers), is_singular),
            spots(layers, is_mitre),
            Spots(mesh.points, mesh.points, at_nodes[:, None].repeat(mesh.dim, axis=1)).chosen(is_tip),
        )

    def source_spots(self) -> list[Spots]:
        mesh, spots = self.mesh, []
        stretches = np.sqrt(np.einsum("sii->si", self.anisotropy))
        for points, spread in self.scales.paths:
            if points.shape[1] != mesh.dim or len(spread or [0]) not in (1, mesh.dim):
                continue
            reach = _SPOT_REACH * np.array(spread or [0.0])
            size = _SPOT_SIZE * np.array(spread) if spread else _POINT_SIZE * np.ptp(mesh.bounds, axis=0).min()
            if spread is None and len(points) > 1:
                size = np.maximum(size, np.ptp(points, axis=0).max() / 32)
            elif spread is None:
                diffusivities = self._sampled([material.diffusivity for material in self.scales.materials.values()])
                depth = np.sqrt(diffusivities[diffusivities > 0].min(initial=np.inf) * self.scales.time)
                size = min(size, LAYER_SIZE * depth) * stretches.min(axis=0)
            spots.append(Spots(points - reach, points + reach, np.broadcast_to(size, points.shape)))
        return spots

    def mode_spots(self) -> list[Spots]:
        """The highest mode is taken to have the wave number that it would have in the bounding box."""
        analysis, bounds = self.places.case.analysis, self.mesh.bounds
        if analysis.type != "modes":
            return []
        squares = np.zeros(1)
        for extent in np.ptp(bounds, axis=0):
            waves = np.arange(min(analysis.count, 1000) + 1) * np.pi / extent
            squares = np.sort(np.add.outer(squares, waves**2).ravel())[: len(waves)]
        return [Spots(bounds[:1], bounds[1:], np.full((1, self.mesh.dim), 1.2 / np.sqrt(squares[-1])))]


def _labels(columns: list) -> IntArray:
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
