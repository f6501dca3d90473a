"""Grey diffuse radiation between a face and its surroundings, or among the faces of an enclosure."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.case import Case
from feheat.model.conditions import Radiation
from feheat.model.units import STEFAN_BOLTZMANN, TemperatureUnit
from feheat.model.values import Value
from feheat.physics.declarations import Feature, PhysicsModule, SurfaceCondition, Trait
from feheat.physics.flux_law import FluxLaw
from feheat.physics.term import Term
from feheat.physics.transparency import transparent_cells

if TYPE_CHECKING:
    from feheat.physics.problem import Problem


def emission(T: FloatArray, degrees: TemperatureUnit) -> FloatArray:
    """The emission of a black body. It rises through absolute zero, so an iteration that strays there comes back."""
    kelvin = degrees.to_kelvin(T)
    return STEFAN_BOLTZMANN * kelvin * kelvin * kelvin * np.abs(kelvin)


def emission_slope(T: FloatArray, degrees: TemperatureUnit) -> FloatArray:
    kelvin = degrees.to_kelvin(T)
    return 4 * STEFAN_BOLTZMANN * degrees.kelvins * kelvin * kelvin * np.abs(kelvin)


class RadiationLaw(FluxLaw):
    """Without an ambient temperature, the surroundings are as warm as the face."""

    def __init__(self, emissivity: Value, ambient: Value | None, degrees: TemperatureUnit) -> None:
        self.emissivity, self.ambient, self.degrees = emissivity, ambient, degrees
        self.values = (emissivity,) if ambient is None else (emissivity, ambient)

    def _surroundings(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return T if self.ambient is None else self.ambient(x, t)

    def _black(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return emission(self._surroundings(x, t, T), self.degrees) - emission(T, self.degrees)

    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.emissivity(x, t, T) * self._black(x, t, T)

    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        slope = -self.emissivity(x, t, T) * emission_slope(T, self.degrees)
        return (
            slope + self.emissivity.slope(x, t, T) * self._black(x, t, T) if "T" in self.emissivity.variables else slope
        )

    def coefficient(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        face, far = self.degrees.to_kelvin(T), self.degrees.to_kelvin(self._surroundings(x, t, T))
        return self.emissivity(x, t, T) * STEFAN_BOLTZMANN * self.degrees.kelvins * (face**2 + far**2) * (face + far)


class SurfaceRadiation(SurfaceCondition):
    key, traits = "radiation", Trait.EXTERIOR | Trait.RADIATIVE

    def given(self, case: Case) -> dict[str, Radiation]:
        return {name: radiation for name, radiation in super().given(case).items() if not radiation.enclosure}

    def law(self, given: Radiation, case: Case, area: float) -> FluxLaw:
        return RadiationLaw(given.emissivity, given.ambient, case.degrees)


class Enclosures(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        traits = SurfaceRadiation.traits | Trait.VIEW_FACTORS | Trait.EXCLUSIVE | Trait.BESIDE_FIXED
        for name, boundary in case.boundaries.items():
            if (given := boundary.radiation) and given.enclosure:
                yield Feature(
                    ("boundaries", name, "radiation"),
                    traits,
                    {Trait.MANY_RANKS: "Run the case without mpirun, or leave out the enclosure."},
                    ambients=() if given.ambient is None else (given.ambient,),
                    film=RadiationLaw(given.emissivity, given.ambient, case.degrees),
                )

    def terms(self, problem: "Problem") -> Iterator[Term]:
        enclosures: dict[str, dict[str, Radiation]] = {}
        for name in problem.surfaces:
            if (given := problem.case.boundaries[name].radiation) and given.enclosure:
                enclosures.setdefault(given.enclosure, {})[name] = given
        for name, members in enclosures.items():
            from feheat.physics.modules.enclosure import Enclosure

            is_transparent = transparent_cells(problem.case, problem.mesh, problem.domain.materials)
            yield Enclosure(name, members, problem.domain, problem.space, problem.case.degrees, is_transparent)
