"""The features that a mesh must resolve, found on a coarse mesh of the same body.

Sizes are those of the middle fineness. With them, quadratic cells follow a temperature to about 0.5% of its range.
"""

from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.depths import LAYER_SIZE, Layers, depths_of, layers_of, reach_of
from feheat.geometry.places import Places
from feheat.geometry.scales import Scales
from feheat.geometry.singularities import Ridges, ridges_of
from feheat.geometry.spots import Spots, joined
from feheat.geometry.zones import ZonedMesh
from feheat.model.formula import Formula

_SPOT_REACH, _SPOT_SIZE = 1.5, 1.0
"""Of a Gaussian source, in standard deviations."""
_POINT_SIZE = 0.02
"""At a point source, as a share of the body's least extent."""


class MeshFeatures(NamedTuple):
    layers: Layers
    ridges: Ridges
    spots: Spots
    skin: IntArray
    """The sides that enclose the zones of one material and load."""
    skin_centres: FloatArray
    reach: float
    """How far heat gets from any feature by the end of the run."""
    has_fronts: bool
    """Whether the solution may need small cells anywhere."""
    is_for_means: bool = False
    """Whether the results are means, for which a coarse mesh may cross a thin part with one cell."""


def features_of(places: Places, scales: Scales, followed: frozenset[Formula]) -> MeshFeatures:
    """`followed` holds the jumps of formulas that the mesh follows."""
    body = ZonedMesh(places, scales, followed)
    depths = depths_of(body)
    spots = [*(variation.spots for variation in body.variations), *_source_spots(body), *_mode_spots(body)]
    layers, ridges, dim = layers_of(body, depths), ridges_of(body, depths), places.mesh.dim
    flags = scales.has_fronts, places.case.analysis.type == "impedance"
    return MeshFeatures(layers, ridges, joined(spots, dim), body.skin, body.centres, reach_of(body), *flags)


def _source_spots(body: ZonedMesh) -> list[Spots]:
    mesh, spots = body.mesh, []
    stretches = np.sqrt(np.einsum("sii->si", body.anisotropy))
    for points, spread in body.scales.paths:
        if points.shape[1] != mesh.dim or len(spread or [0]) not in (1, mesh.dim):
            continue
        reach = _SPOT_REACH * np.array(spread or [0.0])
        size = _SPOT_SIZE * np.array(spread) if spread else _POINT_SIZE * np.ptp(mesh.bounds, axis=0).min()
        if spread is None and len(points) > 1:
            size = np.maximum(size, np.ptp(points, axis=0).max() / 32)
        elif spread is None:
            diffusivities = body.sampled([material.diffusivity for material in body.scales.materials.values()])
            depth = np.sqrt(diffusivities[diffusivities > 0].min(initial=np.inf) * body.scales.time)
            size = min(size, LAYER_SIZE * depth) * stretches.min(axis=0)
        spots.append(Spots(points - reach, points + reach, np.broadcast_to(size, points.shape)))
    return spots


def _mode_spots(body: ZonedMesh) -> list[Spots]:
    """The highest mode is taken to have the wave number that it would have in the bounding box."""
    analysis, bounds = body.places.case.analysis, body.mesh.bounds
    if analysis.type != "modes":
        return []
    squares = np.zeros(1)
    for extent in np.ptp(bounds, axis=0):
        waves = np.arange(min(analysis.count, 1000) + 1) * np.pi / extent
        squares = np.sort(np.add.outer(squares, waves**2).ravel())[: len(waves)]
    return [Spots(bounds[:1], bounds[1:], np.full((1, body.mesh.dim), 1.2 / np.sqrt(squares[-1])))]
