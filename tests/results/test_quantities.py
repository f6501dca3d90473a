"""Every result has one description, and its error bar reaches the checks and the printed tables."""

import json
import tarfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from toml_cases import case_of, problem_of, solved, warned

import feheat as fh
from feheat.analyses.single import analyse
from feheat.errors import collect_warnings
from feheat.model.case import resolve
from feheat.model.result_expressions import ResultExpression
from feheat.quantities import Quantity, QuantityKind, Weights
from feheat.report import tables
from feheat.results.catalogue import error_at, quantities_of
from feheat.results.checks import verdicts
from feheat.results.frames import Frames
from feheat.results.output_mesh import OutputMesh
from feheat.results.postprocessors import declared_by, outputs_of, standard_postprocessors
from feheat.results.record import flattened
from feheat.results.wording import describe_check, with_error
from feheat.solvers.state import SolutionState

ROD = """
geometry = { shape = "box", size = [1] }
mesh.size = 0.1
materials.body = { conductivity = 2, heat_capacity = 1 }
boundaries.xmin.temperature = 10
probes = { a = [0.25], b = [0.75] }
"""
ABOUT_THE_RUN = {"format", "parameters", "mesh", "times", "solver", "timings", "numbers", "errors", "accuracy"}
ABOUT_THE_RUN |= {"convergence", "checks", "warnings", "failures"}


def test_every_result_of_format_1_has_a_quantity():
    with tarfile.open(Path(__file__).parents[1] / "product/format1/kinds.tar.xz") as archive:
        summaries = [json.load(archive.extractfile(name)) for name in archive.getnames() if "summary" in name]
    runs = [summary for summary in summaries if "study" not in summary]
    assert len(runs) > 15
    for summary in runs:
        results = {path for path, value in flattened(summary).items() if isinstance(value, float | list)}
        rest = {path[:2] for path in results - quantities_of(summary).keys() if path[0] not in ABOUT_THE_RUN}
        assert rest <= {("energy", "totals"), ("harmonics", "period"), ("stress", "peak")}
        assert all("{" not in q.label + q.unit_in(summary["units"]) for q in quantities_of(summary).values())


def test_a_quantity_that_is_declared_in_one_place_reaches_every_output(tmp_path):
    keys = {"initial": {"temperature": "10 + 5*sin(pi*x/2)"}, "analysis": {"type": "transient", "times": [0.1, 0.2]}}
    problem = problem_of(ROD, **keys)
    end = Weights(np.array([problem.points[:, 0].argmax()]), np.ones(1))
    problem.outputs = [
        Quantity(("nodes", "end", "temperature"), "The far end", QuantityKind.TEMPERATURE, weights=end),
        Quantity(("clock",), "Twice the time", QuantityKind.FIGURE, "ticks", evaluate=lambda state: 2 * state.t),
    ]
    record = analyse(problem)
    record.summary |= {"warnings": [], "checks": [], "timings": {"total": 0, "write": 0}}
    result = fh.load_result(fh.Result(record).save(tmp_path))
    assert result.history("nodes.end.temperature") == pytest.approx(
        10 + 5 * np.exp(-(np.pi**2) / 2 * result.times), 1e-4
    )
    assert (result["peaks.nodes.end.temperature.max"], result["highest(clock)"]) == pytest.approx((15, 0.4), 1e-4)
    rows = {row[0]: row[1:] for row in tables.quantities_table(result.summary).rows}
    assert rows["Twice the time"] == ["0.2", "0.4", "ticks"] and rows["The far end"][-1] == "°C"
    assert "nodes.end.temperature" in (tmp_path / "history.csv").read_text()


def test_a_declared_gradient_is_the_derivative_of_the_value():
    problem = problem_of(ROD + 'boundaries.xmax.flux = "-T^2"\nsources.body.power_density = "T"')
    postprocessors, x = standard_postprocessors(OutputMesh(problem)), problem.points[:, 0]
    u, change = 10 + np.sin(4.1 * x), 1e-6 * x * np.cos(9 * x)

    def values(u):
        return outputs_of(postprocessors, Frames.of(SolutionState(0.0, u, problem.flows(u, 0.0)))).values

    gradients = {path: quantity.gradient(u, 0.0) for path, quantity in declared_by(postprocessors).items()}
    known = {path: row.apply(change) for path, row in gradients.items() if row is not None}
    assert {("temperature", "max"), ("probes", "a"), ("boundaries", "xmax", "heat_flow")} <= known.keys()
    for path, slope in known.items():
        assert (values(u + change)[path] - values(u - change)[path])[0] / 2 == pytest.approx(slope, abs=1e-11), path


SUMMARY = {
    "times": [1, 2],
    "units": {"temperature": "°C", "heat_flow": "W", "area": "m²"},
    "probes": {"a": [50.0, 40.0], "b": [10.0, 20.0], "c": [1.0, 2.0]},
    "boundaries": {"x": {"area": [2.0, 2.0]}},
    "peaks": {"probes": {"a": {"max": 55.0}, "b": {"max": 25.0}}},
    "errors": {"probes": {"a": [0.5, 0.1], "b": [0.1, 0.2], "c": None}, "peaks": {"probes": {"a": {"max": 0.7}}}},
}


@pytest.mark.parametrize(
    ("text", "bar"),
    [
        ("probes.a - probes.b", 0.3),
        ("probes.a[0] / boundaries.x.area", 0.25),
        ("probes.a * probes.b", 0.1 * 20 + 0.2 * 40),
        ("highest(probes.a) - probes.a", 0.8),
        ("highest(probes.b)", np.nan),
        ("probes.a + probes.c", np.nan),
        ("2 * probes.b <= 41", 0.4),
    ],
)
def test_bars_pass_through_an_expression(text, bar):
    found = ResultExpression.parse(text, {}).error(SUMMARY, None, partial(error_at, SUMMARY))
    assert found == pytest.approx(bar, nan_ok=True)


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ({"max": 20.2}, "pass, but too close to call"),
        ({"min": 20.2}, "FAIL, but too close to call"),
        ({"max": 20.4}, "pass"),
        ({"min": 19.9, "max": 15}, "FAIL"),
        ({"expected": 21, "tolerance": 1.1}, "pass, but too close to call"),
        ({"expected": [40, 20], "tolerance": 0.5}, "pass, but too close to call"),
        ({"expected": 21, "tolerance": 2}, "pass"),
    ],
)
@pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")
def test_a_limit_within_the_bar_is_too_close_to_call(keys, verdict):
    case = resolve(case_of(ROD, checks=[{"quantity": "probes.a - probes.b", **keys}]))
    with collect_warnings() as warnings:
        (check,) = verdicts(case, SUMMARY, None)
    assert describe_check(check)[3] == verdict
    assert bool(warnings) == ("close" in verdict and "expected" not in keys)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (55.2345, 0.08, "55.23 ± 0.08"),
        (55.2345, 0.096, "55.2 ± 0.1"),
        (100.0, 1e-13, "100.000 ± 0.001"),
        (3e-14, 2e-11, "0 ± 2e-11"),
        (2.4567e8, 1.5e6, "2.46e+08 ± 2e+06"),
        (55.2345, np.nan, "55.2 ± ?"),
    ],
)
def test_a_value_has_no_more_digits_than_its_bar_supports(value, error, text):
    assert with_error(value, error) == text


def test_a_run_prints_its_bars_or_says_that_it_has_none():
    text = ROD + 'sources.body.power_density = "exp(5*x)"\naccuracy.temperature = 0.01\n'
    result = solved(text)
    assert with_error(result["probes.a"], result.error("probes.a")) in result._repr_html_()
    limit = result["probes.a"] + result.error("probes.a") / 2
    assert warned(solved(text, checks=[{"quantity": "probes.a", "max": limit}]), "too close to call")
    del result.summary["errors"]
    assert "No error was estimated" in result._repr_html_() and "±" not in result._repr_html_()


def test_a_sweep_gives_each_variant_its_bars_and_its_peaks(tmp_path):
    """The difference of the probes is greatest at the start, which is not reported."""
    case = case_of(
        ROD + 'accuracy.temperature = 0.01\ninitial.temperature = "10 + rise * sin(pi*x/2)"',
        parameters={"rise": 1},
        analysis={"type": "transient", "end": 0.2},
        study={
            "type": "sweep",
            "values": {"rise": [1, 2]},
            "of": {"gap": "highest(probes.b - probes.a)", "a": "probes.a"},
        },
    )
    rows = fh.run_study(case, out=tmp_path, workers=1).table
    gap = np.sin(3 * np.pi / 8) - np.sin(np.pi / 8)
    assert [row["gap"] for row in rows] == pytest.approx([gap, 2 * gap], abs=1e-3)
    page = (tmp_path / "report.html").read_text()
    assert with_error(rows[0]["a"], rows[0]["a ±"]) in page and "±" in with_error(rows[0]["a"], rows[0]["a ±"])
    assert "gap (K)" in page
