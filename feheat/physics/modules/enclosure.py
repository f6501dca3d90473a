"""Grey diffuse radiation among the faces of an enclosure, by the radiosity method.

Each face receives an even irradiation G and takes in emissivity * (G - sigma T^4) at each of its points.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, diags_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import ConvergenceError, InputError, warn
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.fem.space import FunctionSpace
from feheat.linalg.krylov import conjugate_residuals
from feheat.mesh.order import with_order
from feheat.mesh.view_factors import exchange_areas
from feheat.model.conditions import Radiation
from feheat.model.units import TemperatureUnit
from feheat.physics.domain import Domain
from feheat.physics.modules.radiation import emission, emission_slope
from feheat.physics.term import Flows, HeatFlowKey, Term
from feheat.physics.transparency import opaque_part
from feheat.progress import announce

MAX_FACES = 25_000
_LEAK = 2e-3
"""The share of an enclosure's view that may miss its faces, as faceting makes some do, before it counts as open."""


class _State(NamedTuple):
    temperature: FloatArray
    emissivity: FloatArray
    reflectivity: FloatArray
    """For each face."""
    excess: FloatArray
    """Irradiation less black-body emission."""


class Enclosure(Term):
    symmetric = False
    description = "the radiation in an enclosure"

    def __init__(
        self,
        name: str,
        members: Mapping[str, Radiation],
        domain: Domain,
        space: FunctionSpace,
        degrees: TemperatureUnit,
        is_transparent: BoolArray,
    ) -> None:
        self._members, self._degrees = members, degrees
        parts = [(member, *part) for member in members for part in domain.outside(domain.boundaries[member])]
        interfaces = [InterfaceQuadrature.between(space, block, block.nodes) for _, block, _ in parts]
        self._x, self._weights, self._values, *_ = InterfaceQuadrature.of(interfaces)
        sides = np.concatenate([own for _, _, own in parts])
        counts = np.concatenate(
            [np.full(len(own), len(j.weights) // len(own)) for (_, _, own), j in zip(parts, interfaces, strict=True)]
        )
        self._face = np.repeat(np.arange(len(sides)), counts)
        owner = np.repeat([list(members).index(member) for member, _, _ in parts], [len(j.weights) for j in interfaces])
        self._points_of = {member: np.flatnonzero(owner == index) for index, member in enumerate(members)}
        self._areas = np.bincount(self._face, self._weights)
        self._find_views(name, domain, sides, is_transparent)
        self._factors: tuple[FloatArray, tuple[FloatArray, IntArray]] | None = None

    def _find_views(self, name: str, domain: Domain, sides: IntArray, is_transparent: BoolArray) -> None:
        if len(sides) > MAX_FACES:
            raise InputError(
                f"The enclosure '{name}' has {len(sides)} faces, over the limit of {MAX_FACES}. Use larger cells on it."
            )
        announce("View factors")
        mesh = with_order(domain.whole, min(domain.whole.order, 2))
        views = exchange_areas(*opaque_part(mesh, is_transparent, sides), radial_power=domain.measure.radial_power)
        # The same factor on a row and its column keeps reciprocity, and so conservation.
        scale = np.sqrt(self._areas / views.areas)
        self._exchange = views.matrix * scale * scale[:, None]
        self._opening = self._areas - self._exchange.sum(axis=1)
        ambients = [member.ambient for member in self._members.values() if member.ambient is not None]
        if any(ambient.formula != ambients[0].formula for ambient in ambients):
            raise InputError(f"The faces of the enclosure '{name}' give different ambient temperatures. Give one.")
        self._ambient = ambients[0] if ambients else None
        escape, blocked = views.escape.sum() / views.areas.sum(), views.blocked.sum() / views.areas.sum()
        if self._ambient is None and escape + blocked > _LEAK:
            raise InputError(
                f"The enclosure '{name}' is open: {escape:.1%} of its view leaves the model, and {blocked:.1%} "
                "falls on faces outside it. Add those faces, or give `ambient` beside `enclosure`. "
                "Planes of symmetry do not reflect."
            )
        if blocked > _LEAK:
            warn(
                f"{blocked:.1%} of the view of the enclosure '{name}' falls on faces outside it. "
                "They count as surroundings at the ambient temperature."
            )
        if self._ambient is None:
            self._exchange[np.diag_indices(len(sides))] += self._opening
            self._opening = np.zeros(len(sides))

    def _mean(self, at_points: FloatArray) -> FloatArray:
        return np.bincount(self._face, self._weights * at_points) / self._areas

    def _emissivity(self, t: float, temperature: FloatArray, *, slope: bool = False) -> FloatArray:
        numbers = np.empty(len(temperature))
        for member, points in self._points_of.items():
            value = self._members[member].emissivity
            numbers[points] = (value.slope if slope else value)(self._x[:, points], t, temperature[points])
        return numbers

    def _irradiation(self, reflectivity: FloatArray, arriving: FloatArray) -> FloatArray:
        """Solves for the reflections. Factors are kept while the reflectivities stay near theirs."""
        if self._factors is None or np.abs(reflectivity - self._factors[0]).max() > 0.2 * (1 - reflectivity).min():
            matrix = self._exchange * -np.minimum(reflectivity, 1 - 1e-12)
            matrix[np.diag_indices(len(matrix))] += self._areas
            self._factors = reflectivity, lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        factored, factors = self._factors

        def solve(rhs: FloatArray) -> FloatArray:
            return lu_solve(factors, rhs, trans=1, check_finite=False)

        if np.array_equal(factored, reflectivity) or not arriving.any():
            return solve(arriving)
        outcome = conjugate_residuals(
            lambda G: self._areas * G - self._exchange @ (reflectivity * G), solve, arriving, 1e-13, 60
        )
        if not outcome.converged:
            raise ConvergenceError("The reflections in an enclosure did not converge. Check its emissivities.")
        return outcome.solution

    def _state(self, T: FloatArray, t: float) -> _State:
        temperature = self._values @ T
        emissivity, black = self._emissivity(t, temperature), emission(temperature, self._degrees)
        reflectivity = 1 - self._mean(emissivity)
        arriving = self._exchange @ self._mean(emissivity * black)
        if self._ambient is not None:
            arriving += self._opening * self._mean(emission(self._ambient(self._x, t), self._degrees))
        return _State(
            temperature, emissivity, reflectivity, self._irradiation(reflectivity, arriving)[self._face] - black
        )

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        state = self._state(T, t)
        return -(self._weights * state.emissivity * state.excess) @ self._values

    def _own_slope(self, state: _State, t: float) -> FloatArray:
        """How a point's net emission changes with its temperature, under the same irradiation."""
        slope = state.emissivity * emission_slope(state.temperature, self._degrees)
        return slope - self._emissivity(t, state.temperature, slope=True) * state.excess

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        slope = self._own_slope(self._state(T, t), t)
        return (self._values.T @ diags_array(self._weights * slope) @ self._values).tocsr()

    def dense_tangent(self, T: FloatArray, t: float) -> Callable[[FloatArray], FloatArray]:
        state = self._state(T, t)
        slope = self._own_slope(state, t)

        def product(change: FloatArray) -> FloatArray:
            arriving = self._exchange @ self._mean(slope * (self._values @ change))
            irradiation = self._irradiation(state.reflectivity, arriving)
            return -(self._weights * state.emissivity * irradiation[self._face]) @ self._values

        return product

    def flows(self, T: FloatArray, t: float, residual: FloatArray) -> Flows:
        state = self._state(T, t)
        inflow = self._weights * state.emissivity * state.excess
        return {
            HeatFlowKey("boundaries", name, "radiation"): float(inflow[own].sum())
            for name, own in self._points_of.items()
        }

    def links(self) -> IntArray:
        return np.unique(self._values.indices)

    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        return self.links()[: int(self._opening.sum() > 1e-9 * self._areas.sum())]
