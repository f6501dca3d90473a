"""From the conditions of a case to their terms. A new kind of term is added here, and nowhere else."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from feheat.assembly.conductivity import TensorField
from feheat.assembly.enthalpy import Enthalpy
from feheat.assembly.holding import is_tied
from feheat.assembly.joints import Joint
from feheat.assembly.layout import Layout
from feheat.assembly.media import Conductor, Medium
from feheat.assembly.pairing import crosses
from feheat.assembly.patch import Patch
from feheat.assembly.space import Space
from feheat.assembly.terms.capacity import Store
from feheat.assembly.terms.conduction import layer_conduction
from feheat.assembly.terms.contact import conductance_of, crossing_term, release_term
from feheat.assembly.terms.exchange import Law, Supply, exchange_term, total_measure
from feheat.assembly.terms.surface import Film, Radiating
from feheat.assembly.terms.term import ACROSS, Account, SeparatedTerm, Term
from feheat.errors import InputError, warn
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock
from feheat.model.case import Case
from feheat.model.conditions import Boundary, ThinLayer
from feheat.model.units import TemperatureUnit
from feheat.model.values import POSITIVE

_THIN = 0.05
"""The share of a radius up to which a layer counts as flat."""


def _laws(boundary: Boundary, patches: Sequence[Patch], degrees: TemperatureUnit) -> Iterator[tuple[str, Law]]:
    if boundary.flux is not None:
        yield "flux", Supply(boundary.flux)
    if boundary.power is not None:
        yield "power", Supply(boundary.power / total_measure(patches))
    if boundary.convection:
        yield "convection", Film(boundary.convection.coefficient, boundary.convection.ambient)
    if boundary.radiation and not boundary.enclosure:
        assert boundary.radiation.ambient is not None
        yield "radiation", Radiating(boundary.radiation.emissivity, boundary.radiation.ambient, degrees)


def boundary_terms(case: Case, layout: Layout, space: Space, surfaces: dict[str, list[Patch]]) -> Iterator[Term]:
    enclosures: dict[str, dict] = {}
    for name, patches in surfaces.items():
        boundary = case.boundaries[name]
        for mechanism, law in _laws(boundary, patches, case.degrees):
            yield exchange_term(space, patches, law, Account("boundaries", name, mechanism))
        if boundary.enclosure:
            enclosures.setdefault(boundary.enclosure, {})[name] = boundary.radiation
    for name, members in enclosures.items():
        from feheat.assembly.terms.enclosure import Enclosure

        yield Enclosure(name, members, layout, space, case.degrees)


def contact_terms(case: Case, joints: dict[str, Joint]) -> Iterator[Term]:
    for name, joint in joints.items():
        contact = case.contacts[name]
        if not is_tied(contact):
            crossing = Account("contacts", name, ACROSS)
            yield crossing_term(joint, conductance_of(contact), contact.radiation, case.degrees, crossing)
        if contact.flux is not None:
            yield release_term(joint, contact.flux, Account("contacts", name, "released"))


def refuse_flow_across_contacts(case: Case, layout: Layout) -> None:
    """Material that passed a jump in temperature would gain or lose heat that nothing supplies."""
    moving = {name: velocity for name in layout.materials if (velocity := case.materials[name].velocity)}

    def is_crossed(sides: np.ndarray) -> bool:
        parts = ((sides[np.isin(sides // SIDES_PER_CELL, layout.materials[name])], v) for name, v in moving.items())
        return any(crosses(layout.mesh, own, velocity) for own, velocity in parts if len(own))

    for name, pairings in layout.contacts.items():
        if not is_tied(case.contacts[name]) and any(is_crossed(p.first) and is_crossed(p.second) for p in pairings):
            raise InputError(
                f"Material flows through contacts.{name}, so its temperature cannot jump there. Remove the contact, "
                "or let the velocity run along it."
            )


def source_terms(
    case: Case, layout: Layout, space: Space, media: Sequence[Medium], term_over: Callable[..., Term]
) -> Iterator[Term]:
    """`term_over` makes the term of a law from its cells, their patches, the law and its account."""
    for name, source in case.sources.items():
        account, key = Account("sources", name, "power"), f"sources.{name}"
        if source.at is not None:
            from feheat.assembly.terms.point_source import point_source_term

            term = point_source_term(
                space, layout.cells(source.regions, key) if source.regions else None, source, account
            )
            if isinstance(term, SeparatedTerm) and not (source.regions or source.spread):
                _warn_if_on_contact(case, layout, np.flatnonzero(np.abs(term.loads[0].vector) > 1e-7), key)
            yield term
            continue
        only = source.regions is None and len(layout.mesh.regions) == 1 and name not in layout.regions
        cells = layout.cells(("*",) if only else source.regions or (name,), key)
        patches = patches_of(space, media, cells)
        density = source.power / total_measure(patches) if source.power else source.power_density
        assert density is not None
        yield term_over(cells, patches, Supply(density), account)


def _warn_if_on_contact(case: Case, layout: Layout, nodes: np.ndarray, key: str) -> None:
    for name, pairings in layout.contacts.items():
        sides = np.concatenate([own for pairing in pairings for own in pairing[:2]])
        if not is_tied(case.contacts[name]) and np.isin(nodes, layout.mesh.nodes_of_sides(sides)).all():
            warn(f"{key} lies on contacts.{name}, and heats only one of its sides. Pick that side with `in`.")


def patches_of(space: Space, media: Sequence[Medium], cells: np.ndarray) -> list[Patch]:
    """Patches over these cells: those that the materials have already, where they serve."""
    if len(cells) == space.mesh.cell_count:
        return [patch for medium in media for patch in medium.patches]
    same = (medium.patches for medium in media if np.array_equal(medium.cells, cells))
    return next(same, None) or space.cell_patches(cells)


class ThinLayers:
    """A layer has a temperature on each of its two faces. Each face takes half its capacity and sideways conduction."""

    def __init__(self, case: Case, layout: Layout, space: Space) -> None:
        self.terms: list[Term] = []
        self.stores: list[Store] = []
        self._space = space
        for name, coating in layout.coatings.items():
            layer = case.boundaries[name].layer
            assert layer is not None
            inner = [block for block, _ in layout.mesh.side_blocks(coating.sides)]
            outer = [block for block, _ in layout.outside(coating.sides)]
            joint = Joint.of(
                [Joint.between(space, block, other.nodes) for block, other in zip(inner, outer, strict=True)]
            )
            across = (layer.conductivity / layer.thickness).within(POSITIVE)
            self.terms.append(crossing_term(joint, across, None, case.degrees, None))
            self._add(layer, inner + outer)
            _warn_of_limits(name, layer, layout)
        for name, pairings in layout.contacts.items():
            if layer := case.contacts[name].layer:
                sides = np.concatenate([own for pairing in pairings for own in pairing[:2]])
                self._add(layer, [block for block, _ in layout.mesh.side_blocks(sides)])

    def _add(self, layer: ThinLayer, blocks: list[CellBlock]) -> None:
        space, half = self._space, layer.thickness / 2
        patches = space.patches(blocks)
        if space.mesh.dim > 1:
            along = TensorField(
                [(((layer.in_plane or layer.conductivity) * half).within(POSITIVE), None)], space.mesh.dim
            )
            self.terms += layer_conduction(space, Conductor(space, patches, along))
        if layer.capacity is not None:
            self.stores.append((patches, Enthalpy((layer.capacity * half).within(POSITIVE))))


def _warn_of_limits(name: str, layer: ThinLayer, layout: Layout) -> None:
    coating = layout.coatings[name]
    radius = layout.mesh.points[coating.inner, 0].max() if layout.measure.radial_power else np.inf
    if layer.thickness > _THIN * radius:
        warn(
            f"The layer of boundaries.{name} is {layer.thickness / radius:.0%} of the radius thick, but its "
            "outside is given the area of its inside. Mesh it as a region."
        )
    for pair, pairing in layout.periodic.items() if layer.in_plane else ():
        if np.isin(coating.inner, layout.mesh.nodes_of_sides(pairing.first)).any():
            warn(
                f"periodic.{pair} joins the inside of the layer of boundaries.{name}, but not its outside, so "
                "too little heat may pass along the layer. Mesh it as a region if that matters."
            )
