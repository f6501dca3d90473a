"""Heat that enters at each point according to the temperature there. Sources, fluxes and films all have this form."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis, Integral
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace
from feheat.model.values import Value
from feheat.physics.materials import points_for
from feheat.physics.term import AffineTerm, HeatFlowKey, Load, Term


def on_basis(value: Value, basis: Basis, t: float = 0.0) -> FloatArray:
    return value(points_for(basis, value), t)


class FluxLaw(ABC):
    """The heat that enters per unit of area or volume."""

    values: tuple[Value, ...]
    """Every value of the case that it reads."""
    ambient: Value | None = None
    """The temperature at which no heat enters, if the law draws the body towards one."""

    @abstractmethod
    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray: ...

    @abstractmethod
    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        """The inflow's derivative with respect to T."""

    def linear_parts(self) -> tuple[Value, Value] | None:
        """The pair (a, b) if the inflow is a + b T. Such a law is assembled once, and can be projected."""
        return None

    def coefficient(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        """The film coefficient of a law that has an ambient temperature."""
        return -self.slope(x, t, T)


class PrescribedFlux(FluxLaw):
    """An inflow that the user gives outright."""

    def __init__(self, density: Value) -> None:
        self.density = density
        self.values = (density,)

    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.density(x, t, T)

    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.density.slope(x, t, T)

    def linear_parts(self) -> tuple[Value, Value] | None:
        return self.density.split_linear() if "T" in self.density.variables else (self.density, Value.of(0.0))


class Exchange(Term):
    """A law integrated over patches at every evaluation."""

    def __init__(self, space: FunctionSpace, bases: Sequence[Basis], law: FluxLaw, flow_key: HeatFlowKey) -> None:
        self.space = space
        self.bases = bases
        self.law = law
        self.flow_key = flow_key
        parts = law.linear_parts()
        self.linear = parts is not None
        self.constant_tangent = parts is not None and "t" not in parts[1].variables
        self._has_tangent = parts is None or parts[1].constant != 0

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        residual = np.zeros(len(T))
        for basis in self.bases:
            residual -= basis.load(self.law.inflow(points_for(basis, *self.law.values), t, basis.values(T)))
        return residual

    def tangent(self, T: FloatArray, t: float) -> csr_array | None:
        if not self._has_tangent:
            return None
        return self.space.matrix(
            [
                Integral(basis, WeakForm.MASS, -self.law.slope(points_for(basis, *self.law.values), t, basis.values(T)))
                for basis in self.bases
            ]
        )


def exchange_term(space: FunctionSpace, bases: Sequence[Basis], law: FluxLaw, flow_key: HeatFlowKey) -> Term:
    """The term of a law: assembled once where the law is linear and separates in space and time."""
    parts = law.linear_parts()
    if parts is None or "t" in parts[1].variables or (products := parts[0].separate()) is None:
        return Exchange(space, bases, law, flow_key)
    loads = [Load(np.sum([basis.load(on_basis(field, basis)) for basis in bases], axis=0), f) for field, f in products]
    if parts[1].constant == 0:
        return AffineTerm(None, loads, flow_key)
    matrix = space.matrix([Integral(basis, WeakForm.MASS, -on_basis(parts[1], basis)) for basis in bases])
    return AffineTerm(matrix, loads, flow_key)


def total_measure(bases: Sequence[Basis]) -> float:
    return float(sum(basis.nodal_measure.sum() for basis in bases))
