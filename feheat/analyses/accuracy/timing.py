"""The error of the integration in time, and what a stop condition adds to it."""

from dataclasses import dataclass, replace

import numpy as np

from feheat.analyses.accuracy.estimate import SAFETY, Errors, changes, with_neighbours
from feheat.analyses.accuracy.trial import Key, Trial, with_analysis
from feheat.arrays import FloatArray
from feheat.model.case import Case
from feheat.model.settings import FIXED_STEP_SCHEMES
from feheat.results.record import nested

_LOOSER = 8.0
_BEFORE_THE_STOP = 0.01


@dataclass(frozen=True)
class Pace:
    """How closely a case is followed in time."""

    tolerance: float | None
    step: float | None

    def applied(self, case: Case) -> Case:
        return with_analysis(case, tolerance=self.tolerance, step=self.step)

    def tightened(self, case: Case, gain: float) -> "Pace":
        """For an error about `gain` times as small."""
        if case.analysis.scheme in FIXED_STEP_SCHEMES and self.step:
            order = 2 if case.analysis.scheme == "crank-nicolson" else 1
            return replace(self, step=self.step / 2 ** np.ceil(np.log2(gain) / order))
        return Pace(self.tolerance and self.tolerance / gain, self.step and self.step / gain ** (1 / 3))


def at_same_times(case: Case, trial: Trial) -> Case:
    """The case that reports at the times of this solve, even if its own stop condition would come true at another."""
    if not trial.summary["stopped_at"]:
        return with_analysis(case, stop_when=None) if trial.summary["stopped_at"] is None else case
    return with_analysis(case, stop_when=None, times=tuple(trial.times.tolist()), end=None, every=None)


def time_errors(case: Case, trial: Trial) -> tuple[Errors, dict[Key, float]]:
    """From a second solve on the same mesh. It also gives each quantity's rate of change at a stop."""
    analysis = case.analysis
    if analysis.type not in ("transient", "periodic"):
        return {}, {}
    other, stop = at_same_times(case, trial), trial.summary["stopped_at"]
    if analysis.scheme in FIXED_STEP_SCHEMES and analysis.step:
        # Reported times may be closer together than the step, and then cut it short.
        longest = min(analysis.step, np.diff(trial.times, prepend=0.0).max() or analysis.step)
        other, factor = with_analysis(other, step=longest / 2), 2 * SAFETY
    else:
        assert analysis.tolerance is not None
        other = with_analysis(other, tolerance=analysis.tolerance * _LOOSER, step=analysis.step and 2 * analysis.step)
        factor = 0.5
    if stop:
        interval = min(_BEFORE_THE_STOP * stop, np.diff(trial.times, prepend=0.0)[-1] / 2)
        other = with_analysis(other, times=(*trial.times[:-1].tolist(), stop - interval, stop))
    values, rates = Trial(other, trial.mesh).values, {}
    if stop:
        rates = {key: float(own[-1] - own[-2]) / interval for key, own in values.items()}
        values = {key: np.delete(own, -2) for key, own in values.items()}
    # Both tolerances may lead to one and the same projection. Its own estimate is that of a much smaller one.
    unseen = 0.03 * (trial.summary["solver"].get("time_error") or 0.0)
    errors = {
        key: factor * (change if key[0] == "harmonics" else with_neighbours(change, 0.5))
        + unseen * trial.is_temperature(key)
        for key, change in changes(trial, values, analysis.period).items()
    }
    for key in (key for key in errors if key[0] == "harmonics"):
        errors[key] += _below_tolerance(case, trial, key)
    return errors, rates


def _below_tolerance(case: Case, trial: Trial, key: Key) -> FloatArray | float:
    """What the harmonics of two such projections have in common."""
    assert case.analysis.tolerance is not None and case.analysis.period is not None
    degrees, amplitude = 0.005 * case.analysis.tolerance, trial.values[(*key[:-1], "amplitude")]
    if key[-1] in ("amplitude", "mean"):
        return degrees
    rate = 2 * np.pi * np.arange(1, len(amplitude) + 1) / case.analysis.period if key[-1] == "lag" else 1.0
    return degrees / np.maximum(amplitude, degrees) / rate


def stop_error(case: Case, trial: Trial, errors: Errors, rates: dict[Key, float]) -> float:
    """How far off the moment of the stop may be; NaN if its condition reads something that has no estimate."""
    condition, stop = case.analysis.stop_when, trial.summary["stopped_at"]
    assert condition is not None
    keys = {tuple(map(str, path)) for path in condition.paths.values()} - {("t",), ("times",)}
    if not keys <= errors.keys():
        return np.nan

    def margin(shifts: dict[Key, FloatArray | float], t: float = stop) -> float:
        shifted = {key: float(trial.values[key][-1] + shifts.get(key, 0.0)) for key in keys}
        return condition.margin(nested(shifted, {"t": t, "times": t}))  # type: ignore[arg-type]

    if not np.isfinite([errors[key][-1] for key in keys]).all():
        return np.nan
    moment = 1e-4 * stop
    rate = abs(margin({}) - margin({key: -rates[key] * moment for key in keys}, stop - moment)) / moment
    doubt = sum(abs(margin({key: errors[key][-1]}) - margin({})) for key in keys)
    return doubt / rate + 1e-8 * stop if rate else np.nan
