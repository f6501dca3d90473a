from math import pi, sqrt

import numpy as np
import pytest
from meshed_shapes import area, least_jacobian, meshed, parts, plate, volume, wall

from feheat.errors import FeheatWarning, InputError
from feheat.mesh.mapping import side_centres, side_measures
from feheat.mesh.topology import exterior_sides

LENS = 2 * 0.4**2 * pi / 3 - 0.2 * sqrt(3) * 0.4  # common to two discs of radius 0.4, each through the other's centre
SHAPES = {
    "segment": ({"shape": "box", "size": [2], "origin": [-1]}, {"body": 2}, {"xmin": 1, "xmax": 1}),
    "box": ({"shape": "box", "size": [1, 2, 3]}, {"body": 6}, {"xmin": 6, "ymax": 3, "zmin": 2}),
    "clockwise prism": (
        {"shape": "prism", "points": [[0, 0], [0, 3], [4, 0]], "height": 2},
        {"body": 12},
        {"side1": 6, "side2": 10, "side3": 8, "sides": 24, "top": 6, "bottom": 6, "xmin": 6},
    ),
    "hexagon": ({"shape": "prism", "sides": 6, "radius": 1}, {"body": 1.5 * sqrt(3)}, {"side6": 1, "ymax": 1}),
    "sector": (
        {"shape": "cylinder", "radius": 2, "inner_radius": 1, "angle": 270, "height": 1},
        {"body": 2.25 * pi},
        {"outer": 3 * pi, "inner": 1.5 * pi, "start": 1, "end": 1, "top": 2.25 * pi},
    ),
    "half ellipse": ({"shape": "cylinder", "radii": [1, 3], "angle": 180}, {"body": 1.5 * pi}, {"start": 1, "ymin": 2}),
    "shell": ({"shape": "sphere", "radius": 2, "inner_radius": 1}, {"body": 28 * pi / 3}, {"inner": 4 * pi}),
    "astroid": (
        plate({"curve": ["0.5*cos(s + 0.1)**3", "0.5*sin(s + 0.1)**3"]}),
        {"body": 4 - 3 * pi / 32},
        {"hole1": 3, "edges": 8},
    ),
    "crossing holes": (
        plate(
            {"center": [-1, 0], "radius": 0.3}, {"center": [0, 0], "radius": 0.4}, {"center": [0.4, 0], "radius": 0.4}
        ),
        {"body": 4 - 0.045 * pi - 0.32 * pi + LENS},
        {"hole1": 0.3 * pi, "hole2": 0.8 * pi * 2 / 3, "edges": 7.4, "xmin": 1.4},
    ),
    "pinhole": (plate({"center": [0, 0], "radius": 1e-4}), {"body": 4}, {"holes": 2e-4 * pi}),
    "staggered": (
        plate(pattern={"type": "staggered", "radius": 0.1, "count": [3, 3]}),
        {"body": 4 - 0.08 * pi},
        {"holes": 1.6 * pi, "hole8": 0.2 * pi},
    ),
    "foil with a hole": (
        plate({"center": [0, 0], "radius": 0.5}, height=1e-4),
        {"body": 1e-4 * (4 - pi / 4)},
        {"holes": 1e-4 * pi, "edges": 8e-4, "top": 4 - pi / 4, "xmax": 2e-4},
    ),
    "thin tube": (
        {"shape": "cylinder", "radius": 1, "inner_radius": 0.995, "height": 2},
        {"body": 2 * pi * (1 - 0.995**2)},
        {"inner": 3.98 * pi},
    ),
    "painted wall": (wall(0.2, 1e-6, 0.1, size=[1, 2]), {"layer2": 2e-6, "layer3": 0.2}, {"inner": 2, "outer": 2}),
    "bar with a gap": (
        parts({"name": "bar", "min": [0], "max": [3]}, {"name": "gap", "min": [1], "max": [1.5], "void": True}),
        {"bar": 2.5},
        {"gap": 2, "xmax": 1},
    ),
    "overwritten parts": (
        parts(
            {"name": "air", "void": True, "min": [-1, -1, 0], "max": [2, 2, 1]},
            {"name": "block", "min": [0, 0, 0], "max": [1, 1, 1]},
            {"name": "pin", "base": [0.5, 0.5, 0.5], "axis": [1, 0, 0], "radius": 0.25},
        ),
        {"block": 1 - pi / 32, "pin": pi / 16},
        {"air": 4 + pi / 4, "zmax": 1, "xmax": pi / 16},
    ),
    "coated block in air": (
        parts(
            {"name": "air", "void": True, "min": [-50, 0, -50], "max": [50, 50, 50]},
            {"name": "floor", "void": True, "min": [0, -1, 0], "max": [1, 0, 1]},
            {"name": "block", "min": [0, 0, 0], "max": [1, 1, 1]},
            {"name": "coat", "min": [0, 0, 1], "max": [1, 1, 1.001]},
        ),
        {"block": 1, "coat": 0.001},
        {"air": 5.003, "floor": 1, "zmax": 1},
    ),
    "circuit board": (
        parts(
            {"name": "board", "min": [0, 0, 0], "max": [2, 2, 0.1]},
            {"name": "copper", "min": [0, 0, 0.1], "max": [1, 2, 0.101]},
            {"name": "bore", "void": True, "base": [0.5, 1, -1], "axis": [0, 0, 2], "radius": 0.2},
        ),
        {"board": 0.1 * (4 - 0.04 * pi), "copper": 0.001 * (2 - 0.04 * pi)},
        {"bore": 0.101 * 0.4 * pi, "zmax": 2 - 0.04 * pi},
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_regions_and_faces_have_their_exact_measures(name):
    geometry, regions, faces = SHAPES[name]
    mesh = meshed(geometry, size=0.4)
    assert mesh.order == 2
    assert least_jacobian(mesh) > 0
    assert {key: volume(mesh, key) for key in regions} == pytest.approx(regions, rel=1e-3)
    assert {key: area(mesh, key) for key in faces} == pytest.approx(faces, rel=1e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_swept_cells_share_their_faces(order):
    mesh = meshed(wall(0.2, 1e-4, 0.1, size=[1, 2]), size=0.2, order=order)
    assert least_jacobian(mesh) > 0
    assert side_measures(mesh, exterior_sides(mesh)).sum() == pytest.approx(4 + 6 * 0.3001, rel=1e-10)


@pytest.mark.parametrize(("order", "rate"), [(1, 2), (2, 4)])
def test_the_area_of_a_disc_converges(order, rate):
    errors = [
        abs(volume(meshed({"shape": "cylinder", "radius": 1}, size=0.2, order=order, factor=f)) - pi) for f in (1, 0.5)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(rate, abs=0.15)


def test_a_chord_of_a_circle_is_no_box_face():
    for size in (0.19, 0.18):
        assert list(meshed({"shape": "cylinder", "radius": 1}, size=size, order=1).faces) == ["outer"]


def test_the_mesh_follows_an_outline_within_one_region():
    mesh = meshed(
        parts({"name": "a", "min": [0, 0], "max": [1, 1]}, {"name": "a", "min": [0, 0], "max": [1, 0.37]}), size=0.3
    )
    sides = mesh.faces["xmin"]
    assert side_measures(mesh, sides[side_centres(mesh, sides)[1] < 0.37]).sum() == pytest.approx(0.37)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e4, 0), (1, 1e6), (1, 0)])
def test_scale_and_place_do_not_change_the_mesh(scale, shift):
    def block(scale, shift):
        hole = {"center": [shift + 0.3 * scale, 0.4 * scale], "radius": 0.2 * scale}
        return meshed(plate(hole, size=[scale, 0.8 * scale], origin=[shift, 0], height=0.3 * scale), size=0.2 * scale)

    plain, moved = block(1, 0), block(scale, shift)
    assert np.array_equal(plain.blocks[0].nodes, moved.blocks[0].nodes)
    assert (moved.points - [shift, 0, 0]) / scale == pytest.approx(plain.points, abs=1e-8)


def test_a_thin_spherical_shell_keeps_its_shape_at_a_coarse_size():
    mesh = meshed({"shape": "sphere", "radius": 1, "inner_radius": 0.96}, size=1)
    assert least_jacobian(mesh) > 0
    assert volume(mesh) == pytest.approx(4 * pi / 3 * (1 - 0.96**3), rel=1e-3)


def test_a_hidden_part_gets_a_warning():
    with pytest.warns(FeheatWarning, match="whole of 'a'"):
        meshed(parts({"name": "a", "min": [0], "max": [1]}, {"name": "b", "min": [0], "max": [2]}))


SQUARE = {"name": "a", "min": [0, 0], "max": [1, 1]}


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"shape": "prism", "points": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "sides 1 and 3"),
        ({"shape": "prism", "points": [[0, 0], [1, 1], [2, 2]]}, "no area"),
        ({"shape": "prism", "sides": 2, "radius": 1}, "geometry.sides"),
        ({"shape": "cylinder", "radius": 1, "inner_radius": 1}, "less than the outer"),
        ({"shape": "cylinder", "radius": 1, "angle": 400}, "geometry.angle"),
        ({"shape": "box", "size": [1, 1], "origin": [0]}, "geometry.origin"),
        ({"shape": "box", "size": [1, 1, 1], "height": 1}, "Remove height"),
        (plate({"center": [50, 25], "radius": 8}), "outside the plate"),
        (plate({"center": [0, 0], "radius": 8}), "leave nothing"),
        (plate({"center": [0, 0], "radius": 1e-9}), "too small"),
        (plate({"curve": ["cos(s)/2", "sin(2*s)/2"]}), "crosses itself"),
        (plate({"curve": ["s/9", "sin(s)/2"]}), "end where it starts"),
        (plate(pattern={"radius": 1e-4, "pitch": 1e-3}), "holes, over the limit"),
        (parts(SQUARE, {"name": "b", "center": [0, 0, 0], "radius": 1}), "is 3D"),
        (parts({**SQUARE, "max": [1, 0]}), "exceed it"),
        (parts(SQUARE, {**SQUARE, "void": True}), "leave nothing"),
    ],
)
def test_an_impossible_shape_is_refused(geometry, message):
    with pytest.raises(InputError, match=message):
        meshed(geometry)
