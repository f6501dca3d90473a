"""`feheat run` as a user sees it: start-up, meshing, solving and writing; and the first run, which compiles.

python benchmarks/whole_process.py [PROBLEM...]

It needs tomli-w. The meshes here have curved cells, unlike those of compare.py.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import tomli_w
from problems import PROBLEMS

from feheat.results.record import plain

STAGES = ("mesh", "assemble", "solve", "post", "write")
SMALL = replace(PROBLEMS["plane"], title="Small 2D", size=0.005)


def run(problem, folder, *options):
    """The process's seconds, and its summary. Compiled kernels are kept in the folder."""
    case = Path(folder, "case.toml")
    case.write_text(tomli_w.dumps(_without_nulls(plain(problem.case().to_dict()))))
    command = [
        sys.executable,
        "-m",
        "feheat",
        "run",
        case,
        "--json",
        "--no-estimate",
        "--out",
        Path(folder, "out"),
        *options,
    ]
    started = time.perf_counter()
    done = subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, capture_output=True, check=True)
    return time.perf_counter() - started, json.loads(done.stdout)


def _without_nulls(keys):
    return {k: _without_nulls(v) for k, v in keys.items() if v is not None} if isinstance(keys, dict) else keys


if __name__ == "__main__":
    problems = PROBLEMS | {"small": SMALL}
    print(f"| Problem | Unknowns | {' | '.join(STAGES)} | Process | With report | First run adds |")
    for name in sys.argv[1:] or problems:
        problem = problems[name]
        with tempfile.TemporaryDirectory() as folder:
            trial = replace(problem.scaled(2), times=problem.times[:50])
            compiling = run(trial, folder, "--no-report")[0] - run(trial, folder, "--no-report")[0]
            with_report = run(problem, folder)[0]
            seconds, summary = run(problem, folder, "--no-report")
        times = [*(summary["timings"][stage] for stage in STAGES), seconds, with_report, max(compiling, 0)]
        print(f"| {name} | {summary['mesh']['unknowns']:,} | {' | '.join(f'{s:.1f}' for s in times)} |", flush=True)
