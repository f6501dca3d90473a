"""Exact solutions of w' + rate * w = f(t), for many rates at once, where f is made of polynomial pieces."""

from math import factorial

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.piecewise import Pieces


def _phi(z: FloatArray, highest: int) -> FloatArray:
    """phi_0 = exp, phi_1, ..., phi_highest at Re z <= 0, where phi_k(z) is the sum of z^n / (n + k)!."""
    values = np.empty((highest + 1, *z.shape), z.dtype)
    is_small = np.abs(z) < 2
    near, far = z[is_small], z[~is_small]
    # Each recurrence is stable in one direction only.
    value = np.zeros_like(near)
    for k in range(highest + 18, -1, -1):
        value = value * near + 1 / factorial(k)
        if k <= highest:
            values[k][is_small] = value
    value = np.exp(far)
    for k in range(highest + 1):
        values[k][~is_small] = value
        value = (value - 1 / factorial(k)) / far
    return values


def _real(amplitudes: np.ndarray) -> FloatArray:
    return amplitudes.real - amplitudes.imag if np.iscomplexobj(amplitudes) else amplitudes


class ModalResponse:
    """The forcing of mode i is gains[i] @ signals(t). At a knot, the earlier piece counts."""

    def __init__(self, rates: FloatArray, gains: FloatArray, start: FloatArray, signals: Pieces) -> None:
        self._rates, self._gains, self._signals = rates, gains, signals
        self._lengths = np.diff(signals.knots)
        decay, rise = self._advance(np.arange(len(self._lengths)), self._lengths)
        # A prefix scan chains all the pieces in log2(pieces) passes.
        span = 1
        while span < len(decay):
            rise[span:] += decay[span:] * rise[:-span]
            decay[span:] *= decay[:-span].copy()
            decay[np.abs(decay) < 1e-100] = 0  # subnormal numbers are slow
            span *= 2
        self._at_knots = np.vstack([start, decay * start + rise])

    @classmethod
    def on_cycle(cls, rates: FloatArray, gains: FloatArray, signals: Pieces) -> "ModalResponse":
        """The response that returns to its start, to signals that have no mean."""
        period, turns = signals.knots[-1], rates * signals.knots[-1]
        from_rest = cls(rates, gains, np.zeros(len(rates)), signals)
        # A slow mode's return is lost in round-off, so it takes the start that leaves it without a mean.
        slow = -from_rest.integrals(period)[: len(rates)] / (period * _phi(-turns, 1)[1])
        fast = from_rest._at_knots[-1] / -np.expm1(-np.maximum(turns, 1))
        return cls(rates, gains, np.where(turns < 1, slow, fast), signals)

    def _advance(self, pieces: np.ndarray, elapsed: FloatArray, order: int = 0) -> tuple[FloatArray, FloatArray]:
        """What becomes of a unit value, and what the forcing adds, in a time from the start of each piece.

        With order 1, their integrals over that time.
        """
        coefficients = self._signals.coefficients[:, :, pieces]
        mantissas, exponents = np.frexp(elapsed)
        distinct, which = np.unique(np.ldexp(np.round(mantissas, 11), exponents), return_inverse=True)
        phi = _phi(-distinct[:, None] * self._rates, len(coefficients) + order)
        rise = np.zeros((len(pieces), len(self._rates)), self._rates.dtype)
        share = elapsed / self._lengths[pieces]
        for k, coefficient in enumerate(coefficients):
            rise += ((coefficient * (factorial(k) * share**k)).T @ self._gains.T) * phi[k + 1 + order][which]
        return phi[order][which] * elapsed[:, None] ** order, rise * elapsed[:, None] ** (order + 1)

    def _locate(self, times: FloatArray) -> tuple[np.ndarray, FloatArray]:
        knots = self._signals.knots
        pieces = (np.searchsorted(knots, times - 1e-11 * knots[-1]) - 1).clip(0, len(self._lengths) - 1)
        return pieces, times - knots[pieces]

    def modes(self, times: FloatArray) -> FloatArray:
        """Return the weights of the modes, as (times, modes)."""
        return _real(self._amplitudes(times))

    def _amplitudes(self, times: FloatArray) -> np.ndarray:
        pieces, elapsed = self._locate(times)
        decay, rise = self._advance(pieces, elapsed)
        return decay * self._at_knots[pieces] + rise

    def values(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The modes followed by the signals, as (times, modes + signals), and their rates of change."""
        pieces, elapsed = self._locate(times)
        coefficients, share = self._signals.coefficients[:, :, pieces], elapsed / self._lengths[pieces]
        signals = sum(c * share**k for k, c in enumerate(coefficients)).T  # type: ignore[union-attr]
        slopes = sum(k * c * share ** max(k - 1, 0) for k, c in enumerate(coefficients)) / self._lengths[pieces]
        modes = self._amplitudes(times)
        changes = signals @ self._gains.T - self._rates * modes
        return np.hstack([_real(modes), signals]), np.hstack([_real(changes), slopes.T])

    def integrals(self, end: float) -> FloatArray:
        """Of the modes and the signals, from 0 to `end`."""
        last, elapsed = self._locate(np.array([end]))
        pieces = np.arange(last[0] + 1)
        elapsed = np.append(self._lengths[: last[0]], elapsed)
        decay, rise = self._advance(pieces, elapsed, order=1)
        share = elapsed / self._lengths[pieces]
        signals = sum(c[:, pieces] @ (elapsed * share**k) / (k + 1) for k, c in enumerate(self._signals.coefficients))
        return np.append(_real((decay * self._at_knots[pieces] + rise).sum(axis=0)), signals)
