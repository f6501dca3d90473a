"""Heat that crosses an interface between two sides with their own temperatures, and heat released in it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.model.case import Case
from feheat.model.conditions import Contact, GapRadiation
from feheat.model.units import TemperatureUnit
from feheat.model.values import NOT_NEGATIVE, Value
from feheat.physics.declarations import Feature, PhysicsModule, Trait, supply_feature
from feheat.physics.modules.radiation import emission, emission_slope
from feheat.physics.pairing import crosses, is_tied
from feheat.physics.term import ACROSS, AffineTerm, Flows, HeatFlowKey, Load, Term, TransferTerm

if TYPE_CHECKING:
    from feheat.physics.problem import Problem


class Contacts(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        for name, contact in case.contacts.items():
            if contact.radiation:
                yield Feature(("contacts", name, "radiation"), Trait.RADIATIVE)
            if contact.flux is not None:
                yield supply_feature(("contacts", name, "flux"), contact.flux)

    def terms(self, problem: "Problem") -> Iterator[Term]:
        case = problem.case
        for name, interface in problem.interfaces.items():
            contact = case.contacts[name]
            if not is_tied(contact):
                _require_no_flow_across(problem, name)
                crossing = HeatFlowKey("contacts", name, ACROSS)
                yield crossing_term(interface, conductance_of(contact), contact.radiation, case.degrees, crossing)
            if contact.flux is not None:
                yield release_term(interface, contact.flux, HeatFlowKey("contacts", name, "released"))


def _require_no_flow_across(problem: "Problem", name: str) -> None:
    """Material that passed a jump in temperature would gain or lose heat that nothing supplies."""
    moving = [(block.cells, block.material.velocity) for block in problem.material_blocks if block.material.velocity]

    def is_crossed(sides: np.ndarray) -> bool:
        parts = ((sides[np.isin(sides // SIDES_PER_CELL, cells)], velocity) for cells, velocity in moving)
        return any(crosses(problem.mesh, part, velocity) for part, velocity in parts if len(part))

    if any(is_crossed(pairing.first) and is_crossed(pairing.second) for pairing in problem.domain.contacts[name]):
        raise InputError(
            f"Material flows through contacts.{name}, so its temperature cannot jump there. Remove the contact, "
            "or let the velocity run along it."
        )


def conductance_of(contact: Contact) -> Value:
    """The conductance of the resistance and the layer in series."""
    layer = Value.of(contact.layer.thickness) / contact.layer.conductivity if contact.layer else None
    if contact.conductance is not None:
        return (
            contact.conductance
            if layer is None
            else (contact.conductance / (contact.conductance * layer + 1)).within(NOT_NEGATIVE)
        )
    resistance = contact.resistance + layer if contact.resistance and layer else contact.resistance or layer
    return Value.of(0) if resistance is None else (Value.of(1) / resistance).within(NOT_NEGATIVE)


def _weighted(tests: csr_array, weights: FloatArray, trials: csr_array) -> csr_array:
    return tests.T.tocsr() @ (diags_array(weights) @ trials)


class ConstantContact(TransferTerm):
    def __init__(self, interface: InterfaceQuadrature, conductance: Value, crossing: HeatFlowKey | None) -> None:
        self._jump = interface.first - interface.second
        self._weights = interface.weights * conductance(interface.x)
        self._crossing = crossing
        super().__init__(_weighted(self._jump, self._weights, self._jump))

    def product(self, T: FloatArray) -> FloatArray:
        # Through the jump, what one side loses the other gains to the last bit, however large the conductance.
        return (self._weights * (self._jump @ T)) @ self._jump

    def flows(self, T: FloatArray, t: float, residual: FloatArray) -> Flows:
        return {self._crossing: float(np.sum(self._weights * (self._jump @ T)))} if self._crossing else {}


class VaryingContact(Term):
    def __init__(
        self,
        interface: InterfaceQuadrature,
        conductance: Value,
        radiation: GapRadiation | None,
        degrees: TemperatureUnit,
        crossing: HeatFlowKey | None,
    ) -> None:
        self._interface, self._conductance, self._degrees, self._crossing = interface, conductance, degrees, crossing
        self._jump = interface.first - interface.second
        self._emissivities = radiation and (radiation.emissivity[0], radiation.emissivity[-1])
        self.linear = self.symmetric = radiation is None and "T" not in conductance.variables

    @property
    def description(self) -> str:
        if self._crossing is None:
            return "the conductivity of a layer"
        return f"the {'radiation' if self._emissivities else 'conductance'} of '{self._crossing.name}'"

    def _flux(self, T: FloatArray, t: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From the first side to the second, and its derivatives with respect to their temperatures."""
        x, _, first, second, area_ratios = self._interface
        a, b = first @ T, second @ T
        h, half_slope = self._conductance(x, t, (a + b) / 2), self._conductance.slope(x, t, (a + b) / 2) * (a - b) / 2
        flux, by_a, by_b = h * (a - b), half_slope + h, half_slope - h
        if self._emissivities:
            first_emissivity, second_emissivity = self._emissivities
            e, f, s = first_emissivity(x, t, a), second_emissivity(x, t, b), np.sqrt(area_ratios)
            # Two surface resistances are in series with that of the space, which the smaller side's area sets.
            either = np.maximum(s * (1 - e) * f + np.maximum(s, 1 / s) * e * f + e * (1 - f) / s, 1e-100)
            exchange, black = e * f / either, emission(a, self._degrees) - emission(b, self._degrees)
            flux = flux + exchange * black
            by_a = by_a + exchange * emission_slope(a, self._degrees)
            by_a = by_a + s * (f / either) ** 2 * first_emissivity.slope(x, t, a) * black
            by_b = by_b - exchange * emission_slope(b, self._degrees)
            by_b = by_b + (e / either) ** 2 / s * second_emissivity.slope(x, t, b) * black
        return flux, by_a, by_b

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return (self._interface.weights * self._flux(T, t)[0]) @ self._jump

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        _, weights, first, second, _ = self._interface
        _, by_a, by_b = self._flux(T, t)
        return _weighted(self._jump, weights, diags_array(by_a) @ first + diags_array(by_b) @ second)

    def flows(self, T: FloatArray, t: float, residual: FloatArray) -> Flows:
        return {self._crossing: float(np.sum(self._interface.weights * self._flux(T, t)[0]))} if self._crossing else {}


def crossing_term(
    interface: InterfaceQuadrature,
    conductance: Value,
    radiation: GapRadiation | None,
    degrees: TemperatureUnit,
    crossing: HeatFlowKey | None,
) -> Term:
    if radiation or conductance.variables & {"t", "T"}:
        return VaryingContact(interface, conductance, radiation, degrees, crossing)
    return ConstantContact(interface, conductance, crossing)


class Release(Term):
    """Heat released in a joint, at the mean temperature of its sides."""

    def __init__(self, interface: InterfaceQuadrature, flux: Value, flow_key: HeatFlowKey) -> None:
        self._interface, self._flux, self.flow_key = interface, flux, flow_key
        self._mean = (interface.first + interface.second) / 2
        self.linear = self.constant_tangent = "T" not in flux.variables

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return -(self._interface.weights * self._flux(self._interface.x, t, self._mean @ T)) @ self._mean

    def tangent(self, T: FloatArray, t: float) -> csr_array | None:
        if self.linear:
            return None
        return _weighted(
            self._mean, -self._interface.weights * self._flux.slope(self._interface.x, t, self._mean @ T), self._mean
        )


def release_term(interface: InterfaceQuadrature, flux: Value, flow_key: HeatFlowKey) -> Term:
    products = None if "T" in flux.variables else flux.separate()
    if products is None:
        return Release(interface, flux, flow_key)
    mean = (interface.first + interface.second) / 2
    return AffineTerm(
        None, [Load((interface.weights * field(interface.x)) @ mean, factor) for field, factor in products], flow_key
    )
