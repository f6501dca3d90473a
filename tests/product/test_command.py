"""The command line, as a user runs it."""

import csv
import json
import re
import subprocess
import sys

import meshio
import pytest
from typer.testing import CliRunner

from feheat.cli import app

WALL = """
parameters.h = 20
geometry = { shape = "box", size = [0.2, 0.1] }
mesh.size = 0.05
materials.body = { conductivity = 4, heat_capacity = 1e6 }
boundaries.xmin.temperature = 100
boundaries.xmax.convection = { h = "h", ambient = 0 }
probes.face = [0.2, 0]
"""
IN_TIME = 'initial.temperature = 0\nanalysis = { type = "transient", times = [1e3, 1e4, 1e7] }\n'


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(text, *arguments, command="run"):
        (tmp_path / "wall.toml").write_text(text, encoding="utf-8")
        flags = ["--no-report"] if command == "run" else []
        return CliRunner().invoke(app, [command, "wall.toml", *flags, *arguments], catch_exceptions=False)

    return invoke


def test_json_is_all_that_the_process_prints(tmp_path):
    (tmp_path / "wall.toml").write_text(WALL)
    script = (
        "import sys\nfrom feheat.cli import main\ntry: main()\nfinally: print(sorted(sys.modules), file=sys.stderr)"
    )
    command = [sys.executable, "-c", script, "run", "wall.toml", "--json", "--no-report", "--set", "h=60"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    summary = json.loads(done.stdout)
    assert summary["probes"]["face"] == pytest.approx(25)
    assert summary == json.loads((tmp_path / "wall.out" / "summary.json").read_text())
    assert not [name for name in ("numba", "pyamg", "pint", "matplotlib", "mpi4py") if f"'{name}'" in done.stderr]


def test_the_closing_table_echoes_size_watts_and_balance(run):
    printed = run(WALL, "--set", "mesh.order=1").stdout
    assert "linear cells" in printed and "Energy imbalance" in printed
    assert re.search(r"xmin +100(\.0+)?( ± \S+)? +W/m *$", printed, re.M)


def test_paraview_files_and_tables_hold_the_answer(run, tmp_path):
    run(WALL)
    mesh = meshio.read(tmp_path / "wall.out" / "fields.vtu")
    assert mesh.point_data["temperature"] == pytest.approx(100 - 250 * mesh.points[:, 0])
    assert mesh.point_data["heat_flux"][0] == pytest.approx([1000, 0, 0], abs=1e-3)

    run(WALL + IN_TIME + 'profiles."=line" = { start = [0, 0], end = [0.4, 0], count = 5 }')
    assert not (tmp_path / "wall.out" / "fields.vtu").exists()
    with meshio.xdmf.TimeSeriesReader(tmp_path / "wall.out" / "fields.xdmf") as series:
        points, _ = series.read_points_cells()
        t, fields, _ = series.read_data(series.num_steps - 1)
    assert t == 1e7 and fields["temperature"] == pytest.approx(100 - 250 * points[:, 0], abs=0.01)
    history, profile = (
        list(csv.DictReader((tmp_path / "wall.out" / name).read_text().splitlines()))
        for name in ("history.csv", "profiles.csv")
    )
    assert [float(row["time"]) for row in history] == [1e3, 1e4, 1e7]
    assert float(history[-1]["probes.face"]) == pytest.approx(50, abs=0.01)
    assert profile[0]["profile"] == "'=line"
    assert [row["T at 10000000 s"][:4] for row in profile][3:] == ["", ""]


@pytest.mark.parametrize(
    ("check", "status"),
    [
        ("expected = 50, tolerance = 1e-6", 0),
        ('expected = 51, tolerance = "1%"', 1),
        ("max = 49", 1),
        ('min = "300 K"', 0),
        (
            'tolerance = 1e-6, expected = { exact = "LayeredWall", layers = [{ thickness = 0.2, conductivity = 4 }], inner.temperature = 100, outer = { h = "h", ambient = 0 }, at = [0.2] }',
            0,
        ),
    ],
)
def test_checks_set_the_exit_status(run, check, status):
    assert run(WALL + f'checks = [{{ quantity = "probes.face", {check} }}]').exit_code == status


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("conductivity", "conductivty", "Did you mean 'conductivity'"),
        ("boundaries.xmin", "boundaries.left", "The faces are: "),
        ("materials.body = {", 'materials.body = { in = "core",', "'core' is not a region"),
        ("[0.2, 0]", "[0.3, 0]", "outside the body"),
        ("[0.2, 0]", "[0.2]", "the model is 2D"),
        ("xmin.temperature = 100", 'xmin = { where = "x > 1", temperature = 1 }', "matches no face"),
        ("= 100", '= "sqrt(y - 0.05)"', "NaN"),
        ("= 100", '= "z"', "no such axis"),
        ("= 100", "= -300", "absolute zero"),
        ("conductivity = 4", "conductivity = [4]", "needs 2"),
        ("conductivity = 4", 'conductivity = [[1, "9*x"], ["9*x", 1]]', "positive definite"),
        ("conductivity = 4", 'conductivity = "1 - 10*x"', "above zero"),
        (", heat_capacity = 1e6 }", " }\n" + IN_TIME, "needs a heat capacity"),
        ("mesh.size", 'analysis = { type = "transient", end = 1 }\nmesh.size', "[initial]"),
        ("mesh.size", "limits.memory = 1e-9\nmesh.size", "limits.memory"),
        ("mesh.size", 'checks = [{ quantity = "probes.fase", max = 1 }]\nmesh.size', "Did you mean 'face'"),
        ("size = [0.2, 0.1]", 'size = [0.2, 0.1], origin = [-1, 0], symmetry = "axial"', "x is the radius"),
        ("mesh.size = 0.05", "mesh.size = 5 cm", "in quotes"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, tmp_path, old, new, words):
    done = run(WALL.replace(old, new))
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr and "wall.toml" in done.stderr
    assert not (tmp_path / "wall.out").exists()


def test_a_mesh_that_was_written_can_be_inspected_and_solved(run):
    assert run(WALL, "-o", "wall.msh", command="mesh").exit_code == 0
    found = json.loads(CliRunner().invoke(app, ["inspect", "wall.msh", "--json"]).stdout)
    assert (found["measure"], found["bodies"]) == (pytest.approx(0.02), 1)
    from_file = WALL.replace(
        'geometry = { shape = "box", size = [0.2, 0.1] }\nmesh.size = 0.05', 'mesh.file = "wall.msh"'
    )
    assert json.loads(run(from_file, "--json").stdout)["probes"]["face"] == pytest.approx(50)
