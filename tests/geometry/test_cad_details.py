"""Small features do not set the cell size, and a shape that Gmsh refuses is healed or located."""

from math import pi

import gmsh
import numpy as np
import pytest
from cad_shapes import StepWriter, box, exported, package, rounded
from meshed_shapes import area, least_jacobian, meshed, volume

import feheat as fh
from feheat.geometry import cad_meshing, generation
from feheat.mesh.mapping import side_measures
from feheat.mesh.topology import body_of_nodes, exterior_sides

pytestmark = pytest.mark.usefixtures("in_process")


def exterior_area(mesh):
    return side_measures(mesh, exterior_sides(mesh)).sum()


@pytest.mark.parametrize("radius", [0.01, 0.1, 1])
def test_fillets_cost_few_cells_however_small_they_are(tmp_path, radius):
    mesh = meshed(exported(tmp_path / "a.step", lambda occ: rounded(occ, occ.addBox(0, 0, 0, 20, 20, 20), radius)))
    core = 20 - 2 * radius
    exact = core**3 + 6 * core**2 * radius + 3 * core * pi * radius**2 + 4 / 3 * pi * radius**3
    exact_area = 6 * core**2 + 6 * core * pi * radius + 4 * pi * radius**2
    changes = 1e9 * volume(mesh) / exact - 1, 1e6 * exterior_area(mesh) / exact_area - 1
    assert mesh.cell_count < 2500
    assert least_jacobian(mesh) > 0
    assert np.abs(changes).max() < 2e-3
    assert mesh.deviation == pytest.approx(changes, abs=1e-7)


def test_embossed_marks_cost_few_cells(tmp_path):
    def marked(occ):
        marks = [(3, occ.addBox(1 + i, 4, 2.99, 0.3, 1, 1)) for i in range(8)]
        occ.cut([(3, occ.addBox(0, 0, 0, 10, 10, 3))], marks)

    assert meshed(exported(tmp_path / "a.step", marked)).cell_count < 2500


def test_the_cells_of_a_thin_lead_are_long(tmp_path):
    def leaded(occ):
        occ.addBox(-5, -5, -5, 10, 10, 5)
        occ.addCylinder(0, 0, 0, 0, 0, 30, 0.1)

    mesh = meshed(exported(tmp_path / "a.step", leaded), size="3 mm")
    assert len(mesh.regions["2"]) < 1000  # equal-sided ones would be over 10,000
    assert 1e9 * volume(mesh, "2") == pytest.approx(0.3 * pi, rel=3e-3)
    assert least_jacobian(mesh) > 0


def test_cells_follow_spline_faces(tmp_path):
    def stretched(occ):
        occ.dilate([(3, occ.addCylinder(0, 0, 0, 0, 0, 20, 2))], 0, 0, 0, 1.5, 1, 1)

    mesh = meshed(exported(tmp_path / "a.step", stretched), size="3 mm")
    assert 1e9 * volume(mesh) == pytest.approx(120 * pi, rel=2e-3)


def test_the_summary_tells_what_meshing_changed(tmp_path):
    geometry = exported(tmp_path / "a.step", lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 10, 5))
    air = {"on": "*", "convection": {"h": 5, "ambient": 0}}
    keys = {"materials": {"m": {"conductivity": 1}}, "boundaries": {"air": air}, "mesh": {"size": 0.01, "order": 1}}
    summary = fh.solve(fh.Case(geometry=geometry, **keys)).summary
    assert summary["mesh"]["area_change"] == pytest.approx(summary["boundaries"]["air"]["area"] / 150e-6 / pi - 1)
    assert -0.03 < summary["mesh"]["volume_change"] < -0.005


def test_the_hole_in_a_shell_is_located(tmp_path):
    def lidless(occ):
        occ.remove([(3, occ.addBox(0, 0, 0, 10, 10, 7))])
        occ.remove([(2, 6)])

    with pytest.raises(fh.InputError, match=r"hole near \(\S+, \S+, 0.007\) m"):
        meshed(exported(tmp_path / "open.step", lidless))


def failing(monkeypatch, until_healed):
    """Gmsh's own failures depend on its version, so here it fails on demand."""
    run, heal, state = generation._run, cad_meshing.healed, {"healed": False}

    def healed(solid):
        state["healed"] = True
        return heal(solid)

    def flaky(solid, *rest):
        top = max(solid.exterior, key=lambda face: gmsh.model.getBoundingBox(2, face)[2])
        return run(solid, *rest) if until_healed and state["healed"] else f"Invalid boundary mesh on surface {top}"

    monkeypatch.setattr(cad_meshing, "healed", healed)
    monkeypatch.setattr(generation, "_run", flaky)


def test_healing_keeps_names_and_joints(tmp_path, monkeypatch):
    failing(monkeypatch, until_healed=True)
    writer = StepWriter(tmp_path / "package.step")
    package(writer)
    with pytest.warns(fh.FeheatWarning, match="healing"):
        mesh = meshed(writer.written(), size="2 mm")
    assert (1e9 * volume(mesh, "Pin [2]"), 1e6 * area(mesh, "lid")) == pytest.approx((0.5, 8))
    assert body_of_nodes(mesh).max() == 0


def test_healing_removes_a_sliver(tmp_path, monkeypatch):
    failing(monkeypatch, until_healed=True)

    def chamfered(occ):
        occ.addBox(0, 0, 0, 10, 10, 10)
        occ.synchronize()
        occ.chamfer([1], [1], [1], [1e-4])

    with pytest.warns(fh.FeheatWarning, match="healing"):
        mesh = meshed(exported(tmp_path / "a.step", chamfered), size="5 mm")
    assert side_measures(mesh, exterior_sides(mesh)).min() > 1e-6
    assert volume(mesh) == pytest.approx(1e-6, rel=1e-4)


def test_a_failure_that_healing_does_not_mend_is_located(tmp_path, monkeypatch):
    failing(monkeypatch, until_healed=False)
    writer = StepWriter(tmp_path / "a.step")
    writer.part("Block", writer.solid("", box(0, 0, 0, 4, 2, 1)))
    with pytest.raises(fh.InputError, match=r"in 'Block', near \(0.002, 0.001, 0.001\) m"):
        meshed(writer.written(), size="2 mm")


@pytest.mark.parametrize("size", ["2 mm", "3 mm", "5 mm"])
def test_the_middle_nodes_beside_a_seam_stay_on_their_side(tmp_path, size):
    def bent_lead(occ):
        corners = [occ.addPoint(x, 0, z) for x, z in ((3, 0), (4, 0), (4, -1), (5, -1), (5, -12))]
        path = [occ.addLine(*corners[:2]), occ.addCircleArc(*corners[1:4]), occ.addLine(*corners[3:])]
        occ.addPipe([(2, occ.addDisk(3, 0, 0, 0.25, 0.25, zAxis=[1, 0, 0]))], occ.addWire(path))

    mesh = meshed(exported(tmp_path / "a.step", bent_lead), size=size)
    assert 1e9 * volume(mesh) == pytest.approx(pi / 16 * (12 + pi / 2), rel=4e-3)
    assert mesh.cell_count < 1000
