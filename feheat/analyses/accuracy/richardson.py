"""The classical study: three meshes, the observed order, Richardson extrapolation and Roache's convergence index."""

from typing import Any

import numpy as np

from feheat.analyses.accuracy.divergence import divergence
from feheat.analyses.accuracy.meshes import MeshLevel
from feheat.analyses.accuracy.trial import MeshSolve, with_analysis
from feheat.errors import warn
from feheat.geometry.meshing import has_geometry
from feheat.model.case import Case
from feheat.progress import announce
from feheat.quantities import QuantityKind
from feheat.results.record import RunData, plain
from feheat.solvers.context import RunContext

_SAFETY, _SAFETY_WITHOUT_ORDER = 1.25, 3.0
_TIME_TOLERANCE = 1e-6
"""Of the range of temperatures, so that the steps do not blur the order."""


def run_convergence(case: Case, context: RunContext | None = None) -> RunData:
    """The result on the finest mesh. The case's own is the middle one, or for a mesh file the coarsest."""
    if case.requests_accuracy:
        warn("--converge takes the place of [accuracy], so the mesh is not adapted and the request is not tested.")
    grid, analysis = MeshLevel.meshed(case, 2.0 if has_geometry(case) else 1.0), case.analysis
    if not has_geometry(case) or not grid.is_curved:
        grids = [grid, middle := grid.halved(), middle.halved()]
    else:
        grids = [grid, grid.scaled(0.5), grid.scaled(0.25)]
    ratio = (grids[2].mesh.cell_count / grid.mesh.cell_count) ** (0.5 / grid.mesh.dim)
    if ratio < 1.5:  # a .geo file may fix its cells
        grids, ratio = [grid, middle := grid.halved(), middle.halved()], 2.0
    if analysis.type in ("transient", "periodic") and analysis.tolerance is None and analysis.step is None:
        pilot = MeshSolve(case, grid.mesh)
        share = _TIME_TOLERANCE * (1 if pilot.problem.is_separated else 10)
        case = with_analysis(case, tolerance=share * pilot.spread or None)
    levels, unknowns = [], []
    for level, own in enumerate(grids):
        announce(f"Mesh {level + 1} of 3")
        step = analysis.step and analysis.step / (4 if analysis.scheme == "explicit" else 2) ** level
        if analysis.scheme == "explicit" and step and has_geometry(case):
            step *= 4  # the given step suits the middle mesh
        trial = MeshSolve(with_analysis(case, step=step), own.mesh, context)
        levels.append(_last_values(trial))
        unknowns.append(trial.problem.size)
    for message in grids[2].warnings + trial.warnings:
        warn(message)

    diverging = {".".join(key) for key in divergence(trial)}
    found = {
        name: extrapolation([own[name][0] for own in levels], ratio, noise, diverges=name in diverging)
        for name, (_, noise) in levels[2].items()
        if all(name in own and np.isfinite(own[name][0]) for own in levels)
    }
    trial.summary["convergence"] = plain({"unknowns": unknowns, "ratio": ratio, "quantities": found})
    return trial.record


def _last_values(trial: MeshSolve) -> dict[str, tuple[float, float]]:
    """By dotted path, each with the size of a change that is only noise. Modes and harmonics count one by one."""
    found: dict[str, tuple[float, float]] = {}
    largest_flow = max(
        (abs(own[-1]) for key, own in trial.values.items() if trial.is_flow(key) and key[0] != "peaks"), default=0.0
    )
    for key, values in trial.values.items():
        name, over = ".".join(key), trial.quantities[key].over
        if key[0] == "peaks" or trial.quantities[key].kind in (QuantityKind.POWER, QuantityKind.ENERGY):
            continue
        if over in ("modes", "harmonics"):
            own = values if over == "modes" else values[:1]
            found |= {f"{name}[{index}]": (value, 1e-9 * abs(value)) for index, value in enumerate(own)}
        else:
            scale = trial.spread if trial.is_temperature(key) else largest_flow * trial.is_flow(key)
            found[name] = values[-1], 1e-9 * scale + 1e-11 * abs(values[-1])
    return found


def extrapolation(values: list[float], ratio: float, noise: float, *, diverges: bool = False) -> dict[str, Any]:
    """From three values, coarsest first. `gci` is relative to the last, and `error` is the same in its unit.

    Values that swing have no order and are bounded by their range. Values that do not settle have no bound.
    """
    first, second = np.diff(values)
    order = limit = error = None
    if max(abs(first), abs(second)) <= noise:
        limit, error = values[2], max(abs(first), abs(second))
    elif diverges or (first * second > 0 and abs(second) >= abs(first)):
        pass
    elif first * second <= 0:
        error = _SAFETY_WITHOUT_ORDER * max(abs(second), abs(first) / ratio**4)
    else:
        order = np.log(first / second) / np.log(ratio)
        limit = values[2] + second / (ratio**order - 1)
        # No quantity converges faster than with the fourth power, so a higher order is luck.
        error = _SAFETY * max(abs(second), abs(first) / ratio**4) / (ratio ** min(order, 4) - 1)
    gci = None if error is None or abs(values[2]) <= noise else error / abs(values[2])
    return {"values": values, "order": order, "extrapolated": limit, "gci": gci, "error": error}
