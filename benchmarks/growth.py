"""How time and memory grow with the steady quadratic block, and how much of the memory's bandwidth a product uses.

python benchmarks/growth.py
"""

import timeit

import numpy as np
from measuring import in_own_process, measure
from numba import njit, prange
from problems import PROBLEMS

from feheat.analyses.single import problem_on
from feheat.linalg.sparse import multiply
from feheat.model.case import resolve

SCALES = (0.85, 0.56, 0.385)


@njit(parallel=True, fastmath=True)
def _read(numbers):
    total = 0.0
    for i in prange(len(numbers)):
        total += numbers[i]
    return total


def gigabytes_per_second(problem):
    """Of the matrix-vector product, counting each array once; and of reading as many bytes in a row, on all threads."""
    mesh = problem.mesh()
    matrix = problem_on(resolve(problem.case(mesh)), mesh).terms[0].matrix
    vector = np.ones(matrix.shape[0])
    size = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes + 2 * vector.nbytes
    numbers = np.ones(size // 8)
    jobs = (lambda: multiply(matrix, vector), lambda: _read(numbers))
    return [size / min(timeit.repeat(job, number=1, repeat=10)) / 1e9 for job in jobs]


if __name__ == "__main__":
    print("| Unknowns | Seconds | Iterations | Peak MB | Bytes for each unknown |\n|---|---|---|---|---|")
    for scale in SCALES:
        problem = PROBLEMS["quadratic"].scaled(scale)
        in_own_process(problem.keep_meshes)
        run = measure("feheat", problem, "auto")
        count, iterations = run.summary["mesh"]["unknowns"], run.summary["solver"]["iterations"]
        each = run.megabytes * 2**20 / count
        print(f"| {count:,} | {run.seconds:.1f} | {iterations} | {run.megabytes:,.0f} | {each:,.0f} |", flush=True)
    product, reading = in_own_process(gigabytes_per_second, problem)
    print(f"\nThe product moves {product:.1f} GB/s: {product / reading:.0%} of plain reading, {reading:.1f} GB/s.")
