"""The edges and corners at which the heat flux is singular, and the cell sizes that they need."""

from typing import NamedTuple

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.ridges import wedges_of
from feheat.geometry.scales import FaceKind
from feheat.geometry.spots import Spots, joined
from feheat.geometry.zones import ZonedMesh
from feheat.mesh.topology import components

_SINGULAR_SIZES = {"strong": 0.008, "corner": 0.06, "weak": 0.2}
"""At a ridge, as shares of the width beside it. The flux there grows as r^(-1/2), as r^(-1/3) or as log r."""
_RIDGE_SIZE = 0.6
"""The size, in the same unit, from which ordinary growth starts."""
_RIM_SIZE = 0.03
"""The least size, in the same unit, at the rim of a heated face whose impedance is sought."""
_LAYER_END_SIZE = 0.8
"""The size along a face where its load ends, as a share of the depth that the load reaches."""
_IDLE_WIDTH = 8
"""A face or a zone through which little heat passes sets a ridge's scale only if it is this much narrower."""
_SHALLOW = 0.15
"""The width of a face, as a share of the thickness of its zone, below which its corners are mere details."""
_SMOOTH = 20
"""The angle in degrees by which faces may turn and still count as one."""


class Ridges(NamedTuple):
    """Edges in 3D and points in 2D, at which the heat flux is singular."""

    centres: FloatArray
    singular: Spots
    """Cells grow quickly from these sizes."""
    spots: Spots
    mitres: Spots
    """Other ridges, at which boundary layers turn a corner and so leave it unresolved."""
    tips: Spots
    """The points at which three or more of those meet. A body heats or cools fastest there."""


def ridges_of(body: ZonedMesh, depths: FloatArray) -> Ridges:
    """Each ridge is classed by the angles, materials and conditions that meet there."""
    mesh = body.mesh
    if mesh.dim == 1:
        return Ridges(np.empty((0, 1)), *[joined([], 1)] * 4)
    ends, rows, angles = wedges_of(mesh, body.skin, body.zones[body.cells])
    ends, ridges = np.unique(ends, axis=0, return_inverse=True)
    ridges, points = ridges.ravel(), mesh.points[ends]

    def over_ridge(pick: np.ufunc, values: np.ndarray, among: BoolArray | bool = True) -> FloatArray:
        """The least or greatest value on the sides that meet at each ridge."""
        neutral = np.inf if pick is np.minimum else -np.inf
        found = np.full((len(ends), *values.shape[1:]), neutral)
        pick.at(found, ridges.repeat(2), np.where(among, values, neutral)[rows.ravel()])
        return found

    def differs(labels: IntArray, among: BoolArray | bool = True) -> BoolArray:
        return over_ridge(np.maximum, labels, among) > over_ridge(np.minimum, labels, among)

    is_smooth = np.abs(angles - 180) < _SMOOTH
    total = np.bincount(ridges, angles)
    is_outside = over_ridge(np.maximum, body.is_exterior) > 0
    is_bent = np.bincount(ridges, ~is_smooth) > 0
    is_mixed, is_split = differs(body.solids[body.cells]), differs(body.zones[body.cells])
    is_square = np.bincount(ridges, np.abs(angles - 90) > _SMOOTH) == 0
    least, most = (over_ridge(pick, body.kinds, body.is_exterior) for pick in (np.minimum, np.maximum))
    changes = differs(body.conditions, body.is_exterior) | differs(body.conditions, ~body.is_exterior)
    is_mirror = is_square & (least == FaceKind.INSULATED) & ((total < 135) | (most == FaceKind.INSULATED))
    is_reentrant = is_outside & (total > 180 + _SMOOTH)
    classes = (
        (most == FaceKind.FIXED) & (least < most) & (total > 90 + _SMOOTH),
        is_reentrant & is_mixed,
        is_reentrant | (is_mixed & is_bent & ~(is_outside & is_square)),
        (changes | (is_split & is_bent)) & ~is_mirror,
    )
    shares = np.select(classes, [_SINGULAR_SIZES[name] for name in ("strong", "strong", "corner", "weak")], np.inf)
    if body.places.case.geometry.symmetry:
        shares[~changes & is_square & (points[:, 0, 0] <= 1e-9 * mesh.diameter)] = np.inf

    # A patch is a smooth piece of the skin with one condition and one zone on each side.
    is_joined = is_smooth & ~(changes | is_bent)[ridges]
    patches = components(len(body.skin), *rows[is_joined].T)
    lengths = np.linalg.norm(points[:, 1] - points[:, 0], axis=1) if mesh.dim == 3 else np.ones(len(ends))
    rims = np.bincount(patches[rows[~is_joined]].ravel(), lengths[ridges[~is_joined]].repeat(2), patches.max() + 1)
    widths = ((mesh.dim - 1) * np.bincount(patches, body.areas) / np.maximum(rims, 1e-300))[patches]
    if mesh.dim == 3:  # embossed text, a shallow step or a kink between flat cells hardly bends the heat flow
        is_shallow = over_ridge(np.minimum, widths / body.thicknesses) < _SHALLOW
        shares[is_shallow & ~(changes | is_split)] = np.inf
    widths *= np.where((body.kinds >= FaceKind.FLUX) | ~body.is_exterior, 1, _IDLE_WIDTH)
    scales = np.minimum(over_ridge(np.minimum, widths), 2 * over_ridge(np.maximum, body.thicknesses))

    along = (points[:, 1] - points[:, 0]) / lengths[:, None]
    stretches = over_ridge(np.minimum, np.sqrt(np.einsum("sii->si", body.anisotropy)))
    with np.errstate(divide="ignore"):
        across = 1 / np.sqrt((1 - along**2).round(9))
    # Where a load ends, its layer is as steep along the face as it is under it.
    layers = over_ridge(np.minimum, _LAYER_END_SIZE * depths / body.stretches)
    if body.places.case.analysis.type == "impedance":  # it is a mean, in which a thin rim has little weight
        layers = np.maximum(layers, np.where(most == FaceKind.FLUX, _RIM_SIZE, _RIDGE_SIZE) * scales)
    is_singular = np.isfinite(shares)
    is_mitre = is_bent & ~is_singular & np.isfinite(layers)
    is_mitre &= ~is_mirror | (over_ridge(np.maximum, body.is_curved) > 0)

    at_nodes = np.full(mesh.node_count, np.inf)
    np.minimum.at(at_nodes, ends[is_mitre], layers[is_mitre, None])
    is_tip = np.bincount(ends[is_mitre].ravel(), minlength=mesh.node_count) > 2

    def spots(sizes: FloatArray, kept: BoolArray) -> Spots:
        return Spots(points.min(axis=1), points.max(axis=1), sizes[:, None] * stretches * across).chosen(kept)

    return Ridges(
        points[is_singular].mean(axis=1),
        spots(shares * scales, is_singular),
        spots(np.minimum(_RIDGE_SIZE * scales, layers), is_singular),
        spots(layers, is_mitre),
        Spots(mesh.points, mesh.points, at_nodes[:, None].repeat(mesh.dim, axis=1)).chosen(is_tip),
    )
