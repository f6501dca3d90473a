import pytest
from cad_shapes import StepWriter, box, package
from meshed_shapes import area, meshed, volume

from feheat.errors import FeheatWarning

pytestmark = pytest.mark.usefixtures("in_process")


def centre(mesh, region):
    points = mesh.points[mesh.nodes_of_cells(mesh.regions[region])]
    return 1e3 * (points.min(axis=0) + points.max(axis=0)) / 2


def test_the_bodies_faces_and_colours_of_one_part_keep_their_names(tmp_path):
    writer = StepWriter(tmp_path / "package.step")
    package(writer)
    mesh = meshed(writer.written(), size="2 mm")
    volumes = {"Housing": 8, "Pin [1]": 1, "Pin [2]": 0.5, "colour_000000": 8, "colour_ffff00": 1.5}
    assert {name: 1e9 * volume(mesh, name) for name in volumes} == pytest.approx(volumes)
    # The pins cover 3 of the housing's 28, and one end of it is red.
    areas = {"lid": 8, "colour_ff0000": 2, "colour_000000": 23, "colour_ffff00": 8.5}
    assert {name: 1e6 * area(mesh, name) for name in areas} == pytest.approx(areas)
    assert [1e9 * volume(mesh, number) for number in "123"] == pytest.approx([8, 1, 0.5])


@pytest.mark.parametrize(("prefix", "scale"), [(".MILLI.", 1), (".CENTI.", 10), (".MICRO.", 1e-3)])
def test_instances_in_nested_assemblies_are_told_apart(tmp_path, prefix, scale):
    writer = StepWriter(tmp_path / "board.step")
    chip, board = (
        package(writer),
        writer.part("Board", writer.solid("", box(-10, -10, -1, 20, 20, 1), faces={5: "top"})),
    )
    pair = writer.assembly("Pair", ("U1", chip, (0, 0, 0)), ("U2", chip, (-1, 0, 0), (0, 1, 0)))
    writer.assembly("All", ("NAUO1", board, (0, 0, 0)), ("Front", pair, (2, 3, 0)), ("Back", pair, (2, -8, 0)))
    path = writer.written()["file"]
    path.write_text(path.read_text().replace(".MILLI.", prefix))
    mesh = meshed({"file": path}, size=0.01 * scale)
    assert centre(mesh, "Front/U1/Pin [2]") / scale == pytest.approx([5.75, 4, 0.25])
    assert centre(mesh, "Back/U2/Pin [2]") / scale == pytest.approx([0, -4.25, 0.25], abs=1e-6)
    volumes = {"Board": 400, "Package": 38, "Pair": 38, "Front": 19, "U1": 19, "Housing": 32}
    assert {name: volume(mesh, name) / (1e-3 * scale) ** 3 for name in volumes} == pytest.approx(volumes)
    assert area(mesh, "top") / (1e-3 * scale) ** 2 == pytest.approx(400 - 4 * 3)
    assert area(mesh, "lid") / (1e-3 * scale) ** 2 == pytest.approx(4 * 8)


def test_unnamed_instances_are_numbered_and_escapes_are_read(tmp_path):
    writer = StepWriter(tmp_path / "bolts.step")
    bolt = writer.part("Bolt", writer.solid(r"K\X2\00FC\X0\hler''s; /* x */", box(0, 0, 0, 1, 1, 1)))
    nut = writer.part("Nut", writer.solid("", box(0, 0, 0, 1, 1, 1)))
    writer.assembly("All", ("NAUO1", nut, (0, 0, 0)), ("NAUO2", nut, (3, 0, 0)), ("", bolt, (6, 0, 0)))
    mesh = meshed(writer.written(), size="2 mm")
    assert [centre(mesh, name)[0] for name in ("Nut_1", "Nut_2", "Kühler's; /* x */")] == pytest.approx([0.5, 3.5, 6.5])


def test_a_body_that_is_only_a_surface_is_not_dropped_in_silence(tmp_path):
    writer = StepWriter(tmp_path / "two.step")
    solids = writer.solid("Block", box(0, 0, 0, 1, 1, 1)), writer.solid("Can", box(4, 0, 0, 2, 2, 2))
    row = int(solids[1][1:]) - 1
    shell = writer.entities[row].partition(",")[2].rstrip(")")
    writer.entities[row] = f"SHELL_BASED_SURFACE_MODEL('Can',({shell}))"
    faces = writer.entities[int(shell[1:]) - 1].partition(",(")[2]
    writer.entities[int(shell[1:]) - 1] = f"OPEN_SHELL('',({faces.partition(',')[2]}"
    writer.part("Both", *solids)
    with pytest.warns(FeheatWarning, match=r"'Can' near \(0.005\d*, 0.001, 0.001\) m is not a closed solid"):
        mesh = meshed(writer.written(), size="2 mm")
    assert volume(mesh) == pytest.approx(1e-9)
