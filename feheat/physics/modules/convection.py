"""Convection between a face and a fluid."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.case import Case
from feheat.model.conditions import Convection
from feheat.model.correlations import Correlation
from feheat.model.formula import Function, Variable
from feheat.model.values import Value
from feheat.physics.correlations import CITATIONS, CorrelatedFilm, channel_area
from feheat.physics.declarations import PhysicsModule, SurfaceCondition
from feheat.physics.fluids import fluid_at
from feheat.physics.flux_law import FluxLaw, on_basis
from feheat.physics.network import entry_temperature, flow_of, fluid_of
from feheat.quantities import Quantity, QuantityKind
from feheat.solvers.state import SolutionState

if TYPE_CHECKING:
    from feheat.physics.problem import Problem


class ConvectionLaw(FluxLaw):
    ambient: Value

    def __init__(self, h: Value, ambient: Value) -> None:
        self.values = self.h, self.ambient = h, ambient

    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h(x, t, T) * (self.ambient(x, t) - T)

    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h.slope(x, t, T) * (self.ambient(x, t) - T) - self.h(x, t, T)

    def linear_parts(self) -> tuple[Value, Value] | None:
        return None if "T" in self.h.variables else (self.h * self.ambient, -self.h)

    def coefficient(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h(x, t, T)


def correlated_film(case: Case, given: Convection) -> CorrelatedFilm:
    """Return the film of a convection whose `h` is a correlation."""
    correlation, ambient = given.h, given.ambient
    assert isinstance(correlation, Correlation)
    key = next(f"boundaries.{name}.convection.h" for name, b in case.boundaries.items() if b.convection is given)
    stream = given.to if given.to in case.streams else None
    bulk = float(ambient(np.zeros(3))) if ambient else entry_temperature(case, given.to or "")
    fluid = fluid_of(case, stream) if stream and not correlation.fluid else None
    fluid = fluid or fluid_at(correlation.fluid or "air", correlation.pressure, case.degrees.to_kelvin(bulk), key)
    if stream and not correlation.fluid:
        mass, rate = (float(value()) for value in flow_of(case, stream))
        expected = fluid(case.degrees.to_kelvin(bulk)).specific_heat * case.degrees.kelvins
        if abs(rate - mass * expected) > 0.25 * rate:
            raise InputError(f"{key} needs `fluid`: the specific heat of streams.{stream} is not that of {fluid.name}.")
    flow = correlation.velocity or Value.of(0)
    if correlation.forced and not correlation.velocity:
        if not stream or not (area := channel_area(correlation)):
            raise InputError(f"{key} needs velocity, or else a stream in `to` and the whole section of its channel.")
        flow = flow_of(case, stream)[0] / area
    return CorrelatedFilm(correlation, fluid, flow, case.degrees)


def film_law(case: Case, given: Convection) -> ConvectionLaw:
    """Return the law of a film. A node or a stream counts with the temperature at which it starts."""
    ambient, h = given.ambient or Value.of(entry_temperature(case, given.to or "")), given.coefficient
    if isinstance(h, Correlation):
        film = correlated_film(case, given)
        h = Value(Function(film, (Variable("T"), ambient.formula, film.flow.formula)), "a film correlation")
    return ConvectionLaw(h, ambient)


class SurfaceConvection(SurfaceCondition):
    key = "convection"

    def given(self, case: Case) -> dict[str, Convection]:
        return {name: convection for name, convection in super().given(case).items() if not convection.to}

    def law(self, given: Convection, case: Case, area: float) -> FluxLaw:
        return film_law(case, given)


def _correlated(problem: "Problem") -> dict[str, Convection]:
    films = {name: problem.case.boundaries[name].convection for name in problem.surfaces}
    return {name: film for name, film in films.items() if film and isinstance(film.h, Correlation)}


class FilmCorrelations(PhysicsModule):
    """It reports what each correlation gave, as means over its faces, and warns where it does not hold."""

    def outputs(self, problem: "Problem") -> Iterator[Quantity]:
        for name, given in _correlated(problem).items():
            film, path = correlated_film(problem.case, given), ("films", name)
            number = "reynolds" if film.given.forced else "rayleigh"
            rows = (
                ("h", "Film coefficient", QuantityKind.AUXILIARY, "W/(m² K)"),
                (number, f"{number.title()} number", QuantityKind.AUXILIARY, ""),
                ("prandtl", "Prandtl number", QuantityKind.AUXILIARY, ""),
                ("temperature", "Film temperature", QuantityKind.TEMPERATURE, None),
            )
            for index, (key, label, kind, unit) in enumerate(rows):
                evaluate = partial(_film_mean, problem, name, film, index)
                yield Quantity((*path, key), f"{label} on {name}", kind, unit, is_headline=not index, evaluate=evaluate)

    def review(self, problem: "Problem", summary: dict[str, Any]) -> None:
        degrees = problem.case.degrees
        for name, given in _correlated(problem).items():
            film, found = correlated_film(problem.case, given), summary.setdefault("films", {}).setdefault(name, {})
            citation = CITATIONS[film.given.kind]
            found |= {"correlation": citation.title, "source": citation.source, "fluid": film.fluid.name}
            number = "reynolds" if film.given.forced else "rayleigh"
            ranges = (
                (number, f"{number.title()} number", citation.numbers),
                ("prandtl", "Prandtl number", citation.prandtls),
                ("temperature", "film temperature", tuple(map(degrees.from_kelvin, film.fluid.limits))),
            )
            for key, label, (low, high) in ranges:
                peaks = summary.get("peaks", {}).get("films", {}).get(name, {}).get(key)
                least, most = (peaks["min"], peaks["max"]) if peaks else (found.get(key),) * 2
                # A flow that starts from rest passes through small numbers, where it carries little heat.
                least = most if key == number else least
                if most is not None and (least < low or most > high):
                    warn(
                        f"boundaries.{name}.convection.h: the {label} reaches {most if most > high else least:.3g}, "
                        f"outside the range from {low:.3g} to {high:.3g} of the correlation for {film.fluid.name} "
                        f"({citation.title.lower()}). Its h is a guess there: give a number if you know a better one."
                    )


def _film_mean(problem: "Problem", name: str, film: CorrelatedFilm, index: int, state: SolutionState) -> float:
    """Return the mean of h, the Rayleigh or Reynolds number, the Prandtl number or the film temperature."""
    t, degrees = problem.moment(state.u, state.t * (1 - 1e-10)), problem.case.degrees
    term = next(term for term in problem.declared_terms if term.flow_key == ("boundaries", name, "convection"))
    if sample := getattr(term, "sample", None):
        weights, wall, bulk = sample(state.u, t)
    else:
        bases, given = problem.surfaces[name], problem.case.boundaries[name].convection
        assert given is not None and given.ambient is not None
        parts = [np.broadcast_arrays(b.dx, b.values(state.u), on_basis(given.ambient, b, t)) for b in bases]
        weights, wall, bulk = np.hstack([np.reshape(part, (3, -1)) for part in parts])
    number, prandtl, _ = film.numbers(wall, bulk, flow := film.flow(t=t))
    rows = film(wall, bulk, flow) / degrees.kelvins, np.abs(number), prandtl, (wall + bulk) / 2
    return float(np.average(rows[index], weights=weights))
