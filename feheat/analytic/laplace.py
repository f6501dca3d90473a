"""Inversion of Laplace transforms whose singularities lie on the negative real axis.

The trapezoidal rule on Talbot's contour, with the parameters of Trefethen, Weideman and Schmelzer (2006), is good to
about 1e-13 of the solution's size at any time, so it serves where eigenfunction series need thousands of terms.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feheat.arrays import FloatArray

ComplexArray: TypeAlias = NDArray[Any]
Transform: TypeAlias = Callable[[ComplexArray], ComplexArray]  # from p shaped (m, 1) to values shaped (m, n)

# After this many time constants a transient is below round-off.
SETTLING_TIME_CONSTANTS = 36.0

_COUNT = 28
_ANGLES = (np.arange(_COUNT // 2) + 0.5) * 2 * np.pi / _COUNT  # the upper half; the lower is its conjugate
_COTANGENTS = 1 / np.tan(0.6407 * _ANGLES)
NODES = _COUNT * (0.5017 * _ANGLES * _COTANGENTS - 0.6122 + 0.2645j * _ANGLES)
WEIGHTS = -2j * np.exp(NODES) * (0.5017 * (_COTANGENTS - 0.6407 * _ANGLES * (1 + _COTANGENTS**2)) + 0.2645j)


def invert(transform: Transform, times: ArrayLike) -> FloatArray:
    """The original at positive times, shaped (times, n)."""
    t = np.reshape(times, (-1, 1))
    values = transform((NODES / t).reshape(-1, 1))
    return (WEIGHTS @ values.reshape(len(t), len(NODES), values.shape[1])).real / t


@dataclass(frozen=True)
class TransferFunction:
    """A linear system, given by its transfer function."""

    transfer: Transform
    settled: float = math.inf  # transforms lose digits at small p, so later times are extrapolated from this one
    drifts: bool = False  # whether a constant load makes it rise for ever

    def to_power(self, times: ArrayLike, order: int) -> FloatArray:
        """The response to an impulse (order 0), a unit step (1) or a unit ramp (2)."""
        t = np.reshape(times, (-1, 1))
        early = np.minimum(t, self.settled)
        values = self._inverted(early, order)
        if np.any(t > early):
            for derivative in range(1, order + self.drifts):
                growth = (t - early) ** derivative / math.factorial(derivative)
                values += growth * self._inverted(early, order - derivative)
        return values

    def to_cosine(self, t: float, frequency: float, amplitude: complex) -> FloatArray:
        """The response to Re(amplitude e^(i frequency t)), switched on at t = 0."""
        pole = 1j * frequency
        gain = self.transfer(np.array([[pole]]))

        def without_poles(p: ComplexArray) -> ComplexArray:
            values = self.transfer(p)
            upper = (values - gain) * amplitude / (p - pole)
            return (upper + (values - gain.conj()) * amplitude.conjugate() / (p + pole)) / 2

        return ((gain * amplitude * np.exp(pole * t)).real + invert(without_poles, min(t, self.settled)))[0]

    def _inverted(self, times: FloatArray, order: int) -> FloatArray:
        return invert(lambda p: self.transfer(p) / p**order, times)
