"""Which faces meet in a contact or a periodic pair."""

from collections.abc import Mapping, Sequence

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, suggest
from feheat.fem.interfaces import FacetPair
from feheat.mesh.mapping import jacobians, normals, side_centres, side_measures
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.names import matching
from feheat.mesh.topology import cells_touching, exterior_sides, opposite_sides, side_pairs
from feheat.model.conditions import Contact, PeriodicPair
from feheat.model.values import Value
from feheat.physics.groups import cells_named, narrowed, sides_named


def is_tied(contact: Contact) -> bool:
    """Whether nothing resists the heat that crosses the contact."""
    if contact.resistance is None:
        return not contact.given("conductance", "radiation", "layer")
    return contact.resistance.constant == 0 and contact.layer is None


def contact_pairings(
    mesh: Mesh, regions: Mapping[str, IntArray], zone_of_cell: IntArray, contact: Contact, key: str
) -> tuple[list[FacetPair], IntArray]:
    """The pairings of a contact, and the exterior sides that it covers."""
    for name in (*contact.between[0], *contact.between[1]):
        if name == "*" or not (matching(name, regions) or matching(name, mesh.faces)):
            raise InputError(
                f"{key}.between: '{name}' is unknown. {suggest(name, [*regions, *mesh.faces], 'regions and faces')}"
            )
    are_regions = [
        all(name in regions or (name not in mesh.faces and matching(name, regions)) for name in names)
        for names in contact.between
    ]
    groups = [
        cells_named(mesh, regions, names, key) if is_region else sides_named(mesh, names, None, key)
        for names, is_region in zip(contact.between, are_regions, strict=True)
    ]
    if all(are_regions):
        if len(np.intersect1d(groups[0], groups[1], assume_unique=True)):
            raise InputError(f"{key}.between: the two regions share cells. Name two regions that only touch.")
        pairs = _faces_between(mesh, *groups)
    else:
        pairs = _named_interior_faces(mesh, groups, are_regions, zone_of_cell)
    pairings, covered = [], pairs[:0, 0]
    if len(pairs):
        pairs = pairs[np.isin(pairs[:, 0], narrowed(mesh, pairs[:, 0], contact.where, key))]
        pairings.append(FacetPair(pairs[:, 0], pairs[:, 1], matching=True))
    if not pairings or contact.gap is not None:
        exterior = exterior_sides(mesh)
        first, second = (
            exterior[np.isin(exterior // SIDES_PER_CELL if is_region else exterior, group)]
            for group, is_region in zip(groups, are_regions, strict=True)
        )
        pairing, covered = _facing(
            mesh, FacetPair(narrowed(mesh, first, contact.where, key), second, False, contact.gap)
        )
        pairings += [pairing] if len(pairing.first) else []
    if not pairings:
        first_names, second_names = (", ".join(names) for names in contact.between)
        raise InputError(
            f"{key}: '{first_names}' and '{second_names}' do not touch. "
            "If a gap lies between them, give its width as `gap`."
        )
    return pairings, covered


def _faces_between(mesh: Mesh, first: IntArray, second: IntArray) -> IntArray:
    shared = np.intersect1d(mesh.nodes_of_cells(first), mesh.nodes_of_cells(second), assume_unique=True)
    pairs = side_pairs(mesh, cells_touching(mesh, shared))
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    label = np.zeros(mesh.cell_count, dtype=np.int8)
    label[first], label[second] = 1, 2
    return pairs[(label[pairs // SIDES_PER_CELL] == (1, 2)).all(axis=1)]


def _named_interior_faces(
    mesh: Mesh, groups: list[IntArray], are_regions: list[bool], zone_of_cell: IntArray
) -> IntArray:
    sides = groups[are_regions.index(False)]
    pairs = np.column_stack([sides, opposite_sides(mesh, sides)])
    pairs = pairs[pairs[:, 1] >= 0]
    pairs = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0)
    for column, (group, is_region) in enumerate(zip(groups, are_regions, strict=True)):
        belongs = np.isin(pairs[:, column] // SIDES_PER_CELL, group) if is_region else np.isin(pairs, group).any(axis=1)
        pairs = pairs[belongs]
    if any(are_regions) or not len(pairs):
        return pairs
    # A face has no sides by name. The first is that of the earlier material, or else the one at lower coordinates.
    zones = zone_of_cell[pairs // SIDES_PER_CELL]
    outward = _normals(mesh, pairs[:, 0])
    ahead = outward[np.abs(outward).sum(axis=1).argmax()]
    ahead = np.where(np.abs(ahead) > 1e-9 * np.abs(ahead).max(), ahead, pairs[:, 1] - pairs[:, 0])
    return pairs[np.where(zones[:, 0] == zones[:, 1], ahead > 0, zones[:, 0] < zones[:, 1])]


def _normals(mesh: Mesh, sides: IntArray) -> FloatArray:
    if mesh.dim == 1:
        return 2.0 * (sides % SIDES_PER_CELL)[None] - 1
    outward = np.empty((mesh.dim, len(sides)))
    for block, rows in mesh.side_blocks(sides):
        outward[:, rows] = normals(jacobians(mesh.points, block, block.type.centre))[..., 0]
    return outward


def _facing(mesh: Mesh, pairing: FacetPair) -> tuple[FacetPair, IntArray]:
    """The pairing cut down to the sides that face each other, and those of them that are mostly covered."""
    forward, backward = pairing.overlaps(mesh)
    # Across a curved gap, only its own normals show that all of the larger side faces the smaller.
    second = (forward.second_sides, forward.weights) if backward is None else (backward.first_sides, backward.weights)
    touched, covered = [], []
    for sides_of_points, weights in ((forward.first_sides, forward.weights), second):
        sides, rows = np.unique(sides_of_points, return_inverse=True)
        touched.append(sides)
        covered.append(sides[np.bincount(rows, weights) > 0.5 * side_measures(mesh, sides)])
    return pairing._replace(first=touched[0], second=touched[1]), np.concatenate(covered)


def periodic_pairing(mesh: Mesh, pair: PeriodicPair, key: str) -> FacetPair:
    first, second = (sides_named(mesh, names, None, f"{key}.between") for names in pair.between)
    areas = [side_measures(mesh, sides) for sides in (first, second)]
    rotation, translation = np.eye(mesh.dim), np.zeros(mesh.dim)
    if pair.angle is None:
        centres = [
            side_centres(mesh, sides) @ own / own.sum() for sides, own in zip((first, second), areas, strict=True)
        ]
        translation = centres[0] - centres[1]
    elif mesh.dim == 1:
        raise InputError(f"{key}.angle: a 1D model cannot be rotated. Remove the angle.")
    else:
        sine, cosine = np.sin(np.radians(pair.angle)), np.cos(np.radians(pair.angle))
        rotation[:2, :2] = [[cosine, sine], [-sine, cosine]]
    pairing = FacetPair(first, second, False, None, (rotation, translation))
    shared = pairing.overlap(mesh).weights.sum() / max(own.sum() for own in areas)
    if shared < 0.97:
        motion = "moved" if pair.angle is None else f"turned by {pair.angle:g} degrees about z"
        raise InputError(
            f"{key}: when the first face is {motion}, it covers only {shared:.0%} of the second. "
            "Name two opposite faces of one shape, and give `angle` for a sector."
        )
    return pairing


def crosses(mesh: Mesh, sides: IntArray, velocity: Sequence[Value]) -> bool:
    """Whether material passes through these sides at t = 0, and does not just slide along them."""
    centres, outward = side_centres(mesh, sides), _normals(mesh, sides)
    flow = np.array([np.broadcast_to(component(centres), len(sides)) for component in velocity])
    through = np.abs((flow * outward).sum(axis=0)) / np.linalg.norm(outward, axis=0)
    return bool(through.sum() > 0.1 * np.linalg.norm(flow, axis=0).sum())
