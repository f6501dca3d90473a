"""Exchange areas: estimated by the method that suits the dimension, then made to conserve energy."""

from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.mapping import determinants, jacobians, positions, side_centres
from feheat.mesh.mesh import Mesh
from feheat.mesh.quadrature import quadrature
from feheat.mesh.topology import exterior_sides
from feheat.mesh.view_factors.balancing import balanced
from feheat.mesh.view_factors.layers import between_layers
from feheat.mesh.view_factors.rays import traced
from feheat.mesh.view_factors.strips import swept
from feheat.mesh.view_factors.tally import EnclosureGeometry


class ExchangeAreas(NamedTuple):
    """Each face's area, split by where its radiation goes: matrix.sum(axis=1) + escape + blocked = areas."""

    matrix: FloatArray
    """A_i F_ij, symmetric."""
    escape: FloatArray
    """To the surroundings."""
    blocked: FloatArray
    """To exterior faces that are not among the given ones, or into a body that covers the face."""
    areas: FloatArray


def exchange_areas(mesh: Mesh, sides: IntArray, *, radial_power: int = 0) -> ExchangeAreas:
    """Between these exterior sides, in their order. All exterior faces of the mesh cast shadows.

    With a `radial_power` of 1 (axial symmetry) or 2 (spherical), x is the radius and areas go all the way round.
    Otherwise they are per unit depth in 2D and per unit area in 1D.
    """
    if not 0 <= radial_power <= 3 - mesh.dim:
        raise InputError(f"A {mesh.dim}D mesh cannot have this symmetry. Axial needs 1D or 2D, and spherical 1D.")
    exterior = exterior_sides(mesh)
    if not np.isin(sides, exterior).all() or len(np.unique(sides)) < len(sides):
        raise InputError("A radiating face lies inside the body or is listed twice. Choose exterior faces, once each.")
    rows = np.full(len(exterior), len(sides))
    rows[np.searchsorted(exterior, sides)] = np.arange(len(sides))
    exterior_areas = _areas(mesh, exterior, radial_power)
    scene = EnclosureGeometry(mesh, exterior, rows, exterior_areas[np.searchsorted(exterior, sides)])
    if not scene.areas.any():
        return ExchangeAreas(
            np.zeros((len(sides), len(sides))), np.zeros(len(sides)), np.zeros(len(sides)), scene.areas
        )
    if mesh.dim == 1:
        tally = between_layers(scene, side_centres(mesh, exterior)[0], exterior_areas, curved=radial_power > 0)
    else:
        tally = swept(scene, revolved=radial_power == 1) if mesh.dim == 2 else traced(scene)
    matrix, escape, blocked = balanced(tally, scene.areas)
    return ExchangeAreas(matrix, escape, blocked, scene.areas)


def _areas(mesh: Mesh, sides: IntArray, radial_power: int) -> FloatArray:
    areas = np.empty(len(sides))
    for block, rows in mesh.side_blocks(sides):
        points, weights = quadrature(block.type, 2 * block.type.order + 1)
        radii = positions(mesh.points, block, points)[0]
        radii[radii < 1e-12 * mesh.diameter] = 0
        around = (1, 2 * np.pi, 4 * np.pi)[radial_power] * radii**radial_power
        areas[rows] = (around * determinants(jacobians(mesh.points, block, points))) @ weights
    return areas
