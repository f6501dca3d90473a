"""The slab, the long cylinder and the sphere, with their thermal stresses."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.conditions import INSULATED, Face, Material
from feheat.analytic.quadrature import graded_gauss
from feheat.analytic.records import NonNegative, PoissonRatio, Positive
from feheat.analytic.solution import BELYAEV_RYADNO, BUKHMIROV, coordinates, over_time, position_of, within
from feheat.analytic.stack import AXIS_OFFSET, Layer, Stack
from feheat.analytic.walls import OneDimensional
from feheat.arrays import FloatArray
from feheat.errors import InputError

Plane: TypeAlias = Literal["generalized", "strain", "stress"]


@dataclass(frozen=True, kw_only=True)
class Body(OneDimensional, Material):
    citation = f"{BELYAEV_RYADNO}, ch. 3-5; {BUKHMIROV}"

    power_density: float = 0.0
    initial: float | None = None
    youngs_modulus: Positive | None = None
    poisson_ratio: PoissonRatio | None = None
    expansion: float | None = None

    def _one_layer(self, dimension: int, start: float, thickness: float, inner: Face, outer: Face) -> Stack:
        properties: dict[str, Any] = self._properties()
        layer = Layer(thickness=thickness, power_density=self.power_density, initial=self.initial, **properties)
        return Stack(dimension=dimension, start=start, layers=[layer], contacts=[], inner=inner, outer=outer)

    def _elastic_constants(self) -> tuple[float, float]:
        """Eα and Poisson's ratio."""
        if self.youngs_modulus is None or self.poisson_ratio is None or self.expansion is None:
            raise InputError("A stress needs youngs_modulus, poisson_ratio and expansion.")
        return self.youngs_modulus * self.expansion, self.poisson_ratio


@dataclass(frozen=True, kw_only=True)
class Slab(Body):
    """A plane slab with a temperature, a flux or convection on each face, and a uniform source.

    x runs from `origin` over the whole `thickness`. `surface` applies to each face that has no condition of its own.
    """

    face_names = ("xmin", "xmax")

    thickness: Positive
    origin: float = 0.0
    surface: Face = INSULATED
    xmin: Face | None = None
    xmax: Face | None = None

    def _build_stack(self) -> Stack:
        return self._one_layer(1, self.origin, self.thickness, self.xmin or self.surface, self.xmax or self.surface)

    @over_time
    def stress(self, points: ArrayLike, t: float | None = None, *, component: str = "yy") -> FloatArray:
        """Pa, in a plate that is free to stretch and to bend: "xx", "yy", "zz" or "von_mises"."""
        stiffness, poisson_ratio = self._elastic_constants()
        middle = self.origin + self.thickness / 2
        arms, weights = graded_gauss(-self.thickness / 2, self.thickness / 2)
        tilt = 12 / self.thickness**3 * (weights * arms) @ self.temperature(middle + arms, t)
        unstressed = self.mean_temperature(t) + tilt * (self._positions(points) - middle)
        in_plane = stiffness / (1 - poisson_ratio) * (unstressed - self.temperature(points, t))
        return _component(component, xx=np.zeros_like(in_plane), yy=in_plane, zz=in_plane)


@dataclass(frozen=True, kw_only=True)
class RoundBody(Body):
    radius: Positive
    inner_radius: NonNegative = 0.0
    outer: Face = INSULATED
    inner: Face = INSULATED

    def _shell(self, dimension: int) -> Stack:
        if self.inner_radius >= self.radius:
            raise InputError("inner_radius must be less than radius.")
        return self._one_layer(dimension, self.inner_radius, self.radius - self.inner_radius, self.inner, self.outer)

    def _unit_stresses(self, points: ArrayLike, t: float | None) -> tuple[FloatArray, FloatArray]:
        """Radial and hoop stress over Eα/(1 - ν)."""
        n, mean = self.stack.dimension, self.mean_temperature(t)
        r = np.maximum(self._positions(points), AXIS_OFFSET * self.radius)
        shortfall = (mean * self.stack.extent(0, r) - self.stack.evaluate("content", 0, r, t)) / r**n
        return (n - 1) * shortfall, mean - self.temperature(points, t) - shortfall


@dataclass(frozen=True, kw_only=True)
class Cylinder(RoundBody):
    """A long solid or hollow cylinder with a temperature, a flux or convection on each face, and a uniform source.

    It is centred on z. With `symmetry = "axial"`, x is the radius and y the axis. `plane` concerns the stress: free
    ends ("generalized"), fixed ends ("strain", stress-free at `reference`) or a thin disc ("stress").
    """

    symmetry: Literal["axial"] | None = None
    plane: Plane = "generalized"
    reference: float | None = None

    def _build_stack(self) -> Stack:
        return self._shell(2)

    def _positions(self, points: ArrayLike) -> FloatArray:
        across = coordinates(points, 1 if self.symmetry else 2, pad=True)
        return within(np.linalg.norm(across, axis=1), self.inner_radius, self.radius, "r")

    @over_time
    def stress(self, points: ArrayLike, t: float | None = None, *, component: str) -> FloatArray:
        """Pa: "radial", "hoop", "axial" or "von_mises"."""
        stiffness, poisson_ratio = self._elastic_constants()
        scale = stiffness if self.plane == "stress" else stiffness / (1 - poisson_ratio)
        radial, hoop = (scale * unit for unit in self._unit_stresses(points, t))
        axial = np.zeros_like(hoop) if self.plane == "stress" else radial + hoop
        if self.plane == "strain":
            if self.reference is None:
                raise InputError("With fixed ends the stress needs the stress-free temperature. Give reference.")
            axial -= stiffness * (self.mean_temperature(t) - self.reference)
        return _component(component, radial=radial, hoop=hoop, axial=axial)


@dataclass(frozen=True, kw_only=True)
class Sphere(RoundBody):
    """A solid or hollow sphere with a temperature, a flux or convection on each face, and a uniform source."""

    def _build_stack(self) -> Stack:
        return self._shell(3)

    @over_time
    def stress(self, points: ArrayLike, t: float | None = None, *, component: str) -> FloatArray:
        """Pa: "radial", "hoop" (and "meridional", which equals it) or "von_mises"."""
        stiffness, poisson_ratio = self._elastic_constants()
        radial, hoop = (stiffness / (1 - poisson_ratio) * unit for unit in self._unit_stresses(points, t))
        return _component(component, radial=radial, hoop=hoop, meridional=hoop)


def _component(name: str, **principal: FloatArray) -> FloatArray:
    stresses = np.array(list(principal.values()))
    von_mises = np.sqrt(np.sum((stresses - np.roll(stresses, 1, axis=0)) ** 2, axis=0) / 2)
    return [*stresses, von_mises][position_of(name, [*principal, "von_mises"], "components")]
