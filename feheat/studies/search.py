"""The searches see a study's outputs as a function of some parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, FeheatError, InputError, collect_warnings, warn
from feheat.progress import announce
from feheat.results.record import RunData
from feheat.studies.derivatives.tasks import derivatives_at, values_at, whole_run
from feheat.studies.parameters import ParameterBox
from feheat.studies.readings import StudyOutputs
from feheat.studies.study_runner import StudyRunner
from feheat.studies.variant_runner import isolated

Numbers = Mapping[str, float]


class OutOfRuns(Exception):
    """The search has tried as many points as it may."""


def _failure(outcome: Mapping[str, Any], point: Numbers) -> FeheatError:
    where = ", ".join(f"{name} = {value:.6g}" for name, value in list(point.items())[:8])
    message = (
        outcome["error"] if outcome["error"].startswith("study.") or not where else f"At {where}: {outcome['error']}"
    )
    return (InputError if outcome.get("is_input") else ConvergenceError)(message)


class ResponseFunction:
    """Each of the `conditions` sets further parameters for a run of its own. Their readings follow one another."""

    def __init__(self, runner: StudyRunner, readings: StudyOutputs, conditions: Sequence[Numbers] = ({},)) -> None:
        self._runner, self._readings, self._conditions = runner, readings, conditions
        self.is_noisy = False
        self.notes: list[str] = []
        """What casts doubt on the last Jacobian."""
        for reading in readings:
            reading.quantity(runner.parameters.values)

    def _points(self, point: Numbers) -> list[dict[str, Any]]:
        return [self._runner.parameters.given({**point, **condition}) for condition in self._conditions]

    def _outcomes(self, task: Any, calls: list[tuple[Any, ...]], point: Numbers, stage: str = "") -> list[Any]:
        outcomes = self._runner.outcomes(task, calls, stage)
        for outcome in outcomes:
            if "error" in outcome:
                raise _failure(outcome, point)
        return outcomes

    def values(self, point: Numbers) -> FloatArray:
        outcomes = self._outcomes(values_at, [(variant, self._readings) for variant in self._points(point)], point)
        self.is_noisy |= any(outcome["noisy"] for outcome in outcomes)
        return np.concatenate([outcome["values"] for outcome in outcomes])

    def columns(self, point: Numbers, sizes: Numbers, stage: str = "") -> dict[str, list[dict[str, Any]]]:
        """For each parameter, what `derivatives_at` gives under each condition."""
        shares_work = self._runner.nominal.analysis.type == "steady"
        groups = [dict(sizes)] if shares_work else [{name: size} for name, size in sizes.items()]
        calls = [(variant, self._readings, group) for variant in self._points(point) for group in groups]
        found: dict[str, list[dict[str, Any]]] = {name: [] for name in sizes}
        for outcome in self._outcomes(derivatives_at, calls, point, stage):
            for name, column in outcome["columns"].items():
                found[name].append(column)
        return found

    def jacobian(self, point: Numbers, sizes: Numbers, stage: str = "") -> FloatArray:
        """Shape (readings, parameters)."""
        columns = self.columns(point, sizes, stage).values()
        for column in (column for by_condition in columns for column in by_condition):
            if column["slopes"] is None:
                raise InputError(f"study.vary: {column['notes'][0]}")
            self.is_noisy |= column["noisy"]
        self.notes = [note for by_condition in columns for column in by_condition for note in column["notes"]]
        return np.column_stack(
            [np.concatenate([column["slopes"] for column in by_condition]) for by_condition in columns]
        )

    def record(self, point: Numbers) -> RunData:
        """The whole run, under the first of the conditions."""

        def run() -> RunData:
            with collect_warnings():
                return whole_run(self._runner.variants, self._points(point)[0])

        return isolated(run)  # type: ignore[no-any-return]

    def errors(self, record: RunData, values: FloatArray) -> list[float]:
        """Return the error bars of values at the point of a whole run. They are NaN where it has no estimate."""
        pairs = zip(self._readings, values, strict=True)
        return [reading.error(record.summary, record.fine, value) for reading, value in pairs]


class Search:
    """A response in the scaled coordinates of a box. It remembers every point that it has tried."""

    def __init__(self, runner: StudyRunner, response: ResponseFunction) -> None:
        assert runner.study.vary is not None
        self.box, self.response, self._study = (
            ParameterBox(runner.parameters, runner.study.vary),
            response,
            runner.study,
        )
        self.tried: list[tuple[FloatArray, FloatArray]] = []
        self._values: dict[bytes, FloatArray] = {}
        self._jacobians: dict[bytes, tuple[FloatArray, list[str]]] = {}
        self._errors: list[str] = []
        self.first = self.values(self.box.start)

    @property
    def tolerance(self) -> float:
        return self._study.tolerance or (1e-3 if self.response.is_noisy else 1e-6)

    def values(self, scaled: FloatArray) -> FloatArray:
        """NaN where the run fails, except at the start."""
        if scaled.tobytes() not in self._values:
            if len(self._values) >= self._study.max_runs:
                raise OutOfRuns
            announce(f"Trying point {len(self._values) + 1}")
            try:
                values = self.response.values(self.box.point(scaled))
                self.tried.append((scaled.copy(), values))
            except FeheatError as error:
                if not self._values:
                    raise
                self._errors.append(str(error))
                values = np.full_like(self.first, np.nan)
            self._values[scaled.tobytes()] = values
        return self._values[scaled.tobytes()]

    def jacobian(self, scaled: FloatArray) -> FloatArray:
        if scaled.tobytes() not in self._jacobians:
            jacobian = self.response.jacobian(self.box.point(scaled), self.box.sizes(scaled)) * self.box.slopes(scaled)
            self._jacobians[scaled.tobytes()] = jacobian, self.response.notes
        return self._jacobians[scaled.tobytes()][0]

    def other_starts(self, count: int) -> FloatArray:
        """The middle of the box, then points spread over it."""
        from scipy.stats.qmc import Halton

        spread = 1.05 + 0.9 * Halton(len(self.box.names), scramble=False).random(count + 1)[2:]
        return np.vstack([np.full(len(self.box.names), 1.5), spread])

    def conclude(self, scaled: FloatArray) -> dict[str, Any]:
        """The keys that every search gives, with its warnings."""
        for note in self._jacobians.get(scaled.tobytes(), (None, []))[1]:
            warn(note)
        if self._errors:
            warn(f"{len(self._errors)} of the points that the search tried failed to run. {self._errors[0]}")
        box = self.box
        return {
            "parameters": box.point(scaled),
            "bounds": dict(zip(box.names, np.column_stack([box.low, box.high]), strict=True)),
            "at_bounds": box.at_bounds(scaled),
            "evaluations": len(self._values),
            "gradients": len(self._jacobians),
        }

    def answer_table(self, scaled: FloatArray) -> list[dict[str, Any]]:
        box = self.box
        return [
            {
                "parameter": name,
                "value": value,
                "lowest": low,
                "highest": high,
                "at bound": box.at_bounds(scaled).get(name),
            }
            for name, value, low, high in zip(box.names, box.values(scaled), box.low, box.high, strict=True)
        ]

    def path_table(self, results: Any) -> list[dict[str, Any]]:
        """`results` turns a point's readings into named columns."""
        return [
            {"#": number, **self.box.point(scaled)} | results(values)
            for number, (scaled, values) in enumerate(self.tried, 1)
        ]
