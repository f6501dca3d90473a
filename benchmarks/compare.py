"""feheat beside NGSolve, scikit-fem and CalculiX, on the same cells, order, threads and accuracy.

    python benchmarks/compare.py [PROBLEM...] [--scale 3]

The peers are not dependencies of feheat: `pip install ngsolve`, and Debian's calculix-ccx. A missing one is left out.
"""

import argparse
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from measuring import in_own_process, measure
from problems import PROBLEMS

PART_OF_A_YEAR = 64
"""Hours that a peer is timed on."""
STEP_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


def fewest_steps(problem):
    """The fewest steps, in the first interval and in the last ones, at which NGSolve meets the tolerance.

    They are found on a coarser mesh. The timed run is checked against the tolerance again.
    """
    from peers import with_feheat, with_ngsolve

    method = with_ngsolve.methods(problem)[0]
    coarse = replace(problem.scaled(2.5), times=problem.times[:PART_OF_A_YEAR] if problem.is_long else problem.times)
    reference, mesh = with_feheat.solve(coarse, coarse.mesh(), "reference"), with_ngsolve.prepare(coarse)

    def is_enough(steps):
        return np.abs(with_ngsolve.solve(coarse, mesh, method, steps) - reference).max() <= problem.tolerance

    generous = 8 if problem.is_long else STEP_COUNTS[-1]
    later = next(count for count in STEP_COUNTS if is_enough((generous, count)))
    return next((count, later) for count in STEP_COUNTS if count >= later and is_enough((count, later)))


def whole_run(solver, problem, method, steps, limit):
    """The run, and the seconds that were measured. Two lengths of a long one part its set-up from each hour's cost."""
    if not problem.is_long:
        run = measure(solver, problem, method, steps, limit)
        return run and (run, run.seconds)
    counts = (PART_OF_A_YEAR, PART_OF_A_YEAR // 8)
    long = measure(solver, replace(problem, times=problem.times[: counts[0]]), method, steps, limit, 1)
    short = long and measure(solver, replace(problem, times=problem.times[: counts[1]]), method, steps, 150, 1)
    if not short:
        return None
    each = (long.seconds - short.seconds) / (counts[0] - counts[1])
    return long._replace(seconds=long.seconds + each * (len(problem.times) - counts[0])), long.seconds


def compare(problem, solvers):
    in_own_process(problem.keep_meshes)
    own = measure("feheat", problem, "auto")
    reference = measure("feheat", problem, "reference", repeats=1).answer if problem.times else own.answer
    print(f"\n{problem.title}: {own.summary['mesh']['unknowns']:,} unknowns; target {problem.target:g} times NGSolve")

    def show(name, run):
        difference = np.abs(run.answer - reference[: len(run.answer)]).max()
        verdict = "" if difference <= problem.tolerance else "  OVER THE TOLERANCE"
        cost = f"{run.seconds:8.2f} s {run.seconds / own.seconds:7.1f} x {run.megabytes:6.0f} MB"
        print(f"  {name:44}{cost} {difference:9.1e} K{verdict}", flush=True)

    show("feheat", own)
    print(
        f"    {own.summary['solver']}\n    "
        + ", ".join(f"{stage} {s:.2f}" for stage, s in own.summary["timings"].items())
    )
    for solver in solvers:
        methods, limit = import_module(f"peers.with_{solver}").methods(problem), 150
        steps = in_own_process(fewest_steps, problem) if methods and problem.times else None
        for method in methods:
            name = f"{solver}, {method}{f', steps {steps}' if steps else ''}"
            if timed := whole_run(solver, problem, method, steps, limit):
                show(name, timed[0])
                limit = min(limit, 1.15 * timed[1])
            else:
                print(f"  {name:44} failed, or was stopped after {limit:.0f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the cell size")
    parser.add_argument(
        "--peers", nargs="*", default=[*(["ngsolve"] if find_spec("ngsolve") else []), "skfem", "calculix"]
    )
    options = parser.parse_args()
    for key in options.problems:
        compare(PROBLEMS[key].scaled(options.scale), options.peers)
