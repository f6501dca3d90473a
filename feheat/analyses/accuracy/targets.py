"""The errors that a run may have: the default accuracy, or what `[accuracy]` asks for."""

from typing import NamedTuple

import numpy as np

from feheat.analyses.accuracy.trial import ByPath, MeshSolve
from feheat.arrays import FloatArray
from feheat.compact.model import impedance_scale
from feheat.model.settings import Accuracy
from feheat.physics.imposed import imposed_range, initial_zones, nodal_initial
from feheat.quantities import SMALL_FLOW, AccuracyScale, Quantity, QuantityKind, SummaryPath

_SMALL_RANGE = 0.01
"""A body that is nearly uniform is held to this share of all the temperatures in its case."""
_LOOSER = 4.0
"""The factor on the allowance of stress, which converges one order slower, and of the lesser extreme of a group."""
_DECAYED = 1e-4
"""Flows that have decayed below this share of their peak count as no smaller."""


class Violation(NamedTuple):
    """A quantity whose error is too large, at the frame where it is worst."""

    excess: float
    """The error over what is allowed."""
    key: SummaryPath
    frame: int
    allowed: float


def temperature_ranges(trial: MeshSolve) -> FloatArray:
    """The range of temperatures at each reported time. It includes the initial ones, or in a steady run the ambient."""
    if ("temperature", "min") not in trial.values:
        return np.ones(1)
    case, domain = trial.case, trial.problem.domain
    low, high = (np.nan_to_num(trial.values["temperature", end]) for end in ("min", "max"))
    imposed = imposed_range(case, domain, float(trial.times[-1]), with_initial=case.analysis.type == "transient")
    whole = max(high.max(), imposed[1]) - min(low.min(), imposed[0])
    if case.analysis.type == "transient" and initial_zones(case, domain):
        start = np.asarray(nodal_initial(case, domain))[trial.problem.is_temperature]
        ranges = np.maximum(high, start.max()) - np.minimum(low, start.min())
    elif case.analysis.type in ("steady", "impedance"):
        ranges = np.full(len(low), whole)
    else:
        ranges = np.full(len(low), max(trial.spread, _SMALL_RANGE * whole))
    return np.maximum(ranges, 1e-6 * whole + 1e-8 * np.maximum(np.abs(low), np.abs(high)) + 1e-12)


def scales_of(trial: MeshSolve, excluded: set[SummaryPath]) -> ByPath:
    """For each quantity, the size of which its accuracy is a share. The `excluded` set no scale for others."""
    ranges, units = temperature_ranges(trial), trial.summary["units"]
    sizes = {key: np.abs(np.nan_to_num(values)) for key, values in trial.values.items()}
    largest: dict[object, float] = {}

    def family(key: SummaryPath, quantity: Quantity) -> object:
        if quantity.kind.scale is AccuracyScale.HEAT_FLOW:
            return quantity.kind.scale
        has_own_unit = quantity.kind in (QuantityKind.FIGURE, QuantityKind.AUXILIARY)
        return (key[:-1], quantity.unit_in(units)) if has_own_unit else quantity.kind

    for key, quantity in trial.quantities.items():
        # A sudden fixed temperature draws an unbounded flow at the start.
        counted = sizes[key][trial.times > 0] if quantity.over == "times" and trial.times[-1] else sizes[key]
        if key not in excluded and key[0] != "peaks":
            largest[family(key, quantity)] = max(largest.get(family(key, quantity), 0.0), counted.max(initial=0))

    if "displacement" in trial.record.fields.series:  # a probe may sit where nothing moves or strains
        largest[QuantityKind.DISPLACEMENT] = float(np.abs(trial.record.fields.values("displacement")).max())
    scales = {}
    peak_flows = [
        sizes[key][0] for key in sizes if key[0] == "peaks" and trial.is_flow(key) and key[1:-1] not in excluded
    ]
    flow = AccuracyScale.HEAT_FLOW
    largest[flow] = max(largest.get(flow, 0.0), _DECAYED * max(peak_flows, default=0.0))
    for key, quantity in trial.quantities.items():
        size, most, scale = sizes[key], largest.get(family(key, quantity), 0.0), quantity.kind.scale
        if scale is AccuracyScale.TEMPERATURE_RANGE:
            scales[key] = ranges if quantity.over == "times" else np.full(len(size), ranges.max())
        elif scale is AccuracyScale.HEAT_FLOW or quantity.kind is QuantityKind.FIGURE:
            scales[key] = np.maximum(size, SMALL_FLOW * most)
        elif scale is AccuracyScale.IMPEDANCE:
            outputs = trial.summary[key[0]][key[1]]
            curves = np.array([sizes[(*key[:2], name, key[-1])] for name in outputs]).T
            scales[key] = impedance_scale(curves, outputs[key[2]]["resistance"])[:, list(outputs).index(key[2])]
        elif scale is AccuracyScale.ITSELF:
            scales[key] = np.maximum(size, 1e-6 * most)
        else:
            scales[key] = np.full(len(size), 1.0 if scale is AccuracyScale.ONE else max(most, size.max(initial=0)))
    return scales


def allowed_errors(trial: MeshSolve, request: Accuracy, scales: ByPath, errors: ByPath) -> ByPath:
    """The allowance of each quantity that the run is refined for."""
    allowed: ByPath = {}
    if request.relative or not request.is_request:
        allowed = {key: request.share * scales[key] for key, q in trial.quantities.items() if _is_default_goal(key, q)}
        stresses = {key for key in allowed if trial.quantities[key].kind is QuantityKind.STRESS}
        for key in (_lesser_extremes(trial) - _named_paths(trial)) | stresses:
            allowed[key] = _LOOSER * allowed[key]
    if request.temperature:
        allowed |= {key: np.full(len(scales[key]), request.temperature) for key in _watched_temperatures(trial)}
    if request.heat_flow:
        keys = [key for key in scales if (trial.is_flow(key) and trial.is_history(key)) or key == ("decay_rates",)]
        allowed |= {key: request.heat_flow * scales[key] for key in keys}
    for key in (key for key in allowed if trial.is_flow(key) and (errors[key] > allowed[key]).any()):
        share = request.heat_flow or request.share
        allowed[key] = np.maximum(allowed[key], share * _floor_of_net_flow(trial, key, errors[key]))
    return allowed


def _is_default_goal(key: SummaryPath, quantity: Quantity) -> bool:
    """Stress and fronts may be singular where they are greatest, and a weak harmonic has no definite phase."""
    if quantity.kind.scale is AccuracyScale.TEMPERATURE_RANGE:
        return True
    if quantity.extreme or key[0] == "peaks" or quantity.over == "harmonics":
        return False
    return quantity.kind not in (QuantityKind.POWER, QuantityKind.ENERGY, QuantityKind.VOLUME, QuantityKind.AUXILIARY)


def _lesser_extremes(trial: MeshSolve) -> set[SummaryPath]:
    """Of the two extremes of each region and face, the one nearer to the temperature that the body departs from.

    It usually lies at a singular corner, where it is costly and seldom wanted. Its peaks count with it.
    """
    start = nodal_initial(trial.case, trial.problem.domain) if trial.case.analysis.type == "transient" else None
    level = trial.problem.typical_temperature if start is None else float(np.mean(start))
    found = set()
    for key in (key for key, q in trial.quantities.items() if q.extreme > 0 and q.over == "times"):
        pair = [(*key[:-1], "min"), key]
        if key[0] != "temperature" and trial.is_temperature(key) and pair[0] in trial.values:
            found.add(min(pair, key=lambda end: np.abs(np.nan_to_num(trial.values[end] - level)).max()))
    return found | {key for key in trial.quantities if key[0] == "peaks" and key[1:-1] in found}


def _named_paths(trial: MeshSolve) -> set[SummaryPath]:
    """The results that the checks and the stop condition read."""
    expressions = [*(check.quantity for check in trial.case.checks), trial.case.analysis.stop_when]
    return {tuple(s for s in path if isinstance(s, str)) for e in expressions if e for path in e.paths.values()}


def _floor_of_net_flow(trial: MeshSolve, key: SummaryPath, error: FloatArray) -> FloatArray | float:
    """A net flow that is zero within its error is measured against the heat that passes to and fro."""
    if trial.spread <= 1e-9 * np.nanmax(np.abs(trial.values["temperature", "max"])) and np.nanmax(error) < 1e-6:
        return np.inf
    area = np.nanmax(np.array(trial.summary[key[0]][key[1]].get("area", 0.0), dtype=float))
    flux = float(np.linalg.norm(trial.record.fields.values("heat_flux"), axis=1).mean())
    is_zero = np.abs(trial.values[key]) <= np.maximum(2 * np.nan_to_num(error), 1e-6 * flux * area)
    return is_zero * SMALL_FLOW * flux * area + 1e-300


def _watched_temperatures(trial: MeshSolve) -> list[SummaryPath]:
    """The probes, or else the means and extremes; and whatever the checks and the stop condition read.

    A region's extreme often lies at a singular corner between materials, where it is costly and seldom wanted.
    """
    named = _named_paths(trial)
    temperatures = {key: q for key, q in trial.quantities.items() if trial.is_temperature(key)}
    histories = {key: q for key, q in temperatures.items() if q.over == "times"}
    usual = [key for key, q in histories.items() if q.is_pointwise]
    usual = usual or [key for key, q in histories.items() if not (key[0] == "regions" and q.extreme)]
    return [key for key in temperatures if key in usual or key in named]
