"""Composite Gauss rules."""

import numpy as np
from numpy.typing import ArrayLike

from feheat.arrays import FloatArray


def gauss_panels(edges: ArrayLike, count: int = 12) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights, `count` between each pair of edges."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def graded_gauss(start: float, end: float) -> tuple[FloatArray, FloatArray]:
    """A rule for integrands with a boundary layer of any thickness at either end."""
    half = np.concatenate([[0], 0.5 ** np.arange(32, 0, -1)])
    return gauss_panels(start + (end - start) * np.concatenate([half, 1 - half[-2::-1]]))
