"""How large cells should be, and how many that makes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest
from feheat.geometry.drawing import Figure
from feheat.geometry.spots import Spots
from feheat.mesh.mapping import measures
from feheat.mesh.mesh import Mesh
from feheat.mesh.names import expanded
from feheat.model.memory import MemoryLimit

GROWTH = 0.3
"""The gain in cell size for each length travelled away from a finer zone."""
CORNER_REFINEMENT = 8
"""By default cells are this much smaller at the corners of a 2D model, where the flux is often singular."""
DEFAULT_CELLS = {1: 100, 2: 1800, 3: 11_000}
"""Of a quadratic mesh. A linear one has cells of half the size, and so as many nodes."""
CELLS_THROUGH_WALL = {2: 24, 3: 16}
CELLS_PER_CUBE = {1: 1.0, 2: 2.31, 3: 4.2}
"""In a cube whose edge is the cell size."""
_NODES_PER_CELL = {1: (1, 0.5, 0.17), 2: (2, 2, 1.35)}
"""By order, in 1D, 2D and 3D."""


class SizeField(NamedTuple):
    """A wanted cell size at each node of an earlier mesh of the same geometry."""

    mesh: Mesh
    sizes: FloatArray


class LocalSize(NamedTuple):
    """An entry of `mesh.refine`."""

    key: str
    size: float
    distance: float = 0.0
    faces: tuple[str, ...] = ()
    regions: tuple[str, ...] = ()
    point: FloatArray | None = None


class Imprint(NamedTuple):
    """A figure along whose rim the faces or the bodies within some bounds are cut."""

    figure: Figure
    on_faces: bool
    bounds: FloatArray


class Grading(NamedTuple):
    """What Gmsh needs to know of a case's features."""

    growth: float
    cells_round_circle: float
    imprints: tuple[Imprint, ...] = ()
    spots: tuple[tuple[Spots, float], ...] = ()
    """Each set has its own growth. `Sizing.factor` does not apply to them."""


@dataclass(frozen=True)
class Sizing:
    """What is asked of a mesh, in metres."""

    size: float | None
    order: int
    local: tuple[LocalSize, ...]
    most_cells: int
    memory: MemoryLimit
    factor: float = 1.0
    """Multiplies every size."""
    field: SizeField | None = None
    """Replaces the other sizes."""
    grading: Grading | None = None
    """Given for a first mesh, which follows the features of its case."""
    default_cells: float | None = None
    copies: float = 1
    """For a section that will be swept, the cells that each of its own becomes."""
    bounds: FloatArray | None = None
    """For such a section, those of the whole model."""

    def base_size(self, extents: Sequence[float]) -> float:
        """Before `factor`. `extents` are as in `uniform_count`, in metres."""
        if self.size:
            return self.size
        dim = len(extents)
        trials = extents[0] ** (1 / dim) * np.logspace(-3, 6, 9001)
        wanted = self.default_cells or DEFAULT_CELLS[dim]
        return float(trials[np.argmax(uniform_count(extents, trials) <= wanted)]) * self.order / 2

    def cells_round_circle(self, dim: int) -> float:
        """Before `factor`. Sixteen quadratic cells miss a circle's area by 5e-5."""
        if self.grading:
            return self.grading.cells_round_circle
        cells = (24 if dim == 2 else 16) if self.size is None else (16 if dim == 2 else 12)
        return cells * 2 / self.order

    @property
    def growth(self) -> float:
        return self.grading.growth if self.grading else GROWTH

    def check_count(self, cells: float, bounds: FloatArray) -> None:
        cells, bounds = cells * self.copies, bounds if self.bounds is None else self.bounds
        if cells <= self.most_cells:
            dim = bounds.shape[1]
            self.memory.check(cells * _NODES_PER_CELL[self.order][dim - 1], dim)
            return
        model = " x ".join(f"{length:.4g}" for length in bounds[1] - bounds[0])
        size = f"mesh.size is {self.size * self.factor:.4g} m" if self.size else "mesh.size is not given"
        raise InputError(
            f"The mesh would have about {cells:.2g} cells, over the limit of {self.most_cells:,}. The model measures "
            f'{model} m and {size}. A bare number is in metres: if millimetres were meant, write "200 mm". '
            "Otherwise raise mesh.size and any local sizes, or raise limits.cells."
        )


def uniform_count(extents: Sequence[float], size: FloatArray | float) -> FloatArray:
    """From the measures of the body, of its faces and, in 3D, of its edges. The last two rule in thin bodies."""
    dim = len(extents)
    weights = (CELLS_PER_CUBE[dim], 0.6 if dim == 2 else 2.0, 1.0)
    return np.sum([weights[k] * extent / np.power(size, dim - k) for k, extent in enumerate(extents)], axis=0)


def field_count(field: SizeField) -> float:
    mesh = field.mesh
    density = field.sizes ** -float(mesh.dim)
    return CELLS_PER_CUBE[mesh.dim] * sum(
        float(np.abs(measures(mesh.points, block)) @ density[block.nodes].mean(axis=1)) for block in mesh.blocks
    )


def known_names(names: Iterable[str], known: Iterable[str], key: str, kind: str) -> list[str]:
    """These names of faces or regions, with "*" and other patterns spelt out."""
    choices = list(known)
    names = expanded(names, choices, key, kind + "s")
    for name in names:
        if name == "*":
            return choices
        if name not in choices:
            raise InputError(f"{key}: there is no {kind} '{name}'. {suggest(name, choices, kind + 's')}")
    return list(names)


def check_point(local: LocalSize, bounds: FloatArray) -> FloatArray:
    """The point of this entry, which must be near enough to the model to matter."""
    assert local.point is not None
    if len(local.point) != bounds.shape[1]:
        raise InputError(f"{local.key}.at has {len(local.point)} coordinates, but the model is {bounds.shape[1]}D.")
    outside = np.linalg.norm(local.point - np.clip(local.point, *bounds))
    if outside > local.distance + np.linalg.norm(bounds[1] - bounds[0]) / 2:
        raise InputError(f"{local.key}.at lies {outside:.3g} m outside the model. Check its unit.")
    return local.point
