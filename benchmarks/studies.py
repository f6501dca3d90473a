"""A sweep against separate runs, and a gradient against a solve: `python benchmarks/studies.py [--small]`.

The model is a plate with ten chips on it: ten conductivities, eight powers, a film coefficient and an ambient.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np

import feheat as fh
from feheat.analyses.single import analyse, problem_on
from feheat.studies import run_study
from feheat.studies.derivatives.tasks import base_at, derivatives_at
from feheat.studies.readings import StudyOutput
from feheat.studies.variant_runner import VariantRunner


def case_text(size: float, count: int) -> str:
    corners = [(0.01 + 0.038 * (n % 5), 0.015 + 0.045 * (n // 5)) for n in range(10)]
    lines = [
        *(f"parameters.k{n} = {20 + 10 * n}" for n in range(10)),
        *(f"parameters.p{n} = {5 + n}" for n in range(8)),
        "parameters.h = 800\nparameters.air = 20",
        'geometry.shape = "parts"\ngeometry.parts = [{ name = "plate", min = [0, 0, 0], max = [0.2, 0.1, 0.02] },',
        *(
            f'{{ name = "chip{n}", min = [{x:g}, {y:g}, 0.02], max = [{x + 0.025:g}, {y + 0.025:g}, 0.03] }},'
            for n, (x, y) in enumerate(corners)
        ),
        f"]\nmesh.size = {size}\nmaterials.plate.conductivity = 170",
        *(f'materials.chip{n}.conductivity = "k{n}"' for n in range(10)),
        *(f'sources.chip{n}.power = "p{n}"' for n in range(8)),
        'boundaries.zmin.convection = { h = "h", ambient = "air" }\nprobes.chip = [0.17, 0.03, 0.025]',
        f'study.type = "sweep"\nstudy.values.k4 = {{ start = 10, end = 200, count = {count} }}',
        f"study.values.p4 = {{ start = 5, end = 50, count = {count} }}",
    ]
    return "\n".join(lines) + "\n"


def seconds_of(function, *arguments, **options):
    started = perf_counter()
    function(*arguments, **options)
    return perf_counter() - started


def command(*arguments: object) -> None:
    words = [sys.executable, "-m", "feheat", *map(str, arguments), "--no-report", "--json"]
    subprocess.run(words, check=True, capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick trial")
    small = parser.parse_args().small
    size, count, repeats = (0.007, 3, 1) if small else (0.0032, 10, 3)
    warnings.simplefilter("ignore", fh.FeheatWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.toml")
        path.write_text(case_text(size, count))
        case = fh.load(path)
        variants = VariantRunner(case)
        meshed = variants.mesh(variants.nominal)

        def solve_once():
            analyse(problem_on(variants.nominal, meshed.mesh))

        solve_once()  # loads the kernels
        print(f"{meshed.mesh.node_count:,} unknowns, {count**2} variants; separate runs are scaled from {repeats}")

        for name, separate, sweep in (
            (
                "commands",
                (command, "run", path, "--out", f"{folder}/run"),
                (command, "study", path, "--out", f"{folder}/study"),
            ),
            ("Python", (fh.solve, case), (run_study, case)),
        ):
            apart = count**2 * min(seconds_of(*separate) for _ in range(repeats))
            together = seconds_of(*sweep)
            print(f"{name}: separate runs {apart:.1f} s, sweep {together:.1f} s, {apart / together:.1f} times faster")

        solve = min(seconds_of(solve_once) for _ in range(3))
        gradients = []
        for _ in range(repeats):
            variants = VariantRunner(case)
            variants.meshed = meshed
            base_at(variants, {})
            started = perf_counter()
            found = derivatives_at(variants, {}, (StudyOutput("probes.chip", "of"),), variants.nominal.parameters)
            gradients.append(perf_counter() - started)
            assert np.isfinite([column["slopes"] for column in found["columns"].values()]).sum() == 20
        print(
            f"solve from a mesh in memory {solve:.2f} s; gradient for 20 parameters {min(gradients):.2f} s more, ",
            end="",
        )
        print(f"{min(gradients) / solve:.1f} solves")


if __name__ == "__main__":
    main()
