"""The interface of a physical term.

At each node that is not held at a temperature, d/dt (stored heat) + the sum of the terms' residuals = 0.
Stored heat is given by terms too, whose residual is that heat.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.linalg.sparse import multiply
from feheat.model.values import Value
from feheat.solvers.system import Transition

ACROSS = "across"
"""The mechanism of heat that crosses a contact or a periodic pair. It stays in the model."""
ADVECTION = "advection"
"""The mechanism of heat that moving material brings. It is zero at any uniform temperature."""


class HeatFlowKey(NamedTuple):
    """Where heat that enters the model is booked, such as ("boundaries", "air", "convection")."""

    section: str
    name: str
    mechanism: str


Flows = dict[HeatFlowKey, float]


class Load(NamedTuple):
    """A fixed nodal vector times a function of time."""

    vector: FloatArray
    factor: Value


class Term(ABC):
    flow_key: HeatFlowKey | None = None
    """None for a term that only moves heat about: its residual sums to zero."""
    linear = False
    """Whether the residual is affine in the temperature."""
    constant_tangent = False
    symmetric = True
    relaxation_time = 0.0
    """The heat flow that acts follows the residual with this delay: tau r' + r = residual."""
    nonsmooth = False
    """Whether the tangent jumps by orders of magnitude, so that it is no measure of an error in temperature."""
    has_low_rank = False
    """Whether its dense tangent is strong but of low rank. A loose solve would miss it, and a close one is cheap."""
    may_run_away = False
    """Whether it can feed a thermal runaway in a way that its sparse tangent does not show."""
    jump: tuple[Transition, FloatArray] | None = None
    """A steep function of each unknown, such as the liquid fraction, and its weight in that unknown's residual."""

    @property
    def description(self) -> str:
        """How messages name the term."""
        return f"the {self.flow_key.mechanism} of '{self.flow_key.name}'" if self.flow_key else "a term"

    @abstractmethod
    def residual(self, T: FloatArray, t: float) -> FloatArray:
        """The heat that leaves each node, per second."""

    @abstractmethod
    def tangent(self, T: FloatArray, t: float) -> csr_array | None:
        """The residual's derivative with respect to T; None for zero. The caller does not modify it."""

    def dense_tangent(self, T: FloatArray, t: float) -> Callable[[FloatArray], FloatArray] | None:
        """A part of the derivative that `tangent` leaves out because it is not sparse, as its product with a vector."""
        return None

    def flows(self, T: FloatArray, t: float, residual: FloatArray) -> Flows:
        """The term's share of the energy balance. For a `AffineTerm` it is linear in T and the residual."""
        return {self.flow_key: -float(residual.sum())} if self.flow_key else {}

    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        """Nodes at which the term sets the level of a steady temperature."""
        tangent = self.tangent(T, t) if self.flow_key and self.flow_key.mechanism != ADVECTION else None
        return np.flatnonzero(tangent.diagonal() if tangent is not None else [])

    def links(self) -> IntArray:
        """Nodes that all exchange heat with one another, though `tangent` does not join them."""
        return np.empty(0, dtype=int)


class AffineTerm(Term):
    """A linear term with residual `matrix @ T - sum(vector * factor(t))`.

    Fast transients, periodic runs and sweeps work on these parts directly.
    """

    linear = constant_tangent = True

    def __init__(
        self, matrix: csr_array | None, loads: Sequence[Load] = (), flow_key: HeatFlowKey | None = None
    ) -> None:
        self.matrix = matrix
        self.loads = loads
        self.flow_key = flow_key

    def product(self, T: FloatArray) -> FloatArray:
        return np.zeros(len(T)) if self.matrix is None else multiply(self.matrix, T)

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        residual = self.product(T)
        for vector, factor in self.loads:
            residual -= factor(t=t) * vector
        return residual

    def tangent(self, T: FloatArray, t: float) -> csr_array | None:
        return self.matrix


class TransferTerm(AffineTerm):
    """A constant matrix that carries heat between nodes, and none at a uniform temperature."""

    def product(self, T: FloatArray) -> FloatArray:
        # Taking out the level keeps round-off from showing up as heat in very good conductors.
        return super().product(T - T[: self._reach].mean())

    @cached_property
    def _reach(self) -> int | None:
        """The unknowns after the matrix's last row may not be temperatures."""
        starts = getattr(self.matrix, "indptr", None)
        return None if starts is None else int(np.searchsorted(starts, starts[-1])) or None

    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        return np.empty(0, dtype=int)
