"""A case on a mesh: the cells of each material, the faces of each boundary, cuts along contacts, and the unknowns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError, warn
from feheat.fem.basis import Measure
from feheat.fem.dofs import DofBlock, DofMap
from feheat.fem.interfaces import FacetPair
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.names import matching
from feheat.mesh.order import with_order
from feheat.mesh.splitting import split
from feheat.mesh.topology import exterior_sides, sides_within
from feheat.model.case import Case
from feheat.model.conditions import Boundary
from feheat.model.values import Selector
from feheat.physics.cavities import CavityPiece, cavity_pieces
from feheat.physics.declarations import Features, Trait
from feheat.physics.groups import cells_named, cells_of_materials, sides_named, union
from feheat.physics.pairing import contact_pairings, periodic_pairing
from feheat.physics.registry import MODULES, features_of, require_compatible
from feheat.physics.transparency import radiating_walls, transparent_cells


@dataclass(frozen=True, eq=False)
class Domain:
    whole: Mesh
    """The mesh with the nodes of the case's element order."""
    mesh: Mesh
    """The same cells and sides, cut open along contacts. Its nodes are the first block of unknowns."""
    dofs: DofMap
    origin: IntArray
    """For each unknown, the node of `whole` at which it lies."""
    measure: Measure
    materials: Mapping[str, IntArray]
    boundaries: Mapping[str, IntArray]
    contacts: Mapping[str, Sequence[FacetPair]]
    periodic: Mapping[str, FacetPair]
    junctions: csr_array
    hidden: IntArray
    """Exterior sides that "*" leaves out: on the axis, under a contact, or in a periodic pair."""
    insulated: Sequence[str]
    """The boundaries that only report, and whose faces nothing else acts on. The flow through others is unknown."""
    cavities: Mapping[str, CavityPiece] = field(default_factory=dict)
    """Each piece is among the materials, in place of its cavity."""

    @cached_property
    def points(self) -> FloatArray:
        """The position of each unknown."""
        return self.mesh.points if self.dofs.size == self.mesh.node_count else self.mesh.points[self.dofs.nodes]

    @cached_property
    def covered_sides(self) -> IntArray:
        """The sides on which conditions act on other unknowns than the solid's."""
        return union([block.covered_sides for block in self.dofs.blocks.values() if block.covered_sides is not None])

    def moved(self, points: FloatArray) -> "Domain":
        """The domain with the nodes of `whole` at these positions."""
        cut = replace(self.mesh, points=points[self.origin[: self.mesh.node_count]])
        return replace(self, whole=replace(self.whole, points=points), mesh=cut)

    @cached_property
    def regions(self) -> Mapping[str, IntArray]:
        """A material's name stands for its cells, unless a region has that name."""
        pieces = self.cavities.values()
        whole = {a.material: union([b.cells for b in pieces if b.material == a.material]) for a in pieces}
        return {**self.materials, **whole, **self.mesh.regions}

    @cached_property
    def locators(self) -> dict[Any, Any]:
        """A cache of point locators, keyed by region. The variants of a study share it."""
        return {}

    def cells(self, names: Sequence[str], key: str) -> IntArray:
        return cells_named(self.whole, self.regions, names, key)

    def sides(self, names: Sequence[str] | None, where: Selector | None, key: str) -> IntArray:
        return sides_named(self.whole, names or ("*",), where, key, self.hidden)

    def outside(self, sides: IntArray) -> list[tuple[CellBlock, IntArray]]:
        """Faces with the unknowns on which conditions act, such as a coating's outside. Each block has its sides."""
        blocks = []
        for name, cover in self.dofs.blocks.items():
            if cover.covered_sides is None or cover.nodes is None:
                continue
            is_covered = np.isin(sides, cover.covered_sides)
            covered, sides = sides[is_covered], sides[~is_covered]
            for block, rows in self.mesh.side_blocks(covered):
                nodes = self.dofs[name][np.searchsorted(cover.nodes, block.nodes)].astype(np.int32)
                blocks.append((CellBlock(block.type, nodes), covered[rows]))
        return blocks + [(block, sides[rows]) for block, rows in self.mesh.side_blocks(sides)]

    def outside_nodes(self, sides: IntArray) -> IntArray:
        return np.unique(np.concatenate([block.nodes.ravel() for block, _ in self.outside(sides)]))


def build_domain(case: Case, mesh: Mesh, *, find_loose_bodies: bool = False) -> Domain:
    features = features_of(case)
    require_compatible(case, features)
    if case.mesh.order > 2:
        mesh = with_order(mesh, case.mesh.order)
    measure = _measure(case, mesh)
    materials = cells_of_materials(mesh, case.materials)
    zone_of_cell = np.zeros(mesh.cell_count, dtype=np.int16)
    for zone, cells in enumerate(materials.values()):
        zone_of_cell[cells] = zone
    regions = {**materials, **mesh.regions}

    contacts, hidden = {}, [_axis_sides(mesh) if measure.radial_power else np.empty(0, dtype=np.int64)]
    for name, contact in case.contacts.items():
        contacts[name], covered = contact_pairings(mesh, regions, zone_of_cell, contact, f"contacts.{name}")
        hidden.append(covered)
    periodic = {name: periodic_pairing(mesh, pair, f"periodic.{name}") for name, pair in case.periodic.items()}
    hidden += [sides for pairing in periodic.values() for sides in pairing[:2]]
    cuts = _cuts(contacts)
    boundaries = _boundaries(
        case, features, mesh, union(hidden), hidden[0], cuts, transparent_cells(case, mesh, materials)
    )
    if cavities := cavity_pieces(case, mesh, materials, boundaries):
        materials = {name: cells for name, cells in materials.items() if not case.materials[name].cavity}
        materials |= {name: piece.cells for name, piece in cavities.items()}
    if find_loose_bodies:
        from feheat.mesh.inspection import warn_of_loose_bodies

        joined = [sides for pairings in contacts.values() for pairing in pairings for sides in pairing[:2]]
        joined += [boundaries[feature.path[1]] for feature in features.having(Trait.VIEW_FACTORS)]
        named = (name for name in boundaries if set(_face_names(name, case.boundaries[name])) <= mesh.faces.keys())
        loaded = union([boundaries[name] for name in named])
        warn_of_loose_bodies(mesh, union(joined), loaded, is_generated=case.mesh.file is None)

    for contact in case.contacts.values():  # regions of one material are zones too, where a contact names them
        for name in (name for names in contact.between for name in names):
            if matches := matching(name, regions):
                zone_of_cell[union([regions[match] for match in matches])] = zone_of_cell.max() + 1
    insulated = _insulated(features, mesh, boundaries, union(hidden))
    cut, origin, junctions = split(mesh, cuts, zone_of_cell)
    solid = DofBlock("temperature", case.degrees.symbol, np.arange(cut.node_count))
    dofs = DofMap([solid, *(block for module in MODULES for block in module.unknowns(case, cut, boundaries))])
    junctions.resize((dofs.size, dofs.size))
    return Domain(
        mesh,
        cut,
        dofs,
        origin[dofs.nodes],
        measure,
        materials,
        boundaries,
        contacts,
        periodic,
        junctions,
        union(hidden),
        insulated,
        cavities,
    )


def _measure(case: Case, mesh: Mesh) -> Measure:
    symmetry, thickness = case.geometry.symmetry, case.geometry.thickness
    if thickness is not None and mesh.dim != 2:
        raise InputError(f"geometry.thickness is the depth of a 2D model, and this one is {mesh.dim}D. Remove it.")
    if symmetry is None:
        return Measure(thickness or 1.0)
    if mesh.dim > (2 if symmetry == "axial" else 1):
        needed = "1D or 2D" if symmetry == "axial" else "1D"
        raise InputError(f"geometry.symmetry: {symmetry} symmetry needs a {needed} model, and this one is {mesh.dim}D.")
    if mesh.bounds[0, 0] < -1e-9 * mesh.diameter:
        raise InputError(
            f"geometry.symmetry: x is the radius, but the body reaches x = {mesh.bounds[0, 0]:.6g}. "
            "Model only the half at x >= 0."
        )
    return Measure(2 * np.pi, 1) if symmetry == "axial" else Measure(4 * np.pi, 2)


def _axis_sides(mesh: Mesh) -> IntArray:
    return sides_within(mesh, exterior_sides(mesh), mesh.points[:, 0] <= 1e-9 * mesh.bounds[1, 0])


def _cuts(contacts: Mapping[str, Sequence[FacetPair]]) -> IntArray:
    matching = {
        name: np.column_stack(pairing[:2]) for name, own in contacts.items() for pairing in own if pairing.matching
    }
    for (name, pairs), (other, other_pairs) in combinations(matching.items(), 2):
        if np.isin(pairs, other_pairs).any():
            raise InputError(
                f"contacts.{name} and contacts.{other} cover the same faces. Merge them, or narrow them with `where`."
            )
    return np.concatenate([np.empty((0, 2), dtype=np.int64), *matching.values()])


def _boundaries(
    case: Case,
    features: Features,
    mesh: Mesh,
    hidden: IntArray,
    axis: IntArray,
    cuts: IntArray,
    is_transparent: BoolArray,
) -> dict[str, IntArray]:
    found = {}
    for name, boundary in case.boundaries.items():
        key, given = f"boundaries.{name}", features.under("boundaries", name)
        sides = sides_named(mesh, _face_names(name, boundary), boundary.where, key, hidden)
        sides = np.setdiff1d(sides, axis, assume_unique=True)
        if not len(sides) and given:
            if all(feature.supplies and not feature.has(Trait.SUPPLY) for feature in given):
                continue  # saying that the axis is insulated is harmless
            raise InputError(
                f"{key} has no area: it lies on the axis, or contacts cover it. The axis needs no condition."
            )
        if np.isin(sides, cuts).any():
            raise InputError(f"{key} lies on a contact, which has two temperatures. Give the contact a `flux` instead.")
        outer = [feature.path[2] for feature in given.having(Trait.EXTERIOR)]
        if given.having(Trait.VIEW_FACTORS) and is_transparent.any():
            sides = radiating_walls(mesh, sides, is_transparent, key)
            outer.remove("radiation")
        if outer and not np.isin(sides, exterior_sides(mesh)).all():
            hint = " If a gas fills the enclosure, give its material transparent = true." * (outer == ["radiation"])
            raise InputError(
                f"{key} has faces inside the body, where {outer[0]} cannot act. Narrow it with `where`.{hint}"
            )
        if len(sides):
            found[name] = sides
    for first, second in combinations(list(found), 2):
        _settle_overlap(case, features, found, first, second)
    return found


def _insulated(features: Features, mesh: Mesh, boundaries: Mapping[str, IntArray], hidden: IntArray) -> list[str]:
    idle = [name for name in boundaries if all(f.has(Trait.PASSIVE) for f in features.under("boundaries", name))]
    if not idle:
        return []
    busy = union([hidden, *(sides for name, sides in boundaries.items() if name not in idle)])
    return [name for name in idle if np.isin(boundaries[name], np.setdiff1d(exterior_sides(mesh), busy)).all()]


def _face_names(name: str, boundary: Boundary) -> tuple[str, ...]:
    return boundary.on or (("*",) if boundary.where else (name,))


def _settle_overlap(case: Case, features: Features, found: dict[str, IntArray], first: str, second: str) -> None:
    """Settle what happens on the faces that two boundaries both cover."""
    if not np.isin(found[first], found[second]).any():
        return
    both = f"boundaries.{first} and boundaries.{second} cover some of the same faces"
    given = {name: features.under("boundaries", name) for name in (first, second)}
    common = [(a, b) for a in given[first] for b in given[second] if a.path[2] == b.path[2]]
    for feature in (a for a, b in common if a.has(Trait.EXCLUSIVE) and b.has(Trait.EXCLUSIVE)):
        raise InputError(f"{both}, and each gives them a {feature.path[2]}. Narrow one with `on` or `where`.")
    for fixed, other in ((first, second), (second, first)):
        boundary = case.boundaries[other]
        if given[fixed].having(Trait.FIXED) and given[other] and not given[other].having(Trait.BESIDE_FIXED):
            found[other] = np.setdiff1d(found[other], found[fixed], assume_unique=True)
            if not len(found[other]):
                raise InputError(
                    f"boundaries.{other} has no effect: boundaries.{fixed} fixes all its faces. Remove one."
                )
            if "*" not in _face_names(other, boundary):
                warn(f"{both}. There the fixed temperature of '{fixed}' holds, and '{other}' does not act.")
            return
    for key in [feature.path[2] for feature, _ in common if feature.film][:1]:
        warn(f"{both}, so those faces get the {key} of both. If one is meant, narrow the other with `where`.")
