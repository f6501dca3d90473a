"""What Abaqus, Nastran, Exodus, UNV, VTK and XDMF files can say beyond nodes and cells."""

from itertools import product

import meshio
import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.import_samples import (
    CUBE,
    assert_straight,
    face_points,
    face_sizes,
    grid,
    load,
    load_text,
    region_sizes,
    volumes,
    with_warnings,
)
from pytest import approx

from feheat.errors import InputError
from feheat.mesh.importing import import_mesh

seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)
labels = st.lists(st.integers(1, 99_999_999), min_size=8, max_size=8, unique=True)

CUBE_NODES = "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(CUBE, 1))
BRICK = f"*Node\n{CUBE_NODES}*Element, type=DC3D8, elset=Brick\n1, 1, 2, 3, 4,\n 5, 6, 7, 8\n"


@pytest.mark.parametrize(("face", "axis", "at"), [(1, 2, 0), (2, 2, 1), (3, 1, 0), (4, 0, 1), (5, 1, 1), (6, 0, 0)])
def test_abaqus_faces(tmp_path, face, axis, at):
    mesh = load_text(tmp_path / "a.inp", f"{BRICK}*Surface, name=hot\nBRICK, S{face}\n*Surface, name=skin\nbrick\n")
    assert (face_points(mesh, "hot")[:, axis] == at).all()
    assert face_sizes(mesh) == approx({"hot": 1, "skin": 6})


def test_abaqus_assembly(tmp_path):
    (tmp_path / "brick mesh.inp").write_text(BRICK)
    mesh = load_text(
        tmp_path / "a.inp",
        """*Heading
** *Node in a comment
*Part, name=Block
*Include, input="brick mesh.inp"
*Nset, nset=Base, generate
1, 4
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Block
*End Instance
*Instance, name=B,
  part=BLOCK
 3., 0., 0.
 0., 0., 0., 0., 0., 2., 90.
*End Instance
*Node
1, 9., 9., 9.
*Elset, elset=_Top_S2, internal, instance=B, generate
1, 999999999999, 1
*Elset, elset="Both bricks"
A.Brick, B.1
*Surface, type=ELEMENT, name=Top
_Top_S2, S2
*Nset, nset=Corner, instance=A
7,
*End Assembly
""",
    )
    assert region_sizes(mesh) == approx({"A": 1, "B": 1, "A.Brick": 1, "B.Brick": 1, "Brick": 2, "Both bricks": 2})
    assert face_sizes(mesh) == approx({"Top": 1, "A.Base": 1, "B.Base": 1, "Base": 2})
    assert face_points(mesh, "Top").mean(axis=0) == approx([-0.5, 3.5, 1])
    assert [(mark.name, mark.dim) for mark in mesh.marks] == [("Corner", 0)]


@pytest.mark.parametrize(("name", "axial"), [("DCAX3", True), ("CAX3T", True), ("CPS3", False), ("DC2D3", False)])
def test_abaqus_axisymmetric_names(tmp_path, name, axial):
    (tmp_path / "a.inp").write_text(f"*NODE\n1\n2, 1.D0\n3,,1\n*ELEMENT,TYPE={name}\n1,1,2,3\n")
    mesh, axisymmetric = import_mesh(tmp_path / "a.inp", scale=2)
    assert axisymmetric == axial
    assert region_sizes(mesh) == approx({"body": 2})


def test_abaqus_local_and_cylindrical_nodes(tmp_path):
    text = "*SYSTEM\n5,0,0, 5,1,0\n*NODE,SYSTEM=C\n1,0,0\n2,1,0\n3,2,90\n*ELEMENT,TYPE=CPS3\n1,1,2,3\n"
    assert load_text(tmp_path / "a.inp", text).points == approx(np.array([[5, 0], [5, 1], [3, 0]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("*INCLUDE, INPUT=a.inp\n", "includes itself"),
        ("*INCLUDE, INPUT=b.inp\n", "'b.inp' is missing"),
        (BRICK + "*ELGEN\n1, 2\n", "ELGEN"),
        (BRICK.replace("7, 8\n", "7, 9\n"), "node 9 is used but never defined"),
        (BRICK.replace("DC3D8", "U1"), "type U1"),
        (BRICK + "*SURFACE, NAME=a\n1, S7\n", "face S7"),
        ("*PART, NAME=a\n" + BRICK, "PART has no end"),
    ],
)
def test_abaqus_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_text(tmp_path / "a.inp", text)


@seeded
@given(
    labels, st.permutations(range(8)), st.sampled_from([",", " , ", ",\t"]), st.sampled_from(["utf-8-sig", "utf-16"])
)
def test_abaqus_labels_spacing_and_encoding_change_nothing(tmp_path_factory, nodes, order, comma, encoding):
    lines = [comma.join(map(str, [nodes[i], *CUBE[i] * (1, 2, 3)])) for i in order]
    lines = ["*node", *lines, "** Gehäuse", "*ELEMENT, TYPE = c3d8r, ELSET = Kühler", comma.join(map(str, [7, *nodes]))]
    path = tmp_path_factory.mktemp("abaqus") / "a.inp"
    path.write_text("\n".join(lines), encoding=encoding)
    assert region_sizes(load(path)) == approx({"Kühler": 6})


def card(style, name, *fields):
    per_line = 4 if "large" in style else 8
    lines = []
    for start in range(0, len(fields), per_line):
        head = (name if not start else "" if style == "tabs" or per_line == 4 else "+") + "*" * (per_line == 4)
        own = [str(field) for field in fields[start : start + per_line]]
        if "free" in style or style == "tabs":
            lines.append(("\t" if style == "tabs" else ",").join([head, *own]))
        else:
            lines.append(f"{head:8}" + "".join(field.rjust(64 // per_line) for field in own))
    return "\n".join(lines) + "\n"


@seeded
@given(labels, st.lists(st.sampled_from(["small", "large", "free", "large free"]), min_size=9, max_size=9), st.data())
def test_nastran_fields_and_numbers_in_any_style(tmp_path_factory, nodes, styles, data):
    spellings = {0: st.sampled_from(["", "0.", "-0.0+0"]), 1: st.sampled_from([".25", "2.5-1", "25.E-2", ".025D+1"])}
    grids = [
        card(style, "GRID", node, "", *(data.draw(spellings[x]) for x in point))
        for style, node, point in zip(styles, nodes, CUBE, strict=False)
    ]
    text = f"SOL 153\nCEND\nBEGIN BULK\n{card(styles[8], 'CHEXA', 1, 57, *nodes)}$ a, b\n{''.join(grids)}ENDDATA\n"
    assert region_sizes(load_text(tmp_path_factory.mktemp("nastran") / "a.bdf", text)) == approx({"57": 0.25**3})


def test_nastran_coordinate_systems_includes_and_missing_mid_side_nodes(tmp_path):
    corners = [(0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (1.0, 90.0, 0.0), (0.0, 0.0, 1.0), (0.5, 0.0, 0.0)]
    (tmp_path / "grids.bdf").write_text("".join(card("tabs", "grid", n, 4, *p) for n, p in enumerate(corners, 1)))
    text = "CORD2C,4,,10.,0.,0.,10.,0.,1.,11.,0.,0.\nINCLUDE 'grids.bdf'\nCTETRA,1,2,1,2,3,4,5\n"
    mesh = load_text(tmp_path / "a.nas", text)
    assert mesh.bounds == approx(np.array([[10, 0, 0], [11, 1, 1]]))
    assert mesh.node_count == 10
    assert_straight(mesh)


def write_exodus(path, points, kind, nodes, sides, file_format="NETCDF3_64BIT_OFFSET"):
    """One block with the id 10, and a side set for each (element, side), named "s1", "s2"..."""
    names = np.array([f"s{n}" for n in range(1, len(sides) + 1)], dtype="S33")
    variables = {"coord": points.T, "eb_prop1": [10], "connect1": np.add(nodes, 1), "ss_prop1": range(len(sides))}
    variables["ss_names"] = names.view("S1").reshape(-1, 33)
    for number, (element, side) in enumerate(sides, 1):
        variables |= {f"elem_ss{number}": [element], f"side_ss{number}": [side]}
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, values in variables.items():
            values = np.asarray(values)
            dims = [file.createDimension(f"{name}_{axis}", size) for axis, size in enumerate(values.shape)]
            file.createVariable(name, "i4" if values.dtype.kind == "i" else values.dtype, dims)[:] = values
        file["connect1"].elem_type = kind
    return path


@pytest.mark.parametrize("file_format", ["NETCDF3_64BIT_OFFSET", "NETCDF4", "NETCDF3_64BIT_DATA"])
def test_exodus_hex27_and_side_sets(tmp_path, file_format):
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 5), (2, 6), (3, 7), (4, 5), (5, 6), (6, 7), (7, 4)]
    centres = 0.5 + 0.5 * np.array([[0, 0, 0], [0, 0, -1], [0, 0, 1], [-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0]])
    points = np.vstack([CUBE, CUBE[edges].mean(axis=1), centres])
    path = write_exodus(tmp_path / "a.e", points, "HEX", [range(27)], [(1, n) for n in range(1, 7)], file_format)
    mesh = load(path)
    assert_straight(mesh)
    assert region_sizes(mesh) == approx({"10": 1})
    for side, (axis, at) in enumerate([(1, 0), (0, 1), (1, 1), (0, 0), (2, 0), (2, 1)], 1):
        assert (face_points(mesh, f"s{side}")[:, axis] == at).all()

    data = path.read_bytes()
    for length in np.random.default_rng(0).integers(1, len(data) - 8, 10):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match="truncated"):
            load(path)


@pytest.mark.parametrize(("kind", "first_edge"), [("QUAD4", 1), ("SHELL4", 3)])
def test_exodus_edges_of_plane_cells(tmp_path, kind, first_edge):
    mesh = load(write_exodus(tmp_path / "a.exo", CUBE[:4], kind, [range(4)], [(1, first_edge)]))
    assert face_points(mesh, "s1").tolist() == [[0, 0], [1, 0]]


def test_xdmf_tags_in_a_grid_of_their_own(tmp_path):
    def item(values, kind):
        shape, text = " ".join(map(str, np.shape(values))), " ".join(map(str, np.ravel(values)))
        return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Format="XML">{text}</DataItem>'

    points, nodes = grid("triangle", 1)
    text = f"""<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
      <Grid Name="mesh"><Topology TopologyType="Triangle">{item(nodes, "Int")}</Topology>
        <Geometry GeometryType="XY">{item(points * (1, 3), "Float")}</Geometry></Grid>
      <Grid Name="tags"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
        <Topology TopologyType="PolyLine" NodesPerElement="2">{item([[0, 1], [0, 2]], "Int")}</Topology>
        <Attribute Name="facets" Center="Cell">{item([5, 6], "Int")}</Attribute></Grid></Domain></Xdmf>"""
    mesh = load_text(tmp_path / "a.xdmf", text)
    assert volumes(mesh).sum() == approx(3)
    assert face_sizes(mesh) == approx({"5": 3, "6": 1})


def test_unknown_vtk_cells_are_refused(tmp_path):
    text = "# vtk DataFile Version 5.1\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n0 0 0 1 0 0 0 1 0 1 1 0\n"
    text += "CELLS 3 6\nOFFSETS vtktypeint64\n0 3 6\nCONNECTIVITY vtktypeint64\n0 1 2 1 3 2\nCELL_TYPES 2\n5\n6\n"
    with pytest.raises(InputError, match="type 6"):
        load_text(tmp_path / "a.vtk", text)


def test_unv_unit_is_checked_against_the_scale(tmp_path):
    nodes = "".join(f"{n} 1 1 11\n{x}D+00 {y}D+00 0\n" for n, (x, y, _) in enumerate(CUBE[:3], 1))
    datasets = {164: "5 mm 2\n1.0D+03 1.0D+03 1.0D+00\n273.15\n", 2411: nodes, 2412: "1 91 1 1 7 3\n1 2 3\n"}
    (tmp_path / "a.unv").write_text("".join(f"    -1\n{n:6}\n{body}    -1\n" for n, body in datasets.items()))
    assert "0.001 m" in with_warnings(import_mesh, tmp_path / "a.unv")[1]
    assert not with_warnings(import_mesh, tmp_path / "a.unv", scale=1e-3)[1]


@pytest.mark.parametrize(
    "options", [{"binary": False}, {"compression": None}, {"compression": "lzma", "header_type": "UInt64"}, {}]
)
def test_vtu_encodings_and_truncation(tmp_path, options):
    points, nodes = grid("tetra")
    path = tmp_path / "a.vtu"
    meshio.vtu.write(path, meshio.Mesh(points, [("tetra", nodes)], cell_data={"mat": [np.arange(48) // 36]}), **options)
    assert region_sizes(load(path)) == approx({"0": 0.75, "1": 0.25})
    data = path.read_bytes()
    for length in np.random.default_rng(0).integers(1, len(data) - 2, 10):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match="truncated"):
            load(path)


def test_vtu_pieces_with_raw_appended_data(tmp_path):
    appendix, pieces = b"", ""
    for shift in (0.0, 1.0):
        corners = np.array(list(product((0, 1), repeat=3)))[:, ::-1] + [shift, 0, 0]
        tags = []
        for name, values in {"xyz": corners, "connectivity": range(8), "offsets": [8], "types": [11]}.items():
            kind, stored = ("Float64", ">f8") if name == "xyz" else ("Int32", ">i4")
            tags.append(f'<DataArray type="{kind}" Name="{name}" format="appended" offset="{len(appendix)}"/>')
            raw = np.array(values, dtype=stored).tobytes()
            appendix += len(raw).to_bytes(4, "big") + raw
        pieces += f'<Piece NumberOfPoints="8" NumberOfCells="1"><Points>{tags[0]}</Points>'
        pieces += f"<Cells>{''.join(tags[1:])}</Cells></Piece>"
    head = (
        f'<VTKFile byte_order="BigEndian"><UnstructuredGrid>{pieces}</UnstructuredGrid><AppendedData encoding="raw">_'
    )
    (tmp_path / "a.vtu").write_bytes(head.encode() + appendix + b"</AppendedData></VTKFile>")
    mesh = load(tmp_path / "a.vtu", merge=True)
    assert (mesh.node_count, volumes(mesh).sum()) == approx((12, 2))


def test_structured_vtk(tmp_path):
    text = "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nORIGIN 0 0 0\n"
    assert volumes(load_text(tmp_path / "a.vtk", text + "SPACING 1 2 3\n")) == approx([6, 6])
