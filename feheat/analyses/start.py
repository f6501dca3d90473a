"""The state at t = 0."""

from dataclasses import replace

import numpy as np

from feheat.analyses.settling import settled
from feheat.analyses.steady import steady_state
from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, warn
from feheat.model.values import Value
from feheat.physics.enthalpy import ROUND_OFF
from feheat.physics.flux_law import on_basis
from feheat.physics.imposed import initial_zones, nodal_initial
from feheat.physics.materials import MaterialBlock, bases_of, points_for
from feheat.physics.modules.capacity import positive_lumps, sensible_storage
from feheat.physics.problem import Problem
from feheat.solvers.state import SolutionState


def starts_steady(problem: Problem) -> bool:
    return problem.case.initial is not None and problem.case.initial.temperature == "steady"


def initial_state(problem: Problem) -> SolutionState:
    """Return the state at t = 0. Lumped unknowns hold the heat of their own values, or follow if they hold none."""
    state = _solid_state(problem)
    if not len(others := problem.other_unknowns):
        return state
    u = state.u if starts_steady(problem) else settled(problem, state.u, 0.0)
    state.stored[others] = problem.stored(u)[others]
    return replace(state, u=u)


def _solid_state(problem: Problem) -> SolutionState:
    """Where regions with different temperatures meet, a node has their mean.

    The stored heat is the integral of the given field, so it is exact also where that field jumps.
    """
    case = problem.case
    if case.initial is None:
        raise InputError('A transient needs a start. Add [initial] with temperature = 20, or temperature = "steady".')
    T = nodal_initial(case, problem.domain)
    if T is None:
        assert starts_steady(problem)
        T = _liquid_above_melting(problem, steady_state(problem)[0].u)
        return SolutionState(0.0, T, stored=problem.stored(T))
    zones = initial_zones(case, problem.domain)
    given = T = _liquid_above_melting(problem, T)
    for material_block in problem.material_blocks:
        zones, T = _with_phase_settled(problem, material_block, zones, given, T)
    if len(zones) == 1 and zones[0][1].constant is not None:
        return SolutionState(0.0, T, stored=problem.stored(T))
    layers = sensible_storage(problem.space, problem.other_stores, lumped=problem.lumped)
    heat = sum((term.residual(T, 0.0) for term in layers), np.zeros(problem.size))
    for cells, value in zones:
        for material_block in problem.material_blocks:
            heat += _heat(
                problem, material_block, np.intersect1d(cells, material_block.cells, assume_unique=True), value
            )
    return SolutionState(0.0, T, stored=heat)


def _liquid_above_melting(problem: Problem, T: FloatArray) -> FloatArray:
    T = T.copy()
    for block in problem.material_blocks:
        if block.melt:
            T[block.nodes] = block.melt.settled(T[block.nodes])
    return T


def _heat(problem: Problem, material_block: MaterialBlock, cells: IntArray, value: Value) -> FloatArray:
    heat = np.zeros(problem.size)
    for basis in bases_of(problem.space, problem.material_blocks, cells):
        T = np.broadcast_to(on_basis(value, basis), basis.shape)
        heat += basis.load(material_block.enthalpy(points_for(basis, material_block.enthalpy.capacity), T))
        if material_block.melt:
            at_nodes = value(problem.points[basis.nodes].T)
            heat[basis.nodes] += positive_lumps(basis, on_basis(material_block.melt.heat, basis))[
                basis.nodes
            ] * material_block.melt.fraction(material_block.melt.settled(at_nodes))
    return heat


def _with_phase_settled(
    problem: Problem,
    material_block: MaterialBlock,
    zones: list[tuple[IntArray, Value]],
    given: FloatArray,
    T: FloatArray,
) -> tuple[list[tuple[IntArray, Value]], FloatArray]:
    """A material that starts exactly at a sharp melting point may be solid or liquid. It is liquid if it is cooled."""
    melt = material_block.melt
    if melt is None or not melt.is_sharp:
        return zones, T
    at_point = [
        value.constant is not None
        and abs(value.constant - melt.solidus) <= ROUND_OFF
        and np.isin(cells, material_block.cells).any()
        for cells, value in zones
    ]
    if not any(at_point):
        return zones, T
    t = 1e-3 * problem.case.analysis.reported_times(problem.case.limits.steps)[-1]
    held = problem.constraint_handler.impose(given, t)
    flows = problem.flows(held, t)
    is_cooled = sum(flows.values()) + 1e-6 * np.sum(held[material_block.nodes] - melt.solidus) < 0
    warn(
        f"materials.{material_block.name} starts exactly at its melting point, and is taken to be "
        f"{'liquid, because it is cooled' if is_cooled else 'solid, because it is heated'}. "
        "To choose, start a little above or below."
    )
    if not is_cooled:
        return zones, T
    zones = [
        (cells, Value.of(melt.liquidus) if hit else value) for (cells, value), hit in zip(zones, at_point, strict=True)
    ]
    return zones, np.where(np.abs(T - melt.solidus) <= ROUND_OFF, melt.liquidus, T)
