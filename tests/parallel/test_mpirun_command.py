"""`mpirun -n N feheat run`: one summary, one message, the right exit status."""

import json
import os
import subprocess
import sys

import meshio
import numpy as np
import pytest
from parallel.mpi_runs import mpirun, needs_petsc

from feheat.parallel.partition import bisected

ROD = """
geometry = { shape = "box", size = [2] }
materials.body.conductivity = 4
sources.body.power_density = 8
boundaries = { xmin.temperature = 0, xmax.temperature = 0 }
probes.middle = [1]
"""
RUN = "run", "rod.toml", "--json", "--no-report"
COMMAND = "from feheat.cli import main; main()"
RANK = "os.environ.get('PMI_RANK', os.environ.get('OMPI_COMM_WORLD_RANK'))"  # from MPICH or Open MPI


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "rod.toml").write_text(ROD)
    return tmp_path


def python(folder, code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)


def errors(run):
    return [line for line in run.stderr.splitlines() if line.startswith("error:")]


@needs_petsc
def test_one_summary_and_whole_fields(folder):
    run = mpirun(2, "-c", COMMAND, *RUN, folder=folder)
    assert run.returncode == 0, run.stderr
    summary = json.loads(run.stdout)
    assert (summary["probes"]["middle"], summary["solver"]["ranks"]) == pytest.approx((1, 2))
    (path,) = (folder / "rod.out").rglob("*.vtu")
    fields = meshio.read(path)
    x = fields.points[:, 0]
    assert len(x) == 2 * summary["mesh"]["cells"] + 1  # a cubic field is written on quadratic cells
    assert fields.point_data["temperature"] == pytest.approx(x * (2 - x), abs=1e-6)


@needs_petsc
def test_bad_input_on_the_last_rank_gives_one_message(folder):
    run = mpirun(3, "-c", COMMAND, *RUN, "--set", "materials.body.conductivity=1.9 - x", folder=folder)
    assert (run.returncode, run.stdout) == (2, "")
    (message,) = errors(run)
    assert "materials.body.conductivity" in message
    assert "Traceback" not in run.stderr


@needs_petsc
def test_a_rank_that_fails_inside_a_solve_ends_the_others(folder):
    fault = f"""
import os, feheat.linalg.petsc
def run_out(*_): raise MemoryError
if {RANK} == "1": feheat.linalg.petsc.PetscSystem._iterate = run_out
"""
    run = mpirun(2, "-c", fault + COMMAND, *RUN, folder=folder)
    assert (run.returncode, run.stdout) == (1, "")
    assert errors(run) == ["error: rank 1 failed, which ends the run: it ran out of memory"]


@needs_petsc
def test_ranks_with_different_commands_are_refused(folder):
    own_folder = f"import os, sys; sys.argv += ['--out', {RANK}]; "
    run = mpirun(2, "-c", own_folder + COMMAND, *RUN, folder=folder)
    assert run.returncode == 2
    (message,) = errors(run)
    assert "--no-petsc" in message


def test_without_petsc_only_the_first_rank_speaks(folder):
    code = "import sys; sys.modules['petsc4py'] = None; " + COMMAND
    first, second = (python(folder, code, *RUN, PMI_SIZE="2", PMI_RANK=rank) for rank in "01")
    assert first.returncode == 2
    assert 'pip install ".[petsc]"' in first.stderr
    assert (second.returncode, second.stdout, second.stderr) == (0, "", "")
    assert not (folder / "rod.out").exists()


def test_a_plain_run_does_not_load_mpi(folder):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); " + COMMAND
    run = python(folder, code, *RUN)
    assert run.returncode == 0
    assert {"numpy", "mpi4py", "petsc4py"} & set(run.stderr.split()) == {"numpy"}


@pytest.mark.parametrize("count", [1, 2, 3, 7, 64])
def test_parts_are_even_and_do_not_overlap(count):
    points = np.random.default_rng(count).random((50, 3))
    parts = bisected(points, count)
    assert sorted(np.concatenate(parts)) == list(range(50))
    assert len(parts) == count
    assert np.ptp([len(part) for part in parts]) <= 1
    filled = [points[part] for part in parts if len(part)]
    for number, first in enumerate(filled):
        for second in filled[:number]:
            assert ((first.min(axis=0) > second.max(axis=0)) | (second.min(axis=0) > first.max(axis=0))).any()
