"""The heat that a unit volume holds at a temperature."""

from dataclasses import dataclass

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.formula import Lookup, Variable
from feheat.model.values import Value


class Enthalpy:
    """The integral of a capacity over temperature, from an arbitrary level. It leaves out latent heat."""

    def __init__(self, capacity: Value) -> None:
        self.capacity = capacity
        self.linear = "T" not in capacity.variables
        products = None if self.linear else capacity.separate("T")
        self._products = [(field, factor.antiderivative()) for field, factor in products or ()]
        self._level: float | None = None

    def __call__(self, x: FloatArray | None, T: FloatArray) -> FloatArray:
        if self.linear:
            return self.capacity(x) * T
        if self._products:
            return sum((field(x) * integral(T) for field, integral in self._products), np.zeros(()))
        # Position and temperature do not separate, so each point needs an integral of its own.
        self._level = float(T.min()) if self._level is None else self._level
        rise = T - self._level
        rule = zip(*np.polynomial.legendre.leggauss(24), strict=True)
        return rise * sum(weight / 2 * self.capacity(x, T=self._level + rise * (s + 1) / 2) for s, weight in rule)


@dataclass(frozen=True, eq=False)
class Melt:
    """The liquid fraction, which rises linearly from the solidus to the liquidus."""

    solidus: float
    liquidus: float
    heat: Value
    """The latent heat of a unit volume."""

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
