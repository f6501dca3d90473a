"""No load is lost on the first mesh, and a given mesh that loses one says so."""

import numpy as np
import pytest
from scipy.special import gamma
from toml_cases import solved, warned

BODY = "materials.all = { in = '*', conductivity = 1 }\n"
HEATER = {"of": "x", "table": [[0, 0], [0.512, 0], [0.512, 1e6], [0.513, 1e6], [0.513, 0], [1, 0]]}


def box(*size, **keys):
    return {"shape": "box", "size": list(size), **keys}


def released(geometry, density, **keys):
    result = solved(
        BODY + "boundaries.skin = { on = '*', temperature = 0 }",
        geometry=geometry,
        sources={"body": {"power_density": density}},
        **{"mesh": {"order": 2}, **keys},
    )
    return -result.heat_flow("skin"), result


@pytest.mark.parametrize(
    ("geometry", "density", "power"),
    [
        (box(1), HEATER, 1000),
        (box(1, 0.5), HEATER, 500),
        (box(1), "exp(-((x - 0.7)/1e-6)^2)", np.sqrt(np.pi) * 1e-6),
        (box(1, 1), "1e-9 + exp(-((x - 0.7)^2 + (y - 0.2)^2)/1e-8)", 1e-9 + np.pi * 1e-8),
        (box(1, 1), "(x - 0.3)^4 + (y - 0.6)^4 < 1e-8", 4e-4 * gamma(1.25) ** 2 / gamma(1.5)),
        (box(1, 1), "abs(x + y - 1) + abs(x - y)/2 < 0.01", 2e-4),
        (box(1, 1), "(x + y - 1)^2 + 9*(x - y)^2 < 1e-4", np.pi * 1e-4 / 6),
        (box(1, 1, symmetry="axial"), "(x < 0.002)*(abs(y - 0.5) < 0.001)", np.pi * 4e-6 * 0.002),
        ({"shape": "cylinder", "radius": 1}, "(abs(x - 0.1) < 0.002)*(abs(y) < 0.003)", 24e-6),
        ({"shape": "sphere", "radius": 1}, "(abs(x) < 0.1)*(abs(y) < 0.1)*(abs(z - 0.3) < 0.01)", 8e-4),
    ],
)
def test_a_narrow_source_gives_its_power(geometry, density, power):
    found, result = released(geometry, density)
    assert found == pytest.approx(power, rel=0.002)
    assert not warned(result, "amounts to")


def test_a_python_function_is_sampled():
    found, _ = released(box(1), lambda x: np.exp(-(((x - 0.3137) / 1e-4) ** 2)))
    assert found == pytest.approx(np.sqrt(np.pi) * 1e-4, rel=1e-4)


@pytest.mark.parametrize(("geometry", "unit"), [(box(1), "W/m²"), (box(1, 1), "W/m"), (box(1, 1, thickness=1), "W")])
def test_a_given_mesh_that_misses_a_load_gives_both_numbers(geometry, unit):
    found, result = released(geometry, HEATER, mesh={"size": 0.5})
    assert warned(result, f" 1000 {unit}, but the mesh takes in {found + 0:.4g}")


def test_a_given_mesh_of_tetrahedra_that_misses_a_spot_gives_both_numbers():
    _, result = released(box(1, 1, 1), "1e9*exp(-((x - 0.3)^2 + (y - 0.4)^2 + (z - 0.6)^2)/1e-6)", mesh={"size": 0.5})
    assert warned(result, f"amounts to {np.pi**1.5:.4g} W, but")


def test_a_given_mesh_that_resolves_a_load_is_silent():
    assert not released(box(1, 1), "sin(pi*x)*(y < 2)", mesh={"size": 0.2})[1].warnings


def test_a_moving_spot_has_its_power_all_along_its_path():
    text = """
        materials.body = { conductivity = 1, heat_capacity = 1e4 }
        boundaries.ymax.flux = "exp(-((x - 0.2 - 0.05*t)/0.005)^2)"
        initial = 0
        analysis = { type = "transient", times = [0.37, 1], tolerance = 1 }
    """
    result = solved(text, geometry=box(1, 1), mesh={"order": 2})
    assert result.history("boundaries.ymax.heat_flow") == pytest.approx(np.sqrt(np.pi) * 0.005, rel=1e-3)
    assert warned(solved(text, geometry=box(1, 1), mesh={"size": 0.25}), "amounts to 0.008862 W/m at t =")
