"""What the loads do over time: where they jump or kink, and how quickly they change in between."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from feheat.analyses.moving_loads import MovingLoad, moving_parts
from feheat.arrays import BoolArray, FloatArray
from feheat.model.case import values_in
from feheat.model.formula import Formula, Function
from feheat.model.piecewise import TooFast, approximate, fine_knots, revealing_knots
from feheat.model.values import Value
from feheat.physics.problem import Problem
from feheat.solvers.control import TIME_RESOLUTION
from feheat.solvers.loop import Stop

_SAMPLES = 2048
_SHAPE_TOLERANCE = 0.002
"""Between a step's stages, a load may leave the polynomial through them by this share of its range."""
_HIDDEN = 0.1
"""Between those stages, a moving load may pass its values at them by this share of its range."""
_MISSED = 0.3
"""Fixed steps get a warning where either of those shares is more than this."""
_FUNCTION_POINTS = 128
"""A Python function of position and time has no bounds. It is sampled at this many points."""


class LoadBreakpoints:
    """The course of a case's values from time 0 to `end`. With `faces_move`, a boundary's load may act anywhere."""

    def __init__(self, problem: Problem, end: float, *, faces_move: bool = False) -> None:
        case, self._problem, self.end, self._faces_move = problem.case, problem, end, faces_move
        others = (case.materials, case.contacts, case.periodic, case.sources, case.surroundings)
        parts: list[tuple[str | None, object]] = [*case.boundaries.items(), (None, others)]
        self._values = [(value, name) for name, part in parts for value in values_in(part) if "t" in value.variables]
        """Each value that varies in time, with its boundary if it has one."""
        self.times = np.unique(np.concatenate([np.empty(0), *(self._corners(value) for value, _ in self._values)]))
        """The times at which a load may jump or kink."""

    def _corners(self, value: Value) -> FloatArray:
        try:
            return value.corners(self.end)
        except TooFast as error:
            raise TooFast(f"{value.key}: {error}") from None

    def stops(self, reported: FloatArray) -> list[Stop]:
        """Return the times on which steps must land."""
        near = TIME_RESOLUTION * self.end

        def is_near(times: FloatArray, others: FloatArray) -> BoolArray:
            return np.searchsorted(others, times + near) > np.searchsorted(others, times - near)

        others = self.times[~is_near(self.times, reported)]
        others = others[np.diff(others, prepend=0.0) > near]
        hits = zip(reported.tolist(), is_near(reported, self.times).tolist(), strict=True)
        return sorted([*(Stop(t, True, hit) for t, hit in hits), *(Stop(t, False, True) for t in others.tolist())])

    @cached_property
    def knots(self) -> FloatArray:
        """The ends of intervals in which a few samples show any pulse of a load that does not move."""
        # A Python function has no bounds, so knots also crowd round the breakpoints, where a short pulse would sit.
        centres = np.append(self.times, 0.0) if len(self.times) < 200 else np.zeros(1)
        offsets = self.end / _SAMPLES * 8.0 ** -np.arange(1, 7)
        close = (centres[:, None] + np.concatenate([offsets, -offsets])).ravel()
        knots = fine_knots(0.0, self.end, np.append(self.times, close[(close > 0) & (close < self.end)]), _SAMPLES)
        for part in (part for value, _ in self._values for part in _signals(value.formula) if part.variables == {"t"}):
            knots = revealing_knots(part, "t", knots)
        return knots

    def _points(self, boundary: str | None) -> FloatArray:
        """Return points (points, dim) that lie as densely as those at which a load is evaluated."""
        mesh, bases = self._problem.mesh, self._problem.surfaces.get(boundary or "")
        if not bases or self._faces_move:
            return np.vstack([mesh.points, *(mesh.points[block.nodes].mean(axis=1) for block in mesh.blocks)])
        nodes = mesh.nodes_of_sides(self._problem.domain.boundaries[boundary or ""])
        return np.vstack([mesh.points[nodes], *(basis.x.reshape(mesh.dim, -1).T for basis in bases)])

    @cached_property
    def _moving(self) -> list[MovingLoad]:
        parts = ((part, boundary) for value, boundary in self._values for part in moving_parts(value.formula))
        axes = set("txyz"[: self._problem.mesh.dim + 1])
        return [MovingLoad(part, self._points(name), self.end) for part, name in parts if part.variables <= axes]

    @cached_property
    def _signals(self) -> list[tuple[Formula, FloatArray]]:
        """Each part that is followed by sampling, with the points (dim, points) at which it is read."""
        signals = []
        for value, boundary in self._values:
            for part in _signals(value.formula):
                points = np.zeros((1, 3)) if part.variables == {"t"} else self._points(boundary)
                signals.append((part, points[:: len(points) // _FUNCTION_POINTS + 1].T))
        return signals

    def _read(self, times: FloatArray) -> FloatArray:
        rows = []
        with np.errstate(all="ignore"):
            for formula, points in self._signals:
                x = points.reshape(*points.shape, *[1] * times.ndim)
                rows.append(formula.evaluate({"t": times, **dict(zip("xyz", x, strict=False))}) + 0 * times * x[0])
        return np.nan_to_num(np.concatenate(rows), posinf=0.0, neginf=0.0)

    @cached_property
    def _samples(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Times that show the shape of every signal, the signals at those times, and their ranges."""
        knots = approximate(self._read, self.knots, 1e-2, degree=2).knots
        middles = (knots[1:] + knots[:-1]) / 2
        signals = self._read(middles)
        return middles, signals, (np.ptp(signals, axis=1) + 1e-9 * np.abs(signals).max(axis=1))[:, None]

    def is_resolved(self, start: float, end: float, stage_times: FloatArray, is_fixed: bool) -> bool:
        """Tell whether the loads at a step's stages show all that they do, so that no pulse slips between them."""
        if not self._values:
            return True
        stages = start + (end - start) * stage_times.clip(1e-6, 1 - 1e-6)
        if self._signals:
            try:
                times, signals, ranges = self._samples
            except TooFast:
                if is_fixed:
                    return False
                raise
            inside = slice(*np.searchsorted(times, (start, end)))
            if inside.stop > inside.start:
                # A multistep scheme follows a parabola, though it reads the loads only at the ends of a step.
                shares = stage_times if is_fixed or len(stage_times) > 2 else np.array([0, 0.5, 1])
                at_shares = self._read(start + (end - start) * shares.clip(1e-6, 1 - 1e-6))
                powers = np.vander((times[inside] - start) / (end - start), len(shares))
                predicted = at_shares @ np.linalg.inv(np.vander(shares)).T @ powers.T
                allowed = (_MISSED if is_fixed else _SHAPE_TOLERANCE) * ranges
                if (np.abs(predicted - signals[:, inside]) > allowed).any():
                    return False
        return not any(load.hides(stages, _MISSED if is_fixed else _HIDDEN) for load in self._moving)


def _signals(formula: Formula) -> Iterator[Formula]:
    """Yield the largest parts that depend on time alone, and the Python functions of time and position."""
    is_function = isinstance(formula, Function) and "t" in formula.variables and "T" not in formula.variables
    if formula.variables == {"t"} or is_function:
        yield formula
    else:
        for argument in formula.arguments:
            yield from _signals(argument)
