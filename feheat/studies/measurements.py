"""The measurements of a fit, and the runs that predict them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, suggest
from feheat.model import units
from feheat.model.case import Case
from feheat.model.spreadsheets import Column, hinted_unit, read_spreadsheet
from feheat.results.differences import temperature_kind
from feheat.studies.readings import StudyOutput, StudyOutputs, dotted
from feheat.studies.search import Numbers, ResponseFunction
from feheat.studies.study_runner import StudyRunner


@dataclass
class Measurements:
    """The arrays have an entry for each number that was measured."""

    case: Case
    """It reports at the measured times."""
    readings: StudyOutputs
    conditions: list[dict[str, float]]
    labels: list[str]
    columns: IntArray
    """Into `labels`."""
    places: FloatArray
    """The time, or else the row."""
    values: FloatArray
    picks: IntArray
    """Into the values of a response to the readings under the conditions."""
    noise: FloatArray | None = None
    has_times: bool = False

    def table(self, predicted: FloatArray) -> list[dict[str, Any]]:
        place = "time" if self.has_times else "row"
        return [
            {"column": self.labels[column], place: at, "measured": value, "fitted": fitted, "residual": value - fitted}
            for column, at, value, fitted in zip(self.columns, self.places, self.values, predicted, strict=True)
        ]


class Prediction(ResponseFunction):
    """A value for each measurement."""

    def __init__(self, runner: StudyRunner, data: Measurements) -> None:
        super().__init__(runner, data.readings, data.conditions)
        self._picks = data.picks

    def values(self, point: Numbers) -> FloatArray:
        return super().values(point)[self._picks]

    def jacobian(self, point: Numbers, sizes: Numbers, stage: str = "") -> FloatArray:
        return super().jacobian(point, sizes, stage)[self._picks]


def measurements_of(runner: StudyRunner) -> Measurements:
    study = runner.study
    if study.readings is None:
        found = _from_file(runner)
    else:
        readings = tuple(StudyOutput(_expression(runner, name, "readings"), "readings") for name in study.readings)
        pairs = zip(readings, study.readings.items(), strict=True)
        values = np.array(
            [runner.parameters.compared_with(r.text, raw, f"readings.{name}") for r, (name, raw) in pairs]
        )
        each = np.arange(len(values))
        found = Measurements(runner.case, readings, [{}], list(study.readings), each, each + 1.0, values, each)
    if study.noise is not None:
        given = study.noise if isinstance(study.noise, Mapping) else dict.fromkeys(found.labels, study.noise)
        if given.keys() != set(found.labels):
            raise InputError(f"study.noise: give one number, or one for each of {', '.join(found.labels)}.")
        noise = np.array([runner.parameters.number(given[label], "noise", difference=True) for label in found.labels])
        if not (noise > 0).all():
            raise InputError("study.noise must be above zero. Leave it out to have it estimated.")
        found.noise = noise[found.columns]
    return found


def _expression(runner: StudyRunner, name: str, key: str) -> str:
    probes = runner.case.probes
    if name in probes:
        return dotted("probes", name)
    if name != "stopped_at" and not {".", "["} & set(name):
        raise InputError(
            f"study.{key}: '{name}' is neither a probe nor a path in the results. {suggest(name, probes, 'probes')} "
            "In a file, study.columns says what each column measures."
        )
    return name


def _kind_of(runner: StudyRunner, text: str, column: Column) -> units.Kind | None:
    """Return the kind by which a column of measurements of this expression is converted."""
    if column.unit and units.is_temperature(column.unit):
        # Zero is still zero only as a difference, or on the case's own scale.
        is_shifted = runner.parameters.compared_with(text, f"0 {column.unit}", "data") != 0
        return units.TEMPERATURE if is_shifted else units.TEMPERATURE_DIFFERENCE
    return units.TEMPERATURE if temperature_kind(runner.parameters.expression(text), {}) == "temperature" else None


def _in_bare_numbers(runner: StudyRunner, column: Column, kind: units.Kind | None) -> FloatArray:
    if column.unit is None and (unit := hinted_unit(column.name, kind, runner.case.degrees)):
        raise InputError(
            f"study.data, column '{column.name}': its name suggests {unit}, but it states no unit. "
            f"Put the unit in brackets, as in '{column.name} [{unit}]'."
        )
    try:
        factor, offset = units.conversion(column.unit, kind, runner.case.degrees) if column.unit else (1.0, 0.0)
    except InputError as error:
        raise InputError(f"study.data, column '{column.name}': {error}") from None
    return column.numbers * factor / runner.case.degrees.kelvins ** (kind.kelvin_power if kind else 0) + offset


def _from_file(runner: StudyRunner) -> Measurements:
    study, case, parameters = runner.study, runner.case, runner.parameters
    assert study.data is not None
    sheet = read_spreadsheet(parameters.scope.path(study.data), date_format=study.date_format)
    has_times = case.analysis.type in ("transient", "periodic")
    names = sheet.names[has_times:]
    settings = [
        name for name in names if name in parameters.values and name not in {*case.probes, *(study.columns or ())}
    ]
    for name in set(settings) & set(study.vary or ()):
        raise InputError(f"study.data has a column for {name}, which the fit varies. Remove it from one of the two.")
    measured = study.columns or {name: name for name in names if name not in settings}
    if not measured:
        raise InputError(
            f"{study.data} holds no measurements. Give {'a time column, then ' * has_times}a column for each probe."
        )
    texts = [_expression(runner, name, "data") for name in measured.values()]
    leading = sheet.names[:has_times] + settings
    columns = sheet.columns(*leading, *measured, allow_gaps=bool(leading))
    kinds = [units.TIME] * has_times + [None] * len(settings)
    kinds += [_kind_of(runner, text, column) for text, column in zip(texts, columns[len(leading) :], strict=True)]
    numbers = np.array([_in_bare_numbers(runner, *pair) for pair in zip(columns, kinds, strict=True)])
    if np.isnan(numbers[: len(leading)]).any():
        raise InputError(f"{study.data}: every row needs a value under {', '.join(leading)}.")
    states, state_of_row = np.unique(numbers[has_times : len(leading)].T, axis=0, return_inverse=True)
    places, frames, frame_of_row = np.arange(1.0, numbers.shape[1] + 1), 1, np.zeros(numbers.shape[1], dtype=int)
    if has_times:
        places = numbers[0]
        times, frame_of_row = np.unique(_model_times(runner, places), return_inverse=True)
        keys = {
            key: setting for key, setting in case.analysis.to_dict().items() if key not in ("end", "every", "stop_when")
        }
        case = case.replace(analysis=keys | {"times": times.tolist()})
        frames = len(times)
    column, row = np.nonzero(~np.isnan(numbers[len(leading) :]))
    return Measurements(
        case,
        tuple(StudyOutput(text, "data", "history" if has_times else "value") for text in texts),
        [dict(zip(settings, state.tolist(), strict=True)) for state in states],
        list(measured),
        column,
        places[row],
        numbers[len(leading) + column, row],
        (state_of_row.ravel()[row] * len(texts) + column) * frames + frame_of_row[row],
        has_times=has_times,
    )


def _model_times(runner: StudyRunner, times: FloatArray) -> FloatArray:
    period = runner.nominal.analysis.period
    if period is None:
        if times.min() < 0 or times.max() <= 0:
            raise InputError(
                "study.data: the run starts at t = 0, and the times must follow it. Shift the first column."
            )
        return times
    periods = {
        runner.variants.variant(runner.parameters.given({name: 1.01 * runner.parameters.values[name]})).analysis.period
        for name in runner.study.vary or ()
        if isinstance(runner.case.analysis.period, str) and name in runner.case.analysis.period
    }
    if periods - {period}:
        raise InputError("study.vary: a fit cannot vary the period of a periodic analysis. Fit a transient instead.")
    shares = np.round(times / period % 1, 10)
    return period * np.where(shares > 0, shares, 1.0)
