"""Results are read from a body that shrinks."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from feheat.analyses.ablation.body import problem_at
from feheat.analyses.stepping import RunObserver
from feheat.arrays import FloatArray
from feheat.mesh.locating import OUTSIDE, Locator, interpolation
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, HeatFlowKey
from feheat.quantities import SummaryPath
from feheat.results.frames import Frames
from feheat.results.postprocessors import (
    Functionals,
    outputs_of,
)
from feheat.results.recorder import Recorder
from feheat.solvers.solution import TimeErrors
from feheat.solvers.state import SolutionState, Step

_MARGIN = 2.0
"""The error of the depth is taken as this times its leading term."""


class AblationObserver(RunObserver):
    """Quantities of probes, layers and faces that have ablated away are NaN from then on.

    For a stop condition, a probe that the face has passed stays at the ablation temperature.
    """

    def __init__(self, recorder: Recorder, first: SolutionState) -> None:
        super().__init__(recorder)
        self._attached: SolutionState | None = None
        self.level = float(first.u.min())
        """Removed material takes along its heat above this temperature."""
        self.first_heat = self._above(recorder.problem, first.stored)
        self._attach(first)
        hottest = max(face.temperature for face in first.mesh.faces)
        paths = outputs_of(recorder.postprocessors, Frames.of(first)).values
        recorder.expected = {path: hottest if path[0] == "probes" else np.nan for path in paths}
        recorder.fine.add_state(first)
        self._extremes = {block.name: (np.inf, -np.inf) for block in recorder.problem.material_blocks}

    def _attach(self, state: SolutionState) -> None:
        if state is self._attached:
            return
        self._attached, problem = state, copy(problem_at(state))
        probes = {name: probe for name, probe in problem.case.probes.items() if _is_left(state, name)}
        problem.case = problem.case.model_copy(update={"probes": probes})
        recessions: dict[SummaryPath, float] = {}
        for face, depths, areas in zip(
            state.mesh.faces, state.auxiliary["depths"], state.auxiliary["areas"], strict=True
        ):
            recessions["boundaries", face.name, "recession"] = max(float(depths @ areas / areas.sum()), 0.0)
            recessions["boundaries", face.name, "max_recession"] = float(depths.max())
        self.recorder.attach(problem, Functionals((), recessions))

    def _above(self, problem: Problem, heat: FloatArray) -> float:
        return float((heat - problem.stored(np.full(problem.size, self.level))).sum())

    def stored_change(self, state: SolutionState) -> float:
        return self._above(problem_at(state), problem_at(state).stored(state.u)) - self.first_heat

    def problem_at(self, state: SolutionState) -> Problem:
        return problem_at(state)

    def observe(self, step: Step) -> None:
        self._watch(step.after)
        self._attach(step.after)
        self.recorder.fine.add_state(step.after)

    def snapshot(self) -> dict[str, FloatArray]:
        return {"extremes": np.array(list(self._extremes.values()))} | self.recorder.fine.snapshot()

    def restore(self, snapshot: Mapping[str, FloatArray]) -> None:
        self._extremes = dict(zip(self._extremes, map(tuple, snapshot["extremes"].tolist()), strict=True))
        self.recorder.fine.restore(snapshot)

    def time_error(self, state: SolutionState) -> TimeErrors:
        """The latent heat of a face errs by as much as the heat that is conducted away from it.

        The depth errs in proportion to the heat of ablation. That takes up the errors of the stored and the supplied
        heat, and whatever the balance leaves unaccounted for.
        """
        assert state.error is not None
        errors, problem, t = super().time_error(state), problem_at(state), state.t
        conducted = sum(term.residual(state.u + state.error, t) - term.residual(state.u, t) for term in problem.terms)
        flows = dict(errors.flows)
        for face, speeds in zip(state.mesh.faces, state.auxiliary["speeds"], strict=True):
            change = np.asarray(conducted)[problem.mesh.nodes_of_sides(face.sides)].sum()
            flows[HeatFlowKey("boundaries", face.name, "ablation")] = abs(change) * speeds.any()
        totals = {key: heat for key, heat in state.totals.items() if key.mechanism != ACROSS}
        latent = -sum(heat for key, heat in totals.items() if key.mechanism == "ablation")
        in_heat = [
            sum(totals.values()) - self.stored_change(state),
            *(state.auxiliary[f"{kind} error"] for kind in ("heat", "supply")),
        ]
        share = _MARGIN * sum(abs(float(heat)) for heat in in_heat) / latent if latent > 0 else 0.0
        return TimeErrors(errors.unknowns, flows, {"depths": share * state.auxiliary["depths"].max()})

    def _watch(self, state: SolutionState) -> None:
        """Note each material's extremes, which outlast any one mesh."""
        for material_block in problem_at(state).material_blocks:
            low, high = self._extremes[material_block.name]
            self._extremes[material_block.name] = (
                min(low, state.u[material_block.nodes].min()),
                max(high, state.u[material_block.nodes].max()),
            )

    def record(self, state: SolutionState) -> None:
        recorder = self.recorder
        self._attach(state)
        self._watch(state)
        self.note_error(state)
        recorder.record(state)
        for material_block in problem_at(state).material_blocks:
            inside = material_block.nodes[~np.isin(material_block.nodes, _surface_nodes(state))]
            recorder.coldest[inside], recorder.hottest[inside] = self._extremes[material_block.name]

    def margin(self, state: SolutionState) -> float:
        self._attach(state)
        return super().margin(state)


def _surface_nodes(state: SolutionState) -> np.ndarray:
    return problem_at(state).mesh.nodes_of_sides(state.mesh.skin.sides)


def _is_left(state: SolutionState, name: str) -> bool:
    """A probe just outside a face that has not receded still counts, as it does in any other analysis."""
    body, probe, mesh = state.mesh, state.mesh.case.probes[name], state.mesh.at(state.auxiliary["points"])
    cells = body.domain.cells(probe.regions, f"probes.{name}") if probe.regions else None
    location = Locator(mesh, cells).locate(np.array([probe.at]))
    if not 0 < location.outside[0] <= OUTSIDE:
        return bool(location.outside[0] == 0)
    nearest = interpolation(mesh, location)
    is_on_face = np.abs(nearest[:, body.face_nodes]).sum() > (1 - 1e-6) * np.abs(nearest).sum()
    return not (is_on_face and (nearest @ body.from_corners @ state.auxiliary["depths"].T).max() > 0)
