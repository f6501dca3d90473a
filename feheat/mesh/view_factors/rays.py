"""Exchange areas in 3D, from rays that leave each face in a fixed low-discrepancy pattern. Embree traces them."""

from functools import cache

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.mapping import positions
from feheat.mesh.mesh import CellBlock
from feheat.mesh.view_factors.tally import EnclosureGeometry, ExchangeEstimate

_RAYS = 2**20  # shared out by area
_FEWEST_RAYS_PER_FACE = 1024
_RAYS_PER_PASS = 2**16
_MOST_TRIANGLES = 200_000
_TURN_OF_A_TRIANGLE = 0.04  # radians
_LIFT = 1e-6  # of a ray's start above its face, over the size of its coordinates: Embree works in single precision
_BITS = 30


def traced(scene: EnclosureGeometry) -> ExchangeEstimate:
    from scipy.stats import qmc

    tracer = _Tracer(scene)
    shares = _RAYS * scene.areas / scene.areas.sum()
    counts = 2 ** np.rint(np.log2(shares.clip(_FEWEST_RAYS_PER_FACE))).astype(int)
    pattern = (qmc.Sobol(4, bits=_BITS, seed=0).random(counts.max()).T * 2**_BITS).astype(np.int32)
    # Rays that start together and point alike are traced faster.
    pattern = pattern[:, np.lexsort((pattern[1], pattern[0] >> _BITS - 4, np.arange(counts.max()) // counts.min()))]
    # Each face flips its own bits of the pattern, so that the errors of neighbours cancel instead of adding up.
    flips = np.random.default_rng(0).integers(0, 2**_BITS, (4, len(counts)), dtype=np.int32)
    starts = np.cumsum(counts) - counts
    sources = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    targets = np.empty_like(sources)
    for first in range(0, len(sources), _RAYS_PER_PASS):
        faces = sources[first : first + _RAYS_PER_PASS]
        steps = first + np.arange(len(faces)) - starts[faces]
        samples = ((pattern.take(steps, axis=1) ^ flips.take(faces, axis=1)) + 0.5) / 2**_BITS
        targets[first : first + len(faces)] = tracer.targets(faces, samples)
    tally = ExchangeEstimate(scene)
    tally.add(sources, targets, (scene.areas / counts)[sources])
    tally.confidence = counts / scene.areas
    return tally


class _Tracer:
    """The exterior as flat triangles, sorted by row and scaled to the radiating faces."""

    def __init__(self, scene: EnclosureGeometry) -> None:
        try:
            from embreex.mesh_construction import TriangleMesh
            from embreex.rtcore_scene import EmbreeScene
        except ImportError as error:
            raise InputError(
                "Radiation between faces in 3D needs the ray tracer embreex. Install it with `pip install embreex`; "
                "where there is none for this platform, use a 2D or axisymmetric model."
            ) from error
        self._scene = scene
        corners, self._rows = _triangles(scene)
        radiating = corners[..., self._rows < scene.obstacle]
        centre = (radiating.min(axis=(1, 2)) + radiating.max(axis=(1, 2))) / 2
        corners = (corners - centre[:, None, None]) / np.ptp(radiating, axis=(1, 2)).max()
        self._embree = EmbreeScene(robust=True)
        TriangleMesh(self._embree, np.ascontiguousarray(corners.T, dtype=np.float32))

        spans = corners[:, 1:] - corners[:, :1]
        normals = np.cross(spans[:, 0], spans[:, 1], axis=0)
        areas = np.linalg.norm(normals, axis=0).clip(1e-300)
        self._normals = normals / areas
        tangents = spans[:, 0] / np.linalg.norm(spans[:, 0], axis=0).clip(1e-300)
        starts = corners[:, 0] + _LIFT * np.abs(corners).max(axis=(0, 1)) * self._normals
        frames = [starts, spans[:, 0], spans[:, 1], tangents, np.cross(self._normals, tangents, axis=0), self._normals]
        self._frames = np.array(frames, dtype=np.float32)
        # Row i's triangles share the interval from i to i + 1 by area.
        self._limits = np.append(0, np.cumsum(areas / np.bincount(self._rows, areas)[self._rows]))
        self._first_triangles = np.searchsorted(self._rows, np.arange(scene.obstacle + 1))

    def targets(self, faces: IntArray, samples: FloatArray) -> IntArray:
        """Where rays from these faces end. Four numbers from 0 to 1 choose each one's direction and start."""
        places = faces + samples[2]
        triangles = np.searchsorted(self._limits, places) - 1
        triangles = triangles.clip(self._first_triangles[faces], self._first_triangles[faces + 1] - 1)
        lower, upper = self._limits[triangles], self._limits[triangles + 1]
        samples[2] = ((places - lower) / (upper - lower)).clip(0, 1)
        targets = self._cast(triangles, samples)
        # Round-off lets a few rays slip through an edge or start behind a neighbour; a nudged ray does not.
        doubtful = np.flatnonzero((targets < 0) | (targets == self._scene.surroundings))
        for nudge in (1e-3, 0.5):
            nudged = samples[:, doubtful] + np.array([[0], [0], [nudge], [nudge]]) * (0.5 - samples[:, doubtful])
            targets[doubtful] = self._cast(triangles[doubtful], nudged)
            doubtful = doubtful[targets[doubtful] < 0]
        return np.where(targets < 0, self._scene.obstacle, targets)

    def _cast(self, triangles: IntArray, samples: FloatArray) -> IntArray:
        """The row that each ray hits, or the surroundings, or -1 for the back of a face."""
        if not len(triangles):
            return triangles
        start, first_span, second_span, tangent, binormal, normal = self._frames.take(triangles, axis=2)
        spread, turn, depth, side = samples.astype(np.float32)
        turn *= 2 * np.pi
        directions = np.sqrt(spread) * (np.cos(turn) * tangent + np.sin(turn) * binormal) + np.sqrt(1 - spread) * normal
        origins = start + np.sqrt(depth) * (first_span + side * (second_span - first_span))
        hits = self._embree.run(np.ascontiguousarray(origins.T), np.ascontiguousarray(directions.T))
        from_behind = (self._normals.take(hits, axis=1) * directions).sum(axis=0) > 0
        return np.where(hits < 0, self._scene.surroundings, np.where(from_behind, -1, self._rows[hits]))


def _triangles(scene: EnclosureGeometry) -> tuple[FloatArray, IntArray]:
    """Corners (3, corners, triangles) and rows. All faces are divided alike, which leaves no cracks."""
    points = scene.mesh.points - scene.mesh.bounds.mean(axis=0)
    blocks = list(scene.mesh.side_blocks(scene.sides))
    undivided = sum(len(rows) * (block.type.corner_count - 2) for block, rows in blocks)
    wanted = np.ceil(max(_largest_turn(points, block) for block, _ in blocks) / _TURN_OF_A_TRIANGLE)
    divisions = max(1, int(min(wanted, np.sqrt(_MOST_TRIANGLES / undivided))))
    corners, rows = [], []
    for block, own in blocks:
        lattice = _lattice(block.type.corner_count, divisions)
        corners.append(positions(points, block, lattice.reshape(2, -1)).reshape(3, -1, 3).swapaxes(1, 2))
        rows.append(np.repeat(scene.rows[own], lattice.shape[1]))
    order = np.argsort(np.concatenate(rows), kind="stable")
    return np.concatenate(corners, axis=2)[..., order], np.concatenate(rows)[order]


def _largest_turn(points: FloatArray, block: CellBlock) -> float:
    """Roughly the largest angle by which an edge or a face bends."""
    cell = block.type
    nodes = points[block.nodes]
    corners = nodes[:, : cell.corner_count]
    bulges = np.linalg.norm(nodes - cell.linear.values(cell.reference_nodes).T @ corners, axis=2).max(axis=1)
    edges = np.roll(corners, 1, axis=1) - corners
    lengths = np.linalg.norm(edges, axis=2).max(axis=1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    warps = np.abs((normals * edges[:, 2]).sum(axis=1)) / np.linalg.norm(normals, axis=1).clip(1e-300)
    return float(((8 * bulges + 2 * warps) / lengths).max())


@cache
def _lattice(corner_count: int, divisions: int) -> FloatArray:
    """The reference triangle or square in small triangles: (2, triangles, corners)."""
    upright, inverted = ((0, 0), (1, 0), (0, 1)), ((1, 1), (0, 1), (1, 0))
    steps = [(i, j) for i in range(divisions) for j in range(divisions)]
    triangles = np.array([np.add(step, shape) for step in steps for shape in (upright, inverted)])
    inside = (triangles.sum(axis=2).max(axis=1) <= divisions) | (corner_count == 4)
    return triangles[inside].transpose(2, 0, 1) / divisions
