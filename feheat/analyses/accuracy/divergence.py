"""Quantities that have no finite or no single value, so that no mesh can find them."""

from collections.abc import Iterator

import numpy as np

from feheat.analyses.accuracy.trial import MeshSolve
from feheat.arrays import FloatArray, IntArray
from feheat.mesh.locating import Locator, interpolation
from feheat.physics.problem import Problem
from feheat.quantities import SummaryPath

_MOST_TIMES = 50


def divergence(trial: MeshSolve) -> dict[SummaryPath, str]:
    """The quantities that do not converge, each with the cause."""
    times = trial.times[np.unique(np.linspace(0, len(trial.times) - 1, _MOST_TIMES).round().astype(int))]
    found = (*_clashes(trial.problem, times), *_point_sources(trial.problem, times))
    return {key: cause for keys, cause in found for key in keys if key in trial.values}


def _probes_at(problem: Problem, points: FloatArray) -> list[SummaryPath]:
    return [
        ("probes", name)
        for name, probe in problem.case.probes.items()
        if np.linalg.norm(points - probe.at, axis=1).min() <= 1e-9 * problem.mesh.diameter
    ]


def _clashes(problem: Problem, times: FloatArray) -> Iterator[tuple[list[SummaryPath], str]]:
    constraint_handler = problem.constraint_handler
    for names in sorted({clash[:2] for t in times for clash in constraint_handler.clashes(t)}):
        first, second = (constraint_handler.fixed[name] for name in names)
        shared = np.intersect1d(first.nodes, second.nodes)
        x = problem.points[shared].T
        gaps = np.max([np.abs(first.value(x, t) - second.value(x, t)) + 0 * x[0] for t in times], axis=0)
        nodes = shared[gaps > 1e-3 * gaps.max()]
        keys: list[SummaryPath] = [("boundaries", name, last) for name in names for last in ("heat_flow", "min", "max")]
        keys += [("boundaries", name, "mechanisms", "temperature") for name in names]
        cause = f"boundaries.{names[0]} and boundaries.{names[1]} fix different temperatures where they meet"
        yield keys + _probes_at(problem, problem.points[nodes]), cause


def _point_sources(problem: Problem, times: FloatArray) -> Iterator[tuple[list[SummaryPath], str]]:
    mesh, domain = problem.mesh, problem.domain
    for name, source in problem.case.sources.items():
        if source.at is None or source.spread or source.power is None:
            continue
        points = np.array([coordinate(t=times) + 0 * times for coordinate in source.at]).T
        powers = source.power(t=times) + 0 * times
        # A point is a sheet in a 1D model, and the temperature stays finite, unless it lies on the axis.
        is_sharp = (mesh.dim > 1) | (bool(domain.measure.radial_power) & (points[:, 0] <= 1e-9 * mesh.diameter))
        for extreme, acts in (("max", is_sharp & (powers > 0)), ("min", is_sharp & (powers < 0))):
            if not acts.any():
                continue
            rows = interpolation(mesh, Locator(mesh).locate(points[acts]))
            rows.data = 1.0 * (np.abs(rows.data) > 1e-7)
            rows.eliminate_zeros()
            groups: dict[SummaryPath, IntArray] = {
                **{("regions", own): mesh.nodes_of_cells(cells) for own, cells in domain.regions.items()},
                **{("boundaries", own): mesh.nodes_of_sides(sides) for own, sides in domain.boundaries.items()},
            }
            keys: list[SummaryPath] = [("temperature", extreme), *_probes_at(problem, points[acts])]
            for group, nodes in groups.items():
                if (rows @ np.isin(np.arange(mesh.node_count), nodes, invert=True) == 0).any():
                    keys.append((*group, extreme))
            cause = f"the temperature under the point source sources.{name} is unbounded (give it a spread)"
            yield keys, cause
