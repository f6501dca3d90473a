import re
import runpy
from math import pi, sqrt
from pathlib import Path

import numpy as np
import pytest
from cad_shapes import exported
from meshed_shapes import area, least_jacobian, meshed, volume

from feheat.errors import FeheatWarning, InputError
from feheat.mesh.topology import body_of_nodes

SOURCES = Path(__file__).parents[2] / "meshes"
OCC = 'SetFactory("OpenCASCADE");\n'


def script(folder, text):
    (folder / "part.geo").write_text(text)
    return {"file": folder / "part.geo"}


def pin(occ):
    occ.addCylinder(0, 0, 0, 0, 0, 30, 10)


@pytest.mark.parametrize(("suffix", "unit"), [("step", {}), ("iges", {}), ("brep", {"unit": "mm"})])
def test_a_solid_arrives_in_metres(tmp_path, in_process, suffix, unit):
    mesh = meshed({**exported(tmp_path / f"pin.{suffix}", pin), **unit}, size="8 mm")
    assert volume(mesh, "body") == pytest.approx(3e-6 * pi, rel=5e-4)
    assert sorted(area(mesh, face) for face in "123") == pytest.approx(np.array([1, 1, 6]) * 1e-4 * pi, rel=5e-4)
    assert area(mesh, "zmax") == pytest.approx(1e-4 * pi, rel=5e-4)
    assert least_jacobian(mesh) > 0


@pytest.mark.parametrize(("prefix", "metres"), [("$", 1), (".MICRO.", 1e-6), (".KILO.", 1e3)])
def test_the_unit_comes_from_the_step_file(tmp_path, in_process, prefix, metres):
    geometry = exported(tmp_path / "pin.step", pin)
    geometry["file"].write_text(geometry["file"].read_text().replace(".MILLI.", prefix))
    assert volume(meshed(geometry, size=8 * metres)) == pytest.approx(3000 * pi * metres**3, rel=5e-4, abs=0)


def test_an_iges_file_in_inches_is_read_by_a_fresh_process(tmp_path):
    """Writing a file here starts up OpenCASCADE's translators, which a user's run has not done."""
    geometry = exported(tmp_path / "pin.iges", pin)
    geometry["file"].write_text(geometry["file"].read_text().replace("2,2HMM,", "1,2HIN,"))
    assert volume(meshed(geometry, size="8 in")) == pytest.approx(3000 * pi * 0.0254**3, rel=5e-4)


def test_named_solids_touch(tmp_path):
    path = tmp_path / "stack.step"
    exported(path, lambda occ: (occ.addBox(0, 0, 0, 20, 20, 5), occ.addBox(5, 5, 5, 10, 10, 4)))
    names = {"1": "heat sink", "2": "chip"}
    path.write_text(re.sub(r"Open CASCADE STEP translator [\d.]+ \d+\.(\d)", lambda m: names[m[1]], path.read_text()))
    mesh = meshed({"file": path}, size=0.005)
    assert {name: volume(mesh, name) for name in mesh.regions} == pytest.approx({"heat sink": 2e-6, "chip": 4e-7})
    assert body_of_nodes(mesh).max() == 0


@pytest.mark.parametrize(("normal", "first"), [((0, 0, 1), (1, 0, 0)), ((0, 1, 0), (1, 0, 0)), ((1, 0, 0), (0, 1, 0))])
def test_a_plane_face_gives_a_2d_mesh(tmp_path, in_process, normal, first):
    geometry = exported(tmp_path / "face.brep", lambda occ: occ.addDisk(5, 6, 7, 2, 1, zAxis=normal, xAxis=first))
    mesh = meshed(geometry, size=0.3)
    assert volume(mesh) == pytest.approx(2 * pi, rel=1e-4)
    assert mesh.bounds.mean(axis=0) == pytest.approx(np.delete([5, 6, 7], np.argmax(normal)), abs=0.01)
    assert np.ptp(mesh.bounds, axis=0) == pytest.approx([4, 2], abs=0.01)


def test_an_open_surface_is_refused(tmp_path, in_process):
    def lidless(occ):
        occ.remove([(3, occ.addBox(0, 0, 0, 1, 1, 1))])
        occ.remove([(2, 6)])

    with pytest.raises(InputError, match="solid"):
        meshed(exported(tmp_path / "open.iges", lidless))


def test_a_script_keeps_its_groups_and_its_bodies_touch(tmp_path, in_process):
    text = """Rectangle(1) = {0, 0, 0, 1, 2}; Rectangle(2) = {1, 0, 0, 1, 1};
        Physical Surface("a") = {1}; Physical Surface(57) = {2}; Physical Curve("joint") = {8};
        Physical Curve("flank") = {2};"""
    mesh = meshed(script(tmp_path, OCC + text), size=0.5e-3, unit="mm")
    assert (volume(mesh, "a"), volume(mesh, "57")) == pytest.approx((2e-6, 1e-6))
    assert (area(mesh, "joint"), area(mesh, "flank")) == pytest.approx((1e-3, 2e-3))
    assert body_of_nodes(mesh).max() == 0


def test_a_script_keeps_its_sizes_unless_the_case_has_one(tmp_path, in_process):
    text = """Point(1) = {0, 0, 0}; Point(2) = {0, 1, 0}; Line(1) = {1, 2};
        Extrude {1, 0, 0} { Curve{1}; }
        Transfinite Curve{:} = 5; Transfinite Surface{:}; Recombine Surface{:};"""
    geometry = script(tmp_path, text)
    own = meshed(geometry)
    assert (own.cell_count, own.blocks[0].type.name, volume(own)) == (16, "quad9", pytest.approx(1))
    assert meshed(geometry, factor=0.5).cell_count > 50
    assert len(meshed(geometry, size=0.1).faces["xmin"]) == 10


def test_overlapping_bodies_get_a_warning(tmp_path):
    with pytest.warns(FeheatWarning, match="overlap"):
        mesh = meshed(script(tmp_path, OCC + "Rectangle(1) = {0,0,0,2,1}; Rectangle(2) = {1,0,0,2,1};"), size=0.5)
    assert (volume(mesh, "1"), volume(mesh, "2")) == pytest.approx((1, 2))


@pytest.mark.parametrize(
    ("text", "limits", "message"),
    [
        ("Point(1) = {0, 0", {}, r"part\.geo.*syntax error"),
        ("Exit;", {}, "crashed or quit"),
        ("Sleep 100;", {"meshing_time": 0.5}, r"limits\.meshing_time"),
    ],
)
def test_a_failing_script_gets_a_clear_error(tmp_path, text, limits, message):
    with pytest.raises(InputError, match=message):
        meshed(script(tmp_path, text), limits=limits)


def test_a_truncated_file_gets_a_clear_error(tmp_path):
    geometry = exported(tmp_path / "pin.step", pin)
    geometry["file"].write_text(geometry["file"].read_text()[:2500])
    with pytest.raises(InputError, match=r"pin\.step.*whole"):
        meshed(geometry)


EXAMPLES = {
    "prism": ({"body": 0.05 * 0.01 * sqrt(3) / 4}, {"sides": 0.015, "top": 0.01 * sqrt(3) / 4}),
    "perforated_plate": ({"body": 0.01 - 4 * pi * 0.008**2}, {"holes": 0.064 * pi, "edges": 0.5}),
    "cylinder": ({"body": 2.5e-4 * pi}, {"outer": 0.01 * pi, "bottom": 0.0025 * pi, "zmax": 0.0025 * pi}),
    "composite_wall": ({"plaster": 0.0075, "insulation": 0.0425, "brick": 0.05}, {"inner": 0.5, "outer": 0.5}),
}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("suffix", ["geo", "py"])
def test_the_example_sources(in_process, name, suffix):
    path = SOURCES / f"{name}.{suffix}"
    mesh = meshed({"file": path}) if suffix == "geo" else meshed({}, file=runpy.run_path(str(path))["build"]())
    regions, faces = EXAMPLES[name]
    assert mesh.order == 2
    assert {key: volume(mesh, key) for key in regions} == pytest.approx(regions, rel=2e-4)
    assert {key: area(mesh, key) for key in faces} == pytest.approx(faces, rel=2e-4)


def test_a_mesh_file_gets_units_box_faces_and_a_symmetry_warning(tmp_path):
    path = tmp_path / "ring.inp"
    path.write_text("*NODE\n1,1,0\n2,3,0\n3,3,1\n4,1,1\n*ELEMENT,TYPE=DCAX4,ELSET=ring\n1,1,2,3,4\n")
    with pytest.warns(FeheatWarning, match="axisymmetric"):
        mesh = meshed({}, file=path, unit="mm")
    assert (mesh.order, area(mesh, "ymax")) == (2, pytest.approx(2e-3))
    with pytest.raises(InputError, match="own cell sizes"):
        meshed({}, file=path, factor=0.5)
