"""The cell sizes that follow a load, a property or an initial value as it varies in space."""

from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.places import Places
from feheat.geometry.ridges import outward_normals
from feheat.geometry.scales import Scales, SpatialValue
from feheat.geometry.spots import Spots, joined
from feheat.geometry.subdivision import SurfaceTolerance, lattices_of, subdivide, through_time
from feheat.geometry.switches import ON_SIDES, frozen, tables_of
from feheat.mesh.mapping import positions, side_centres
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.topology import cells_touching, outline
from feheat.model.formula import Formula, apply

_LOADS = SurfaceTolerance(shape=0.008, integral=0.005)
"""This gives cells of about one standard deviation at the centre of a Gaussian."""
_PROPERTIES = SurfaceTolerance(shape=0.006, integral=0.005)
"""For the logarithm of a property."""
_SELECTIONS = SurfaceTolerance(shape=0.012, integral=0.001)
"""Faces count whole or not at all, so an outline that the mesh cannot follow needs small ones."""
_THIN = 0.2
_STRONGEST_PULL = 4
"""Extrapolation from a piece's misfit may ask for cells at most this many times smaller than the piece."""


class Variation(NamedTuple):
    spots: Spots
    owners: IntArray
    """The side or cell in which each spot lies, or -1."""
    time: float = np.inf
    """How soon a moving load changes at one place."""
    layer_sides: IntArray = np.empty(0, dtype=int)
    """The sides under which a value of the cells has a thin layer of its own."""
    layer_sizes: FloatArray = np.empty(0)


def variation_of(places: Places, value: SpatialValue, scales: Scales, followed: frozenset[Formula]) -> Variation:
    mesh, on_sides = places.mesh, value.section in ON_SIDES
    find = places.candidates if value.is_selection else places.sides_of if on_sides else places.cells_of
    members = find(value.section, value.name)
    if not len(members) or not places.has_axes(value.formula.variables) or (on_sides and mesh.dim == 1):
        return Variation(joined([], mesh.dim), members[:0])
    sampler = _Sampler(mesh, value, scales, followed)
    sides, parts = members[:0], []
    sizes: FloatArray = np.empty(0)
    points = mesh.bounds if on_sides else mesh.points[mesh.nodes_of_cells(members)]
    if not on_sides and mesh.blocks[0].type.shape.name in ("triangle", "wedge", "tetra"):
        # A thin layer under a curved face would take countless boxes, so it is left to boundary layers.
        sides, sizes = sampler.layers(members)
        if len(sides) and scales.strictness == 1:
            members = np.setdiff1d(members, cells_touching(mesh, mesh.nodes_of_sides(sides)))
            parts.append(sampler.over(sides, on_sides=True, states_at=sides // SIDES_PER_CELL))
    if len(members):
        parts.append(sampler.over(members, on_sides))
    for table in tables_of(value.formula, followed):
        spots = _table_spots(table.knots, table.entries, "xyz".index(min(table.variables)), points)
        parts.append(Variation(spots, np.full(len(spots.sizes), -1)))
    spots, owners = joined([part.spots for part in parts], mesh.dim), np.concatenate([part.owners for part in parts])
    return Variation(spots, owners, min(part.time for part in parts), sides, sizes)


class _Sampler:
    """Follows one value. Its jumps that the mesh follows are held at their state in the middle of each cell or side."""

    def __init__(self, mesh: Mesh, value: SpatialValue, scales: Scales, followed: frozenset[Formula]) -> None:
        self.mesh, self.end, self.scale = mesh, scales.end, 1.0 if value.is_property else None
        formula, self.jumps = frozen(value.formula if self.end else value.formula.substituted("t", 0.0), followed)
        self.formula = apply("log", formula) if value.is_property else formula
        shape, integral = _PROPERTIES if value.is_property else _SELECTIONS if value.is_selection else _LOADS
        self.tolerance = SurfaceTolerance(shape / scales.strictness**0.5, integral / scales.strictness)

    def _follow(self, lattices: FloatArray, states: dict[str, FloatArray]) -> Variation:
        """The owners are the rows of the lattices."""
        dim, count, moves = self.mesh.dim, round(np.log(lattices.shape[2]) / np.log(3)), "t" in self.formula.variables
        lattices = through_time(lattices, self.end) if moves else lattices
        pieces = subdivide(self.formula, lattices, self.tolerance, states, self.scale)
        edges = pieces.edges[:, :dim, :count]
        lengths = np.linalg.norm(edges, axis=1)
        with np.errstate(all="ignore"):
            factors = np.maximum(pieces.excess ** (-1 / 3), 1 / _STRONGEST_PULL)  # the misfit goes as the size cubed
            sizes = (factors[:, :count] * lengths)[:, None] / (np.abs(edges) / lengths[:, None]).round(9)
        sizes = np.nan_to_num(sizes, nan=np.inf, posinf=np.inf).min(axis=2)
        time = float((factors[:, -1] * pieces.edges[:, -1, -1]).min()) if moves else np.inf
        kept = sizes.min(axis=1) < self.mesh.diameter
        points = pieces.lattices[kept, :dim]
        return Variation(Spots(points.min(axis=2), points.max(axis=2), sizes[kept]), pieces.cells[kept], time)

    def _cell_states(self, cells: IntArray) -> dict[str, FloatArray]:
        distinct, rows = np.unique(cells, return_inverse=True)
        return {name: state[rows] for name, state in _states(self.mesh, self.jumps, distinct, False).items()}

    def over(self, members: IntArray, on_sides: bool, states_at: IntArray | None = None) -> Variation:
        """`states_at` gives the cells that decide the jumps, in place of the sides or cells themselves."""
        mesh = self.mesh
        blocks = list(mesh.side_blocks(members) if on_sides else mesh.cell_blocks(members))
        rows = np.concatenate([rows if on_sides else np.searchsorted(members, rows) for _, rows in blocks])
        states = _states(mesh, self.jumps, members, on_sides) if states_at is None else self._cell_states(states_at)
        lattices = np.concatenate([lattices_of(mesh.points, block) for block, _ in blocks])
        found = self._follow(lattices, {name: state[rows] for name, state in states.items()})
        return found._replace(owners=members[rows[found.owners]])

    def layers(self, cells: IntArray) -> tuple[IntArray, FloatArray]:
        """The sides round these cells under which the value changes within a small part of the cell, and the sizes."""
        mesh, sides = self.mesh, outline(self.mesh, cells)
        starts, inward = side_centres(mesh, sides).T, -outward_normals(mesh, sides)
        distinct, rows = np.unique(sides // SIDES_PER_CELL, return_inverse=True)
        reaches = 2 * np.abs(((_centres(mesh, distinct, False).T[rows] - starts) * inward).sum(axis=1))
        lines = starts[..., None] + (reaches[:, None] * inward)[..., None] * [0, 0.5, 1]
        spots, owners, *_ = self._follow(lines, self._cell_states(sides // SIDES_PER_CELL))
        gaps = np.linalg.norm(starts[owners].clip(spots.lower, spots.upper) - starts[owners], axis=1)
        sizes = np.full(len(sides), np.inf)
        np.minimum.at(sizes, owners, np.linalg.norm(1 / spots.sizes, axis=1) ** -1 + gaps / 2)
        is_thin = sizes < _THIN * reaches
        return sides[is_thin], sizes[is_thin]


def _table_spots(knots: FloatArray, entries: FloatArray, axis: int, points: FloatArray) -> Spots:
    """A row that stands out from both its neighbours is a band, across which two cells lie."""
    is_new = np.append(True, np.diff(entries) != 0)
    starts = np.flatnonzero(is_new)
    steps = np.diff(entries[starts])
    shares = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0) / (np.ptp(entries) or 1)
    low, high = knots[starts[1:-1] - 1][shares > 0], knots[starts[2:]][shares > 0]
    lower, upper = (np.tile(pick(points, axis=0), (len(low), 1)) for pick in (np.min, np.max))
    sizes = np.full(lower.shape, np.inf)
    is_inside = (high > lower[:, axis]) & (low < upper[:, axis]) & (high > low)
    lower[:, axis], upper[:, axis], sizes[:, axis] = low, high, (high - low) / 2 / shares[shares > 0]
    return Spots(lower, upper, sizes).chosen(is_inside)


def _centres(mesh: Mesh, members: IntArray, on_sides: bool) -> FloatArray:
    if on_sides:
        return side_centres(mesh, members)
    return np.hstack(
        [positions(mesh.points, block, block.type.centre)[..., 0] for block, _ in mesh.cell_blocks(members)]
    )


def _states(mesh: Mesh, jumps: dict[str, Formula], members: IntArray, on_sides: bool) -> dict[str, FloatArray]:
    centres = dict(zip("xyz", _centres(mesh, members, on_sides), strict=False))
    with np.errstate(all="ignore"):
        return {name: part.evaluate(centres) + np.zeros(len(members)) for name, part in jumps.items()}


def jump_labels(places: Places, value: SpatialValue, members: IntArray, followed: frozenset[Formula]) -> IntArray:
    """Labels for these sides or cells, which differ where the value jumps between them."""
    mesh, on_sides = places.mesh, value.section in ON_SIDES
    if not len(members) or not places.has_axes(value.formula.variables):
        return np.zeros(len(members), dtype=int)
    formula, jumps = frozen(value.formula, followed)
    centres, states = _centres(mesh, members, on_sides), _states(mesh, jumps, members, on_sides)
    columns = [np.zeros((len(members), 1))]
    if jumps:
        # With its jumps frozen, the formula is taken as the same in two cells if it agrees at a few places.
        firsts = np.unique(np.column_stack(list(states.values())), axis=0, return_index=True)[1][:32]
        trials = dict(zip("xyz", centres[:, firsts], strict=False)) | {"t": np.arange(len(firsts), dtype=float)}
        with np.errstate(all="ignore"):
            values = formula.evaluate(trials | {name: state[:, None] for name, state in states.items()})
        columns.append(np.nan_to_num(values + columns[0]))
    for table in tables_of(value.formula, followed):
        steps = table.knots[1:][(np.diff(table.knots) == 0) & (np.diff(table.entries) != 0)]
        columns.append(np.searchsorted(steps, centres["xyz".index(min(table.variables))])[:, None])
    return np.unique(np.hstack(columns), axis=0, return_inverse=True)[1].ravel()
