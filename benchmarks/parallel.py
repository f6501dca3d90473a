"""Time and peak memory of each rank, for a steady cube of quadratic tetrahedra. It needs mpirun and the petsc extra.

python benchmarks/parallel.py [--unknowns 2000000] [--ranks 1 2] [--small]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

# The exact temperature, x (1 - x) / 2, is one that quadratic cells reproduce.
CASE = """
mesh = { file = "cube.xdmf", order = 2 }
materials.solid = { in = "*", conductivity = 1 }
sources.solid.power_density = 1
boundaries.ends = { where = "x == 0 or x == 1", temperature = 0 }
probes.centre = [0.5, 0.5, 0.5]
checks = [{ quantity = "probes.centre", expected = 0.125, tolerance = 1e-8 }]
"""
STAGES = ("mesh", "assemble", "solve", "post", "write", "total")


def write_case(unknowns: int, folder: Path) -> None:
    from mesh_loading import write_cube

    write_cube(6 * round((unknowns ** (1 / 3) - 1) / 2) ** 3, [folder / "cube.xdmf"])
    (folder / "cube.toml").write_text(CASE)


def run_as_rank(option: str) -> None:
    """The command, followed by a note of this process's peak memory in megabytes (on Linux)."""
    from feheat.cli import app

    status = app(["run", "cube.toml", "--json", "--no-report", option], standalone_mode=False)
    rank = sys.modules["mpi4py.MPI"].COMM_WORLD.rank if option == "--petsc" else 0
    Path(f"peak{rank}").write_text(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}")
    sys.exit(status)


def measure(folder: Path, ranks: int) -> str:
    """A row of the table. No ranks means a plain run."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, Path(__file__).resolve(), "--petsc" if ranks else "--no-petsc"]
    summary = json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)
    columns = [
        f"`mpirun -n {ranks}`" if ranks else "plain",
        f"{summary['mesh']['unknowns']:,}",
        *(f"{summary['timings'][stage]:.1f}" for stage in STAGES),
        str(summary["solver"]["iterations"]),
        ", ".join((folder / f"peak{rank}").read_text() for rank in range(max(ranks, 1))),
    ]
    return f"| {' | '.join(columns)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, default=2_000_000)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--small", action="store_true", help="60,000 unknowns; it also fills the compiler's cache")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        # Apart, because a process inherits the peak memory of the one that starts it.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write_case, 60_000 if options.small else options.unknowns, Path(name)).result()
        print(f"| Run | Unknowns | {' | '.join(f'{stage}, s' for stage in STAGES)} | Iterations | Peak MB by rank |")
        print("|---" * (len(STAGES) + 4) + "|")
        for ranks in (0, *options.ranks):
            print(measure(Path(name), ranks), flush=True)


if __name__ == "__main__":
    if sys.argv[1:] in (["--petsc"], ["--no-petsc"]):
        run_as_rank(sys.argv[1])
    else:
        main()
