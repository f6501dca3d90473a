"""What the error of time integration, which the integrator estimates for the unknowns, means for each quantity."""

import numpy as np

from feheat.analyses.accuracy.targets import temperature_ranges
from feheat.analyses.accuracy.trial import ByPath, MeshSolve
from feheat.quantities import AccuracyScale, QuantityKind
from feheat.results.record import nested

_BEFORE_THE_STOP = 0.02
"""The share of the run over which the rate of a stop condition is taken."""


def errors_in_time(trial: MeshSolve, scales: ByPath) -> ByPath:
    """A quantity that has no estimate of its own is taken to be as far off, in proportion, as the temperatures."""
    estimate = trial.record.solution and trial.record.solution.time_errors
    if not estimate or len(estimate.unknowns) != len(trial.times):
        reduction = trial.summary["solver"].get("reduction_error", 0.0)
        return {
            key: reduction * scales[key] if quantity.kind is QuantityKind.IMPEDANCE else np.zeros(len(scales[key]))
            for key, quantity in trial.quantities.items()
        }
    relative = estimate.unknowns / temperature_ranges(trial)
    flows: ByPath = {}
    for flow_key, error in estimate.flows.items():
        flows[flow_key[:2]] = flows.get(flow_key[:2], 0.0) + error
    errors = {}
    for key, quantity in trial.quantities.items():
        if quantity.kind.scale is AccuracyScale.TEMPERATURE_RANGE:
            error = estimate.unknowns
        elif quantity.kind.scale is AccuracyScale.HEAT_FLOW:
            error = flows.get(key[1:3] if key[0] == "peaks" else key[:2], np.zeros(len(relative)))
        else:
            share = relative if quantity.over == "times" else relative.max()
            error = share * scales[key] * (quantity.kind is not QuantityKind.FIGURE)
        errors[key] = error if quantity.over == "times" else np.full(len(scales[key]), error.max(initial=0))
    if ("stopped_at",) in errors:
        _add_stop(trial, errors)
    return errors


def _add_stop(trial: MeshSolve, errors: ByPath) -> None:
    """An error in what the stop condition reads moves the stop, and with it every result at that moment."""
    condition, stop, history = trial.case.analysis.stop_when, trial.summary["stopped_at"], trial.record.fine
    if condition is None or not stop or history is None:
        return
    keys = {tuple(step for step in path if isinstance(step, str)) for path in condition.paths.values()}
    keys &= history.values.keys() & errors.keys()
    earlier = (1 - _BEFORE_THE_STOP) * stop
    before = {key: float(np.interp(earlier, history.times, values)) for key, values in history.values.items()}
    last = {key: float(values[-1]) for key, values in history.values.items()}

    def margin(values: dict, t: float) -> float:
        return float(condition.margin(nested(values, {"t": t, "times": t})))

    rate = abs(margin(last, stop) - margin(before, earlier)) / (stop - earlier)
    doubt = sum(abs(margin(last | {key: last[key] + errors[key][-1]}, stop) - margin(last, stop)) for key in keys)
    errors["stopped_at",] = shift = np.array([doubt / rate if rate else np.nan])
    for key in (before.keys() & errors.keys()) - keys:
        errors[key] = errors[key].copy()
        errors[key][-1] += np.nan_to_num(abs(last[key] - before[key]) / (stop - earlier) * shift[0])
