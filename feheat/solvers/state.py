"""The state of a solution, which every solver takes and returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from feheat.arrays import FloatArray

Flows = Mapping[Any, Any]
"""Amounts of the conserved quantity, or their rates, under keys that the system chooses."""


@dataclass(frozen=True, eq=False)
class SolutionState:
    """The solution at one time. It holds all that the next step needs, so a step can be taken again from it."""

    t: float
    u: FloatArray
    """The unknowns."""
    flows: Flows = field(default_factory=dict)
    delayed: Mapping[str, FloatArray] = field(default_factory=dict)
    """Named copies of the unknowns that follow them with a relaxation time."""
    stored: FloatArray = field(default_factory=lambda: np.empty(0))
    """The conserved quantity at each unknown. It is empty in a steady state."""
    totals: Flows = field(default_factory=dict)
    """The integrals of the flows since the start."""
    gross: float = 0.0
    """The amount that has passed through since the start, with inflow and outflow both counted as positive."""
    auxiliary: Mapping[str, FloatArray] = field(default_factory=dict)
    """Further variables of the solution, such as the positions of moving nodes."""
    history: Mapping[str, FloatArray] = field(default_factory=dict)
    """What the stepper carries from step to step for its own use."""
    discrete: Mapping[str, float] = field(default_factory=dict)
    """Variables that only events change, such as the position of a switch."""
    mesh: Any = None
    """What the unknowns live on. Solvers only pass it on. None stands for the mesh of the system."""
    previous: tuple["SolutionState", ...] = ()
    """The states before this one that a multistep method uses, the latest last."""
    error: FloatArray | None = None
    """An estimate of the size of the error that time integration has left in each unknown."""

    def for_output(self) -> "SolutionState":
        """Return the state without the parts that only a further step needs."""
        return replace(self, stored=np.empty(0), history={}, previous=())


@dataclass(frozen=True, eq=False)
class Step:
    """One time step, with dense output."""

    before: SolutionState
    after: SolutionState
    error: float = 0.0
    """The estimate of the local error, over the tolerance."""
    order: int = 1
    """The power of the step length with which that estimate grows."""
    third: Callable[[], SolutionState] | None = None
    """It gives one more state on the same smooth stretch: an inner stage, or the state before `before`."""

    @cached_property
    def nodes(self) -> tuple[SolutionState, ...]:
        """The two or three states through which the dense output runs, in order of time."""
        states = (self.before, self.after, *([self.third()] if self.third else []))
        return tuple(sorted(states, key=lambda state: state.t))

    def at(self, t: float) -> SolutionState:
        """Interpolate the unknowns, the flows and the other variables. The error is about that of the step."""
        nodes, after = self.nodes, self.after
        weights = polynomial_weights([state.t for state in nodes], t)

        def mixed(name: str) -> dict[Any, Any]:
            tables = [getattr(state, name) for state in nodes]
            known = [key for key in getattr(after, name) if all(key in table for table in tables)]
            return {**getattr(after, name), **{key: blend(weights, [table[key] for table in tables]) for key in known}}

        u = blend(weights, [state.u for state in nodes])
        return replace(after, t=t, u=u, flows=mixed("flows"), delayed=mixed("delayed"), auxiliary=mixed("auxiliary"))


def polynomial_weights(times: list[float], t: float, derivative: int = 0) -> FloatArray:
    """Return the weights of values at these times in their polynomial's value, or slope, at t."""
    scale = max(t, *times) - min(t, *times) or 1.0
    powers = np.vander((np.array(times) - t) / scale, increasing=True)
    return np.linalg.inv(powers)[derivative] / scale**derivative


def blend(weights: FloatArray, values: list[Any]) -> Any:
    """Return the mean with weights that sum to 1. Equal values stay exactly what they are."""
    return values[-1] + sum(weight * (value - values[-1]) for weight, value in zip(weights, values, strict=True))
