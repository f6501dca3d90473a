"""Seeded problems with exact answers and no mesh settings, on which the error bars are measured.

Each family draws its shape, dimension, contrast, anisotropy, source size and time scale at random.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import feheat.analytic
from feheat.arrays import FloatArray
from feheat.quantities import SummaryPath

analytic: Any = feheat.analytic
"""Its classes take plain tables, as in a case file, which their annotations do not admit."""


class RandomCase(NamedTuple):
    family: str
    keys: dict[str, Any]
    """The case, as a case file would hold it."""
    exact: dict[SummaryPath, FloatArray]
    """They are good to about 1e-6 of their scale."""


Drawn = tuple[dict[str, Any], dict[SummaryPath, Any]]


def _between(random: Generator, low: float, high: float) -> float:
    """A number that is spread evenly on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _material(random: Generator) -> dict[str, float]:
    return {"conductivity": _between(random, 0.05, 400), "heat_capacity": _between(random, 5e5, 4e6)}


def _face(random: Generator, conductance: float, *, may_be_flux: bool = True) -> dict[str, float]:
    """A condition as the exact solutions take it."""
    kind = random.integers(3 if may_be_flux else 2)
    film = {"h": conductance * _between(random, 0.1, 100), "ambient": 120.0}
    return (film, {"temperature": 120.0}, {"flux": 100 * conductance})[kind]


def _boundary(face: dict[str, float]) -> dict[str, Any]:
    return {"convection": face} if "h" in face else dict(face)


def _times(random: Generator, time_constant: float, earliest: float) -> list[float]:
    return sorted(time_constant * _between(random, earliest, 1) for _ in range(2))


def _transient(times: list[float], probes: dict[str, list[float]]) -> dict[str, Any]:
    return {"initial": 20.0, "analysis": {"type": "transient", "times": times}, "probes": probes}


def _at_probes(probes: dict[str, list[float]], temperature: Callable[[list], Any]) -> dict[SummaryPath, Any]:
    return {("probes", name): temperature([point]) for name, point in probes.items()}


def layered_wall(random: Generator) -> Drawn:
    """Thin and thick layers of a plane, a pipe or a ball, from the first instants to nearly steady."""
    size, symmetry = _between(random, 0.003, 1), (None, None, "axial", "spherical")[random.integers(4)]
    layers: list[dict[str, Any]] = [
        {"name": f"layer{i}", "thickness": size * _between(random, 0.01, 1)} for i in range(random.integers(1, 4))
    ]
    materials = {str(layer["name"]): _material(random) for layer in layers}
    first, depth = materials["layer0"], float(layers[0]["thickness"])
    inner, start = _face(random, first["conductivity"] / depth), size * _between(random, 0.05, 3) * bool(symmetry)
    times = _times(random, 10 * depth**2 * first["heat_capacity"] / first["conductivity"], 1e-5)
    reach = min(np.sqrt(times[0] * first["conductivity"] / first["heat_capacity"]), depth)
    probes = {"face": [start], "below": [start + reach * random.uniform(0.1, 0.95)]}
    exact = analytic.LayeredWall(
        layers=[layer | materials[str(layer["name"])] for layer in layers],
        start=start, symmetry=symmetry, inner=inner, outer={"temperature": 20}, initial=20,
    )  # fmt: skip
    keys = {
        "geometry": {"shape": "composite_wall", "layers": layers, "start": start, "symmetry": symmetry},
        "materials": materials,
        "boundaries": {"inner": _boundary(inner), "outer": {"temperature": 20}},
    }
    values = _at_probes(probes, lambda points: exact.temperature(points, t=times))
    return keys | _transient(times, probes), values | {_flow("inner"): exact.heat_flow(on="inner", t=times)}


def _flow(name: str) -> SummaryPath:
    return "boundaries", name, "heat_flow"


def quenched_box(random: Generator) -> Drawn:
    """An orthotropic rectangle or brick in a sudden film."""
    dim, material, length = int(random.choice([2, 2, 3])), _material(random), _between(random, 0.01, 1)
    size = [length * _between(random, 0.2, 1) for _ in range(dim)]
    conductivity = [material["conductivity"] * _between(random, 0.05, 1) for _ in range(dim)]
    film = {"h": material["conductivity"] / length * _between(random, 0.3, 100), "ambient": 120.0}
    times = _times(random, length**2 * material["heat_capacity"] / material["conductivity"], 1e-2 / 3 ** (6 - 2 * dim))
    probes = {"corner": [0.0] * dim, "inside": [side * _between(random, 0.01, 0.5) for side in size]}
    properties = material | {"conductivity": conductivity}
    exact = analytic.Box(size=size, surface=film, initial=20, **properties)
    keys = {
        "geometry": {"shape": "box", "size": size},
        "materials": {"body": properties},
        "boundaries": {"xmin": _boundary(film), "rest": {"on": "*", "where": "x > 0", **_boundary(film)}},
    }
    values = _at_probes(probes, lambda points: exact.temperature(points, t=times))
    values["temperature", "mean"] = exact.mean_temperature(t=times)
    return keys | _transient(times, probes), values | {_flow("xmin"): exact.heat_flow(on="xmin", t=times)}


def round_bar(random: Generator) -> Drawn:
    """The curved section of a bar, under a sudden condition."""
    radius, material = _between(random, 0.003, 0.5), _material(random)
    outer = _face(random, material["conductivity"] / radius)
    times = _times(random, 0.3 * radius**2 * material["heat_capacity"] / material["conductivity"], 1e-3)
    angle, share = random.uniform(0, 2 * np.pi), 1 - _between(random, 0.01, 0.9)
    probes = {"below": [share * radius * float(np.cos(angle)), share * radius * float(np.sin(angle))]}
    exact = analytic.Cylinder(radius=radius, outer=outer, initial=20, **material)
    keys = {
        "geometry": {"shape": "cylinder", "radius": radius},
        "materials": {"body": material},
        "boundaries": {"outer": _boundary(outer)},
    }
    values = _at_probes(probes, lambda points: exact.temperature(points, t=times))
    values["temperature", "mean"] = exact.mean_temperature(t=times)
    return keys | _transient(times, probes), values | {_flow("outer"): exact.heat_flow(on="outer", t=times)}


def heated_patch(random: Generator) -> Drawn:
    """A small heater on orthotropic layers, cooled below: the cosine series of a flux channel, in 2D or 3D."""
    dim, length = int(random.choice([2, 3])), _between(random, 0.01, 0.3)
    sides = [length * _between(random, 0.5, 1) for _ in range(dim - 1)]
    halves = [side * _between(random, 0.003 * 5 ** (dim - 2), 0.2) for side in sides]
    centre = [side * random.uniform(0.25, 0.75) for side in sides]
    depths = [length * _between(random, 0.01, 0.3) for _ in range(random.integers(1, 4))]
    tensors = [
        (k * _between(random, 1, 30) ** random.integers(2), k) for k in (_between(random, 0.3, 100) for _ in depths)
    ]
    h = _between(random, 10, 1e4)

    count = 400_000 if dim == 2 else 1500
    waves = [np.arange(count) * np.pi / side for side in sides]
    shapes = [
        np.where(wave > 0, 2, 1) / side * np.cos(wave * at) ** 2 * np.sinc(wave * half / np.pi) ** power
        * np.sinc(np.arange(count) / count)  # Lanczos's factors speed up the sum
        for power in (1, 2) for wave, side, at, half in zip(waves, sides, centre, halves, strict=True)
    ]  # fmt: skip
    wave = (waves[0] if dim == 2 else np.hypot(waves[0][:, None], waves[1])) + 1e-9 / length
    impedance = np.full(wave.shape, 1 / h)
    for depth, (along, across) in zip(depths, tensors, strict=True):
        admittance, damping = wave * np.sqrt(along * across), np.tanh(wave * np.sqrt(along / across) * depth)
        impedance = (impedance + damping / admittance) / (1 + impedance * admittance * damping)
    middle = shapes[0] @ impedance if dim == 2 else shapes[0] @ impedance @ shapes[1]

    tops = np.cumsum([0, *depths]).tolist()
    parts = [
        {"name": f"layer{i}", "min": [0] * (dim - 1) + [tops[i]], "max": [*sides, tops[i + 1]]}
        for i in range(len(depths))
    ]
    where = " and ".join(f"abs({x} - {at!r}) < {half!r}" for x, at, half in zip("xy", centre, halves, strict=False))
    up = "xyz"[dim - 1]
    keys = {
        "geometry": {"shape": "parts", "parts": parts},
        "materials": {f"layer{i}": {"conductivity": [a] * (dim - 1) + [b]} for i, (a, b) in enumerate(tensors)},
        "boundaries": {
            "heater": {"on": f"{up}max", "where": where, "power": 1.0},
            f"{up}min": {"convection": {"h": h, "ambient": 0}},
        },
        "probes": {"middle": [*centre, tops[-1]]},
    }
    return keys, {("probes", "middle"): middle}


def laser_spot(random: Generator) -> Drawn:
    """A Gaussian flux, written as an expression, on a disc that is too large for the heat to cross."""
    material, spread = _material(random), _between(random, 1e-5, 1e-2)
    k, diffusivity = material["conductivity"], material["conductivity"] / material["heat_capacity"]
    times = _times(random, 100 * spread**2 / diffusivity, 1e-4)
    size = (10 * np.sqrt(diffusivity * times[-1]) + 10 * spread) * _between(random, 1, 10)
    power = 1000 * k * spread
    flux = f"{power / (2 * np.pi * spread**2)!r} * exp(-x^2 / {2 * spread**2!r})"
    keys = {
        "geometry": {"shape": "box", "size": [size, size], "symmetry": "axial"},
        "materials": {"body": material},
        "boundaries": {"ymin": {"flux": flux}},
    }
    rise = power * np.arctan(np.sqrt(2 * diffusivity * np.array(times)) / spread) / (2**0.5 * np.pi**1.5 * k * spread)
    return keys | _transient(times, {"spot": [0, 0]}), {
        ("probes", "spot"): 20 + rise,
        ("temperature", "max"): 20 + rise,
    }


def thick_fin(random: Generator) -> Drawn:
    """The heat flux is singular at the corners of the root."""
    thickness, k = _between(random, 1e-3, 0.1), _between(random, 0.1, 200)
    length, h = thickness * _between(random, 0.5, 30), k / thickness * _between(random, 0.01, 30)
    exact = analytic.ThickFin(length=length, thickness=thickness, conductivity=k, h=h, ambient=20, root_temperature=90)
    probes = {"inside": [thickness * random.uniform(0.05, 0.5), thickness * random.uniform(-0.5, 0.5)]}
    keys = {
        "geometry": {"shape": "box", "size": [length, thickness], "origin": [0, -thickness / 2]},
        "materials": {"body": {"conductivity": k}},
        "boundaries": {
            "xmin": {"temperature": 90},
            "air": {"on": ["xmax", "ymin", "ymax"], "convection": {"h": h, "ambient": 20}},
        },
        "probes": probes,
    }
    return keys, _at_probes(probes, exact.temperature) | {_flow("xmin"): exact.heat_flow}


def corner(random: Generator) -> Drawn:
    """A wide sector, flat or extruded, with one flank held at zero. At its apex the field goes as r^power."""
    radius, k, angle = _between(random, 0.01, 1), _between(random, 0.1, 200), random.uniform(190, 330)
    is_held, height = random.random() < 0.5, radius * _between(random, 0.1, 1) if random.random() < 0.2 else None
    angle = angle if is_held else 0.7 * angle
    power, turned = (180 if is_held else 90) / angle, float(np.radians(angle / 2))
    cosine, sine = float(np.cos(turned)), float(np.sin(turned))
    polar = f"(atan2({cosine!r} * y - {sine!r} * x, {cosine!r} * x + {sine!r} * y) + {turned!r})"
    r, theta = _between(random, 0.05, 0.9), random.uniform(0.2, 1.8) * turned
    point = [radius * r * float(np.cos(theta)), radius * r * float(np.sin(theta)), *([height / 2] if height else [])]
    keys = {
        "geometry": {"shape": "cylinder", "radius": radius, "angle": angle, "height": height},
        "materials": {"body": {"conductivity": k}},
        "boundaries": {
            "start": {"temperature": 0},
            "outer": {"flux": f"{k * power / radius!r} * sin({power!r} * {polar})"},
        }
        | ({"end": {"temperature": 0}} if is_held else {}),
        "probes": {"inside": point},
    }
    mean = 2 / (power + 2) * (1 - np.cos(2 * turned * power)) / (2 * turned * power)
    exact = {("probes", "inside"): r**power * np.sin(power * theta), ("temperature", "mean"): mean}
    return keys, exact | {("boundaries", "outer", "mean"): mean * (power + 2) / 2}


def perforated_square(random: Generator) -> Drawn:
    """A hot elliptic hole of any size in a cold square."""
    side, k = _between(random, 0.01, 2), _between(random, 0.1, 200)
    radii = [side * _between(random, 0.02, 0.35)]
    radii.append(radii[0] * random.uniform(0.4, 1))
    exact = analytic.PerforatedSquare(
        size=[side] * 2, radii=radii, conductivity=k, edge_temperature=0, hole_temperature=1
    )
    probes = {"beside": [side / 2 + radii[0] + (side / 2 - radii[0]) * _between(random, 0.03, 0.8), 0.51 * side]}
    keys = {
        "geometry": {
            "shape": "perforated_rectangle",
            "size": [side] * 2,
            "holes": [{"center": [side / 2] * 2, "radii": radii}],
        },
        "materials": {"body": {"conductivity": k}},
        "boundaries": {"holes": {"temperature": 1}, "edges": {"temperature": 0}},
        "probes": probes,
    }
    return keys, _at_probes(probes, exact.temperature) | {_flow("holes"): exact.heat_flow}


def wave_in_soil(random: Generator) -> Drawn:
    """A periodic film temperature over a body that is many times deeper than the wave reaches."""
    dim, material, period = int(random.integers(1, 4)), _material(random), _between(random, 1, 3e7)
    k = material["conductivity"]
    m = np.sqrt(np.pi * material["heat_capacity"] / (period * k))
    h, depth = k * m * _between(random, 0.3, 30), random.uniform(0, 2.5) / m
    size = [_between(random, 15, 300) / m for _ in range(dim)]
    keys = {
        "geometry": {"shape": "box", "size": size},
        "materials": {"body": material},
        "boundaries": {"xmin": {"convection": {"h": h, "ambient": f"10 + 10 * cos(2 * pi * t / {period!r})"}}},
        "analysis": {"type": "periodic", "period": period, "times": [0.3 * period, period]},
        "probes": {"below": [depth, *(0.4 * side for side in size[1:])]},
    }
    wave = 10 * np.exp(-(1 + 1j) * m * depth) / (1 + (1 + 1j) * m * k / h)
    return keys, {("probes", "below"): 10 + (wave * np.exp(2j * np.pi * np.array([0.3, 1]))).real}


def kirchhoff_wall(random: Generator) -> Drawn:
    """A steady wall, pipe or ball whose conductivity changes severalfold."""
    symmetry, thickness = (None, "axial", "spherical")[random.integers(3)], _between(random, 1e-3, 1)
    k, slope, start = _between(random, 0.1, 100), _between(random, 1e-3, 0.05), thickness * _between(random, 0.02, 3)
    exact = analytic.KirchhoffWall(
        thickness=thickness, start=start, symmetry=symmetry, inner_temperature=400, outer_temperature=0,
        conductivity=k, temperature_coefficient=slope,
    )  # fmt: skip
    probes = {"inside": [start + thickness * random.uniform(0.02, 0.98)]}
    keys = {
        "geometry": {"shape": "box", "size": [thickness], "origin": [start], "symmetry": symmetry},
        "materials": {"body": {"conductivity": f"{k!r} * (1 + {slope!r} * T)"}},
        "boundaries": {"xmin": {"temperature": 400}, "xmax": {"temperature": 0}},
        "probes": probes,
    }
    return keys, _at_probes(probes, exact.temperature) | {_flow("xmin"): exact.heat_flow(on="inner")}


FAMILIES = (
    layered_wall, quenched_box, round_bar, heated_patch, laser_spot, thick_fin, perforated_square, wave_in_soil,
    kirchhoff_wall, corner,
)  # fmt: skip


def random_case(seed: int) -> RandomCase:
    family = FAMILIES[seed % len(FAMILIES)]
    keys, exact = family(np.random.default_rng(seed))
    return RandomCase(family.__name__, keys, {path: np.ravel(values) for path, values in exact.items()})
