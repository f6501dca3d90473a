"""The properties of a fluid from CoolProp, tabulated over the temperatures at which it keeps its phase."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError

ATMOSPHERE = 101_325.0


class FluidState(NamedTuple):
    """The properties in SI units."""

    density: FloatArray
    viscosity: FloatArray
    conductivity: FloatArray
    specific_heat: FloatArray
    expansion: FloatArray


class Fluid:
    """One phase at one pressure. Beyond `limits`, which are in kelvin, the properties keep their last values."""

    def __init__(self, name: str, pressure: float, limits: tuple[float, float]) -> None:
        from CoolProp.CoolProp import PropsSI
        from scipy.interpolate import CubicSpline

        kelvins = np.geomspace(*limits, 120)
        table = np.array([PropsSI(key, "T", kelvins, "P", pressure, name) for key in "DVLC"]).T
        is_known = (np.isfinite(table) & (table > 0)).all(axis=1)
        self.name, self._spline = name, CubicSpline(kelvins[is_known], np.log(table[is_known]))
        self.limits = float(kelvins[is_known][0]), float(kelvins[is_known][-1])

    def __call__(self, kelvin: Any) -> FluidState:
        kelvin = np.clip(kelvin, *self.limits)
        density, viscosity, conductivity, specific_heat = np.moveaxis(np.exp(self._spline(kelvin)), -1, 0)
        return FluidState(density, viscosity, conductivity, specific_heat, -self._spline(kelvin, 1)[..., 0])


def fluid_at(name: str, pressure: float | None, kelvin: float, key: str) -> Fluid:
    """Return the fluid in the phase that it has at this temperature."""
    pressure = pressure or ATMOSPHERE
    try:
        if name.rpartition("::")[0] not in ("", "HEOS", "INCOMP"):  # other back ends load libraries or write files
            raise ValueError
        low, *changes, high = _phase_limits(name, pressure)
        is_liquid = bool(changes) and kelvin < changes[0]
        limits = (low, changes[0]) if is_liquid else (changes[-1] if changes else low, high)
        return _fluid(name, pressure, limits)
    except (ValueError, IndexError):
        raise InputError(
            f"{key}: CoolProp has no density, viscosity and conductivity for '{name}' at {pressure:g} Pa. "
            'Name a fluid such as "air", "water", "nitrogen" or "INCOMP::MEG-50%".'
        ) from None


_fluid = lru_cache(maxsize=32)(Fluid)


@lru_cache(maxsize=32)
def _phase_limits(name: str, pressure: float) -> list[float]:
    """Return the lowest temperature, the bubble and dew points if there are any, and the highest temperature."""
    from CoolProp.CoolProp import PropsSI

    low, high = PropsSI("Tmin", name), PropsSI("Tmax", name)
    if name.startswith("INCOMP") or not PropsSI("ptriple", name) < pressure < PropsSI("pcrit", name):
        return [low, high]
    bubble, dew = (PropsSI("T", "P", pressure, "Q", quality, name) for quality in (0, 1))
    return [low, bubble - 0.01, dew + 0.01, high]
