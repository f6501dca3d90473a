"""The linear solvers, on finite-difference matrices and against SuperLU."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from feheat.errors import ConvergenceError, InputError
from feheat.linalg import kernels
from feheat.linalg.constraints import Constraints
from feheat.linalg.solvers import SolverFactory
from feheat.linalg.sparse import combine


def laplacian(n, weights=(1, 1)):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    unit = sparse.eye_array(n)
    return (weights[0] * sparse.kron(line, unit) + weights[1] * sparse.kron(unit, line)).tocsr()


def iterations_to_solve(matrix, **options):
    solver_factory = SolverFactory(iterative=True)
    wanted = np.random.default_rng(0).normal(size=matrix.shape[0])
    found = solver_factory.solver(matrix, **options).solve(matrix @ wanted)
    assert np.abs(found - wanted).max() < 1e-6
    return solver_factory.stats.iterations


@pytest.mark.parametrize("weights", [(1, 1), (1, 1000)])
def test_multigrid_iterations_hardly_grow_with_the_mesh(weights):
    few, many = (iterations_to_solve(laplacian(n, weights)) for n in (60, 240))
    assert many <= few + 6 and many < 25


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_multigrid_in_single_precision_takes_any_units(unit):
    assert iterations_to_solve(unit * laplacian(60)) <= iterations_to_solve(laplacian(60)) + 1


def test_multigrid_solves_complex_and_unsymmetric_matrices():
    matrix = laplacian(50)
    iterations_to_solve((matrix + 0.1j * sparse.eye_array(2500)).tocsr())
    upwind = sparse.diags_array([-30.0, 30.0], offsets=[-1, 0], shape=matrix.shape)
    iterations_to_solve((matrix + upwind).tocsr(), symmetric=False)


def test_a_hierarchy_that_no_longer_suits_is_rebuilt():
    solver_factory, rhs = SolverFactory(iterative=True), np.ones(3600)
    solver = solver_factory.solver(laplacian(60))
    solver.solve(rhs)
    solver.update(changed := laplacian(60, (1, 300)))
    assert solver.solve(rhs) == pytest.approx(spsolve(changed.tocsc(), rhs), rel=1e-6)
    assert solver_factory.stats.setups == 2


@pytest.mark.parametrize("iterative", [False, True])
def test_a_system_without_a_solution_gives_none(iterative):
    matrix = sparse.block_diag([laplacian(30), [[1, -1], [-1, 1]]], format="csr")
    with pytest.raises(ConvergenceError, match="did not converge"):
        SolverFactory(iterative).solver(matrix).solve(np.ones(902))


def test_compiled_products_equal_scipy():
    rng = np.random.default_rng(1)
    left, right = (sparse.random_array((80, 80), density=0.05, rng=rng, format="csr") for _ in range(2))
    assert kernels.product(left, right).toarray() == pytest.approx((left @ right).toarray())
    kept = np.flatnonzero(rng.random(80) < 0.6)
    assert (kernels.submatrix(left, kept).toarray() == left.toarray()[np.ix_(kept, kept)]).all()


def test_large_matrices_with_different_patterns_are_added():
    rng = np.random.default_rng(2)
    large = laplacian(160)
    parts = [(w, sparse.random_array(large.shape, density=1e-5, rng=rng, format="csr")) for w in (2, 3)]
    parts += [(0.5, large), (4.0, sparse.eye_array(large.shape[0], format="csr") + parts[0][1])]
    total, wanted = combine(parts), sum(weight * matrix for weight, matrix in parts)
    assert abs(total - wanted).max() < 1e-14 and total.nnz == wanted.nnz


def test_ties_follow_chains_to_fixed_and_free_unknowns():
    # 3 is the mean of 2 and 4; 2 is the mean of 0, which is fixed, and 1.
    ties = sparse.csr_array(([0.5] * 4, ([2, 2, 3, 3], [0, 1, 2, 4])), shape=(5, 5))
    constraints = Constraints(5, np.array([0]), ties)
    assert constraints.follow(np.array([8.0, 4, 0, 0, 2])) == pytest.approx([8, 4, 6, 4, 2])
    assert constraints.expand(np.array([4.0, 2])) == pytest.approx([0, 4, 2, 2, 2])
    assert constraints.passed_on(np.ones(5)).sum() == pytest.approx(5)


def test_ties_in_a_circle_are_refused():
    with pytest.raises(InputError, match="circle"):
        Constraints(3, np.array([], dtype=int), sparse.csr_array(([1.0, 1.0], ([0, 1], [1, 0])), shape=(3, 3)))
