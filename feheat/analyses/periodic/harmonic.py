"""A linear model under loads of one frequency."""

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.periodic.spectrum import ComplexArray
from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.linalg.solvers import SolverFactory
from feheat.linalg.sparse import combine
from feheat.physics.problem import Problem
from feheat.physics.term import Flows


def is_time_invariant(problem: Problem) -> bool:
    """Whether the model is linear with constant coefficients, whatever its loads do."""
    return all(term.constant_tangent for term in (*problem.terms, *problem.storage))


def harmonic_response(problem: Problem, frequency: float, load: ComplexArray, lift: ComplexArray) -> ComplexArray:
    """The complex amplitude of the temperature at an angular frequency above zero.

    `load` is the amplitude of the heat into the nodes, and `lift` that of the held nodes' temperatures.
    """
    if not is_time_invariant(problem):
        raise InputError("A harmonic response needs a linear model with constant coefficients. Run it as periodic.")
    zero, constraints = np.zeros(problem.size), problem.constraints
    parts = [(1j * frequency, term.tangent(zero, 0.0)) for term in problem.storage]
    parts += [(1 / (1 + 1j * frequency * term.relaxation_time), term.tangent(zero, 0.0)) for term in problem.terms]
    matrix = combine([(weight, own) for weight, own in parts if own is not None])
    # Multigrid cannot follow waves.
    has_waves = frequency * max(term.relaxation_time for term in problem.terms) > 0.5
    solver_factory = SolverFactory(False, stats=problem.solver_factory.stats) if has_waves else problem.solver_factory
    symmetric = not has_waves and all(term.symmetric for term in problem.terms)
    solver = solver_factory.solver(constraints.reduce(matrix), symmetric=symmetric)
    return lift + constraints.expand(solver.solve(constraints.gather(load - matrix @ lift)))


def unloaded_flows(problem: Problem, frequency: float, T: ComplexArray) -> Flows:
    """The real part of the heat flows that a harmonic temperature drives, without what the loads bring."""
    zero = np.zeros(problem.size)

    def product(matrix: csr_array | None, field: ComplexArray) -> FloatArray:
        return zero if matrix is None else matrix @ field.real

    def delayed(delay: float | None) -> ComplexArray:
        return T / (1 + 1j * frequency * (delay or 0.0))

    residuals = [product(term.tangent(zero, 0.0), delayed(term.relaxation_time)) for term in problem.terms]
    storing = sum((product(term.tangent(zero, 0.0), 1j * frequency * T) for term in problem.storage), zero)
    driving = {
        material_block.name: delayed(material_block.material.relaxation_time).real
        for material_block in problem.material_blocks
    }
    flows = problem.reactions.flows(sum(residuals, storing), problem.reactions.estimates(T.real, 0.0, driving))
    for term, residual in zip(problem.terms, residuals, strict=True):
        if term.flow_key and term.flow_key.section == "boundaries":
            flows[term.flow_key] = flows.get(term.flow_key, 0.0) - float(residual.sum())
    return flows
