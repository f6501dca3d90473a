"""Parametric fires, and the criteria of fire resistance."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from feheat.errors import InputError, warn
from feheat.model import units
from feheat.model.fire_curves import from_celsius, saturating
from feheat.model.formula import Constant, Formula, apply
from feheat.model.section import Condition, Length, Section, fixed
from feheat.model.values import POSITIVE

Area = Annotated[float, fixed(units.AREA, POSITIVE)]
_SHORTEST_HOURS = {"slow": 25 / 60, "medium": 20 / 60, "fast": 15 / 60}


def _heating(scaled_hours: Formula) -> Formula:
    return saturating(scaled_hours, 1325, (0.324, 0.2), (0.204, 1.7), (0.472, 19))


class ParametricFire(Section):
    """A compartment fire by annex A of EN 1991-1-2:2002. Expressions call it by its name, as a function of seconds."""

    floor_area: Area
    """The area of the compartment's floor."""
    total_area: Area
    """The area of its walls, ceiling and floor, with the openings."""
    opening_area: Area
    """The area of the openings in its walls."""
    opening_height: Length
    """Their mean height, weighted by area."""
    fire_load: Annotated[float, fixed(units.Kind("an energy per area", "J/m^2"), POSITIVE)]
    """The design fire load per area of floor, such as "600 MJ/m^2"."""
    effusivity: Annotated[float, fixed(units.NUMBER, POSITIVE)]
    """The lining's b, which is the root of k ρ c, in J/(m² s^½ K)."""
    growth: Literal["slow", "medium", "fast"] = "medium"
    """It sets the shortest heating phase to 25, 20 or 15 minutes."""

    def gas_temperature(self, key: str, degrees: units.TemperatureUnit, seconds: Formula) -> Formula:
        opening, b = self.opening_area * self.opening_height**0.5 / self.total_area, self.effusivity
        load, shortest = 1e-6 * self.fire_load * self.floor_area / self.total_area, _SHORTEST_HOURS[self.growth]
        if load < 0.01:
            raise InputError(f'{key}.fire_load is in J/m², and far too small. Give its unit, as in "600 MJ/m^2".')
        for label, number, low, high in (
            ("the opening factor", opening, 0.02, 0.2),
            ("the fire load per total area, in MJ/m²,", load, 50, 1000),
            ("the effusivity", b, 100, 2200),
            ("the floor area", self.floor_area, 0, 500),
        ):
            if not low * (1 - 1e-9) <= number <= high * (1 + 1e-9):
                warn(f"{key}: {label} is {number:.4g}, and the parametric fire holds only from {low} to {high}.")
        pace = heating_pace = (opening / 0.04 * 1160 / b) ** 2
        burning = 0.2e-3 * load / opening
        if burning < shortest:  # the fuel limits the fire, and not the air
            heating_pace = (0.1e-3 * load / shortest / 0.04 * 1160 / b) ** 2
            if opening > 0.04 and load < 75 and b < 1160:
                heating_pace *= 1 + (opening / 0.04 - 1) * (load / 75 - 1) * (1 - b / 1160)
        hours, peak = apply("max", seconds, 0) / 3600, max(burning, shortest)
        cooling_rate = pace * min(max(250 * (3 - pace * burning), 250), 625)
        cooling = _heating(Constant(heating_pace * peak)) - (hours - peak) * cooling_rate
        return from_celsius(apply("max", apply("min", _heating(hours * heating_pace), cooling), 20), degrees)


class FireResistance(Section):
    """A criterion of failure. The first time at which it is met is reported, and the run goes on."""

    when: Condition | None = None
    """A condition on the results, such as "regions.steel.max >= 550"."""
    unexposed: str | None = None
    """A boundary whose insulation fails at a rise of 140 K in the mean, or of 180 K at any point."""

    @model_validator(mode="after")
    def _check_criterion(self) -> Self:
        self.need_one("when", "unexposed")
        return self
