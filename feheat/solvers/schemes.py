"""Runge-Kutta schemes whose first stage is explicit and whose last stage is the answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feheat.arrays import FloatArray
from feheat.solvers.state import polynomial_weights


@dataclass(frozen=True)
class Scheme:
    table: FloatArray
    """Butcher's matrix."""
    lasting_error: FloatArray | None = None
    """Weights of the stages that estimate the error in slow modes, which builds up from step to step."""
    passing_error: FloatArray | None = None
    """Weights that estimate the error in quick modes too, which dies away within a few steps."""

    @cached_property
    def times(self) -> FloatArray:
        return self.table.sum(axis=1)

    @property
    def weights(self) -> FloatArray:
        return self.table[-1]

    @cached_property
    def rate_weights(self) -> FloatArray:
        """Each row turns values at the stages into their rate at one implicit stage, for a step of length 1."""
        later = np.linalg.inv(self.table[1:, 1:]) if len(self.table) > 2 else np.ones((1, 1))
        return np.column_stack([-later.sum(axis=1), later])

    @cached_property
    def predictors(self) -> list[FloatArray]:
        """For each stage but the first, the weights that extrapolate to it from the earlier stages."""
        times = self.times.tolist()
        return [polynomial_weights(times[:stage], times[stage]) for stage in range(1, len(times))]


def _one_step(implicitness: float) -> Scheme:
    return Scheme(np.array([[0, 0], [1 - implicitness, implicitness]]))


def _third_order() -> Scheme:
    """The implicit half of ARK3(2)4L[2]SA (Kennedy and Carpenter, 2003), which is L-stable.

    Its embedded weights give the lasting error, but put that of a stiff, driven mode fifty times too low. The weights
    for the passing error are fitted to y' = -z (y - g) + g', whose error is 0.2 to 0.5 of their estimate for z > 0.3.
    """
    gamma = 1767732205903 / 4055673282236
    table = np.array(
        [
            [0, 0, 0, 0],
            [gamma, gamma, 0, 0],
            [2746238789719 / 10658868560708, -640167445237 / 6845629431997, gamma, 0],
            [1471266399579 / 7840856788654, -4482444167858 / 7529755066697, 11266239266428 / 11593286722821, gamma],
        ]
    )
    embedded = [2756255671327 / 12835298489170, -10771552573575 / 22201958757719, 9247589265047 / 10645013368117]
    second, fourth = -0.32, 0.44
    third = -(second * 2 * gamma + fourth) / table[2].sum()
    lasting = 1.5 * (np.append(embedded, 1 - sum(embedded)) - table[-1])
    return Scheme(table, lasting, np.array([-(second + third + fourth), second, third, fourth]))


SCHEMES = {
    "explicit": _one_step(0.0),
    "crank-nicolson": _one_step(0.5),
    "implicit": _one_step(1.0),
    "adaptive": _third_order(),
}
