"""The problems that feheat and its peers are timed on, in terms that all of them can read."""

import pickle
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import feheat as fh
from feheat.geometry.meshing import mesh_for
from feheat.mesh.numbering import along_curve
from feheat.mesh.order import with_order
from feheat.mesh.topology import exterior_sides
from feheat.model.case import resolve

HOUR = 3600.0
_HOLES = [{"center": [0.025 + 0.05 * i, 0.025 + 0.05 * j], "radius": 0.01} for i in range(4) for j in range(2)]
PLATE = {"shape": "perforated_rectangle", "size": [0.2, 0.1], "holes": _HOLES}
BLOCK = PLATE | {"height": 0.05}
SANDWICH = {
    "shape": "parts",
    "parts": [
        {"name": "copper", "min": [0, 0, 0], "max": [0.2, 0.1, 0.015]},
        {"name": "laminate", "min": [0, 0, 0.015], "max": [0.2, 0.1, 0.035]},
        {"name": "foam", "min": [0, 0, 0.035], "max": [0.2, 0.1, 0.05]},
    ],
}
BRIDGE = {
    "shape": "parts",
    "parts": [
        {"name": "concrete", "min": [0, 0, 0], "max": [1, 0.2, 1]},
        {"name": "insulation", "min": [0, 0.2, 0], "max": [1, 0.35, 1]},
        {"name": "steel", "min": [0.45, 0.1, 0.45], "max": [0.55, 0.35, 0.55]},
    ],
}


def weather():
    """A seeded year of hourly air temperatures: seasons, days and passing fronts."""
    hours = np.arange(8761)
    fronts = np.convolve(np.random.default_rng(0).normal(size=8761 + 47), np.ones(48) / 48**0.5, "valid")
    air = 8 - 10 * np.cos(2 * np.pi * hours / 8760) - 4 * np.cos(2 * np.pi * hours / 24) + 3 * fronts
    return np.column_stack([hours * HOUR, air])


@dataclass(frozen=True)
class Problem:
    title: str
    geometry: dict
    size: float
    order: int
    conductivity: dict
    """By region: a number or principal values."""
    films: list
    """Each is (faces, h, ambient); an ambient may be a table of times and temperatures."""
    probes: list
    source: float = 0.0
    contacts: list = field(default_factory=list)
    """Each is (region, region, conductance)."""
    capacity: dict = field(default_factory=dict)
    initial: float = 0.0
    times: tuple = ()
    tolerance: float = 0.0
    """In K. Answers must agree to this at the probes."""
    slope: float = 0.0
    """The conductivity is multiplied by 1 + slope * T."""
    emissivity: float = 0.0
    target: float = 3.0

    def case(self, mesh=None, **analysis):
        def conductivity(k):
            return f"{k}*(1 + {self.slope}*T)" if self.slope else k

        def film(faces, h, ambient):
            ambient = {"of": "t", "table": ambient} if np.ndim(ambient) else ambient
            radiation = {"radiation": {"emissivity": self.emissivity, "ambient": ambient}} if self.emissivity else {}
            return {"on": faces, "convection": {"h": h, "ambient": ambient}, **radiation}

        keys = {"geometry": self.geometry, "mesh": {"size": self.size, "order": self.order}}
        if mesh is not None:
            keys = {"mesh": {"file": mesh, "order": self.order}}
        if self.times:
            keys |= {"initial": self.initial, "analysis": {"type": "transient", "times": self.times, **analysis}}
        return fh.Case(
            **keys,
            materials={
                name: {"conductivity": conductivity(k), "heat_capacity": self.capacity.get(name)}
                for name, k in self.conductivity.items()
            },
            boundaries={f"film{index}": film(*own) for index, own in enumerate(self.films)},
            sources={"all": {"in": "*", "power_density": self.source}} if self.source else {},
            contacts={f"{a}-{b}": {"between": [a, b], "conductance": h} for a, b, h in self.contacts},
            probes={f"p{index}": point for index, point in enumerate(self.probes)},
        )

    @property
    def is_long(self):
        """Whether a peer is timed on a part of it only."""
        return len(self.times) > 1000

    def scaled(self, factor):
        return replace(self, size=self.size * factor)

    def mesh(self, order=None):
        """Straight-sided, so that every solver has the same cells; renumbered; and kept between runs."""
        name = "-".join([self.geometry["shape"], *self.conductivity, str(len(self.probes[0])), f"{self.size:.4g}"])
        is_linear = (order or self.order) == 1
        path = cache_folder() / f"{name}{'' if is_linear else '-quadratic'}.pickle"
        if not path.exists():
            mesh = mesh_for(resolve(replace(self, order=1).case())) if is_linear else with_order(self.mesh(1), 2)
            path.with_suffix(".part").write_bytes(pickle.dumps(along_curve(mesh)))
            path.with_suffix(".part").replace(path)
        mesh = pickle.loads(path.read_bytes())
        exterior_sides(mesh)
        return mesh

    def keep_meshes(self):
        self.mesh(), self.scaled(2.5).mesh()


def cache_folder():
    folder = Path.home() / ".cache" / "feheat" / "benchmark-meshes"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


_POINTS = [[0.1, 0.05, 0.025], [0.004, 0.004, 0.004], [0.05, 0.025, 0.045]]
_STEADY = Problem(
    "Steady 3D, quadratic", BLOCK, 0.00255, 2, {"body": 50}, [("*", 500, 20)], _POINTS, 1e6, tolerance=1e-5
)
_HOT = replace(_STEADY, source=0, capacity={"body": 3.6e6}, conductivity={"body": 30})
PROBLEMS = {
    "quadratic": _STEADY,
    "linear": replace(_STEADY, title="Steady 3D, linear", size=0.00124, order=1),
    "contrast": replace(
        _STEADY,
        title="Steady 3D, contrast 1e4, anisotropy 100, contacts",
        geometry=SANDWICH,
        size=0.00275,
        conductivity={"copper": 400, "laminate": [30, 30, 0.3], "foam": 0.04},
        contacts=[("copper", "laminate", 1e4), ("laminate", "foam", 1e3)],
        films=[(["xmin"], 500, 20), (["zmax"], 10, 20)],
        source=1e4,
    ),
    "plane": replace(
        _STEADY, title="Steady 2D, quadratic", geometry=PLATE, size=0.000285, probes=[p[:2] for p in _POINTS], target=2
    ),
    "quench": replace(
        _HOT,
        title="Linear 3D quench, 50 times",
        size=0.003,
        films=[("*", 2000, 20)],
        initial=820,
        times=tuple(2.0 * np.arange(1, 51)),
        tolerance=0.08,
        target=10,
    ),
    "weather": Problem(
        "A year of hourly weather on a 3D bridge",
        BRIDGE,
        0.03,
        2,
        {"concrete": 2.0, "insulation": 0.035, "steel": 50},
        [(["ymin"], 7.7, 20), (["ymax"], 25, weather())],
        [[0.5, 0.0, 0.5], [0.5, 0.35, 0.5], [0.2, 0.275, 0.2]],
        capacity={"concrete": 2.3e6, "insulation": 4e4, "steel": 3.6e6},
        initial=10,
        times=tuple(HOUR * np.arange(1, 8761)),
        tolerance=0.01,
        target=100,
    ),
    "nonlinear": replace(
        _HOT,
        title="3D transient, k(T) and radiation",
        size=0.0039,
        conductivity={"body": 50},
        slope=-5e-4,
        films=[("*", 30, 1000)],
        emissivity=0.8,
        initial=20,
        times=tuple(60.0 * np.arange(1, 11)),
        tolerance=0.1,
    ),
}
