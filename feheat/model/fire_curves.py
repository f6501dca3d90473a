"""The nominal fire curves of EN 1991-1-2:2002 and ASTM E119, which every expression can call."""

from collections.abc import Callable
from functools import partial

import numpy as np

from feheat.model.formula import ONE, Formula, Lookup, apply, total
from feheat.model.units import TemperatureUnit

_E119_MINUTES = np.array([0, 5, 10, 20, 30, 60, 90, 120, 180, 240, 480], dtype=float)
_E119_FAHRENHEIT = np.array([68, 1000, 1300, 1462, 1550, 1700, 1792, 1850, 1925, 2000, 2300])


def from_celsius(celsius: Formula, degrees: TemperatureUnit) -> Formula:
    return celsius / degrees.kelvins + degrees.from_kelvin(273.15)


def saturating(time: Formula, rise: float, *terms: tuple[float, float]) -> Formula:
    """Return a curve that climbs from 20 °C by `rise`. Each term is a share of that and the rate of its decay."""
    return (ONE - total([apply("exp", time * -rate) * share for share, rate in terms])) * rise + 20


_CURVES: dict[str, Callable[[Formula], Formula]] = {
    "iso834": lambda minutes: apply("log10", minutes * 8 + 1) * 345 + 20,
    "external_fire": lambda minutes: saturating(minutes, 660, (0.687, 0.32), (0.313, 3.8)),
    "hydrocarbon": lambda minutes: saturating(minutes, 1080, (0.325, 0.167), (0.675, 2.5)),
}


def _nominal(name: str, degrees: TemperatureUnit, seconds: Formula) -> Formula:
    if name == "astm_e119":
        return from_celsius(Lookup((seconds,), 60 * _E119_MINUTES, (_E119_FAHRENHEIT - 32) / 1.8), degrees)
    return from_celsius(_CURVES[name](apply("max", seconds, 0) / 60), degrees)


def _celsius(degrees: TemperatureUnit, temperature: Formula) -> Formula:
    return (temperature - degrees.from_kelvin(273.15)) * degrees.kelvins


def fire_functions(degrees: TemperatureUnit) -> dict[str, Callable[[Formula], Formula]]:
    """Return the curves as functions of seconds, and `celsius`, in which the standards state their properties."""
    curves = {name: partial(_nominal, name, degrees) for name in (*_CURVES, "astm_e119")}
    return {**curves, "celsius": partial(_celsius, degrees)}
