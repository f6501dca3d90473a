"""Convection between a face and a fluid."""

from feheat.arrays import FloatArray
from feheat.model.case import Case
from feheat.model.conditions import Convection
from feheat.model.values import Value
from feheat.physics.declarations import SurfaceCondition
from feheat.physics.flux_law import FluxLaw


class ConvectionLaw(FluxLaw):
    ambient: Value

    def __init__(self, h: Value, ambient: Value) -> None:
        self.values = self.h, self.ambient = h, ambient

    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h(x, t, T) * (self.ambient(x, t) - T)

    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h.slope(x, t, T) * (self.ambient(x, t) - T) - self.h(x, t, T)

    def linear_parts(self) -> tuple[Value, Value] | None:
        return None if "T" in self.h.variables else (self.h * self.ambient, -self.h)

    def coefficient(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h(x, t, T)


class SurfaceConvection(SurfaceCondition):
    key = "convection"

    def law(self, given: Convection, case: Case, area: float) -> FluxLaw:
        return ConvectionLaw(given.coefficient, given.ambient)
