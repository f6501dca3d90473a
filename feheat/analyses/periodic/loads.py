"""Whether the loads repeat, and which harmonics they hold."""

from collections.abc import Iterator

import numpy as np

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.periodic.spectrum import HARMONICS, ComplexArray, series
from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.case import values_in
from feheat.model.formula import Formula, Lookup, Variable
from feheat.model.piecewise import approximate, corners, fine_knots
from feheat.model.values import Value
from feheat.physics.problem import Problem

_MISMATCH = 1e-3
_PRESENT = 1e-4
"""A harmonic's share of a load's largest one, below which the load does not count as holding it."""
_DRIVERS = ("temperature", "ambient", "flux", "power", "power_density", "drop", "inlet")


def _is_table(formula: Formula) -> bool:
    return isinstance(formula, Lookup) and formula.arguments[0] == Variable("t")


def _parts_to_compare(formula: Formula, period: float) -> Iterator[tuple[Formula, float]]:
    """Each with the time up to which it is known. A table that ends with the period gives the cycle, and so repeats."""
    if isinstance(formula, Lookup) and _is_table(formula):
        if formula.knots[-1] > period * (1 + 1e-6):
            yield formula, min(formula.knots[-1], 2 * period)
    elif any(_is_table(part) for part in formula.walk()):
        for argument in formula.arguments:
            yield from _parts_to_compare(argument, period)
    elif "t" in formula.variables:
        yield formula, 2 * period


class Loads:
    def __init__(self, problem: Problem, breakpoints: LoadBreakpoints) -> None:
        case, self._breakpoints = problem.case, breakpoints
        parts = (case.boundaries, case.sources, case.contacts, case.periodic, case.materials, case.surroundings)
        values = [value for value in values_in(parts) if "t" in value.variables]
        points = problem.points[:: problem.size // 64 + 1].T[..., None]
        self._others = {"T": np.array(problem.typical_temperature + 1), **dict(zip("xyz", points, strict=False))}
        if not values:
            warn("No load varies in time, so the periodic state is the steady one.")
        for value in values:
            self._refuse_unless_periodic(value)
        self.reference: ComplexArray = np.zeros(HARMONICS + 1, dtype=complex)
        """For each harmonic, its amplitude in the first load that holds it; zero where there is none."""
        is_present = np.zeros(HARMONICS + 1, dtype=bool)
        for value in values:
            amplitudes, is_uniform = self._amplitudes(value)
            holds = np.abs(amplitudes) > _PRESENT * np.abs(amplitudes[1:]).max() + 1e-9 * abs(amplitudes[0])
            is_present |= holds
            if is_uniform and value.key.rpartition(".")[2] in _DRIVERS:
                self.reference = np.where(holds & (self.reference == 0), amplitudes, self.reference)
        self.lowest = int(is_present[1:].argmax()) + 1

    def _sampled(self, formula: Formula, times: FloatArray) -> FloatArray:
        """Shape (points or 1, times). The formula need not hold at every point."""
        with np.errstate(all="ignore"):
            samples = formula.evaluate({**self._others, "t": times}) + 0 * times
        return np.nan_to_num(np.atleast_2d(samples), posinf=0, neginf=0)

    def _refuse_unless_periodic(self, value: Value) -> None:
        period = self._breakpoints.end
        for formula, end in _parts_to_compare(value.formula, period):
            breaks = corners(formula, "t", 0.0, end) % period
            knots = fine_knots(0.0, end - period, breaks[breaks < end - period], 1000)
            times = (knots[:-1] + 0.382 * np.diff(knots))[np.diff(knots) > 1e-9 * period]
            times = times[:: len(times) // 20_000 + 1]
            first, second = self._sampled(formula, times), self._sampled(formula, times + period)
            misfit = np.abs(second - first).max(axis=0)
            spread = np.ptp(self._sampled(formula, np.append(times, np.linspace(0, period, 101))), axis=1).max()
            if misfit.max() > _MISMATCH * spread + 1e-12 * np.abs(first).max():
                t = times[misfit.argmax()]
                raise InputError(
                    f"{value.key} does not repeat after analysis.period: it differs between t = {t:.6g} s and "
                    f"{t + period:.6g} s. Give a period that all loads share. Write 2*pi*t/{period:.10g} in a sine, "
                    f"or mod(t, {period:.10g}) in place of t; a table should cover one period."
                )

    def _amplitudes(self, value: Value) -> tuple[ComplexArray, bool]:
        """Those of its course in time, and whether that is the same everywhere."""
        factors = [factor for _, factor in value.separate() or () if factor.variables]
        formula = factors[0].formula if len(factors) == 1 else value.formula
        knots = self._breakpoints.knots
        row = np.ptp(self._sampled(formula, knots[:: len(knots) // 500 + 1]), axis=1).argmax()
        others = {name: own[row, 0] if own.ndim else own for name, own in self._others.items()}

        def read(times: FloatArray) -> FloatArray:
            with np.errstate(all="ignore"):
                return np.nan_to_num(formula.evaluate({**others, "t": times}) + 0 * times, posinf=0, neginf=0)[None]

        return series(approximate(read, knots, 1e-6, degree=3))[0], len(factors) == 1
