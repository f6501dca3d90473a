"""Layered walls, pipes and balls, and what they share with the other one-dimensional bodies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.conditions import INSULATED, PERFECT_CONTACT, Contact, Face
from feheat.analytic.radial import area, harmonic
from feheat.analytic.records import Count, converted
from feheat.analytic.solution import BELYAEV_RYADNO, Solution, after_start, coordinates, over_time, position_of, within
from feheat.analytic.stack import FieldName, Layer, Stack
from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError

Symmetry: TypeAlias = Literal["axial", "spherical"]
DIMENSIONS = {None: 1, "axial": 2, "spherical": 3}


def wall_positions(points: ArrayLike, dimension: int, start: float, end: float) -> FloatArray:
    """x, which is the radius of a pipe; or the distance from the centre of a ball."""
    if dimension == 3:
        return within(np.linalg.norm(coordinates(points, 3, pad=True), axis=1), start, end, "r")
    return within(coordinates(points, 1)[:, 0], start, end, "x")


def layer_indices(x: FloatArray, edges: FloatArray, names: Sequence[str], layer: Any, jumps: ArrayLike) -> IntArray:
    """The layer of each position. Where the result `jumps` at an interface, `layer` must pick the side."""
    if layer is not None:
        index = layer if isinstance(layer, int) and 0 <= layer < len(names) else position_of(layer, names, "layers")
        within(x, edges[index], edges[index + 1], "x")
        return np.full(len(x), index)
    if np.any(np.abs(x[:, None] - edges[1:-1][np.asarray(jumps, dtype=bool)]) < 1e-9 * np.ptp(edges)):
        raise InputError("A point lies on an interface where the result jumps. Name its side with layer.")
    return np.searchsorted(edges[1:-1], x)


@dataclass(frozen=True, kw_only=True)
class OneDimensional(Solution):
    face_names: ClassVar[tuple[str, str]] = ("inner", "outer")

    def _build_stack(self) -> Stack:
        raise NotImplementedError

    @cached_property
    def stack(self) -> Stack:
        return self._build_stack()

    def _check(self) -> None:
        if self.stack.dimension > 1 and self.stack.start < 0:
            raise InputError("The inner radius cannot be negative.")
        if self.stack.is_solid and self.stack.inner != INSULATED:
            raise InputError("A solid body has no inner face. Give it an inner radius, or remove inner.")

    def _positions(self, points: ArrayLike) -> FloatArray:
        return wall_positions(points, self.stack.dimension, self.stack.start, self.stack.edges[-1])

    def _field(self, quantity: FieldName, points: ArrayLike, t: float | None, layer: str | int | None) -> FloatArray:
        stack, r = self.stack, self._positions(points)
        jumps = [contact.flux if quantity == "flux" else contact.resistance for contact in stack.contacts]
        indices = layer_indices(r, stack.edges, [own.name for own in stack.layers], layer, jumps)
        values = np.empty(len(r))
        for index in np.unique(indices):
            values[indices == index] = stack.evaluate(quantity, index, r[indices == index], t)
        return values

    def _at_edge(self, quantity: FieldName, layer: int, side: int, t: float | None) -> float:
        return float(self.stack.evaluate(quantity, layer, self.stack.edges[[layer + side]], t)[0])

    @over_time
    def temperature(self, points: ArrayLike, t: float | None = None, *, layer: str | int | None = None) -> FloatArray:
        """Steady without t. `layer`, a name or an index, picks the side of a contact."""
        return self._field("temperature", points, t, layer)

    @over_time
    def heat_flux(self, points: ArrayLike, t: float | None = None, *, layer: str | int | None = None) -> FloatArray:
        """W/m², along x or outwards."""
        after_start(t)
        return -self._field("flux", points, t, layer)

    @over_time
    def heat_flow(self, t: float | None = None, *, on: str | None = None) -> float:
        """Into the body: W/m² of a wall, W/m of a pipe, W of a ball. By default, through the first face it has."""
        after_start(t)
        stack = self.stack
        side = int(stack.is_solid) if on is None else position_of(on, self.face_names, "faces")
        flux = self._at_edge("flux", side * (len(stack.layers) - 1), side, t)
        return float((2 * side - 1) * flux * area(stack.dimension, stack.edges[-side]))

    @over_time
    def mean_temperature(self, t: float | None = None) -> float:
        """By volume."""
        content = sum(self._at_edge("content", index, 1, t) for index in range(len(self.stack.layers)))
        return float(content / self.stack.extent(0, self.stack.edges[-1]))

    def decay_rates(self, count: int = 6) -> FloatArray:
        """In 1/s, ascending, of the modes that vary only along x or the radius."""
        return np.array([self.stack.decay_rate(index) for index in range(converted(count, Count, "count"))])


@dataclass(frozen=True, kw_only=True)
class LayeredWall(OneDimensional):
    """Plane, cylindrical or spherical layers with contacts, films and sources, steady or transient.

    The layers are stacked along x from `start`; with `symmetry`, x is the radius. `contacts` has one entry for each
    interface, or none. A layer's own `initial` overrides the wall's.
    """

    citation = f"{BELYAEV_RYADNO}, ch. 2 and §3.1"

    layers: Sequence[Layer]
    contacts: Sequence[Contact] = ()
    start: float = 0.0
    symmetry: Symmetry | None = None
    inner: Face = INSULATED
    outer: Face = INSULATED
    initial: float | None = None

    def _build_stack(self) -> Stack:
        return Stack(
            dimension=DIMENSIONS[self.symmetry],
            start=self.start,
            layers=[replace(own, initial=self.initial) if own.initial is None else own for own in self.layers],
            contacts=contacts_between(self.layers, self.contacts),
            inner=self.inner,
            outer=self.outer,
        )

    @property
    def resistance(self) -> float:
        """Between the two ambients, or the surfaces where there is no film; per unit of `heat_flow`."""
        stack, n = self.stack, self.stack.dimension
        if stack.is_solid:
            raise InputError("A solid body has no resistance between two faces. Give a positive start.")
        layers = np.diff(harmonic(n, stack.edges)) / [layer.conductivity for layer in self.layers] / area(n, 1.0)
        inner, outer = (1 / face.h if face.h else 0.0 for face in (self.inner, self.outer))
        surfaces = [inner, *(contact.resistance for contact in stack.contacts), outer]
        return float(layers.sum() + sum(own / area(n, r) for own, r in zip(surfaces, stack.edges, strict=True)))

    @over_time
    def jump(self, t: float | None = None, *, contact: int = 0) -> float:
        """The fall in temperature across an interface, from the lower x to the higher."""
        if not 0 <= converted(contact, int, "contact") < len(self.layers) - 1:
            raise InputError(f"There is no contact {contact}: this wall has {len(self.layers) - 1}, counted from 0.")
        return self._at_edge("temperature", contact, 1, t) - self._at_edge("temperature", contact + 1, 0, t)


def contacts_between(layers: Sequence[Layer], contacts: Sequence[Contact]) -> Sequence[Contact]:
    if not layers:
        raise InputError("A wall needs at least one layer.")
    if contacts and len(contacts) != len(layers) - 1:
        raise InputError(f"Give one contact for each of the {len(layers) - 1} interfaces; {{}} is a perfect one.")
    return contacts or [PERFECT_CONTACT] * (len(layers) - 1)
