"""Each load that varies in space, integrated twice: by the mesh's own quadrature, and adaptively."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.geometry.places import Places
from feheat.geometry.scales import case_temperatures
from feheat.geometry.subdivision import SurfaceTolerance, lattices_of, subdivide
from feheat.geometry.switches import ON_SIDES
from feheat.geometry.time_scales import end_of
from feheat.mesh.mapping import determinants, jacobians, positions
from feheat.mesh.mesh import CellBlock
from feheat.mesh.quadrature import quadrature
from feheat.model.case import Case
from feheat.model.formula import Formula
from feheat.model.intervals import enclose
from feheat.model.values import SPACE, Value

_TOLERANCE = SurfaceTolerance(shape=0.1, integral=2e-4)
_MOST_CELLS = 5000
"""Only the cells in which a load has the widest bounds are integrated adaptively."""
_CHUNK = 20_000
_MOMENTS = (np.arange(1, 6) * 0.6180339887498949) % 1
"""The shares of the run at which a moving load is integrated."""


class LoadIntegral(NamedTuple):
    """The powers are in the unit of the model's heat flows."""

    key: str
    time: float | None
    """None if the load does not change."""
    true: float
    assembled: float
    gross: float
    """The integral of the load's magnitude."""
    is_precise: bool
    """Otherwise the true power is known only roughly, as for a thin sheet that lies across large tetrahedra."""

    @property
    def error(self) -> float:
        return abs(self.assembled - self.true) / (self.gross or 1.0)


def load_integrals(places: Places, order: int) -> Iterator[LoadIntegral]:
    """For elements of this order, each load at the time at which the mesh serves it worst."""
    case, mesh = places.case, places.mesh
    for section, name, value in _loads(case):
        if not places.has_axes(value.variables - {"T"}) or (mesh.dim == 1 and section in ON_SIDES):
            continue
        if section in ON_SIDES:
            sides = places.sides_of(section, name)
            blocks = [block for block, _ in mesh.side_blocks(sides)]
        else:
            blocks = [block for block, _ in mesh.cell_blocks(places.cells_of(section, name))]
        formula = value.formula.substituted("T", float(case_temperatures(case).mean()))
        found = []
        for time in _times(value, end_of(case)) if blocks else ():
            with np.errstate(all="ignore"):
                powers = _integrals(formula.substituted("t", time), mesh.points, blocks, order, case)
            found.append(LoadIntegral(value.key, time if "t" in value.variables else None, *powers))
        largest = max((integral.gross for integral in found), default=0)
        if largest > 0:
            yield max(found, key=lambda integral: integral.error * integral.gross)


def _loads(case: Case) -> Iterator[tuple[str, str, Value]]:
    for section, key in (("boundaries", "flux"), ("contacts", "flux"), ("sources", "power_density")):
        for name, part in getattr(case, section).items():
            if (value := getattr(part, key)) is not None and value.variables & SPACE:
                yield section, name, value


def _times(value: Value, end: float) -> list[float]:
    """When each term of the load is strongest. A load that moves is taken at several times, and within its pulses."""
    if "t" not in value.variables or not end:
        return [0.0]
    knots = np.concatenate([[0], value.corners(end), [end]])
    middles = (knots[1:] + knots[:-1]) / 2
    products = value.separate("t")
    if products is None:
        return [*(end * _MOMENTS), *middles[:: len(middles) // 4 + 1]]
    times = np.concatenate([middles, knots, np.linspace(0, end, 101)])
    with np.errstate(all="ignore"):
        strengths = [np.nan_to_num(np.abs(factor.formula.evaluate({"t": times}) + 0 * times)) for _, factor in products]
    return sorted({float(times[strength.argmax()]) for strength in strengths})


def _integrals(
    formula: Formula, points: FloatArray, blocks: list[CellBlock], order: int, case: Case
) -> tuple[float, float, float, bool]:
    radial_power = {None: 0, "axial": 1, "spherical": 2}[case.geometry.symmetry]
    factor = 2 * np.pi * radial_power or case.geometry.thickness or 1.0
    lattices, assembled, replaced, gross = [], 0.0, 0.0, 0.0
    for cell, nodes in blocks:
        chunks = np.array_split(nodes, len(nodes) // _CHUNK + 1)
        sums = [_by_rule(formula, points, CellBlock(cell, chunk), order, radial_power) for chunk in chunks]
        powers, doubts = map(np.concatenate, zip(*sums, strict=True))
        doubtful = np.argsort(-doubts)[: min(_MOST_CELLS, np.count_nonzero(doubts))]
        lattices.append(lattices_of(points, CellBlock(cell, nodes[doubtful])))
        assembled, replaced = assembled + powers.sum(), replaced + powers[doubtful].sum()
        gross += np.abs(np.delete(powers, doubtful)).sum()
    true, is_precise = assembled - replaced, True
    if sum(map(len, lattices)):
        pieces = subdivide(formula, np.concatenate(lattices), _TOLERANCE)
        powers = pieces.integral(radial_power)
        true, gross, is_precise = true + powers.sum(), gross + np.abs(powers).sum(), pieces.is_complete
    return factor * true, factor * assembled, factor * gross, is_precise


def _by_rule(
    formula: Formula, points: FloatArray, block: CellBlock, order: int, radial_power: int
) -> tuple[FloatArray, FloatArray]:
    """The power of each cell by the rule that assembly uses, and a bound on its error."""
    rule = quadrature(block.type, 2 * order + radial_power)
    x = positions(points, block, rule.points)
    weights = determinants(jacobians(points, block, rule.points)) * rule.weights * x[0] ** radial_power
    values = np.nan_to_num(formula.evaluate(dict(zip("xyz", x, strict=False))), posinf=0, neginf=0)
    lower, upper = points[block.nodes].min(axis=1).T, points[block.nodes].max(axis=1).T
    margin = 1e-6 * (upper - lower)
    low, high = enclose(formula, {n: ends for n, *ends in zip("xyz", lower + margin, upper - margin, strict=False)})  # type: ignore[misc]
    return (values * weights).sum(axis=1), (high - low).clip(max=1e100) * weights.sum(axis=1)
