"""The `[weather]` table, and the `outdoors` faces that it acts on."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.model import units
from feheat.model.epw import SOLAR, read_epw
from feheat.model.formula import Formula, Lookup, Variable
from feheat.model.section import Angle, File, Section, fixed, varying
from feheat.model.values import FRACTION, NOT_NEGATIVE, Bounds, Value

Share = Annotated[float, fixed(units.NUMBER, FRACTION)]
_TEMPERATURES = ("air", "sky", "dew_point")
_NAMES = (*_TEMPERATURES, "humidity", "pressure", "wind", "wind_direction", *SOLAR)
_MOST_ROWS = 2_000_000


class Weather(Section):
    """Weather for `outdoors` faces, and for expressions as weather.air, weather.sky, weather.wind and so on."""

    file: File
    """An EPW file. Time 0 is the start of its first hour."""
    repeat: bool = False
    """It starts the file again at its end, for a longer transient. A periodic analysis always does."""
    albedo: Share = 0.2
    """The share of sunlight that the ground reflects."""
    diffuse: Literal["isotropic", "haydavies", "perez"] = "isotropic"
    """The model of how diffuse sunlight is spread over the sky."""


class Outdoors(Section):
    """A face under the wind, the sun and the sky of `[weather]`. Nothing shades it."""

    tilt: Annotated[float, fixed(units.ANGLE, Bounds(0, 180, wording="from 0 to 180 degrees"))] = 90.0
    """It is 0 for a flat roof, 90 for a wall, and 180 for a soffit."""
    azimuth: Angle | None = None
    """The direction that it faces, clockwise from north. A sunlit face that is not level needs it."""
    absorptance: Share = 0.6
    """The share of sunlight that it absorbs."""
    emissivity: Share = 0.9
    """It applies to the radiation that the face exchanges with the sky and the ground."""
    h: Annotated[Value, varying(units.CONDUCTANCE, "xyztT", NOT_NEGATIVE)] | None = None
    """The convective coefficient. The default is 4 + 4 times the wind speed, as in ISO 6946."""
    linear: bool = False
    """It holds the coefficients of convection and radiation at their means over the file, which is much faster."""


class WeatherSeries(Mapping[str, Formula]):
    """The names "weather.air" and so on, as formulas of time from 0 to `end`. Each is made when it is first used."""

    def __init__(self, given: Weather, degrees: units.TemperatureUnit, end: float, *, is_periodic: bool) -> None:
        self._given, self._degrees, self._file = given, degrees, read_epw(given.file)
        self._repeats = given.repeat or is_periodic
        self._copies = max(1, int(np.ceil(end / self._file.span - 1e-9)))
        if self._copies > 1 and not self._repeats:
            raise InputError(
                f"{self._file.name} covers {self._file.span / 86400:g} days, and the run lasts {end / 86400:.6g}. "
                "Shorten the run, or set weather.repeat = true."
            )
        if self._copies * self._file.span / self._file.interval > _MOST_ROWS:
            raise InputError(f"the run repeats the weather {self._copies} times. Use a periodic analysis instead.")

    def __iter__(self) -> Iterator[str]:
        return (f"weather.{name}" for name in _NAMES)

    def __len__(self) -> int:
        return len(_NAMES)

    def __getitem__(self, name: str) -> Formula:
        if name not in list(self):
            raise KeyError(name)
        key = name.removeprefix("weather.")
        values = self._file.column(key)
        if key in _TEMPERATURES:
            values = self._degrees.from_kelvin(values + 273.15)
        return self._in_time(values / 100 if key == "humidity" else values, is_mean=key in SOLAR)

    def _in_time(self, rows: FloatArray, *, is_mean: bool = False) -> Formula:
        """A row holds the value at the end of its interval or, for sunlight, the mean over it."""
        before, after = rows[[-1, 0]] if self._repeats or self._file.is_whole_year else rows[[0, -1]]
        entries = np.concatenate([[before], np.tile(rows, self._copies), [after]])
        knots = (np.arange(len(entries)) - 0.5 * is_mean) * self._file.interval
        end = self._copies * self._file.span
        kept = np.unique(knots.clip(0, end))
        return Lookup((Variable("t"),), kept, np.interp(kept, knots, entries))

    def conditions(self, face: Outdoors) -> dict[str, Any]:
        """Return the convection, radiation and flux that an `outdoors` face stands for, as keys of a boundary."""
        column, degrees = self._file.column, self._degrees
        keys: dict[str, Any] = {}
        if face.absorptance:
            if face.azimuth is None and face.tilt % 180:
                raise InputError("outdoors needs the azimuth of the face, such as 180 for south, or absorptance = 0.")
            sun = self._file.irradiance(face.tilt, face.azimuth or 0.0, self._given.albedo, self._given.diffuse)
            keys["flux"] = Value(self._in_time(face.absorptance * sun, is_mean=True))
        # The face sees the sky, and the ground at the temperature of the air.
        air, sky_view = column("air") + 273.15, (1 + np.cos(np.radians(face.tilt))) / 2
        sky = column("sky") + 273.15 if face.emissivity else air
        radiant = (sky_view * sky**4 + (1 - sky_view) * air**4) ** 0.25
        ambient, surroundings = (Value(self._in_time(degrees.from_kelvin(kelvin))) for kelvin in (air, radiant))
        h = face.h
        if h is None:
            film = (4 + 4 * column("wind")) * degrees.kelvins
            h = Value.of(film.mean()) if face.linear or np.ptp(film) == 0 else Value(self._in_time(film))
        if face.linear and face.emissivity:
            h_r = 4 * face.emissivity * units.STEFAN_BOLTZMANN * ((air + radiant).mean() / 2) ** 3 * degrees.kelvins
            ambient, h = ambient + (surroundings - ambient) * (Value.of(h_r) / (h + h_r)), h + h_r
            if "T" in h.variables:
                raise InputError("outdoors: with linear = true, h cannot depend on the temperature.")
        elif face.emissivity:
            keys["radiation"] = {"emissivity": Value.of(face.emissivity), "ambient": surroundings}
        return keys | {"convection": {"h": h, "ambient": ambient}}
