"""The numbers that a study reads from each run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.histories import TimeSeries
from feheat.model.result_expressions import Path, ResultExpression
from feheat.results.catalogue import error_at

Summary = Mapping[str, Any]


@lru_cache(maxsize=256)
def _parsed(text: str, parameters: tuple[tuple[str, float], ...]) -> ResultExpression:
    return ResultExpression.parse(text, dict(parameters))


@dataclass(frozen=True)
class StudyOutput:
    """An expression of results and parameters: its last value, its history, or by how much it holds as a condition."""

    text: str
    key: str
    kind: Literal["value", "history", "margin"] = "value"

    def quantity(self, parameters: Mapping[str, float]) -> ResultExpression:
        try:
            quantity = _parsed(self.text, tuple(parameters.items()))
        except InputError as error:
            raise InputError(f"study.{self.key}: {error}") from None
        if quantity.is_condition != (self.kind == "margin"):
            wanted = "a condition, such as 'temperature.max <= 85'" if self.kind == "margin" else "no comparison"
            raise InputError(f"study.{self.key}: give {wanted}, not '{self.text}'.")
        return quantity

    def of(self, summary: Summary, fine: TimeSeries | None = None) -> FloatArray:
        quantity = self.quantity(summary["parameters"])
        read = {"value": quantity.value, "history": quantity.history, "margin": quantity.margin}[self.kind]
        try:
            return np.atleast_1d(np.asarray(read(summary, fine), dtype=float))
        except InputError as error:
            raise InputError(f"study.{self.key}: {error}") from None

    def error(self, summary: Summary, fine: TimeSeries | None = None, value: float | None = None) -> float:
        """Return the error bar of the last value, or of a `value` found on another mesh. NaN is no estimate."""
        bar = float(self.quantity(summary["parameters"]).error(summary, fine, partial(error_at, summary)))
        return bar if value is None or not bar else bar + abs(value - self.of(summary, fine)[-1])


StudyOutputs = tuple[StudyOutput, ...]


def read(readings: StudyOutputs, summary: Summary, fine: TimeSeries | None = None) -> FloatArray:
    return np.concatenate([reading.of(summary, fine) for reading in readings])


def paths_of(readings: StudyOutputs, parameters: Mapping[str, float]) -> list[Path]:
    return list(dict.fromkeys(path for reading in readings for path in reading.quantity(parameters).paths.values()))


def dotted(*path: str) -> str:
    return ".".join(step if step.isidentifier() else json.dumps(step, ensure_ascii=False) for step in path)


def labelled(of: Mapping[str, str] | None, summary: Summary | None = None) -> dict[str, StudyOutput]:
    """Return the study's `of`, or else the results in this summary that most users want."""
    if of is not None or summary is None:
        return {label: StudyOutput(text, f"of.{label}") for label, text in (of or {}).items()}
    if summary["analysis"] == "modes":
        return {"decay_rates[0]": StudyOutput("decay_rates[0]", "of")}
    texts = [dotted("probes", name) for name in summary["probes"]] + ["temperature.max"]
    texts += [dotted("boundaries", n, "heat_flow") for n, face in summary["boundaries"].items() if "heat_flow" in face]
    texts += [dotted("design", name, "u_value") for name in summary.get("design", ())]
    texts += ["stress.max_von_mises"] * ("stress" in summary) + ["stopped_at"] * (summary["stopped_at"] is not None)
    return {text: StudyOutput(text, "of") for text in texts}
