"""The shortest time that matters in a run, which sets how thin a skin the mesh must resolve under a load."""

from collections.abc import Iterable, Iterator

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.case import Case
from feheat.model.formula import Formula
from feheat.model.piecewise import corners
from feheat.model.settings import IMPEDANCE_START
from feheat.model.values import Value

_EARLY_STOP = 1e-3
"""The share of the first reported time at which a stop condition is still resolved."""
_LAGS = 2.0 ** np.arange(-30, 0.1, 0.5)
"""As shares of the run."""
_MOST_TIMES = 400
_LEAST_RANGE = 0.01
"""A load's range up to some time counts as at least this share of its whole range."""


def end_of(case: Case) -> float:
    """The length of the run or of its period, and zero if there is no time."""
    analysis = case.analysis
    if analysis.type == "impedance":  # its loads are read at t = 0 alone
        return 0.0
    return analysis.period or analysis.end or (analysis.times or (0.0,))[-1]


def start_time(case: Case) -> float:
    """Every load of a transient switches on at t = 0, and this is how soon a result follows."""
    analysis = case.analysis
    if analysis.type == "impedance":
        return next((time for time in analysis.times or () if time), IMPEDANCE_START)
    if analysis.type != "transient":
        return np.inf
    first = next(time for time in (*(analysis.times or ()), analysis.every, analysis.end, np.inf) if time)
    is_watched = analysis.stop_when or case.controllers or case.exposures
    stages = (stage.duration * (_EARLY_STOP if stage.until or is_watched else 1) for stage in case.stages)
    return min([first * (_EARLY_STOP if is_watched else 1), *stages])


def time_scale(case: Case, values: Iterable[Value]) -> float:
    """The shortest time in which one of these values changes by its range, before a reported time or in a pulse.

    A change by a share of the range counts as the whole change in a time that is longer in proportion.
    """
    signals = {signal for value in values for signal in _signals(value)}
    if not signals or not end_of(case):
        return np.inf
    reported = case.analysis.reported_times(case.limits.steps)
    with np.errstate(all="ignore"):
        return min(_signal_scale(signal, reported, end_of(case), bool(case.analysis.period)) for signal in signals)


def _signals(value: Value) -> Iterator[Formula]:
    products = value.separate("t")
    for part in [value] if products is None else [factor for _, factor in products]:
        yield from _parts_of_time(part.formula)


def _parts_of_time(formula: Formula) -> Iterator[Formula]:
    if formula.variables == {"t"}:
        yield formula
    elif "t" in formula.variables:
        for argument in formula.arguments:
            yield from _parts_of_time(argument)


def _signal_scale(signal: Formula, reported: FloatArray, end: float, is_periodic: bool) -> float:
    def read(times: FloatArray) -> FloatArray:
        times = times % end if is_periodic else times.clip(0, end)
        return np.nan_to_num(signal.evaluate({"t": times}) + 0 * times, posinf=0, neginf=0)

    knots = np.concatenate([[0], corners(signal, "t", 0.0, end), [end]])
    middles = (knots[1:] + knots[:-1]) / 2
    uneven = end * (np.arange(1, _MOST_TIMES) * 0.6180339887498949 % 1)
    everywhere = np.sort(np.concatenate([knots, middles, uneven]))
    history = read(everywhere)
    whole = np.ptp(history)
    if not whole > 1e-12 * np.abs(history).max():
        return np.inf
    so_far = np.maximum.accumulate(history) - np.minimum.accumulate(history)
    so_far = np.maximum(so_far, whole * (1 if is_periodic else _LEAST_RANGE))

    def shares(times: FloatArray, lags: FloatArray) -> FloatArray:
        change = read(times)[:, None] - read(times[:, None] + lags)
        return (change / so_far[np.searchsorted(everywhere, times).clip(max=len(so_far) - 1), None]).clip(-1, 1)

    lags = end * _LAGS
    reported = (reported - 1e-10 * end).clip(0)  # a jump at a reported time has had no effect yet
    since_switch = reported - knots[np.searchsorted(knots, reported, side="right") - 1]
    reported = reported[np.argsort(since_switch)[:_MOST_TIMES]]
    shortest = np.argsort(np.diff(knots))[:_MOST_TIMES]
    centres = np.concatenate([knots[shortest], middles[shortest], uneven])
    before, after = shares(centres, -lags), shares(centres, lags)
    pulses = np.where(before * after > 0, np.minimum(np.abs(before), np.abs(after)), 0)
    rates = np.maximum(np.abs(shares(reported, -lags)).max(axis=0), pulses.max(axis=0) / 2) / lags
    return float(min(1 / rates.max(), end / np.pi if is_periodic else np.inf))
