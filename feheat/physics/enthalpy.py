"""The heat that a unit volume holds at a temperature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import OutOfRange
from feheat.model.formula import Lookup, Variable
from feheat.model.values import Value

ROUND_OFF = 1e-10
"""Degrees by which the conversion of a unit, as in "32 degF", may miss a melting point."""


class Enthalpy:
    """The integral of a capacity over temperature, without latent heat.

    A capacity that varies with temperature is integrated from `reference`, and any other from zero.
    """

    def __init__(self, capacity: Value, reference: float) -> None:
        self.capacity, self.reference = capacity, reference
        self.linear = "T" not in capacity.variables
        products = None if self.linear else capacity.separate("T")
        self._products = [(field, factor.antiderivative()) for field, factor in products or ()]

    def __call__(self, x: FloatArray | None, T: FloatArray) -> FloatArray:
        if self.linear:
            return self.capacity(x) * T
        if self._products:
            integrals = [integral(T) for _, integral in self._products]
            parts = zip(self._products, integrals, self._at_reference, strict=True)
            return sum((field(x) * (integral - zero) for (field, _), integral, zero in parts), np.zeros(()))
        # Position and temperature do not separate, so each point needs an integral of its own.
        rise = T - self.reference
        rule = zip(*np.polynomial.legendre.leggauss(24), strict=True)
        return rise * sum(weight / 2 * self.capacity(x, T=self.reference + rise * (s + 1) / 2) for s, weight in rule)

    @cached_property
    def _at_reference(self) -> list[float]:
        try:
            return [float(integral(np.array([self.reference]))[0]) for _, integral in self._products]
        except OutOfRange:  # a steady start may lie far from its first guess, where the capacity need not hold
            return [0.0] * len(self._products)


@dataclass(frozen=True, eq=False)
class Melt:
    """The liquid fraction, which rises linearly from the solidus to the liquidus."""

    solidus: float
    liquidus: float
    heat: Value
    """The latent heat of a unit volume."""
    is_sharp: bool = False
    """Whether the range only stands in for a melting point at the solidus."""

    def settled(self, T: FloatArray) -> FloatArray:
        """Return given temperatures, with those just above a sharp melting point raised so that they are liquid."""
        is_above = (self.solidus + ROUND_OFF < T) & (self.liquidus > T)
        return np.where(is_above, self.liquidus, T) if self.is_sharp else T

    @property
    def width(self) -> float:
        return self.liquidus - self.solidus

    def fraction(self, T: FloatArray) -> FloatArray:
        return np.clip((T - self.solidus) / self.width, 0, 1)

    def slope(self, T: FloatArray) -> FloatArray:
        return ((self.solidus < T) & (self.liquidus > T)) / self.width

    def as_value(self) -> Value:
        return Value(Lookup((Variable("T"),), np.array([self.solidus, self.liquidus]), np.array([0.0, 1.0])))

    def stepped(self, T: FloatArray, change: FloatArray, rise: FloatArray) -> FloatArray:
        """Where a Newton step leads. `rise` is each node's latent heat, as a temperature rise of its equation.

        A node inside the range leaves it by the heat that it has to spare, not by its tiny change of temperature.
        None enters the range, or crosses it, without stopping at the edge: that sends the iteration round in circles.
        """
        fraction, is_inside = self.fraction(T), self.slope(T) > 0
        target = T + rise * fraction + (1 + rise * self.slope(T)) * change
        reached = target - rise * np.clip((target - self.solidus) / (self.width + rise), 0, 1)
        low, high = self.solidus + 1e-5 * self.width, self.liquidus - 1e-5 * self.width
        floor = np.where(fraction > 0.99, np.where(is_inside, low, high), -np.inf)
        ceiling = np.where(fraction < 0.01, np.where(is_inside, high, low), np.inf)
        return np.where(rise > self.width, np.clip(reached, floor, ceiling), reached)
