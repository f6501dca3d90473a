"""Anderson's acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

import numpy as np

from feheat.arrays import FloatArray

_DEPENDENT = 1e-7
"""Differences of residuals count as linearly dependent below this share of the largest."""


class Anderson:
    """It remembers the last iteration and the `depth` before it."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._values: list[FloatArray] = []
        self.residuals: list[FloatArray] = []

    def mixed(self, value: FloatArray, residual: FloatArray) -> FloatArray:
        """Note an iteration, and return the combination of the latest values whose residuals cancel best."""
        self._values = [*self._values[-self._depth :], value]
        self.residuals = [*self.residuals[-self._depth :], residual.ravel()]
        if len(self._values) == 1:
            return value
        shares = np.linalg.lstsq(np.diff(self.residuals, axis=0).T, residual.ravel(), rcond=_DEPENDENT)[0]
        return value - np.tensordot(shares, np.diff(self._values, axis=0), 1)
