"""Exchange areas of plane and revolved sections, from the measure of the lines that join two faces.

For one direction, the lines through the ends of all segments cut the plane into strips. Within a strip the same
faces see each other, so it adds its width to their exchange area; only the integral over directions is numerical.
A revolved body is cut by planes parallel to its axis, each of which gives such a section.
"""

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.view_factors.tally import EnclosureGeometry, ExchangeEstimate

_CROSSINGS = 5e6  # of a strip and a segment, over all directions
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 500, 8000  # a plane section, with one variable to sample, needs far fewer
_TURN_OF_A_SEGMENT = 0.02  # radians
_FLARE_OF_A_CONE = 0.03  # the change of radius along a sloping segment, over its radius


def swept(scene: EnclosureGeometry, *, revolved: bool) -> ExchangeEstimate:
    ends, rows = _segments(scene, revolved)
    origin = scene.mesh.bounds.mean(axis=0) * [not revolved, 1]
    ends = ends - origin[:, None, None]
    size = float(np.abs(ends).max())
    # On average, a line through a vertex crosses this many segments.
    depth = 2 + np.linalg.norm(ends[:, 1] - ends[:, 0], axis=0).sum() / np.ptp(ends, axis=(1, 2)).sum()
    crossings = len(rows) * depth * (2 if revolved else 1)
    count = int(np.clip(_CROSSINGS / crossings, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS))
    if revolved:
        offsets, angles, weights = _planes_and_directions(ends[0][:, rows < scene.obstacle].max(axis=0), count)
        rows = np.tile(rows, 2)
    else:
        angles, weights = _directions(ends, min(count, _MOST_DIRECTIONS // 4))

    tally = ExchangeEstimate(scene)
    for batch in np.array_split(np.arange(len(angles)), min(len(angles), int(len(angles) * crossings / 2e5) + 1)):
        x, y = _sliced(ends, offsets[batch]) if revolved else ends[:, None]
        sine, cosine = np.sin(angles[batch, None, None]), np.cos(angles[batch, None, None])
        across, along = (x * cosine - y * sine) / size, (x * sine + y * cosine) / size
        tally.add(*_views(scene, rows, across, along, size * weights[batch]))
    return tally


def _segments(scene: EnclosureGeometry, revolved: bool) -> tuple[FloatArray, IntArray]:
    """The exterior as straight pieces (2, ends, segments) with the body on their left, and the row of each."""
    ((block, positions),) = scene.mesh.side_blocks(scene.sides)
    nodes = scene.mesh.points.T[:, block.nodes.T]
    chords = nodes[:, 1] - nodes[:, 0]
    lengths = np.linalg.norm(chords, axis=0)
    counts = np.ones(len(lengths))
    if block.type.order == 2:
        counts = 8 * np.linalg.norm(nodes[:, 2] - nodes[:, :2].mean(axis=1), axis=0) / lengths / _TURN_OF_A_SEGMENT
    if revolved:  # a cone's slices are hyperbolas
        sloping = np.abs(chords).min(axis=0) > 1e-9 * lengths
        flares = np.abs(chords[0]) / np.where(sloping, np.abs(nodes[0]).max(axis=0), np.inf)
        counts = np.maximum(counts, flares / _FLARE_OF_A_CONE)
    faces, steps = _runs(np.ceil(counts).clip(1, 100).astype(int))
    fractions = (steps + np.array([[0], [1]])) / np.bincount(faces)[faces]
    ends = [(nodes[..., faces] * block.type.values(own[None])).sum(axis=1) for own in fractions]
    return np.stack(ends, axis=1), scene.rows[positions][faces]


def _runs(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Each position repeated its count of times, and 0, 1, ... within each run."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _directions(ends: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Angles from the y axis and their weights, which are exact while no two vertices change places."""
    limits = np.linspace(0, np.pi, count + 1)
    if ends.shape[2] ** 2 < 4 * count:
        chords = ends[:, 0, :, None] - ends[:, 0, None]
        limits = np.unique(np.append(np.arctan2(*chords) % np.pi, [0, np.pi]))
        limits = limits[np.diff(limits, prepend=-1) > 1e-13]
    return (limits[1:] + limits[:-1]) / 2, np.sin(np.diff(limits) / 2)


def _planes_and_directions(radii: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A golden lattice of distances from the axis and angles from it, with weights.

    The planes crowd towards the axis just enough for the narrowest faces to be cut by many.
    """
    largest = radii.max()
    smallest = np.min(radii[radii > 1e-9 * largest], initial=largest)
    knots = np.append(0, np.geomspace(smallest / 2, largest, 200))
    wider = np.sort(radii.clip(smallest))
    own_shares = np.append(np.cumsum(1 / wider[::-1])[::-1], 0)[np.searchsorted(wider, knots[1:] * (1 - 1e-12))]
    density = own_shares / len(radii) + 1 / largest + 0.1 / knots[1:]
    shares = np.append(0, np.cumsum(density * np.diff(knots)))
    limits = np.interp(np.linspace(0, shares[-1], count + 1), shares, knots)
    angles = np.pi / 2 * ((np.arange(count) + 0.5) * (np.sqrt(5) - 1) / 2 % 1)
    return (limits[1:] + limits[:-1]) / 2, angles, 2 * np.pi * np.diff(limits) * np.sin(angles)


def _sliced(ends: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sections by planes this far from the axis, both halves, as x and y (planes, ends, segments)."""
    radii, heights = ends
    offsets = offsets[:, None, None]
    flares = radii[1] - radii[0]
    slopes = (heights[1] - heights[0]) / np.where(flares == 0, np.inf, flares)
    is_cut = radii.max(axis=0) > offsets
    x = np.sqrt((radii**2 - offsets**2).clip(0))
    y = np.where(is_cut, heights + slopes * (offsets - radii).clip(0), 0)
    return np.concatenate([x, -x[:, ::-1]], axis=2), np.concatenate([y, y[:, ::-1]], axis=2)


def _views(
    scene: EnclosureGeometry, rows: IntArray, across: FloatArray, along: FloatArray, weights: FloatArray
) -> tuple[IntArray, IntArray, FloatArray]:
    """Sources, targets and amounts, for segments with coordinates (directions, ends, segments) of order one."""
    directions, _, count = across.shape
    order = (np.argsort(across.reshape(directions, -1)) + 2 * count * np.arange(directions)[:, None]).ravel()
    ordered = across.ravel()[order]
    is_new = np.abs(np.diff(ordered, prepend=np.inf)) > 1e-14
    is_new[:: 2 * count] = True
    borders = ordered[is_new]
    ranks = np.empty(across.size, dtype=int)
    ranks[order] = np.cumsum(is_new) - 1
    first, last = ranks.reshape(across.shape).swapaxes(0, 1).reshape(2, -1)

    segments, steps = _runs(np.abs(last - first))
    strips = np.minimum(first, last)[segments] + steps
    start, end = along.swapaxes(0, 1).reshape(2, -1)
    slopes = (end - start) / np.where(first == last, 1, borders[last] - borders[first])
    depths = start[segments] + slopes[segments] * (
        (borders[strips] + borders[strips + 1]) / 2 - borders[first][segments]
    )
    enters = (last > first)[segments]
    # Where two bodies touch, a line leaves one before it enters the other.
    order = np.argsort(4.0 * strips + depths + 1e-9 * enters)
    segments, strips, enters = segments[order], strips[order], enters[order]

    sources = rows[segments % count]
    bodies_entered = np.cumsum(np.where(enters, 1, -1))
    facing = np.where(enters, np.arange(-1, len(strips) - 1), np.arange(1, len(strips) + 1)) % max(len(strips), 1)
    at_the_end = (strips[facing] != strips) | (np.abs(facing - np.arange(len(strips))) > 1)
    targets = np.where(at_the_end, scene.surroundings, sources[facing])
    targets[bodies_entered != enters] = scene.obstacle
    return sources, targets, (borders[strips + 1] - borders[strips]) * weights[segments // count]
