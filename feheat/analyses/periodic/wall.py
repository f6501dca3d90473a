"""How a building element passes and delays a sine wave of temperature, in the terms of ISO 13786."""

from collections.abc import Sequence

import numpy as np

from feheat.analyses.periodic.harmonic import harmonic_response, is_time_invariant, unloaded_flows
from feheat.errors import warn
from feheat.physics.declarations import Trait
from feheat.physics.flux_law import total_measure
from feheat.physics.problem import Problem

_SLOW = 1e-9
"""A share of the frequency at which the response is the steady one."""


def _inflows(
    problem: Problem, frequency: float, driven: Sequence[str], sides: Sequence[Sequence[str]]
) -> list[complex]:
    """Through each side's boundaries, while the temperature beyond the driven ones swings by one degree."""
    lift, loads = problem.unit_ambient(driven)
    load = sum(loads.values(), np.zeros(problem.size))
    T = harmonic_response(problem, frequency, load + 0j, lift + 0j)
    inflows = np.array(
        [sum(part.sum() for key, part in loads.items() if key.name in side) for side in sides], dtype=complex
    )
    for unit in (1, 1j):
        for (section, name, _), flow in unloaded_flows(problem, frequency, T / unit).items():
            inflows += [unit * flow * (section == "boundaries" and name in side) for side in sides]
    return inflows.tolist()


def wall_response(problem: Problem, inside: Sequence[str], outside: Sequence[str]) -> dict[str, float]:
    """At the case's period, between these boundaries. Figures per area are per area of the inside ones."""
    period = problem.case.analysis.period
    assert period is not None
    if not is_time_invariant(problem):
        warn(
            "The periodic transmittance, decrement factor and time shift are left out: they need a linear model with "
            "constant coefficients. Give each surface a constant resistance that includes radiation."
        )
        return {}
    frequency = 2 * np.pi / period
    area = sum(total_measure(problem.surfaces[name]) for name in inside)
    steady = -_inflows(problem, _SLOW * frequency, outside, [inside])[0].real
    passed = -_inflows(problem, frequency, outside, [inside])[0]
    admitted, passed_out = _inflows(problem, frequency, inside, [inside, outside])
    per_degree = problem.case.degrees.from_kelvin(1.0) - problem.case.degrees.from_kelvin(0.0)
    return {
        "period": period,
        "u_value": steady / area * per_degree,
        "periodic_conductance": abs(passed) * per_degree,
        "periodic_transmittance": abs(passed) / area * per_degree,
        "decrement_factor": abs(passed) / steady if steady > 0 else np.nan,
        "time_shift": float(-np.angle(passed) / frequency % period),
        "admittance": abs(admitted) / area * per_degree,
        "areal_heat_capacity": abs(admitted + passed_out) / frequency / area * per_degree,
    }


def evident_sides(problem: Problem) -> tuple[str, str] | None:
    """The inside and the outside, where just two boundaries give a temperature. The inside is the steadier one."""
    features = [feature for feature in problem.features.under("boundaries") if feature.ambients]
    given = {feature.path[1]: "t" in feature.ambients[0].variables for feature in features}
    if len(given) != 2 or any(problem.features.excluding(Trait.DESIGN)) or not is_time_invariant(problem):
        return None
    inside, outside = sorted(given, key=given.__getitem__)
    return inside, outside
