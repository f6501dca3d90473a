"""Fourier series over one period. A complex amplitude c stands for Re(c exp(i k omega t))."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import FloatArray
from feheat.model.piecewise import Pieces

ComplexArray = NDArray[np.complexfloating]

HARMONICS = 2000
_INTERVALS = 2**17


class Harmonics(NamedTuple):
    """What a method finds besides the history."""

    probes: ComplexArray
    """Shape (probes, HARMONICS + 1), the mean first."""
    field: ComplexArray
    """At the nodes, for the lowest harmonic of the loads."""
    tolerance: float


def series(signals: Pieces) -> ComplexArray:
    """Shape (signals, HARMONICS + 1), the mean first.

    It transforms exact means over short intervals, so that a jump or a narrow pulse keeps its weight.
    """
    knots, coefficients = signals
    rises = coefficients * np.diff(knots) / np.arange(1, len(coefficients) + 1)[:, None, None]
    totals = rises.sum(axis=0)
    integral = Pieces(knots, np.concatenate([(np.cumsum(totals, axis=-1) - totals)[None], rises]))
    means = np.diff(integral(np.linspace(0, knots[-1], _INTERVALS + 1))) / knots[-1]
    turns = np.arange(HARMONICS + 1) / _INTERVALS
    amplitudes = np.fft.rfft(means)[:, : HARMONICS + 1] * np.exp(-1j * np.pi * turns) / np.sinc(turns)
    amplitudes[:, 1:] *= 2
    return amplitudes


def within_period(times: FloatArray, period: float) -> FloatArray:
    """The same moments of the cycle, after 0 and up to the period."""
    return np.minimum(times - period * (np.ceil(times / period - 1e-10) - 1), period)
