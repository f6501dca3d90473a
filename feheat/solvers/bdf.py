"""The backward differentiation formula of order 1 or 2, for steps of varying length."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from feheat.solvers.state import SolutionState, Step, blend, polynomial_weights

MAX_GROWTH = 2.2
"""Steps that grow faster than this would make the second-order formula unstable."""
_ERROR_SHARE = 0.6
"""The local error over the distance from the predictor, times the span of the predictor's states over the step."""

Reader = Callable[[SolutionState], Any]


class BackwardDifference:
    """The step from a state to `end`: each variable y obeys y = base(y) + h y', with its rate taken at the end.

    It uses the state and the one before it. A third state only improves the predictor.
    """

    def __init__(self, state: SolutionState, end: float) -> None:
        self._past = (*state.previous, state)
        slopes = polynomial_weights([*(old.t for old in self._past[-2:]), end], end, 1)
        self.h: float = 1 / slopes[-1]
        self._shares = -slopes[:-1] / slopes[-1]
        self._end = end
        self.error_share = _ERROR_SHARE * (end - state.t) / (end - self._past[0].t) if state.previous else 0.5
        """The local error of a variable is this times its distance from the predictor."""

    def base(self, read: Reader) -> Any:
        return blend(self._shares, [read(old) for old in self._past[-2:]])

    def extrapolate(self, read: Reader, count: int = 3) -> Any:
        """Predict a variable at the end, by the polynomial through the last `count` states."""
        past = self._past[-count:]
        return blend(polynomial_weights([old.t for old in past], self._end), [read(old) for old in past])

    def step(self, after: SolutionState, error: float, *, remembers: bool) -> Step:
        """Unless the new state `remembers` the earlier ones, the next step will be of first order."""
        past = self._past
        previous = tuple(replace(old, previous=()) for old in past[-2:]) if remembers else ()
        third = (lambda: past[-2]) if len(past) > 1 else None
        return Step(past[-1], replace(after, previous=previous), error, 3 if len(past) == 3 else 2, third)
