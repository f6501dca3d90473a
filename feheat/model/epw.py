"""Reading an EPW weather file. pvlib's reader is not used: it leaves the missing codes in, and ignores the minutes."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model.units import STEFAN_BOLTZMANN

_COLUMNS = {
    "air": (6, 99.9),
    "dew_point": (7, 99.9),
    "humidity": (8, 999),
    "pressure": (9, 999_999),
    "infrared": (12, 9999),
    "global_horizontal": (13, 9999),
    "direct_normal": (14, 9999),
    "diffuse_horizontal": (15, 9999),
    "wind_direction": (20, 999),
    "wind": (21, 999),
    "cloud": (23, 99),
}
"""The column of each quantity, and the code from which on a value is missing."""
SOLAR = ("global_horizontal", "direct_normal", "diffuse_horizontal")
_HEADER_LINES = 8


class EpwFile:
    """Its rows follow each other at equal intervals. Temperatures are in °C, and missing values are NaN."""

    def __init__(self, name: str, text: str) -> None:
        self.name, lines = name, [line.split(",") for line in text.splitlines() if line.strip(" ,\x1a")]
        try:
            if not (lines[0][0].upper().endswith("LOCATION") and lines[7][0].upper().startswith("DATA PERIODS")):
                raise ValueError
            self.latitude, self.longitude, self.zone, self.altitude = map(
                float, [f for f in lines[0] if f.strip()][-4:]
            )
            per_hour = int(lines[7][2])
            self.interval = 3600 / per_hour
        except (ValueError, IndexError, ZeroDivisionError):
            raise InputError(
                f"{name} is not an EPW file, which starts with 8 lines from LOCATION to DATA PERIODS. "
                "Give other weather as [tables]."
            ) from None
        rows = [self._row(fields, number) for number, fields in enumerate(lines[_HEADER_LINES:], _HEADER_LINES + 1)]
        if len(rows) < 2:
            raise InputError(f"{name} has no rows of weather after its header. Check that the file is whole.")
        days, leap_days, hours, *columns = np.array(rows).T
        self._columns = {
            key: np.where((column >= code) | (column < -100), np.nan, column)
            for (key, (_, code)), column in zip(_COLUMNS.items(), columns, strict=True)
        }
        # Typical years mix the years, and most leave out 29 February.
        has_leap_day = bool((leap_days == 59).any())
        self._year, year_hours = (2004, 8784) if has_leap_day else (2003, 8760)
        self._starts = 24 * (leap_days if has_leap_day else days) + hours - 1
        order = np.arange(len(rows))
        for row in np.flatnonzero((self._starts - self._starts[0] - order // per_hour) % year_hours)[:1]:
            raise InputError(
                f"{name}, line {row + _HEADER_LINES + 1}: the date and hour do not follow on from the line before. "
                "Add the missing rows, or cut the file to one unbroken period."
            )
        self._middles = 3600 * self._starts + (order % per_hour + 0.5) * self.interval
        self.span = len(rows) * self.interval
        self.is_whole_year = self.span % (3600 * year_hours) == 0

    def _row(self, fields: list[str], number: int) -> list[float]:
        try:
            day = date(2004, int(fields[1]), int(fields[2])).timetuple().tm_yday - 1
            numbers = [float(fields[column].strip() or code) for column, code in _COLUMNS.values()]
            if not 1 <= int(fields[3]) <= 24:
                raise ValueError
            return [day - (day > 59), day, int(fields[3]), *numbers]
        except (ValueError, IndexError):
            raise InputError(
                f"{self.name}, line {number}: this is not a row of weather, with a date, an hour from 1 to 24 and at "
                "least 24 fields. Mend or remove it."
            ) from None

    def column(self, key: str) -> FloatArray:
        """Return a quantity with its gaps filled, and warn of them."""
        values = self._sky() if key == "sky" else self._columns[key]
        if (missing := np.isnan(values)).all():
            raise InputError(f"{self.name} has no values of {key}. Give it yourself, or use another file.")
        if not missing.any():
            return values
        remedy = "They count as no sun" if key in SOLAR else "They are interpolated"
        warn(f"{self.name}: {missing.sum()} of the {len(values)} values of {key} are missing. {remedy}.")
        known = np.flatnonzero(~missing)
        return np.nan_to_num(values) if key in SOLAR else np.interp(np.arange(len(values)), known, values[known])

    def _sky(self) -> FloatArray:
        """Where the infrared is missing, the sky's emissivity is that of Clark and Allen, as in EnergyPlus."""
        air, dew_point, infrared, cloud = (self._columns[key] for key in ("air", "dew_point", "infrared", "cloud"))
        emissivity = (0.787 + 0.764 * np.log((dew_point + 273.15) / 273)) * np.polyval(
            [28e-5, -35e-4, 0.0224, 1], cloud
        )
        fourth_power = np.where(infrared > 0, infrared / STEFAN_BOLTZMANN, emissivity * (air + 273.15) ** 4)
        return fourth_power**0.25 - 273.15

    @cached_property
    def _sun(self) -> Mapping[str, Any]:
        """Solar values are sums over the interval before their row's time, so the sun is placed at its middle."""
        import pandas as pd
        from pvlib import irradiance, solarposition

        times = pd.Timestamp(self._year, 1, 1, tz="UTC") + pd.to_timedelta(self._middles - 3600 * self.zone, unit="s")
        position = solarposition.ephemeris(times, self.latitude, self.longitude)
        return {
            "solar_zenith": position["apparent_zenith"].to_numpy(),
            "solar_azimuth": position["azimuth"].to_numpy(),
            "dni_extra": np.asarray(irradiance.get_extra_radiation(times)),
        }

    def irradiance(self, tilt: float, azimuth: float, albedo: float, model: str) -> FloatArray:
        """Return the direct, diffuse and reflected sunlight on a plane, in W/m²."""
        from pvlib.irradiance import get_total_irradiance

        sunlight = dict(zip(("ghi", "dni", "dhi"), map(self.column, SOLAR), strict=True))
        with np.errstate(all="ignore"):
            parts = get_total_irradiance(tilt, azimuth, **self._sun, **sunlight, albedo=albedo, model=model)
        return np.nan_to_num([parts[f"poa_{part}"] for part in ("direct", "sky_diffuse", "ground_diffuse")]).sum(axis=0)


@lru_cache(maxsize=2)
def _parsed(name: str, content: bytes) -> EpwFile:
    return EpwFile(name, content.decode("latin-1").replace("\x85", " "))


def read_epw(path: Path) -> EpwFile:
    return _parsed(path.name, path.read_bytes())
