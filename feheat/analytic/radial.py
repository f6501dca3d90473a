"""Solutions of ∇²u = q²u along x or a radius, scaled so that none overflows."""

from typing import Any

import numpy as np
from scipy.special import ive, kve

from feheat.analytic.laplace import ComplexArray

_ASYMPTOTIC_FROM = 1e5  # scipy's Bessel functions lose their phase, then give NaN, on huge arguments


def growing(dimension: int, q: Any, r: Any, end: float, degree: int = 0) -> tuple[ComplexArray, ComplexArray]:
    """The solution that is finite on the axis and 1 at `end`, and its slope. It goes with cos(degree × angle)."""
    decay = np.exp(q * (r - end))
    if dimension == 1:
        return decay, q * decay
    order = dimension / 2 - 1 + degree
    factor = decay * (end / r) ** (dimension / 2 - 1) / _scaled_i(order, q * end)
    value = factor * _scaled_i(order, q * r)
    return value, degree / r * value + factor * q * _scaled_i(order + 1, q * r)


def falling(dimension: int, q: Any, r: Any, start: float, degree: int = 0) -> tuple[ComplexArray, ComplexArray]:
    """The solution that vanishes far away and is 1 at `start`, and its slope."""
    decay = np.exp(q * (start - r))
    if dimension == 1:
        return decay, -q * decay
    order = dimension / 2 - 1 + degree
    factor = decay * (start / r) ** (dimension / 2 - 1) / _scaled_k(order, q * start)
    value = factor * _scaled_k(order, q * r)
    return value, degree / r * value - factor * q * _scaled_k(order + 1, q * r)


def harmonic(dimension: int, r: Any) -> Any:
    """The steady solution whose slope is r^(1 - dimension)."""
    return r if dimension == 1 else np.log(r) if dimension == 2 else -1 / r


def area(dimension: int, r: float) -> float:
    """Per unit area of a wall, per unit length of a pipe, or of a whole sphere."""
    return (1.0, 2 * np.pi * r, 4 * np.pi * r**2)[dimension - 1]


def _scaled_i(order: float, z: ComplexArray) -> ComplexArray:
    large = np.abs(z) > _ASYMPTOTIC_FROM
    direct = ive(order, np.where(large, 1, z)) * np.exp(-1j * z.imag)
    return np.where(large, _hankel_series(order, -z) / np.sqrt(2 * np.pi * z), direct)


def _scaled_k(order: float, z: ComplexArray) -> ComplexArray:
    large = np.abs(z) > _ASYMPTOTIC_FROM
    return np.where(large, _hankel_series(order, z) * np.sqrt(np.pi / (2 * z)), kve(order, np.where(large, 1, z)))


def _hankel_series(order: float, z: ComplexArray) -> ComplexArray:
    return 1 + (4 * order**2 - 1) / (8 * z) * (1 + (4 * order**2 - 9) / (16 * z))
