"""Reading results from a body that shrinks."""

from copy import copy
from typing import Any

import numpy as np

from feheat.analyses.ablation.stepper import Instant
from feheat.mesh.locating import OUTSIDE, Locator, interpolation
from feheat.model.result_expressions import Path, ResultExpression
from feheat.quantities import SummaryPath
from feheat.results.frames import Frames
from feheat.results.postprocessors import (
    Functionals,
    outputs_of,
)
from feheat.results.record import flattened, nested
from feheat.results.recorder import Recorder
from feheat.solvers.state import SolutionState


class Readings:
    """Quantities of probes, layers and faces that have ablated away are NaN from then on."""

    def __init__(self, recorder: Recorder, first: Instant) -> None:
        self._recorder = recorder
        self._attach(first)
        recorder.expected = list(outputs_of(recorder.postprocessors, Frames.of(_state(first))).values)
        self._extremes = {block.name: (np.inf, -np.inf) for block in recorder.problem.material_blocks}

    def _attach(self, now: Instant) -> None:
        problem = copy(now.problem)
        probes = {name: probe for name, probe in problem.case.probes.items() if _is_left(now, name)}
        problem.case = problem.case.model_copy(update={"probes": probes})
        recessions: dict[SummaryPath, float] = {}
        for face, depths, areas in zip(now.body.faces, now.depths, now.areas, strict=True):
            recessions["boundaries", face.name, "recession"] = max(float(depths @ areas / areas.sum()), 0.0)
            recessions["boundaries", face.name, "max_recession"] = float(depths.max())
        self._recorder.attach(problem, Functionals((), recessions))

    def watch(self, now: Instant) -> None:
        """Note each material's extremes, which outlast any one mesh."""
        for material_block in now.problem.material_blocks:
            low, high = self._extremes[material_block.name]
            self._extremes[material_block.name] = (
                min(low, now.T[material_block.nodes].min()),
                max(high, now.T[material_block.nodes].max()),
            )

    def record(self, now: Instant) -> None:
        recorder = self._recorder
        self._attach(now)
        self.watch(now)
        recorder.record(_state(now))
        for material_block in now.problem.material_blocks:
            inside = material_block.nodes[~np.isin(material_block.nodes, _surface_nodes(now))]
            recorder.coldest[inside], recorder.hottest[inside] = self._extremes[material_block.name]

    def margin(self, now: Instant, condition: ResultExpression) -> float:
        """A probe that the face has passed counts as being at the ablation temperature, as it last was."""
        self._attach(now)
        hottest = max(face.temperature for face in now.body.faces)
        gone: dict[Path, Any] = {path: hottest if path[0] == "probes" else np.nan for path in self._recorder.expected}
        summary = nested(gone | flattened(self._recorder.evaluate(_state(now), condition)))
        return float(np.nan_to_num(condition.margin(summary), nan=-1.0))


def _state(now: Instant) -> SolutionState:
    return SolutionState(now.t, now.T, now.flows)


def _surface_nodes(now: Instant) -> np.ndarray:
    return now.problem.mesh.nodes_of_sides(now.body.skin.sides)


def _is_left(now: Instant, name: str) -> bool:
    """A probe just outside a face that has not receded still counts, as it does in any other analysis."""
    body, probe, mesh = now.body, now.body.case.probes[name], now.body.at(now.points)
    cells = body.domain.cells(probe.regions, f"probes.{name}") if probe.regions else None
    location = Locator(mesh, cells).locate(np.array([probe.at]))
    if not 0 < location.outside[0] <= OUTSIDE:
        return bool(location.outside[0] == 0)
    nearest = interpolation(mesh, location)
    is_on_face = np.abs(nearest[:, body.face_nodes]).sum() > (1 - 1e-6) * np.abs(nearest).sum()
    return not (is_on_face and (nearest @ body.from_corners @ now.depths.T).max() > 0)
