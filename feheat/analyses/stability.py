"""The longest step that the explicit scheme can take."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.linalg.sparse import combine, multiply
from feheat.physics.problem import Problem


def stable_step(problem: Problem, T: FloatArray, t: float) -> float:
    """2 / the largest eigenvalue of conductance over capacity. Latent heat only raises the limit, and is left out."""
    capacity, conductance = (
        problem.constraints.reduce(
            combine([(1, m) for term in terms if not term.nonsmooth and (m := term.tangent(T, t)) is not None])
        )
        for terms in (problem.storage, problem.terms)
    )
    size = capacity.shape[0]
    if size < 50:
        return 2 / np.abs(np.linalg.eigvals(np.linalg.solve(capacity.toarray(), conductance.toarray()))).max(
            initial=1e-300
        )
    if capacity.nnz == size:
        inverse = 1 / capacity.diagonal()
        solve = inverse.__mul__
    else:
        solve = problem.solver_factory.solver(capacity).solve  # type: ignore[assignment]
    operator = LinearOperator((size, size), lambda x: solve(multiply(conductance, x)), dtype=float)
    try:
        largest = eigs(operator, 1, v0=np.random.default_rng(0).random(size) - 0.5, tol=1e-3, return_eigenvectors=False)
    except ArpackError:
        raise InputError(
            "analysis.scheme: the explicit scheme's stability limit cannot be found. Use the default scheme."
        ) from None
    return 2 / (1.001 * abs(largest[0]))


def refuse_unstable(problem: Problem, T: FloatArray, t: float, step: float) -> None:
    limit = stable_step(problem, T, t)
    if step > limit:
        digits = 10.0 ** (np.floor(np.log10(limit)) - 2)
        raise InputError(
            f"analysis.step: {step:g} s is unstable in the explicit scheme{f' from t = {t:.6g} s' if t else ''}. "
            f"The limit on this mesh is {np.floor(limit / digits) * digits:.3g} s. "
            "Take a shorter step, or the default scheme."
        )
