"""Conduction through plane, cylindrical or spherical layers: the engine of the one-dimensional solutions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import jv, yv

from feheat.analytic.conditions import Contact, Face, Material, require_constant, require_initial
from feheat.analytic.laplace import SETTLING_TIME_CONSTANTS, ComplexArray, TransferFunction
from feheat.analytic.radial import falling, growing, harmonic
from feheat.analytic.records import Positive
from feheat.arrays import FloatArray
from feheat.errors import InputError

# "flux" is k dT/dr. "content" is the integral of T r^(dimension - 1) from the start of the layer.
FieldName: TypeAlias = Literal["temperature", "flux", "content"]

AXIS_OFFSET = 1e-12  # share of the radius at which values on the axis are taken, to avoid 0/0


@dataclass(frozen=True, kw_only=True)
class Layer(Material):
    thickness: Positive
    name: str = ""
    power_density: float = 0.0
    initial: float | None = None


@dataclass(frozen=True, kw_only=True)
class Stack:
    """In each layer, the transformed rise over the initial temperature is a sum of three known functions: a growing
    one, a falling one, and one for the source. The faces and the contacts fix the factors of the first two."""

    dimension: int
    start: float
    layers: Sequence[Layer]
    contacts: Sequence[Contact]
    inner: Face
    outer: Face

    @cached_property
    def edges(self) -> FloatArray:
        return self.start + np.cumsum([0, *(layer.thickness for layer in self.layers)])

    @property
    def is_solid(self) -> bool:
        return self.dimension > 1 and self.start == 0

    @property
    def floats(self) -> bool:
        return self.inner.weights[0] == self.outer.weights[0] == 0

    def extent(self, layer: int, r: FloatArray | float) -> FloatArray:
        """The content of a unit temperature."""
        return (r**self.dimension - self.edges[layer] ** self.dimension) / self.dimension

    def evaluate(self, quantity: FieldName, layer: int, r: FloatArray, t: float | None) -> FloatArray:
        if t is None:
            require_constant(self.inner, self.outer)
            if self.floats:
                raise InputError("There is no steady state unless a face has a temperature or convection. Give a time.")
            return self._transfer(quantity, layer, r, None, 0)[0]
        uniform = self.extent(layer, r) if quantity == "content" else np.full(len(r), float(quantity == "temperature"))
        values = require_initial(self.layers[layer].initial) * uniform
        if t == 0:
            return values
        values += self.response(quantity, layer, r).to_power(t, 1)[0]
        for load, face in enumerate((self.inner, self.outer), 1):
            for factor, history in face.varying_loads:
                values += factor * history.through(self.response(quantity, layer, r, load), t)
        return values

    def response(self, quantity: FieldName, layer: int, r: FloatArray, load: int = 0) -> TransferFunction:
        """The change due to all constant loads (0), or to a unit load on the inner (1) or the outer face (2)."""
        return TransferFunction(lambda p: self._transfer(quantity, layer, r, p, load), self._settling_time, self.floats)

    @cached_property
    def _settling_time(self) -> float:
        return SETTLING_TIME_CONSTANTS / self.decay_rate(int(self.floats))

    def _transfer(
        self, quantity: FieldName, layer: int, r: FloatArray, p: ComplexArray | None, load: int
    ) -> ComplexArray:
        first, second, source = self._functions(quantity, layer, r, p)
        if quantity == "content" and not (self.is_solid and layer == 0):
            at_start = self._functions(quantity, layer, self.edges[[layer]], p)
            first, second, source = first - at_start[0], second - at_start[1], source - at_start[2]
        factors = self._factors(p, load)[:, 2 * layer : 2 * layer + 2]
        return factors[:, :1] * first + factors[:, 1:] * second + (load == 0) * source

    def _functions(self, quantity: FieldName, index: int, r: FloatArray, p: ComplexArray | None) -> list[ComplexArray]:
        """A quantity of the three functions, each broadcastable to (len(p), len(r)). Without p, the steady ones."""
        layer, n = self.layers[index], self.dimension
        start, end = self.edges[index : index + 2]
        is_core = self.is_solid and index == 0
        r = np.maximum(r, AXIS_OFFSET * end) if is_core else r
        zero = np.zeros((1, len(r)))
        if p is None:
            r, k = r + zero, layer.conductivity
            bow = -layer.power_density / (2 * n * k)
            first, second, source = {
                "temperature": (zero + 1, harmonic(n, r), bow * r**2),
                "flux": (zero, k * r ** (1 - n), 2 * k * bow * r),
                "content": (r**n / n, r**2 / 2 * (np.log(r) - 0.5 if n == 2 else 2 - n), bow * r ** (n + 2) / (n + 2)),
            }[quantity]
            return [first, zero if is_core else second, source]
        q, rise = layer.slowness * np.sqrt(p), layer.power_density / (layer.capacity * p)
        pairs = [growing(n, q, r, end), (zero, zero) if is_core else falling(n, q, r, start)]
        if quantity == "temperature":
            return [*(value for value, _ in pairs), rise]
        if quantity == "flux":
            return [*(layer.conductivity * slope for _, slope in pairs), zero]
        return [*(r ** (n - 1) * slope / q**2 for _, slope in pairs), rise * r**n / n]

    def _at_both_ends(self, quantity: FieldName, index: int, p: ComplexArray | None) -> ComplexArray:
        return np.array(np.broadcast_arrays(*self._functions(quantity, index, self.edges[index : index + 2], p)))

    def _factors(self, p: ComplexArray | None, load: int) -> ComplexArray:
        count = len(self.layers)
        temperatures = [self._at_both_ends("temperature", index, p) for index in range(count)]
        fluxes = [self._at_both_ends("flux", index, p) for index in range(count)]
        initial = [0.0 if p is None else require_initial(layer.initial) for layer in self.layers]
        matrix = np.zeros((1 if p is None else len(p), 2 * count, 2 * count), dtype=fluxes[0].dtype)
        loads = np.zeros_like(matrix[:, 0])

        def add(row: int, layer: int, side: int, of_temperature: float, of_flux: float) -> None:
            terms = of_temperature * temperatures[layer][..., side] + of_flux * fluxes[layer][..., side]
            matrix[:, row, 2 * layer : 2 * layer + 2] = terms[:2].T
            loads[:, row] -= terms[2] + of_temperature * initial[layer]

        add(0, 0, 0, self.inner.weights[0], -self.inner.weights[1])
        add(-1, count - 1, 1, *self.outer.weights)
        loads[:, [0, -1]] += self.inner.constant_load, self.outer.constant_load
        for index, contact in enumerate(self.contacts):
            add(2 * index + 1, index, 1, 1, contact.resistance / 2)
            add(2 * index + 1, index + 1, 0, -1, contact.resistance / 2)
            add(2 * index + 2, index, 1, 0, 1)
            add(2 * index + 2, index + 1, 0, 0, -1)
            loads[:, 2 * index + 2] += contact.flux
        if load:
            loads[:] = 0
            loads[:, 1 - load] = 1
        if self.is_solid:
            matrix[:, 0], matrix[:, 0, 1], loads[:, 0] = 0, 1, 0
        scales = np.abs(matrix).max(axis=2, keepdims=True)
        return np.linalg.solve(matrix / scales, loads[..., None] / scales)[..., 0]

    def decay_rate(self, index: int) -> float:
        """Mode `index` has that many zeros, so counting them cannot skip a mode, however close two are."""
        if index == 0 and self.floats:
            return 0.0
        low = high = (np.pi * (index + 1) / sum(layer.thickness * layer.slowness for layer in self.layers)) ** 2
        while self._phase(high) < index * np.pi:
            low, high = high, 4 * high
        while self._phase(low) >= index * np.pi:
            low, high = low / 4, low
        return brentq(lambda rate: self._phase(rate) - index * np.pi, low, high, xtol=1e-15 * low, rtol=1e-14)

    def _phase(self, rate: float) -> float:
        """Prüfer's angle of the trial mode at the outer face, less that of the face's condition."""
        flux, value = self.inner.weights
        trace = [np.ones(1)]
        for index, layer in enumerate(self.layers):
            if index:
                value += self.contacts[index - 1].resistance * flux
                trace.append(np.array([value]))
            wavenumber = layer.slowness * np.sqrt(rate)
            r = np.linspace(self.edges[index], self.edges[index + 1], int(wavenumber * layer.thickness) + 2)
            is_core = self.is_solid and index == 0
            shapes, slopes = self._waves(wavenumber, r[1:] if is_core else r)
            fluxes = layer.conductivity * slopes
            factors = np.array([1, 0]) if is_core else np.linalg.solve([shapes[:, 0], fluxes[:, 0]], [value, flux])
            trace.append((factors @ shapes)[int(not is_core) :])
            value, flux = float(trace[-1][-1]), float(factors @ fluxes[:, -1])
        zeros = np.count_nonzero(np.diff(np.concatenate(trace) < 0))
        scale = layer.conductivity * wavenumber
        of_temperature, of_flux = self.outer.weights
        angle = np.arctan2(scale * abs(value), (-1) ** zeros * flux)
        return zeros * np.pi + angle - np.arctan2(scale * of_flux, -of_temperature)

    def _waves(self, wavenumber: float, r: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self.dimension == 1:
            cosine, sine = np.cos(wavenumber * (r - r[0])), np.sin(wavenumber * (r - r[0]))
            return np.array([cosine, sine]), wavenumber * np.array([-sine, cosine])
        order, z = self.dimension / 2 - 1, wavenumber * r
        shapes = np.array([jv(order, z), yv(order, z)]) / r**order
        return shapes, -wavenumber * np.array([jv(order + 1, z), yv(order + 1, z)]) / r**order
