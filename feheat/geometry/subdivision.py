"""Following a formula over cells or faces by halving them, with no regard to the mesh's own quadrature.

Each piece is the image of a unit box, given by a lattice of three points along each of its directions. Interval bounds
of the formula reveal the peaks that fall between the samples.
"""

from collections.abc import Mapping
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.mapping import positions
from feheat.mesh.mesh import CellBlock
from feheat.model.formula import COMPARISONS, Formula, Function, Operation
from feheat.model.intervals import enclose

JUMPS = frozenset([*COMPARISONS, "floor", "ceil", "sign"])
"""The operations whose result is constant between jumps."""
_POINTS, _WEIGHTS = legendre.leggauss(5)
_MOST_SAMPLES = 2_000_000
_BLIND_SAMPLES = 300_000
"""A Python function has no interval bounds, so it is sampled this often."""
_MOST_HALVINGS = 24


class SurfaceTolerance(NamedTuple):
    shape: float
    """The allowed misfit of a parabola, as a share of the formula's range."""
    integral: float
    """The allowed misfit times the measure of a piece, as a share of the whole integral."""


class Subdivision(NamedTuple):
    lattices: FloatArray
    """Shape (pieces, coordinates, 3 ** directions). Time is the last coordinate and direction, if the formula moves."""
    cells: IntArray
    """The first lattice from which each piece came."""
    samples: FloatArray
    excess: FloatArray
    """The misfit along each direction over the allowed one, with shape (pieces, directions)."""
    is_complete: bool
    """Whether the tolerance was met before the samples ran out."""

    @property
    def edges(self) -> FloatArray:
        """The vector along each direction, with shape (pieces, coordinates, directions)."""
        return _edges(self.lattices)

    def integral(self, radial_power: int = 0) -> FloatArray:
        """Over each piece, with the weight x ** radial_power."""
        count = self.excess.shape[1]
        slopes = np.stack([self.lattices @ _sampling(count, axis) for axis in range(count)], axis=-1)
        slopes = slopes.transpose(0, 2, 1, 3)
        scale = np.sqrt(np.abs(np.linalg.det(slopes.swapaxes(-1, -2) @ slopes)))
        scale *= (self.lattices[:, 0] @ _sampling(count)) ** radial_power
        return (self.samples * scale) @ np.prod(np.meshgrid(*[_WEIGHTS / 2] * count), axis=0).ravel()


def lattices_of(points: FloatArray, block: CellBlock) -> FloatArray:
    """A simplex is a box with some of its edges collapsed."""
    return positions(points, block, _reference_lattice(block.type)).swapaxes(0, 1)


def through_time(lattices: FloatArray, end: float) -> FloatArray:
    times = np.broadcast_to(np.tile([0, end / 2, end], lattices.shape[2]), (len(lattices), 1, 3 * lattices.shape[2]))
    return np.concatenate([np.repeat(lattices, 3, axis=2), times], axis=1)


def subdivide(
    formula: Formula,
    lattices: FloatArray,
    tolerance: SurfaceTolerance,
    per_cell: Mapping[str, FloatArray] | None = None,
    scale: float | None = None,
) -> Subdivision:
    """Halves each piece along its worst direction until the tolerance is met, or the samples run out.

    `per_cell` holds variables with one value for each lattice. `scale` replaces the formula's range.
    """
    count, coordinates = _directions(lattices), lattices.shape[1]
    names = [*"xyz"[: coordinates - 1], "t"] if "t" in formula.variables else [*"xyz"[:coordinates]]
    is_used = np.array([name in formula.variables for name in names])
    extents = np.ptp(lattices, axis=(0, 2))
    is_time = np.array(names) == "t"
    units = np.where(is_time, extents, extents[~is_time].max())
    is_blind = any(isinstance(part, Function) for part in formula.walk())
    cells, spent = np.arange(len(lattices)), -len(lattices) * len(_POINTS) ** count
    finished: list[tuple[FloatArray, ...]] = []
    low, high, settled = np.inf, -np.inf, 0.0
    while len(cells):
        fixed = {name: values[cells] for name, values in (per_cell or {}).items()}
        samples, hidden, is_cut = _sampled(formula, names, lattices, fixed)
        edges = _edges(lattices) / units[:, None]
        measures = np.sqrt(np.abs(np.linalg.det(edges.swapaxes(1, 2) @ edges)))
        reaches = np.linalg.norm(edges[:, is_used], axis=1)
        shares = (np.abs(samples).mean(axis=1) if scale is None else scale) * measures
        low, high = min(low, samples.min()), max(high, samples.max())
        spread = scale or max(high - low, 1e-9 * max(abs(low), abs(high)), 1e-300)
        weights = np.maximum(
            np.where(is_cut, 0, 1 / (tolerance.shape * spread)),
            measures / (tolerance.integral * max(settled + shares.sum(), 1e-300)),
        )
        misfits = _misfits(samples, count)
        with np.errstate(over="ignore"):
            excess = misfits * weights[:, None]
            is_suspect = (hidden * weights > 1) | (is_blind and spent + 2 * samples.size < _BLIND_SAMPLES)
        worst = np.where(excess.max(axis=1) > 1, excess.argmax(axis=1), reaches.argmax(axis=1))
        spent += samples.size
        is_split = (is_suspect | (excess.max(axis=1) > 1)) & (spent < _MOST_SAMPLES)
        is_split &= np.take_along_axis(reaches, worst[:, None], axis=1)[:, 0] > 2.0**-_MOST_HALVINGS
        kept = ~is_split
        finished.append((lattices[kept], cells[kept], samples[kept], misfits[kept], measures[kept], is_cut[kept]))
        settled += shares[kept].sum()
        halves = [(is_split & (worst == axis), half) for axis in range(count) for half in _halving(count, axis)]
        lattices = np.concatenate([lattices[chosen] @ half for chosen, half in halves])
        cells = np.concatenate([cells[chosen] for chosen, _ in halves])
    lattices, cells, samples, misfits, measures, is_cut = map(np.concatenate, zip(*finished, strict=True))
    weights = np.maximum(
        np.where(is_cut, 0, 1 / (tolerance.shape * spread)), measures / (tolerance.integral * max(settled, 1e-300))
    )
    return Subdivision(lattices, cells, samples, misfits * weights[:, None], spent < _MOST_SAMPLES)


def _sampled(
    formula: Formula, names: list[str], lattices: FloatArray, fixed: Mapping[str, FloatArray]
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The samples of each piece, the height of a peak that they may have missed, and whether a jump crosses it."""
    places = lattices.swapaxes(0, 1) @ _sampling(_directions(lattices))
    lower, upper = lattices.min(axis=2).T, lattices.max(axis=2).T
    margin = 1e-6 * (upper - lower)  # a jump along the rim of a piece is no jump within it
    box = {name: ends for name, *ends in zip(names, lower + margin, upper - margin, strict=True)}
    box |= {name: [values, values] for name, values in fixed.items()}
    bounds = {name: (low, high) for name, (low, high) in box.items()}
    with np.errstate(all="ignore"):
        values = dict(zip(names, places, strict=True)) | {name: values[:, None] for name, values in fixed.items()}
        samples = np.nan_to_num(np.broadcast_to(formula.evaluate(values), places.shape[1:]), posinf=0, neginf=0)
        least, most = enclose(formula, bounds)
        beyond = np.maximum(most - samples.max(axis=1), samples.min(axis=1) - least)
        is_cut = np.zeros(len(lattices), dtype=bool)
        for part in formula.walk():
            if isinstance(part, Operation) and part.name in JUMPS:
                is_cut |= np.not_equal(*enclose(part, bounds))
    return samples, np.where(np.isfinite(beyond) & (beyond > 2 * np.ptp(samples, axis=1)), beyond, 0), is_cut


def _misfits(samples: FloatArray, count: int) -> FloatArray:
    """The size of the cubic and quartic Legendre terms along each direction."""
    to_terms = (legendre.legvander(_POINTS, 4) * _WEIGHTS[:, None] * (np.arange(5) + 0.5))[:, 3:]
    grid = samples.reshape(len(samples), *[len(_POINTS)] * count)
    terms = (np.abs(np.moveaxis(grid, axis + 1, -1) @ to_terms).sum(axis=-1) for axis in range(count))
    misfits = np.column_stack([term.reshape(len(samples), -1).max(axis=1) for term in terms])
    return np.where(misfits > 1e-12 * np.abs(samples).max(axis=1, keepdims=True), misfits, 0)


def _directions(lattices: FloatArray) -> int:
    return round(np.log(lattices.shape[2]) / np.log(3))


def _edges(lattices: FloatArray) -> FloatArray:
    count = _directions(lattices)
    ends, middle = np.array([-1.0, 0, 1]), np.array([0, 1.0, 0])
    return (
        lattices
        @ np.array([reduce(np.kron, [ends if k == a else middle for k in range(count)]) for a in range(count)]).T
    )


def _parabolas(s: FloatArray) -> FloatArray:
    """The Lagrange polynomials on -1, 0 and 1."""
    return np.array([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2])


@cache
def _sampling(count: int, slope_axis: int | None = None) -> FloatArray:
    """The matrix from a lattice to the Gauss points, or to the derivative there along one direction of the unit box."""
    slopes = 2 * np.array([_POINTS - 0.5, -2 * _POINTS, _POINTS + 0.5])
    return reduce(np.kron, [slopes if axis == slope_axis else _parabolas(_POINTS) for axis in range(count)])


@cache
def _halving(count: int, axis: int) -> list[FloatArray]:
    halves = (_parabolas(np.array([-0.5, 0, 0.5]) + middle) for middle in (-0.5, 0.5))
    return [reduce(np.kron, [half if k == axis else np.eye(3) for k in range(count)]) for half in halves]


def _reference_lattice(cell: CellType) -> FloatArray:
    box = np.indices([3] * cell.dim).reshape(cell.dim, -1) / 2
    if cell.shape.name == "pyramid":
        box[:2] = (2 * box[:2] - 1) * (1 - box[2])
    if cell.shape.name in ("triangle", "wedge", "tetra"):
        box[0] *= 1 - box[1]
    if cell.shape.name == "tetra":
        box[:2] *= 1 - box[2]
    return box
