"""The recorder gathers the outputs of a run, time after time, into its record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import BoolArray, FloatArray
from feheat.compact.model import CompactModel
from feheat.histories import TimeSeries
from feheat.mesh.locating import Locator
from feheat.model.case import as_given
from feheat.model.result_expressions import Path, ResultExpression
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Flows
from feheat.progress import timed
from feheat.quantities import Quantity, QuantityKind, SummaryPath
from feheat.results.catalogue import describe, standard
from feheat.results.fields import Fields, Stored
from feheat.results.frames import Frames
from feheat.results.melting import MeltOutputs
from feheat.results.output_mesh import OutputMesh
from feheat.results.peaks import FineHistory, peaks_of, running_summary, unbounded_peaks
from feheat.results.plausibility import PhysicalBounds
from feheat.results.postprocessors import Postprocessor, needed_for, outputs_of, standard_postprocessors
from feheat.results.probing import check_dimension, sampler
from feheat.results.record import Line, RunData, nested, plain
from feheat.solvers.state import SolutionState, Step

PostprocessorMaker = Callable[[OutputMesh], Postprocessor]
_STRESS = ("stress", "max_von_mises")
"""The fields are also kept at the time when this quantity peaks."""


class Recorder:
    """An analysis calls `record` at the reported times, and puts what holds for the whole run into `facts`."""

    def __init__(self, problem: Problem, extra: Sequence[PostprocessorMaker] = ()) -> None:
        melts = any(block.melt for block in problem.material_blocks)
        self._makers = [*([MeltOutputs] if melts else []), *extra]
        self._first_problem, self.bounds = problem, PhysicalBounds(problem)
        self.times: list[float] = []
        self.facts: dict[Path, Any] = {}
        self.fields = Fields()
        self.compact_model: CompactModel | None = None
        self.field_behind: Callable[[SummaryPath, int], FloatArray] | None = None
        self._reported: list[TimeSeries] = []
        self.fine = FineHistory(self.sample)
        self._highest_stress = 0.0
        self._at_peak: Callable[[], RunData] | None = None
        self.expected: dict[SummaryPath, float] = {}
        """These paths are reported even after they are gone. A stop condition then sees these values."""
        self._profiles: dict[str, list[FloatArray]] = {name: [] for name in problem.case.profiles}
        self._declared: dict[SummaryPath, Quantity] = {}
        self.stage_problems: list[Problem] = []
        self.attach(problem)

    def change_loads(self, problem: Problem, bounds: PhysicalBounds) -> None:
        """Go on with the same body under other loads. A supply of heat is zero while it is absent."""
        self.fine.flush()
        scene, watched, count = self.output_mesh.scene, (self.coldest, self.hottest), problem.mesh.node_count
        self.bounds = bounds
        self.attach(problem)
        self.output_mesh.scene = scene
        self.stage_problems.append(problem)
        self.coldest[:count], self.hottest[:count] = (extremes[:count] for extremes in watched)

    def attach(self, problem: Problem, *extra: Postprocessor) -> None:
        """Read from this problem from now on. A quantity that it no longer has is NaN."""
        with timed("post"):
            self.fine.flush()
            self.problem = problem
            self.output_mesh = OutputMesh(problem)
            self.postprocessors = standard_postprocessors(self.output_mesh, self.bounds)
            self.postprocessors += [*(make(self.output_mesh) for make in self._makers), *extra]
            self._declared |= {q.path: q for postprocessor in self.postprocessors for q in postprocessor.quantities}
            self._lines = _lines(problem)
            self.coldest, self.hottest = np.full(problem.size, np.inf), np.full(problem.size, -np.inf)

    def watch(self, T: FloatArray) -> None:
        """Note each node's extremes, between the reported times too."""
        np.minimum(self.coldest, T, out=self.coldest)
        np.maximum(self.hottest, T, out=self.hottest)

    def observe(self, step: Step) -> None:
        """Note an accepted step, for the peaks and the fine history."""
        with timed("post"):
            self.watch(step.after.u)
            self.fine.add_step(step)

    def snapshot(self) -> dict[str, Any]:
        """Return what `observe` has gathered, as arrays for a checkpoint."""
        return {"coldest": self.coldest, "hottest": self.hottest} | self.fine.snapshot()

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.coldest, self.hottest = snapshot["coldest"], snapshot["hottest"]
        self.fine.restore(snapshot)

    def sample(self, frames: Frames, *, is_trial: bool = False) -> TimeSeries:
        """Return the quantities at times that are not reported, and record nothing.

        Just after a sudden load any mesh overshoots. That is no peak, so temperatures keep to their physical bounds.
        The frames of a trial may lie beyond the end of the run.
        """
        values = outputs_of(self.postprocessors, replace(frames, is_reported=False)).values
        for path, row in values.items():
            if (quantity := standard(path)) and quantity.kind is QuantityKind.TEMPERATURE:
                values[path] = row.clip(*self.bounds.limits)
        if not is_trial and _STRESS in values and values[_STRESS].max() > self._highest_stress:
            self._highest_stress, state = values[_STRESS].max(), frames.state(int(values[_STRESS].argmax()))
            self._at_peak = partial(_one_frame, self.postprocessors, self.output_mesh, state)
        return TimeSeries(frames.times, values)

    def margins(self, frames: Frames, condition: ResultExpression, earlier: TimeSeries | None = None) -> FloatArray:
        """Return a stop condition's margin in each frame. Its extremes look back over `earlier`, or over the steps."""
        paths = [tuple(step for step in path if isinstance(step, str)) for path in condition.paths.values()]
        needed = needed_for(self.postprocessors, [path[1:-1] if path[0] == "peaks" else path for path in paths])
        values = outputs_of(needed or self.postprocessors, replace(frames, is_reported=False)).values
        gone = {path: np.full(len(frames), value) for path, value in self.expected.items()}
        history = TimeSeries(frames.times, gone | values)
        if condition.spans_times:
            earlier = earlier or self.fine.so_far()
            history = TimeSeries.joined([earlier.at(earlier.times < frames.times[0]), history])
        margins = condition.margins(running_summary(history, paths)) + 0 * history.times
        return np.nan_to_num(margins[-len(frames) :], nan=-1.0)

    def margin(self, state: SolutionState, condition: ResultExpression) -> float:
        """Return a number that is zero or more where a stop condition holds."""
        return float(self.margins(Frames.of(state), condition)[0])

    def record(self, solution: SolutionState | Frames) -> None:
        """Record one reported time, or all the frames of a linear model at once."""
        with timed("post"):
            frames = Frames.of(solution)
            values, fields = outputs_of(self.postprocessors, frames)
            self._reported.append(TimeSeries(frames.times, values))
            for name, series in fields.items():
                if (kept := self.fields.series.setdefault(name, series)) is not series:
                    assert isinstance(kept, Stored)
                    kept.append(series[0])
            for name, (_, rows, inside) in self._lines.items():
                self._profiles[name] += list(np.where(inside, frames.combine(frames.shapes @ rows.T), np.nan))
            self.fields.scenes.append(self.output_mesh.scene)
            self.times += frames.times.tolist()
            for state in frames.states:
                self.watch(state.u)

    def balance(self, totals: Flows, stored: float = 0.0, turnover: float = 0.0, noise: float = 0.0) -> float:
        """Note the energy balance. The totals are in W for a steady run, and in J otherwise.

        `turnover` is heat that moved without showing in the net totals. Below `noise`, nothing moved at all.
        """
        external = {flow_key: heat for flow_key, heat in totals.items() if flow_key.mechanism != ACROSS}
        self.facts |= {("energy", "totals", *flow_key): heat for flow_key, heat in external.items()}
        self.facts["energy", "stored"] = stored
        self.facts["energy", "imbalance"] = share = imbalance(external, stored, turnover, noise)
        return share

    def _without_gaps(self, history: TimeSeries) -> TimeSeries:
        for path, row in history.values.items() if self.stage_problems else ():
            quantity = self._declared.get(path) or standard(path)
            if quantity and quantity.kind in (QuantityKind.POWER, QuantityKind.CURRENT):
                history.values[path] = np.nan_to_num(row)  # type: ignore[index]
        return history

    def finish(self, *, as_lists: bool) -> RunData:
        fields = self.fields
        if all(scene is fields.scenes[0] for scene in fields.scenes):
            fields.scenes = fields.scenes[:1]
        summary: dict[str, Any] = {"times": self.times if as_lists else []}
        summary |= {
            section: {} for section in ("probes", "temperature", "regions", "heat_flux", "boundaries", "contacts")
        }
        reported = TimeSeries.joined(
            [TimeSeries(np.empty(0), dict.fromkeys(self.expected, np.empty(0))), *self._reported]
        )
        declared = self._declared if self.postprocessors[1:] else {}
        finals = {path for path, quantity in declared.items() if quantity.over == "run"}
        reported = self._without_gaps(reported)
        nested({p: row if as_lists and p not in finals else row[-1] for p, row in reported.values.items()}, summary)
        if others := [field for postprocessor in self.postprocessors for field in postprocessor.fields]:
            summary["fields"] = [{"name": field.name, "label": field.label, "unit": field.unit} for field in others]
        if described := [describe(quantity) for path, quantity in declared.items() if standard(path) is None]:
            summary["quantities"] = described
        profiles = {name: Line(self._lines[name][0], np.array(rows)) for name, rows in self._profiles.items()}
        fine = None
        if as_lists:
            fine = self._without_gaps(TimeSeries.merged([reported, self.fine.so_far()]))
            fine = TimeSeries(fine.times, {path: row for path, row in fine.values.items() if path not in finals})
            end = self.problem.case.analysis.period or self.times[-1]
            fine = fine.at(fine.times <= end)
            peaks = peaks_of(fine, summary)
            spread = peaks["peaks", "temperature", "max", "max"] - peaks["peaks", "temperature", "min", "min"]
            nested(peaks | unbounded_peaks(self._first_problem, end, spread), summary)
        inputs = plain(as_given(self.problem.case).to_dict())
        at_peak = (
            self._at_peak()
            if self._at_peak and self._highest_stress > (1 + 1e-6) * reported.values[_STRESS].max()
            else None
        )
        record = RunData(nested(self.facts, summary), fields, profiles, inputs, fine=fine, at_peak=at_peak)
        return replace(record, compact_model=self.compact_model, field_behind=self.field_behind)


def _one_frame(postprocessors: Sequence[Postprocessor], output_mesh: OutputMesh, state: SolutionState) -> RunData:
    values, fields = outputs_of(postprocessors, Frames.of(state))
    return RunData(
        nested(values, {"times": [float(state.t)], "contacts": {}, "boundaries": {}}),
        Fields([output_mesh.scene], dict(fields)),
    )


def imbalance(totals: Flows, stored: float = 0.0, turnover: float = 0.0, noise: float = 0.0) -> float:
    """Return the unaccounted share of the heat that moved."""
    entries = np.array([*(heat for flow_key, heat in totals.items() if flow_key.mechanism != ACROSS), -stored])
    moved = max(np.abs(entries).sum() / 2, turnover)
    return float(abs(entries.sum()) / moved) if moved > noise else 0.0


def _lines(problem: Problem) -> dict[str, tuple[FloatArray, csr_array, BoolArray]]:
    lines: dict[str, tuple[FloatArray, csr_array, BoolArray]] = {}
    profiles = problem.case.profiles
    locator = Locator(problem.mesh) if profiles else None
    for name, profile in profiles.items():
        assert locator is not None
        for end in ("start", "end"):
            check_dimension(problem.mesh, getattr(profile, end), f"profiles.{name}.{end}")
        points = np.linspace(profile.start, profile.end, min(profile.count, 1_000_000))
        rows, inside = sampler(locator, points)
        lines[name] = points, problem.space.widened(rows), inside
    return lines
