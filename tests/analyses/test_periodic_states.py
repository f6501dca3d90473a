"""Periodic states against complex closed forms, and against transients that have settled."""

import numpy as np
import pytest
from toml_cases import solved

import feheat as fh

SLAB = """
geometry = { shape = "box", size = [1] }
mesh.size = 0.04
materials.body = { conductivity = 1, heat_capacity = 1 }
analysis = { type = "periodic", period = 1 }
probes.inside = [0.4]
"""
OMEGA = 2 * np.pi
BODY = {"conductivity": 1, "heat_capacity": 1}


def harmonic(result, key, probe="inside"):
    return np.array(result.summary["harmonics"]["probes"][probe][key])


def gain(frequency, x=0.4):
    return np.cosh(np.sqrt(1j * frequency) * (1 - x)) / np.cosh(np.sqrt(1j * frequency))


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({}, "projection"),
        ({"materials": {"body": BODY | {"relaxation_time": 1e-9}}}, "harmonic by harmonic"),
        ({"materials": {"body": BODY | {"conductivity": "1 + 1e-9*T"}}}, "accelerated"),
        ({"geometry": {"shape": "box", "size": [1, 0.1, 0.1]}, "probes": {"inside": [0.4, 0, 0]}}, "multigrid"),
    ],
)
def test_every_method_gives_the_damped_wave(keys, method):
    times = np.array([0, 0.3, 1, 2.55])
    analysis = {"type": "periodic", "period": 1, "times": times.tolist()}
    analysis["solver"] = "iterative" if method == "multigrid" else "auto"
    boundaries = {"xmin": {"temperature": "20 + 5*sin(2*pi*t) + cos(6*pi*t + 1)"}}
    result = solved(SLAB, boundaries=boundaries, analysis=analysis, **keys)
    assert method in result.summary["solver"]["method"]
    frequencies, loads = OMEGA * np.array([1, 2, 3]), np.array([-5j, 0, np.exp(1j)])
    waves = loads * np.exp(1j * np.outer(times, frequencies))
    assert result.history("probes.inside") == pytest.approx(20 + (waves @ gain(frequencies)).real, abs=1e-3)
    admittances = np.sqrt(1j * frequencies) * np.tanh(np.sqrt(1j * frequencies)) * result["boundaries.xmin.area"]
    flows = (waves @ admittances).real
    assert result.history("boundaries.xmin.heat_flow") == pytest.approx(flows, abs=2e-3 * np.abs(flows).max())
    assert harmonic(result, "amplitude") == pytest.approx(np.abs(loads * gain(frequencies)), abs=1e-3)
    assert harmonic(result, "lag")[::2] == pytest.approx((-np.angle(gain(frequencies)) / frequencies)[::2], rel=2e-3)
    assert harmonic(result, "phase")[::2] == pytest.approx(np.angle(loads * gain(frequencies))[::2], abs=2e-3)
    x = result.points()[:, 0]
    assert result.field("amplitude") == pytest.approx(5 * np.abs(gain(OMEGA, x)), rel=3e-3)
    assert result.field("lag") == pytest.approx(-np.angle(gain(OMEGA, x)) / OMEGA, abs=3e-4)
    assert result["energy.imbalance"] < 1e-4


@pytest.mark.parametrize(
    "square", ["where(mod(t, 1) < 0.5, 1, -1)", {"of": "t", "table": [[0, 1], [0.5, 1], [0.5, -1], [1, -1]]}]
)
def test_a_square_wave_does_not_ring(square):
    result = solved(SLAB, boundaries={"xmin": {"temperature": square}})
    odd = np.arange(1, 2000, 2)
    amplitudes = -4j / (np.pi * odd) * gain(OMEGA * odd)
    expected = (np.exp(1j * OMEGA * np.outer(result.times, odd)) @ amplitudes).real
    assert result.history("probes.inside") == pytest.approx(expected, abs=2e-4)
    assert np.abs(result.history("temperature.max")).max() < 1 + 1e-4
    listed = harmonic(result, "amplitude")[::2]
    assert len(listed) > 10
    assert listed == pytest.approx(np.abs(amplitudes[: len(listed)]), abs=1e-4)


def test_heat_waves_and_moving_material():
    delay, speed = 0.2, 3.0
    boundaries = {"xmin": {"temperature": "cos(2*pi*t)"}, "xmax": {"temperature": 0}}
    result = solved(SLAB, boundaries=boundaries, materials={"body": BODY | {"velocity": [speed]}})
    up, down = np.roots([1, -speed, -1j * OMEGA])
    expected = (np.exp(up + 0.4 * down) - np.exp(down + 0.4 * up)) / (np.exp(up) - np.exp(down))
    assert result["probes.inside"] == pytest.approx(expected.real, abs=1e-3)
    materials = {"body": BODY | {"relaxation_time": delay}}
    result = solved(SLAB, boundaries=boundaries, materials=materials, mesh={"size": 0.004})
    root = np.sqrt(1j * OMEGA * (1 + 1j * OMEGA * delay))
    assert result["probes.inside"] == pytest.approx((np.sinh(0.6 * root) / np.sinh(root)).real, abs=1e-3)
    flow = (root / np.tanh(root) / (1 + 1j * OMEGA * delay)).real
    assert result["boundaries.xmin.heat_flow"] == pytest.approx(flow, rel=2e-3)


@pytest.mark.parametrize("unit", ["degC", "degF"])
def test_a_wall_has_the_figures_of_its_transfer_matrix(unit):
    result = solved(
        """
        geometry = { shape = "composite_wall", layers = [{ name = "slab", thickness = 0.2 }], size = [0.05] }
        mesh.size = 0.02
        materials.slab = { conductivity = 1.8, heat_capacity = 2.4e6 }
        boundaries.outer.convection = { resistance = 0.04, ambient = "10 + 8*sin(2*pi*t/86400)" }
        boundaries.inner.convection = { resistance = 0.13, ambient = 20 }
        analysis = { type = "periodic", period = "24 h" }
        """,
        temperature_unit=unit,
    )
    frequency = 2 * np.pi / 86400
    root = np.sqrt(1j * frequency * 2.4e6 / 1.8)
    cosh, sinh = np.cosh(0.2 * root), np.sinh(0.2 * root)
    matrix = (
        np.array([[1, 0.04], [0, 1]]) @ [[cosh, sinh / (1.8 * root)], [1.8 * root * sinh, cosh]] @ [[1, 0.13], [0, 1]]
    )
    wall, resistance = result.summary["harmonics"]["wall"], 0.17 + 0.2 / 1.8
    assert (wall.pop("inside"), wall.pop("outside")) == ("inner", "outer")
    assert wall == pytest.approx(
        {
            "period": 86400,
            "u_value": 1 / resistance,
            "periodic_conductance": 0.05 / abs(matrix[0, 1]),
            "periodic_transmittance": 1 / abs(matrix[0, 1]),
            "decrement_factor": resistance / abs(matrix[0, 1]),
            "time_shift": np.angle(matrix[0, 1]) / frequency,
            "admittance": abs(matrix[0, 0] / matrix[0, 1]),
            "areal_heat_capacity": abs((matrix[0, 0] - 1) / matrix[0, 1]) / frequency,
        },
        rel=1e-4,
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"boundaries": {"xmin": {"convection": {"h": "where(mod(t, 1) < 0.3, 20, 2)", "ambient": "10*sin(2*pi*t)"}}}},
        {
            "materials": {"body": BODY | {"relaxation_time": 0.05}},
            "boundaries": {"xmin": {"flux": "where(mod(t, 1) < 0.3, 20, 0)"}, "xmax": {"temperature": 0}},
        },
        {
            "materials": {
                "body": {"conductivity": 3, "density": 1, "specific_heat": 1}
                | {"melting": {"temperature": 2, "latent_heat": 10, "range": 1}}
            },
            "boundaries": {"xmin": {"convection": {"h": 20, "ambient": "10*sin(2*pi*t)"}}},
        },
    ],
)
def test_stepped_cycles_match_a_transient_that_has_settled(keys):
    keys = keys | {"mesh": {"size": 0.125}, "initial": {"temperature": 0}}
    cycle = solved(SLAB, analysis={"type": "periodic", "period": 1, "times": [3.2, 4], "tolerance": 0.02}, **keys)
    settled = solved(SLAB, analysis={"type": "transient", "times": [3.2, 4], "tolerance": 0.02}, **keys)
    assert cycle.history("probes.inside") == pytest.approx(settled.history("probes.inside"), abs=0.04)
    assert cycle["energy.imbalance"] < 1e-3


def test_a_heavy_radiating_body_needs_few_cycles():
    result = solved(
        SLAB,
        temperature_unit="K",
        mesh={"size": 0.5},
        materials={"body": {"conductivity": 1e6, "heat_capacity": 1e5}},
        boundaries={"xmin": {"flux": "where(mod(t, 1) < 0.5, 0, 4000)", "radiation": {"emissivity": 1, "ambient": 3}}},
        analysis={"type": "periodic", "period": 1, "tolerance": 1e-3},
    )
    assert harmonic(result, "mean") == pytest.approx((2000 / 5.670374419e-8 + 3**4) ** 0.25, abs=2e-3)
    assert result["solver.cycles"] < 15


def test_a_slow_linear_body_has_its_exact_mean():
    boundaries = {"xmin": {"flux": "1 + sin(2*pi*t)"}, "xmax": {"convection": {"h": 0.5, "ambient": 0}}}
    result = solved(SLAB, boundaries=boundaries, materials={"body": {"conductivity": 1, "heat_capacity": 1e9}})
    assert result.history("probes.inside") == pytest.approx(2.6, abs=1e-6)


@pytest.mark.parametrize("conductivity", [1, "1 + 1e-9*T"])
def test_an_insulated_body_keeps_its_initial_heat(conductivity):
    keys = {"materials": {"body": BODY | {"conductivity": conductivity}}, "mesh": {"size": 0.2}}
    boundaries = {"xmin": {"flux": "2*pi*sin(2*pi*t)"}}
    result = solved(SLAB, boundaries=boundaries, initial={"temperature": 5}, **keys)
    assert result.history("temperature.mean") == pytest.approx(6 - np.cos(OMEGA * result.times), abs=3e-4)
    with pytest.raises(fh.InputError, match="any level"):
        solved(SLAB, boundaries=boundaries, **keys)
    with pytest.raises(fh.InputError, match="gains heat in every cycle"):
        solved(SLAB, boundaries={"xmin": {"flux": "0.1 + sin(2*pi*t)"}}, initial={"temperature": 5}, **keys)


@pytest.mark.parametrize(
    "load",
    ["sin(5*t)", "t", "where(t < 0.01, 1, 0)", "sin(pi*t)*x + sin(pi*t)", {"of": "t", "table": [[0, 0], [3, 1]]}],
)
def test_a_load_with_another_period_is_refused(load):
    with pytest.raises(fh.InputError, match=r"boundaries\.xmin\.temperature does not repeat"):
        solved(SLAB, boundaries={"xmin": {"temperature": load}})


def test_runaway_has_no_cycle():
    with pytest.raises(fh.ConvergenceError, match="runaway"):
        solved(SLAB, boundaries={"xmin": {"temperature": "sin(2*pi*t)"}}, sources={"body": {"power_density": "4*T"}})
