"""Sweeps and samplings: sharing, failures, resuming, worker processes and the report."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from toml_cases import case_of, solved
from typer.testing import CliRunner

import feheat as fh
from feheat.cli import app
from feheat.studies import run_study, variant_runner

pytestmark = pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")

WALL = """
parameters = { h = 5, L = 0.2, hot = 100 }
geometry = { shape = "box", size = ["L"] }
mesh.size = 0.1
materials.body.conductivity = 1
boundaries = { xmin.temperature = "hot", xmax.convection = { h = "h", ambient = 0 } }
probes.face = ["L"]
"""


def faces(study):
    return [row["probes.face"] for row in study.table]


def test_a_grid_runs_the_last_name_fastest_and_meshes_each_shape_once(monkeypatch):
    meshed, mesh_for = [], variant_runner.mesh_for
    monkeypatch.setattr(variant_runner, "mesh_for", lambda case: meshed.append(case) or mesh_for(case))
    values = {"h": {"start": 1, "end": 100, "count": 3, "log": True}, "L": ["200 mm", 0.4]}
    study = run_study(case_of(WALL, study={"type": "sweep", "values": values}))
    assert faces(study) == pytest.approx([100 / (1 + h * L) for h in (1, 10, 100) for L in (0.2, 0.4)])
    assert len(meshed) == 2 and study.summary["runs"][0]["parameters"] == pytest.approx({"h": 1, "L": 0.2})


def test_a_spreadsheet_of_variants_with_one_that_fails(tmp_path):
    (tmp_path / "variants.csv").write_text("h,L (mm)\n5,200\n-1,200\n20,400\n")
    study = run_study(case_of(WALL, study={"type": "sweep", "file": str(tmp_path / "variants.csv")}))
    assert faces(study) == pytest.approx([50, None, 100 / 9])
    assert "convection.h" in study.summary["runs"][1]["error"] and not study.passed


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_shared_parts_change_no_result(solver):
    text = f"""
    parameters = {{ k = 10, power = 50, resistance = 1e-3, edge = 0.05 }}
    geometry = {{ shape = "parts", parts = [{{ name = "plate", min = [0, 0], max = [0.1, 0.02] }}, {{ name = "chip", min = [0.02, 0.02], max = [0.05, 0.03] }}] }}
    mesh.size = 0.004
    materials = {{ plate.conductivity = "k", chip.conductivity = 100 }}
    contacts.paste = {{ between = ["chip", "plate"], resistance = "resistance" }}
    sources.chip.power = "power"
    boundaries.cold = {{ on = "ymin", where = "x > edge", temperature = 20 }}
    analysis.solver = "{solver}"
    """
    points = [{}, {"power": 80}, {"k": 11}, {"k": 1e-2}, {"k": 1e4}, {"resistance": 0}, {"edge": 0.02}, {"power": 1}]
    study = run_study(case_of(text, study={"type": "sweep", "points": points}))
    for run in study.summary["runs"]:
        assert run["values"]["temperature.max"] == pytest.approx(
            solved(text, parameters=run["parameters"])["temperature.max"], rel=1e-8
        )
    assert (
        solver == "direct"
        or study.summary["runs"][1]["result"]["solver"]["iterations"]
        < study.summary["runs"][0]["result"]["solver"]["iterations"] / 2
    )


def test_results_are_reused_only_while_the_case_and_its_files_are_the_same(tmp_path):
    table = tmp_path / "k.csv"
    materials = {"body": {"conductivity": {"of": "x", "file": str(table)}}}

    def swept(values, **keys):
        case = case_of(WALL, materials=materials, study={"type": "sweep", "values": {"h": values}}, **keys)
        return run_study(case, out=tmp_path / "out", report=False)

    table.write_text("x,k\n0,1\n1,1\n")
    assert swept([5, 20]).summary["reused"] == 0
    assert swept([5, 10, 20]).summary["reused"] == 2
    assert swept([5], parameters={"h": 5, "L": 0.2, "hot": 50}).summary["reused"] == 0
    table.write_text("x,k\n0,4\n1,4\n")
    assert faces(swept([5, 20])) == pytest.approx([80, 50])
    materials["body"]["conductivity"] = lambda x: 1 + 0 * x
    assert [swept([5]).summary["reused"] for _ in range(2)] == [0, 0]


def test_a_killed_study_resumes_to_the_same_table(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(WALL + 'study = { type = "sweep", values.h = { start = 1, end = 50, count = 150 } }')
    arguments, journal = (
        ["study", str(case), "--no-report", "--workers", "1", "--json", "--out"],
        tmp_path / "killed/journal.jsonl",
    )
    with subprocess.Popen(
        [sys.executable, "-m", "feheat", *arguments, str(journal.parent)], stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (journal.exists() and journal.read_bytes().count(b"\n") > 5):
            time.sleep(0.005)
        process.kill()
    journal.write_bytes(journal.read_bytes()[:-40])
    resumed, _ = (CliRunner().invoke(app, [*arguments, str(tmp_path / name)]) for name in ("killed", "whole"))
    assert 5 <= json.loads(resumed.stdout)["reused"] < 150
    assert (tmp_path / "killed/runs.csv").read_text() == (tmp_path / "whole/runs.csv").read_text()


def test_workers_serve_an_unguarded_script_with_a_function_and_survive_a_death(tmp_path):
    (tmp_path / "script.py").write_text(f"""
import json, os, tomllib
import feheat as fh
from feheat.studies import run_study

main = os.getpid()
def conductivity(T):
    if T.max() > 500 and os.getpid() != main:
        os._exit(1)
    return 1 + 0 * T

keys = tomllib.loads({WALL!r}) | {{"materials": {{"body": {{"conductivity": lambda x, T: conductivity(T)}}}}}}
study = run_study(fh.Case(**keys, study={{"type": "sweep", "values": {{"hot": [10, 20, 30, 9000, 40]}}}}), workers=2)
print(json.dumps([study.summary["workers"], study.table]))
""")
    output = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    workers, table = json.loads(output.stdout)
    assert workers == 2 and [row["probes.face"] for row in table] == pytest.approx([5, 10, 15, None, 20])
    assert "died" in table[3]["error"]


LINEAR = WALL.replace("ambient = 0", 'ambient = "air"').replace("hot = 100", "hot = 100, air = 0")


def test_sampling_gives_the_spread_of_a_linear_model():
    """The face is at the mean of two normal temperatures."""
    laws = {"hot": {"normal": ["373.15 K", "8 K"]}, "air": {"normal": [0, 6]}}
    case = case_of(LINEAR, study={"type": "uncertainty", "distributions": laws, "samples": 128, "sampling": "sobol"})
    found = run_study(case, workers=1).summary["statistics"]["probes.face"]
    assert [found["mean"], found["std"], found["percentiles"]["95"]] == pytest.approx([50, 5, 50 + 1.645 * 5], rel=0.03)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ({"uniform": [2, 6]}, 4),
        ({"loguniform": [1, 10]}, 9 / np.log(10)),
        ({"triangular": [1, 2, 6]}, 3),
        ({"lognormal": [5, 1]}, 5),
        ({"normal": [3, 1], "within": [3, 100]}, 3 + np.sqrt(2 / np.pi)),
    ],
)
def test_distributions_are_seeded_and_have_their_means(law, mean):
    case = case_of(WALL, study={"type": "uncertainty", "distributions": {"h": law}, "samples": 16, "of": {"film": "h"}})
    first, second = (run_study(case, workers=1).summary["statistics"]["film"] for _ in range(2))
    assert first == second and first["mean"] == pytest.approx(mean, rel=0.03)


def test_sobol_indices_are_the_shares_of_the_variance():
    laws = {"hot": {"uniform": [80, 120]}, "air": {"uniform": [-10, 10]}}
    case = case_of(
        LINEAR,
        study={"type": "uncertainty", "distributions": laws, "samples": 64, "indices": True, "of": "probes.face"},
    )
    found = run_study(case, workers=1).summary["indices"]["probes.face"]
    assert [found[name][key] for name in laws for key in ("first", "total")] == pytest.approx(
        [0.8, 0.8, 0.2, 0.2], abs=0.04
    )


@pytest.mark.parametrize(
    ("study", "status", "words", "pictures"),
    [
        ('type = "sweep", values = { h = [1, 2, -3], L = [0.1, 0.2, 0.3] }, of = { "<b>" = "probes.face" }', 1, "&lt;b&gt;", 2),
        ('type = "solve", vary.h = [1, 50], targets = { "probes.face" = 20 }', 0, "Points tried", 2),
        ('type = "sensitivity", of = "probes.face"', 0, "Derivatives", 2),
    ],
)  # fmt: skip
def test_the_command_writes_a_report(tmp_path, study, status, words, pictures):
    (tmp_path / "case.toml").write_text(f"{WALL}study = {{ {study} }}")
    outcome = CliRunner().invoke(app, ["study", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert outcome.exit_code == status and words in page and page.count("<img") == pictures


def test_a_case_without_a_study_is_refused():
    with pytest.raises(fh.InputError, match=r"no \[study\]"):
        run_study(case_of(WALL))
