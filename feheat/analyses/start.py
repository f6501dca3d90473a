"""The state at t = 0."""

from typing import NamedTuple

import numpy as np

from feheat.analyses.steady import steady_state
from feheat.arrays import FloatArray, IntArray
from feheat.assembly.imposed import initial_zones, nodal_initial
from feheat.assembly.media import Medium, points_for
from feheat.assembly.physics import patches_of
from feheat.assembly.problem import Problem
from feheat.assembly.terms.capacity import positive_lumps, sensible_storage
from feheat.assembly.terms.exchange import on_patch
from feheat.errors import InputError, warn
from feheat.model.values import Value


class Start(NamedTuple):
    T: FloatArray
    """As given, at the nodes. Where regions with different temperatures meet, it is their mean."""
    heat: FloatArray
    """At each node. It is the integral of the given field, so it is exact also where that field jumps."""
    is_steady: bool = False


def initial_state(problem: Problem) -> Start:
    case = problem.case
    if case.initial is None:
        raise InputError('A transient needs a start. Add [initial] with temperature = 20, or temperature = "steady".')
    T = nodal_initial(case, problem.layout)
    if T is None:
        T = steady_state(problem)[0].T
        return Start(T, problem.stored(T), is_steady=True)
    zones = initial_zones(case, problem.layout)
    given = T
    for medium in problem.media:
        zones, T = _with_phase_settled(problem, medium, zones, given, T)
    if len(zones) == 1 and zones[0][1].constant is not None:
        return Start(T, problem.stored(T))
    layers = sensible_storage(problem.space, problem.layers.stores, lumped=problem.lumped)
    heat = sum((term.residual(T, 0.0) for term in layers), np.zeros(problem.size))
    for cells, value in zones:
        for medium in problem.media:
            heat += _heat(problem, medium, np.intersect1d(cells, medium.cells, assume_unique=True), value)
    return Start(T, heat)


def _heat(problem: Problem, medium: Medium, cells: IntArray, value: Value) -> FloatArray:
    heat = np.zeros(problem.size)
    for patch in patches_of(problem.space, problem.media, cells):
        T = np.broadcast_to(on_patch(value, patch), patch.shape)
        heat += patch.load(medium.enthalpy(points_for(patch, medium.enthalpy.capacity), T))
        if medium.melt:
            at_nodes = value(problem.mesh.points[patch.nodes].T)
            heat[patch.nodes] += positive_lumps(patch, on_patch(medium.melt.heat, patch))[
                patch.nodes
            ] * medium.melt.fraction(at_nodes)
    return heat


def _with_phase_settled(
    problem: Problem, medium: Medium, zones: list[tuple[IntArray, Value]], given: FloatArray, T: FloatArray
) -> tuple[list[tuple[IntArray, Value]], FloatArray]:
    """A material that starts exactly at a sharp melting point may be solid or liquid. It is liquid if it is cooled."""
    melt, melting = medium.melt, medium.material.melting
    if melt is None or melting is None or melt.solidus != melting.temperature:
        return zones, T
    at_point = [value.constant == melt.solidus and np.isin(cells, medium.cells).any() for cells, value in zones]
    if not any(at_point):
        return zones, T
    t = 1e-3 * problem.case.analysis.reported_times(problem.case.limits.steps)[-1]
    held = problem.holding.impose(given, t)
    flows = problem.flows(held, t)
    is_cooled = sum(flows.values()) + 1e-6 * np.sum(held[medium.nodes] - melt.solidus) < 0
    warn(
        f"materials.{medium.name} starts exactly at its melting point, and is taken to be "
        f"{'liquid, because it is cooled' if is_cooled else 'solid, because it is heated'}. "
        "To choose, start a little above or below."
    )
    if not is_cooled:
        return zones, T
    zones = [
        (cells, Value.of(melt.liquidus) if hit else value) for (cells, value), hit in zip(zones, at_point, strict=True)
    ]
    return zones, np.where(melt.solidus == T, melt.liquidus, T)
