"""The units that a text may stand for, in the spellings of datasheets and loggers.

pint puts any prefix on any unit and knows the physical constants, so alone it reads W/mK as watts per millikelvin,
cfm as a length and the R of Btu/lb-R as the gas constant. Here each word is looked at before pint sees it.
"""

import re
import threading
from functools import cache, lru_cache
from itertools import islice, product
from typing import Any, NamedTuple

from feheat.errors import InputError

_SUPERSCRIPTS = str.maketrans("⁻¹²³⁴", "-1234")
_DEGREE = r"(?:° ?|(?<![a-z_])deg(?:rees?)?[._ ]*)"
_SPELLINGS = (
    (r"℃", "°C"),
    (r"℉", "°F"),
    (r"[º˚]|^[*o](?=[CFKR]\b)", "°"),
    (r"[·⋅∙•]", " "),
    (r"[−–]", "-"),
    (r"(?i) per ", "/"),
    (rf"(?i){_DEGREE}(?:k|kelvin)\b|\bkelvins?\b", " K"),
    *(
        (
            rf"(?i:{_DEGREE}(?:{letter}|{name})|\b{name})(?![a-zA-Z_])|(?<![A-Z])(?<!deg){letter}(?![a-zA-Z_])",
            f" {unit}",
        )
        for letter, name, unit in (("C", "celsius", "degC"), ("F", "fahrenheit", "degF"), ("R", "rankine", "degR"))
    ),
    (r"(?<=[\w²³])-(?= ?[^\W\d])|\.(?= ?[^\W\d])|\.$", " "),
    (r"(?i:ohms?)|[Ω\N{OHM SIGN}]", "ohm "),
)
_WELL_FORMED = re.compile(r"(?:[^\W\d]|[°%/*.() ⁻²³¹⁴-]|(?<![\d^*])(?:\^|\*\*)? ?\(?-?\d(?![\d^]|\*\*)){1,70}")
_WORD_AND_POWER = re.compile(r"([^\W\d]+)((?: ?(?:\^|\*\*) ?)?-?\d|(?:\^|\*\*)\(-?\d\))?")
_PINT_WORDS = {"sq", "square", "squared", "cubic", "cubed"}

_ABBREVIATIONS = {
    "mil": "thou",
    "mils": "thou",
    "lbm": "lb",
    "rev": "turn",
    "cu": "cubic",
    "sqm": "(m^2)",
    "sqft": "(ft^2)",
    "sqin": "(in^2)",
    "cfm": "(ft^3/min)",
    "gpm": "(gallon/min)",
    "lpm": "(liter/min)",
    "btuh": "(Btu/h)",
    "mbh": "(kBtu/h)",
    "mmbtu": "MBtu",
    "pas": "(Pa s)",
}
_FACTORS = "kcal kBtu tonne degC degF degR ton Btu cal mol min sec hr kW kJ kg mm cm ft in lb Pa W J N K m g t s h"
"""The units that are written without a space between them, as in kJ/kgK. Longer ones come first."""
_OTHER_CAPITALS = "km kN kPa MPa GPa psi ksi kWh Wh cc ms msec secs mins hrs d ppm rpm Hz deg rad"
_WORDS = "second minute hour day year meter metre inch inches feet"
_BY_LOWER_CASE = {unit.lower(): unit for unit in f"{_FACTORS} {_OTHER_CAPITALS} {_WORDS}".split()}
_FACTOR = re.compile("|".join(_FACTORS.lower().split()))
_MILLI_OR_MEGA = {"mw", "mj", "mpa"}

_PREFIXES = {"pico", "nano", "micro", "milli", "centi", "deci", "kilo", "mega", "giga", "tera"}
_METRIC = "meter gram second watt joule pascal newton ampere volt ohm siemens hertz liter mole bar radian poise stokes"
_TAKE_PREFIXES = {*_METRIC.split(), "watt_hour", "ampere_hour", "calorie", "electron_volt"}
_OTHER_PREFIXED = {"millikelvin", "microkelvin", "microinch", "hectopascal", "kilobritish_thermal_unit", "kiloyear"}
_OTHER_PREFIXED |= {"megayear", "gigayear", "femtosecond", "microstrain"}
_NEVER_MEANT = {"speed_of_light", "elementary_charge", "molar", "henry", "tesla", "gauss", "debye", "number_meter"}
_registry_lock = threading.Lock()


class UnitReading(NamedTuple):
    unit: Any
    """A pint unit."""
    is_guess: bool
    """Whether a word was cut into several units, as kgK is."""
    is_grouped: bool
    """Whether everything after the slash is below it."""


def registry() -> Any:
    """Return the one registry. Units of two registries, which two threads might build, cannot be compared."""
    with _registry_lock:
        return _built_registry()


@cache
def _built_registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=1024)
def readings(text: str) -> tuple[UnitReading, ...]:
    """Return what the text may mean, the most literal reading first. Raise InputError for an ambiguous word."""
    spelt = text[:200].strip()
    for pattern, spelling in _SPELLINGS:
        spelt = re.sub(pattern, spelling, spelt).strip()
    if not _WELL_FORMED.fullmatch(spelt) or spelt in ("c", "k"):
        return ()
    spelt = spelt.translate(_SUPERSCRIPTS)
    words = list(_WORD_AND_POWER.finditer(spelt))
    between = _WORD_AND_POWER.sub("{} ", spelt)
    found = []
    for choice in islice(product(*(_meanings(word, text) for word in words)), 16):
        literal = between.format(*(meaning for meaning, _ in choice))
        groupings = [literal]
        if "/" in spelt and "(" not in spelt.partition("/")[0]:
            # Datasheets put everything after the slash below it, as in W/m2 K.
            above, _, below = between.partition("/")
            groupings.append(f"{above}/({below.replace('/', ' ')})".format(*(meaning for meaning, _ in choice)))
        for grouping in groupings:
            try:
                unit = registry().parse_units(re.sub(r"^/", "1/", re.sub(r" +", " ", grouping).strip()))
            except Exception:  # pint raises many kinds of error for text that is no unit
                continue
            found.append(UnitReading(unit, any(is_guess for _, is_guess in choice), grouping is groupings[-1]))
    return tuple(found)


def _meanings(match: re.Match[str], text: str) -> list[tuple[str, bool]]:
    """Return the spellings for pint of one word with its power, each with whether it is a guess."""
    word, before, after = match[1], match.string[: match.start()], match.string[match.end() :]
    power = "^" + re.sub(r"[^-\d]", "", match[2]) if match[2] else ""
    lower = word.lower()
    if re.fullmatch(r"mbtuh?", lower):
        raise InputError(
            f"the unit '{text}' is ambiguous: M is a thousand in US heating practice, and a million in SI. "
            "Write kBtu or MMBtu."
        )
    if lower == "mk":
        metre_kelvin, millikelvin = (f"(m K{power})", False), (f"mK{power}", False)
        if "/" in before or "-" in power:
            return [metre_kelvin]
        # mK/W is a resistivity to a builder, and a resistance in electronics.
        return [millikelvin, metre_kelvin] if re.search(r"[Ww]", after) else [millikelvin] * (word == "mK")
    if (word == "KW" and "-" in power) or (word == "Km" and "W" in after):
        return [(f"(K {word[1]}{power})", False)]
    if lower in _ABBREVIATIONS:
        return [(_ABBREVIATIONS[lower] + power, False)]
    whole = [word] if word in _PINT_WORDS or _is_plausible(word) else []
    if lower in _MILLI_OR_MEGA and not whole and word not in ("Mpa", "MPA"):
        return []
    if not whole or word in ("S", "MS"):
        whole += filter(
            None, [_BY_LOWER_CASE.get(lower) or _BY_LOWER_CASE.get(lower.removesuffix("s") * (len(word) > 3))]
        )
    meanings = [(_with_metric_ton(name, match.string, text) + power, False) for name in whole]
    is_viscosity = word == "ms" and before.rstrip("( ").lower().endswith("g/")
    if not whole or is_viscosity:
        factors = list(word) if whole else [_BY_LOWER_CASE[factor] for factor in _FACTOR.findall(lower)]
        is_symbol = bool(before or after or power) or word[1:] != lower[1:] or word == "Nm"
        if is_symbol and "".join(factors).lower() == lower:
            names = " ".join(_with_metric_ton(factor, match.string, text) for factor in factors)
            meanings.append((f"({names}{power})", True))
    return meanings


def _is_plausible(word: str) -> bool:
    """Whether pint's reading of this word is a unit that people use."""
    for prefix, name, _ in registry().parse_unit_name(word)[:1]:
        if prefix:
            return prefix + name in _OTHER_PREFIXED or (prefix in _PREFIXES and name in _TAKE_PREFIXES)
        return name not in _NEVER_MEANT and not name.endswith("_constant")
    return False


def _with_metric_ton(name: str, spelt: str, text: str) -> str:
    """Beside metric units, as in the ton/mm3 of many finite-element decks, a ton is 1000 kg."""
    if name not in ("ton", "tons"):
        return name
    if not re.search(r"(?<![a-z])(?:[cm]?m|[mkM]?J)(?![a-z])", spelt):
        raise InputError(
            f"the unit '{text}' is ambiguous. Write tonne (1000 kg), short_ton (2000 lb), long_ton (2240 lb) "
            "or refrigeration_ton (12,000 Btu/h)."
        )
    return "tonne"
