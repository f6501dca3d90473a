"""The cell sizes that follow a load, a property or an initial value as it varies in space."""

from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.places import Places
from feheat.geometry.scales import Scales, SpatialValue
from feheat.geometry.spots import Spots, joined
from feheat.geometry.subdivision import Tolerance, lattices_of, subdivide, through_time
from feheat.geometry.switches import ON_SIDES, frozen, tables_of
from feheat.mesh.mapping import positions, side_centres
from feheat.mesh.mesh import Mesh
from feheat.model.formula import Formula, apply

_LOADS = Tolerance(shape=0.012, integral=0.005)
"""This gives cells of about one standard deviation at the centre of a Gaussian."""
_PROPERTIES = Tolerance(shape=0.006, integral=0.005)
"""For the logarithm of a property."""
_SELECTIONS = Tolerance(shape=0.012, integral=0.001)
"""Faces count whole or not at all, so an outline that the mesh cannot follow needs small ones."""
_STRONGEST_PULL = 4
"""Extrapolation from a piece's misfit may ask for cells at most this many times smaller than the piece."""


class Variation(NamedTuple):
    spots: Spots
    owners: IntArray
    """The side or cell in which each spot lies, or -1."""
    time: float = np.inf
    """How soon a moving load changes at one place."""


def variation_of(places: Places, value: SpatialValue, scales: Scales, followed: frozenset[Formula]) -> Variation:
    mesh, on_sides = places.mesh, value.section in ON_SIDES
    spots, owners, time = [], [np.empty(0, dtype=int)], np.inf
    find = places.candidates if value.is_selection else places.sides_of if on_sides else places.cells_of
    members, end = find(value.section, value.name), scales.end
    if not len(members) or not places.has_axes(value.formula.variables) or (on_sides and mesh.dim == 1):
        return Variation(joined(spots, mesh.dim), owners[0])
    formula, jumps = frozen(value.formula if end else value.formula.substituted("t", 0.0), followed)
    states = _states(mesh, jumps, members, on_sides)
    blocks = list(mesh.side_blocks(members) if on_sides else mesh.cell_blocks(members))
    rows = np.concatenate([rows if on_sides else np.searchsorted(members, rows) for _, rows in blocks])
    lattices = np.concatenate([lattices_of(mesh.points, block) for block, _ in blocks])
    tolerance = _PROPERTIES if value.is_property else _SELECTIONS if value.is_selection else _LOADS
    moves = "t" in formula.variables
    pieces = subdivide(
        apply("log", formula) if value.is_property else formula,
        through_time(lattices, end) if moves else lattices,
        Tolerance(tolerance.shape / scales.strictness**0.5, tolerance.integral / scales.strictness),
        {name: state[rows] for name, state in states.items()},
        1.0 if value.is_property else None,
    )
    edges = pieces.edges
    lengths = np.linalg.norm(edges[:, : mesh.dim], axis=1)
    with np.errstate(all="ignore"):
        factors = np.maximum(pieces.excess ** (-1 / 3), 1 / _STRONGEST_PULL)  # the misfit goes as the size cubed
        cosines = (np.abs(edges[:, : mesh.dim]) / lengths[:, None]).round(9)
        sizes = np.nan_to_num((factors * lengths)[:, None] / cosines, nan=np.inf, posinf=np.inf).min(axis=2)
    if moves:
        time = float((factors[:, -1] * edges[:, -1, -1]).min())
    kept = sizes.min(axis=1) < mesh.diameter
    points = pieces.lattices[kept, : mesh.dim]
    spots.append(Spots(points.min(axis=2), points.max(axis=2), sizes[kept]))
    owners.append(members[rows[pieces.cells[kept]]])
    for table in tables_of(value.formula, followed):
        axis = "xyz".index(min(table.variables))
        spots.append(_table_spots(table.knots, table.entries, axis, lattices))
        owners.append(np.full(len(spots[-1].sizes), -1))
    return Variation(joined(spots, mesh.dim), np.concatenate(owners), time)


def _table_spots(knots: FloatArray, entries: FloatArray, axis: int, lattices: FloatArray) -> Spots:
    """A row that stands out from both its neighbours is a band, across which two cells lie."""
    is_new = np.append(True, np.diff(entries) != 0)
    starts = np.flatnonzero(is_new)
    steps = np.diff(entries[starts])
    shares = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0) / (np.ptp(entries) or 1)
    low, high = knots[starts[1:-1] - 1][shares > 0], knots[starts[2:]][shares > 0]
    lower, upper = (np.tile(pick(lattices, axis=(0, 2)), (len(low), 1)) for pick in (np.min, np.max))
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
