"""Streams, against the effectiveness of heat exchangers and Anzelius's and Schumann's transients."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i0e
from toml_cases import solved, warned

import feheat as fh

PIPE = """
geometry = { shape = "box", origin = [0.005, 0], size = [0.003, 2], symmetry = "axial" }
materials.body = { conductivity = [15, 1e-6], heat_capacity = 1 }
streams.water = { inlet = 20, mass_flow = 0.02, specific_heat = 4180, path = [[0, 0], [0, 2]] }
boundaries.xmin.convection = { h = 2000, to = "water" }
boundaries.xmax.temperature = 90
"""
PIPE_CONDUCTANCE = 4 * np.pi / (1 / (2000 * 0.005) + np.log(1.6) / 15)


@pytest.mark.parametrize("flow", [1e-7, 1e-3, 0.02, 50])
def test_a_pipe_nears_the_wall_exponentially_at_any_flow(flow):
    result = solved(PIPE.replace("0.02,", f"{flow},"))
    outlet = 90 - 70 * np.exp(-PIPE_CONDUCTANCE / (4180 * flow + 1e-300))
    assert result["streams.water.outlet"] == pytest.approx(outlet, abs=2e-3)
    assert result["streams.water.outlet"] <= 90 + 1e-3
    assert result["streams.water.heat_flow"] == pytest.approx(
        4180 * flow * (result["streams.water.outlet"] - 20), abs=1e-6
    )
    assert result["boundaries.xmin.heat_flow"] == pytest.approx(-result["streams.water.heat_flow"], abs=1e-7)


def test_a_pipe_gives_the_same_in_fahrenheit():
    text = PIPE.replace("inlet = 20", "inlet = 68").replace("= 90", "= 194").replace("0.02,", '"72 kg/h",')
    outlet = 194 - 126 * np.exp(-PIPE_CONDUCTANCE / 83.6)
    assert solved(text, temperature_unit="degF")["streams.water.outlet"] == pytest.approx(outlet, abs=3e-3)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("counter", [True, False])
def test_two_streams_across_a_plate_have_the_effectiveness_of_their_arrangement(counter, solver):
    along = [[0, 0.05, 0], [0.5, 0.05, 0]]
    streams = {
        "hot": fh.Stream(inlet=80, mass_flow=0.01, specific_heat=4000, path=along),
        "cold": fh.Stream(inlet=10, mass_flow=0.02, specific_heat=4000, path=along[:: -1 if counter else 1]),
    }
    text = """
    geometry = { shape = "box", size = [0.5, 0.1, 0.002] }
    materials.body.conductivity = [1e-6, 16, 16]
    boundaries.zmax.convection = { h = 4000, to = "hot" }
    boundaries.zmin.convection = { h = 3000, to = "cold" }
    """
    result = solved(text, streams=streams, analysis={"solver": solver})
    units = 0.05 / (1 / 4000 + 1 / 3000 + 0.002 / 16) / 40
    decay = np.exp(-units / 2)
    effectiveness = (1 - decay) / (1 - decay / 2) if counter else (1 - np.exp(-1.5 * units)) / 1.5
    assert result["streams.hot.outlet"] == pytest.approx(80 - 70 * effectiveness, abs=0.005)
    assert result["streams.cold.outlet"] == pytest.approx(10 + 35 * effectiveness, abs=0.005)
    assert result["energy.imbalance"] < 1e-8


@pytest.mark.parametrize("flow", [1e-4, 0.02])
def test_large_factors_and_multigrid_take_a_stream_as_a_border(flow, monkeypatch):
    monkeypatch.setattr("feheat.linalg.solvers._BORDERED_FROM", 0)
    text = (
        PIPE.replace("0.02,", f"{flow},")
        .replace("[15, 1e-6]", "15")
        .replace("temperature = 90", 'flux = "500 + 0*T^2"')
    )
    for solver in ("direct", "iterative"):
        result = solved(text, mesh={"size": 0.01}, analysis={"solver": solver})
        assert result["streams.water.outlet"] == pytest.approx(20 + 500 * 2 * np.pi * 0.016 / (4180 * flow), rel=1e-6)
        assert result["solver.iterations"] > 0


def test_two_passes_count_in_their_order():
    text = """
    geometry = { shape = "box", size = [1, 0.1] }
    materials.body.conductivity = 1e8
    streams.air = { inlet = 0, mass_flow = 0.1, specific_heat = 1000, path = [[0, 0], [1, 0], [1, 0.1], [0, 0.1]] }
    boundaries.ymin.convection = { h = 50, to = "air" }
    boundaries.ymax.convection = { h = 80, to = "air" }
    boundaries.xmin.temperature = 100
    """
    result = solved(text)
    assert result["boundaries.ymin.heat_flow"] == pytest.approx(-1e4 * (1 - np.exp(-0.5)), rel=1e-4)
    assert result["streams.air.outlet"] == pytest.approx(100 * (1 - np.exp(-1.3)), rel=1e-4)


BRANCHES = """
geometry = { shape = "box", size = [0.01] }
materials.body = { conductivity = 1e5, heat_capacity = 1e5 }
sources.body.power = 600
streams.supply = { inlet = 10, mass_flow = 0.03, specific_heat = 1000 }
streams.left = { inlet = "supply", mass_flow = 0.01 }
streams.right = { inlet = "supply", mass_flow = 0.02 }
streams.drain = { inlet = ["left", "right"] }
boundaries.xmin.convection = { h = 15, to = "left" }
boundaries.xmax.convection = { h = 5, to = "right" }
"""


def test_branches_share_the_heat_and_mix():
    result = solved(BRANCHES)
    left, right = 10 * (1 - np.exp(-1.5)), 20 * (1 - np.exp(-0.25))
    assert result["temperature.mean"] == pytest.approx(10 + 600 / (left + right))
    assert result["streams.left.heat_flow"] == pytest.approx(600 * left / (left + right))
    assert result["streams.drain.outlet"] == pytest.approx(30)


def test_a_loop_carries_the_heat_to_its_tank():
    text = BRANCHES.replace("inlet = 10", 'inlet = "tank"').replace('"right"] }', '"right"], to = "tank" }')
    nodes = {"tank": {"capacity": 4000}, "room": {"temperature": 0}}
    result = solved(text, nodes=nodes, links={"cooler": {"between": ["tank", "room"], "conductance": 12}})
    assert result["nodes.tank.temperature"] == pytest.approx(50)
    result = solved(text, nodes=nodes, initial=0, analysis={"type": "transient", "end": 100})
    assert 4000 * result["nodes.tank.temperature"] + 1000 * result["temperature.mean"] == pytest.approx(6e4)


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
def test_a_step_at_the_inlet_warms_the_wall_as_schumann_found(scheme):
    text = """
    geometry = { shape = "box", size = [1, 0.01] }
    materials.body = { conductivity = [1e-9, 1e5], heat_capacity = 1e5 }
    mesh.size = 0.05
    streams.gas = { inlet = 100, mass_flow = 0.01, specific_heat = 1000, path = [[0, 0], [1, 0]] }
    boundaries.ymin.convection = { h = 30, to = "gas" }
    initial = 0
    """
    result = solved(text, analysis={"type": "transient", "times": [0, 50, 150], "scheme": scheme})

    def outlet(t):
        return (
            100
            - 100
            * quad(lambda s: np.exp(-((s**0.5 - (0.03 * t) ** 0.5) ** 2)) * i0e(2 * (0.03 * t * s) ** 0.5), 0, 3)[0]
        )

    assert result.history("streams.gas.outlet") == pytest.approx([outlet(t) for t in (0, 50, 150)], abs=0.02)
    assert result["energy.imbalance"] < 1e-6


def test_the_capacity_of_a_stream_delays_a_front_and_leaves_no_wiggles():
    text = PIPE.replace("path =", "capacity = 836, path =").replace("h = 2000", "h = 0").replace("= 90", "= 0")
    result = solved(text, initial=0, analysis={"type": "transient", "end": 20, "every": 0.25})
    outlet = np.append(0, result.history("streams.water.outlet"))
    assert np.diff(outlet).min() > -2e-3
    assert np.trapezoid(1 - outlet / 20, dx=0.25) == pytest.approx(10, rel=1e-3)
    assert result["energy.stored"] == pytest.approx(836 * 20, rel=1e-4)


def test_a_swinging_inlet_is_damped_and_delayed():
    text = PIPE.replace("inlet = 20", 'capacity = 400, inlet = "90 + 10*cos(2*pi*t/600)"')
    result = solved(text, analysis={"type": "periodic", "period": 600, "times": [100, 250]})
    waves = 10 * np.exp(-PIPE_CONDUCTANCE / 83.6) * np.cos(2 * np.pi * (np.array([100, 250]) - 400 / 83.6) / 600)
    assert result.history("streams.water.outlet") == pytest.approx(90 + waves, abs=2e-3)


def test_a_flow_may_vary_in_time():
    text = PIPE.replace("0.02,", '"where(t < 5, 0.02, 0.04) * (t < 10)",')
    result = solved(text, initial=90, analysis={"type": "transient", "times": [4, 9, 12]})
    outlets = 90 - 70 * np.exp(-PIPE_CONDUCTANCE / np.array([83.6, 167.2, 1e-9]))
    assert result.history("streams.water.outlet") == pytest.approx(outlets, abs=0.01)


def test_a_pipe_of_water_has_the_pressure_drop_of_poiseuille_and_warns_of_boiling():
    text = PIPE.replace("0.02, specific_heat = 4180", '0.005, fluid = "water", diameter = 0.01')
    result = solved(text.replace("= 90", "= 20"))
    assert result["streams.water.reynolds"] == pytest.approx(4 * 0.005 / (np.pi * 0.01 * 1.002e-3), rel=2e-3)
    assert result["streams.water.pressure_drop"] == pytest.approx(
        128 * 1.002e-3 * 2 * 0.005 / 998.2 / (np.pi * 1e-8), rel=2e-3
    )
    assert warned(solved(text.replace("= 90", "= 150")), "Boiling and freezing are not modelled")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mass_flow = 0.02", "mass_flow = 0.025", "only 0.03 kg/s arrive"),
        ("mass_flow = 0.03, ", "", "supply needs mass_flow"),
        (", specific_heat = 1000", "", "needs specific_heat or fluid"),
        ('"supply", mass_flow = 0.01', '"suply", mass_flow = 0.01', "Did you mean 'supply'"),
        ("specific_heat = 1000", 'fluid = "treacle"', "CoolProp has no"),
        ("specific_heat = 1000", "specific_heat = 1000, path = [[0, 0], [1, 1]]", "1 coordinates each"),
    ],
)
def test_slips_are_refused(old, new, words):
    with pytest.raises(fh.InputError, match=words):
        solved(BRANCHES.replace(old, new))
