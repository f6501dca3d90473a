"""Kinds of quantity, and numbers written with a unit."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from feheat.errors import InputError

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
_UNIT = re.compile(r"(?:[^\W\d]|[°%/*·⋅.() ⁻²³¹⁴-]|(?<![\d^*])(?:\^|\*\*)? ?\(?-?\d(?![\d^]|\*\*)){1,60}")
_SPELLINGS = (  # to pint, C is a coulomb, F a farad and mil an angle
    (r"℃", "°C"),
    (r"℉", "°F"),
    (r"[º˚]", "°"),
    (r"[⋅∙•]", "·"),
    (r"[−–]", "-"),
    (r"(?i)(?:° ?|(?<![a-z_])deg(?:rees?)?[._ ]*)(?:k|kelvin)\b|\bkelvins?\b", " K"),
    (r"(?i:(?:° ?|(?<![a-z_])deg(?:rees?)?[._ ]*)(?:c|celsius)\b|\bcelsius\b)|(?<![A-Z])(?<!deg)C\b", " degC"),
    (r"(?i:(?:° ?|(?<![a-z_])deg(?:rees?)?[._ ]*)(?:f|fahrenheit)\b|\bfahrenheit\b)|(?<![A-Z])(?<!deg)F\b", " degF"),
    (r"(?i)\b(?:second|minute|hour|day)s?\b", lambda word: word[0].lower()),
    (r"\bmils?\b", "thou"),
    (r"(?<=[\w²³])-(?= ?[^\W\d])|\.(?= ?[^\W\d])", " "),
)
_THERMAL_KINDS = (CONDUCTIVITY, CONDUCTANCE, RESISTANCE, SPECIFIC_HEAT, HEAT_CAPACITY, EXPANSION, FLUX)


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit of text such as "12 mm"."""
    match = _QUANTITY.fullmatch(text[:200])
    return (float(match[1].replace("−", "-")), match[2]) if match and len(text) <= 200 else None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _readings(unit: str) -> list[Any]:
    """The unit as written, then as datasheets mean it: W/m2K and W/m K have everything after the slash below it."""
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit[:200]).strip()  # type: ignore[call-overload]
    if not _UNIT.fullmatch(unit) or unit in ("c", "k"):  # to pint, the speed of light and Boltzmann's constant
        return []
    loose = re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1 ", re.sub(r"(?<=[a-z²³\d])(K)\b", r" \1", unit))
    above, _, below = loose.partition("/")
    readings = []
    for text in (unit, loose, f"{above}/({below.replace('/', ' ')})"):
        try:
            readings.append(_registry().parse_units(f"1{text}" if text.startswith("/") else text))
        except Exception:  # pint raises many kinds of error for text that is no unit
            continue
    return readings


@lru_cache(maxsize=256)
def is_unit(text: str) -> bool:
    return bool(_readings(text))


@lru_cache(maxsize=256)
def is_temperature(text: str, *, level: bool = False) -> bool:
    """Whether this is a unit of temperature or, unless `level` is set, of a temperature difference."""
    return any(r.is_compatible_with("K") and not (level and str(r).startswith("delta_")) for r in _readings(text))


def is_coefficient(text: str, kind: Kind) -> bool:
    """Whether this unit holds degrees, and is neither a temperature nor of this kind."""
    readings = _readings(text)
    if any(reading.is_compatible_with(unit) for reading in readings for unit in ("K", kind.unit or "dimensionless")):
        return False
    return any("[temperature]" in reading.dimensionality for reading in readings)


@lru_cache(maxsize=256)
def conversion(unit: str, kind: Kind | None, degrees: TemperatureUnit) -> tuple[float, float]:
    """(factor, offset) from numbers in `unit` to bare numbers. With no kind, any dimension goes."""
    if kind is not None and kind is not TEMPERATURE and unit == kind.unit:
        return 1.0, 0.0
    readings = _readings(unit)
    if not readings:
        raise InputError(f"'{unit}' is not a unit. Write units such as mm, h, W/(m^2 K) or degF, and products with *.")
    quantity, kelvin = _registry().Quantity, _registry().kelvin
    if kind is None:  # nothing else says that W/mK is a conductivity, and not watts per millikelvin
        readings.sort(key=lambda reading: not any(reading.is_compatible_with(k.unit) for k in _THERMAL_KINDS))
    for reading in readings:
        is_absolute = reading.is_compatible_with(kelvin) and not str(reading).startswith("delta_")
        if is_absolute and kind in (TEMPERATURE, None):
            zero = degrees.from_kelvin(quantity(0.0, reading).m_as(kelvin))
            return (quantity(1.0, reading) - quantity(0.0, reading)).m_as(kelvin) / degrees.kelvins, round(zero, 12)
        step = quantity(1.0, reading) - quantity(0.0, reading)
        if kind is None:
            is_angle = str(reading) in ("degree", "radian", "turn")
            factor = step.m_as("degree") if is_angle else step.to_base_units().magnitude
            return factor / (degrees.kelvins if reading.is_compatible_with(kelvin) else 1), 0.0
        if kind is not TEMPERATURE and step.is_compatible_with(kind.unit or "dimensionless"):
            return step.m_as(kind.unit or "dimensionless"), 0.0
    assert kind is not None
    example = f", in a unit such as {kind.unit}" if kind.unit else ""
    raise InputError(f"the unit '{unit}' has the wrong dimension. This value is {kind.name}{example}.")
