"""What is read from a solution at each reported time. A new kind of result is a new instrument."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis
from feheat.model.result_expressions import Path
from feheat.physics.build import bases_of
from feheat.physics.constraints import is_tied
from feheat.physics.term import ACROSS
from feheat.results.fields import Combined, Series
from feheat.results.output_mesh import Stage
from feheat.results.probing import probe_rows
from feheat.solvers.state import SolutionState

_BATCH = 400_000
"""Numbers worked on at once where frames are rebuilt, to stay within the cache."""


class Reading(NamedTuple):
    values: dict[Path, Any]
    """By their place in the summary."""
    fields: dict[str, FloatArray]
    """On the nodes of the scene."""


class Readings(NamedTuple):
    """Those of many frames."""

    values: dict[Path, FloatArray]
    series: dict[str, Series]


class Instrument(ABC):
    sections: tuple[str, ...]
    """The tables of the summary that it writes to."""

    @abstractmethod
    def read(self, state: SolutionState) -> Reading: ...

    def read_combined(self, temperatures: Combined) -> Readings | None:
        """All frames at once, where that is quicker than one by one."""
        return None


class Thermometers(Instrument):
    """Probes, means and extremes. Extremes are those of the nodes."""

    sections = ("probes", "temperature", "regions", "boundaries", "contacts")

    def __init__(self, stage: Stage) -> None:
        problem = stage.problem
        self._stage_nodes = stage.nodes
        self._probes = probe_rows(problem)
        self._probe_names = list(problem.case.probes)
        self._means: dict[Path, tuple[IntArray | slice, FloatArray]] = {}
        self._extremes: dict[Path, IntArray | slice] = {}
        self._areas: dict[Path, float] = {}
        everything = np.arange(problem.mesh.cell_count)
        self._add(("temperature",), bases_of(problem.space, problem.material_blocks, everything))
        self._extremes["temperature",] = slice(None)
        self._whole_regions = [name for name, cells in problem.domain.regions.items() if len(cells) == len(everything)]
        if problem.domain.coatings:
            self._whole_regions = []
        for name, cells in problem.domain.regions.items():
            if name not in self._whole_regions:
                self._add(("regions", name), bases_of(problem.space, problem.material_blocks, cells))
        for name, bases in problem.surfaces.items():
            self._areas["boundaries", name, "area"] = self._add(("boundaries", name), bases)
        for name, (_, weights, first, second) in problem.interfaces.items():
            jump = (weights / weights.sum()) @ (first - second) * (not is_tied(problem.case.contacts[name]))
            self._means["contacts", name, "jump"] = np.flatnonzero(jump), jump[jump != 0]
            self._areas["contacts", name, "area"] = float(weights.sum())

    def _add(self, path: Path, bases: list[Basis]) -> float:
        weights = np.sum([basis.nodal_measure for basis in bases], axis=0)
        used = np.zeros(len(weights), dtype=bool)
        for basis in bases:
            used[basis.nodes] = True
        nodes = slice(None) if used.all() else np.flatnonzero(used)
        self._means[(*path, "mean")] = nodes, weights[nodes] / weights.sum()
        self._extremes[path] = nodes
        return float(weights.sum())

    def linear(self, T: FloatArray) -> dict[Path, FloatArray]:
        """Probes, means and jumps, for temperatures (frames, nodes)."""
        values: dict[Path, FloatArray] = {
            ("probes", name): row for name, row in zip(self._probe_names, (T @ self._probes.T).T, strict=True)
        }
        return values | {
            path: np.einsum("fn,n->f", T[:, nodes], weights) for path, (nodes, weights) in self._means.items()
        }

    def _completed(self, values: dict[Path, FloatArray], count: int) -> dict[Path, FloatArray]:
        for name in self._whole_regions:
            values |= {("regions", name, key): values["temperature", key] for key in ("mean", "min", "max")}
        return values | {path: np.full(count, area) for path, area in self._areas.items()}

    def read(self, state: SolutionState) -> Reading:
        values = self.linear(state.u[None])
        for path, nodes in self._extremes.items():
            own = state.u[None, nodes]
            values[(*path, "min")], values[(*path, "max")] = own.min(axis=1), own.max(axis=1)
        numbers = {path: float(row[0]) for path, row in self._completed(values, 1).items()}
        return Reading(numbers, {"temperature": state.u[self._stage_nodes]})

    def read_combined(self, temperatures: Combined) -> Readings:
        shapes, weights = temperatures.shapes, temperatures.weights
        values: dict[Path, FloatArray] = {path: weights @ row for path, row in self.linear(shapes).items()}
        for path, nodes in self._extremes.items():
            values[(*path, "min")], values[(*path, "max")] = extremes(shapes[:, nodes, None], weights)
        on_stage = Combined(shapes[:, self._stage_nodes], weights)
        return Readings(self._completed(values, len(weights)), {"temperature": on_stage})


def extremes(shapes: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each frame, over the nodes of shapes (shapes, nodes, components). Vectors count by their length."""
    low, high = np.full(len(weights), np.inf), np.full(len(weights), -np.inf)
    weights = weights.astype(shapes.dtype)
    frames = min(len(weights), 256)
    width = _BATCH // frames // shapes.shape[2]
    for start in range(0, shapes.shape[1], width):
        part = np.ascontiguousarray(shapes[:, start : start + width].transpose(2, 0, 1))
        for first in range(0, len(weights), frames):
            rows = slice(first, first + frames)
            values = weights[rows] @ part
            values = values[0] if len(part) == 1 else np.einsum("cfn,cfn->fn", values, values)
            low[rows], high[rows] = (
                np.minimum(low[rows], values.min(axis=1)),
                np.maximum(high[rows], values.max(axis=1)),
            )
    return (low, high) if shapes.shape[2] == 1 else (np.sqrt(low), np.sqrt(high))


class FluxMeter(Instrument):
    sections = ("heat_flux",)

    def __init__(self, stage: Stage) -> None:
        self._material_blocks = stage.problem.material_blocks

    def _flux(self, T: FloatArray, t: float, driving: Mapping[str, FloatArray]) -> FloatArray:
        return np.hstack(
            [
                material_block.nodal_flux(driving.get(material_block.name, T), t)
                for material_block in self._material_blocks
            ]
        ).T

    def read(self, state: SolutionState) -> Reading:
        flux = self._flux(state.u, state.t, state.delayed)
        squares = np.einsum("nc,nc->n", flux, flux)
        values: dict[Path, Any] = {
            ("heat_flux", "min"): squares.min() ** 0.5,
            ("heat_flux", "max"): squares.max() ** 0.5,
        }
        return Reading(values, {"heat_flux": flux.astype(np.float32)})

    def read_combined(self, temperatures: Combined) -> Readings:
        # The frames span fewer directions than the shapes do, and those come without cancellation.
        weights, sizes, directions = np.linalg.svd(temperatures.weights, full_matrices=False)
        shapes = (sizes[:, None] * directions) @ temperatures.shapes
        spreads = np.ptp(shapes, axis=1)
        kept = spreads >= 1e-9 * spreads.max()
        fluxes = np.array([self._flux(shape, 0.0, {}) for shape in shapes[kept]], dtype=np.float32)
        scale = np.abs(fluxes).max() or 1.0
        as_vectors = fluxes if fluxes.shape[2] > 1 else np.pad(fluxes, ((0, 0), (0, 0), (0, 1)))
        low, high = extremes(as_vectors, weights[:, kept] / scale)
        values: dict[Path, FloatArray] = {("heat_flux", "min"): low * scale, ("heat_flux", "max"): high * scale}
        return Readings(values, {"heat_flux": Combined(fluxes, weights[:, kept])})


class FlowMeter(Instrument):
    """It takes flows as numbers, or as arrays over frames."""

    sections = ("boundaries", "contacts", "periodic", "sources", "materials")

    def __init__(self, stage: Stage) -> None:
        self._insulated = stage.problem.domain.insulated

    def read(self, state: SolutionState) -> Reading:
        zero = 0.0 * state.t
        values: dict[Path, Any] = {("boundaries", name, "heat_flow"): zero for name in self._insulated}
        for (section, name, mechanism), flow in state.flows.items():
            if section == "boundaries":
                values[section, name, "heat_flow"] = values.get((section, name, "heat_flow"), zero) + flow
                values[section, name, "mechanisms", mechanism] = flow
            else:
                values[section, name, "heat_flow" if mechanism == ACROSS else mechanism] = flow
        return Reading(values, {})
