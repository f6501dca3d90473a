"""Rotating, moving and repeating the parts of a case."""

from collections.abc import Sequence
from math import prod

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.geometry.drawing import Ball, Block, Figure, Imported, Loop, Motion, Piece, Rod, TurnedBlock, polygon
from feheat.model.shapes import Geometry, Part, Parts, Repeat

MOST_COPIES = 10_000


def copy_names(geometry: Geometry) -> list[list[str]]:
    """For each part, the names of its copies. Parts of one name are numbered in a single run."""
    counts: dict[str, int] = {}
    names = []
    parts = geometry.parts if isinstance(geometry, Parts) else ()
    for index, part in enumerate(parts):
        count = prod(part.repeat.count) if part.repeat else 0
        if sum(counts.values()) + count > MOST_COPIES:
            raise InputError(
                f"geometry.parts[{index}].repeat brings the copies to over {MOST_COPIES:,}. Reduce the count, or model "
                "a repeating part of the array."
            )
        first = counts.get(part.name, 0) + 1
        counts[part.name] = first + count - 1
        names.append([f"{part.name}_{number}" for number in range(first, first + count)])
    for name in {part.name for part in parts}.intersection(name for some in names for name in some):
        raise InputError(f"geometry.parts: '{name}' is the name of a part and of another part's copy. Rename one.")
    return names


def motions(part: Part, dim: int, key: str) -> list[Motion]:
    """The motion of each copy of a part."""
    first = Motion(np.eye(dim), np.zeros(dim))
    if part.rotate:
        first = _turn(part.rotate.angle, part.rotate.axis, part.rotate.center, dim, f"{key}.rotate")
    if part.move:
        first = first._replace(shift=first.shift + _vector(part.move, dim, f"{key}.move"))
    steps = _steps(part.repeat, dim, f"{key}.repeat") if part.repeat else [Motion(np.eye(dim), np.zeros(dim))]
    return [Motion(step.rotation @ first.rotation, step(first.shift)) for step in steps]


def _steps(repeat: Repeat, dim: int, key: str) -> list[Motion]:
    if repeat.angle is not None:
        if repeat.count[0] > 1 and repeat.angle % 360 == 0:
            raise InputError(f"{key}.angle puts every copy in the same place. Give the turn from one to the next.")
        return [_turn(index * repeat.angle, repeat.axis, repeat.center, dim, key) for index in range(repeat.count[0])]
    assert repeat.pitch is not None
    if prod(repeat.count[dim:]) > 1:
        raise InputError(f"{key}.count repeats along {'xyz'[len(repeat.count) - 1]}, but the part is {dim}D.")
    counts = repeat.count[:dim]
    pitch = repeat.pitch * len(counts) if len(repeat.pitch) == 1 else repeat.pitch
    step = _vector(pitch + (0.0,) * (dim - len(pitch)), dim, f"{key}.pitch")
    steps = step[None] if len(repeat.count) == 1 else np.diag(step)[: len(counts)]
    if any(count > 1 and not step.any() for count, step in zip(counts, steps, strict=True)):
        raise InputError(f"{key}.pitch is 0 where the count is over 1, so copies would coincide. Give their spacing.")
    indices = np.indices(counts[::-1]).reshape(len(counts), -1)[::-1].T
    return [Motion(np.eye(dim), shift) for shift in indices @ steps]


def _vector(given: Sequence[float], dim: int, key: str) -> FloatArray:
    if len(given) < dim or any(given[dim:]):
        raise InputError(f"{key} has {len(given)} coordinates, but the part is {dim}D.")
    return np.array(given[:dim], dtype=float)


def _turn(angle: float, axis: Sequence[float] | None, center: Sequence[float] | None, dim: int, key: str) -> Motion:
    direction = np.array(axis or (0, 0, 1), dtype=float)
    if not direction.any():
        raise InputError(f"{key}.axis has no length. Give a direction, such as [0, 0, 1].")
    if dim == 1 or (dim == 2 and direction[:2].any()):
        raise InputError(f"{key}: a 2D part can turn only about z, and a 1D part not at all.")
    cross = np.cross(np.eye(3), direction / np.linalg.norm(direction))
    rotation = np.eye(3) + np.sin(np.radians(angle)) * cross + (1 - np.cos(np.radians(angle))) * cross @ cross
    # Quarter turns must be exact, so that boxes stay boxes.
    rotation = np.where(np.abs(rotation - rotation.round()) < 1e-14, rotation.round(), rotation)[:dim, :dim]
    centre = np.pad(center or (), (0, 3 - len(center or ())))[:dim]
    return Motion(rotation, centre - rotation @ centre)


def moved(figure: Figure, motion: Motion) -> Figure:
    match figure:
        case Block(lower, upper) if np.count_nonzero(motion.rotation) == len(lower):
            return Block(*np.sort(motion(np.array([lower, upper])), axis=0))
        case Block(lower, upper) if len(lower) == 2:
            return polygon(motion(np.array([lower, [upper[0], lower[1]], upper, [lower[0], upper[1]]])))
        case Block(lower, upper):
            return TurnedBlock(Block(lower, upper), motion)
        case Ball(centre, radii):
            return Ball(motion(centre), radii)
        case Rod(base, tip, radius):
            return Rod(motion(base), motion(tip), radius)
        case Loop(stretches):
            return Loop(tuple(motion(stretch) for stretch in stretches))
    assert isinstance(figure, Imported)
    return figure._replace(motion=motion)


def with_gaps_filled(pieces: Sequence[Piece], width: float) -> tuple[Piece, ...]:
    """Boxes that face each other across at most this width are joined by extending the smaller face."""
    lower, upper = np.array([piece.figure for piece in pieces]).transpose(1, 0, 2)
    noise = 1e-9 * np.ptp([lower, upper], axis=(0, 1)).max()
    fillers = []
    for index in range(len(pieces)):
        start, end = np.maximum(lower[index], lower[:index]), np.minimum(upper[index], upper[:index])
        is_gap = (start - end > noise) & (start - end <= width + noise)
        is_facing = (is_gap.sum(axis=1) == 1) & (is_gap | (end - start > noise)).all(axis=1)
        for other in np.flatnonzero(is_facing):
            sections = (upper[[index, other]] - lower[[index, other]])[:, ~is_gap[other]].prod(axis=1)
            smaller = index if sections[0] <= sections[1] else int(other)
            fillers.append(pieces[smaller]._replace(figure=Block(*np.sort([start[other], end[other]], axis=0))))
    return (*fillers, *pieces)
