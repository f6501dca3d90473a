"""Files written by Gmsh, an independent source of each format's node order, whole and damaged."""

import gmsh
import meshio
import numpy as np
import pytest
from mesh.import_samples import (
    assert_straight,
    face_points,
    face_sizes,
    load,
    region_sizes,
    skin,
    volumes,
    with_warnings,
)
from pytest import approx

from feheat.errors import InputError
from feheat.mesh.importing import import_mesh

FORMATS = {
    "v41.msh": {},
    "v41_binary.msh": {"Binary": 1},
    "v41_all.msh": {"SaveAll": 1, "SaveParametric": 1},
    "v22.msh": {"MshFileVersion": 2.2},
    "v22_binary.msh": {"MshFileVersion": 2.2, "Binary": 1},
    "model.inp": {"SaveGroupsOfNodes": 1},
    "model.unv": {},
    "model.med": {},
    "free.bdf": {"BdfFieldFormat": 0, "SaveElementTagType": 2},
    "small.bdf": {"BdfFieldFormat": 1, "SaveElementTagType": 2},
    "large.bdf": {"BdfFieldFormat": 2, "SaveElementTagType": 2},
    "model.mesh": {},
    "text.vtk": {},
    "binary.vtk": {"Binary": 1},
}
ORDERS = ("linear", "serendipity", "complete")
NUMBERED = (".bdf", ".mesh", ".vtk")


def build_row(pyramids):
    """Unit cubes along z: hexahedra, a gap, wedges, and tetrahedra. Pyramids come where those meet quadrilaterals."""
    geo = gmsh.model.geo
    solids = []
    for z in (0, 2):
        corners = [geo.addPoint(x, y, z, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
        square = geo.addPlaneSurface([geo.addCurveLoop([geo.addLine(corners[i - 1], corners[i]) for i in range(4)])])
        geo.mesh.setTransfiniteSurface(square)
        if z == 0:
            geo.mesh.setRecombine(2, square)
        top, solid, *_ = geo.extrude([(2, square)], 0, 0, 1, [2], recombine=True)
        solids.append(solid[1])
        if pyramids == (z == 0):
            tetrahedra = geo.extrude([top], 0, 0, 0.5)[1][1]
    geo.synchronize()
    gmsh.model.addPhysicalGroup(3, solids, 1, "swept")
    gmsh.model.addPhysicalGroup(3, [tetrahedra], 57)
    gmsh.model.addPhysicalGroup(2, [1], 1, "floor")
    gmsh.model.mesh.generate(3)
    return solids


def save(path, **options):
    before = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in options}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    for name, value in before.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def can_write(name, order):
    if name.endswith(".mesh"):
        return order == "linear"
    return order != "complete" or name.endswith((".msh", ".med", ".vtk"))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    if gmsh.isInitialized():
        gmsh.finalize()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for pyramids in (False, True):
        gmsh.clear()
        solids = build_row(pyramids)
        for order in ORDERS:
            gmsh.option.setNumber("Mesh.SecondOrderIncomplete", order == "serendipity")
            gmsh.model.mesh.setOrder(1)
            gmsh.model.mesh.setOrder(1 if order == "linear" else 2)
            for name, options in FORMATS.items():
                if can_write(name, order) and (name.endswith(".msh") or not (pyramids or name.endswith(".mesh"))):
                    save(folder / f"{'pyramids_' * pyramids}{order}_{name}", **options)
    gmsh.model.addPhysicalGroup(3, solids[:1], 2, "bricks")
    gmsh.model.addPhysicalGroup(2, [1], 2, "base")
    save(folder / "overlap_22.msh", MshFileVersion=2.2)
    save(folder / "overlap_41.msh")
    gmsh.model.mesh.partition(3)
    save(folder / "overlap_partitioned.msh")
    gmsh.model.mesh.unpartition()
    gmsh.model.mesh.setOrder(3)
    save(folder / "cubic.msh")
    gmsh.finalize()
    # Gmsh crashes when it writes this model in Medit's format.
    model = meshio.gmsh.read(folder / "linear_v22.msh")
    references = {"medit:ref": model.cell_data["gmsh:physical"]}
    meshio.Mesh(model.points, model.cells, cell_data=references).write(folder / "linear_model.mesh")
    return folder


@pytest.mark.parametrize(("name", "order"), [(n, o) for n in FORMATS for o in ORDERS if can_write(n, o)])
def test_cells_and_groups_of_every_format(files, name, order):
    mesh = load(files / f"{order}_{name}")
    assert {block.type.shape.name for block in mesh.blocks} == {"hexahedron", "wedge", "tetra"}
    assert mesh.order == (1 if order == "linear" else 2)
    assert_straight(mesh)
    assert skin(mesh) == approx(6 + 8, rel=1e-5)
    swept, floor = ("1", "1") if name.endswith(NUMBERED) else ("swept", "floor")
    assert region_sizes(mesh)[swept] == approx(2, rel=1e-5)
    assert volumes(mesh).sum() == approx(2.5, rel=1e-5)
    assert face_sizes(mesh)[floor] == approx(1, rel=1e-5)
    assert not face_points(mesh, floor)[:, 2].any()


@pytest.mark.parametrize("order", ORDERS)
def test_pyramids(files, order):
    mesh = load(files / f"pyramids_{order}_v41.msh")
    assert len(mesh.blocks) == 4
    assert_straight(mesh)
    assert skin(mesh) == approx(14)
    assert region_sizes(mesh) == approx({"swept": 2, "57": 0.5})


@pytest.mark.parametrize("kind", ["22", "41", "partitioned"])
def test_overlapping_groups_double_nothing(files, kind, recwarn):
    mesh = import_mesh(files / f"overlap_{kind}.msh").mesh
    assert volumes(mesh).sum() == approx(2.5)
    assert region_sizes(mesh) == approx({"swept": 2, "57": 0.5, "bricks": 1})
    assert face_sizes(mesh) == approx({"floor": 1, "base": 1})
    assert not recwarn


@pytest.mark.parametrize("name", [name for name in FORMATS if "binary" not in name and "med" not in name])
def test_windows_line_ends(files, tmp_path, name):
    (tmp_path / name.upper()).write_bytes((files / f"linear_{name}").read_bytes().replace(b"\n", b"\r\n"))
    assert region_sizes(load(tmp_path / name.upper())) == region_sizes(load(files / f"linear_{name}"))


@pytest.mark.parametrize("name", FORMATS)
def test_a_truncated_file_never_loses_cells_in_silence(files, tmp_path, name):
    data = (files / f"linear_{name}").read_bytes()
    refused = 0
    for length in np.random.default_rng(0).integers(0, len(data), 20):
        (tmp_path / name).write_bytes(data[:length])
        try:
            (mesh, _), messages = with_warnings(import_mesh, tmp_path / name)
            assert volumes(mesh).sum() == approx(2.5, rel=1e-5) or "no cell" in messages or "truncated" in messages
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused >= 10


@pytest.mark.parametrize("name", FORMATS)
def test_a_corrupt_file_is_refused_or_gives_sound_cells(files, tmp_path, name):
    random = np.random.default_rng(1)
    for _ in range(15):
        data = np.fromfile(files / f"linear_{name}", dtype=np.uint8)
        data[random.integers(0, len(data), 2)] = random.choice(list(b"0129 -.,\n*\0\xff"), 2)
        data.tofile(tmp_path / name)
        try:
            assert (volumes(load(tmp_path / name)) > 0).all()
        except InputError as error:
            assert name in str(error)


def test_cubic_cells_are_refused(files):
    with pytest.raises(InputError, match="first- or second-order"):
        load(files / "cubic.msh")


def test_a_script_named_as_a_mesh_is_not_run(tmp_path):
    (tmp_path / "script.msh").write_text(f'Printf("ran") > "{tmp_path / "ran.txt"}";\n')
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        load(tmp_path / "script.msh")
    assert not (tmp_path / "ran.txt").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [("a.msh", None, "no such file"), ("a.stl", b"solid", "no known mesh format"), ("a.inp", b"", "empty")]
    + [(f"a{suffix}", b"<html>Not found</html>\n", "corrupt") for suffix in (".e", ".med", ".vtu", ".vtk", ".xdmf")],
)
def test_files_that_are_not_meshes(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / name)
