"""The surfaces of a drawing, and how fast they move as a parameter changes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feheat.arrays import BoolArray, FloatArray
from feheat.geometry.drawing import Ball, Block, Drawing, Figure, Loop, Rod


class MovingSurface(NamedTuple):
    """As a set of points meets it. A plane figure has two columns, also where it is extruded."""

    holds: BoolArray
    normals: FloatArray
    velocities: FloatArray
    axis: int | None = None
    """Of a plane of a box. Its points may slide along it."""


def _arrays(figure: Figure) -> list[FloatArray]:
    return [np.asarray(part, dtype=float) for part in (figure.stretches if isinstance(figure, Loop) else figure)]


def _layout_of(drawing: Drawing) -> list[object]:
    return [(type(piece.figure), [part.shape for part in _arrays(piece.figure)]) for piece in drawing.pieces]


def are_alike(drawings: Sequence[Drawing]) -> bool:
    """Whether the drawings have the same figures, all of kinds whose surfaces can be followed."""
    if not all(isinstance(piece.figure, Block | Ball | Rod | Loop) for drawing in drawings for piece in drawing.pieces):
        return False
    return all(_layout_of(drawing) == _layout_of(drawings[0]) for drawing in drawings)


def surfaces(drawing: Drawing, nearby: Sequence[tuple[float, Drawing]], x: FloatArray) -> Iterator[MovingSurface]:
    """`nearby` holds the weights and drawings of a difference formula. `x` is (points, dim)."""
    tolerance = 1e-6 * float(np.ptp(drawing.bounds, axis=0).max())
    if drawing.height:
        growth = sum(weight * ((other.height or 0.0) - drawing.height) for weight, other in nearby)
        yield _plane(np.abs(x[:, 2]) < tolerance, x, 2, 0.0)
        yield _plane(np.abs(x[:, 2] - drawing.height) < tolerance, x, 2, growth)
        x = x[:, :2]
    for index, piece in enumerate(drawing.pieces):
        figure = piece.figure
        rates = [
            np.sum([weight * (_arrays(other.pieces[index].figure)[k] - part) for weight, other in nearby], axis=0)
            for k, part in enumerate(_arrays(figure))
        ]
        if isinstance(figure, Block):
            yield from _planes(figure, rates, x, tolerance)
        elif isinstance(figure, Ball):
            unit = (x - figure.centre) / figure.radii
            holds = np.abs(np.linalg.norm(unit, axis=1) - 1) * figure.radii.min() < tolerance
            yield MovingSurface(holds, unit / figure.radii, rates[0] + unit * rates[1])
        elif isinstance(figure, Rod):
            yield from _rod(figure, rates, x, tolerance)
        elif isinstance(figure, Loop):
            yield from (_stretch(*pair, x, tolerance) for pair in zip(figure.stretches, rates, strict=True))


def _plane(holds: BoolArray, x: FloatArray, axis: int, speed: float) -> MovingSurface:
    normal = np.eye(x.shape[1])[axis]
    return MovingSurface(holds, np.broadcast_to(normal, x.shape), np.broadcast_to(speed * normal, x.shape), axis)


def _planes(block: Block, rates: list[FloatArray], x: FloatArray, tolerance: float) -> Iterator[MovingSurface]:
    inside = ((x > block.lower - tolerance) & (x < block.upper + tolerance)).all(axis=1)
    for corner, rate in zip(block, rates, strict=True):
        for axis in range(x.shape[1]):
            yield _plane(inside & (np.abs(x[:, axis] - corner[axis]) < tolerance), x, axis, rate[axis])


def _rod(rod: Rod, rates: list[FloatArray], x: FloatArray, tolerance: float) -> Iterator[MovingSurface]:
    axis, turning = rod.tip - rod.base, rates[1] - rates[0]
    length = np.linalg.norm(axis)
    along = (x - rod.base) @ axis / length**2
    radial = x - rod.base - along[:, None] * axis
    beyond = np.linalg.norm(radial, axis=1) - rod.radius
    velocities = rates[0] + along[:, None] * turning + radial * rates[2] / rod.radius
    velocities -= (radial @ turning)[:, None] * axis / length**2
    yield MovingSurface(
        (np.abs(beyond) < tolerance) & (np.abs(along - 0.5) < 0.5 + tolerance / length), radial, velocities
    )
    for end in (0, 1):
        holds = (np.abs(along - end) * length < tolerance) & (beyond < tolerance)
        yield MovingSurface(holds, np.broadcast_to(axis, x.shape), velocities)


def _stretch(points: FloatArray, rates: FloatArray, x: FloatArray, tolerance: float) -> MovingSurface:
    from scipy.spatial import cKDTree

    chords = np.diff(points, axis=0)
    if len(chords) > 1:  # a spline bulges beyond its chords
        tolerance = max(tolerance, 1e-3 * float(np.ptp(points, axis=0).max()))
    near = cKDTree(points[:-1] + chords / 2).query(x, list(range(1, min(len(chords), 4) + 1)))[1]
    offsets = x[:, None] - points[near]
    shares = np.clip((offsets * chords[near]).sum(axis=2) / (chords[near] ** 2).sum(axis=2), 0, 1)
    distances = np.linalg.norm(offsets - shares[..., None] * chords[near], axis=2)
    best = np.arange(len(x)), distances.argmin(axis=1)
    chord, share = near[best], shares[best][:, None]
    velocities = (1 - share) * rates[chord] + share * rates[chord + 1]
    return MovingSurface(distances[best] < tolerance, chords[chord, ::-1] * [1, -1], velocities)
