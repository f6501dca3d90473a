"""The problems in feheat, through its public API, with all that a run does: checks, heat flows, fluxes and extremes."""

import warnings

import numpy as np

import feheat as fh


def prepare(problem):
    return problem.mesh()


def solve(problem, mesh, method, steps=None):
    tolerance = problem.tolerance / (20 if method == "reference" else 1)
    with warnings.catch_warnings(action="ignore", category=fh.FeheatWarning):
        case = problem.case(mesh, **({"tolerance": tolerance} if problem.times else {}))
        result = fh.solve(case.replace(accuracy={"estimate": False}))
    solve.summary = result.summary
    return np.column_stack([result.history(f"probes.p{index}") for index in range(len(problem.probes))])
