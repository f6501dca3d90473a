"""Krylov iterations. Both accept a preconditioner that is not quite linear, such as one in single precision."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Operator = Callable[[Any], Any]


class Outcome(NamedTuple):
    solution: Any
    iterations: int
    converged: bool


def conjugate_gradients(matrix: Operator, precondition: Operator, rhs: Any, tolerance: float, limit: int) -> Outcome:
    """Stops on the preconditioned residual, which measures the error's energy whatever the contrast of materials."""
    from feheat.linalg.kernels import dot, update

    x, residual = np.zeros(len(rhs)), rhs.copy()
    direction = precondition(residual)
    energy = first = dot(residual, direction)
    for iteration in range(1, limit + 1):
        image = matrix(direction)
        curvature = dot(direction, image)
        if not (curvature > 0 and energy > 0):
            return Outcome(x, iteration, False)
        update(energy / curvature, direction, 1.0, x)
        update(-energy / curvature, image, 1.0, residual)
        preconditioned = precondition(residual)
        energy = dot(residual, preconditioned)
        if abs(energy) <= tolerance**2 * first:
            update(1.0, preconditioned, 1.0, x)  # the correction is paid for
            return Outcome(x, iteration, True)
        update(1.0, preconditioned, -dot(preconditioned, image) / curvature, direction)
    return Outcome(x, limit, False)


def conjugate_residuals(
    matrix: Operator, precondition: Operator, rhs: Any, tolerance: float, limit: int, scale: Any = 1.0
) -> Outcome:
    """Restarted GCR, for real or complex matrices of any kind. It minimises the residual times `scale`."""

    def inner(a: Any, b: Any) -> Any:
        return np.einsum("i,i", a.conj() if np.iscomplexobj(a) else a, b)

    x, residual = np.zeros_like(rhs), rhs * scale
    target = tolerance**2 * inner(residual, residual).real
    history: list[tuple[Any, Any]] = []
    for iteration in range(1, limit + 1):
        direction = precondition(residual / scale)
        image = matrix(direction) * scale
        for old_direction, old_image in history:
            share = inner(old_image, image)
            direction -= share * old_direction
            image -= share * old_image
        length = np.sqrt(inner(image, image).real)
        if not 0 < length < np.inf:
            return Outcome(x, iteration, False)
        direction *= 1 / length
        image *= 1 / length
        step = inner(image, residual)
        x += step * direction
        residual -= step * image
        if inner(residual, residual).real <= target:
            return Outcome(x, iteration, True)
        history = [*history, (direction, image)] if len(history) < 40 else []
    return Outcome(x, limit, False)
