"""The fine history of a run, which holds its quantities between the reported times too, and their peaks."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.histories import TimeSeries, peak
from feheat.physics.imposed import nodal_initial
from feheat.physics.problem import Problem
from feheat.quantities import QuantityKind, SummaryPath
from feheat.results.catalogue import quantities_of
from feheat.results.frames import Frames
from feheat.solvers.state import SolutionState, Step

_WAITING_STATES, _WAITING_NUMBERS = 256, 1_000_000
"""Steps are evaluated in batches, which these bound. One by one they would cost a small model more than its solves."""
_PLATEAU, _ROUND_OFF = 2e-5, 1e-14
_JUMP = 1e-3
"""A smaller share of the range of temperatures does not count as a jump."""


class FineHistory:
    """This collects samples: the accepted steps of a time loop, or frames that an analysis has chosen."""

    def __init__(self, sample: Callable[[Frames], TimeSeries]) -> None:
        self._sample = sample
        self._parts: list[TimeSeries] = []
        self._waiting: list[SolutionState] = []
        self._last: SolutionState | None = None

    def add(self, history: TimeSeries) -> None:
        self._parts.append(history)

    def add_state(self, state: SolutionState) -> None:
        self._waiting.append(state)
        if len(self._waiting) >= min(_WAITING_STATES, _WAITING_NUMBERS / len(state.u)):
            self.flush()

    def add_step(self, step: Step) -> None:
        """A jump in a load gives two states at one time. The second is put a moment later."""
        before, after, last = step.before, step.after, self._last
        if last is None or before.flows != last.flows or not np.array_equal(before.u, last.u):
            t = before.t + 1e-6 * (after.t - before.t) * (before.t > 0)
            self.add_state(SolutionState(t, before.u, before.flows, before.delayed, discrete=before.discrete))
        self.add_state(after)
        self._last = after

    def flush(self) -> None:
        if self._waiting:
            self.add(self._sample(Frames.of(self._waiting)))
            self._waiting = []

    def so_far(self) -> TimeSeries:
        self.flush()
        self._parts = [TimeSeries.merged(self._parts)]
        return self._parts[0]

    def snapshot(self) -> dict[str, Any]:
        times, values = self.so_far()
        return {"fine_paths": np.array(json.dumps(list(values))), "fine_history": np.array([times, *values.values()])}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        times, *rows = snapshot["fine_history"]
        self._parts = [
            TimeSeries(times, dict(zip(map(tuple, json.loads(str(snapshot["fine_paths"]))), rows, strict=True)))
        ]


def peaks_of(history: TimeSeries, summary: Mapping[str, Any]) -> dict[SummaryPath, float]:
    """Return the entries of the summary's `peaks`."""
    found: dict[SummaryPath, float] = {}
    for path, quantity in quantities_of(summary).items():
        if path in history.values and quantity.kind not in (QuantityKind.EXACT, QuantityKind.DIAGNOSTIC):
            # A minimum may be zero but for round-off, which is measured against its maximum.
            highest = history.values.get((*path[:-1], "max")) if path[-1] == "min" else None
            noise = 0.0 if highest is None else _ROUND_OFF * np.abs(highest[np.isfinite(highest)]).max(initial=0.0)
            for key, sign in (("max", 1), ("min", -1)):
                value, time = peak(history.times, values := history.values[path], sign)
                # Noise on an initial plateau must not move the peak away from the start.
                is_initial = abs(value - values[0]) <= noise + _PLATEAU * np.fmax.reduce(np.abs(values - values[0]))
                time = history.times[0] if is_initial else time
                found |= {("peaks", *path, key): value, ("peaks", *path, f"time_of_{key}"): time}
    return found


def running_summary(history: TimeSeries, wanted: list[SummaryPath]) -> dict[str, Any]:
    """Return a summary with an array for each path. The peaks that are wanted are those up to each time."""
    values: dict[SummaryPath, FloatArray] = {("t",): history.times, ("times",): history.times, **history.values}
    for path in wanted:
        if path[0] == "peaks" and path[1:-1] in values and path[-1] in ("max", "min"):
            values[path] = (np.fmax if path[-1] == "max" else np.fmin).accumulate(values[path[1:-1]])
    summary: dict[str, Any] = {}
    for path, row in values.items():
        table = summary
        for step in path[:-1]:
            table = table.setdefault(step, {})
        table[path[-1]] = row
    return summary


def unbounded_peaks(problem: Problem, end: float, spread: float) -> dict[SummaryPath, float]:
    """Return the peaks that are infinite, with their times. A jump in a fixed temperature draws an unbounded flow."""
    found: dict[SummaryPath, float] = {}
    initial = nodal_initial(problem.case, problem.domain) if problem.case.analysis.type == "transient" else None
    has_waves, moment = any(term.relaxation_time for term in problem.terms), 1e-9 * end
    for name, fixed in () if has_waves else problem.constraint_handler.fixed.items():
        if fixed.nodes.max() >= problem.mesh.node_count:  # a coating resists the flow
            continue
        some, times = slice(None, None, len(fixed.nodes) // 50 + 1), np.append(0.0, fixed.value.corners(end))
        zero = np.zeros((len(fixed.nodes[some]), len(times)))
        before, after = (
            fixed.value(fixed.points[:, some, None], (times + dt).clip(0)) + zero for dt in (-moment, moment)
        )
        if initial is not None:
            before[:, 0] = initial[fixed.nodes[some]]
        elif problem.case.analysis.period:
            before[:, 0] = fixed.value(fixed.points[:, some], end - moment)
        for key, sign in (("max", 1), ("min", -1)):
            for t in times[(sign * (after - before) > _JUMP * spread).any(axis=0) & (times < end - moment)][:1]:
                face = ("boundaries", name)
                for *path, last in (
                    (*face, "heat_flow", key),
                    (*face, "mechanisms", "temperature", key),
                    ("heat_flux", "max", "max"),
                ):
                    found |= {("peaks", *path, last): np.inf, ("peaks", *path, f"time_of_{last}"): t}
    return found
