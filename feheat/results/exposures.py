"""Exposures: what each point has lived through. They are gathered from every step, and travel in its state."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.procedures import Exposure
from feheat.quantities import NodalField, Quantity, QuantityKind, SummaryPath
from feheat.results.frames import Frames
from feheat.results.output_mesh import OutputMesh
from feheat.results.postprocessors import Outputs, Postprocessor, frame_by_frame
from feheat.results.probing import probe_rows
from feheat.solvers.state import SolutionState, Step, polynomial_weights

_STRAIGHT = 1e-4
"""The dense output of a step is followed in straight pieces, which leave it by this share of its range."""


def _meaning(given: Exposure) -> tuple[str, QuantityKind]:
    if given.peak:
        return "Peak temperature", QuantityKind.TEMPERATURE
    if given.integral is not None:
        return "Integral", QuantityKind.FIGURE
    if given.cooling_time:
        return "Cooling time from {:g} to {:g}".format(*given.cooling_time), QuantityKind.TIME
    return f"Time above {given.time_above:g}", QuantityKind.TIME


class Exposures(Postprocessor):
    """The points are the nodes of the mesh and then the probes. Row 0 of an exposure's array is its value."""

    def __init__(self, output_mesh: OutputMesh) -> None:
        problem = output_mesh.problem
        self._given, self._probes, self._nodes = problem.case.exposures, list(problem.case.probes), output_mesh.nodes
        self._rows, self._count = probe_rows(problem), problem.mesh.node_count
        self._x = self._at_points(problem.points).T
        self.quantities = list(self._quantities())
        self.fields = [
            NodalField(f"exposures.{name}", f"{label} ({name})", kind.unit)
            for name, (label, kind) in ((name, _meaning(given)) for name, given in self._given.items())
        ]

    def _quantities(self) -> Iterator[Quantity]:
        for name, given in self._given.items():
            (label, kind), path = _meaning(given), ("exposures", name)
            for probe in self._probes:
                yield Quantity(
                    (*path, "probes", probe), f"{label} ({name}) at {probe}", kind, over="run", is_pointwise=True
                )
            # An extreme may lie where the exposure has a jump or a root, so the mesh is not refined for it.
            loose = kind if given.peak else QuantityKind.AUXILIARY
            for key, word, sign in (("min", "least", -1), ("max", "greatest", 1)):
                yield Quantity((*path, key), f"{label} ({name}), {word}", loose, kind.unit, "run", sign)  # type: ignore[arg-type]

    def _at_points(self, u: FloatArray) -> FloatArray:
        return np.concatenate([u[: self._count], self._rows @ u])

    def started(self, state: SolutionState) -> SolutionState:
        T, starts = self._at_points(state.u), {}
        for name, given in self._given.items():
            rows = [T] if given.peak else np.full((2, len(T)), np.nan) if given.cooling_time else [0 * T]
            starts[f"exposures.{name}"] = np.array(rows)
        return replace(state, auxiliary={**starts, **state.auxiliary})

    def advanced(self, step: Step, limits: tuple[float, float]) -> Step:
        """Add a step. Just after a sudden load any mesh overshoots, so temperatures keep to their physical limits."""
        times, known = [node.t for node in step.nodes], np.array([self._at_points(node.u) for node in step.nodes])

        def at(t: float) -> FloatArray:
            return (known[-1] + polynomial_weights(times, t) @ (known - known[-1])).clip(*limits)

        start, end = step.before.t, step.after.t
        bend = np.abs(at((start + end) / 2) - (at(start) + at(end)) / 2).max() / (np.ptp(known) + 1e-100)
        edges = np.linspace(start, end, 2 + int(np.sqrt(min(bend, 1.0) / _STRAIGHT)))
        auxiliary = dict(step.after.auxiliary)
        for name, given in self._given.items():
            rows = auxiliary[f"exposures.{name}"] = step.before.auxiliary[f"exposures.{name}"].copy()
            if integrand := given.integral:
                from scipy.integrate import quad_vec

                def rate(t: float) -> FloatArray:
                    return integrand(self._x, t, T := at(t)) + 0 * T

                rule = {"epsrel": 1e-5, "norm": "max", "limit": 8, "quadrature": "gk15"}
                rows[0] += quad_vec(rate, start, end, **rule)[0]
            for (early, first), (late, second) in pairwise((t, at(t)) for t in edges) if not integrand else ():
                _add_piece(given, rows, early, late, first, second)
        return replace(step, after=replace(step.after, auxiliary=auxiliary))

    def evaluate(self, frames: Frames) -> Outputs:
        def read(state: SolutionState) -> tuple[dict[SummaryPath, float], dict[str, FloatArray]]:
            values: dict[SummaryPath, float] = {}
            fields = {}
            for name in self._given:
                row = state.auxiliary.get(f"exposures.{name}", np.full((1, self._x.shape[1]), np.nan))[0]
                paths = (("exposures", name, "probes", probe) for probe in self._probes)
                values |= dict(zip(paths, row[self._count :], strict=True))
                values |= {
                    ("exposures", name, "min"): np.fmin.reduce(row),
                    ("exposures", name, "max"): np.fmax.reduce(row),
                }
                fields[f"exposures.{name}"] = row[self._nodes]
            return values, fields

        return frame_by_frame(frames, read)


def _add_piece(
    given: Exposure, rows: FloatArray, start: float, end: float, first: FloatArray, second: FloatArray
) -> None:
    """Update an exposure in place, for temperatures that run straight from `first` to `second`."""
    if given.peak:
        np.maximum(rows[0], second, out=rows[0])
    elif given.time_above is not None:
        excess, change = np.maximum(first, second) - given.time_above, np.abs(second - first)
        rows[0] += (end - start) * (excess / np.maximum(change, 1e-100)).clip(0, 1)
    else:
        for index, level in enumerate(given.cooling_time or ()):
            falls = np.flatnonzero((first >= level) & (second < level))
            times = start + (end - start) * (first[falls] - level) / (first[falls] - second[falls])
            if index:  # row 1 holds the time of a fall through the upper level that has not reached the lower one
                rows[0, falls] = np.where(np.isnan(rows[1, falls]), rows[0, falls], times - rows[1, falls])
            rows[1, falls] = np.nan if index else times
