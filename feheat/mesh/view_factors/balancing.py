"""Making estimated exchange areas reciprocal, with rows that add up to the true areas.

Entry ij is multiplied by d_i d_j. Faces that do not see each other still do not, so a convex body sends everything
to its enclosure, and errors of faceting end up in the enclosure's view of itself.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg

from feheat.arrays import FloatArray
from feheat.mesh.view_factors.tally import ExchangeEstimate

_ROUND_OFF = 1e-8  # a smaller share that leaves has slipped between two faces
_SELF_VIEW = 1e-14  # lets the larger wall of a gap too thin to sample see itself


def balanced(tally: ExchangeEstimate, areas: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The dense symmetric matrix, what escapes, and what is blocked."""
    count = len(areas)
    has_area = areas > 0
    leaving = tally.totals[:, count:].toarray().T
    leaving[(leaving < _ROUND_OFF * areas) | ~has_area] = 0
    weighted = diags_array(tally.confidence * has_area) @ tally.totals[:, :count] @ diags_array(1.0 * has_area)
    pairs = (weighted + weighted.T).tocoo()
    pairs.data /= tally.confidence[pairs.row] + tally.confidence[pairs.col]
    symmetric = csr_array(pairs)

    factors = np.ones(count)
    own = np.flatnonzero(has_area)
    factors[own] = _factors(symmetric[own][:, own], leaving.sum(axis=0)[own], areas[own])
    # Whatever the iteration left over must not make a row too large; a shortfall goes to the face itself.
    sums = factors * (symmetric @ factors + leaving.sum(axis=0))
    shrink = np.ones(count)
    np.divide(areas, sums, out=shrink, where=sums > areas)
    pairs.data *= factors[pairs.row] * factors[pairs.col] * np.minimum(shrink[pairs.row], shrink[pairs.col])
    blocked, escape = leaving * factors * shrink
    matrix = pairs.toarray()
    shortfall = areas - matrix.sum(axis=1) - escape - blocked
    matrix[np.diag_indices(count)] += np.where(shortfall > 4e-15 * areas, shortfall, 0)
    return matrix, escape, blocked


def _factors(matrix: csr_array, leaving: FloatArray, areas: FloatArray) -> FloatArray:
    """Solves d (matrix d + leaving) = areas by Newton's method in log d.

    Sinkhorn's simpler iteration stalls on narrow gaps, where each face sees only a few others.
    """
    sampled = matrix.sum(axis=1) + leaving > 0
    matrix = matrix + diags_array(areas * np.where(sampled, _SELF_VIEW, 1))
    factors = np.ones(len(areas))
    for _ in range(60):
        sums = factors * (matrix @ factors + leaving)
        if np.abs(sums / areas - 1).max(initial=0) < 1e-14:
            break
        scale = factors / np.sqrt(sums)
        tangent = LinearOperator(
            matrix.shape, lambda v, scale=scale: (1 + 1e-10) * v + scale * (matrix @ (scale * v)), dtype=float
        )
        step = cg(tangent, (areas - sums) / np.sqrt(sums), rtol=1e-4, maxiter=500)[0] / np.sqrt(sums)
        factors = factors * np.exp(step / max(1, np.abs(step).max()))
    return factors
