"""Valid decks in the less common forms that their formats allow."""

import numpy as np
import pytest
from mesh.import_samples import CUBE, face_points, face_sizes, load, load_text, region_sizes, with_warnings
from pytest import approx
from toml_cases import solved

from feheat.errors import InputError
from feheat.mesh.importing import import_mesh

POINTS = np.vstack([CUBE, *(np.add(CUBE[4:], (0, 0, z)) for z in (1, 2))])
NODES = "*Node\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(POINTS, 1))
BRICKS = [f"{n + 1}, {', '.join(str(4 * n + k) for k in range(1, 9))}\n" for n in range(3)]
COLUMN = f"{NODES}*Element, type=DC3D8, elset=All\n{''.join(BRICKS)}"
"""Three unit cubes along z."""


def assembly(part="", placement="", after="", name="P-1"):
    instance = f"*Instance, name={name}, part=P\n{placement}*End Instance\n"
    return f"*Part, name=P\n{COLUMN}{part}*End Part\n*Assembly, name=A\n{instance}{after}*End Assembly\n"


def warnings_of(path, text):
    path.write_text(text)
    return with_warnings(import_mesh, path)[1]


@pytest.mark.parametrize(
    ("text", "lowest", "highest"),
    [
        (assembly(placement=" , , 5.\n"), [0, 0, 5], [1, 1, 8]),
        (assembly(placement=",5.\n"), [0, 5, 0], [1, 6, 3]),
        (assembly(placement="2.,,5.,\n"), [2, 0, 5], [3, 1, 8]),
        (assembly(placement=",,\n,,,1.,,,90.\n"), [0, -3, 0], [1, 0, 1]),
        (assembly(placement="\n1.,,,1.,,1.,\n"), [0, 0, 0], [1, 1, 3]),
        (f"*System\n , , 5.\n{COLUMN}", [0, 0, 5], [1, 1, 8]),
        (f"*System\n , 5., , , ,\n{COLUMN}", [0, 5, 0], [1, 6, 3]),
        (f"*System\n,,,,1.\n{COLUMN}", [-1, 0, 0], [0, 1, 3]),
        (f"*System\n,,,1.\n,,1.\n{COLUMN}", [0, -3, 0], [1, 0, 1]),
    ],
)
def test_a_blank_field_is_zero(tmp_path, text, lowest, highest):
    assert load_text(tmp_path / "a.inp", text).bounds == approx(np.array([lowest, highest]))


def test_a_set_named_like_its_instance_keeps_its_members(tmp_path):
    for text in (assembly(part="*Elset, elset=P-1\n1\n"), assembly(after="*Elset, elset=P-1, instance=P-1\n1\n")):
        assert region_sizes(load_text(tmp_path / "a.inp", text)) == approx({"P-1": 1, "P-1_instance": 3, "All": 3})


def test_shortened_keywords_and_options(tmp_path):
    (tmp_path / "nodes.inp").write_text(NODES)
    text = f"*Incl, inp=nodes.inp\n*Elem, ty=DC3D8, els=All\n{''.join(BRICKS)}*Elset, els=Run, gener\n1, 3\n"
    text += "*Elset, elset=Hidden, intern\n1\n*Nset, ns=Base, g\n1, 4\n*Surf, na=Top, ty=elem\n3, S2\n"
    mesh = load_text(tmp_path / "a.inp", text)
    assert (region_sizes(mesh), face_sizes(mesh)) == (approx({"All": 3, "Run": 3}), approx({"Base": 1, "Top": 1}))
    with pytest.raises(InputError, match="INSTANCE or INTERNAL"):
        load_text(tmp_path / "a.inp", COLUMN + "*Elset, elset=A, in\n1\n")


def test_a_nested_set_has_the_members_that_were_listed_above_it(tmp_path):
    first, rest = (f"*Element, type=DC3D8, elset=Steel\n{rows}" for rows in (BRICKS[0], "".join(BRICKS[1:])))
    text = (
        f"{NODES}*Elset, elset=Ahead\nSteel\n{first}*Elset, elset=Early\nSteel\n*Nset, nset=Skin, elset=Steel\n{rest}"
    )
    mesh = load_text(tmp_path / "a.inp", text)
    assert region_sizes(mesh) == approx({"Steel": 3, "Early": 1, "Ahead": 3})
    assert face_sizes(mesh) == approx({"Skin": 5})


def test_quoted_names(tmp_path):
    after = '*Elset, elset="Two, in all"\n"My part.1"."Low end", "My part.1".3\n'
    after += '*Surface, name="Hot face"\n"My part.1"."Low end", S1\n'
    mesh = load_text(tmp_path / "a.inp", assembly('*Elset, elset="Low end"\n1\n', after=after, name='"My part.1"'))
    assert region_sizes(mesh) == approx({"My part.1": 3, "All": 3, "Low end": 1, "Two, in all": 2})
    assert face_sizes(mesh) == approx({"Hot face": 1})


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("*Element, type=DC1D2\n9, 1, 15\n", "1 DC1D2"),
        ("*Element, type=DS4\n9, 1, 2, 3, 4\n", "1 DS4"),
        ("*Element, type=HEATCAP, elset=Mass\n9, 1\n10, 2\n", "2 HEATCAP"),
        ("*Element, type=T3D2, elset=Bar\n9, 1, 15\n*Solid Section, elset=Bar, material=A\n", "1 T3D2"),
        ("*Element, type=CPS4, elset=Marker\n9, 1, 2, 3, 4\n", None),
    ],
)
def test_conductors_that_are_dropped_get_a_warning(tmp_path, extra, words):
    found = warnings_of(tmp_path / "a.inp", COLUMN + extra)
    assert words in found if words else not found


def test_abaqus_parameters(tmp_path):
    definitions = (
        "*Parameter\nh = 2.5  # height\nn = 3\ntop = 2*h + pow(n, 2)/9.\nkind = 'DC3D8'\nk = table[0]\nhalf = n/2\n"
    )
    text = definitions + assembly("*Elset, elset=Last\n<n>\n", "0, <h>, <top>\n").replace("DC3D8", "<kind>")
    mesh = load_text(tmp_path / "a.inp", text + "*Conductivity\n<k>\n")
    assert (mesh.bounds[0], region_sizes(mesh)["Last"]) == (approx([0, 2.5, 6]), approx(1))
    for name, message in (("k", r"\*PARAMETER k = table"), ("half", "whole numbers"), ("x", "no .PARAMETER defines")):
        with pytest.raises(InputError, match=message):
            load_text(tmp_path / "a.inp", text.replace("<top>", f"<{name}>"))


GRIDS = "".join(f"GRID,{n},,{x},{y},{z}\n" for n, (x, y, z) in enumerate(CUBE, 1))
HEXA = "CHEXA,1,7,1,2,3,4,5,6\n,7,8\n"


@pytest.mark.parametrize(
    ("element", "centres"),
    [
        (HEXA, [(3, 3, 0), (3, 0, 3), (6, 3, 3), (3, 6, 3), (0, 3, 3), (3, 3, 6)]),
        ("CPENTA,1,7,1,2,4,5,6,8\n", [(2, 2, 0), (3, 0, 3), (3, 3, 3), (0, 3, 3), (2, 2, 6)]),
        ("CTETRA,1,7,1,2,4,5\n", [(2, 2, 0), (2, 0, 2), (2, 2, 2), (0, 2, 2)]),
        ("CQUAD4,1,7,1,2,3,4\n", [None, (3, 0), (6, 3), (3, 6), (0, 3)]),
    ],
)
def test_nastran_sides_of_elements(tmp_path, element, centres):
    """The centres are in sixths."""
    sides = {side: centre for side, centre in enumerate(centres, 1) if centre}
    surfaces = "".join(f"CHBDYE,{100 + side},1,{side}\nCONV,{100 + side},{side},,,99\n" for side in sides)
    mesh = load_text(tmp_path / "a.bdf", GRIDS + element + surfaces)
    assert len(mesh.faces["CHBDYE"]) == len(sides)
    for side, centre in sides.items():
        assert 6 * face_points(mesh, f"CONV:{side}").mean(axis=0) == approx(centre)


def test_nastran_listed_faces_and_their_loads(tmp_path):
    surfaces = "CHBDYG,10,,AREA4,,,45\n,1,2,3,4\nCHBDYG,11,,AREA4\n,5,6,7,8\nCHBDYG,12,,AREA4\n,1,2,6,5\n"
    text = GRIDS + HEXA + surfaces + "QBDY1,5,100.,11,THRU,12\nQBDY3,6,100.,,10,THRU,12,BY,2\n"
    assert face_sizes(load_text(tmp_path / "a.bdf", text)) == approx(
        {"CHBDYG": 3, "RADM:45": 1, "QBDY1:5": 2, "QBDY3:6": 2}
    )
    found = warnings_of(tmp_path / "a.bdf", text + "CHBDYP,20,1,POINT,,,1\nCHBDYE,21,1,9\nCROD,30,8,1,7\n")
    assert all(words in found for words in ("1 CHBDYP", "1 CHBDYE", "1 CROD"))


def test_optistruct_comments(tmp_path):
    (tmp_path / "grids #1.fem").write_text(GRIDS.replace("\n", " // a node\n", 1))
    text = f"// it's a title\nBEGIN BULK\n# nodes, all\nINCLUDE 'grids #1.fem'\n{HEXA}ENDDATA\n"
    assert region_sizes(load_text(tmp_path / "a.fem", text.replace("\n,7", "\n// more\n  # nodes\n,7"))) == approx(
        {"7": 1}
    )


@pytest.mark.parametrize(
    ("name", "text", "feature"),
    [
        ("a.bdf", GRIDS.replace("1.0", "%L%", 1) + HEXA, "%L%"),
        ("a.fem", f"BEGIN BULK\nBEGIN,FEMODEL,a\n{GRIDS}{HEXA}END,FEMODEL\nENDDATA\n", "FEMODEL"),
        ("a.dat", "/PREP7\nNBLOCK,6,SOLID\n", "ANSYS"),
        ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
        ("a.inp", "*Assembly\n*Instance, instance=a, library=old\n*End Instance\n*End Assembly\n", "imported"),
    ],
)
def test_an_unsupported_feature_is_named(tmp_path, name, text, feature):
    with pytest.raises(InputError, match=f"{feature}.* not supported"):
        load_text(tmp_path / name, text)


@pytest.mark.parametrize("empty", ["Unused\n\n", "Unused\n", "\n\n"])
def test_unv_with_empty_groups(tmp_path, empty):
    nodes = "".join(f"{n} 1 1 11\n{x} {y} 0\n" for n, (x, y, _) in enumerate(CUBE[:3], 1))
    groups = f"1 0 0 0 0 0 0 0\n{empty}2 0 0 0 0 0 0 1\nSolid\n8 1 0 0\n3 0 0 0 0 0 0 0\n{empty}"
    datasets = {2411: nodes, 2412: "1 91 1 1 7 3\n1 2 3\n", 2467: groups}
    text = "".join(f"    -1\n{number:6}\n{body}    -1\n" for number, body in datasets.items())
    assert region_sizes(load_text(tmp_path / "a.unv", text)) == approx({"Solid": 0.5})


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("is_binary", [False, True])
def test_arrays_of_every_kind_as_vtk_writes_them(tmp_path, version, is_binary):
    from vtkmodules import vtkCommonCore as core
    from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter

    def array(kind, name, components, named=()):
        made = kind(name=name, number_of_components=components, number_of_tuples=1)
        made.Fill(1)
        for component in named:
            made.SetComponentName(component, f"part {component}")
        if components > 1:
            made.GetRange(-1)  # adds INFORMATION to the array's METADATA
        return made

    grid, points = vtkUnstructuredGrid(), core.vtkPoints()
    for point in CUBE:
        points.InsertNextPoint(point)
    grid.SetPoints(points)
    grid.InsertNextCell(12, 8, range(8))
    grid.GetCellData().SetVectors(array(core.vtkDoubleArray, "flux", 3, [0]))
    for arguments in (
        (core.vtkFloatArray, "a b", 3, [1]),
        (core.vtkBitArray, "flag", 1),
        (core.vtkFloatArray, "x", 1),
        (core.vtkFloatArray, "2nd", 2, [1]),
        (core.vtkIntArray, "mat", 1),
    ):
        grid.GetCellData().AddArray(array(*arguments))
    writer = vtkUnstructuredGridWriter(file_name=str(tmp_path / "a.vtk"), file_type=1 + is_binary, file_version=version)
    writer.SetInputData(grid)
    writer.Write()
    assert region_sizes(load(tmp_path / "a.vtk")) == approx({"1": 1})


def test_gmsh_2_saved_with_all_elements_is_explained(tmp_path):
    text = '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 5 "rod"\n$EndPhysicalNames\n'
    text += "$Nodes\n2\n1 0 0 0\n2 1 0 0\n$EndNodes\n$Elements\n1\n1 1 2 0 1 1 2\n$EndElements\n"
    assert "SaveAll" in warnings_of(tmp_path / "a.msh", text)
    assert not warnings_of(tmp_path / "a.msh", text.replace("1 1 2 0", "1 1 2 5"))


@pytest.fixture
def column(tmp_path):
    sets = "*Elset, elset=Low\n1, 2\n*Elset, elset=High\n2, 3\n*Elset, elset=Core\n2\n*Elset, elset=Same\n1, 2, 3\n"
    (tmp_path / "a.inp").write_text(COLUMN + sets)
    ends = {"low": {"where": "z == 0", "temperature": 0}, "high": {"where": "z == 3", "temperature": 7}}
    return lambda materials, **more: solved(
        "",
        mesh={"file": str(tmp_path / "a.inp")},
        materials={name: {"conductivity": k} for name, k in materials.items()},
        boundaries=ends | more,
    )


def test_the_material_of_a_subset_overrides_that_of_the_set_round_it(column):
    for materials in ({"All": 1, "Low": 2, "Core": 4}, {"Core": 4, "Low": 2, "All": 1}):
        assert column(materials).summary["boundaries"]["high"]["heat_flow"] == approx(7 / (1 / 2 + 1 / 4 + 1))
    for materials in ({"Low": 1, "High": 2}, {"All": 1, "Same": 2}, {"All": 1, "Low": 2, "High": 3}):
        with pytest.raises(InputError, match="claim the same cells"):
            column(materials)


def test_a_where_that_matches_only_inner_faces_says_so(column):
    with pytest.raises(InputError, match="only faces inside the body"):
        column({"All": 1}, heater={"where": "z == 1", "flux": 5})
