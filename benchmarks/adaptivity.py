"""Unknowns that adaptive and uniform refinement need for one true error in the heat flow past a re-entrant corner.

The body is an L, or a block of that section, held at r^(2/3) sin(2 theta / 3). Usage: adaptivity.py [--small] [2 | 3]
"""

import argparse
import warnings
from typing import Any

import numpy as np
from scipy.integrate import quad

import feheat as fh
from feheat.analyses.single import analyse, problem_on
from feheat.geometry.meshing import mesh_for
from feheat.mesh.refinement import refine_all
from feheat.model.case import resolve

HEIGHT = 0.5

REQUESTS = {2: (1e-3, 1e-4, 1e-5), 3: (3e-3, 1e-3, 4e-4)}


def corner_case(dim: int) -> dict[str, Any]:

    outline = {"shape": "prism", "points": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]}
    exact = "(x^2 + y^2)^(1/3) * sin(2/3 * (atan2(-x - y, y - x) + 3*pi/4))"
    return {
        "geometry": outline | ({"height": HEIGHT} if dim == 3 else {}),
        "mesh": {"size": 0.25},
        "materials": {"body": {"conductivity": 1}},
        "boundaries": {
            "flanks": {"on": ["side1", "side6"], "temperature": 0},
            "rim": {"on": ["side2", "side3", "side4", "side5"], "temperature": exact},
        },
    }


def exact_flow(dim: int) -> float:
    """Each flank gives up the integral of (2/3) r^(-1/3) from 0 to 1."""
    return 2 * quad(lambda r: 2 / 3 * r ** (-1 / 3), 0, 1)[0] * (HEIGHT if dim == 3 else 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dims", nargs="*", type=int, default=[2, 3])
    parser.add_argument("--small", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", fh.FeheatWarning)
    for dim in options.dims:
        keys = corner_case(dim)

        def error(summary: dict[str, Any], dim: int = dim) -> float:
            return abs(summary["boundaries"]["rim"]["heat_flow"] / exact_flow(dim) - 1)

        case = resolve(fh.Case.from_dict(keys))
        mesh, uniform = mesh_for(case), []
        while mesh.node_count < (20_000 if options.small else 300_000):
            uniform.append((mesh.node_count, error(analyse(problem_on(case, mesh)).summary)))
            print(f"{dim}D uniform {uniform[-1][0]:9,} unknowns, error {uniform[-1][1]:.2e}", flush=True)
            mesh = refine_all(mesh)
        slope, offset = np.polyfit(*np.log(uniform[-2:]).T[::-1], 1)
        for request in REQUESTS[dim][: 1 if options.small else 3]:
            summary = fh.solve(fh.Case.from_dict(keys | {"accuracy": {"heat_flow": request}})).summary
            needed = np.exp(offset + slope * np.log(error(summary)))
            print(
                f"{dim}D adaptive, request {request:.0e}: {summary['mesh']['unknowns']:,} unknowns "
                f"(checked with {summary['accuracy']['history'][-1]['check_unknowns']:,}), error {error(summary):.2e}; "
                f"uniform cells need {needed:,.0f}, {needed / summary['mesh']['unknowns']:.1f} times as many",
                *summary["failures"],
                flush=True,
            )


if __name__ == "__main__":
    main()
