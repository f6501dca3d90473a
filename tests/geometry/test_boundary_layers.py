"""Boundary layers leave the body, its regions and its faces as they were."""

import numpy as np
import pytest
from meshed_shapes import area, least_jacobian, meshed, parts, plate, volume

from feheat.geometry.boundary_layers import with_layers
from feheat.mesh.mapping import measures, side_measures
from feheat.mesh.topology import exterior_sides

BASE, BLOCK = {"name": "a", "min": [0, 0, 0], "max": [2, 2, 1]}, {"name": "b", "min": [0, 0.5, 1], "max": [1, 1.5, 2]}
BORE = {"name": "bore", "void": True, "base": [0, 1, 0.5], "axis": [2, 0, 0], "radius": 0.3}
CUSPS = {"curve": ["0.5*cos(s)^3", "0.5*sin(s)^3"]}


@pytest.mark.parametrize(
    ("geometry", "face"),
    [
        (plate(CUSPS), "holes"),
        (plate({"center": [1, 0], "radius": 0.5}), "ymin"),
        ({"shape": "cylinder", "radius": 1, "angle": 250}, "start"),
        (plate({"points": [[-0.5, 0], [0.5, -0.02], [0.5, 0.02]]}, height=1), "holes"),
        ({"shape": "sphere", "radius": 1, "inner_radius": 0.8}, "inner"),
        (parts(BASE, BLOCK), "xmin"),
        (parts(BASE, BLOCK), "b"),
        (parts(BASE, BLOCK, BORE), "bore"),
    ],
)
def test_layers_keep_volumes_and_areas(geometry, face):
    old = meshed(geometry, size=0.5)
    exterior = exterior_sides(old)
    sides = old.faces[face] if face in old.faces else exterior[np.isin(exterior // 8, old.regions[face])]
    new = with_layers(old, sides, np.full(len(sides), 1e-3), sides[:0], 3)
    assert least_jacobian(new) >= 0 and all(measures(new.points, block).min() > 0 for block in new.blocks)
    # Cells that did not fit together would leave faces open inside the body.
    assert side_measures(new, exterior_sides(new)).sum() == pytest.approx(side_measures(old, exterior).sum(), rel=1e-5)
    for name in old.regions:
        assert volume(new, name) == pytest.approx(volume(old, name), rel=1e-5)
    for name in old.faces:
        assert area(new, name) == pytest.approx(area(old, name), rel=1e-5)
    if face in new.faces:
        volumes = np.concatenate([measures(new.points, block) for block in new.blocks])
        heights = volumes[new.faces[face] // 8] / side_measures(new, new.faces[face])
        assert 0.5e-3 < np.median(heights) < 1.3e-3
