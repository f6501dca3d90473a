"""Sections from DXF files, drawn as drawing programs save them."""

import ezdxf
import numpy as np
import pytest
from toml_cases import case_of, solved, warned

import feheat as fh
from feheat.geometry.meshing import mesh_for
from feheat.mesh.mapping import measures, side_measures
from feheat.model.case import resolve


class Sheet:
    def __init__(self, folder, units=4):
        self.path, self.document = folder / "section.dxf", ezdxf.new(units=units)
        self.space = self.document.modelspace()

    def box(self, layer, x, y, width, height, space=None):
        corners = [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]
        (self.space if space is None else space).add_lwpolyline(corners, close=True, dxfattribs={"layer": layer})

    def lines(self, layer, *ends):
        for x0, y0, x1, y1 in ends:
            self.space.add_line((x0, y0), (x1, y1), dxfattribs={"layer": layer})

    def geometry(self, **keys):
        self.document.saveas(self.path)
        return {"file": str(self.path), **keys}

    def sizes(self, **keys):
        """The measures of the regions and the faces, in millimetres."""
        mesh = mesh_for(resolve(case_of("mesh.size = 0.004", geometry=self.geometry(**keys))))
        cells = np.concatenate([measures(mesh.points, block) for block in mesh.blocks])
        regions = {name: cells[members].sum() * 1e3**mesh.dim for name, members in mesh.regions.items()}
        return regions, {
            name: side_measures(mesh, sides).sum() * 1e3 ** (mesh.dim - 1) for name, sides in mesh.faces.items()
        }


@pytest.fixture
def sheet(tmp_path):
    return Sheet(tmp_path)


def test_curves_of_every_kind(sheet):
    sheet.box("plate", 0, 0, 120, 40)
    slot = [(10, 10, 0), (20, 10, 1), (20, 20, 0), (10, 20, 1)]
    sheet.space.add_lwpolyline(slot, "xyb", close=True, dxfattribs={"layer": "slot"})
    sheet.space.add_polyline2d([(35, 10, 0), (35, 30, -1)], "xyb", close=True, dxfattribs={"layer": "half"})
    sheet.space.add_ellipse((52, 20), (0, 12), 0.5, dxfattribs={"layer": "oval"})
    # A parabola encloses two thirds of its box.
    sheet.space.add_open_spline([(60, 10), (70, 40), (80, 10)], degree=2, dxfattribs={"layer": "arch"})
    sheet.lines("arch", (60, 10, 80, 10))
    sheet.space.add_circle((-100, 20), 8, dxfattribs={"layer": "mirrored", "extrusion": (0, 0, -1)})
    sheet.space.add_text("A-A", dxfattribs={"layer": "plate"})
    sheet.space.add_linear_dim((0, -10), (0, 0), (120, 0)).render()
    sheet.document.layers.add("hidden").off()
    sheet.lines("hidden", (-5, 20, 130, 20))
    areas = {"slot": 100 + 25 * np.pi, "half": 50 * np.pi, "oval": 72 * np.pi, "arch": 200, "mirrored": 64 * np.pi}
    assert sheet.sizes()[0] == pytest.approx(areas | {"plate": 4800 - sum(areas.values())}, rel=1e-3)


def test_blocks_and_a_hatch_with_an_island(sheet):
    hatch = sheet.space.add_hatch(dxfattribs={"layer": "plate"})
    hatch.paths.add_polyline_path([(0, 0), (60, 0), (60, 40), (0, 40)])
    hatch.paths.add_edge_path().add_arc((45, 20), 8)
    sheet.box("plate", 0, 0, 60, 40)
    sheet.space.add_circle((45, 20), 8, dxfattribs={"layer": "plate"})
    sheet.box("0", 0, 0, 2, 3, sheet.document.blocks.new("stud"))
    sheet.document.blocks.new("pair").add_blockref("stud", (0, 0)).grid((1, 2), (0, 5))
    sheet.space.add_blockref("pair", (20, 5), {"layer": "steel", "rotation": 90, "xscale": 2, "yscale": 2})
    assert sheet.sizes()[0] == pytest.approx({"steel": 48, "plate": 2400 - 48 - 64 * np.pi}, rel=1e-3)


@pytest.mark.parametrize(("units", "scale", "x"), [(4, 1, 0), (6, 1e-3, 5e5), (1, 1 / 25.4, -3e4)])
def test_a_sloppy_wall_in_any_unit_and_place(tmp_path, units, scale, x):
    sheet = Sheet(tmp_path, units)
    drawn = {
        "brick": [
            (0, 0, 99.99, 0),
            (100, -0.1, 100, 200),
            (100, 200, 0, 200),
            (0, 200, 0, 0.01),
            (0, 50, 0, 120),
            (100, 200, 0, 200),
        ],
        "wool": [(100.02, 0, 150, 0), (150, 0, 150, 200), (150, 200, 100.02, 200), (100.02, 200, 100.02, 0)],
        "warm": [(0, 0, 0, 80), (0, 200, 0, 80)],
        "cold": [(150, 0, 150, 200)],
    }
    for layer, ends in drawn.items():
        sheet.lines(layer, *(x + scale * np.array(ends)))
    text = "materials = { brick.conductivity = 1, wool.conductivity = 0.05 }\nboundaries = { warm.temperature = 11, cold.temperature = 0 }"
    result = solved(text, geometry=sheet.geometry(), mesh={"size": 0.05})
    assert result["boundaries.warm.heat_flow"] == pytest.approx(0.2 * 11 / 1.1, rel=1e-3)
    assert not result.warnings


def test_an_extruded_ring_with_a_named_arc(sheet):
    sheet.space.add_circle((0, 0), 10, dxfattribs={"layer": "bore"})
    sheet.space.add_circle((0, 0), 20, dxfattribs={"layer": "ring"})
    sheet.space.add_arc((0, 0), 20, 340, 47, dxfattribs={"layer": "heated"})
    regions, faces = sheet.sizes(voids="bore", height="5 mm")
    assert (regions["ring"], faces["bore"], faces["heated"]) == pytest.approx(
        (1500 * np.pi, 100 * np.pi, 100 * np.radians(67)), rel=1e-3
    )


def test_a_revolved_section_with_a_foil(sheet):
    sheet.box("wool", 1100, 0, 300, 10)
    sheet.box("foil", 1400, 0, 0.05, 10)
    text = "materials = { wool.conductivity = 1, foil.conductivity = 1e-3 }\nboundaries = { xmin.temperature = 1, xmax.temperature = 0 }"
    result = solved(text, geometry=sheet.geometry(symmetry="axial", origin=["1 m", 0]), mesh={"size": 0.01})
    assert result["boundaries.xmin.heat_flow"] == pytest.approx(
        0.02 * np.pi / (np.log(4) + 1e3 * np.log(400.05 / 400)), rel=1e-4
    )


def test_doubtful_drawings_are_refused_or_told(tmp_path, sheet):
    sheet.box("wood", 0, 0, 50, 40)
    sheet.lines("seal", (10, 10, 20, 10), (20, 10, 20, 20), (20, 20, 10, 20), (10, 20, 10, 11))
    with pytest.raises(fh.InputError, match=r"layer 'seal' at \(10, 1[01]\) does not close"):
        sheet.sizes()
    assert sheet.sizes(join="1.1 mm")[0]["seal"] == pytest.approx(100)
    with pytest.raises(fh.InputError, match="no layer 'bore'"):
        sheet.sizes(voids="bore", ignore="seal")
    sheet.box("wood", 30, 10, 5, 5)
    assert warned(
        solved(
            "materials.wood.conductivity = 1\nboundaries.xmin.temperature = 0", geometry=sheet.geometry(ignore="seal")
        ),
        "solid too",
    )
    sheet.box("oak", 0, 0, 50, 40)
    with pytest.raises(fh.InputError, match="same outline"):
        sheet.sizes(ignore="seal")
    with pytest.raises(fh.InputError, match="does not state its unit"):
        Sheet(tmp_path, units=0).sizes()
    sheet.path.write_text("not a drawing")
    with pytest.raises(fh.InputError, match="Cannot read"):
        solved("", geometry={"file": str(sheet.path)})


def test_fillets_and_a_spline_that_two_regions_share(sheet):
    def rounded(x, y, width, height, r, bulge=2**0.5 - 1):
        right, top = x + width, y + height
        lower = [(x + r, y, 0), (right - r, y, bulge), (right, y + r, 0), (right, top - r, bulge)]
        return [*lower, (right - r, top, 0), (x + r, top, bulge), (x, top - r, 0), (x, y + r, bulge)]

    for layer, points in [
        ("pvc", rounded(0, 0, 80, 60, 3)),
        ("air", rounded(2, 2, 30, 56, 0.5)),
        ("foam", rounded(40, 2, 30, 20, 5)),
    ]:
        sheet.space.add_lwpolyline(points, "xyb", close=True, dxfattribs={"layer": layer})
    sheet.space.add_hatch(dxfattribs={"layer": "foam"}).paths.add_polyline_path(rounded(40, 2, 30, 20, 5))
    sheet.space.add_circle((50, 65), 5, dxfattribs={"layer": "cord"})
    sheet.space.add_lwpolyline(rounded(0, 0, 80, 60, 3)[:4], "xyb", dxfattribs={"layer": "outside"})
    wave = [(40, 40), (50, 50), (60, 30), (70, 40)]
    for layer, y, step in (("below", 30, 1), ("above", 50, -1)):
        sheet.space.add_open_spline(wave[::step], dxfattribs={"layer": layer})
        sheet.space.add_lwpolyline([(40, 40), (40, y), (70, y), (70, 40)], dxfattribs={"layer": layer})
    regions, faces = sheet.sizes()
    areas = {"air": 1680 - 0.25 * (4 - np.pi), "foam": 600 - 25 * (4 - np.pi), "below": 300, "above": 300}
    assert regions == pytest.approx(
        areas | {"pvc": 4800 - 9 * (4 - np.pi) - sum(areas.values()), "cord": 25 * np.pi}, rel=2e-3
    )
    assert faces["outside"] == pytest.approx(128 + 1.5 * np.pi, rel=1e-3)
