"""Gathers the readings of a run, time after time, into its record."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import BoolArray, FloatArray
from feheat.mesh.locating import Locator
from feheat.model.case import as_given
from feheat.model.result_expressions import Path, ResultExpression
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Flows, HeatFlowKey
from feheat.progress import timed
from feheat.results.fields import Combined, Fields, Stored
from feheat.results.instruments import FlowMeter, FluxMeter, Instrument, Stage, Thermometers
from feheat.results.melting import MeltGauge
from feheat.results.probing import check_dimension, sampler
from feheat.results.record import Line, Record, nested, plain
from feheat.solvers.state import SolutionState

InstrumentMaker = Callable[[Stage], Instrument]


class Recorder:
    """An analysis calls `record` at each reported time, and puts what holds for the whole run into `facts`."""

    def __init__(self, problem: Problem, extra: Sequence[InstrumentMaker] = ()) -> None:
        melts = any(material_block.melt for material_block in problem.material_blocks)
        self._makers = [FluxMeter, *([MeltGauge] if melts else []), *extra]
        self.times: list[float] = []
        self.facts: dict[Path, Any] = {}
        self.fields = Fields()
        self._values: dict[Path, list[Any]] = {}
        self._profiles: dict[str, list[FloatArray]] = {name: [] for name in problem.case.profiles}
        self.attach(problem)

    def attach(self, problem: Problem) -> None:
        """Read from this problem from now on. An analysis that changes the mesh calls it before it records."""
        with timed("post"):
            self.problem = problem
            self.stage = Stage(problem)
            self.thermometers, self._flow_meter = Thermometers(self.stage), FlowMeter(self.stage)
            self.instruments = [self.thermometers, self._flow_meter, *(make(self.stage) for make in self._makers)]
            self._lines = _lines(problem)
            self.coldest, self.hottest = np.full(problem.size, np.inf), np.full(problem.size, -np.inf)

    def watch(self, T: FloatArray) -> None:
        """Note each node's extremes, between the reported times too."""
        np.minimum(self.coldest, T, out=self.coldest)
        np.maximum(self.hottest, T, out=self.hottest)

    def _needed_for(self, quantity: ResultExpression) -> list[Instrument]:
        return [
            own for own in self.instruments if any(quantity.uses(section) for section in own.sections)
        ] or self.instruments

    def glance(self, state: SolutionState, quantity: ResultExpression) -> dict[str, Any]:
        """The part of the summary that the quantity needs, without recording it."""
        summary: dict[str, Any] = {"t": state.t, "times": state.t}
        for instrument in self._needed_for(quantity):
            nested(instrument.read(state).values, summary)
        return summary

    def record(self, state: SolutionState) -> None:
        with timed("post"):
            readings = [instrument.read(state) for instrument in self.instruments]
            for values, fields in readings:
                for path, value in values.items():
                    self._values.setdefault(path, []).append(value)
                for name, frame in fields.items():
                    series = self.fields.series.setdefault(name, Stored())
                    assert isinstance(series, Stored)
                    series.append(frame)
            for name, (_, rows, inside) in self._lines.items():
                self._profiles[name].append(np.where(inside, rows @ state.u, np.nan))
            self.fields.scenes.append(self.stage.scene)
            self.times.append(float(state.t))
            self.watch(state.u)

    def record_combined(
        self, times: FloatArray, temperatures: Combined, flows: Mapping[HeatFlowKey, FloatArray]
    ) -> None:
        """All the frames of a linear model at once. Full fields are rebuilt only for instruments that need them."""
        with timed("post"):
            for instrument in self.instruments:
                values, series = _read_all(instrument, times, temperatures, flows)
                self._values |= {path: list(history) for path, history in values.items()}
                self.fields.series |= series
            for name, (_, rows, inside) in self._lines.items():
                self._profiles[name] = list(
                    np.where(inside, temperatures.weights @ (temperatures.shapes @ rows.T), np.nan)
                )
            self.fields.scenes = [self.stage.scene]
            self.times = times.tolist()

    def glance_combined(
        self,
        times: FloatArray,
        temperatures: Combined,
        flows: Mapping[HeatFlowKey, FloatArray],
        quantity: ResultExpression,
    ) -> dict[str, Any]:
        summary: dict[str, Any] = {"t": times.tolist(), "times": times.tolist()}
        for instrument in self._needed_for(quantity):
            nested(_read_all(instrument, times, temperatures, flows)[0], summary)
        return summary

    def balance(self, totals: Flows, stored: float = 0.0, turnover: float = 0.0, noise: float = 0.0) -> float:
        """Note the energy balance: the heat by account, in W for a steady run and in J otherwise.

        `turnover` is heat that moved without showing in the net totals. Below `noise`, nothing moved at all.
        """
        external = {flow_key: heat for flow_key, heat in totals.items() if flow_key.mechanism != ACROSS}
        self.facts |= {("energy", "totals", *flow_key): heat for flow_key, heat in external.items()}
        self.facts["energy", "stored"] = stored
        self.facts["energy", "imbalance"] = share = imbalance(external, stored, turnover, noise)
        return share

    def finish(self, *, as_lists: bool) -> Record:
        fields = self.fields
        if all(scene is fields.scenes[0] for scene in fields.scenes):
            fields.scenes = fields.scenes[:1]
        summary: dict[str, Any] = {"times": self.times if as_lists else []}
        summary |= {
            section: {} for section in ("probes", "temperature", "regions", "heat_flux", "boundaries", "contacts")
        }
        nested({path: np.array(row) if as_lists else row[-1] for path, row in self._values.items()}, summary)
        profiles = {name: Line(self._lines[name][0], np.array(rows)) for name, rows in self._profiles.items()}
        return Record(nested(self.facts, summary), fields, profiles, plain(as_given(self.problem.case).to_dict()))


def imbalance(totals: Flows, stored: float = 0.0, turnover: float = 0.0, noise: float = 0.0) -> float:
    """The unaccounted share of the heat that moved."""
    entries = np.array([*(heat for flow_key, heat in totals.items() if flow_key.mechanism != ACROSS), -stored])
    moved = max(np.abs(entries).sum() / 2, turnover)
    return float(abs(entries.sum()) / moved) if moved > noise else 0.0


def _read_all(
    instrument: Instrument, times: FloatArray, temperatures: Combined, flows: Mapping[HeatFlowKey, FloatArray]
) -> tuple[dict[Path, Any], dict[str, Any]]:
    if isinstance(instrument, FlowMeter):
        return instrument.read(SolutionState(times, temperatures.shapes, flows)).values, {}  # type: ignore[arg-type]
    if (readings := instrument.read_combined(temperatures)) is not None:
        return readings
    values: dict[Path, list[Any]] = {}
    series: dict[str, Stored] = {}
    for frame, t in enumerate(times):
        reading = instrument.read(
            SolutionState(t, temperatures[frame], {flow_key: own[frame] for flow_key, own in flows.items()})
        )
        for path, value in reading.values.items():
            values.setdefault(path, []).append(value)
        for name, field in reading.fields.items():
            series.setdefault(name, Stored()).append(field)
    return values, series


def _lines(problem: Problem) -> dict[str, tuple[FloatArray, csr_array, BoolArray]]:
    lines: dict[str, tuple[FloatArray, csr_array, BoolArray]] = {}
    profiles = problem.case.profiles
    locator = Locator(problem.mesh) if profiles else None
    for name, profile in profiles.items():
        assert locator is not None
        for end in ("start", "end"):
            check_dimension(problem.mesh, getattr(profile, end), f"profiles.{name}.{end}")
        points = np.linspace(profile.start, profile.end, min(profile.count, 1_000_000))
        lines[name] = (points, *sampler(locator, points))
    return lines
