"""Parameters from measurements, by least squares, with what the data say of their errors."""

from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import warn
from feheat.studies.flux_history import estimate_flux
from feheat.studies.measurements import Measurements, Prediction, measurements_of
from feheat.studies.result import Findings
from feheat.studies.root_finding import best_of, descend
from feheat.studies.search import OutOfRuns, Search
from feheat.studies.study_runner import StudyRunner

_RANK_SHARE = 1e-5
"""A combination of parameters whose effect is below this share of the strongest is lost in the derivatives' errors."""
_HIGH_CORRELATION = 0.99


def run_fit(runner: StudyRunner) -> Findings:
    data = measurements_of(runner)
    if runner.study.flux:
        return estimate_flux(runner, data)
    if data.noise is None and len({reading.text.split(".")[-1] == "heat_flow" for reading in data.readings}) > 1:
        warn("The data mix heat flows with other results, and all count alike. Give study.noise for each column.")
    runner = runner.on(data.case)
    search = Search(runner, Prediction(runner, data))
    box, noise = search.box, np.ones(len(data.values)) if data.noise is None else data.noise

    def cost(values: FloatArray) -> float:
        return float(np.linalg.norm((values - data.values) / noise))

    def is_poor() -> bool:
        """Whether the search may have been held at a bound, on a plateau or in the wrong valley."""
        best = best_of(search, cost)
        spread = np.linalg.norm((data.values - data.values.mean()) / noise) or 1e-3 * cost(0 * noise)
        return bool(box.at_bounds(best)) or cost(search.values(best)) > 0.3 * spread

    failures = []
    try:
        descend(search, box.start, data.values, noise)
        for start in search.other_starts(3) if is_poor() else ():
            if is_poor():
                descend(search, start, data.values, noise)
    except OutOfRuns:
        failures = ["The fit did not converge within max_runs. Raise it, or start nearer to the answer."]
    best = best_of(search, cost)
    predicted = search.values(best)
    residuals = data.values - predicted
    statistics = _statistics(search, best, residuals / noise, noise, is_known=data.noise is not None)
    _warn_of_patterns(data, residuals)
    summary: dict[str, Any] = search.conclude(best) | statistics
    summary |= {"rms": np.sqrt(np.mean(residuals**2)), "failures": failures}
    for name, side in summary["at_bounds"].items():
        warn(f"{name} ended at its {side} bound, where its standard error does not hold. Widen study.vary.{name}.")
    rows = [
        {"parameter": name, "value": value, "standard error": summary["standard_errors"][name]}
        | dict(zip(("95% from", "95% to"), summary["intervals"][name] or (None, None), strict=True))
        for name, value in summary["parameters"].items()
    ]
    path = search.path_table(lambda values: {"rms residual": np.sqrt(np.mean((values - data.values) ** 2))})
    tables = {"parameters": rows, "residuals": data.table(predicted), "path": path}
    return Findings(summary, tables, search.response.record(box.point(best)))


def _statistics(
    search: Search, best: FloatArray, misfits: FloatArray, noise: FloatArray, *, is_known: bool
) -> dict[str, Any]:
    """From the linearised model. A parameter that the data do not determine gets no standard error."""
    from scipy.special import stdtrit

    box, jacobian = search.box, search.jacobian(best) / noise[:, None]
    names = np.array(box.names)
    padded = np.vstack([jacobian, np.zeros((len(names), len(names)))])
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    is_seen = strengths > max(_RANK_SHARE * strengths[0], 1e-9 * np.linalg.norm(search.values(best) / noise))
    is_lost = np.linalg.norm(directions[~is_seen], axis=0) > 1e-2
    weighted = directions[is_seen] / strengths[is_seen, None]
    covariance = weighted.T @ weighted
    spreads = np.where(is_lost, np.nan, np.sqrt(np.diag(covariance)))
    correlations = covariance / np.outer(spreads, spreads)
    freedom = len(misfits) - int(is_seen.sum())
    variance = misfits @ misfits / freedom if freedom > 0 else np.nan
    errors = spreads * box.slopes(best) * (1.0 if is_known else np.sqrt(variance))
    reach = errors * stdtrit(np.inf if is_known else max(freedom, 1), 0.975)

    if is_lost.sum() == 1:
        warn(f"The data do not depend on {names[is_lost][0]}, so its value means nothing. Take it out of study.vary.")
    elif is_lost.any():
        warn(
            f"The data cannot tell {' and '.join(names[is_lost])} apart: other values fit equally well. "
            "Fix one of them, or measure something else."
        )
    for i, j in zip(*np.nonzero(np.triu(np.abs(correlations) > _HIGH_CORRELATION, 1)), strict=True):
        warn(
            f"The data can hardly tell {names[i]} and {names[j]} apart: their correlation is "
            f"{correlations[i, j]:.4f}. Fix one of them, or measure something else."
        )
    for name in names[reach > box.high - box.low]:
        warn(f"The data hardly determine {name}: its 95% interval is wider than its bounds.")
    if freedom < 1 and not is_known:
        warn("There are no more measurements than parameters, so there are no standard errors. Give study.noise.")
    if is_known and freedom > 0 and variance > 1 + 4 * np.sqrt(2 / freedom) + 8 / freedom:
        warn(
            f"The residuals are {np.sqrt(variance):.2g} times study.noise. Either the model misses something or the "
            "noise is larger, and the standard errors are too small."
        )
    return {
        "standard_errors": dict(zip(box.names, errors, strict=True)),
        "intervals": {
            name: [value - width, value + width] if np.isfinite(width) else None
            for name, value, width in zip(box.names, box.values(best), reach, strict=True)
        },
        "correlations": {
            name: dict(zip(box.names, row, strict=True)) for name, row in zip(box.names, correlations, strict=True)
        },
        "measurements": len(misfits),
        "degrees_of_freedom": freedom,
    }


def _warn_of_patterns(data: Measurements, residuals: FloatArray) -> None:
    for column, label in enumerate(data.labels if data.has_times else ()):
        misfit, measured = residuals[data.columns == column], data.values[data.columns == column]
        if len(misfit) >= 20 and misfit.std() > 1e-4 * np.ptp(measured) > 0:
            likeness = misfit[1:] @ misfit[:-1] / (misfit @ misfit)
            if likeness > max(0.5, 3 / np.sqrt(len(misfit))):
                warn(
                    f"The residuals of '{label}' follow a pattern (each correlates {likeness:.2f} with the next). "
                    "The model may miss something, and the standard errors are too small."
                )
