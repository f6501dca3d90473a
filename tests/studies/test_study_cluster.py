"""A study on a real scheduler with two workers, all on loopback, each in a folder of its own."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from toml_cases import case_of

import feheat as fh
from feheat.progress import listen
from feheat.studies import run_study

CASE = """
parameters = { h = 5, depth = 0.1 }
geometry = { shape = "box", size = ["depth"] }
materials.body.conductivity = { of = "T", file = "tables/k.csv" }
boundaries = { xmin.temperature = 100, xmax.convection = { h = "h", ambient = 0 } }
study = { type = "sweep", values = { h = { start = 5, end = 50, count = 20 }, depth = [0.1, 0.2] } }
"""


@pytest.fixture
def cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:

        def start(name, *arguments):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        card = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "scheduler", "--port", "0", "--scheduler-file", str(card))
        options = ["--scheduler-file", str(card), "--no-nanny", "--nthreads", "1", "--local-directory", "."]
        workers = [start(name, "worker", *options) for name in ("first", "second")]
        while scheduler.poll() is None and not (card.exists() and card.read_text().endswith("}")):
            time.sleep(0.05)
        address = json.loads(card.read_text())["address"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, workers


def test_a_lost_worker_loses_no_variant_and_no_disk_is_shared(tmp_path, cluster):
    address, client, workers = cluster
    home = tmp_path / "home"
    (home / "tables").mkdir(parents=True)
    (home / "tables/k.csv").write_text("T,k\n-10,1\n110,2\n")
    (home / "case.toml").write_text(CASE)
    case = fh.load(home / "case.toml")
    serial = run_study(case, workers=1)

    def sabotage(stage, fraction):
        if stage == "Variant 1 of 40":
            shutil.move(home, tmp_path / "elsewhere")
        if stage == "Variant 8 of 40":
            workers[0].kill()

    with listen(sabotage):
        remote = run_study(case, scheduler=address)
    assert workers[0].wait(10) and remote.passed and remote.table == serial.table

    # A search on a mesh file, with a function, through the user's own client.
    (tmp_path / "bar.inp").write_text("*INCLUDE, INPUT=nodes.inp\n*ELEMENT, TYPE=DC2D4, ELSET=body\n1, 1, 2, 3, 4\n")
    (tmp_path / "nodes.inp").write_text("*NODE\n1, 0, 0\n2, 0.2, 0\n3, 0.2, 0.1\n4, 0, 0.1\n")
    search = fh.Case(
        parameters={"h": 5},
        mesh=tmp_path / "bar.inp",
        materials={"body": {"conductivity": lambda x: 1 + 0 * x}},
        boundaries=case.boundaries,
        study={"type": "solve", "vary": {"h": [1, 100]}, "targets": {"boundaries.xmax.mean": 20}},
    )
    assert run_study(search, scheduler=client).parameters["h"] == pytest.approx(20, rel=1e-6)
    assert client.status == "running"


def test_a_missing_extra_gives_its_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fh.InputError, match=r'pip install "\.\[dask\]"'):
        run_study(case_of(CASE), scheduler="unused")
