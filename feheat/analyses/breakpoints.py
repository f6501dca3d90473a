"""What the loads do over time: where they have corners, and how quickly they change in between."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from feheat.arrays import BoolArray, FloatArray
from feheat.errors import InputError
from feheat.model.case import values_in
from feheat.model.formula import Formula, Function
from feheat.model.piecewise import approximate, fine_knots
from feheat.physics.problem import Problem
from feheat.solvers.control import TIME_RESOLUTION
from feheat.solvers.loop import Stop

_SAMPLES = 2048
_SHAPE_TOLERANCE = 0.002


def sampling_knots(corners: FloatArray, end: float) -> FloatArray:
    """Knots from which to start following a load. They crowd round the corners, where a short pulse would sit."""
    centres = np.append(corners, 0.0) if len(corners) < 200 else np.zeros(1)
    offsets = end / _SAMPLES * 8.0 ** -np.arange(1, 7)
    close = (centres[:, None] + np.concatenate([offsets, -offsets])).ravel()
    return fine_knots(0.0, end, np.concatenate([corners, close[(close > 0) & (close < end)]]), _SAMPLES)


class LoadBreakpoints:
    def __init__(self, problem: Problem, end: float) -> None:
        case = problem.case
        parts = (case.materials, case.boundaries, case.contacts, case.periodic, case.sources)
        values = [value for value in values_in(parts) if "t" in value.variables]
        self.end = end
        self.times = np.unique(np.concatenate([np.empty(0), *(value.corners(end) for value in values)]))
        points = problem.mesh.points[:: problem.size // 16 + 1].T
        self._signals = [signal for value in values for signal in _signals(value.formula, points)]
        self._samples: tuple[FloatArray, FloatArray] | None = None

    def stops(self, reported: FloatArray) -> list[Stop]:
        """The times to land on, each with whether it is reported and whether it is a corner."""
        near = TIME_RESOLUTION * self.end

        def is_near(times: FloatArray, others: FloatArray) -> BoolArray:
            return np.searchsorted(others, times + near) > np.searchsorted(others, times - near)

        corners = self.times[~is_near(self.times, reported)]
        corners = corners[np.diff(corners, prepend=0.0) > near]
        stops = [
            Stop(t, True, bool(hit)) for t, hit in zip(reported.tolist(), is_near(reported, self.times), strict=True)
        ]
        return sorted(stops + [Stop(t, False, True) for t in corners.tolist()])

    def _read(self, times: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            rows = [np.asarray(signal(times), dtype=float).reshape(-1, *times.shape) for signal in self._signals]
        return np.nan_to_num(np.concatenate(rows), posinf=0.0, neginf=0.0)

    def is_resolved(self, start: float, end: float, stage_times: FloatArray) -> bool:
        """Whether the loads at a step's stages tell their whole story, so that no pulse slips through between them."""
        if not self._signals:
            return True
        if self._samples is None:
            try:
                knots = approximate(self._read, sampling_knots(self.times, self.end), 1e-2, degree=2).knots
            except InputError:
                knots = np.linspace(0, self.end, 100_001)
            middles = (knots[1:] + knots[:-1]) / 2
            self._samples = middles, self._read(middles)
            self._spreads = np.ptp(self._samples[1], axis=1, keepdims=True) + 1e-9 * np.abs(self._samples[1]).max(
                axis=1, keepdims=True
            )
        times, signals = self._samples
        inside = slice(*np.searchsorted(times, (start, end)))
        at_stages = self._read(start + (end - start) * stage_times.clip(1e-6, 1 - 1e-6))
        powers = np.vander((times[inside] - start) / (end - start), len(stage_times))
        predicted = at_stages @ np.linalg.inv(np.vander(stage_times)).T @ powers.T
        return bool((np.abs(predicted - signals[:, inside]) <= _SHAPE_TOLERANCE * self._spreads).all())


def _signals(formula: Formula, points: FloatArray) -> Iterator[Callable[[FloatArray], FloatArray]]:
    """The largest parts that depend on time alone. A Python function of position too is read at a few points."""
    if formula.variables == {"t"}:
        yield lambda t: formula.evaluate({"t": t}) + 0 * t
    elif isinstance(formula, Function) and "t" in formula.variables and "T" not in formula.variables:
        yield partial(_at_points, formula, points)
    else:
        for argument in formula.arguments:
            yield from _signals(argument, points)


def _at_points(formula: Formula, points: FloatArray, t: FloatArray) -> FloatArray:
    x = points.reshape(*points.shape, *[1] * t.ndim)
    return formula.evaluate({"t": t, **dict(zip("xyz", x, strict=False))}) + 0 * t * x[0]
