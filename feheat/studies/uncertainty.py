"""How uncertain parameters spread the results, and which of them is to blame."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.study import Distribution, Study
from feheat.studies.parameters import Parameters
from feheat.studies.result import Findings
from feheat.studies.study_runner import StudyRunner
from feheat.studies.sweep import MOST_VARIANTS, failures_of, run_points, table_of

PERCENTILES = (1, 2.5, 5, 25, 50, 75, 95, 97.5, 99)
_RESAMPLES = 200


def _quantiles(parameters: Parameters, name: str, given: Distribution) -> Callable[[FloatArray], FloatArray]:
    from scipy import stats

    kind = given.given("uniform", "loguniform", "triangular", "normal", "lognormal")[0]
    key, is_moments = f"distributions.{name}.{kind}", kind.endswith("normal")
    numbers = [
        parameters.number(raw, key, difference=is_moments and k == 1) for k, raw in enumerate(getattr(given, kind))
    ]
    first, last = numbers[0], numbers[-1]
    if is_moments and last <= 0:
        raise InputError(f"study.{key}: give the mean, then a standard deviation above zero.")
    if not is_moments and (first == last or numbers != sorted(numbers)):
        raise InputError(f"study.{key}: give the values from the lowest to the highest.")
    if kind.startswith("log") and first <= 0:
        raise InputError(f"study.{key}: this distribution is for values above zero.")
    if kind == "lognormal":
        variance = np.log1p((last / first) ** 2)
        law = stats.lognorm(np.sqrt(variance), scale=first * np.exp(-variance / 2))
    elif kind == "triangular":
        law = stats.triang((numbers[1] - first) / (last - first), first, last - first)
    elif kind == "uniform":
        law = stats.uniform(first, last - first)
    else:
        law = (stats.norm if is_moments else stats.loguniform)(first, last)
    low, high = law.cdf([parameters.number(raw, key) for raw in given.within]) if given.within else (0.0, 1.0)
    if not low < high:
        raise InputError(f"study.distributions.{name}.within leaves no values. Give the lowest, then the highest.")
    return lambda shares: law.ppf(low + (high - low) * shares.clip(1e-12, 1 - 1e-12))


def _design(study: Study, count: int) -> tuple[FloatArray, int]:
    """Points in the unit cube, and how many of the first are independent samples."""
    from scipy import stats

    is_sobol = study.sampling == "sobol" or study.indices
    samples = 2 ** int(np.ceil(np.log2(study.samples))) if is_sobol else study.samples
    if study.indices and samples * (count + 2) > MOST_VARIANTS:
        raise InputError(f"Sobol indices would take {samples * (count + 2):,} runs. Give fewer study.samples.")
    if not study.indices:
        return (stats.qmc.Sobol if is_sobol else stats.qmc.LatinHypercube)(count, seed=study.seed).random(
            samples
        ), samples
    first, second = np.hsplit(stats.qmc.Sobol(2 * count, seed=study.seed).random(samples), 2)
    mixed = [np.where(np.arange(count) == k, second, first) for k in range(count)]
    return np.vstack([first, second, *mixed]), 2 * samples


def run_uncertainty(runner: StudyRunner) -> Findings:
    study, parameters = runner.study, runner.parameters
    assert study.distributions is not None
    names = list(study.distributions)
    parameters.check(names, "distributions")
    laws = [_quantiles(parameters, name, given) for name, given in study.distributions.items()]
    shares, independent = _design(study, len(names))
    samples = np.column_stack([law(share) for law, share in zip(laws, shares.T, strict=True)])
    runs = run_points(runner, [parameters.given(dict(zip(names, row, strict=True))) for row in samples])
    labels = next((list(run["values"]) for run in runs if "values" in run), [])
    statistics, indices = {}, {}
    for label in labels:
        values = np.array([run.get("values", {}).get(label) for run in runs], dtype=float)
        known = np.isfinite(values[:independent])
        if not known.all():
            warn(f"'{label}' has no value in {np.sum(~known)} samples. Its statistics leave them out, and are biased.")
        if known.sum() > 1:
            statistics[label] = _statistics(values[:independent][known], samples[:independent][known], names)
        if study.indices and np.isfinite(values).all():
            indices[label] = _indices(values.reshape(len(names) + 2, -1), names, study.seed)
    passing = [run["result"]["passed"] for run in runs[:independent] if "result" in run]
    summary = {"samples": independent, "statistics": statistics, "failures": failures_of(runs)}
    summary |= {"indices": indices} if study.indices else {}
    summary |= {"share_passing": np.mean(passing)} if runner.case.checks and passing else {}
    first: dict[str, Any] = next((run["result"] for run in runs if "result" in run), {})
    summary |= {key: first[key] for key in ("units", "quantities") if key in first}
    summary["runs"] = [{key: entry for key, entry in run.items() if key != "result"} for run in runs]
    tables = {
        "statistics": [
            {"result": label, "mean": entry["mean"], "std": entry["std"]}
            | {f"{share}%": entry["percentiles"][share] for share in ("2.5", "50", "97.5")}
            for label, entry in statistics.items()
        ],
        "indices": [
            {"result": label, "parameter": name, **entry[name]} for label, entry in indices.items() for name in names
        ],
        "runs": table_of(runs),
    }
    return Findings(summary, {name: rows for name, rows in tables.items() if rows})


def _is_constant(values: FloatArray) -> bool:
    return bool(np.ptp(values) <= 1e-7 * np.abs(values).max())


def _statistics(values: FloatArray, samples: FloatArray, names: list[str]) -> dict[str, Any]:
    from scipy import stats

    ranks = [0.0 if _is_constant(values) else stats.spearmanr(column, values).statistic for column in samples.T]
    return {
        "mean": values.mean(),
        "std": values.std(ddof=1),
        "min": values.min(),
        "max": values.max(),
        "percentiles": {f"{share:g}": np.percentile(values, share) for share in PERCENTILES},
        "rank_correlations": dict(zip(names, ranks, strict=True)),
    }


def _indices(values: FloatArray, names: list[str], seed: int) -> dict[str, dict[str, float]]:
    """The errors come from resampling, and are on the safe side for a Sobol sequence."""
    from scipy import stats

    count = values.shape[1]
    picks = np.vstack([np.arange(count), np.random.default_rng(seed).integers(count, size=(_RESAMPLES, count))])
    found = np.zeros((len(picks), 2, len(names)))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for row, pick in enumerate(() if _is_constant(values) else picks):
            drawn = values[:, None, pick]
            result = stats.sobol_indices(func={"f_A": drawn[0], "f_B": drawn[1], "f_AB": drawn[2:]}, n=count)
            found[row] = np.ravel(result.first_order), np.ravel(result.total_order)
    keys, columns = ("first", "total", "first_error", "total_error"), np.vstack([found[0], found[1:].std(axis=0)]).T
    return {name: dict(zip(keys, column, strict=True)) for name, column in zip(names, columns, strict=True)}
