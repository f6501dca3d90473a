"""Air cavities as solids of an equivalent conductivity, by ISO 10077-2:2012 and ISO 6946."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, warn
from feheat.mesh.mapping import jacobians, measures, normals, positions
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.quadrature import quadrature
from feheat.mesh.topology import components, exterior_sides, outline, side_pairs
from feheat.model.case import Case
from feheat.model.materials import Material
from feheat.model.units import STEFAN_BOLTZMANN
from feheat.model.values import Value

_STILL_AIR = 0.025
_NARROW = 0.005 * (1 - 1e-6)
"""Below this width there is no convection. Cavities of exactly 5 mm are common, so round-off must not decide."""
_CLEAR_DIRECTION = 0.7


class CavityPiece(NamedTuple):
    """A connected part of a cavity material, with the sides of its equivalent rectangle."""

    material: str
    cells: IntArray
    direction: FloatArray
    centre: FloatArray
    depth: float
    width: float


def equivalent_conductivity(material: Material, depth: float, width: float) -> float:
    """Return it in W/(m K), at a mean of 10 °C. The depth lies along the heat flow."""
    first, second = ((material.emissivity or (0.9,)) * 2)[:2]
    view = (1 + np.hypot(1, depth / width) - depth / width) / 2
    resistance = 1 / first + 1 / second - 1
    if material.cavity == "air_layer":
        convection = {"up": 1.95, "down": 0.12 * depth**-0.44}.get(material.heat_flow or "", 1.25)
        radiation = 4 * STEFAN_BOLTZMANN * 283.15**3 / (resistance + (1 / view - 1) * (width < 10 * depth))
    else:
        convection = 1.57 * (width >= _NARROW)
        radiation = 2 * 2.11 * view * (2 / 0.9 - 1) / resistance  # the standard rounds its constant for 0.9
    ventilation = 2 if material.cavity == "slightly_ventilated" else 1
    return float(ventilation * (max(_STILL_AIR, convection * depth) + radiation * depth))


def with_cavities(case: Case, pieces: Mapping[str, CavityPiece]) -> Case:
    """Return the case with a material for each piece. These claim no regions, so the case can be placed again."""
    filled = {}
    for name, piece in pieces.items():
        material = case.materials[piece.material]
        k = equivalent_conductivity(material, piece.depth, piece.width) * case.degrees.kelvins
        regions = material.regions if name == piece.material else ()
        filled[name] = material.model_copy(update={"conductivity": Value.of(k), "regions": regions})
    return case.model_copy(update={"materials": case.materials | filled}) if filled else case


def cavity_pieces(
    case: Case, mesh: Mesh, materials: Mapping[str, IntArray], boundaries: Mapping[str, IntArray]
) -> dict[str, CavityPiece]:
    """Return the pieces by name. Those of one material are numbered from low x to high x, and then by y and z."""
    found = {}
    for name, cells in materials.items():
        if (material := case.materials[name]).cavity is None:
            continue
        loaded = [sides for boundary, sides in boundaries.items() if case.boundaries[boundary].conditions]
        axes = _axes(mesh, material, loaded, f"materials.{name}")
        pairs = np.searchsorted(cells, side_pairs(mesh, cells) // SIDES_PER_CELL)
        labels = components(len(cells), *pairs.T)
        pieces = [_measured(mesh, name, material, cells[labels == label], axes) for label in np.unique(labels)]
        pieces.sort(key=lambda piece: tuple(np.round(piece.centre / mesh.diameter + 1e-5 * np.pi, 3)))
        for number, piece in enumerate(pieces, 1):
            piece_name = f"{name}_{number}" if pieces[1:] else name
            if pieces[1:] and piece_name in materials:
                raise InputError(f"materials.{piece_name} has the name of a piece of materials.{name}. Rename it.")
            found[piece_name] = piece
    return found


def _measured(mesh: Mesh, name: str, material: Material, cells: IntArray, axes: FloatArray) -> CavityPiece:
    walls, points = outline(mesh, cells), mesh.points[mesh.nodes_of_cells(cells)]
    if mesh.dim == 2:  # a curved wall may bulge beyond its nodes
        along = np.linspace(0, 1, 17)[None]
        points = np.hstack([positions(mesh.points, b, along).reshape(2, -1) for b, _ in mesh.side_blocks(walls)]).T
    extents = np.ptp((points - points[0]) @ axes.T, axis=0)
    volume = sum(measures(mesh.points, block).sum() for block, _ in mesh.cell_blocks(cells))
    # The length of an extrusion is not the cavity's width, however short it is.
    is_across = (
        (np.abs(axes[1:, -1]) < 1 - 1e-9) | (extents[1:] < np.ptp(mesh.bounds[:, -1]) * (1 - 1e-9)) | (mesh.dim < 3)
    )
    depth, width = extents[0], extents[1:][is_across].min(initial=np.inf)
    shrinking = np.sqrt(volume / extents.prod())
    if material.cavity == "air_layer":
        if np.isin(walls, exterior_sides(mesh)).any():  # the model is a cut through a wider layer
            width, shrinking = np.inf, shrinking**2
        if depth * shrinking > 0.3 * (1 + 1e-6):
            warn(f"materials.{name} is {depth * shrinking:.3g} m deep, and ISO 6946 covers air layers up to 0.3 m.")
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return CavityPiece(name, cells, axes[0], centre, float(depth * shrinking), float(width * shrinking))


def _area_vectors(mesh: Mesh, sides: IntArray) -> Iterator[FloatArray]:
    for block, _ in mesh.side_blocks(sides):
        points, weights = quadrature(block.type, 2)
        yield normals(jacobians(mesh.points, block, points)) @ weights


def _axes(mesh: Mesh, material: Material, loaded: list[IntArray], key: str) -> FloatArray:
    """Return unit vectors as rows, the first along the heat flow.

    Unless it is stated, that is the axis of the section to which the faces with conditions are mostly turned.
    """
    if material.direction is not None:
        stated = np.array([*material.direction, 0, 0], dtype=float)
        if stated[mesh.dim :].any() or not stated.any():
            raise InputError(f"{key}.direction must be a direction in the {mesh.dim}D model, such as [0, 1].")
        others = np.argsort(np.abs(stated[: mesh.dim]), kind="stable")[:-1]
        axes = np.linalg.qr(np.column_stack([stated[: mesh.dim], np.eye(mesh.dim)[:, others]]))[0].T
        return axes * np.sign(axes[0] @ stated[: mesh.dim])
    axes = np.eye(mesh.dim)
    if mesh.dim == 1:
        return axes
    # A section may be drawn turned about z. Its axes are those along which most of its outline runs.
    x, y = np.hstack(list(_area_vectors(mesh, exterior_sides(mesh))))[:2]
    angles = (np.arctan2(y, x) + 0.7) % (np.pi / 2) - 0.7
    group = np.unique(angles.round(3), return_inverse=True)[1]
    commonest = group == np.bincount(group, np.hypot(x, y)).argmax()
    turn = np.average(angles[commonest], weights=np.hypot(x, y)[commonest])
    axes[:2, :2] = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    facing = np.zeros(mesh.dim)
    area = 1e-300
    for vectors in (np.hstack(list(_area_vectors(mesh, sides))) for sides in loaded):
        facing += np.abs(axes @ vectors.sum(axis=1))
        area += np.linalg.norm(vectors, axis=0).sum()
    order = np.argsort(-facing)
    if facing[order[1]] > _CLEAR_DIRECTION * facing[order[0]] or facing[order[0]] < 0.1 * area:
        raise InputError(
            f"{key}: the boundaries show no one direction of heat flow through the cavities. State it, as in "
            "direction = [0, 1]. Cavities with different directions need a material each."
        )
    return axes[order].round(12) + 0.0
