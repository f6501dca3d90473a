"""Closed outlines from corners or from a formula, checked for crossings."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.geometry.drawing import FINEST_DETAIL, Loop, polygon
from feheat.mesh.clipping import cross

Curve = Callable[[FloatArray], FloatArray]
"""From values of s to points (values, 2)."""

_SAMPLES = 5760
_TURN_OF_A_CORNER = np.radians(4)
_SPLINE_POINTS = 360
_EDGES_PER_PASS = 256


def polygon_loop(points: Sequence[Sequence[float]], key: str) -> Loop:
    corners = np.array(points, dtype=float)
    tolerance = FINEST_DETAIL * np.ptp(corners, axis=0).max()
    if len(corners) > 3 and np.linalg.norm(corners[0] - corners[-1]) <= tolerance:
        corners = corners[:-1]
    for index in np.flatnonzero(np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1) <= tolerance):
        raise InputError(f"{key}: corner {index + 1} and the next are the same point. Remove one of them.")
    if crossing := _first_crossing(corners):
        raise InputError(
            f"{key}: sides {crossing[0] + 1} and {crossing[1] + 1} of the polygon cross or touch. "
            "List the corners in order round the outline."
        )
    _check_area(corners, key)
    return polygon(corners)


def curve_loop(curve: Curve, key: str) -> Loop:
    """Splines that meet at the curve's corners and cusps."""
    s = np.linspace(0, 2 * np.pi, _SAMPLES + 1)
    points = curve(s)
    if not np.isfinite(points).all():
        raise InputError(f"{key}: the curve has no finite value at s = {s[~np.isfinite(points).all(axis=1)][0]:.4g}.")
    extent = np.ptp(points, axis=0).max()
    if np.linalg.norm(points[0] - points[-1]) > 1e-4 * extent:
        raise InputError(f"{key}: the curve must end where it starts, as s runs from 0 to 2 pi.")
    _check_area(points[:-1], key)

    def periodic(s: FloatArray) -> FloatArray:
        return curve(s % (2 * np.pi))

    corners = _corners(periodic, s[:-1])
    breaks = corners if len(corners) > 1 else [*(corners or [0.0]), (corners or [0.0])[0] + np.pi]
    stretches = [_stretch(periodic, *ends, extent) for ends in pairwise([*breaks, breaks[0] + 2 * np.pi])]
    for stretch, following in pairwise([*stretches, stretches[0]]):
        stretch[-1] = following[0]
    if _first_crossing(np.concatenate([stretch[:-1] for stretch in stretches]), tolerance=0):
        raise InputError(f"{key}: the curve crosses itself. It must go once round the hole as s runs from 0 to 2 pi.")
    return Loop(tuple(stretches))


def _turns(chords: FloatArray) -> FloatArray:
    """The angle from each chord's predecessor to it."""
    before = np.roll(chords, 1, axis=0)
    return np.abs(np.arctan2(cross(before.T, chords.T), (before * chords).sum(axis=1)))


def _corners(curve: Curve, s: FloatArray) -> list[float]:
    points, step = curve(s), s[1]
    turns = _turns(np.roll(points, -1, axis=0) - points)
    sharpest = (turns > _TURN_OF_A_CORNER) & (turns >= np.roll(turns, 1)) & (turns > np.roll(turns, -1))
    corners = []
    for place in s[sharpest]:
        # The corner is the longest way round between two points that flank it.
        flanks = curve(place + step * np.array([-2, 2]))
        for reach in step / 8.0 ** np.arange(12):
            trials = place + reach * np.linspace(-1, 1, 17)
            detours = np.linalg.norm(curve(trials)[:, None] - flanks, axis=2).sum(axis=1)
            if detours.max() > detours[8] * (1 + 1e-12):
                place = trials[detours.argmax()]
        corners.append(float(place))
    return corners


def _stretch(curve: Curve, start: float, end: float, extent: float) -> FloatArray:
    """Points that crowd where the curve bends; only the ends if it is straight."""
    # Crowding at the ends too, since formulas such as sqrt(s) race away from them.
    s = start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, _SAMPLES))) / 2
    points = curve(s)
    chord = points[-1] - points[0]
    if np.abs(cross(chord[:, None], (points - points[0]).T)).max() <= 1e-9 * extent * np.linalg.norm(chord):
        return points[[0, -1]]
    chords = np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    turns = np.minimum(_turns(chords), lengths / (1e-4 * extent))
    effort = np.concatenate([[0], np.cumsum(lengths / (np.pi * extent) + turns / (2 * np.pi))])
    count = max(8, int(effort[-1] * _SPLINE_POINTS / 2))
    return curve(np.interp(np.linspace(0, effort[-1], count), effort, s))


def _check_area(corners: FloatArray, key: str) -> None:
    offsets = corners - corners[0]
    swept = np.abs(cross(offsets.T, np.roll(offsets, -1, axis=0).T)).sum()
    if swept <= FINEST_DETAIL * np.ptp(corners, axis=0).max() ** 2:
        raise InputError(f"{key}: the outline encloses no area. Check that its points do not lie on one line.")


def _first_crossing(corners: FloatArray, tolerance: float = 1e-12) -> tuple[int, int] | None:
    """Two sides that meet although they are not neighbours."""
    count = len(corners)
    starts = ((corners - corners[0]) / np.ptp(corners, axis=0).max()).T
    ends = np.roll(starts, -1, axis=1)
    lower, upper = np.minimum(starts, ends), np.maximum(starts, ends) + tolerance

    def straddles(line: np.ndarray, side: np.ndarray) -> np.ndarray:
        along = ends[:, line] - starts[:, line]
        heights = np.array([cross(along, tip[:, side] - starts[:, line]) for tip in (starts, ends)])
        return (heights.min(axis=0) <= tolerance) & (heights.max(axis=0) >= -tolerance)

    for offset in range(0, count, _EDGES_PER_PASS):
        rows = slice(offset, offset + _EDGES_PER_PASS)
        near = (lower[:, rows, None] <= upper[:, None]) & (upper[:, rows, None] >= lower[:, None])
        first, second = np.nonzero(near.all(axis=0))
        first += offset
        apart = (second - first > 1) & (second - first < count - 1)
        for pair in np.flatnonzero(apart & straddles(first, second) & straddles(second, first)):
            return int(first[pair]), int(second[pair])
    return None
