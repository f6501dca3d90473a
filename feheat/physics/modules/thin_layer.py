"""Coatings and foils whose thickness is not meshed.

A layer has a temperature on each of its two faces. Each face takes half its capacity and sideways conduction.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import warn
from feheat.fem.basis import Basis
from feheat.fem.dofs import DofBlock
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.geometry.time_scales import start_time, time_scale
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.conditions import ThinLayer
from feheat.model.values import POSITIVE
from feheat.physics.conductivity import TensorField
from feheat.physics.declarations import Feature, PhysicsModule, Store, Trait
from feheat.physics.enthalpy import Enthalpy
from feheat.physics.materials import Conductor
from feheat.physics.modules.conduction import layer_conduction
from feheat.physics.modules.contact import crossing_term
from feheat.physics.term import Term

if TYPE_CHECKING:
    from feheat.physics.domain import Domain
    from feheat.physics.problem import Problem

_THIN = 0.05
"""The share of a radius up to which a layer counts as flat."""
_CROSSINGS = 3.0
"""After this many crossing times, the error of a layer's two temperatures has fallen to about 0.2% of its drop."""


def _coatings(case: Case) -> dict[str, ThinLayer]:
    return {name: boundary.layer for name, boundary in case.boundaries.items() if boundary.layer}


class ThinLayers(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        traits = Trait.EXTERIOR | Trait.EXCLUSIVE | Trait.BESIDE_FIXED | Trait.PASSIVE
        unstable = "The explicit scheme is not stable with a layer without heat capacity. Use the default scheme."
        for name, layer in _coatings(case).items():
            if layer.capacity is None:
                yield Feature(("boundaries", name, "layer"), traits | Trait.NO_CAPACITY, {Trait.EXPLICIT: unstable})
            else:
                yield Feature(("boundaries", name, "layer"), traits)

    def unknowns(self, case: Case, mesh: Mesh, boundaries: Mapping[str, IntArray]) -> Iterator[DofBlock]:
        """The temperatures on the outside of each coating."""
        for name in _coatings(case):
            nodes = mesh.nodes_of_sides(boundaries[name])
            yield DofBlock(f"boundaries.{name}.layer", case.degrees.symbol, nodes, covered_sides=boundaries[name])

    def terms(self, problem: "Problem") -> Iterator[Term]:
        domain, space = problem.domain, problem.space
        for name, layer in _coatings(problem.case).items():
            sides = domain.boundaries[name]
            pairs = zip(domain.mesh.side_blocks(sides), domain.outside(sides), strict=True)
            parts = [InterfaceQuadrature.between(space, inner, outer.nodes) for (inner, _), (outer, _) in pairs]
            across = (layer.conductivity / layer.thickness).within(POSITIVE)
            yield crossing_term(InterfaceQuadrature.of(parts), across, None, problem.case.degrees, None)
            _warn_of_limits(name, layer, domain)
        for layer, bases in _faces(problem) if space.mesh.dim > 1 else ():
            along = ((layer.in_plane or layer.conductivity) * (layer.thickness / 2)).within(POSITIVE)
            yield from layer_conduction(space, Conductor(space, bases, TensorField([(along, None)], space.mesh.dim)))

    def stores(self, problem: "Problem") -> Iterator[Store]:
        for layer, bases in _faces(problem):
            if layer.capacity is not None:
                _warn_of_fast_loads(problem, layer, bases[0].x[:, :1, :1])
                yield (
                    bases,
                    Enthalpy(
                        (layer.capacity * (layer.thickness / 2)).within(POSITIVE), problem.material_blocks[0].reference
                    ),
                )


def _faces(problem: "Problem") -> Iterator[tuple[ThinLayer, list[Basis]]]:
    """Each layer with the bases on its two faces."""
    domain = problem.domain
    for name, layer in _coatings(problem.case).items():
        inner = problem.space.bases(block for block, _ in domain.mesh.side_blocks(domain.boundaries[name]))
        yield layer, inner + problem.surfaces[name]
    for name, pairings in domain.contacts.items():
        if foil := problem.case.contacts[name].layer:
            sides = np.concatenate([sides for pairing in pairings for sides in pairing[:2]])
            yield foil, problem.space.bases(block for block, _ in domain.mesh.side_blocks(sides))


def _warn_of_limits(name: str, layer: ThinLayer, domain: "Domain") -> None:
    nodes = domain.mesh.nodes_of_sides(domain.boundaries[name])
    radius = domain.mesh.points[nodes, 0].max() if domain.measure.radial_power else np.inf
    if layer.thickness > _THIN * radius:
        warn(
            f"The layer of boundaries.{name} is {layer.thickness / radius:.0%} of the radius thick, but its "
            "outside is given the area of its inside. Mesh it as a region."
        )
    for pair, pairing in domain.periodic.items() if layer.in_plane else ():
        if np.isin(nodes, domain.mesh.nodes_of_sides(pairing.first)).any():
            warn(
                f"periodic.{pair} joins the inside of the layer of boundaries.{name}, but not its outside, so "
                "too little heat may pass along the layer. Mesh it as a region if that matters."
            )


def _warn_of_fast_loads(problem: "Problem", layer: ThinLayer, x: FloatArray) -> None:
    """Two temperatures describe a layer only once heat has had time to cross it."""
    assert layer.capacity is not None
    T = np.array(problem.typical_temperature)
    crossing = layer.thickness**2 * float(np.max(layer.capacity(x, 0.0, T) / layer.conductivity(x, 0.0, T)))
    loads = [*problem.features.ambients, *problem.features.supplies]
    if (shortest := min(start_time(problem.case), time_scale(problem.case, loads))) < _CROSSINGS * crossing:
        warn(
            f"Heat takes {crossing:.2g} s to cross {layer.conductivity.key.removesuffix('.conductivity')}, but the run "
            f"follows changes within {shortest:.2g} s. The layer's temperatures may then be far off, and the error "
            "bars do not count that. Mesh the layer as a region."
        )
