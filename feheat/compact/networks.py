"""Foster networks, Cauer ladders and the curves that datasheets derive from them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from feheat.arrays import FloatArray
from feheat.compact.model import CompactModel

DUTY_CYCLES = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01)
_FIT_ERROR, _MOST_TERMS = 0.005, 12
_RIDGE = 1e-4
"""It keeps terms of opposite sign from growing far beyond their sum."""


class Foster(NamedTuple):
    r: FloatArray
    tau: FloatArray


def log_times(start: float, end: float, per_decade: int) -> FloatArray:
    return np.geomspace(start, end, max(round(per_decade * np.log10(end / start)), 1) + 1)


def rises(times: FloatArray, tau: FloatArray) -> FloatArray:
    return -np.expm1(-times[:, None] / tau)


def foster_fit(
    times: FloatArray, curve: FloatArray, *, is_self: bool, terms: int | None = None
) -> tuple[Foster, float]:
    """Return the fewest terms that fit a curve that has settled, or else `terms` of them, and their largest error.

    A self impedance has positive terms, and its error is a share of each value. That of any other is a share of its
    largest value. Each new time constant starts where it helps most, and variable projection then moves them all.
    """
    if not (largest := np.abs(curve).max()):
        return Foster(np.zeros(1), times[-1:]), 0.0
    weights = 1 / curve if is_self else np.full(len(curve), 1 / largest)
    weights[-1] *= 100  # the terms must add up to the resistance
    target, limits = weights * curve, np.log([times[0] / 10, times[-1] / 5])

    def fitted(logs: FloatArray) -> tuple[FloatArray, FloatArray]:
        columns = weights[:, None] * rises(times, np.exp(logs.clip(*limits)))
        if is_self:
            return columns, nnls(columns, target, maxiter=1000)[0]
        damped = np.vstack([columns, _RIDGE / largest * np.eye(len(logs))])
        return columns, np.linalg.lstsq(damped, np.pad(target, (0, len(logs))))[0]

    def misfit(logs: FloatArray) -> FloatArray:
        return np.dot(*fitted(logs)) - target

    def jacobian(logs: FloatArray) -> FloatArray:
        (columns, r), ages = fitted(logs), times[:, None] / np.exp(logs.clip(*limits))
        slopes = -weights[:, None] * ages * np.exp(-ages) * r
        return slopes - columns @ np.linalg.lstsq(columns, slopes)[0]

    logs, error = np.empty(0), np.inf
    for _ in range(2 * (terms or _MOST_TERMS)):
        if len(logs) == (terms or _MOST_TERMS) or error <= (1e-6 if terms else _FIT_ERROR):
            break
        starts = [np.append(logs, new) for new in np.linspace(limits[0], limits[1], 16)]
        starts += [np.append(logs + 0.2 * row, logs @ row - 0.2) for row in np.eye(len(logs))]  # one term is split
        start = min(starts, key=lambda x: np.sum(misfit(x) ** 2))
        logs = np.sort(least_squares(misfit, start, jacobian, ftol=1e-3, max_nfev=30).x.clip(*limits))
        logs = logs[fitted(logs)[1] != 0]
        error = float(np.abs(misfit(logs)[:-1]).max())
    return Foster(fitted(logs)[1], np.exp(logs)), error


def cauer_ladder(foster: Foster) -> tuple[FloatArray, FloatArray]:
    """Return the resistances and the capacities, from the junction on. Lanczos's method keeps the conversion stable."""
    weights, rates = foster.r / foster.tau, 1 / foster.tau
    basis, capacities, conductances = np.sqrt(weights / weights.sum())[None], [1 / weights.sum()], [0.0]
    while True:
        vector = rates * basis[-1]
        conductances.append(vector @ basis[-1] * capacities[-1] - conductances[-1])
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        length = np.linalg.norm(vector)
        if len(basis) == len(rates) or length < 1e-10 * (rates @ basis[-1] ** 2):
            return 1 / np.array(conductances[1:]), np.array(capacities)
        capacities.append(conductances[-1] ** 2 / (length**2 * capacities[-1]))
        basis = np.vstack([basis, vector / length])


def duty_curves(foster: Foster, pulses: FloatArray) -> FloatArray:
    """Return the periodic peak per watt, as (duty cycles, pulse lengths)."""
    pulses = np.maximum(pulses, 1e-200)
    return np.array([rises(pulses, foster.tau) / rises(pulses / duty, foster.tau) @ foster.r for duty in DUTY_CYCLES])


def network_figures(model: CompactModel, pulses: FloatArray, terms: int | None) -> dict[tuple[str, ...], Any]:
    """Return the entries of the summary, by their paths below `impedance`."""
    end = 30 / model.rates.min()
    times = log_times(min(model.shortest_time, end / 1000), end, 12)
    curves, figures = model.impedance(times), dict[tuple[str, ...], Any]()
    for i, source in enumerate(model.inputs):
        for o, output in enumerate(model.outputs):
            foster, error = foster_fit(times, curves[:, o, i], is_self=o == i, terms=terms)
            figures[source, output, "foster"] = {**foster._asdict(), "error": error}
            if o != i:
                continue
            figures[source, source, "cauer"] = dict(zip("rc", cauer_ladder(foster), strict=True))
            modal = Foster(model.C[i] * model.B[:, i] / model.rates, 1 / model.rates)
            figures[source, source, "duty"] = {"cycles": DUTY_CYCLES, "curves": duty_curves(modal, pulses)}
            is_kept = np.abs(modal.r) > 1e-9 * curves[0, i, i]
            long = Foster(modal.r[is_kept], modal.tau[is_kept])
            r, c = np.cumsum(cauer_ladder(long if (long.r > 0).all() else foster), axis=1)
            count = np.searchsorted(r, (1 - 1e-4) * r[-1]) + 1  # the capacity grows without bound at the ambient
            figures[source, source, "structure"] = {"r": r[:count], "c": c[:count]}
    return figures
