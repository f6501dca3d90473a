"""Lumped nodes, each with one temperature, and the links between them."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from feheat.arrays import IntArray
from feheat.errors import InputError
from feheat.fem.dofs import DofBlock
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.values import NOT_NEGATIVE, Value
from feheat.physics.declarations import Feature, FixedBlock, PhysicsModule, Trait, supply_feature
from feheat.physics.modules.capacity import diagonal_matrix
from feheat.physics.modules.contact import crossing_term, release_term
from feheat.physics.modules.fluid_films import (
    NEEDS_IMPLICIT,
    SYSTEM_EXCLUDES,
    FluidExchange,
    WettedFaces,
    film_features,
    films_to,
    picking,
)
from feheat.physics.term import ACROSS, ADVECTION, AffineTerm, HeatFlowKey, Term
from feheat.quantities import Quantity, QuantityKind, Weights

if TYPE_CHECKING:
    from feheat.physics.problem import Problem

_ACCOUNTS = {
    "power": "Heat released in {}",
    "holding": "Heat that holds {} at its temperature",
    "convection": "Heat into {} from faces",
    ADVECTION: "Heat into {} from streams",
}


def _joint(problem: "Problem", first: str, second: str) -> InterfaceQuadrature:
    """Two nodes meet as the sides of a contact do, at one point of unit area."""
    one, other = (picking(problem.dofs[f"nodes.{name}"], problem.size) for name in (first, second))
    return InterfaceQuadrature(np.zeros((problem.mesh.dim, 1)), np.ones(1), one, other, np.ones(1))


class LumpedNodes(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        for name, node in case.nodes.items():
            if node.temperature is not None:
                yield Feature(("nodes", name), excludes=SYSTEM_EXCLUDES, ambients=(node.temperature,))
            elif node.capacity:
                yield Feature(("nodes", name), excludes=SYSTEM_EXCLUDES)
            else:
                yield Feature(("nodes", name), Trait.NO_CAPACITY, SYSTEM_EXCLUDES | NEEDS_IMPLICIT)
            if node.power is not None:
                yield supply_feature(("nodes", name, "power"), node.power)
            yield from film_features(case, name)

    def unknowns(self, case: Case, mesh: Mesh, boundaries: Mapping[str, IntArray]) -> Iterator[DofBlock]:
        return (DofBlock(f"nodes.{name}", case.degrees.symbol) for name in case.nodes)

    def fixed_blocks(self, case: Case) -> Iterator[FixedBlock]:
        for name, node in case.nodes.items():
            if node.temperature is not None:
                yield FixedBlock(f"nodes.{name}", node.temperature, HeatFlowKey("nodes", name, "holding"))

    def initial_values(self, case: Case) -> dict[str, float]:
        given = case.initial and case.initial.temperature
        default = given.get("*") if isinstance(given, dict) else given
        starts = {}
        for name, node in case.nodes.items():
            if node.initial is not None and given == "steady":
                raise InputError(f'nodes.{name}.initial has no effect on a start that is "steady". Remove it.')
            start = node.initial if node.initial is not None or not isinstance(default, Value) else default.constant
            if start is not None:
                starts[f"nodes.{name}"] = start
            elif node.capacity and given not in (None, "steady") and case.analysis.type == "transient":
                raise InputError(f"nodes.{name} needs `initial`, because initial.temperature is not one number.")
        return starts

    def terms(self, problem: "Problem") -> Iterator[Term]:
        case = problem.case
        for name, node in case.nodes.items():
            if node.power is not None:
                yield release_term(_joint(problem, name, name), node.power, HeatFlowKey("nodes", name, "power"))
            faces = {}
            for key in films_to(case, name):
                parts = [
                    InterfaceQuadrature.between(problem.space, b.block, b.block.nodes) for b in problem.surfaces[key]
                ]
                quadrature = InterfaceQuadrature.of(parts)
                faces[key] = WettedFaces(quadrature, problem.dofs[f"nodes.{name}"].repeat(len(quadrature.weights)))
            is_joined = faces or any(name in link.between for link in case.links.values())
            if not (is_joined or node.capacity or node.temperature or any(s.to == name for s in case.streams.values())):
                raise InputError(f"nodes.{name} is joined to nothing. Name it in a link or in a convection's `to`.")
            yield from FluidExchange(case, name, faces, None).terms(
                HeatFlowKey("nodes", name, "convection"), problem.size
            )
        for name, link in case.links.items():
            conductance = link.conductance or (Value.of(1) / (link.resistance or 1.0)).within(NOT_NEGATIVE)
            crossing = HeatFlowKey("links", name, ACROSS)
            yield crossing_term(_joint(problem, *link.between), conductance, None, case.degrees, crossing)

    def storage(self, problem: "Problem") -> Iterator[Term]:
        capacities = np.zeros(problem.size)
        for name, node in problem.case.nodes.items():
            capacities[problem.dofs[f"nodes.{name}"]] = node.capacity or 0.0
        if capacities.any():
            yield AffineTerm(diagonal_matrix(capacities))

    def outputs(self, problem: "Problem") -> Iterator[Quantity]:
        links = problem.case.links
        for name in problem.case.nodes:
            path, row = ("nodes", name), Weights(problem.dofs[f"nodes.{name}"], np.ones(1))
            yield Quantity((*path, "temperature"), f"Temperature of {name}", QuantityKind.TEMPERATURE, weights=row)
            given = {HeatFlowKey(*path, "convection"): -1.0, HeatFlowKey(*path, ADVECTION): -1.0}
            for key, (first, second) in ((key, link.between) for key, link in links.items()):
                given[HeatFlowKey("links", key, ACROSS)] = float(first == name) - float(second == name)
            yield Quantity((*path, "heat_flow"), f"Heat out of {name}", QuantityKind.HEAT_FLOW, flows=given)
            for key, label in _ACCOUNTS.items():
                yield Quantity((*path, key), label.format(name), QuantityKind.POWER, is_headline=False)
        for name in links:
            yield Quantity(("links", name, "heat_flow"), f"Heat along {name}", QuantityKind.HEAT_FLOW)
