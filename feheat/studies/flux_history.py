"""An unknown history of heat flux from measured temperatures, with a penalty on its changes (Tikhonov)."""

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.case import Case
from feheat.studies.measurements import Measurements, Prediction
from feheat.studies.result import Findings
from feheat.studies.study_runner import StudyRunner

_MOST_ITERATIONS = 15
_WEIGHTS = np.geomspace(1e-9, 1e4, 261)
"""Of the penalty, relative to the data."""
_CAUTION = 1.4
"""Counts each degree of freedom more than once in cross-validation, which otherwise smooths too little at times."""


def _with_flux_table(case: Case, boundary: str, times: FloatArray, names: list[str]) -> Case:
    keys = case.to_dict()
    table = keys.setdefault("boundaries", {}).setdefault(boundary, {})
    if "temperature" in table:
        raise InputError(f"study.flux: boundaries.{boundary} has a fixed temperature, so no flux acts. Remove it.")
    table["flux"] = {"of": "t", "table": [[t, names[k % len(names)]] for k, t in enumerate(times.tolist())]}
    return Case.from_dict(keys | {"parameters": case.parameters | dict.fromkeys(names, 0.0)}, case.folder)


class _Smoother:
    """The linear problem for every weight at once, in the coordinates that make both of its matrices diagonal."""

    def __init__(self, jacobian: FloatArray, rhs: FloatArray, differences: FloatArray) -> None:
        from scipy.linalg import eigh

        normal, penalty = jacobian.T @ jacobian, differences.T @ differences
        shares, self._vectors = eigh(normal, normal + penalty * np.trace(normal) / np.trace(penalty))
        self._shares, self._images, self._rhs = shares.clip(0, 1), jacobian @ self._vectors, rhs

    def _gains(self, weight: float) -> FloatArray:
        return 1 / (self._shares + weight * (1 - self._shares))

    def solution(self, weight: float) -> FloatArray:
        return self._vectors @ (self._gains(weight) * (self._rhs @ self._images))

    def freedom(self, weight: float) -> float:
        """How many numbers the data decide."""
        return float(self._shares @ self._gains(weight))

    def squares(self, weight: float) -> float:
        return float(np.sum((self._images @ (self._gains(weight) * (self._rhs @ self._images)) - self._rhs) ** 2))

    def spreads(self, weight: float) -> FloatArray:
        """Standard errors for unit noise, with the doubt that the smoothing hides."""
        return np.sqrt(self._vectors**2 @ self._gains(weight))

    def weight(self, *, knows_noise: bool) -> float:
        """The one with the least estimated error of prediction: Mallows' Cp, or else generalised cross-validation."""
        squares, freedom = np.array([(self.squares(weight), _CAUTION * self.freedom(weight)) for weight in _WEIGHTS]).T
        left = np.maximum(len(self._rhs) - freedom, 1e-9)
        return float(_WEIGHTS[np.argmin(squares + 2 * freedom if knows_noise else (squares + 1e-300) / left**2)])


def estimate_flux(runner: StudyRunner, data: Measurements) -> Findings:
    unknown, period = runner.study.flux, runner.nominal.analysis.period
    assert unknown is not None
    if not data.has_times or len(np.unique(data.places)) < 4:
        raise InputError("study.flux needs a transient or periodic analysis, and `data` with at least four times.")
    intervals = unknown.intervals or min(len(np.unique(data.places)) // 2, 40)
    times = np.linspace(0, period or data.places.max(), intervals + 1)
    names = [f"unknown_flux_{k}" for k in range(intervals + (period is None))]
    runner = runner.on(_with_flux_table(data.case, unknown.boundary, times, names))
    response = Prediction(runner, data)
    noise = np.ones(len(data.values)) if data.noise is None else data.noise
    unit = np.eye(len(names))
    differences = np.diff(np.vstack([unit, unit[:1]]) if period else unit, axis=0)

    def point(flux: FloatArray) -> dict[str, float]:
        return dict(zip(names, flux.tolist(), strict=True))

    # The constant flux that would move the probes as far as the data are from those of none gives the size.
    flux = np.zeros(len(names))
    predicted = response.values(point(flux))
    effect = np.abs(response.values(point(flux + 1)) - predicted).max()
    if not effect > 1e-12 * np.abs(predicted).max():
        raise InputError(
            f"study.flux: heat through '{unknown.boundary}' does not reach the probes. Measure nearer to it."
        )
    size = max(np.abs(data.values - predicted).max() / effect, 1.0)
    jacobian, failures = None, ["The estimate of the flux did not converge. Give fewer intervals, or more smoothing."]
    for _ in range(_MOST_ITERATIONS):
        if jacobian is None:
            jacobian = response.jacobian(point(flux), dict.fromkeys(names, 20 * size), "Flux value")
        smoother = _Smoother(
            jacobian / noise[:, None], (data.values - predicted + jacobian @ flux) / noise, differences
        )
        weight = unknown.smoothing or smoother.weight(knows_noise=data.noise is not None)
        change = smoother.solution(weight) - flux
        expected, flux = jacobian @ change, flux + change
        predicted, before = response.values(point(flux)), predicted
        surprise = np.linalg.norm(predicted - before - expected)
        if surprise <= 0.02 * np.linalg.norm(data.values - predicted) + 1e-5 * np.linalg.norm(
            data.values - data.values.mean()
        ):
            failures = []
            break
        jacobian = None
    residuals = data.values - predicted
    left = max(len(residuals) - smoother.freedom(weight), 1)
    errors = smoother.spreads(weight) * (np.sqrt(residuals @ residuals / left) if data.noise is None else 1.0)
    if errors[-1] > 3 * np.median(errors):
        warn("The last values of the flux are poorly known, because their heat had not yet reached the probes.")
    wrapped = np.arange(len(times)) % len(names)
    history = {"times": times, "values": flux[wrapped], "standard_errors": errors[wrapped]}
    summary = {
        "flux": {"boundary": unknown.boundary, **history, "smoothing": weight, "freedom": smoother.freedom(weight)},
        "rms": np.sqrt(np.mean(residuals**2)),
        "measurements": len(residuals),
        "failures": failures,
    }
    rows = [
        dict(zip(("time", "flux", "standard error"), row, strict=True)) for row in zip(*history.values(), strict=True)
    ]
    return Findings(summary, {"flux": rows, "residuals": data.table(predicted)}, response.record(point(flux)))
