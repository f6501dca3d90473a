"""Results of fire design: the time at which a criterion is met, and the depth of an isotherm."""

from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest
from feheat.mesh.locating import Locator
from feheat.model.case import Case
from feheat.results.catalogue import declare
from feheat.results.frames import Frames
from feheat.results.output_mesh import OutputMesh
from feheat.results.peaks import running_summary
from feheat.results.postprocessors import Outputs, Postprocessor
from feheat.results.probing import check_dimension, sampler
from feheat.results.record import RunData

_INSULATION_RISES = {"mean": 140.0, "max": 180.0}
_LINE_POINTS = 1001


def check_fire_resistance(case: Case) -> None:
    for name, given in case.fire_resistance.items():
        if case.analysis.type != "transient":
            raise InputError(f'fire_resistance.{name} is a time, so it needs analysis.type = "transient".')
        if given.unexposed is not None and given.unexposed not in case.boundaries:
            known = suggest(given.unexposed, case.boundaries, "boundaries")
            raise InputError(f"fire_resistance.{name}.unexposed: '{given.unexposed}' is not a boundary. {known}")


def failure_times(case: Case, record: RunData) -> dict[str, Any]:
    """Return the summary's `fire_resistance`. A time is None if its criterion is not met during the run."""
    assert record.fine is not None
    (times, values), found = record.fine, {}
    for name, given in case.fire_resistance.items():
        if given.when is not None:
            paths = [tuple(step for step in path if isinstance(step, str)) for path in given.when.paths.values()]
            margins = [given.when.margins(running_summary(record.fine, paths)) + 0 * times]
        else:
            face = {key: values["boundaries", given.unexposed or "", key] for key in _INSULATION_RISES}
            margins = [face[k] - face["mean"][0] - rise / case.degrees.kelvins for k, rise in _INSULATION_RISES.items()]
        crossings = (_first_crossing(times, np.nan_to_num(margin, nan=-1.0)) for margin in margins)
        found[name] = {"time": min((t for t in crossings if t is not None), default=None)}
    return found


def _first_crossing(times: FloatArray, margin: FloatArray) -> float | None:
    from scipy.interpolate import CubicSpline

    after = int(np.argmax(margin >= 0))
    if after == 0:
        return float(times[0]) if margin[0] >= 0 else None
    # Samples that lie a moment apart, on the two sides of a kink in a load, would make the spline swing.
    start, end = times[after - 1 : after + 1]
    earlier, later = np.flatnonzero(times < start - (end - start) / 5), np.flatnonzero(times > end + (end - start) / 5)
    near = [*earlier[-1:], after - 1, after, *later[:1]]
    roots = CubicSpline(times[near], margin[near]).roots(extrapolate=False) if end > start else np.empty(0)
    return float(roots[roots >= start].min(initial=end))


class IsothermDepths(Postprocessor):
    """This gives the distance from a profile's start to the farthest point on it that is as hot as its isotherm."""

    def __init__(self, output_mesh: OutputMesh) -> None:
        problem, self._lines = output_mesh.problem, {}
        locator = Locator(problem.mesh)
        for name, profile in problem.case.profiles.items():
            if profile.isotherm is not None:
                for end in ("start", "end"):
                    check_dimension(problem.mesh, getattr(profile, end), f"profiles.{name}.{end}")
                points = np.linspace(profile.start, profile.end, _LINE_POINTS)
                rows, inside = sampler(locator, points)
                if inside.sum() < 2:
                    raise InputError(f"profiles.{name} misses the body, so it has no isotherm. Check its ends.")
                distances = np.linalg.norm(points - points[0], axis=1)[inside]
                self._lines[name] = problem.space.widened(rows)[np.flatnonzero(inside)], distances, profile.isotherm
        self.quantities = [declare("isotherms", name, "depth") for name in self._lines]

    def evaluate(self, frames: Frames) -> Outputs:
        values = {}
        for quantity, (rows, distances, level) in zip(self.quantities, self._lines.values(), strict=True):
            excess = frames.combine(frames.shapes @ rows.T) - level
            last = (len(distances) - 1 - np.argmax(excess[:, ::-1] >= 0, axis=1)).clip(max=len(distances) - 2)
            hot, cold = (excess[np.arange(len(excess)), last + step] for step in (0, 1))
            share = np.where(cold >= 0, 1.0, hot / np.maximum(hot - cold, 1e-100))
            depth = distances[last] + share * np.diff(distances)[last]
            values[quantity.path] = np.where((excess >= 0).any(axis=1), depth, 0.0)
        return Outputs(values)
