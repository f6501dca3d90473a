"""Time and peak memory of importing a mesh file, at two sizes.

python benchmarks/mesh_loading.py [--cells 200000 2000000] [--formats msh inp vtu xdmf]
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import permutations
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.importing import import_mesh
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.topology import exterior_sides
from feheat.mesh.writing import write_mesh


def write_cube(cells: int, paths: list[Path]) -> None:
    """About this many tetrahedra, six to each small cube, in two regions, with the skin as a face group."""
    side = round((cells / 6) ** (1 / 3)) + 1
    points = np.indices((side,) * 3).reshape(3, -1).T / (side - 1)
    first = np.arange(side**3).reshape((side,) * 3)[:-1, :-1, :-1].reshape(-1, 1, 1)
    walks = np.array([np.cumsum([0, *steps]) for steps in permutations((side**2, side, 1))])
    inverted = np.linalg.det(points[walks[:, 1:]]) < 0
    walks[inverted] = walks[inverted][:, [1, 0, 2, 3]]
    mesh = Mesh(points, (CellBlock(CELL_TYPES["tetra"], (first + walks).reshape(-1, 4).astype(np.int32)),))
    halves = dict(zip(("left", "right"), np.array_split(np.arange(mesh.cell_count), 2), strict=True))
    for path in paths:
        write_mesh(replace(mesh, regions=halves, faces={"skin": exterior_sides(mesh)}), path)


def measure(path: Path) -> tuple[int, float, float]:
    """Cells, seconds, and the process's peak memory in megabytes (on Linux)."""
    start = time.perf_counter()
    mesh = import_mesh(path).mesh
    return mesh.cell_count, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[200_000, 2_000_000])
    parser.add_argument("--formats", nargs="+", default=["msh", "inp", "vtu", "xdmf"])
    options = parser.parse_args()
    print("| Format | Cells | Seconds | Peak MB |\n|---|---|---|---|")
    # A new process for each job, so that each peak is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for cells in options.cells:
            with tempfile.TemporaryDirectory() as folder:
                paths = [Path(folder, f"cube.{suffix}") for suffix in options.formats]
                pool.submit(write_cube, cells, paths).result()
                for path in paths:
                    count, seconds, peak = pool.submit(measure, path).result()
                    print(f"| {path.suffix} | {count:,} | {seconds:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
