"""Every built-in shape as simple pieces, painted one over another."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray

UNIT_EXTENT = 10.0  # OpenCASCADE's fixed tolerance is then 1e-8 of the model
FINEST_DETAIL = 1e-7
"""As a share of the model's extent."""
KERNEL_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep", ".brp")
"""Those of the files that OpenCASCADE reads."""


class Block(NamedTuple):
    """A segment, a rectangle or a box."""

    lower: FloatArray
    upper: FloatArray


class Ball(NamedTuple):
    """A disc, an ellipse or a ball."""

    centre: FloatArray
    radii: FloatArray


class Rod(NamedTuple):
    base: FloatArray
    tip: FloatArray
    radius: float


class Loop(NamedTuple):
    """A plane figure. Each stretch of its outline is a line of two points, an arc through three, or a spline."""

    stretches: tuple[FloatArray, ...]


class Motion(NamedTuple):
    """A rotation about the origin, and then a shift."""

    rotation: FloatArray
    shift: FloatArray

    def __call__(self, points: FloatArray) -> FloatArray:
        return points @ self.rotation.T + self.shift


class TurnedBlock(NamedTuple):
    """A box whose edges do not run along the axes."""

    block: Block
    motion: Motion


class Imported(NamedTuple):
    """The solids of a CAD file."""

    path: Path
    unit: float | None
    motion: Motion
    block: Block | None = None
    """Their bounding box before the motion. It is known only once Gmsh has read the file."""


Figure = Block | Ball | Rod | Loop | TurnedBlock | Imported


class Piece(NamedTuple):
    figure: Figure
    names: tuple[str, ...]
    """Its region or, for a void, the groups of the faces that border it."""
    void: bool = False
    size: float | None = None


@dataclass(frozen=True)
class Drawing:
    """Later pieces overwrite earlier ones."""

    pieces: tuple[Piece, ...]
    height: float | None = None
    """Extrudes plane pieces from z = 0."""
    outline: str | None = None
    """The name of the exterior faces that border no void and are not the ends of the extrusion."""
    edges: Mapping[str, FloatArray] = field(default_factory=dict)
    """Names for the faces over straight edges, each given by its two ends."""
    traces: Mapping[str, Any] = field(default_factory=dict)
    """Names for the faces over plane curves, each given as Shapely lines. Those of "" run along all faces."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Further names for faces on the bounding box."""
    is_wall: bool = False
    """Heat mostly crosses it along x."""
    overlay: bool = False
    """No piece hides another: a cell is in the regions of all that cover it."""
    join: float | None = None
    """The widest gap that OpenCASCADE is to close."""
    has_copies: bool = False
    """Some part is repeated, so the cells round each small curve count many times over."""

    @property
    def has_files(self) -> bool:
        """Whether some pieces are CAD files. The drawing's bounds and dimension are then unknown until it is built."""
        return any(isinstance(piece.figure, Imported) for piece in self.pieces)

    @cached_property
    def bounds(self) -> FloatArray:
        """Of the pieces that are not voids."""
        corners = np.concatenate([bounds_of(piece.figure) for piece in self.pieces if not piece.void])
        bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        return np.column_stack([bounds, [0, self.height]]) if self.height else bounds

    @property
    def dim(self) -> int:
        return self.bounds.shape[1]


def polygon(corners: FloatArray) -> Loop:
    return Loop(tuple(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)))


def bounds_of(figure: Figure) -> FloatArray:
    """The lowest and the highest corner."""
    match figure:
        case Block(lower, upper):
            return np.array([lower, upper])
        case Ball(centre, radii):
            return np.array([centre - radii, centre + radii])
        case Rod(base, tip, radius):
            reach = radius * np.sqrt(np.maximum(1 - (tip - base) ** 2 / ((tip - base) ** 2).sum(), 0))
            return np.array([np.minimum(base, tip) - reach, np.maximum(base, tip) + reach])
        case TurnedBlock() | Imported():
            assert figure.block is not None
            points = figure.motion(np.array(list(product(*zip(*figure.block, strict=True)))))
        case Loop(stretches):
            points = np.concatenate(stretches)
    return np.array([points.min(axis=0), points.max(axis=0)])


class Placement(NamedTuple):
    """Gmsh's coordinates. Its tolerances are absolute, so every model is brought to one size and place."""

    origin: FloatArray
    unit: float
    """In metres."""
    decimals: int = 12
    """Rounding hides the round-off that would make copies of one model mesh differently."""
    level: float = 0.0
    """Gmsh's z in a 2D model."""

    @classmethod
    def around(cls, bounds: FloatArray) -> "Placement":
        unit = float((bounds[1] - bounds[0]).max()) / UNIT_EXTENT
        noise = 8 * np.finfo(float).eps * np.abs(bounds).max() / unit
        return cls(bounds[0], unit, min(12, int(-np.log10(noise))))

    def point(self, metres: FloatArray) -> FloatArray:
        """With three coordinates, along the last axis."""
        dim = metres.shape[-1]
        own = np.round((metres - self.origin[:dim]) / self.unit, self.decimals) + 0.0
        return np.concatenate([own, np.full((*metres.shape[:-1], 3 - dim), self.level)], axis=-1)

    def length(self, metres: float) -> float:
        return round(float(metres) / self.unit, self.decimals)

    def in_metres(self, points: FloatArray) -> FloatArray:
        return points * self.unit + self.origin[: points.shape[-1]]
