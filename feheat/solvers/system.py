"""What the solvers need to know of a system of equations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.linalg.constraints import Constraints
from feheat.linalg.solvers import SolverFactory
from feheat.solvers.state import Flows


class Transition(Protocol):
    """A function of each unknown that may rise steeply over a narrow range, which a plain Newton step overshoots."""

    def stepped(self, u: FloatArray, change: FloatArray, rise: FloatArray, /) -> FloatArray:
        """Return where a Newton step leads. `rise` is the function's weight over the smooth tangent's diagonal."""


class SystemTerm(Protocol):
    """One part of a residual. `feheat.physics.term.Term` explains each member."""

    linear: bool
    constant_tangent: bool
    symmetric: bool
    nonsmooth: bool
    has_low_rank: bool
    relaxation_time: float
    jump: tuple[Transition, FloatArray] | None

    def residual(self, u: FloatArray, t: float, /) -> FloatArray: ...

    def tangent(self, u: FloatArray, t: float, /) -> csr_array | None: ...

    def dense_tangent(self, u: FloatArray, t: float, /) -> Callable[[FloatArray], FloatArray] | None: ...


class Scaled(Protocol):
    @property
    def scales(self) -> FloatArray:
        """Each unknown is divided by its scale before it meets a norm or a tolerance."""


class Unknowns(Protocol):
    """The unknowns of a system, and the means to solve for them."""

    @property
    def constraints(self) -> Constraints: ...

    @property
    def solver_factory(self) -> SolverFactory: ...

    @property
    def dofs(self) -> Scaled: ...


class System(Unknowns, Protocol):
    """The equations d/dt sum(storage) + sum(terms) = 0 of the free unknowns. An unknown need not have any storage."""

    @property
    def storage(self) -> Sequence[SystemTerm]: ...

    @property
    def terms(self) -> Sequence[SystemTerm]: ...

    @property
    def delays(self) -> Mapping[str, float]:
        """The relaxation time of each delayed copy of the unknowns that the state shall carry."""

    @property
    def unit_groups(self) -> Sequence[slice | IntArray]:
        """The sets of unknowns that share a unit, so that differences within a set have a meaning."""

    def with_discrete(self, discrete: Mapping[str, float]) -> "System":
        """Return the system that holds in this discrete state. It may be this one."""

    def impose(self, u: FloatArray, t: float) -> FloatArray:
        """Return a copy of the unknowns that obeys the constraints at this time."""

    def term_flows(self, u: FloatArray, t: float, residuals: Sequence[FloatArray]) -> dict[Any, float]:
        """Return the flows that the terms bring, given their residuals."""

    def reaction_flows(
        self, residuals: Sequence[FloatArray], at: tuple[FloatArray, float, Mapping[str, FloatArray]] | None
    ) -> list[dict[Any, float]]:
        """Return the flows that the constraints supply, for each of these whole residuals.

        `at` holds the unknowns, the time and the delayed copies. It is None for what is supplied in an instant.
        """

    def gross(self, flows: Flows) -> float:
        """Return the amount that passes through the system with these flows."""
