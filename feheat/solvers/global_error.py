"""The error that the local errors of many steps leave behind, after the system has damped them."""

from feheat.arrays import FloatArray
from feheat.linalg.constraints import Constraints
from feheat.solvers.newton import Newton

_REDUCTION = 0.03
"""The relative tolerance of the one linear solve that each step spends on it."""


def propagated(
    newton: Newton, constraints: Constraints, stored_error: FloatArray, implicit_share: float
) -> tuple[FloatArray, FloatArray]:
    """Carry an error in the stored quantity through a step. Return it, and the error of the unknowns that it means.

    The error e obeys M e' + K e = 0. The step's own matrix M + g h K, with g = `implicit_share`, carries it over
    that share of the step. For the rest it decays as one mode, at the rate that its Rayleigh quotient gives.
    The error of the unknowns is left without that last decay, which would hide a scheme's ringing.
    """
    error = newton.correction(-constraints.gather(stored_error), _REDUCTION)
    remaining = newton.storage_product(error)
    before, after = float(error @ stored_error), float(error @ remaining)
    decay = 1 + (1 / implicit_share - 1) * (before / after - 1) if before > after > 0 else 1.0
    return remaining / decay, error
