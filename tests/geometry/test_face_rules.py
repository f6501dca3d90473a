from math import pi

import numpy as np
import pytest
from cad_shapes import exported
from meshed_shapes import area, parts

import feheat as fh
from feheat.geometry.meshing import mesh_for
from feheat.mesh.mapping import side_measures
from feheat.mesh.writing import write_mesh
from feheat.model.case import resolve

pytestmark = pytest.mark.usefixtures("in_process")

RULES = {
    "foot": ({"at": [0.001, 0.002, 0]}, 400 - 4 * pi),
    "ends": ({"at": [[0, 0.01, 0.002], ["20 mm", 0.01, 0.002]]}, 200),
    "up": ({"normal": [0, 0, 2]}, 400 - 4 * pi),
    "cap": ({"normal": [0, 0, 1], "of": "2"}, 9 * pi),
    "bore": ({"radius": "2 mm"}, 20 * pi),
    "flank": ({"at": [0.017, 0.014, 0.007]}, 24 * pi),
    "boss": ({"of": "2"}, 33 * pi),
    "joint": ({"of": "1", "touching": "2", "normal": [0, 0, 1]}, 9 * pi),
    "seat": ({"at": [0.014, 0.014, 0.005]}, 9 * pi),
}
BLOCK = parts(
    {"name": "1", "min": [0, 0, 0], "max": [0.02, 0.02, 0.005]},
    {"name": "hole", "void": True, "base": [0.005, 0.005, -1e-3], "axis": [0, 0, 0.007], "radius": 0.002},
    {"name": "2", "base": [0.014, 0.014, 0.005], "axis": [0, 0, 0.004], "radius": 0.003},
)


def block(occ):
    occ.cut([(3, occ.addBox(0, 0, 0, 20, 20, 5))], [(3, occ.addCylinder(5, 5, -1, 0, 0, 7, 2))])
    occ.addCylinder(14, 14, 5, 0, 0, 4, 3)


def block_exported_again(occ):
    """The same solids from other steps, with the bore in two halves."""
    halves = [(3, occ.addCylinder(5, 5, -1, 0, 0, 7, 2, angle=pi)) for _ in range(2)]
    occ.rotate(halves[:1], 5, 5, 0, 0, 0, 1, pi)
    plate = occ.addBox(-10, -10, 0, 20, 20, 5)
    occ.rotate([(3, plate)], 0, 0, 0, 0, 0, 1, pi / 2)
    occ.translate([(3, plate)], 10, 10, 0)
    occ.cut([(3, plate)], halves, tag=10)
    occ.addCylinder(14, 14, 9, 0, 0, -4, 3, tag=11)


def ruled(faces, **keys):
    return mesh_for(resolve(fh.Case(faces=faces, **{"mesh": {"size": "5 mm"}, **keys})))


@pytest.mark.parametrize("source", ["step", "new export", "parts", "default mesh", "mesh file"])
def test_rules_find_the_same_faces_in_every_kind_of_model(tmp_path, source):
    keys = {"geometry": BLOCK}
    if source in ("step", "new export"):
        keys = {"geometry": exported(tmp_path / "block.step", block if source == "step" else block_exported_again)}
    elif source == "default mesh":
        keys["mesh"] = {}
    elif source == "mesh file":
        write_mesh(ruled({}, **keys), tmp_path / "block.msh")
        keys = {"mesh": {"file": tmp_path / "block.msh"}}
    rules = {**RULES, "half": ({"at": [0.005, 0.007, 0.002]}, 20 * pi)}
    mesh = ruled({name: rule for name, (rule, _) in rules.items()}, **keys)
    expected = {name: exact for name, (_, exact) in rules.items()}
    assert {name: 1e6 * area(mesh, name) for name in rules} == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("is_cad", [True, False])
def test_rules_in_a_plane(tmp_path, is_cad):
    geometry = {"shape": "perforated_rectangle", "size": [4, 2], "holes": [{"center": [1, 1], "radius": 0.5}]}
    if is_cad:
        geometry = exported(
            tmp_path / "plate.brep",
            lambda occ: occ.cut([(2, occ.addRectangle(0, 0, 0, 4, 2))], [(2, occ.addDisk(1, 1, 0, 0.5, 0.5))]),
        )
    rules = {"rim": {"radius": 0.5}, "left": {"normal": [-1, 0]}, "top": {"at": [3, 2]}}
    mesh = ruled(rules, geometry=geometry, mesh={"size": 0.5})
    assert [area(mesh, name) for name in rules] == pytest.approx([pi, 2, 4], rel=1e-3)
    assert mesh.points[mesh.nodes_of_sides(mesh.faces["left"]), 0] == pytest.approx(0)


def test_rules_on_a_line_and_on_a_ball():
    line = ruled({"far": {"normal": 1}}, geometry={"shape": "box", "size": 2}, mesh={"size": 1})
    assert np.array_equal(line.faces["far"], line.faces["xmax"])
    shell = {"shape": "sphere", "radius": 1, "inner_radius": 0.5}
    assert area(ruled({"in": {"radius": 0.5}}, geometry=shell, mesh={"size": 0.5}), "in") == pytest.approx(pi, rel=2e-3)


@pytest.mark.parametrize("is_cad", [True, False])
def test_a_ruled_face_can_be_refined(tmp_path, is_cad):
    geometry = exported(tmp_path / "block.step", block) if is_cad else BLOCK
    mesh = ruled(
        {"cap": RULES["cap"][0]}, geometry=geometry, mesh={"size": 0.01, "refine": [{"on": "cap", "size": 7e-4}]}
    )
    assert side_measures(mesh, mesh.faces["cap"]).max() < 0.7e-3**2


@pytest.mark.parametrize(
    ("name", "rule", "message"),
    [
        ("a", {"radius": "2.1 mm"}, r"faces\.a matches no face.*0\.002 m, 0\.003 m"),
        ("a", {"normal": [1, 1, 0]}, r"matches no face: none has the normal.*\(0, 0, -1\)"),
        ("a", {"at": [0.001, 0.002, -0.004]}, r"0\.004 m from the nearest face"),
        ("a", {"at": [0.001, 0.002, 0], "of": "2"}, "the other keys exclude"),
        ("a", {"at": [0.001, 0.002]}, "2 coordinates"),
        ("a", {"of": "boss"}, r"faces\.a\.of: there is no region 'boss'"),
        ("zmin", {"of": "2"}, "already has faces of that name"),
    ],
)
def test_a_rule_that_matches_nothing_is_an_error(tmp_path, name, rule, message):
    with pytest.raises(fh.InputError, match=message):
        ruled({name: rule}, geometry=exported(tmp_path / "block.step", block))
