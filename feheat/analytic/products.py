"""Boxes, bars and short cylinders, built from one-dimensional solutions.

Let u_i be the rise along axis i alone under its two faces, and θ_i the decay of a unit temperature along it. Then

    T = T₀ + Σ_i ∫ u_i′ Π_{j≠i} θ_j dt + (G/C) ∫ Π_j θ_j dt.

With one ambient this is the classical product of the θ, and under fluxes the sum of the u. In general the integrals are
smooth in log t, so one Gauss rule gives them even beside the corners, where sine series hardly converge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.conditions import INSULATED, Capacity, Face, require_constant, require_initial
from feheat.analytic.laplace import SETTLING_TIME_CONSTANTS
from feheat.analytic.quadrature import gauss_panels
from feheat.analytic.radial import area
from feheat.analytic.records import Count, Positive, converted
from feheat.analytic.solution import (
    BELYAEV_RYADNO,
    BUKHMIROV,
    Solution,
    after_start,
    coordinates,
    over_time,
    position_of,
    within,
)
from feheat.analytic.stack import FieldName, Layer, Stack
from feheat.arrays import FloatArray
from feheat.errors import InputError

_LOG_TIME_SPAN = 56  # the neglected start of a heat flow's integral is about Bi e^(-span/2) of it
_POINTS_AT_ONCE = 128


class Axis(NamedTuple):
    name: str
    dimension: int
    start: float
    length: float
    low: Face
    high: Face


@dataclass(frozen=True, kw_only=True)
class Product(Solution, Capacity):
    citation = f"{BELYAEV_RYADNO}, §4.3; {BUKHMIROV}"

    conductivity: Positive | Sequence[Positive]
    diffusivity: Positive | None = None
    power_density: float = 0.0
    initial: float | None = None
    surface: Face = INSULATED

    def _axes(self) -> list[Axis]:
        raise NotImplementedError

    def _face_names(self) -> list[str]:
        """The low and the high face of each axis in turn."""
        raise NotImplementedError

    def _coordinates(self, points: ArrayLike) -> FloatArray:
        return coordinates(points, len(self._axes()))

    def _check(self) -> None:
        require_constant(*self._faces)
        if isinstance(self.conductivity, tuple) and len(self.conductivity) != len(self._axes()):
            raise InputError(f"Give one conductivity, or one for each of {[axis.name for axis in self._axes()]}.")

    def _stated_capacities(self) -> list[float]:
        if self.diffusivity and isinstance(self.conductivity, float):
            return [*super()._stated_capacities(), self.conductivity / self.diffusivity]
        return super()._stated_capacities()

    @cached_property
    def _faces(self) -> list[Face]:
        return [face for axis in self._axes() for face in (axis.low, axis.high)]

    @cached_property
    def _ambients(self) -> list[float]:
        return [face.constant_load / face.weights[0] for face in self._faces if face.weights[0]]

    def _stacks(self, capacity: float, initial: float) -> list[Stack]:
        axes = self._axes()
        return [
            Stack(
                dimension=axis.dimension,
                start=axis.start,
                layers=[Layer(thickness=axis.length, conductivity=own, heat_capacity=capacity, initial=initial)],
                contacts=[],
                inner=axis.low,
                outer=axis.high,
            )
            for axis, own in zip(axes, np.broadcast_to(self.conductivity, len(axes)), strict=True)
        ]

    @over_time
    def temperature(self, points: ArrayLike, t: float | None = None) -> FloatArray:
        """Steady without t. On an edge between two fixed temperatures, their mean."""
        axes = self._axes()
        columns = zip(axes, self._coordinates(points).T, strict=True)
        x = np.array([within(own, axis.start, axis.start + axis.length, axis.name) for axis, own in columns])
        if t == 0:
            return np.full(x.shape[1], require_initial(self.initial))
        batches = np.array_split(x, x.shape[1] // _POINTS_AT_ONCE + 1, axis=1)
        values = np.concatenate([self._combined(["temperature"] * len(axes), batch, t) for batch in batches])
        ends = np.array([[axis.start, axis.start + axis.length] for axis in axes])
        on_face = np.abs(x[:, None] - ends[..., None]) <= 1e-14 * np.abs(ends).max()
        fixed = np.array([face.temperature is not None for face in self._faces])
        on_fixed = on_face.reshape(len(fixed), -1) & fixed[:, None]
        counts = on_fixed.sum(axis=0)
        total = np.array([face.constant_load for face in self._faces]) @ on_fixed
        return np.where(counts > 0, total / np.maximum(counts, 1), values)

    @over_time
    def mean_temperature(self, t: float | None = None) -> float:
        if t == 0:
            return require_initial(self.initial)
        ends = np.array([[axis.start + axis.length] for axis in self._axes()])
        return float(self._combined(["content"] * len(ends), ends, t)[0])

    @over_time
    def heat_flow(self, t: float | None = None, *, on: str | Sequence[str] = "*") -> float:
        """Into the body through a face, a list of faces or all of them: W, or W/m in 2D."""
        after_start(t)
        known = self._face_names()
        names = known if on == "*" else converted([on] if isinstance(on, str) else on, Sequence[str], "on")
        return float(sum(self._face_flow(*divmod(position_of(name, known, "faces"), 2), t) for name in names))

    def decay_rates(self, count: int = 6) -> FloatArray:
        """In 1/s, ascending. In a cylinder, of the axisymmetric modes."""
        indices = range(converted(count, Count, "count"))
        rates = [np.array([stack.decay_rate(index) for index in indices]) for stack in self._stacks(self.capacity, 0)]
        return reduce(lambda first, second: np.sort(np.add.outer(first, second), axis=None)[:count], rates)

    def _face_flow(self, index: int, side: int, t: float | None) -> float:
        axes, face = self._axes(), self._faces[2 * index + side]
        neighbours = self._faces[: 2 * index] + self._faces[2 * index + 2 :]
        if face.temperature is not None and any(own.temperature not in (None, face.temperature) for own in neighbours):
            raise InputError("The heat flow is unbounded where two different fixed temperatures meet at an edge.")
        ends = np.array([[axis.start + axis.length] for axis in axes])
        measures = [area(axis.dimension, axis.length) * axis.length / axis.dimension for axis in axes]
        ends[index] = axes[index].start + side * axes[index].length
        measures[index] = area(axes[index].dimension, ends[index, 0])
        if not face.weights[0]:
            return face.constant_load * math.prod(measures)
        quantities: list[FieldName] = ["flux" if own == index else "content" for own in range(len(axes))]
        return (2 * side - 1) * self._combined(quantities, ends, t)[0] * math.prod(measures)

    def _combined(self, quantities: Sequence[FieldName], x: FloatArray, t: float | None) -> FloatArray:
        """One quantity along each axis, where "content" stands for the mean along it."""
        if t is None and not self._ambients:
            raise InputError("There is no steady state unless a face has a temperature or convection. Give a time.")
        capacity = 1.0 if t is None else self.capacity
        initial = self._ambients[0] if t is None else require_initial(self.initial)
        stacks = self._stacks(capacity, initial)
        coolings = [
            replace(own, inner=_unloaded(own.inner), outer=_unloaded(own.outer)) for own in self._stacks(capacity, 1)
        ]
        end = math.inf if t is None else t
        if self._ambients:
            end = min(end, SETTLING_TIME_CONSTANTS / sum(stack.decay_rate(0) for stack in stacks))

        def history(stack: Stack, axis: int, times: ArrayLike, order: int) -> FloatArray:
            distinct, inverse = np.unique(x[axis], return_inverse=True)
            values = stack.response(quantities[axis], 0, distinct).to_power(times, order)[:, inverse]
            return values / stack.extent(0, x[axis]) if quantities[axis] == "content" else values

        def decays(times: ArrayLike) -> FloatArray:
            return np.array([(quantities[i] != "flux") + history(own, i, times, 1) for i, own in enumerate(coolings)])

        is_flow = "flux" in quantities
        has_flux = any(face.flux for face in self._faces)
        if not (self.power_density or has_flux or is_flow) and len(set(self._ambients)) == 1:
            return self._ambients[0] + (initial - self._ambients[0]) * decays(end).prod(axis=0)[0]

        quickest = min(end, *((stack.layers[0].thickness * stack.layers[0].slowness) ** 2 for stack in stacks))
        span = _LOG_TIME_SPAN + math.log(end / quickest)
        logs, weights = gauss_panels(np.linspace(-span, 0, math.ceil(span / 2) + 1))
        times = end * np.exp(np.concatenate([[-span], logs, [0]]))
        weights = np.pad(weights, 1) * times
        theta = decays(times)
        total = (not is_flow) * initial + self.power_density / capacity * weights @ theta.prod(axis=0)
        for axis, stack in enumerate(stacks):
            others = np.delete(theta, axis, axis=0).prod(axis=0)
            if quantities[axis] != "flux":
                total += history(stack, axis, times[0], 1)[0] * others[0] * (not is_flow)
                total += weights @ (history(stack, axis, times, 0) * others)
                continue
            # By parts, since the rate of a flux is not integrable at the start.
            flux = history(stack, axis, times, 1)
            total += flux[-1] * others[-1]
            for other in set(range(len(stacks))) - {axis}:
                rest = np.delete(theta, [axis, other], axis=0).prod(axis=0)
                total -= weights @ (flux * history(coolings[other], other, times, 0) * rest)
        return total


def _unloaded(face: Face) -> Face:
    if face.temperature is not None:
        return Face(temperature=0.0)
    return Face(h=face.h, ambient=0.0) if face.h else INSULATED


@dataclass(frozen=True, kw_only=True)
class Box(Product):
    """A rectangular bar or box, orthotropic or not, with a constant condition on each face and a uniform source.

    `surface` applies to each face that has no condition of its own.
    """

    size: Sequence[Positive]
    origin: Sequence[float] = ()
    xmin: Face | None = None
    xmax: Face | None = None
    ymin: Face | None = None
    ymax: Face | None = None
    zmin: Face | None = None
    zmax: Face | None = None

    def _check(self) -> None:
        if not 1 <= len(self.size) <= 3 or len(self.origin) not in (0, len(self.size)):
            raise InputError("size must have 1, 2 or 3 lengths, and origin as many coordinates.")
        if any((self.xmin, self.xmax, self.ymin, self.ymax, self.zmin, self.zmax)[2 * len(self.size) :]):
            raise InputError(f"A box of {len(self.size)} lengths has only the faces {', '.join(self._face_names())}.")
        super()._check()

    def _face_names(self) -> list[str]:
        return ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"][: 2 * len(self.size)]

    def _axes(self) -> list[Axis]:
        faces = [getattr(self, name) or self.surface for name in self._face_names()]
        origin = self.origin or (0.0, 0.0, 0.0)
        return [Axis("xyz"[i], 1, origin[i], length, *faces[2 * i : 2 * i + 2]) for i, length in enumerate(self.size)]


@dataclass(frozen=True, kw_only=True)
class ShortCylinder(Product):
    """A solid cylinder of finite height with a constant condition on each face and a uniform source.

    It stands on z = 0; with `symmetry = "axial"`, or two coordinates, x is the radius and y the height. `conductivity`
    may be [radial, axial].
    """

    radius: Positive
    height: Positive
    symmetry: Literal["axial"] | None = None
    outer: Face | None = None
    bottom: Face | None = None
    top: Face | None = None

    def _face_names(self) -> list[str]:
        return ["axis", "outer", "bottom", "top"]

    def _axes(self) -> list[Axis]:
        return [
            Axis("r", 2, 0.0, self.radius, INSULATED, self.outer or self.surface),
            Axis("z", 1, 0.0, self.height, self.bottom or self.surface, self.top or self.surface),
        ]

    def _coordinates(self, points: ArrayLike) -> FloatArray:
        in_section = coordinates(points, 2)
        if self.symmetry or np.shape(points)[1] == 2:
            return in_section
        return np.column_stack([np.linalg.norm(in_section, axis=1), coordinates(points, 3)[:, 2]])
