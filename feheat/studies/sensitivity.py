"""The derivative of each result with respect to each parameter."""

from typing import Any

import numpy as np

from feheat.errors import InputError, warn
from feheat.studies.readings import labelled
from feheat.studies.result import Findings
from feheat.studies.search import ResponseFunction
from feheat.studies.study_runner import StudyRunner


def run_sensitivity(runner: StudyRunner) -> Findings:
    nominal = runner.parameters.values
    names = list(runner.study.parameters or nominal)
    if not names:
        raise InputError(
            "A sensitivity study needs [parameters]. Name the inputs there, and use the names in the case."
        )
    runner.parameters.check(names, "parameters")
    record = ResponseFunction(runner, tuple(labelled(runner.study.of).values())).record({})
    readings = labelled(runner.study.of, record.summary)
    response = ResponseFunction(runner, tuple(readings.values()))
    values = response.values({})
    columns = response.columns({}, {name: abs(nominal[name]) or 1.0 for name in names}, "Derivative")
    # A parameter of zero has no size of its own. It gets the one that would change a result by about itself.
    sizes = {}
    for name in (name for name in names if not nominal[name] and columns[name][0]["slopes"]):
        effect = np.max(np.abs(columns[name][0]["slopes"]) / np.where(np.abs(values) > 1e-9, np.abs(values), np.inf))
        if effect and not 0.1 < effect < 10:
            sizes[name] = float(np.clip(1 / effect, 1e-6, 1e6))
    columns |= response.columns({}, sizes) if sizes else {}
    for name in names:
        for note in columns[name][0]["notes"]:
            warn(note)
    if runner.nominal.requests_accuracy:
        warn("The derivatives are those on the case's own mesh, before [accuracy] refines it.")
    slopes = {name: columns[name][0]["slopes"] or [None] * len(values) for name in names}
    rows: list[dict[str, Any]] = [
        {
            "result": label,
            "parameter": name,
            "derivative": (slope := slopes[name][index]),
            "change for +1%": None if slope is None else slope * nominal[name] / 100,
        }
        for index, label in enumerate(readings)
        for name in names
    ]
    rows.sort(key=lambda row: (list(readings).index(row["result"]), -abs(row["change for +1%"] or 0)))
    summary = {
        "parameters": {name: nominal[name] for name in names},
        "values": dict(zip(readings, values, strict=True)),
        "errors": dict(zip(readings, response.errors(record, values), strict=True)),
        "sensitivities": {label: {name: slopes[name][i] for name in names} for i, label in enumerate(readings)},
        "ranking": {label: [row["parameter"] for row in rows if row["result"] == label] for label in readings},
        "methods": {name: columns[name][0]["method"] for name in names},
    }
    return Findings(summary, {"sensitivities": rows}, record)
