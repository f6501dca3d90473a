"""How often the estimates of [accuracy] cover the true error, over problems with exact answers.

Usage: python benchmarks/error_coverage.py [--small] [--verbose] [--order 1] [NAME...]
"""

import argparse
import tomllib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import feheat as fh
from feheat import analytic
from feheat.results.record import flattened

NOISE = 2e-8
"""Of a quantity's scale. The exact solutions are no better."""


class Problem(NamedTuple):
    case: str
    exact: Callable[[], dict[str, Any]]
    """By dotted path. "probes" is a function of the points."""
    spread: float = 1.0
    loosest: float = 1e-3
    dim: int = 2


UNIT = {"conductivity": 1, "heat_capacity": 1}
BODY = "materials.body = { conductivity = 1, heat_capacity = 1 }\n"
COOLED = {"h": 5, "ambient": 0}
HELD = {"temperature": 0}
TIMES = [0.01, 0.05, 0.3]
QUENCH = f'initial = 1\nanalysis = {{ type = "transient", times = {TIMES} }}\n'


def body(solution: Any, flows: dict[str, Any], *, mean: bool = True, **when: Any) -> dict[str, Any]:
    exact = {"probes": lambda points: solution.temperature(points, **when)}
    exact |= {f"boundaries.{name}.heat_flow": solution.heat_flow(on=on, **when) for name, on in flows.items()}
    return exact | ({"temperature.mean": solution.mean_temperature(**when)} if mean else {})


def with_peak(solution: Any, exact: dict[str, Any], point: list[float], **when: Any) -> dict[str, Any]:
    return exact | {"temperature.max": solution.temperature([point], **when)[..., 0]}


def corner(points: np.ndarray) -> np.ndarray:
    x, y = points.T[:2]
    return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(y, x) % (2 * np.pi)))


def checkerboard(contrast: float) -> Problem:
    """Keller and Dykhne: it conducts like the geometric mean of its two materials."""
    return Problem(
        f"""
        geometry = {{ shape = "parts", parts = [{{ name = "a", min = [0, 0], max = [2, 2] }},
            {{ name = "b", min = [0, 1], max = [1, 2] }}, {{ name = "b", min = [1, 0], max = [2, 1] }}] }}
        materials = {{ a.conductivity = 1, b.conductivity = {contrast} }}
        boundaries = {{ xmin.temperature = 1, xmax.temperature = 0 }}
        """,
        lambda: {"boundaries.xmin.heat_flow": contrast**0.5},
        loosest=1e-1,
    )


PROBLEMS = {
    "slab": Problem(
        BODY + QUENCH + 'geometry = { shape = "box", size = [1] }\nmesh.size = 0.2\n'
        "boundaries = { xmin.temperature = 0, xmax.convection = { h = 5, ambient = 0 } }",
        lambda: body(
            analytic.Slab(**UNIT, thickness=1, initial=1, xmin=HELD, xmax=COOLED),
            {"xmin": "xmin", "xmax": "xmax"},
            t=TIMES,
        ),
        dim=1,
    ),
    "stepped_ball": Problem(
        BODY + f'initial = 1\nanalysis = {{ type = "transient", times = {TIMES}, scheme = "adaptive" }}\n'
        'geometry = { shape = "box", size = [1], symmetry = "spherical" }\n'
        "boundaries.xmax.convection = { h = 5, ambient = 0 }",
        lambda: body(analytic.Sphere(**UNIT, radius=1, initial=1, outer=COOLED), {"xmax": "outer"}, t=TIMES),
        dim=1,
    ),
    "thick_fin": Problem(
        BODY + 'geometry = { shape = "box", size = [4, 2], origin = [0, -1] }\nboundaries.xmin.temperature = 1\n'
        'boundaries.air = { on = ["xmax", "ymin", "ymax"], convection = { h = 10, ambient = 0 } }',
        lambda: {
            "probes": (
                fin := analytic.ThickFin(length=4, thickness=2, conductivity=1, h=10, ambient=0, root_temperature=1)
            ).temperature,
            "boundaries.xmin.heat_flow": fin.heat_flow,
        },
    ),
    "orthotropic_source": Problem(
        'geometry = { shape = "box", size = [1, 1] }\nmesh.size = 0.2\nmaterials.body.conductivity = [10, 1]\n'
        "sources.body.power_density = 20\nboundaries.xmin.temperature = 0\nboundaries.xmax.temperature = 0\n"
        "boundaries.ymin.convection = { h = 5, ambient = 0 }\nboundaries.ymax.convection = { h = 5, ambient = 0 }",
        lambda: with_peak(
            box := analytic.Box(
                conductivity=[10, 1], size=[1, 1], power_density=20, xmin=HELD, xmax=HELD, surface=COOLED
            ),
            body(box, {"xmin": "xmin", "ymax": "ymax"}),
            [0.5, 0.5],
        ),
        spread=0.25,
    ),
    "quenched_bar": Problem(
        BODY + QUENCH + 'geometry = { shape = "box", size = [1, 0.6] }\nmesh.size = 0.15\n'
        "boundaries = { xmin.temperature = 0, ymax.convection = { h = 5, ambient = 0 } }",
        lambda: body(
            analytic.Box(**UNIT, size=[1, 0.6], initial=1, xmin=HELD, ymax=COOLED),
            {"xmin": "xmin", "ymax": "ymax"},
            t=TIMES,
        ),
        loosest=1e-2,
    ),
    "quenched_disc": Problem(
        BODY + QUENCH + 'geometry = { shape = "cylinder", radius = 1 }\nmesh.size = 0.3\n'
        "boundaries.outer.convection = { h = 5, ambient = 0 }",
        lambda: body(analytic.Cylinder(**UNIT, radius=1, initial=1, outer=COOLED), {"outer": "outer"}, t=TIMES),
        loosest=1e-2,
    ),
    "hot_wall_pipe": Problem(
        'geometry = { shape = "cylinder", radius = 1, inner_radius = 0.1 }\n'
        'materials.body.conductivity = "1 + 3*T"\nboundaries = { inner.temperature = 1, outer.temperature = 0 }',
        lambda: {
            "probes": lambda points: (np.sqrt(1 - 15 * np.log10(np.hypot(*points.T))) - 1) / 3,
            "boundaries.inner.heat_flow": 2 * np.pi * 2.5 / np.log(10),
        },
    ),
    "shrunk_ring": Problem(
        """
        geometry = { shape = "parts", parts = [{ name = "ring", center = [0, 0], radius = 1 },
            { name = "core", center = [0, 0], radius = 0.5 }] }
        materials = { ring.conductivity = 1, core.conductivity = 4 }
        contacts.fit = { between = ["core", "ring"], resistance = 0.3 }
        sources.core.power_density = 4
        boundaries.skin = { on = "*", temperature = 0 }
        """,
        lambda: {
            "probes": lambda points: np.where(
                (r := np.hypot(*points.T)) > 0.5, -np.log(r) / 2, np.log(2) / 2 + 0.3 + (0.25 - r**2) / 4
            ),
            "contacts.fit.heat_flow": np.pi,
            "contacts.fit.jump": 0.3,
            "regions.core.mean": np.log(2) / 2 + 0.3 + 1 / 32,
            "regions.core.max": np.log(2) / 2 + 0.3 + 1 / 16,
        },
    ),
    "re_entrant_corner": Problem(
        BODY + 'geometry = { shape = "prism", points = [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]] }\n'
        'boundaries.flanks = { on = ["side1", "side6"], temperature = 0 }\nmesh.size = 0.25\n'
        'boundaries.rim = { on = ["side2", "side3", "side4", "side5"], temperature = '
        '"(x^2 + y^2)^(1/3) * sin(2/3 * (atan2(-x - y, y - x) + 3*pi/4))" }',
        lambda: {"probes": corner},
    ),
    "checkerboard_5": checkerboard(5),
    "checkerboard_30": checkerboard(30),
    "iso_10211_1": Problem(
        BODY + 'geometry = { shape = "box", size = [1, 1] }\nboundaries.ymax.temperature = 20\n'
        'boundaries.cold = { on = ["xmin", "xmax", "ymin"], temperature = 0 }',
        lambda: {"probes": analytic.Iso10211Case1().temperature, "temperature.mean": 5.0},
        spread=20,
    ),
    "drum_modes": Problem(
        BODY + 'geometry = { shape = "cylinder", radius = 1 }\nmesh.size = 0.3\nboundaries.outer.temperature = 0\n'
        'analysis = { type = "modes", count = 4 }',
        lambda: {
            "decay_rates": np.array([2.404825557695773, 3.831705970207512, 3.831705970207512, 5.135622301840683]) ** 2
        },
    ),
    "heated_cube": Problem(
        BODY + 'geometry = { shape = "box", size = [1, 1, 1] }\nsources.body.power_density = 10\n'
        'boundaries.xmin.temperature = 0\nboundaries.air = { on = ["xmax", "ymax", "zmax"], '
        "convection = { h = 5, ambient = 0 } }",
        lambda: body(
            analytic.Box(
                conductivity=1, size=[1, 1, 1], power_density=10, xmin=HELD, xmax=COOLED, ymax=COOLED, zmax=COOLED
            ),
            {"xmin": "xmin"},
        ),
        loosest=1e-2,
        dim=3,
    ),
    "hollow_ball": Problem(
        BODY + 'geometry = { shape = "sphere", radius = 1, inner_radius = 0.4 }\n'
        "boundaries = { inner.temperature = 1, outer.temperature = 0 }",
        lambda: {
            "probes": lambda points: (1 / np.linalg.norm(points, axis=1) - 1) / 1.5,
            "boundaries.inner.heat_flow": 4 * np.pi / 1.5,
        },
        loosest=2e-2,
        dim=3,
    ),
}


def probes_in(keys: dict[str, Any], count: int = 6) -> np.ndarray:
    """Seeded points, in the middle parts of cells."""
    from feheat.geometry.meshing import mesh_for
    from feheat.model.case import resolve

    mesh = mesh_for(resolve(fh.Case.from_dict(keys)))
    random, (cell, nodes) = np.random.default_rng(1), mesh.blocks[0]
    corners = mesh.points[nodes[random.choice(len(nodes), count, replace=len(nodes) < count), : cell.corner_count]]
    return np.einsum("pc,pci->pi", random.dirichlet(np.full(cell.corner_count, 3.0), count), corners)


def measure(problem: Problem, request: float, order: int) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Estimate over true error, for each quantity whose error shows above the noise; and the summary."""
    keys, exact = tomllib.loads(problem.case), problem.exact()
    keys.setdefault("mesh", {})["order"] = order
    if temperature := exact.pop("probes", None):
        points = probes_in(keys)
        keys["probes"] = {f"p{index}": point.tolist() for index, point in enumerate(points)}
        values = np.asarray(temperature(points[:, 0] if problem.dim == 1 else points))
        exact |= {f"probes.{name}": values[..., index] for index, name in enumerate(keys["probes"])}
    keys["accuracy"] = {"heat_flow": request} | ({"temperature": request * problem.spread} if temperature else {})
    summary = fh.solve(fh.Case.from_dict(keys)).summary
    found, errors, ratios = flattened(summary), flattened(summary["errors"]), {}
    for name, value in exact.items():
        key = tuple(name.split("."))
        true = np.abs(np.atleast_1d(found[key]) - value)
        ratios[name] = (np.atleast_1d(errors[key]) / (true + 1e-300))[true > NOISE * np.maximum(np.abs(value), 0.1)]
    return ratios, summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(PROBLEMS))
    parser.add_argument("--small", action="store_true", help="only the loosest request")
    parser.add_argument("--verbose", action="store_true", help="list the quantities that are not covered")
    parser.add_argument("--order", type=int, default=2, choices=(1, 2))
    options = parser.parse_args()
    warnings.simplefilter("ignore", fh.FeheatWarning)

    def line(label: str, ratios: np.ndarray) -> str:
        if not len(ratios):
            return f"{label:32} exact"
        counts = f"{np.sum(ratios >= 1):4} of {len(ratios):4}"
        return f"{label:32} {counts}  least {ratios.min():6.2f}  median {np.median(ratios):6.2f}"

    everything = []
    for name in options.names or PROBLEMS:
        problem = PROBLEMS[name]
        gain = {1: 30.0, 2: 10.0, 3: 3.0}[problem.dim] ** (options.order / 2)
        for request in (
            problem.loosest * (3 if options.order == 1 else 1) / gain ** np.arange(1 if options.small else 3)
        ):
            ratios, summary = measure(problem, float(request), options.order)
            everything.append(np.concatenate(list(ratios.values())))
            print(
                line(f"{name} at {request:.0e}", everything[-1]),
                f" {summary['mesh']['unknowns']:7,} unknowns  {len(summary['accuracy']['history']):2} rounds",
                f" {summary['timings']['total']:5.1f} s",
                *summary["failures"],
                flush=True,
            )
            for quantity, own in ratios.items() if options.verbose else ():
                if (own < 1).any():
                    print(f"    {quantity}: {own.round(2)}")
    print(line("all", np.concatenate(everything)))


if __name__ == "__main__":
    main()
