"""The error that a time step may make."""

import numpy as np

from feheat.arrays import FloatArray
from feheat.solvers.state import SolutionState
from feheat.solvers.system import System

RELATIVE_TOLERANCE = 1e-4
"""The default tolerance, as a share of the range that the unknowns have covered so far."""
PRESENT_TOLERANCE = 3e-4
"""The default tolerance is also at most this share of the present range, which may have decayed since."""
DECAYED = 1e-4
"""The present range counts as at least this share of the covered one."""
_DRIFT = 0.03
"""It also counts as at least this share of the change at the present rate since the last jump of the loads."""
_FORESEEN = 0.03
"""Both ranges count as at least this share of the one that a longer trial step reached before the next stop."""
_ROUND_OFF = 1e-10, 1e-12
"""The least tolerance, as a share of the largest unknown and as an absolute value."""


class Tolerance:
    """All values are in units of the unknowns' scales. `given` replaces the default; `factor` multiplies either."""

    def __init__(self, given: float | None = None, factor: float = 1.0, least_span: float = 0.0) -> None:
        self._given, self._factor, self._least_span = given, factor, least_span
        self.covered: FloatArray = np.array([[np.inf], [-np.inf]])
        """The lowest and the highest value so far, for each group of unknowns."""
        self.foreseen = 0.0
        self.last_jump = 0.0
        self.value = 0.0
        """The tolerance of the last step that was tried."""
        self.span = 0.0
        """The range that the unknowns had covered at the end of that step."""
        self.present = 0.0
        """The range that counted as the present one."""
        self._round_off = 0.0

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing has moved yet that could give the default tolerance a scale."""
        return not self._given and self.span <= 1e3 * self._round_off

    @property
    def overall(self) -> float:
        """The tolerance that goes with the whole range that has been covered."""
        return max(self._factor * (self._given or RELATIVE_TOLERANCE * self.span), self._round_off)

    def solve_tolerance(self, share: float) -> float:
        """Return this share of the tolerance, unless round-off would hide it."""
        return max(share * self.value, self._round_off / 10)

    def update(self, system: System, state: SolutionState, before: SolutionState | None = None) -> float:
        """Return the tolerance for a trial step from `before`. Without that, note the state as one that was reached."""
        scaled = state.u / system.dofs.scales
        extremes = np.array([(part.min(), part.max()) for part in (scaled[group] for group in system.unit_groups)]).T
        covered = np.array([np.minimum(self.covered[0], extremes[0]), np.maximum(self.covered[1], extremes[1])])
        present, span = (float((high - low).max()) for low, high in (extremes, covered))
        self._round_off = _ROUND_OFF[0] * float(np.abs(covered).max()) + _ROUND_OFF[1]
        if before is None:
            self.covered = covered
        else:
            self.foreseen = max(self.foreseen, span * (span > 2 * float(np.ptp(self.covered, axis=0).max())))
            rate = np.abs(scaled - before.u / system.dofs.scales).max() / (state.t - before.t)
            present = max(present, _DRIFT * rate * (state.t - self.last_jump))
        least = max(_FORESEEN * self.foreseen, self._least_span)
        self.span, self.present = max(span, least), max(present, least, DECAYED * span)
        default = min(RELATIVE_TOLERANCE * self.span, PRESENT_TOLERANCE * self.present)
        self.value = max(self._factor * (self._given or default), self._round_off, 0.0 if before else self.value)
        return self.value
