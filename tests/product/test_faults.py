"""Nothing that goes wrong may cost an earlier result."""

import errno
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from toml_cases import case_of, solved

import feheat as fh
from feheat.results import archive, fields
from feheat.results.folder import OutputFolder

CASE = """
parameters.q = 1000
geometry = { shape = "box", size = [0.2] }
mesh.size = 0.02
materials.body = { conductivity = "4 + T/50", heat_capacity = "1e6 + 1e3*T", relaxation_time = 1 }
boundaries = { xmin.flux = "q", xmax.temperature = 0 }
initial.temperature = 0
analysis = { type = "transient", end = 1e4, every = 1e3 }
output.checkpoint = 0
probes.face = [0]
"""
SABOTAGE = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits that it is ignored
import {module} as module
original, calls = module.{name}, []
def sabotaged(*arguments, **options):
    calls.append(1)
    if {when}:
        os.kill(os.getpid(), signal.{signal})
    return original(*arguments, **options)
module.{name} = sabotaged
from feheat.cli import main
main()
"""


def feheat_run(folder, *arguments, script="from feheat.cli import main; main()"):
    (folder / "case.toml").write_text(CASE)
    command = [sys.executable, "-c", script, "run", "case.toml", "--no-report", "--json", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def result():
    return solved(CASE)


def test_a_full_disk(result, tmp_path, monkeypatch):
    before = contents(result.save(tmp_path / "out"))

    def full(record, path):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(archive, "write_archive", full)
    with pytest.raises(fh.FeheatError, match="No space left"):
        result.save(tmp_path / "out")
    assert contents(tmp_path / "out") == before
    assert not [path for path in (tmp_path / "out").iterdir() if path.is_dir()]


def test_a_folder_that_cannot_be_written_is_found_before_the_solve(tmp_path):
    (tmp_path / "file").write_text("mine")
    done = feheat_run(tmp_path, "--out", "file/out")
    assert done.returncode == 2 and "Cannot write to the folder" in done.stderr


def test_a_second_run_keeps_out_of_a_folder_in_use(result, tmp_path):
    before = contents(result.save(tmp_path / "case.out"))
    with OutputFolder(tmp_path / "case.out"):
        done = feheat_run(tmp_path)
    assert done.returncode == 2 and "Another run" in done.stderr
    assert contents(tmp_path / "case.out") == before


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_an_interruption_during_the_write(result, tmp_path, name, status):
    before = contents(result.save(tmp_path / "case.out"))
    script = SABOTAGE.format(module="feheat.results.archive", name="_write_scene", when="True", signal=name)
    done = feheat_run(tmp_path, "--set", "q=5", script=script)
    assert done.returncode == status and "Traceback" not in done.stderr
    assert contents(tmp_path / "case.out") == before


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_a_killed_transient_resumes_unless_its_case_has_changed(result, tmp_path):
    script = SABOTAGE.format(
        module="feheat.solvers.runge_kutta", name="Step", when="arguments[1].t > 5500", signal="SIGKILL"
    )
    assert feheat_run(tmp_path, script=script).returncode == -signal.SIGKILL
    summary = json.loads(feheat_run(tmp_path).stdout)
    assert 3000 < summary["solver"]["resumed_at"] < 6000
    assert summary["probes"]["face"] == pytest.approx(result.history("probes.face"), rel=1e-5)
    assert summary["energy"]["stored"] == pytest.approx(result["energy.stored"], rel=1e-5)
    assert summary["energy"]["imbalance"] < 1e-5
    assert not (tmp_path / "case.out" / ".checkpoint").exists()

    feheat_run(tmp_path, script=script)
    assert "resumed_at" not in json.loads(feheat_run(tmp_path, "--set", "q=5").stdout)["solver"]


def test_frames_that_go_to_disk_come_back(result, tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "_IN_MEMORY", 400)
    loaded = fh.load_result(solved(CASE).save(tmp_path))
    for t in result.times:
        assert np.array_equal(loaded.field(time=t), result.field(time=t))
        assert np.array_equal(loaded.field("heat_flux", time=t), result.field("heat_flux", time=t))


def everything_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def lock(monkeypatch, name):
    """As on Windows, a file that another program has open can be neither replaced nor removed."""

    def guarded(original):
        def call(*paths, **options):
            if os.fspath(paths[-1]).endswith(name) and "staging" not in os.fspath(paths[-1]):
                raise PermissionError(errno.EACCES, "Access is denied")
            return original(*paths, **options)

        return call

    for function in ("replace", "unlink"):
        monkeypatch.setattr(os, function, guarded(getattr(os, function)))


@pytest.fixture
def rescued(tmp_path, monkeypatch):
    """The folder that an error names for the new results."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda error: Path(str(error.value).rpartition("are in ")[2].rstrip("."))


@pytest.mark.parametrize("name", ["history.csv", "fields.h5", "result.h5", "summary.json", "profiles.csv"])
def test_a_locked_file_leaves_the_earlier_results_whole(result, tmp_path, monkeypatch, rescued, name):
    earlier = solved(CASE, parameters={"q": 5}, profiles={"line": {"start": [0], "end": [0.2]}})
    before = everything_in(earlier.save(tmp_path / "out"))
    lock(monkeypatch, name)
    with pytest.raises(fh.FeheatError, match=f"{name}.*whole") as error:
        result.save(tmp_path / "out")
    assert everything_in(tmp_path / "out") == before
    assert fh.load_result(rescued(error))["probes.face"] == result["probes.face"]


def test_a_locked_file_leaves_a_study_and_its_run_whole(tmp_path, monkeypatch, rescued):
    def study(q):
        keys = {"analysis": {}, "parameters": {"q": q}, "study": {"type": "sensitivity", "of": ["probes.face"]}}
        return fh.run_study(case_of(CASE, **keys))

    before = everything_in(study(5).save(tmp_path / "out", report=False))
    lock(monkeypatch, os.path.join("out", "summary.json"))  # noqa: PTH118
    with pytest.raises(fh.FeheatError, match="whole"):
        study(7).save(tmp_path / "out", report=False)
    assert everything_in(tmp_path / "out") == before


TABLE = "t,q\n0,1000\n1e4,2000\n"


def test_an_input_named_like_an_output_is_refused_before_the_solve(tmp_path):
    (tmp_path / "history.csv").write_text(TABLE)
    done = feheat_run(tmp_path, "--out", ".", "--set", 'boundaries.xmin.flux={ of = "t", file = "history.csv" }')
    assert done.returncode == 2 and "history.csv is an input" in done.stderr and "new results" not in done.stderr
    assert (tmp_path / "history.csv").read_text() == TABLE


def test_saving_replaces_and_removes_no_input(tmp_path, rescued):
    line = {"profiles": {"line": {"start": [0], "end": [0.2]}}}
    solved(CASE, **line).save(tmp_path)
    (tmp_path / "profiles.csv").write_text(TABLE)
    boundaries = {"xmin": {"flux": {"of": "t", "file": str(tmp_path / "profiles.csv")}}}
    with pytest.raises(fh.InputError, match=r"profiles\.csv is an input") as error:
        solved(CASE, boundaries=boundaries, **line).save(tmp_path)
    assert (rescued(error) / "profiles.csv").exists()
    solved(CASE, boundaries=boundaries).save(tmp_path)
    assert (tmp_path / "profiles.csv").read_text() == TABLE


def test_a_study_and_a_mesh_replace_no_input(tmp_path, rescued):
    (tmp_path / "runs.csv").write_text("q\n1\n2\n")
    with pytest.raises(fh.InputError, match=r"runs\.csv is an input"):
        fh.run_study(
            case_of(CASE, study={"type": "sweep", "file": str(tmp_path / "runs.csv")}), out=tmp_path, report=False
        )
    assert (tmp_path / "runs.csv").read_text() == "q\n1\n2\n"

    (tmp_path / "runs.csv").write_text(TABLE)
    keys = {"boundaries": {"xmin": {"flux": {"of": "t", "file": str(tmp_path / "runs.csv")}}}}
    with pytest.raises(fh.InputError, match=r"runs\.csv is an input"):
        fh.run_study(case_of(CASE, study={"type": "sweep", "values": {"q": [1]}}, **keys), out=tmp_path, report=False)

    (tmp_path / "nodes.inp").write_text(nodes := "*Node\n1, 0\n2, 1\n")
    (tmp_path / "rod.inp").write_text("*Include, input=nodes.inp\n*Element, type=DC1D2\n1, 1, 2\n")
    (tmp_path / "rod.toml").write_text('mesh.file = "rod.inp"\nmaterials.body.conductivity = 1\n')
    command = [sys.executable, "-m", "feheat", "mesh", "rod.toml", "-o", "nodes.inp"]
    assert "is an input" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert (tmp_path / "nodes.inp").read_text() == nodes
