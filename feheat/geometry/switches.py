"""The outlines along which a `where`, a table or an expression switches, so that the mesh can follow them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.contours import figures_of
from feheat.geometry.drawing import Block, Figure
from feheat.geometry.places import Places
from feheat.geometry.ridges import outward_normals
from feheat.geometry.scales import Scales
from feheat.geometry.subdivision import JUMPS
from feheat.model.formula import COMPARISONS, Formula, Lookup, Operation, Variable
from feheat.model.piecewise import corners

ON_SIDES = ("boundaries", "contacts")
_MOST_PLANES = {1: 5000, 2: 100, 3: 24}
"""Along one axis, for one value. More are left to the sampling of the value."""
_MOST_BLOCKS = 200
_FACE_SLACK = 5e-3
"""A `where` whose edge is this near to a parallel face, as a share of its faces' extent, is meant to pick that face."""


class Outline(NamedTuple):
    """A figure along whose rim a value jumps."""

    figure: Figure
    axes: tuple[int, ...]
    """The model's axes that the figure's coordinates stand for. It extends along the others."""
    normals: FloatArray | None
    """The largest component along each axis of the normals of the faces that it marks. None if it cuts the body."""
    bounds: FloatArray
    """Of the faces or cells on which the value acts."""


class Switches(NamedTuple):
    planes: list[FloatArray]
    """For each axis, the coordinates at which a value jumps or has a corner."""
    outlines: list[Outline]
    """The blocks among them have their faces on the planes."""
    followed: frozenset[Formula]
    """The parts of formulas that are constant in each cell of a mesh that follows the planes and outlines."""


def switches_of(places: Places, scales: Scales) -> Switches:
    mesh, case = places.mesh, places.case
    found = Switches([np.empty(0)] * mesh.dim, [], frozenset())
    for value in scales.values:
        if value.section in ON_SIDES:
            sides = places.candidates(value.section, value.name)
            found = _on_sides(found, places, value.formula, sides, value.is_selection)
        elif places.has_axes(value.formula.variables) and len(cells := places.cells_of(value.section, value.name)):
            found = _joined(found, _within(value.formula, mesh.points[mesh.nodes_of_cells(cells)], None, []))
    for support in case.stress.supports if case.stress else ():
        if support.where is not None:
            found = _on_sides(found, places, support.where.formula, places.sides(support.on or ["*"]), True)
    for points, spread in scales.paths:
        if spread is None and points.shape == (1, mesh.dim):  # the temperature has a corner at a point source
            found = _joined(found, Switches(list(points.T), [], frozenset()))
    return found


def _joined(first: Switches, second: Switches) -> Switches:
    planes = [np.union1d(*both) for both in zip(first.planes, second.planes, strict=True)]
    return Switches(planes, first.outlines + second.outlines, first.followed | second.followed)


def _on_sides(found: Switches, places: Places, formula: Formula, sides: IntArray, picks_faces: bool) -> Switches:
    """Faces that lie in one coordinate plane are taken together, since the formula is simpler there."""
    mesh = places.mesh
    if mesh.dim == 1 or not len(sides) or not places.has_axes(formula.variables):
        return found
    facets = [mesh.points[block.nodes] for block, _ in mesh.side_blocks(sides)] if picks_faces else []
    normals, groups = np.abs(outward_normals(mesh, sides)), np.zeros((len(sides), 2))
    for block, rows in mesh.side_blocks(sides):
        points = mesh.points[block.nodes]
        is_flat = np.ptp(points, axis=1) <= 1e-9 * np.ptp(mesh.bounds, axis=0)
        axis = is_flat.argmax(axis=1)
        level = ((points[:, 0] - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0))[np.arange(len(rows)), axis]
        groups[rows] = np.column_stack([axis + 1, level.round(8)]) * is_flat.any(axis=1)[:, None]
    labels = np.unique(groups + 0.0, axis=0, return_inverse=True)[1].ravel()
    if labels.max() > _MOST_BLOCKS:
        labels[:] = 0
    for label in range(labels.max() + 1):
        points = mesh.points[mesh.nodes_of_sides(sides[labels == label])]
        found = _joined(found, _within(formula, points, normals[labels == label].max(axis=0), facets))
    return found


def _within(formula: Formula, points: FloatArray, normals: FloatArray | None, facets: list[FloatArray]) -> Switches:
    """The switches inside the box round these points, but for those that only pick out some of these facets."""
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    dim, extents = bounds.shape[1], np.ptp(bounds, axis=0)
    planes: list[FloatArray] = [np.empty(0)] * dim
    jumps, outlines, followed = list(planes), [], set()
    for original in _parts(formula):
        part = original
        for axis in np.flatnonzero(extents <= 1e-9 * extents.max()).tolist():
            with np.errstate(all="ignore"):
                part = part.substituted("xyz"[axis], bounds[0, axis])
        axes = tuple(sorted("xyz".index(name) for name in part.variables))
        if len(axes) == 1:
            axis, name = axes[0], "xyz"[axes[0]]
            levels, is_jump = _levels(part, name, *bounds[:, axis])
            is_kept = is_jump if facets or len(levels) > _MOST_PLANES[dim] else np.ones(len(levels), dtype=bool)
            if is_kept.sum() > _MOST_PLANES[dim]:
                continue
            if facets:
                is_kept = is_kept & ~np.array([_picks_face(Variable(name) - x, facets) for x in levels], dtype=bool)
            planes[axis] = np.union1d(planes[axis], levels[is_kept])
            jumps[axis] = np.union1d(jumps[axis], levels[is_kept & is_jump])
        elif axes:
            figures = _figures(part, axes, bounds, facets)
            if figures is None:
                continue
            outlines += [Outline(figure, axes, normals, bounds) for figure in figures]
        followed.add(original)
    has_other_jumps = bool(outlines) or not followed.issuperset(part for part in _parts(formula) if _is_jump(part))
    blocks = _blocks(formula, bounds, jumps, keep_all=has_other_jumps)
    if not blocks:
        planes = [np.setdiff1d(*both) for both in zip(planes, jumps, strict=True)]
    for figure, axes, _, _ in outlines:
        for axis, ends in zip(axes, np.transpose(figure), strict=True) if isinstance(figure, Block) else ():
            planes[axis] = np.union1d(planes[axis], ends)
    outlines += [Outline(block, tuple(range(dim)), normals, bounds) for block in blocks]
    return Switches(planes, outlines, frozenset(followed))


def _figures(part: Formula, axes: tuple[int, ...], bounds: FloatArray, facets: list[FloatArray]) -> list[Figure] | None:
    if not (isinstance(part, Operation) and part.name in COMPARISONS):
        return None
    difference = part.arguments[0] - part.arguments[1]
    if part.name == "==" or _picks_face(difference, facets):
        return []
    return figures_of(difference, ["xyz"[axis] for axis in axes], bounds[:, list(axes)])


def _is_jump(part: Formula) -> bool:
    return isinstance(part, Operation) and part.name in JUMPS


def _parts(formula: Formula) -> list[Formula]:
    """The parts that have jumps or corners at fixed places."""
    kinds = (*JUMPS, "abs", "min", "max", "mod")
    parts = (p for p in formula.walk() if isinstance(p, Lookup) or (isinstance(p, Operation) and p.name in kinds))
    return [part for part in dict.fromkeys(parts) if "t" not in part.variables]


def _levels(part: Formula, name: str, low: float, high: float) -> tuple[FloatArray, BoolArray]:
    """The corners of a formula of one coordinate, and whether it jumps at each."""
    levels = corners(part, name, low, high)
    levels = levels[(levels > low + 1e-9 * (high - low)) & (levels < high - 1e-9 * (high - low))]
    step = 1e-10 * max(abs(low), abs(high))
    with np.errstate(all="ignore"):
        near, far = (
            np.abs(part.evaluate({name: levels + gap}) - part.evaluate({name: levels - gap}))
            for gap in (step, 4 * step)
        )
    is_jump = (near > 0) & (near > 0.5 * far) & (_is_jump(part) or isinstance(part, Lookup) or part.name == "mod")  # type: ignore[attr-defined]
    return (levels[is_jump], is_jump[is_jump]) if _is_jump(part) else (levels, is_jump)


def _distances(difference: Formula, points: FloatArray) -> FloatArray:
    """To the zeros of this formula, to first order, from points with the coordinates on the last axis."""
    values = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
    with np.errstate(all="ignore"):
        slope = np.sqrt(sum(difference.derivative(name).evaluate(values) ** 2 for name in difference.variables))
        return np.asarray(difference.evaluate(values) / slope)


def _picks_face(difference: Formula, facets: list[FloatArray]) -> bool:
    axes = ["xyz".index(name) for name in difference.variables]
    extent = max((np.ptp(points[..., axes], axis=(0, 1)).max() for points in facets), default=0)
    for points in facets:
        distances = _distances(difference, points)
        is_parallel = np.ptp(distances, axis=1) <= 0.01 * np.ptp(points, axis=1).max(axis=1)
        is_parallel &= np.ptp(distances, axis=1) <= 0.1 * _FACE_SLACK * extent
        if (is_parallel & (np.abs(distances).max(axis=1) <= _FACE_SLACK * extent)).any():
            return True
    return False


def _blocks(formula: Formula, bounds: FloatArray, jumps: list[FloatArray], keep_all: bool) -> list[Block]:
    """The boxes between the jumps in which the formula is not zero."""
    if not any(map(len, jumps)):
        return []
    grids = [np.concatenate([[low], levels, [high]]) for levels, low, high in zip(jumps, *bounds, strict=True)]
    boxes = np.array(list(product(*(np.column_stack([grid[:-1], grid[1:]]) for grid in grids))))
    if not (keep_all or "t" in formula.variables):
        shares = np.random.default_rng(0).uniform(0.02, 0.98, (len(grids), 8))
        samples = (boxes[..., :1] + np.diff(boxes) * shares).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            is_used = (formula.evaluate(dict(zip("xyz", samples, strict=False))) + 0 * samples[0] != 0).any(axis=1)
        # Where most boxes are used, the rest have the same rims.
        boxes = boxes[~is_used if 0.5 < is_used.mean() < 1 and _is_indicator(formula) else is_used]
    return [Block(*box.T) for box in boxes]


def _is_indicator(formula: Formula) -> bool:
    return isinstance(formula, Operation) and formula.name in ("and", "or", "not", *COMPARISONS)


def frozen(formula: Formula, followed: frozenset[Formula]) -> tuple[Formula, dict[str, Formula]]:
    """The formula with a variable for each jump that the mesh follows, and the part that each variable stands for."""
    parts: dict[str, Formula] = {}

    def rebuilt(part: Formula) -> Formula:
        if part in followed and _is_jump(part):
            parts[name := f"jump{len(parts)}"] = part
            return Variable(name)
        return replace(part, arguments=tuple(map(rebuilt, part.arguments))) if part.arguments else part  # type: ignore[type-var]

    return rebuilt(formula), parts


def tables_of(formula: Formula, followed: frozenset[Formula]) -> Iterator[Lookup]:
    """The tables of one coordinate whose rows the mesh follows."""
    for part in formula.walk():
        if isinstance(part, Lookup) and part in followed and isinstance(part.arguments[0], Variable):
            yield part
