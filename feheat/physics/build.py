"""From the conditions of a case to their terms. A new kind of term is added here, and nowhere else."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from feheat.errors import InputError, warn
from feheat.fem.basis import Basis
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.fem.space import FunctionSpace
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock
from feheat.model.case import Case
from feheat.model.conditions import Boundary, ThinLayer
from feheat.model.units import TemperatureUnit
from feheat.model.values import POSITIVE
from feheat.physics.conductivity import TensorField
from feheat.physics.constraints import is_tied
from feheat.physics.domain import Domain
from feheat.physics.enthalpy import Enthalpy
from feheat.physics.flux_law import FluxLaw, PrescribedFlux, exchange_term, total_measure
from feheat.physics.materials import Conductor, MaterialBlock
from feheat.physics.modules.capacity import Store
from feheat.physics.modules.conduction import layer_conduction
from feheat.physics.modules.contact import conductance_of, crossing_term, release_term
from feheat.physics.modules.surface import ConvectionLaw, RadiationLaw
from feheat.physics.pairing import crosses
from feheat.physics.term import ACROSS, AffineTerm, HeatFlowKey, Term

_THIN = 0.05
"""The share of a radius up to which a layer counts as flat."""


def _laws(boundary: Boundary, bases: Sequence[Basis], degrees: TemperatureUnit) -> Iterator[tuple[str, FluxLaw]]:
    if boundary.flux is not None:
        yield "flux", PrescribedFlux(boundary.flux)
    if boundary.power is not None:
        yield "power", PrescribedFlux(boundary.power / total_measure(bases))
    if boundary.convection:
        yield "convection", ConvectionLaw(boundary.convection.coefficient, boundary.convection.ambient)
    if boundary.radiation and not boundary.enclosure:
        assert boundary.radiation.ambient is not None
        yield "radiation", RadiationLaw(boundary.radiation.emissivity, boundary.radiation.ambient, degrees)


def boundary_terms(
    case: Case, domain: Domain, space: FunctionSpace, surfaces: dict[str, list[Basis]]
) -> Iterator[Term]:
    enclosures: dict[str, dict] = {}
    for name, bases in surfaces.items():
        boundary = case.boundaries[name]
        for mechanism, law in _laws(boundary, bases, case.degrees):
            yield exchange_term(space, bases, law, HeatFlowKey("boundaries", name, mechanism))
        if boundary.enclosure:
            enclosures.setdefault(boundary.enclosure, {})[name] = boundary.radiation
    for name, members in enclosures.items():
        from feheat.physics.modules.enclosure import Enclosure

        yield Enclosure(name, members, domain, space, case.degrees)


def contact_terms(case: Case, interfaces: dict[str, InterfaceQuadrature]) -> Iterator[Term]:
    for name, interface in interfaces.items():
        contact = case.contacts[name]
        if not is_tied(contact):
            crossing = HeatFlowKey("contacts", name, ACROSS)
            yield crossing_term(interface, conductance_of(contact), contact.radiation, case.degrees, crossing)
        if contact.flux is not None:
            yield release_term(interface, contact.flux, HeatFlowKey("contacts", name, "released"))


def refuse_flow_across_contacts(case: Case, domain: Domain) -> None:
    """Material that passed a jump in temperature would gain or lose heat that nothing supplies."""
    moving = {name: velocity for name in domain.materials if (velocity := case.materials[name].velocity)}

    def is_crossed(sides: np.ndarray) -> bool:
        parts = ((sides[np.isin(sides // SIDES_PER_CELL, domain.materials[name])], v) for name, v in moving.items())
        return any(crosses(domain.mesh, own, velocity) for own, velocity in parts if len(own))

    for name, pairings in domain.contacts.items():
        if not is_tied(case.contacts[name]) and any(is_crossed(p.first) and is_crossed(p.second) for p in pairings):
            raise InputError(
                f"Material flows through contacts.{name}, so its temperature cannot jump there. Remove the contact, "
                "or let the velocity run along it."
            )


def source_terms(
    case: Case,
    domain: Domain,
    space: FunctionSpace,
    material_blocks: Sequence[MaterialBlock],
    term_over: Callable[..., Term],
) -> Iterator[Term]:
    """`term_over` makes the term of a law from its cells, their patches, the law and its account."""
    for name, source in case.sources.items():
        flow_key, key = HeatFlowKey("sources", name, "power"), f"sources.{name}"
        if source.at is not None:
            from feheat.physics.modules.point_source import point_source_term

            term = point_source_term(
                space, domain.cells(source.regions, key) if source.regions else None, source, flow_key
            )
            if isinstance(term, AffineTerm) and not (source.regions or source.spread):
                _warn_if_on_contact(case, domain, np.flatnonzero(np.abs(term.loads[0].vector) > 1e-7), key)
            yield term
            continue
        only = source.regions is None and len(domain.mesh.regions) == 1 and name not in domain.regions
        cells = domain.cells(("*",) if only else source.regions or (name,), key)
        bases = bases_of(space, material_blocks, cells)
        density = source.power / total_measure(bases) if source.power else source.power_density
        assert density is not None
        yield term_over(cells, bases, PrescribedFlux(density), flow_key)


def _warn_if_on_contact(case: Case, domain: Domain, nodes: np.ndarray, key: str) -> None:
    for name, pairings in domain.contacts.items():
        sides = np.concatenate([own for pairing in pairings for own in pairing[:2]])
        if not is_tied(case.contacts[name]) and np.isin(nodes, domain.mesh.nodes_of_sides(sides)).all():
            warn(f"{key} lies on contacts.{name}, and heats only one of its sides. Pick that side with `in`.")


def bases_of(space: FunctionSpace, material_blocks: Sequence[MaterialBlock], cells: np.ndarray) -> list[Basis]:
    """Patches over these cells: those that the materials have already, where they serve."""
    if len(cells) == space.mesh.cell_count:
        return [basis for material_block in material_blocks for basis in material_block.bases]
    same = (material_block.bases for material_block in material_blocks if np.array_equal(material_block.cells, cells))
    return next(same, None) or space.cell_bases(cells)


class ThinLayers:
    """A layer has a temperature on each of its two faces. Each face takes half its capacity and sideways conduction."""

    def __init__(self, case: Case, domain: Domain, space: FunctionSpace) -> None:
        self.terms: list[Term] = []
        self.stores: list[Store] = []
        self._space = space
        for name, coating in domain.coatings.items():
            layer = case.boundaries[name].layer
            assert layer is not None
            inner = [block for block, _ in domain.mesh.side_blocks(coating.sides)]
            outer = [block for block, _ in domain.outside(coating.sides)]
            interface = InterfaceQuadrature.of(
                [
                    InterfaceQuadrature.between(space, block, other.nodes)
                    for block, other in zip(inner, outer, strict=True)
                ]
            )
            across = (layer.conductivity / layer.thickness).within(POSITIVE)
            self.terms.append(crossing_term(interface, across, None, case.degrees, None))
            self._add(layer, inner + outer)
            _warn_of_limits(name, layer, domain)
        for name, pairings in domain.contacts.items():
            if layer := case.contacts[name].layer:
                sides = np.concatenate([own for pairing in pairings for own in pairing[:2]])
                self._add(layer, [block for block, _ in domain.mesh.side_blocks(sides)])

    def _add(self, layer: ThinLayer, blocks: list[CellBlock]) -> None:
        space, half = self._space, layer.thickness / 2
        bases = space.bases(blocks)
        if space.mesh.dim > 1:
            along = TensorField(
                [(((layer.in_plane or layer.conductivity) * half).within(POSITIVE), None)], space.mesh.dim
            )
            self.terms += layer_conduction(space, Conductor(space, bases, along))
        if layer.capacity is not None:
            self.stores.append((bases, Enthalpy((layer.capacity * half).within(POSITIVE))))


def _warn_of_limits(name: str, layer: ThinLayer, domain: Domain) -> None:
    coating = domain.coatings[name]
    radius = domain.mesh.points[coating.inner, 0].max() if domain.measure.radial_power else np.inf
    if layer.thickness > _THIN * radius:
        warn(
            f"The layer of boundaries.{name} is {layer.thickness / radius:.0%} of the radius thick, but its "
            "outside is given the area of its inside. Mesh it as a region."
        )
    for pair, pairing in domain.periodic.items() if layer.in_plane else ():
        if np.isin(coating.inner, domain.mesh.nodes_of_sides(pairing.first)).any():
            warn(
                f"periodic.{pair} joins the inside of the layer of boundaries.{name}, but not its outside, so "
                "too little heat may pass along the layer. Mesh it as a region if that matters."
            )
