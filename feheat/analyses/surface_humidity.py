"""Condensation and mould on an inside surface, by the vapour pressures of ISO 13788."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis
from feheat.mesh.quadrature import Rule
from feheat.physics.problem import Problem
from feheat.results.record import RunData

_OVER_WATER, _OVER_ICE = (17.269, 237.3), (21.875, 265.5)
_SURFACE_HUMIDITIES = {"dew_point": 1.0, "mould_limit": 0.8}
_ALONG_A_SIDE = Rule((np.arange(200)[None] + 0.5) / 200, np.full(200, 1 / 200))


def saturating_temperature(celsius: float, humidity: float) -> float:
    """Return the temperature in °C at which the saturation pressure is `humidity` times that at `celsius`."""
    a, b = _OVER_WATER if celsius >= 0 else _OVER_ICE
    logarithm = np.log(humidity) + a * celsius / (b + celsius)
    a, b = _OVER_WATER if logarithm >= 0 else _OVER_ICE
    return float(b * logarithm / (a - logarithm))


def humidity_figures(
    problem: Problem, record: RunData, inside: Sequence[str], air: float, humidity: float
) -> dict[str, Any]:
    """Return the limits and the margins to them. In a run through time, the margins are the least of the whole run."""
    summary, degrees = record.summary, problem.case.degrees
    is_steady = problem.case.analysis.type == "steady"
    faces = (summary if is_steady else summary["peaks"])["boundaries"]
    coldest = min(faces[name]["min"] if is_steady else faces[name]["min"]["min"] for name in inside)
    figures: dict[str, Any] = {"coldest_surface": coldest}
    for key, share in _SURFACE_HUMIDITIES.items():
        limit = degrees.from_kelvin(saturating_temperature(degrees.to_kelvin(air) - 273.15, humidity / share) + 273.15)
        figures |= {key: limit, f"{key}_margin": coldest - limit}
        if is_steady and record.solution:
            figures |= _colder_part(problem, record.solution.state.u, inside, key, limit)
    return figures


def _colder_part(problem: Problem, T: FloatArray, inside: Sequence[str], key: str, limit: float) -> dict[str, Any]:
    """Return the area below a limit. In 2D, also return the ends of that part of each side."""
    area, segments = 0.0, []
    for basis in _samples(problem, inside):
        below = basis.values(T) < limit
        area += float((basis.dx * below).sum())
        if problem.mesh.dim == 2:
            rows = np.flatnonzero(below.any(axis=1))
            ends = np.array([below[rows].argmax(axis=1), -1 - below[rows, ::-1].argmax(axis=1)])
            segments += basis.x[:, rows, ends].T.tolist()
    return {f"below_{key}": area} | ({f"below_{key}_at": segments} if segments else {})


def coldest_point(problem: Problem, T: FloatArray, inside: Sequence[str]) -> list[float]:
    nodes = np.concatenate([basis.nodes for name in inside for basis in problem.surfaces[name]])
    return problem.points[nodes[T[nodes].argmin()]].tolist()


def _samples(problem: Problem, inside: Sequence[str]) -> list[Basis]:
    sides = np.unique(np.concatenate([problem.domain.boundaries[name] for name in inside]))
    blocks = [block for block, _ in problem.domain.outside(sides)]
    if problem.mesh.dim == 2:
        return [problem.space.basis(block, _ALONG_A_SIDE) for block in blocks]
    return problem.space.bases(blocks)
