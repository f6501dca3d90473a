"""Runge-Kutta schemes whose first stage is explicit and whose last stage is the answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feheat.arrays import FloatArray


@dataclass(frozen=True)
class Scheme:
    table: FloatArray
    """Butcher's matrix."""
    embedded: FloatArray | None = None
    """The weights of a scheme of one order less."""

    @property
    def times(self) -> FloatArray:
        return self.table.sum(axis=1)

    @property
    def weights(self) -> FloatArray:
        return self.table[-1]

    @cached_property
    def rate_weights(self) -> FloatArray:
        """From a quantity's values at the stages to its rate of change at the end of a step of length 1."""
        later = np.linalg.inv(self.table[1:, 1:])[-1] if len(self.table) > 2 else np.ones(1)
        return np.append(-later.sum(), later)


def _one_step(implicitness: float) -> Scheme:
    return Scheme(np.array([[0, 0], [1 - implicitness, implicitness]]))


_GAMMA = 1767732205903 / 4055673282236
SCHEMES = {
    "explicit": _one_step(0.0),
    "crank-nicolson": _one_step(0.5),
    "implicit": _one_step(1.0),
    # The implicit half of ARK3(2)4L[2]SA (Kennedy and Carpenter, 2003): third order and L-stable.
    "adaptive": Scheme(
        np.array(
            [
                [0, 0, 0, 0],
                [_GAMMA, _GAMMA, 0, 0],
                [2746238789719 / 10658868560708, -640167445237 / 6845629431997, _GAMMA, 0],
                [
                    1471266399579 / 7840856788654,
                    -4482444167858 / 7529755066697,
                    11266239266428 / 11593286722821,
                    _GAMMA,
                ],
            ]
        ),
        np.array(
            [
                2756255671327 / 12835298489170,
                -10771552573575 / 22201958757719,
                9247589265047 / 10645013368117,
                2193209047091 / 5459859503100,
            ]
        ),
    ),
}
