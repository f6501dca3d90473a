"""Choosing a method for the cycle, and reporting its harmonics."""

import numpy as np

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.periodic.linear import LinearCycle
from feheat.analyses.periodic.loads import Loads
from feheat.analyses.periodic.spectrum import ComplexArray, Harmonics, within_period
from feheat.analyses.periodic.wall import evident_sides, wall_response
from feheat.analyses.projection import obstacle
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.physics.problem import Problem
from feheat.progress import timed
from feheat.results.fields import Stored
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.solution import RunSolution

_FEWEST_LISTED = 3
_NOISE = 1e-9


def run_periodic(problem: Problem, recorder: Recorder, context: RunContext) -> RunSolution:
    case, period = problem.case, problem.case.analysis.period
    assert period is not None
    with timed("assemble"):
        problem.storage  # noqa: B018 (assembles it)
    breakpoints = LoadBreakpoints(problem, period)
    loads = Loads(problem, breakpoints)
    harmonics, solution = _record_cycle(problem, recorder, breakpoints, loads.lowest, context)
    _record_harmonics(recorder, harmonics, loads, period)
    if not case.design and (sides := evident_sides(problem)):
        names = {"inside": sides[0], "outside": sides[1]}
        recorder.facts["harmonics", "wall"] = names | wall_response(problem, sides[:1], sides[1:])
    return solution


def _record_cycle(
    problem: Problem, recorder: Recorder, breakpoints: LoadBreakpoints, shown: int, context: RunContext
) -> tuple[Harmonics, RunSolution]:
    times = problem.case.analysis.reported_times(problem.case.limits.steps)
    phases = within_period(times, breakpoints.end)
    if problem.is_separated:
        cycle = LinearCycle(problem, breakpoints, shown, context)
        if obstacle(problem) is None:
            try:
                return cycle.by_projection(recorder, times, phases)
            except ConvergenceError:
                if recorder.times:
                    raise
        if cycle.has_few_harmonics:
            return cycle.by_harmonics(recorder, times, phases)
    from feheat.analyses.periodic.shooting import Shooting

    shooting = Shooting(recorder, breakpoints, phases, context)
    shooting.converge()
    return shooting.record(times, shown)


def _lag_angles(amplitudes: ComplexArray, reference: ComplexArray, floor: float) -> FloatArray:
    """From 0 to a whole turn. A wave that is in step with its reference to round-off is not a turn behind."""
    angles = (np.angle(reference) - np.angle(amplitudes) + 1e-4) % (2 * np.pi) - 1e-4
    return np.where(np.abs(amplitudes) > floor, angles.clip(0), 0.0)


def _record_harmonics(recorder: Recorder, harmonics: Harmonics, loads: Loads, period: float) -> None:
    probes, field, tolerance = harmonics
    sizes = np.abs(probes).max(axis=0, initial=0)
    floor = _NOISE * max(np.abs(field).max(), sizes[1:].max()) + 1e-12 * sizes[0]
    count = max(np.flatnonzero(sizes > max(tolerance, floor)).max(initial=0), loads.lowest, _FEWEST_LISTED)
    listed, frequencies = slice(1, count + 1), 2 * np.pi / period * np.arange(1, count + 1)
    recorder.facts["harmonics",] = {"period": period, "shown": loads.lowest, "probes": {}}
    for name, own in zip(recorder.problem.case.probes, probes, strict=True):
        is_clear = np.abs(own[listed]) > floor
        recorder.facts["harmonics", "probes", name] = {
            "mean": own[0].real,
            "amplitude": np.abs(own[listed]) * is_clear,
            "lag": _lag_angles(own[listed], loads.reference[listed], floor) / frequencies,
            "phase": np.where(is_clear, np.angle(own[listed]), 0.0),
        }
    field = field[recorder.output_mesh.nodes]
    lag = _lag_angles(field, loads.reference[loads.lowest], floor) / frequencies[loads.lowest - 1]
    recorder.fields.series |= {"amplitude": Stored(np.abs(field)), "lag": Stored(lag)}
