"""Values for the unknowns that store nothing, such as a node without capacity, that agree with all the others."""

from types import SimpleNamespace

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.linalg.constraints import Constraints
from feheat.linalg.solvers import SolverFactory
from feheat.linalg.sparse import diagonal
from feheat.physics.problem import Problem
from feheat.solvers.newton import Newton


def settled(problem: Problem, u: FloatArray, t: float, following: np.ndarray | None = None) -> FloatArray:
    """Return the unknowns with those in `following` solved for. By default those are the ones that store nothing.

    The solid keeps its temperatures, even where a boundary is about to change them.
    """
    others, u = problem.other_unknowns, u.copy()
    u[others] = problem.constraint_handler.impose(u, t)[others]
    if following is None:
        tangents = (term.tangent(u, t) for term in problem.storage)
        capacities = sum(np.abs(diagonal(matrix)) for matrix in tangents if matrix is not None)
        following = others[np.asarray(capacities)[others] == 0]
    kept = np.setdiff1d(np.arange(problem.size), np.intersect1d(following, problem.constraints.free))
    if len(kept) == problem.size:
        return u
    factory = SolverFactory(problem.solver_factory.iterative and len(kept) < 0.9 * problem.size)
    unknowns = SimpleNamespace(constraints=Constraints(problem.size, kept), solver_factory=factory, dofs=problem.dofs)
    try:
        weights = np.ones(len(problem.terms))
        return Newton(unknowns, problem.terms).solve(weights, 0.0, u, t, tolerance=1e-7, reduction=1e-9, limit=40).u
    except ConvergenceError:  # the solve that follows meets the same trouble, and explains it
        return u
