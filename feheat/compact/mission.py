"""A long profile of power through a compact model: temperatures, peaks and rainflow cycles."""

from dataclasses import dataclass

import numpy as np

from feheat.arrays import FloatArray
from feheat.compact.model import CompactModel
from feheat.compact.networks import log_times
from feheat.errors import InputError, warn
from feheat.linalg.compiling import serial

_ROWS_AT_ONCE = 512
_NEGLIGIBLE = 1e-4
"""The share of the range by which a peak may be missed. Smaller cycles are left out."""
_SAMPLES_PER_DECADE = 24


@dataclass(frozen=True, eq=False, repr=False)
class Mission:
    """The response to a profile. Temperatures are in °C, and the tables are by the name of the output."""

    times: FloatArray
    temperatures: dict[str, FloatArray]
    """They are those at the times of the rows."""
    peaks: dict[str, dict[str, float]]
    """The entries are min, max, time_of_min and time_of_max. They may lie between two rows."""
    cycles: dict[str, FloatArray]
    """Each row is a rainflow cycle: its range, its mean, its count (0.5 or 1), and the time between its two turns."""


@serial
def _advance(rates: FloatArray, steps: FloatArray, state: FloatArray, levels: FloatArray, moves: FloatArray) -> None:
    """Move the modes towards each row's steady `levels`. The levels are replaced by the distances from them."""
    shares, last = np.empty(len(rates)), -1.0
    for row in range(len(steps)):
        if abs(steps[row] - last) > 1e-8 * last:
            last = steps[row]
            for k in range(len(rates)):
                shares[k] = -np.expm1(-rates[k] * last) if rates[k] * last < 36 else 1.0
        for k in range(len(rates)):
            distance = levels[row, k] - state[k]
            distance = distance if abs(distance) > 1e-100 else 0.0  # subnormal numbers are slow
            levels[row, k], moves[row, k] = distance, distance * shares[k]
            state[k] += moves[row, k]


@serial
def rainflow(times: FloatArray, values: FloatArray) -> FloatArray:
    """Count cycles by the three-point rule of ASTM E1049. The rows are those of `Mission.cycles`."""
    cycles, stack = np.empty((len(values), 4)), np.empty(len(values), np.int64)
    count = bottom = top = 0

    def note(row: int, first: int, second: int, weight: float) -> int:
        cycles[row, 0], cycles[row, 1] = abs(values[second] - values[first]), (values[second] + values[first]) / 2
        cycles[row, 2], cycles[row, 3] = weight, times[second] - times[first]
        return row + 1

    for i in range(len(values)):
        if top and values[i] == values[stack[top - 1]]:
            continue
        if top - bottom > 1 and (values[i] > values[stack[top - 1]]) == (
            values[stack[top - 1]] > values[stack[top - 2]]
        ):
            top -= 1  # the last point was no turn
        stack[top] = i
        top += 1
        while top - bottom > 2:
            first, second = stack[top - 3], stack[top - 2]
            if abs(values[i] - values[second]) < abs(values[second] - values[first]):
                break
            count = note(count, first, second, 0.5 if top - bottom == 3 else 1.0)
            if top - bottom == 3:
                bottom += 1
            else:
                stack[top - 3] = i
                top -= 2
    for j in range(bottom, top - 1):
        count = note(count, stack[j], stack[j + 1], 0.5)
    return cycles[:count]


def follow_profile(model: CompactModel, times: FloatArray, powers: FloatArray) -> Mission:
    powers = powers[:, None] if powers.ndim == 1 else powers
    if times.ndim != 1 or len(times) < 2 or powers.shape != (len(times), len(model.inputs)):
        raise InputError(f"A profile needs two or more times, and at each a power for {', '.join(model.inputs)}.")
    steps = np.diff(times)
    if not (np.isfinite(powers).all() and np.isfinite(times).all() and (steps >= 0).all() and steps.any()):
        raise InputError("The times of a profile must increase, and all its entries must be numbers.")
    if (shortest := steps[steps > 0].min()) < 0.99 * model.shortest_time:
        warn(
            f"The profile has rows of {shortest:.3g} s, but the model is checked only from {model.shortest_time:.3g} s "
            "on. Start analysis.times earlier."
        )
    rates, C, gains = model.rates, model.C, np.ascontiguousarray(model.B.T / model.rates)
    state, rises, buffers = (
        np.zeros(len(rates)),
        np.zeros((len(C), len(times))),
        np.empty((2, _ROWS_AT_ONCE, len(rates))),
    )
    signs, best = np.array([-1, 1]), np.zeros((2, len(C)))
    between: dict[tuple[int, int], tuple[int, float, float]] = {}
    for start in range(0, len(steps), _ROWS_AT_ONCE):
        lengths = steps[start : start + _ROWS_AT_ONCE]
        (distances, moves), end = buffers[:, : len(lengths)], start + len(lengths)
        np.matmul(powers[start:end], gains, out=distances)
        _advance(rates, lengths, state, distances, moves)
        changes = C @ moves.T
        rises[:, start + 1 : end + 1] = rises[:, [start]] + changes.cumsum(axis=1)
        before = rises[:, start:end]
        best = np.maximum(best, (signs[:, None, None] * (before + changes)).max(axis=2))
        # Each mode moves one way within a row, so the sum of those that rise bounds the row's peak.
        travel, margin = np.abs(C) @ np.abs(moves, out=moves).T, _NEGLIGIBLE * best.sum(axis=0)
        bounds = signs[:, None, None] * (before + changes / 2) + travel / 2
        is_open = (bounds > (best + margin)[:, :, None]).any(axis=0)
        if not is_open.any():
            continue
        lags = log_times(min(model.shortest_time, lengths.max() / 10), lengths.max() or 1.0, _SAMPLES_PER_DECADE)
        shares = -np.expm1(-np.outer(rates, lags))
        for o in np.flatnonzero(is_open.any(axis=1)).tolist():
            rows = np.flatnonzero(is_open[o])
            inside = before[o, rows, None] + (distances[rows] * C[o]) @ shares * (lags < lengths[rows, None])
            for side, sign in enumerate(signs):
                row, lag = divmod(int((sign * inside).argmax()), len(lags))
                if sign * inside[row, lag] > best[side, o]:
                    best[side, o], index = sign * inside[row, lag], start + rows[row]
                    between[side, o] = index + 1, times[index] + lags[lag], inside[row, lag] + model.unpowered[o]
    rises += model.unpowered[:, None]
    peaks, cycles = {}, {}
    for o, name in enumerate(model.outputs):
        at, values = times, rises[o]
        for place, time, value in sorted((entry for key, entry in between.items() if key[1] == o), reverse=True):
            at, values = np.insert(at, place, time), np.insert(values, place, value)
        low, high = values.argmin(), values.argmax()
        found = {"min": values[low], "max": values[high], "time_of_min": at[low], "time_of_max": at[high]}
        peaks[name] = {key: float(value) for key, value in found.items()}
        counted = rainflow(np.ascontiguousarray(at), values)
        cycles[name] = counted[counted[:, 0] > _NEGLIGIBLE * (values[high] - values[low])]
    return Mission(times, dict(zip(model.outputs, rises, strict=True)), peaks, cycles)
