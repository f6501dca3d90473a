import json
import warnings
from math import log, pi

import meshio
import numpy as np
import pytest
from cad_shapes import StepWriter, box, exported, package, rounded
from meshed_shapes import meshed, parts
from typer.testing import CliRunner

import feheat as fh
from feheat.cli import app
from feheat.geometry import generation

pytestmark = pytest.mark.usefixtures("in_process")
AIR = {"on": "*", "convection": {"h": 1e-6, "ambient": 0}}


def summary_of(geometry=None, **keys):
    keys = {
        "materials": {"m": {"in": "*", "conductivity": 1e7}},
        "sources": {"2": {"power": 1}},
        "boundaries": {"zmin": {"temperature": 0}, "air": {"on": "*", "convection": {"h": 10, "ambient": 0}}},
        "mesh": {"size": "4 mm"},
        "accuracy": {"estimate": False},
        **keys,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fh.FeheatWarning)
        return fh.solve(fh.Case(**keys, **({"geometry": geometry} if geometry else {}))).summary


def chip_over_board(tmp_path, kind, gap=0.02):
    """A 4 x 4 x 3 chip hovers over a 10 x 10 x 2 board."""
    if kind == "step":
        return exported(
            tmp_path / "a.step", lambda occ: (box(0, 0, 0, 10, 10, 2)(occ), box(2, 3, 2 + gap, 4, 4, 3)(occ))
        )
    corners = 1e-3 * np.array([[0, 0, 0], [10, 10, 2], [2, 3, 2 + gap], [6, 7, 5 + gap]])
    listed = [{"name": str(i + 1), "min": corners[2 * i], "max": corners[2 * i + 1]} for i in range(2)]
    far = {"name": "3", "base": [0.009, 0.009, 0.002], "axis": [0, 0, 1e-5], "radius": 5e-4}
    return parts(*listed, *([far] if kind == "rod" else []))


def gap_warnings(summary):
    return [message for message in summary["warnings"] if "gap" in message or "touch" in message]


@pytest.mark.parametrize("kind", ["step", "boxes"])
def test_a_gap_gets_a_warning_with_its_names_and_width(tmp_path, kind):
    (message,) = gap_warnings(summary_of(chip_over_board(tmp_path, kind)))
    assert all(words in message for words in ("'1'", "'2'", "gap of 0.02 mm", "join"))
    assert not gap_warnings(summary_of(chip_over_board(tmp_path, kind, gap=1)))


def test_gaps_are_found_in_one_and_two_dimensions():
    for rest in ([], [1]):
        geometry = parts(
            {"name": "1", "min": [0, *[0] * len(rest)], "max": [1, *rest]},
            {"name": "2", "min": [1.001, *[0] * len(rest)], "max": [2, *rest]},
        )
        keys = {"boundaries": {"air": {"on": "*", "convection": {"h": 10, "ambient": 0}}}, "mesh": {"size": 0.5}}
        assert "gap of 1 mm" in gap_warnings(summary_of(geometry, **keys))[0]
        joined = summary_of({**geometry, "join": "1 mm"}, **keys)
        assert joined["temperature"]["max"] == pytest.approx(1 / 10 / (6 if rest else 2), rel=1e-5)


@pytest.mark.parametrize("kind", ["step", "boxes", "rod"])
def test_join_closes_a_gap_and_takes_it_from_the_exterior(tmp_path, kind):
    summary = summary_of({**chip_over_board(tmp_path, kind), "join": "0.05 mm"})
    assert summary["temperature"]["max"] < 1e-3
    assert summary["boundaries"]["air"]["area"] == pytest.approx((180 + 48) * 1e-6, rel=3e-3)
    assert not gap_warnings(summary)
    assert gap_warnings(summary_of({**chip_over_board(tmp_path, kind), "join": "0.01 mm"}))


def test_join_refuses_to_destroy_a_film_that_is_thinner_than_the_gap(tmp_path):
    def filmed(occ):
        for z, height in ((0, 2), (2.02, 0.005), (2.025, 3)):
            occ.addBox(0, 0, z, 10, 10, height)

    with pytest.raises(fh.InputError, match="join cannot close the gap"):
        meshed({**exported(tmp_path / "a.step", filmed), "join": "0.05 mm"}, size="5 mm")


def test_join_closes_the_clearance_of_a_pin_and_a_gap_under_fillets(tmp_path):
    def pinned(occ):
        rounded(occ, occ.addBox(2.5, 2.5, 2.02, 2, 2, 2), 0.01)
        occ.cut([(3, occ.addBox(-5, -5, 0, 10, 10, 2))], [(3, occ.addCylinder(0, 0, -1, 0, 0, 5, 2.02))])
        occ.addCylinder(0, 0, 0, 0, 0, 2, 2)

    keys = {"sources": {"s": {"in": "*", "power": 1}}, "boundaries": {"xmin": {"temperature": 0}, "air": AIR}}
    geometry = exported(tmp_path / "a.step", pinned)
    assert (
        len(
            gap_warnings(
                summary_of(geometry, **{**keys, "boundaries": {"air": {**AIR, "convection": {"h": 9, "ambient": 0}}}})
            )
        )
        == 2
    )
    assert summary_of({**geometry, "join": "0.03 mm"}, **keys)["temperature"]["max"] < 1e-3


@pytest.mark.parametrize("keys", [{"join": "0.05 mm"}, {}])
@pytest.mark.parametrize("mesh", [{}, {"size": "4 mm"}])
def test_a_contact_spans_a_gap(tmp_path, keys, mesh):
    contact = {"between": ["1", "2"], "resistance": 1e-4, **({} if keys else {"gap": "0.05 mm"})}
    summary = summary_of({**chip_over_board(tmp_path, "step"), **keys}, contacts={"paste": contact}, mesh=mesh)
    assert summary["temperature"]["max"] == pytest.approx(1 / (16e-6 / 1e-4 + 10 * 64e-6), rel=1e-3)
    assert summary["boundaries"]["air"]["area"] == pytest.approx((180 + 48) * 1e-6, rel=3e-3)
    assert not gap_warnings(summary)


def test_a_contact_spans_the_clearance_between_tubes(tmp_path):
    def tubes(occ):
        for inner, outer in ((2, 4), (4.02, 8)):
            occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 5, outer))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 5, inner))])

    summary = summary_of(
        exported(tmp_path / "a.step", tubes),
        faces={"bore": {"radius": "2 mm"}, "skin": {"radius": "8 mm"}},
        materials={"m": {"conductivity": 10}},
        sources={},
        boundaries={"bore": {"temperature": 1}, "skin": {"temperature": 0}},
        contacts={"fit": {"between": ["1", "2"], "resistance": 2e-4, "gap": "0.05 mm"}},
        mesh={"size": "2 mm"},
    )
    exact = 2 * pi * 0.005 / (log(2) / 10 + log(8 / 4.02) / 10 + 2e-4 / 0.00401)
    assert summary["boundaries"]["bore"]["heat_flow"] == pytest.approx(exact, rel=4e-3)
    assert not gap_warnings(summary)


@pytest.mark.parametrize(
    ("shift", "words"),
    [(0.5, "overlap"), (0.98, "overlap"), (0, "overlap"), (1.002, "gap of 2 mm"), (1, "touch"), (1.5, None)],
)
def test_the_bodies_of_a_mesh_file_are_checked(tmp_path, shift, words):
    cube = meshed({"shape": "box", "size": [1, 1, 1]}, size=0.5, order=1)
    points, cells = np.vstack([cube.points, cube.points + np.array([shift, 0, 0])]), cube.blocks[0].nodes
    meshio.write(tmp_path / "two.vtu", meshio.Mesh(points, [("tetra", np.vstack([cells, cells + cube.node_count]))]))
    keys = {"sources": {}, "mesh": {"file": tmp_path / "two.vtu"}}
    messages = [message for message in summary_of(**keys)["warnings"] if "bod" in message or "parts" in message]
    assert [words in message for message in messages] == ([True] if words else [])


def test_inspect_lists_bodies_faces_and_pairs_without_meshing(tmp_path, monkeypatch):
    monkeypatch.setattr(generation, "_run", None)
    writer = StepWriter(tmp_path / "a.step")
    chip, board = package(writer), writer.part("Board", writer.solid("", box(-1, -1, -1.02, 6, 4, 1)))
    post = writer.part("Post", writer.solid("", lambda occ: occ.addCylinder(2, 1, 1, 0, 0, 2, 0.5)))
    writer.assembly("All", *(("", part, (0, 0, 0)) for part in (chip, board, post)))
    path = str(writer.written()["file"])
    facts = json.loads(CliRunner().invoke(app, ["inspect", path, "--json"]).stdout)
    assert {solid["name"]: 1e9 * solid["volume"] for solid in facts["solids"]}["Pin [1]"] == pytest.approx(1)
    (lid,) = (face for face in facts["faces"] if "lid" in face["names"])
    assert (lid["owners"], lid["kind"], lid["normal"]) == (["Housing"], "plane", pytest.approx([0, 0, 1]))
    assert (lid["area"], *lid["centre"]) == pytest.approx([(8 - pi / 4) * 1e-6, 2e-3, 1e-3, 1.5e-3])
    pairs = {(pair["relation"], *sorted(pair["bodies"])): pair for pair in facts["pairs"]}
    assert pairs["touch", "Housing", "Pin [1]"]["area"] == pytest.approx(2e-6)
    assert pairs["gap", "Board", "Pin [2]"]["width"] == pytest.approx(2e-5)
    assert pairs["overlap", "Housing", "Post"]["volume"] == pytest.approx(pi / 8 * 1e-9)
    lines = [" ".join(line.split()) for line in CliRunner().invoke(app, ["inspect", path]).stdout.splitlines()]
    assert any(line.startswith("Face Owner Kind Centre, mm Normal Radius, mm Area, mm^2") for line in lines)
    assert any(line.startswith("Pin [2] Board gap 0.02 mm") for line in lines)
