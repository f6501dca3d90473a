"""Kinds of quantity, and numbers written with a unit."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from feheat.errors import InputError
from feheat.model.unit_spellings import readings, registry

STEFAN_BOLTZMANN = 5.670374419e-8


@dataclass(frozen=True)
class TemperatureUnit:
    name: str
    symbol: str
    absolute_zero: float
    kelvins: float
    """The size of one degree."""

    def to_kelvin(self, T: Any) -> Any:
        return (T - self.absolute_zero) * self.kelvins

    def from_kelvin(self, T: Any) -> Any:
        return T / self.kelvins + self.absolute_zero

    @property
    def difference_symbol(self) -> str:
        return "K" if self.kelvins == 1 else self.symbol


TEMPERATURE_UNITS = {
    "degC": TemperatureUnit("degC", "°C", -273.15, 1.0),
    "K": TemperatureUnit("K", "K", 0.0, 1.0),
    "degF": TemperatureUnit("degF", "°F", -459.67, 5 / 9),
}


@dataclass(frozen=True)
class Kind:
    name: str
    unit: str
    """That of a bare number."""
    kelvin_power: int = 0
    """Solvers work in the case's degrees, so a quantity with kelvins in its unit is rescaled."""


NUMBER = Kind("a pure number", "")
LENGTH = Kind("a length", "m")
AREA = Kind("an area", "m^2")
ANGLE = Kind("an angle", "degree")
TIME = Kind("a time", "s")
SPEED = Kind("a speed", "m/s")
TEMPERATURE = Kind("a temperature", "K")
TEMPERATURE_DIFFERENCE = Kind("a temperature difference", "K", 1)
CONDUCTIVITY = Kind("a conductivity", "W/(m K)", -1)
CONDUCTANCE = Kind("a heat transfer coefficient", "W/(m^2 K)", -1)
RESISTANCE = Kind("a thermal resistance of unit area", "m^2 K/W", 1)
DENSITY = Kind("a density", "kg/m^3")
SPECIFIC_HEAT = Kind("a specific heat", "J/(kg K)", -1)
HEAT_CAPACITY = Kind("a heat capacity per volume", "J/(m^3 K)", -1)
DIFFUSIVITY = Kind("a diffusivity", "m^2/s")
LATENT_HEAT = Kind("an energy per mass", "J/kg")
POWER = Kind("a power", "W")
FLUX = Kind("a heat flux", "W/m^2")
POWER_DENSITY = Kind("a power per volume", "W/m^3")
PRESSURE = Kind("a stress", "Pa")
EXPANSION = Kind("an expansion coefficient", "1/K", -1)

_QUANTITY = re.compile(r"\s*([-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:[^\W\d]|[°º%/℃℉(]|(?<=\s)1/).*?)\s*")
_OTHER_FAMILIAR_UNITS = "K/W;m K/W;K/s;K/m;W/m;J;J/m^2;J/mol;kg;kg/s;kg/(m^2 s);m^3/s;1/s;Pa s;N;ohm m;ohm m^2;S/m"


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit of text such as "12 mm"."""
    match = _QUANTITY.fullmatch(text[:200])
    return (float(match[1].replace("−", "-")), match[2]) if match and len(text) <= 200 else None


@cache
def _familiar_dimensions() -> set[Any]:
    """The dimensions of the quantities of heat transfer, and of their coefficients of T to T^4."""
    kinds = [kind.unit for kind in globals().values() if isinstance(kind, Kind)]
    known = map(registry().parse_units, [*kinds, *_OTHER_FAMILIAR_UNITS.split(";")])
    return {(unit / registry().kelvin ** power).dimensionality for unit in known for power in range(5)}


def _likely_readings(text: str) -> list[Any]:
    """Where no key says what the unit measures, a reading of a familiar dimension is the one that is meant."""
    found = readings(text)
    familiar = [reading for reading in found if reading.unit.dimensionality in _familiar_dimensions()]
    likely = [r for r in familiar if r.is_grouped] or familiar or [r for r in found if not r.is_guess]
    return list(dict.fromkeys(reading.unit for reading in likely))


def _unambiguous_readings(text: str) -> list[Any]:
    try:
        return _likely_readings(text)
    except InputError:
        return []


def is_unit(text: str) -> bool:
    """Whether the text is a unit, though perhaps an ambiguous one."""
    try:
        return bool(_likely_readings(text))
    except InputError:
        return True


@lru_cache(maxsize=256)
def is_temperature(text: str, *, level: bool = False) -> bool:
    """Whether this is a unit of temperature or, unless `level` is set, of a temperature difference."""
    return any(_is_level(unit) if level else unit.is_compatible_with("K") for unit in _unambiguous_readings(text))


def _is_level(unit: Any) -> bool:
    return unit.is_compatible_with("K") and not str(unit).startswith("delta_")


def measures(text: str, kind: Kind) -> bool:
    """Whether this is a unit of that kind of quantity."""
    return any(unit.is_compatible_with(kind.unit or "dimensionless") for unit in _unambiguous_readings(text))


def are_alike(first: str, second: str) -> bool:
    """Whether two texts are spellings of one unit."""
    return first == second or bool({*_unambiguous_readings(first)} & {*_unambiguous_readings(second)})


def is_coefficient(text: str, kind: Kind) -> bool:
    """Whether this unit holds degrees, and is neither a temperature nor of this kind."""
    found = _unambiguous_readings(text)
    if any(reading.is_compatible_with(unit) for reading in found for unit in ("K", kind.unit or "dimensionless")):
        return False
    return any("[temperature]" in reading.dimensionality for reading in found)


@lru_cache(maxsize=256)
def angular_rate(text: str) -> str | None:
    """For an angle per time or per length, return how it counts the angle: in "degrees", "radians" or "turns"."""
    for unit in _unambiguous_readings(text)[:1]:
        angle = re.match(r"(degree|(?:milli)?radian|turn|revolution)(?![a-z]|_(?!per))|revolutions_per", str(unit))
        if angle and unit.dimensionality:
            return "degrees" if angle[0] == "degree" else "radians" if "radian" in angle[0] else "turns"
    return None


@lru_cache(maxsize=256)
def conversion(unit: str, kind: Kind | None, degrees: TemperatureUnit) -> tuple[float, float]:
    """Return (factor, offset) from numbers in `unit` to bare numbers. With no kind, any dimension is allowed."""
    if kind is not None and kind is not TEMPERATURE and unit == kind.unit:
        return 1.0, 0.0
    found = _likely_readings(unit) if kind is None else [reading.unit for reading in readings(unit)]
    if kind is not None:
        wanted = kind.unit or "dimensionless"
        found = [u for u in found if (_is_level(u) if kind is TEMPERATURE else u.is_compatible_with(wanted))][:1]
    if not found and (kind is None or not is_unit(unit)):
        raise InputError(f"'{unit}' is not a unit. Write units such as mm, h, W/(m^2 K) or degF, and products with *.")
    if kind is not None and not found:
        example = f", in a unit such as {kind.unit}" if kind.unit else ""
        raise InputError(f"the unit '{unit}' has the wrong dimension. This value is {kind.name}{example}.")
    first, *others = (_converted(reading, kind, degrees) for reading in found)
    if not all(math.isclose(other[0], first[0]) for other in others):
        choices = " or ".join(f"{reading:~C}".replace("**", "^").replace("Δ", "") for reading in found)
        raise InputError(
            f"the unit '{unit}' is ambiguous: it may be {choices}. "
            "Write it in other units, or with * between its factors and brackets after the slash."
        )
    return first


def _converted(unit: Any, kind: Kind | None, degrees: TemperatureUnit) -> tuple[float, float]:
    zero = registry().Quantity(0.0, unit)
    step = registry().Quantity(1.0, unit) - zero
    if kind is not None and kind is not TEMPERATURE:
        return step.m_as(kind.unit or "dimensionless"), 0.0
    if unit.is_compatible_with("K"):
        offset = round(degrees.from_kelvin(zero.m_as("K")), 12) if _is_level(unit) else 0.0
        return step.m_as("K") / degrees.kelvins, offset
    is_angle = not unit.dimensionality and str(step.to_root_units().units) == "radian"
    return step.m_as("degree") if is_angle else step.to_base_units().magnitude, 0.0
