"""Reading results from a body that shrinks."""

from copy import copy
from typing import Any

import numpy as np

from feheat.analyses.ablation.stepper import Instant
from feheat.mesh.locating import OUTSIDE, Locator, interpolation
from feheat.model.result_expressions import Path, ResultExpression
from feheat.results.instruments import Instrument, Reading
from feheat.results.record import nested
from feheat.results.recorder import Recorder
from feheat.solvers.state import SolutionState


class _Read(Instrument):
    """Hands the recorder a reading that has been taken already."""

    sections = ()

    def __init__(self, reading: Reading) -> None:
        self._reading = reading

    def read(self, state: SolutionState) -> Reading:
        return self._reading


class Readings:
    """Quantities of probes, layers and faces that have ablated away are NaN from then on."""

    def __init__(self, recorder: Recorder, first: Instant) -> None:
        self._recorder = recorder
        self._paths = list(self._read(first, recorder.instruments).values)
        self._extremes = {material_block.name: (np.inf, -np.inf) for material_block in recorder.problem.material_blocks}

    def _attach(self, now: Instant) -> None:
        problem = copy(now.problem)
        probes = {name: probe for name, probe in problem.case.probes.items() if _is_left(now, name)}
        problem.case = problem.case.model_copy(update={"probes": probes})
        self._recorder.attach(problem)

    def _read(self, now: Instant, instruments: list[Instrument]) -> Reading:
        reading = Reading({}, {})
        for instrument in instruments:
            values, fields = instrument.read(SolutionState(now.t, now.T, now.flows))
            reading.values.update(values)
            reading.fields.update(fields)
        for face, depths, areas in zip(now.body.faces, now.depths, now.areas, strict=True):
            reading.values["boundaries", face.name, "recession"] = max(float(depths @ areas / areas.sum()), 0.0)
            reading.values["boundaries", face.name, "max_recession"] = float(depths.max())
        return reading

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
        instruments = recorder.instruments
        values, fields = self._read(now, instruments)
        recorder.instruments = [_Read(Reading(dict.fromkeys(self._paths, np.nan) | values, fields))]
        recorder.record(SolutionState(now.t, now.T, now.flows))
        recorder.instruments = instruments
        for material_block in now.problem.material_blocks:
            inside = material_block.nodes[~np.isin(material_block.nodes, _surface_nodes(now))]
            recorder.coldest[inside], recorder.hottest[inside] = self._extremes[material_block.name]

    def margin(self, now: Instant, condition: ResultExpression) -> float:
        """A probe that the face has passed counts as being at the ablation temperature, as it last was."""
        self._attach(now)
        instruments = [own for own in self._recorder.instruments if any(map(condition.uses, own.sections))]
        hottest = max(face.temperature for face in now.body.faces)
        gone: dict[Path, Any] = {path: hottest if path[0] == "probes" else np.nan for path in self._paths}
        values = gone | self._read(now, instruments).values
        return float(np.nan_to_num(condition.margin(nested(values, {"t": now.t, "times": now.t})), nan=-1.0))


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
