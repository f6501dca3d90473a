"""Runs with no request: their order, their error bars, their refinement and their warnings."""

import numpy as np
import pytest
from toml_cases import solved, warned
from typer.testing import CliRunner

import feheat as fh
from feheat import analytic
from feheat.analyses.accuracy import estimate, orders
from feheat.cli import app
from feheat.validation.default_accuracy import comparisons, coverage

FIN = """
geometry = { shape = "box", size = [4, 2], origin = [0, -1] }
materials.body.conductivity = 1
boundaries.xmin.temperature = 1
boundaries.air = { on = ["xmax", "ymin", "ymax"], convection = { h = 10, ambient = 0 } }
probes.axis = [1.03, 0.1]
design.fin.between = ["xmin", "air"]
"""
EXACT_FLOW = analytic.ThickFin(length=4, thickness=2, conductivity=1, h=10, ambient=0, root_temperature=1).heat_flow
FLOW = "boundaries.xmin.heat_flow"
SEEDS = [500, 502, 503, 504, 505, 506, 507, 508, 509, 510, 513, 514, 515, 517, 519, 524, 527, 529]


@pytest.fixture(scope="module")
def sample():
    return list(comparisons(SEEDS))


def test_the_bars_cover_the_truth_on_seeded_problems(sample):
    found = coverage(sample)
    assert found.covered >= 0.95 and found.most_bars_off <= 3 and found.median_ratio < 6
    assert found.largest_error < 0.005


@pytest.mark.parametrize(("constant", "value", "seed"), [("CORNER_POWER", 1.0, 69), ("SMOOTH_FACTOR", 0.0, 7)])
def test_each_constant_of_the_estimate_is_needed(constant, value, seed, monkeypatch):
    assert coverage(list(comparisons([seed]))).covered == 1
    monkeypatch.setattr(estimate, constant, value)
    assert coverage(list(comparisons([seed]))).covered < 1


def test_a_default_run_is_cubic_and_its_flows_and_figures_have_bars():
    result = solved(FIN, accuracy={})
    assert result["mesh.order"] == 3 and result["timings.estimate"] > 0 and not result.warnings
    for path in (FLOW, "design.fin.coupling"):
        assert abs(result[path] - EXACT_FLOW) <= result[f"errors.{path}"] <= 0.005 * EXACT_FLOW


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_given_mesh_is_kept_and_its_error_admitted(order):
    mesh = {"size": 0.5, "order": order}
    plain, result = solved(FIN, mesh=mesh), solved(FIN, mesh=mesh, accuracy={})
    assert result[FLOW] == plain[FLOW] and result["mesh.order"] == order
    assert 1 <= result[f"errors.{FLOW}"] / abs(result[FLOW] - EXACT_FLOW) < 8
    assert result.passed and warned(result, "too coarse") == 1


def test_a_large_given_mesh_is_checked_by_a_lower_order(monkeypatch):
    monkeypatch.setitem(orders._CUBIC_CHECK_UP_TO, 2, 0)
    result = solved(FIN, mesh={"size": 0.1}, accuracy={})
    assert result.summary["accuracy"]["history"][0]["check_unknowns"] < result["mesh.unknowns"]
    assert 1 <= result[f"errors.{FLOW}"] / abs(result[FLOW] - EXACT_FLOW) < 10
    monkeypatch.setattr(estimate, "SHARE_PER_DECAY", 0.0)
    monkeypatch.setattr(estimate, "LEAST_SHARE", 0.01)
    assert solved(FIN, mesh={"size": 0.1}, accuracy={})[f"errors.{FLOW}"] < abs(result[FLOW] - EXACT_FLOW)


def test_a_relative_request_scales_the_default():
    result = solved(FIN, accuracy={"relative": 1e-5})
    assert result.passed and abs(result[FLOW] - EXACT_FLOW) <= result[f"errors.{FLOW}"] <= 1e-5 * EXACT_FLOW * 1.01


def test_a_miss_of_the_default_accuracy_is_a_warning():
    result = solved(FIN, mesh={"order": 1}, accuracy={"max_unknowns": 100})
    assert result.passed and warned(result, "default accuracy of 0.5% was not reached") == 1


def test_linear_cells_count_the_error_of_their_facets():
    disc = 'geometry = { shape = "cylinder", radius = 1 }\nmaterials.body.conductivity = 1\n'
    loads = {"sources": {"body": {"power_density": 1}}, "boundaries": {"outer": {"temperature": 0}}}
    result = solved(disc, **loads, mesh={"size": 0.2, "order": 1}, accuracy={})
    assert 1 <= result["errors.boundaries.outer.heat_flow"] / abs(result["boundaries.outer.heat_flow"] + np.pi) < 4


def test_without_the_estimate_the_output_says_so(tmp_path):
    (case := tmp_path / "fin.toml").write_text(FIN)
    done = CliRunner().invoke(app, ["run", str(case), "--no-estimate", "--no-report", "--out", str(tmp_path / "out")])
    assert done.exit_code == 0 and "No error was estimated" in done.output
    assert "errors" not in fh.load_result(tmp_path / "out").summary


def test_a_layer_under_a_load_faster_than_its_crossing_time_warns():
    text = """
        geometry = { shape = "box", size = [0.05] }
        materials.body = { conductivity = 400, heat_capacity = 3.4e6 }
        boundaries.xmin = { flux = 1e6, layer = { thickness = 3e-4, conductivity = 1, heat_capacity = 3e6 } }
        initial = 20
    """
    for end, count in ((0.005, 1), (5, 0)):
        assert warned(solved(text, analysis={"type": "transient", "end": end}), "to cross") == count
