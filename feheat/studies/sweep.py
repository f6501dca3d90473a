"""A sweep: a grid of values, a list of points, or the rows of a spreadsheet."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from feheat.errors import InputError, collect_warnings, warn
from feheat.model.spreadsheets import read_spreadsheet
from feheat.model.study import Steps
from feheat.results.record import RunData, plain
from feheat.results.wording import BAR
from feheat.studies.derivatives.tasks import whole_run
from feheat.studies.parameters import Parameters
from feheat.studies.readings import StudyOutput, labelled
from feheat.studies.result import Findings
from feheat.studies.study_runner import StudyRunner
from feheat.studies.variant_runner import Point, isolated, run_variant

MOST_VARIANTS = 1_000_000
_ALL_ESTIMATED = 10
"""Up to so many variants all get error bars. Of more, only the first and the last do, so that the rest stay quick."""


def run_sweep(runner: StudyRunner) -> Findings:
    study, points = runner.study, _points(runner)
    goal = "minimize" if study.minimize is not None else "maximize"
    goals = {text: StudyOutput(text, goal) for text in (study.minimize, study.maximize) if text is not None}
    goals |= {f"margin of {limit}": StudyOutput(limit, "subject_to", "margin") for limit in study.subject_to}
    runs = run_points(runner, points, goals)
    summary: dict[str, Any] = {"runs": runs, "failures": failures_of(runs)}
    summary["grid"] = runner.study.values is not None
    if failed := sum(not run["result"]["passed"] for run in runs if "result" in run):
        warn(f"{failed} of the {len(runs)} variants fail a check or miss their accuracy. See the column 'passed'.")
    findings = Findings(summary, {"runs": table_of(runs)})
    if goals:
        _choose(runner, points, findings, list(goals))
    return findings


def _choose(runner: StudyRunner, points: Sequence[Point], findings: Findings, labels: list[str]) -> None:
    """Adds the best variant of those that keep the limits. The labels are the objective's, and then the margins'."""
    study, summary = runner.study, findings.summary
    values = np.array([[run.get("values", {}).get(label) for label in labels] for run in summary["runs"]], dtype=float)
    allowed = np.flatnonzero(np.isfinite(values[:, 0]) & (values[:, 1:] >= 0).all(axis=1))
    summary["feasible"] = bool(len(allowed))
    if not len(allowed):
        summary["failures"].append("No variant keeps the limits of study.subject_to. Widen the sweep.")
        return
    best = allowed[(np.argmin if study.minimize is not None else np.argmax)(values[allowed, 0])]
    summary |= {"parameters": summary["runs"][best]["parameters"], "objective": float(values[best, 0])}
    for index, row in enumerate(findings.tables["runs"]):
        row["chosen"] = bool(index == best)

    def run() -> RunData:
        with collect_warnings():
            return whole_run(runner.variants, points[best])

    findings.record = isolated(run)


def _points(runner: StudyRunner) -> list[dict[str, Any]]:
    study, parameters = runner.study, runner.parameters
    if study.points:
        parameters.check((name for point in study.points for name in point), "points")
        return [dict(point) for point in study.points]
    if study.file:
        sheet = read_spreadsheet(parameters.scope.path(study.file))
        parameters.check(sheet.names, "file")
        columns = sheet.columns(*sheet.names)
        cells = [
            [f"{number!r} {unit}" if unit else number for number in column.tolist()] for _, column, unit in columns
        ]
        return [dict(zip(sheet.names, row, strict=True)) for row in zip(*cells, strict=True)]
    assert study.values is not None
    parameters.check(study.values, "values")
    axes = {name: _axis(parameters, name, values) for name, values in study.values.items()}
    if (count := math.prod(map(len, axes.values()))) > MOST_VARIANTS:
        raise InputError(f"study.values makes {count:,} variants, over the limit of {MOST_VARIANTS:,}. Give fewer.")
    return [dict(zip(axes, row, strict=True)) for row in product(*axes.values())]


def _axis(parameters: Parameters, name: str, values: Any) -> list[Any]:
    key = f"values.{name}"
    if not isinstance(values, Steps):
        if not values:
            raise InputError(f"study.{key} is empty. List its values.")
        return list(values)
    start, end = parameters.number(values.start, key), parameters.number(values.end, key)
    if values.log and start * end <= 0:
        raise InputError(f"study.{key}: equal ratios cannot lead from {start:g} to {end:g}. Remove log.")
    numbers = (np.geomspace if values.log else np.linspace)(start, end, values.count)
    return [parameters.given({name: number})[name] for number in numbers]


def run_points(
    runner: StudyRunner, points: Sequence[Point], goals: Mapping[str, StudyOutput] | None = None
) -> list[dict[str, Any]]:
    """For each: its `parameters`, and its `result` and `values`, or its `error`."""
    names = list(dict.fromkeys(name for point in points for name in point))
    numbers = [_numbers(runner, point, names) for point in points]
    readings = {**labelled(runner.study.of), **(goals or {})}
    for reading in readings.values():
        reading.quantity(runner.parameters.values)
    unchecked = list(readings.values())

    def check(outcome: dict[str, Any]) -> None:
        """A misspelt result shows at the first variant."""
        while unchecked and "result" in outcome:
            unchecked.pop().of(outcome["result"])

    estimated = range(len(points)) if len(points) <= _ALL_ESTIMATED else (0, len(points) - 1)
    calls = [(point, readings, index in estimated) for index, point in enumerate(points)]
    outcomes = runner.outcomes(run_variant, calls, "Variant", check)
    runs = [{"parameters": parameters, **outcome} for parameters, outcome in zip(numbers, outcomes, strict=True)]
    results = [run["result"] for run in runs if "result" in run]
    for result in results[:1] + [result for result in results if result["stopped_at"] is not None][:1]:
        readings = {**labelled(runner.study.of, result), **(goals or {})}
    for run in (run for run in runs if "result" in run):
        result, known = run["result"], run.pop("known")
        found = {label: known.get(label) or (r.of(result)[0], r.error(result)) for label, r in readings.items()}
        run["values"] = plain({label: value for label, (value, _) in found.items()})
        run |= {"errors": plain({label: bar for label, (_, bar) in found.items()})} if "errors" in result else {}
    for message, count in Counter(message for result in results for message in result["warnings"]).most_common(5):
        warn(message if count == len(results) else f"In {count} of the {len(runs)} variants: {message}")
    return runs


def _numbers(runner: StudyRunner, point: Point, names: list[str]) -> dict[str, float]:
    try:
        values = Parameters(runner.case.with_parameters(**point)).values
    except InputError as error:
        raise InputError(f"study: {error}") from None
    return {name: values[name] for name in names}


def failures_of(runs: Sequence[dict[str, Any]]) -> list[str]:
    failed = [run for run in runs if "error" in run]
    if not failed:
        return []
    where = ", ".join(f"{name} = {value:.6g}" for name, value in failed[0]["parameters"].items())
    return [f"{len(failed)} of the {len(runs)} variants failed. The first has {where}: {failed[0]['error']}"]


def table_of(runs: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    empty = dict.fromkeys(label for run in runs for label in run.get("values", ()))
    headings = {label: f"{label} (result)" if label in runs[0]["parameters"] else label for label in empty}
    with_bars = dict.fromkeys(label for run in runs for label in run.get("errors", ()))
    return [
        run["parameters"]
        | {headings[label]: value for label, value in run.get("values", empty).items()}
        | {"passed": "result" in run and run["result"]["passed"], "error": run.get("error")}
        | {BAR.format(headings[label]): run.get("errors", {}).get(label) for label in with_bars}
        for run in runs
    ]
