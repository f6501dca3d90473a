"""Heat that enters at each point according to the temperature there. Sources, fluxes and films all have this form."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.assembly.media import points_for
from feheat.assembly.patch import Form, Integral, Patch
from feheat.assembly.space import Space
from feheat.assembly.terms.term import Account, Load, SeparatedTerm, Term
from feheat.model.values import Value


def on_patch(value: Value, patch: Patch, t: float = 0.0) -> FloatArray:
    return value(points_for(patch, value), t)


class Law(ABC):
    """Heat entering per unit of area or volume."""

    values: tuple[Value, ...]

    @abstractmethod
    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray: ...

    @abstractmethod
    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        """The inflow's derivative with respect to T."""

    def linear_parts(self) -> tuple[Value, Value] | None:
        """(a, b) where the inflow is a + b T."""
        return None


class Supply(Law):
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

    def __init__(self, space: Space, patches: Sequence[Patch], law: Law, account: Account) -> None:
        self.space = space
        self.patches = patches
        self.law = law
        self.account = account
        parts = law.linear_parts()
        self.linear = parts is not None
        self.constant_tangent = parts is not None and "t" not in parts[1].variables
        self._has_tangent = parts is None or parts[1].constant != 0

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        residual = np.zeros(len(T))
        for patch in self.patches:
            residual -= patch.load(self.law.inflow(points_for(patch, *self.law.values), t, patch.values(T)))
        return residual

    def tangent(self, T: FloatArray, t: float) -> csr_array | None:
        if not self._has_tangent:
            return None
        return self.space.matrix(
            [
                Integral(patch, Form.MASS, -self.law.slope(points_for(patch, *self.law.values), t, patch.values(T)))
                for patch in self.patches
            ]
        )


def exchange_term(space: Space, patches: Sequence[Patch], law: Law, account: Account) -> Term:
    """The term of a law: assembled once where the law is linear and separates in space and time."""
    parts = law.linear_parts()
    if parts is None or "t" in parts[1].variables or (products := parts[0].separate()) is None:
        return Exchange(space, patches, law, account)
    loads = [
        Load(np.sum([patch.load(on_patch(field, patch)) for patch in patches], axis=0), f) for field, f in products
    ]
    if parts[1].constant == 0:
        return SeparatedTerm(None, loads, account)
    matrix = space.matrix([Integral(patch, Form.MASS, -on_patch(parts[1], patch)) for patch in patches])
    return SeparatedTerm(matrix, loads, account)


def total_measure(patches: Sequence[Patch]) -> float:
    return float(sum(patch.nodal_measure.sum() for patch in patches))
