"""Recognising the zeros of a formula of position as lines, ellipses, balls or boxes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, product

import numpy as np

from feheat.arrays import FloatArray
from feheat.geometry.drawing import Ball, Block, Figure, polygon
from feheat.geometry.outlines import curve_loop
from feheat.model.formula import Formula, Operation
from feheat.model.intervals import enclose

_MOST_BOXES = 400
_MOST_BRANCHES = 16
_EXACT = 1e-7


def figures_of(formula: Formula, names: Sequence[str], bounds: FloatArray) -> list[Figure] | None:
    """Figures whose rims hold all the zeros within these bounds, or None if the zeros have some other shape."""
    points = _zeros(formula, names, bounds)
    if not len(points):
        return []
    if figure := _fitted(points, bounds):
        return [figure]
    branches = _branches(formula)
    if not 1 < len(branches) <= _MOST_BRANCHES:
        return None
    figures = [_fitted(points, bounds) for branch in branches if len(points := _zeros(branch, names, bounds))]
    return None if any(figure is None for figure in figures) else [figure for figure in figures if figure]


def _branches(formula: Formula) -> list[Formula]:
    """The smooth formulas among which abs(), min() and max() choose."""
    if not isinstance(formula, Operation):
        return [formula]
    choices = [_branches(argument) for argument in formula.arguments]
    if formula.name == "abs":
        return [*choices[0], *(-branch for branch in choices[0])]
    if formula.name in ("min", "max"):
        return choices[0] + choices[1]
    return [replace(formula, arguments=chosen) for chosen in islice(product(*choices), _MOST_BRANCHES + 1)]


def _fitted(points: FloatArray, bounds: FloatArray) -> Figure | None:
    middle, reach, dim = points.mean(axis=0), np.ptp(points, axis=0).max(), points.shape[1]
    if len(points) < 12 or not reach:
        return None
    local, ones = (points - middle) / reach, np.ones(len(points))
    if dim == 2 and (line := _null_vector(np.column_stack([local, ones]))) is not None:
        normal = line[:2] / np.linalg.norm(line[:2])
        square = np.array([[-1, 0], [1, 0], [1, 2], [-1, 2]]) @ np.array([[normal[1], -normal[0]], normal])
        return polygon(middle + 2 * np.linalg.norm(np.ptp(bounds, axis=0)) * square)
    rows, columns = np.triu_indices(dim)
    if (terms := _null_vector(np.column_stack([local[:, rows] * local[:, columns], local, ones]))) is not None:
        matrix = np.zeros((dim, dim))
        matrix[rows, columns] = terms[: len(rows)] / 2
        if ellipse := _ellipse(matrix + matrix.T, terms[len(rows) : -1], terms[-1], middle, reach):
            return ellipse
    lower, upper = points.min(axis=0), points.max(axis=0)
    is_on_box = np.minimum(points - lower, upper - points).min(axis=1) < _EXACT * reach
    is_closed = all((np.abs(points - end) < _EXACT * reach).sum(axis=0).min() > 2 for end in (lower, upper))
    return Block(lower, upper) if is_on_box.all() and is_closed else None


def _ellipse(matrix: FloatArray, slopes: FloatArray, constant: float, origin: FloatArray, unit: float) -> Figure | None:
    """Where u·matrix·u + slopes·u + constant is zero, with u = (x - origin) / unit."""
    centre = -np.linalg.lstsq(matrix, slopes)[0] / 2
    curvatures, axes = np.linalg.eigh(matrix)
    with np.errstate(all="ignore"):
        radii = np.sqrt((centre @ matrix @ centre - constant) / curvatures)
    if not ((radii > 1e-4) & (radii < 1e3)).all():
        return None
    centre, radii = origin + unit * centre, unit * radii
    if np.ptp(radii) < 1e-6 * radii[0]:
        return Ball(centre, np.full(len(centre), radii.mean()))
    if len(centre) == 3:
        return None
    if np.abs(axes).min() < 1e-6:
        return Ball(centre, np.abs(axes).round() @ radii)
    return curve_loop(lambda s: centre + np.column_stack([np.cos(s), np.sin(s)]) * radii @ axes.T, "An outline")


def _null_vector(rows: FloatArray) -> FloatArray | None:
    _, singular, vectors = np.linalg.svd(rows, full_matrices=False)
    return vectors[-1] if singular[-1] < _EXACT * singular[0] else None


def _zeros(formula: Formula, names: Sequence[str], bounds: FloatArray) -> FloatArray:
    """Points where the formula is zero: Newton's method from small boxes whose interval bounds allow a zero."""
    lower, size = bounds[:1], np.ptp(bounds, axis=0)
    with np.errstate(all="ignore"):
        while 0 < len(lower) < _MOST_BOXES and size.max() > 1e-9 * np.ptp(bounds, axis=0).max():
            step = np.eye(len(names))[size.argmax()] * size / 2
            lower, size = np.concatenate([lower, lower + step]), size - step
            low, high = enclose(formula, {n: (x, x + s) for n, x, s in zip(names, lower.T, size, strict=True)})
            lower = lower[np.broadcast_to((low <= 0) & (high >= 0), len(lower))]
        points = lower + size * np.random.default_rng(0).uniform(0.3, 0.7, lower.shape)
        slopes = [formula.derivative(name) for name in names]
        for _ in range(12):
            values = dict(zip(names, points.T, strict=True))
            gradients = np.column_stack([slope.evaluate(values) + 0 * points[:, 0] for slope in slopes])
            steps = gradients * (formula.evaluate(values) / (gradients**2).sum(axis=1))[:, None]
            points = points - steps
    is_found = np.linalg.norm(steps, axis=1) < _EXACT * size.max()
    return points[is_found & ((points >= bounds[0]) & (points <= bounds[1])).all(axis=1)]
