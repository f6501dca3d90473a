"""How deep the loads reach under the faces of a body, and the boundary layers that this calls for."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.scales import FaceKind
from feheat.geometry.spots import Spots
from feheat.geometry.switches import ON_SIDES
from feheat.geometry.zones import ZonedMesh
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.model.formula import Constant

LAYER_SIZE = 0.5
"""The cell size under a face, as a share of the depth that its load reaches."""
_REACH = 5
"""Heat gets no further than this many times sqrt(diffusivity * time)."""
_ARRIVAL = 2.0
"""At a distance d from a load, the time that matters is taken as this many times d^2 / diffusivity."""
_NONLINEAR_DEPTH = 0.25
"""Where the conductivity depends on temperature, a layer is assumed of this share of the zone's thickness."""


class Layers(NamedTuple):
    """Sides under which the temperature changes steeply."""

    sides: IntArray
    sizes: FloatArray
    """Along the normal."""
    centres: FloatArray
    """The means of their corners."""
    spots: Spots


def depths_of(body: ZonedMesh) -> FloatArray:
    """How far the loads reach under each side, in the shortest time that matters or against a sink."""
    materials = list(body.scales.materials.values())
    is_loaded = (body.kinds > 0) | (~body.is_exterior & body.is_heated[body.cells])
    is_loaded |= is_loaded[body.opposite]
    diffusivities = body.sampled([material.diffusivity for material in materials]).clip(0)
    roots = np.sqrt(_arrivals(body, is_loaded, diffusivities.max()))
    with np.errstate(all="ignore"):
        depths = np.where(diffusivities > 0, np.sqrt(diffusivities) * roots, np.inf)
        for name in materials[0].sinks if materials else ():
            rates = body.sampled([material.sinks[name] for material in materials])
            rates *= np.isin(body.cells, body.places.cells_of("sources", name))
            depths = np.minimum(depths, np.where(is_loaded | ~body.is_exterior, rates**-0.5, np.inf))
        depths = np.minimum(depths, np.where(is_loaded | ~body.is_exterior, _flow_depths(body), np.inf))
    is_nonlinear = np.array([material.is_nonlinear for material in materials] or [False])[body.materials]
    depths = np.where(is_nonlinear & is_loaded, np.minimum(depths, _NONLINEAR_DEPTH * body.thicknesses), depths)
    return depths * body.stretches


def reach_of(body: ZonedMesh) -> float:
    """How far heat gets from any feature by the end of the run."""
    formulas = [material.diffusivity for material in body.scales.materials.values()]
    diffusivities = [formula.number if isinstance(formula, Constant) else np.inf for formula in formulas]
    if min(diffusivities, default=0) <= 0:
        return np.inf
    return _REACH * float(np.sqrt(body.scales.duration * max(diffusivities))) or np.inf


def _arrivals(body: ZonedMesh, is_loaded: BoolArray, diffusivity: float) -> FloatArray:
    """The shortest time at each side. A change reaches an interface or a quiet face later, the further it goes."""
    mesh, is_origin = body.mesh, is_loaded & (body.is_active | body.is_heated[body.cells] | ~body.is_exterior)
    times, reached = np.where(is_origin, body.times, np.inf), np.flatnonzero(is_loaded | ~body.is_exterior)
    origins = [
        (mesh.points[mesh.nodes_of_sides(body.skin[is_origin & (times == time)])], time)
        for time in np.unique(times[np.isfinite(times)])
    ]
    for path in body.scales.paths:  # the node nearest to a source is not the nearest point of a coarse side
        if path.points.shape[1] == mesh.dim and len(path.points):
            reach = 3 * np.max(path.spread or 0)
            gaps = np.maximum(body.lower - path.points.max(axis=0), path.points.min(axis=0) - body.upper) - reach
            delays = (gaps.clip(0) ** 2).sum(axis=1) / (diffusivity or np.inf)
            times[reached] = np.minimum(times, np.maximum(body.scales.time, delays))[reached]
    for points, time in origins if diffusivity else ():
        tree = cKDTree(points)
        for block, rows in mesh.side_blocks(body.skin[reached]):
            delays = tree.query(mesh.points[block.nodes])[0].min(axis=1) ** 2 / diffusivity
            times[reached[rows]] = np.minimum(times[reached[rows]], np.maximum(time, _ARRIVAL * delays))
    return times


def _flow_depths(body: ZonedMesh) -> FloatArray:
    """Moving material has a thin layer where it runs into a fixed temperature, and a thicker one along a wall."""
    drifts = np.zeros((len(body.skin), body.mesh.dim))
    for axis, drift in enumerate(drifts.T):
        materials = body.scales.materials.values()
        drift[:] = body.sampled([m.drift[axis] if len(m.drift) > axis else m.diffusivity * 0 for m in materials])
    outflow = (drifts * body.normals).sum(axis=1).clip(0) * ((body.kinds == FaceKind.FIXED) | ~body.is_exterior)
    along_walls = np.sqrt(body.mesh.diameter / 16 / np.linalg.norm(drifts, axis=1))
    return np.minimum(along_walls, body.stretches / outflow)


def layers_of(body: ZonedMesh, depths: FloatArray) -> Layers:
    sizes = LAYER_SIZE * depths
    if body.places.case.geometry.symmetry:  # round a bore the temperature varies on the scale of its radius
        is_bore = (body.normals[:, 0] < -0.7) & (body.lower[:, 0] > 1e-9 * body.mesh.diameter)
        is_bore &= (body.kinds > 0) | ~body.is_exterior
        sizes = np.where(is_bore, np.minimum(sizes, 0.4 * body.lower[:, 0]), sizes)
    for value, variation in zip(body.scales.values, body.variations, strict=True):
        _, under, found = np.intersect1d(body.skin, variation.layer_sides, return_indices=True)
        sizes[under] = np.minimum(sizes[under], LAYER_SIZE * variation.layer_sizes[found])
        if value.section in ON_SIDES:
            # A pattern on a face fades over a depth like its width, once distances are scaled by the conductivity.
            widths = np.full((body.mesh.cell_count * SIDES_PER_CELL, body.mesh.dim), np.inf)
            np.minimum.at(widths, variation.owners, variation.spots.sizes)  # no side has the last number
            widths = np.minimum(widths[body.skin], widths[body.skin[body.opposite]])
            widths /= np.sqrt(np.einsum("sii->si", body.anisotropy))
            sizes = np.minimum(sizes, LAYER_SIZE * widths.min(axis=1) * body.stretches)
    rows = sizes < body.mesh.diameter
    with np.errstate(divide="ignore"):
        per_axis = sizes[rows, None] / np.abs(body.normals[rows]).round(9)
    return Layers(body.skin[rows], sizes[rows], body.centres[rows], Spots(body.lower[rows], body.upper[rows], per_axis))
