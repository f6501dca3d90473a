"""Write the drawing and the weather of the building cases, and compute their reference values without feheat.

python benchmarks/building_references.py
"""

from datetime import date, timedelta
from pathlib import Path

import ezdxf
import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.sparse.linalg import spsolve

FOLDER = Path(__file__).parents[1] / "cases" / "buildings"
SIGMA, LATITUDE = 5.670374419e-8, np.radians(50)
FRAME = [
    ("pvc", 0, 0, 80, 70),
    *(("chambers", 3, y, 77, y + 9) for y in (3, 58)),
    ("chambers", 3, 15, 20, 55),
    ("steel", 23, 15, 57, 55),
    ("chambers", 25, 17, 55, 53),
    ("chambers", 60, 15, 64, 55),
    ("rebate", 67, 20, 80, 50),
    ("epdm", 72, 20, 80, 23),
    ("epdm", 72, 47, 80, 50),
    ("panel", 72, 23, 270, 47),
]
"""Rectangles in millimetres, each painted over those before it. The outside is below."""
FACES = {"outside": [(0, 0), (80, 0), (80, 23), (270, 23)], "inside": [(0, 70), (80, 70)]}
FACES |= {"corner": [(80, 70), (80, 47), (103, 47)]}


def write_frame():
    document = ezdxf.new(units=ezdxf.units.MM)
    space = document.modelspace()
    for layer, x0, y0, x1, y1 in FRAME:
        corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
        if layer == "pvc":
            corners[2:2] = [(80, 20), (67, 20), (67, 50), (80, 50)]
        elif layer == "rebate":
            corners = [(67, 20), (72, 20), (72, 50), (67, 50)]
        space.add_lwpolyline(corners, close=True, dxfattribs={"layer": layer})
    for layer, points in [*FACES.items(), ("inside", [(103, 47), (270, 47)])]:
        space.add_lwpolyline(points, dxfattribs={"layer": layer})
    space.add_text("Fixed frame with a calibration panel", height=4).set_placement((100, 60))
    document.saveas(FOLDER / "window_frame.dxf")


def frame_coupling(cells_per_mm):
    """Finite volumes on a square grid."""
    x, y = np.meshgrid(*((np.arange(n * cells_per_mm) + 0.5) / cells_per_mm for n in (270, 70)), indexing="ij")
    k, h = np.zeros(x.shape), 1e-3 / cells_per_mm
    for layer, x0, y0, x1, y1 in FRAME:
        d, b = (y1 - y0) / 1e3, (5 if layer == "rebate" else x1 - x0) / 1e3
        air = d * (max(0.025 / d, 1.57 * (b >= 0.005)) + 2.11 * (1 + np.hypot(1, d / b) - d / b))
        k[(x > x0) & (x < x1) & (y > y0) & (y < y1)] = {"pvc": 0.17, "steel": 50, "epdm": 0.25, "panel": 0.035}.get(
            layer, air
        )
    number, films, warm = np.arange(k.size).reshape(k.shape), np.zeros(k.size), np.zeros(k.size)
    k, links = k.ravel(), sparse.csr_array((k.size, k.size))
    x, y = x.ravel(), y.ravel()
    for a, b in ((number[1:], number[:-1]), (number[:, 1:], number[:, :-1])):
        for a, b in ((a.ravel(), b.ravel()), (b.ravel(), a.ravel())):  # noqa: B020
            links += sparse.csr_array((2 * k[a] * k[b] / (k[a] + k[b] + 1e-300), (a, b)), shape=links.shape)
            bare = a[(k[a] > 0) & (k[b] == 0)]
            films[bare] += h / (np.where(y[bare] < 35, 0.04, np.where(x[bare] < 103, 0.2, 0.13)) + h / 2 / k[bare])
    for row, resistance in ((number[:, 0], 0.04), (number[:, -1], 0.13)):
        films[row[k[row] > 0]] += h / (resistance + h / 2 / 0.17)
    warm = films * (y > 35)
    T = spsolve((sparse.diags_array(links.sum(axis=1) + films + (k == 0)) - links).tocsc(), warm)
    return warm @ (1 - T)


def sun(hours):
    """The upward and southward parts of the direction to the sun, by Spencer's series."""
    day = 2 * np.pi * (hours / 24 - 0.5) / 365
    waves = np.array([day**0, *(f(n * day) for n in (1, 2, 3) for f in (np.cos, np.sin))])
    declination = [0.006918, -0.399912, 0.070257, -0.006758, 0.000907, -0.002697, 0.00148] @ waves
    angle = np.radians(15 * (hours % 24 - 12)) + [0.000075, 0.001868, -0.032077, -0.014615, -0.040849] @ waves[:5]
    along, across = np.sin(declination), np.cos(declination) * np.cos(angle)
    return np.sin(LATITUDE) * along + np.cos(LATITUDE) * across, np.sin(LATITUDE) * across - np.cos(LATITUDE) * along


def write_weather():
    """An invented year at 50° north. Return its air, wind and infrared, and the sunlight on a south wall."""
    hours = np.arange(1, 8761)
    spells = np.sin(2 * np.pi * hours / 8760 * 31) * np.cos(2 * np.pi * hours / 8760 * 12)
    clear, (up, south) = 0.5 + 0.5 * spells, sun(hours - 0.5)
    season, daily = -np.cos(2 * np.pi * (hours - 480) / 8760), np.cos(2 * np.pi * (hours - 15) / 24)
    air, wind = (9 + (9 + 3 * spells) * season + (2 + 4 * clear) * daily).round(1), (3 - 2 * spells + daily).round(1)
    infrared = ((0.95 - 0.2 * clear) * SIGMA * (air + 273.15) ** 4).round()
    direct, diffuse = (900 * clear * np.exp(-0.2 / up.clip(0.01))).round(), (up.clip(0) * (250 - 130 * clear)).round()
    total = (direct * up.clip(0) + diffuse).round()
    lines = ["LOCATION,Invented,,,feheat,,50,0,0,0", "DESIGN CONDITIONS,0", "TYPICAL/EXTREME PERIODS,0"]
    lines += [
        "GROUND TEMPERATURES,0",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,Made from formulas; not measured",
    ]
    lines += ["COMMENTS 2,Written by benchmarks/building_references.py", "DATA PERIODS,1,1,Data,Monday,1/1,12/31"]
    for row, numbers in enumerate(zip(air, infrared, total, direct, diffuse, wind, strict=True)):
        day = date(2001, 1, 1) + timedelta(row // 24)
        values = "{:g},,,,,,{:g},{:g},{:g},{:g},,,,,,{:g}".format(*numbers) + "," * 13
        lines.append(f"2001,{day.month},{day.day},{row % 24 + 1},0,,{values}")
    (FOLDER / "invented_year.epw").write_text("\n".join(lines) + "\n")
    return air, wind, infrared, direct * south.clip(0) + diffuse / 2 + 0.2 * total / 2


def yearly_loss(air, wind, infrared, sunlight):
    """The mean flow through a linear wall in a periodic state is the steady flow under the mean loads."""
    radiant = ((infrared / SIGMA + (air + 273.15) ** 4) / 2) ** 0.25
    h, h_r = 4 + 4 * wind.mean(), 4 * 0.9 * SIGMA * ((air + 273.15 + radiant).mean() / 2) ** 3
    outside = (h * air + h_r * (radiant - 273.15) + 0.6 * sunlight).mean() / (h + h_r)
    return 8760 * 3600 * (20 - outside) / (0.13 + 0.15 / 0.8 + 0.12 / 0.035 + 0.1 / 0.8 + 1 / (h + h_r))


def plate_outdoors(air, wind, infrared, sunlight):
    def rate(t, T):
        outside, speed, sky = (np.interp(t / 3600 - 1, range(8760), row, period=8760) for row in (air, wind, infrared))
        radiation = sky / 2 + SIGMA * ((outside + 273.15) ** 4 / 2 - (T + 273.15) ** 4)
        absorbed = 0.6 * np.interp(t / 3600 - 0.5, range(24), sunlight[:24])
        return ((4 + 4 * speed) * (outside - T) + 0.9 * radiation + absorbed) / 4e4

    return solve_ivp(rate, (0, 86400), [0.0], t_eval=3600 * np.arange(3, 25, 3), rtol=1e-7, max_step=300).y[0]


def fire_flux(t, T):
    gas = 20 + 345 * np.log10(8 * t / 60 + 1)
    return 25 * (gas - T) + 0.7 * SIGMA * ((gas + 273.15) ** 4 - (T + 273.15) ** 4)


def steel_heat(T):
    cubic = 425 + 0.773 * T - 1.69e-3 * T**2 + 2.22e-6 * T**3
    return 7850 * np.select(
        [T < 600, T < 735, T < 900], [cubic, 666 + 13002 / (738.0001 - T), 545 + 17820 / (T - 731.0001)], 650
    )


def steel_plate():
    """A plate 16 mm thick, heated on both sides."""
    keys = {"t_eval": 600 * np.arange(1, 7), "events": lambda t, T: T[0] - 550, "rtol": 1e-9, "max_step": 5}
    found = solve_ivp(lambda t, T: fire_flux(t, T) / steel_heat(T) / 0.008, (0, 3600), [20.0], **keys)
    return found.y[0], found.t_events[0]


def column(cells=150, step=0.1):
    """Step the enthalpy of a round concrete column. Return the temperature 35 mm deep, and the 500 °C depth."""
    table, r = np.linspace(20, 1200, 118_001), np.linspace(0, 0.15, cells + 1)
    density = 2300 * np.interp(table, [115, 200, 400, 1200], [1, 0.98, 0.95, 0.88])
    heat = np.where(table < 100, 900, np.interp(table, [115, 200, 400], [1470, 1000, 1100]))
    enthalpy, faces = cumulative_trapezoid(density * heat, table, initial=0), (r[1:] + r[:-1]) / 2
    volumes, H = np.diff(np.concatenate([[0], faces, [0.15]]) ** 2) / 2, np.zeros(cells + 1)
    for t in np.arange(step / 2, 5400, step):
        T = np.interp(H, enthalpy, table)
        x = (T[1:] + T[:-1]) / 200
        flows = (1.36 - 0.136 * x + 0.0057 * x**2) * faces * np.diff(T) / r[1]
        H += step * np.diff(np.concatenate([[0], flows, [0.15 * fire_flux(t, T[-1])]])) / volumes
    return np.interp(0.115, r, T), 0.15 - np.interp(500, T, r)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    write_frame()
    weather = write_weather()
    print("window_frame, coupling on two grids:", frame_coupling(1), frame_coupling(2))
    print("wall_through_a_year, heat lost:", yearly_loss(*weather))
    print("plate_outdoors:", plate_outdoors(*weather).round(3))
    print("steel_in_standard_fire:", *steel_plate())
    print("column_in_fire:", *column())
