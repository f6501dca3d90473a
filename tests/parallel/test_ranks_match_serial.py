"""Runs on 2 and 3 ranks give the serial summary and fields, and the serial errors."""

import warnings
from functools import cache

import numpy as np
import pytest
from mapped_grids import box, together
from parallel.mpi_runs import needs_petsc, solved_on
from toml_cases import case_of

import feheat as fh

pytestmark = needs_petsc

WALL = """
    geometry = { shape = "composite_wall", layers = [{ name = "a", thickness = 1 }, { name = "b", thickness = 1 }], size = [1] }
    mesh.size = 0.25
    probes.inside = [0.7, 0.4]
    initial.temperature = { a = 80, b = 20 }
    boundaries.inner.temperature = "80 + 10*y"
    boundaries.outer.convection = { h = 5, ambient = 20 }
    contacts.joint = { between = ["a", "b"], resistance = 0.1 }
    materials = { a = { conductivity = 2, heat_capacity = 3 }, b = { conductivity = [4, 1], heat_capacity = 1 } }
"""
NONLINEAR = {
    "a": {"conductivity": {"of": "T", "table": [[0, 1], [200, 4]]}, "heat_capacity": "3 + T/50"},
    "b": {"conductivity": "2 + sin(x*T/100)", "heat_capacity": "2 + cos(x*T/100)"},
}
BLOCKS = """
    materials = { a = { conductivity = 2, heat_capacity = 1 }, b = { conductivity = "4 + T/50", heat_capacity = 2 } }
    contacts.joint = { between = ["a", "b"], resistance = 0 }
    boundaries = { "a.xmin".temperature = "100*y", "b.xmax".radiation = { emissivity = 0.8, ambient = 20 } }
    initial.temperature = 20
"""
APART = {"file": together(a=box("tetra10", 3, [0, 0, 0], [1, 1, 1]), b=box("hexahedron20", 2, [1, 0, 0], [2, 1, 1]))}
ROD = """
    geometry = { shape = "box", size = [1] }
    mesh = { size = 0.05, order = 1 }
    materials.body = { conductivity = 1, heat_capacity = 1 }
    boundaries.xmin.temperature = 1
    initial.temperature = 0
    probes.middle = [0.5]
"""


def transient(**keys):
    return {"type": "transient", "times": [0.02, 0.1], **keys}


def rod_of(**material):
    return {"body": {"conductivity": 1, "density": 1, "specific_heat": 1, **material}}


CASES = {
    "resistive contact": case_of(WALL, sources={"a": {"power": 30}, "spot": {"power": 5, "at": [1.5, 0.5]}}),
    "nonlinear": case_of(WALL, materials=NONLINEAR, sources={"b": {"power_density": "20*exp(-T/50)"}}),
    "projection": case_of(WALL, analysis=transient(), sources={"b": {"power_density": "50*x*sin(9*t) - T"}}),
    "nonlinear steps": case_of(WALL, materials=NONLINEAR, analysis=transient(scheme="implicit", step=0.02)),
    "moving source": case_of(
        ROD, analysis=transient(tolerance=0.01), sources={"body": {"power_density": "9*exp(-20*(x - 5*t)^2)"}}
    ),
    "tie between meshes": case_of(BLOCKS, mesh=APART),
    "tie in a transient": case_of(BLOCKS, mesh=APART, analysis=transient(scheme="crank-nicolson", step=0.05)),
    "periodic pair, coating": case_of(
        """
        geometry = { shape = "box", size = [1, 1] }
        mesh.size = 0.25
        materials.body.conductivity = "1 + x"
        periodic.along = { between = ["xmin", "xmax"], drop = 1 }
        boundaries.ymax = { convection = { h = 2, ambient = 5 }, layer = { thickness = 0.01, conductivity = 0.1 } }
        """
    ),
    "melting ball": case_of(
        ROD,
        geometry={"shape": "box", "size": [1], "symmetry": "spherical"},
        boundaries={"xmax": {"temperature": 1}},
        materials=rod_of(melting={"temperature": 0.4, "latent_heat": 1, "range": 0.1}),
        analysis=transient(scheme="implicit", step=0.02),
    ),
    "heat wave": case_of(ROD, materials=rod_of(relaxation_time=0.1), analysis=transient(scheme="implicit", step=0.02)),
    "lumped, stopped": case_of(ROD, analysis=transient(lumped=True, stop_when="probes.middle > 0.1")),
    "explicit": case_of(ROD, analysis=transient(scheme="explicit", step=1e-3, times=[0.01])),
    "fewer cells than ranks": case_of(
        ROD, geometry={}, mesh={"file": box("line3", 1, [0], [1])}, sources={"body": {"power": 1}}, analysis=transient()
    ),
    "compiled kernels": case_of(
        """
        materials.solid = { in = "*", conductivity = 1 }
        sources.solid.power = 10
        boundaries = { xmin.temperature = 0, ymax.convection = { h = 3, ambient = 1 } }
        """,
        mesh={"file": box("tetra10", 11, [0, 0, 0], [1, 1, 1])},
    ),
}
FAILING = {
    "loose body": case_of(BLOCKS, mesh=APART, contacts={}, boundaries={"a.xmin": {"temperature": 1}}),
    "bad value on the last rank": case_of(ROD, materials=rod_of(conductivity="where(x < 0.9, 1, -1)")),
    "runaway": case_of(ROD, sources={"body": {"power_density": "5*T"}}),
    "unstable step": case_of(ROD, analysis=transient(scheme="explicit", step=0.01)),
}
SERIAL_ONLY = {
    'type = "modes"': case_of(ROD, analysis={"type": "modes"}),
    'type = "periodic"': case_of(ROD, analysis={"type": "periodic", "period": 1}),
    'solver = "direct"': case_of(ROD, analysis={"solver": "direct"}),
    "[accuracy]": case_of(ROD, accuracy={"temperature": 0.1}),
    "[stress]": case_of(ROD, stress={"reference": 0}),
    "body.velocity": case_of(ROD, materials=rod_of(velocity=[1])),
    "xmin.radiation.enclosure": case_of(ROD, boundaries={"xmin": {"radiation": {"emissivity": 1, "enclosure": "e"}}}),
    "xmin.ablation": case_of(
        ROD, boundaries={"xmin": {"flux": 1, "ablation": {"temperature": 9, "latent_heat": 1}}}, analysis=transient()
    ),
}


@pytest.fixture(scope="module", params=[2, 3])
def on_ranks(request, tmp_path_factory):
    # The failures come first: the ranks must be in step after them.
    return request.param, solved_on(request.param, FAILING | SERIAL_ONLY | CASES, tmp_path_factory.mktemp("ranks"))


@cache
def serial(name):
    with warnings.catch_warnings(action="ignore", category=fh.FeheatWarning):
        return fh.solve(CASES[name])


def flat(table, path=""):
    if isinstance(table, list) and table and isinstance(table[0], dict):
        table = dict(enumerate(table))
    if not isinstance(table, dict):
        return {path: table}
    return {key: entry for name, own in table.items() for key, entry in flat(own, f"{path}.{name}").items()}


def assert_close(found, expected, what):
    found, expected = np.array(found, dtype=float), np.array(expected, dtype=float)
    scale = np.nanmax(np.abs(expected), initial=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * scale, err_msg=what)


def test_the_results_are_the_serial_ones(on_ranks):
    ranks, results = on_ranks
    for name in CASES:
        result = results[name]
        assert isinstance(result, fh.Result), f"{name}: {result}"
        found, expected = flat(result.summary), flat(serial(name).summary)
        assert found.pop(".solver.ranks") == ranks
        assert found.keys() - {".timings.compile"} == expected.keys() - {".timings.compile"}
        assert "PETSc" in found[".solver.method"]
        assert found[".solver.steps"] == expected[".solver.steps"]
        for path in (path for path in expected if not path.startswith((".solver", ".timings"))):
            if np.asarray(expected[path]).dtype == float:
                assert_close(found[path], expected[path], f"{name}: {path}")
            else:
                assert found[path] == expected[path], f"{name}: {path}"
        points = np.random.default_rng(0).uniform(0.1, 0.9, (20, found[".mesh.dim"]))
        assert_close(result.temperature_at(points), serial(name).temperature_at(points), name)

    assert results["compiled kernels"]["solver.compiled"]
    assert results["compiled kernels"]["solver.iterations"] < 30

    for name, case in FAILING.items():
        with pytest.raises(fh.FeheatError) as caught:
            fh.solve(case)
        assert type(results[name]) is caught.type, name
        assert str(results[name])[:40] == str(caught.value)[:40]

    for feature in SERIAL_ONLY:
        assert isinstance(results[feature], fh.InputError)
        assert "no parallel form" in str(results[feature])
        assert feature in str(results[feature])
