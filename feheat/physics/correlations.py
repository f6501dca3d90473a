"""Film coefficients from published correlations for the Nusselt number."""

from collections.abc import Callable
from functools import lru_cache
from math import log10
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.correlations import Correlation
from feheat.model.units import TemperatureUnit
from feheat.model.values import Value
from feheat.physics.fluids import Fluid

_GRAVITY = 9.80665
LAMINAR, TURBULENT = 2300.0, 4000.0
"""Between these Reynolds numbers, a channel's Nusselt number runs in a straight line from one law to the other."""
_NUMBERS, _PRANDTLS = np.linspace(-3, 15, 721), np.linspace(-2.5, 5, 61)
"""The logarithms of the Rayleigh or Reynolds numbers, and of the Prandtl numbers, at which a law is tabulated."""


class Citation(NamedTuple):
    title: str
    source: str
    numbers: tuple[float, float]
    """The range of the Rayleigh or Reynolds number in which it holds."""
    prandtls: tuple[float, float] = (0, np.inf)


_GNIELINSKI = "Gnielinski (1976) when turbulent"
CITATIONS = {
    "vertical_plate": Citation("Upright plate", "Churchill and Chu (1975)", (0.1, 1e12)),
    "horizontal_plate": Citation("Horizontal plate", "McAdams (1954)", (1e4, 1e11)),
    "horizontal_cylinder": Citation("Horizontal cylinder", "Churchill and Chu (1975)", (1e-3, 1e12)),
    "fins": Citation("Upright parallel plates", "Bar-Cohen and Rohsenow (1984)", (0, 1e7)),
    "pipe": Citation("Pipe", f"Hausen (1943) when laminar, {_GNIELINSKI}", (0, 5e6), (0.5, 2000)),
    "duct": Citation("Duct", f"Shah and London (1978) when laminar, {_GNIELINSKI}", (0, 5e6), (0.5, 2000)),
    "fin_channel": Citation("Fin channel", f"Stephan (1959) when laminar, {_GNIELINSKI}", (0, 5e6), (0.5, 1000)),
    "plate": Citation("Flow along a plate", "Baehr and Stephan when laminar, Schlichting when turbulent", (100, 1e7)),
    "cylinder": Citation("Flow across a cylinder", "Churchill and Bernstein (1977)", (0.3, 1e7)),
}


def _channel(laminar: Callable[[float, float], float]) -> Callable[[float, float], float]:
    from ht import turbulent_Gnielinski

    def nusselt(Re: float, Pr: float) -> float:
        share = min(max((Re - LAMINAR) / (TURBULENT - LAMINAR), 0), 1)
        fast = max(Re, TURBULENT)
        turbulent = abs(turbulent_Gnielinski(fast, Pr, (1.82 * log10(fast) - 1.64) ** -2))
        return (1 - share) * laminar(min(Re, LAMINAR), Pr) + share * turbulent

    return nusselt


def _parallel_plates(graetz: float, Pr: float) -> float:
    return 7.55 + 0.024 * graetz**1.14 / (1 + 0.0358 * Pr**0.17 * graetz**0.64)


@lru_cache(maxsize=32)
def _nusselt_table(kind: str, shape: float) -> Callable[[Any], FloatArray]:
    """Tabulate log Nu, because ht takes no arrays. A jump between two laws becomes a ramp that Newton can climb.

    `shape` is the ratio of two of the correlation's lengths, or for a horizontal plate whether the plume is free.
    """
    import ht
    from scipy.interpolate import RegularGridInterpolator

    laws: dict[str, Callable[[float, float], float]] = {
        "vertical_plate": lambda Ra, Pr: ht.Nu_vertical_plate_Churchill(Pr, Ra / Pr),
        "horizontal_plate": lambda Ra, Pr: ht.Nu_horizontal_plate_McAdams(Pr, Ra / Pr, bool(shape)),
        "horizontal_cylinder": lambda Ra, Pr: ht.Nu_horizontal_cylinder_Churchill_Chu(Pr, Ra / Pr),
        "fins": lambda Ra, Pr: (576 / (Ra * shape) ** 2 + 2.873 / (Ra * shape) ** 0.5) ** -0.5,
        "pipe": _channel(lambda Re, Pr: ht.laminar_entry_thermal_Hausen(Re, Pr, 1, shape)),
        "duct": _channel(lambda Re, Pr: ht.Nu_laminar_rectangular_Shan_London(shape)),
        "fin_channel": _channel(lambda Re, Pr: _parallel_plates(Re * Pr * shape, Pr)),
        "plate": ht.Nu_external_horizontal_plate,
        "cylinder": ht.Nu_cylinder_Churchill_Bernstein,
    }
    numbers = np.union1d(_NUMBERS, np.log10([LAMINAR, TURBULENT]))
    table = np.vectorize(laws[kind])(10 ** numbers[:, None], 10**_PRANDTLS)
    return RegularGridInterpolator((numbers, _PRANDTLS), np.log10(table))


def channel_area(given: Correlation) -> float | None:
    """Return the cross-section of all the channels, if the correlation has one."""
    across = given.width or given.spacing
    if given.kind == "pipe" and given.diameter:
        return (given.channels or 1) * np.pi / 4 * given.diameter**2
    return (given.channels or 1) * across * given.height if across and given.height else None


class CorrelatedFilm:
    """`flow` is the velocity, or the mass flow per area if the correlation gives no velocity."""

    def __init__(self, given: Correlation, fluid: Fluid, flow: Value, degrees: TemperatureUnit) -> None:
        self.given, self.fluid, self.flow, self._degrees = given, fluid, flow, degrees
        if given.width and given.height:
            short, long = sorted((given.width, given.height))
            self._length, self._shape = 2 * short * long / (short + long), short / long
        else:
            spacing = given.spacing and given.spacing * (2 if given.forced else 1)
            self._length = given.diameter or spacing or given.length or 0.0
            self._shape = self._length / (given.length or np.inf) if given.kind != "cylinder" else 0.0

    def kelvin(self, wall: Any, bulk: Any) -> FloatArray:
        """Return the film temperature."""
        return self._degrees.to_kelvin((wall + bulk) / 2)

    def numbers(self, wall: Any, bulk: Any, flow: Any) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the Reynolds number or the signed Rayleigh number, the Prandtl number, and the conductivity."""
        density, viscosity, conductivity, specific_heat, expansion = self.fluid(self.kelvin(wall, bulk))
        prandtl = viscosity * specific_heat / conductivity
        if self.given.forced:
            return flow * (density if self.given.velocity else 1) * self._length / viscosity, prandtl, conductivity
        buoyancy = _GRAVITY * expansion * (wall - bulk) * self._degrees.kelvins
        return buoyancy * self._length**3 * (density / viscosity) ** 2 * prandtl, prandtl, conductivity

    def __call__(self, wall: Any, bulk: Any, flow: Any) -> FloatArray:
        """Return the film coefficient, per degree of the case."""
        number, prandtl, conductivity = np.broadcast_arrays(*map(np.nan_to_num, self.numbers(wall, bulk, flow)))
        pairs, kind = ((number, _NUMBERS), (prandtl, _PRANDTLS)), self.given.kind
        at = tuple(np.log10(np.abs(values) + 1e-300).clip(grid[0], grid[-1]) for values, grid in pairs)
        if kind == "horizontal_plate":
            rises = (number > 0) == (self.given.facing == "up")
            log_nusselt = np.where(rises, _nusselt_table(kind, 1.0)(at), _nusselt_table(kind, 0.0)(at))
        else:
            log_nusselt = _nusselt_table(kind, self._shape)(at)
        return 10**log_nusselt * conductivity / self._length * self._degrees.kelvins
