"""Decay rates against separation of variables."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq
from toml_cases import orders, solved, warned

import feheat as fh

SLAB = """
geometry = { shape = "box", size = [1] }
mesh.size = 0.02
materials.body = { conductivity = 1, heat_capacity = 1 }
analysis = { type = "modes", count = 3 }
"""
HELD = {"all": {"on": "*", "temperature": 7}}
SQUARES = np.pi**2 * np.array([1, 4, 9])


def rates(**keys):
    return np.array(solved(SLAB, **keys).summary["decay_rates"])


def test_a_slab_has_sines():
    result = solved(SLAB, boundaries=HELD, probes={"a": [0.25]})
    assert result.summary["time_constants"] == pytest.approx(1 / SQUARES, rel=1e-5)
    assert np.abs(result.summary["modes"]["probes"]["a"]) == pytest.approx([0.5**0.5, 1, 0.5**0.5], abs=1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_rates_converge_at_twice_the_order(order):
    errors = [rates(boundaries=HELD, mesh={"size": size, "order": order})[0] - np.pi**2 for size in (0.1, 0.05)]
    assert orders(errors) == pytest.approx(2 * order, abs=0.05)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_an_insulated_cube_has_a_zero_rate_and_repeated_ones(solver):
    analysis = {"type": "modes", "count": 8, "solver": solver}
    result = solved(SLAB, geometry={"shape": "box", "size": [1, 1, 1]}, mesh={"size": 0.2}, analysis=analysis)
    expected = sorted(np.pi**2 * sum(waves) for waves in product((0, 1), repeat=3))
    assert result.summary["decay_rates"] == pytest.approx(expected, rel=5e-3)
    assert result.summary["time_constants"][0] is None


def test_each_separate_body_has_its_modes():
    parts = [{"name": "body", "min": [x, 0], "max": [x + 1, 0.2]} for x in (0, 2, 4)]
    found = rates(geometry={"shape": "parts", "parts": parts}, mesh={"size": 0.1}, analysis={"type": "modes"})
    assert found == pytest.approx([0, 0, 0, *3 * [np.pi**2]], rel=1e-4)


def test_a_contact_between_two_halves():
    layers = [{"name": name, "thickness": 0.5} for name in "ab"]
    contacts = {"joint": {"between": ["a", "b"], "conductance": 2}}
    found = rates(geometry={"shape": "composite_wall", "layers": layers}, contacts=contacts)
    assert found == pytest.approx([0, brentq(lambda k: k * np.tan(k / 2) - 4, 0, 3) ** 2, 4 * np.pi**2], rel=1e-5)


def test_a_source_that_grows_with_temperature_lowers_every_rate():
    result = solved(SLAB, boundaries=HELD, sources={"body": {"power_density": "15*T"}})
    assert result.summary["decay_rates"] == pytest.approx(SQUARES - 15, rel=1e-4)
    assert warned(result, "runaway")


def test_a_nonlinear_model_is_linearised_about_its_steady_state():
    # With a constant diffusivity, Kirchhoff's transform makes the equation linear.
    result = solved(
        SLAB,
        materials={"body": {"conductivity": "1 + T", "heat_capacity": "1 + T"}},
        boundaries={"xmin": {"temperature": 0}, "xmax": {"temperature": 1}},
    )
    assert result.summary["decay_rates"] == pytest.approx(SQUARES, rel=1e-4)
    assert warned(result, "small disturbances")


def test_refusals():
    with pytest.raises(fh.InputError, match="Ask for fewer"):
        rates(mesh={"size": 0.5}, analysis={"type": "modes", "count": 50})
    with pytest.raises(fh.InputError, match="velocity"):
        rates(boundaries=HELD, materials={"body": {"conductivity": 1, "heat_capacity": 1, "velocity": [1]}})
