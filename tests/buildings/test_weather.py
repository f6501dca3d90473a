"""EPW files and outdoors faces."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from toml_cases import case_of, solved
from weather_files import write_epw

import feheat as fh
from feheat.model.case import resolve

SIGMA = 5.670374419e-8
PLATE = """
geometry = { shape = "box", size = [0.01] }
materials.body = { conductivity = 1e4, heat_capacity = 2e6 }
initial = 10
"""


def face(weather, boundary, hours=24, **keys):
    analysis = {"type": "transient", "end": 3600 * hours}
    return resolve(
        case_of(PLATE, weather=weather, boundaries={"xmin": boundary}, analysis=analysis, **keys)
    ).boundaries["xmin"]


def series(weather, text, hours, **keys):
    return face(weather, {"flux": text}, max(hours), **keys).flux(t=3600 * np.array(hours))


def test_temperatures_hold_at_the_end_of_their_hour_and_sunlight_at_its_middle(tmp_path):
    weather = write_epw(tmp_path / "a.epw", 24, air=np.arange(1, 25), ghi=10 * np.arange(1, 25))
    assert series(weather, "weather.air", [0, 1, 2.5, 24]) == pytest.approx([1, 1, 2.5, 24])
    assert series(weather, "weather.air", [5], temperature_unit="degF") == pytest.approx([41])
    assert series(weather, "2*weather.global_horizontal", [2.5, 11.5]) == pytest.approx([60, 240])
    assert series(weather | {"repeat": True}, "weather.air", [0, 27]) == pytest.approx([24, 3])


@pytest.mark.parametrize("first", [(2001, 12, 31), (2004, 2, 28), (2001, 2, 28)])
def test_part_years_and_quarter_hours(tmp_path, first):
    weather = write_epw(tmp_path / "a.epw", 72, first, per_hour=4, air=np.arange(1, 289) / 4)
    assert series(weather, "weather.air", [0.25, 30.5, 72]) == pytest.approx([0.25, 30.5, 72])


def test_missing_values_are_filled_and_told(tmp_path):
    weather = write_epw(tmp_path / "a.epw", 3, air=[1, 99.9, 5], dni=[100, 9999, 100])
    with pytest.warns(fh.FeheatWarning, match="1 of the 3 values"):
        assert series(weather, "weather.air", [2]) == pytest.approx([3])
        assert series(weather, "weather.direct_normal", [1.5]) == pytest.approx([0])


def test_the_sky_without_infrared_is_that_of_the_energyplus_example(tmp_path):
    weather = write_epw(tmp_path / "a.epw", 2, air=19.85, dew=9.85, infrared=9999)
    assert SIGMA * (series(weather, "weather.sky", [1]) + 273.15) ** 4 == pytest.approx(340.6, abs=0.3)


@pytest.mark.parametrize(("tilt", "azimuth"), [(90, 90), (90, 180), (90, 270), (0, 0), (35, 200)])
def test_sunlight_follows_the_textbook_angles(tmp_path, tilt, azimuth):
    """On 21 June the declination is 23.44 degrees, and the equation of time is -1.7 minutes."""
    weather = write_epw(tmp_path / "a.epw", 24, (2001, 6, 21), site=(40, -80, -5), dni=800, dhi=100, ghi=500)
    hours = np.arange(7.5, 18)
    angle, (latitude, declination, b, a) = (
        np.radians(15 * (hours - 1.7 / 60 - 12) - 5),
        np.radians([40, 23.44, tilt, azimuth]),
    )
    east = -np.cos(declination) * np.sin(angle)
    north = np.cos(latitude) * np.sin(declination) - np.sin(latitude) * np.cos(declination) * np.cos(angle)
    up = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(angle)
    incidence = np.sin(b) * (np.sin(a) * east + np.cos(a) * north) + np.cos(b) * up
    expected = 800 * incidence.clip(0) + 50 * (1 + np.cos(b)) + 50 * (1 - np.cos(b))
    flux = face(weather, {"outdoors": {"tilt": tilt, "azimuth": azimuth, "absorptance": 0.5}}).flux
    assert flux(t=3600 * hours) == pytest.approx(0.5 * expected, abs=0.6)


@pytest.mark.parametrize(
    ("unit", "linear", "error"), [("degC", False, 0.01), ("degF", False, 0.01), ("degC", True, 0.1)]
)
def test_a_plate_under_wind_and_sky(tmp_path, unit, linear, error):
    air, wind = np.array([10, 6, 4, 8]), np.array([2, 2, 2, 2] if linear else [0, 5, 1, 3])
    weather = write_epw(tmp_path / "a.epw", 4, air=air, wind=wind, infrared=250)

    def rate(t, T):
        outside, speed = (np.interp(t / 3600, [1, 2, 3, 4], row) for row in (air, wind))
        radiation = 0.75 * 250 + SIGMA * (0.25 * (outside + 273.15) ** 4 - (T + 273.15) ** 4)
        return ((4 + 4 * speed) * (outside - T) + 0.9 * radiation) / 2e4

    expected = solve_ivp(rate, (0, 14400), [10.0], rtol=1e-8, max_step=100).y[0, -1]
    boundaries = {"xmin": {"outdoors": {"tilt": 60, "absorptance": 0, "linear": linear}}}
    keys = {"temperature_unit": unit, "initial": "10 degC", "analysis": {"type": "transient", "end": "4 h"}}
    found = solved(PLATE, weather=weather, boundaries=boundaries, **keys)["temperature.mean"]
    assert ((found - 32) / 1.8 if unit == "degF" else found) == pytest.approx(expected, abs=error)


def test_a_periodic_run_settles_where_many_repeats_end(tmp_path):
    weather = write_epw(tmp_path / "a.epw", 4, air=[0, 9, 20, 4], wind=[0, 3, 1, 2], dhi=[0, 200, 300, 0])
    keys = {"weather": weather | {"repeat": True}, "boundaries": {"xmin": {"outdoors": {"tilt": 0}}}}
    settled = solved(PLATE, analysis={"type": "periodic", "period": "4 h", "every": "4 h"}, **keys)
    repeated = solved(PLATE, analysis={"type": "transient", "end": "12 h"}, **keys)
    assert settled["temperature.mean"] == pytest.approx(repeated["temperature.mean"], abs=0.02)


def test_refusals(tmp_path):
    weather = write_epw(path := tmp_path / "a.epw", 24, wind=999)
    for boundary, hours, words in [
        ({"flux": "weather.air"}, 25, "covers 1 days"),
        ({"flux": "weather.aire"}, 1, "weather.air"),
        ({"flux": "weather.wind"}, 1, "no values of wind"),
        ({"outdoors": {}}, 1, "azimuth"),
        ({"flux": {"of": "t", "file": str(path)}}, 1, "weather.file"),
    ]:
        with pytest.raises(fh.InputError, match=words):
            face(weather, boundary, hours)
    with pytest.raises(fh.InputError, match=r"Add \[weather\]"):
        face(None, {"outdoors": {}})
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:12] + lines[13:]))
    with pytest.raises(fh.InputError, match="line 13"):
        face(weather, {})
