"""Controllers round a body of one temperature, with 200 J/K and 1 W/K, against its ordinary differential equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lti
from toml_cases import solved

import feheat as fh

BODY = """
materials.body = { conductivity = 1e3, heat_capacity = 2e6 }
boundaries.xmax.convection = { h = 1, ambient = "20 degC" }
initial.temperature = "20 degC"
"""
RELAY = {"reads": "temperature.mean", "on_below": "58 degC", "off_above": "62 degC"}
HEATER = {"sources": {"body": {"power": "100 * c"}}}


def controlled(controller, size=(1e-4,), text=BODY, analysis=None, **keys):
    analysis = analysis or {"type": "transient", "times": [50, 150, 400]}
    geometry = {"shape": "box", "size": list(size)}
    return solved(text, geometry=geometry, controllers={"c": controller}, analysis=analysis, **keys)


def switches(count, cooling=None):
    cycle = [cooling or 200 * np.log(42 / 38), 200 * np.log(62 / 58)]
    return np.cumsum([200 * np.log(100 / 58), *cycle * count])[:count]


@pytest.mark.parametrize(("size", "unit"), [([1e-4], "degF"), ([1e-4, 1], "K"), ([1e-4, 1, 1], "degC")])
def test_a_thermostat_switches_where_the_exponentials_meet_its_band(size, unit):
    result = controlled(
        fh.Controller(**RELAY), size, analysis={"type": "transient", "end": 170}, temperature_unit=unit, **HEATER
    )
    assert result.history("controllers.c.switches") == pytest.approx(switches(4), abs=0.02)
    assert result["controllers.c.output"] == 1
    on = np.diff([0, *result.history("controllers.c.switches"), 170])[::2].sum()
    assert result["energy.totals.sources.body.power"] == pytest.approx(100 * on)
    assert result["energy.imbalance"] < 1e-6


def test_a_cooling_thermostat_may_switch_a_fan():
    fan = {"reads": "temperature.max", "on_above": 62, "off_below": 58}
    text = BODY.replace("h = 1,", 'h = "1 + 4*c",') + "sources.body.power = 100"
    result = controlled(fan, text=text, analysis={"type": "transient", "end": 145})
    assert result.history("controllers.c.switches") == pytest.approx(switches(4, 40 * np.log(22 / 18)), abs=0.02)


def test_a_thermostat_may_switch_a_fixed_temperature():
    text = BODY.replace('convection = { h = 1, ambient = "20 degC" }', 'convection = { h = 1, to = "bath" }')
    result = controlled(RELAY, text=text, nodes={"bath": {"temperature": "20 + 100*c"}})
    assert result.history("controllers.c.switches")[:4] == pytest.approx(switches(4), abs=0.02)


@pytest.mark.parametrize("unit", ["degC", "degF"])
@pytest.mark.parametrize(("slow", "quick"), [(None, None), (60, None), (60, 15)])
def test_a_pid_controller_follows_its_transfer_function(slow, quick, unit):
    pid = {
        "reads": "temperature.mean",
        "target": "60 degC",
        "gain": 0.05,
        "integral_time": slow,
        "derivative_time": quick,
    }
    result = controlled(pid, temperature_unit=unit, **HEATER)
    reset = 5 / slow if slow else 0
    rises = 40 * lti([5, reset], [200 + 5 * (quick or 0), 6, reset]).step(T=np.arange(401.0))[1][[50, 150, 400]]
    expected = 68 + 1.8 * rises if unit == "degF" else 20 + rises
    assert result.history("temperature.mean") == pytest.approx(expected, abs=0.02)
    assert result.history("sources.body.power") == pytest.approx(100 * result.history("controllers.c.output"))
    assert result["energy.imbalance"] < 1e-4


def test_limits_hold_and_nothing_winds_up():
    pid = {"reads": "temperature.mean", "target": 60, "gain": 0.2, "integral_time": 30, "limits": [0, 0.8]}

    def rates(t, y):
        output = np.clip(0.2 * (40 - y[0]) + y[1], 0, 0.8)
        return (100 * output - y[0]) / 200, (output - y[1]) / 30

    result = controlled(pid, **HEATER)
    expected = solve_ivp(rates, (0, 400), [0, 0], t_eval=[50, 150, 400], rtol=1e-9, atol=1e-9).y[0]
    assert result.history("temperature.mean") == pytest.approx(20 + expected, abs=0.02)
    assert result["highest(controllers.c.output)"] == pytest.approx(0.8, abs=1e-4)
    assert result["highest(temperature.mean)"] < 63


WALL = """
materials.body.conductivity = 2
boundaries.xmax.temperature = 20
boundaries.xmin.flux = "c"
probes.face = [0]
"""


@pytest.mark.parametrize(
    ("keys", "flux"),
    [
        ({"reads": "probes.face", "target": 70, "gain": 20}, 500),
        ({"reads": "probes.face", "target": 70, "gain": 20, "integral_time": 1}, 1000),
        ({"reads": "temperature.max", "target": 70, "gain": 500, "integral_time": 1, "limits": [0, 3000]}, 1000),
        ({"reads": "probes.face", "target": 70, "gain": 20, "integral_time": 1, "limits": [0, 600]}, 600),
        ({"reads": "-boundaries.xmax.heat_flow", "target": 250, "gain": 1, "integral_time": 1}, 250),
    ],
)
def test_a_steady_controller_reads_any_result(keys, flux):
    result = controlled(keys, [0.1], WALL, {"type": "steady"})
    assert result["controllers.c.output"] == pytest.approx(flux, rel=1e-6)
    assert result["probes.face"] == pytest.approx(20 + flux / 20, rel=1e-6)


def test_a_controller_may_set_a_flow_and_a_current():
    text = """
    materials.body = { conductivity = 1e3, resistivity = 1 }
    boundaries.xmin.voltage = 0
    boundaries.xmax = { current = "10 + c", convection = { h = 50, to = "oil" } }
    streams.oil = { inlet = 0, mass_flow = "0.01 + c/1000", specific_heat = 1000 }
    """
    pid = {"reads": "streams.oil.outlet", "target": 3, "gain": 1, "integral_time": 1, "limits": [0, 100]}
    assert controlled(pid, [0.1], text, {"type": "steady"})["controllers.c.output"] == pytest.approx(20, rel=1e-6)


def test_a_transient_from_a_steady_start_follows_a_step_of_the_target():
    pid = {"reads": "temperature.mean", "target": "where(t > 100, 70, 60)", "gain": 0.04, "integral_time": 200}
    result = controlled(pid, initial="steady", **HEATER)
    assert result.history("temperature.mean") == pytest.approx(70 - 10 * np.exp([0, -1, -6]), abs=0.005)
    assert result["highest(controllers.c.output)"] == pytest.approx(0.8, abs=1e-3)


def test_chatter_is_refused_with_advice():
    with pytest.raises(fh.InputError, match=r"chatters.*Widen its band"):
        controlled({"reads": "sources.body.power", "on_below": 40, "off_above": 60}, **HEATER)
    with pytest.raises(fh.InputError, match="chatters"):
        controlled(RELAY | {"on_below": 61.9999}, **HEATER)


@pytest.mark.parametrize(
    ("controller", "keys", "words"),
    [
        (RELAY, {"analysis": {"type": "steady"}}, "no steady state"),
        (RELAY | {"on_below": 70}, {}, "must be above"),
        (RELAY | {"gain": 1}, {}, "or else target and gain"),
        (RELAY | {"reads": "probes.nowhere"}, {}, "nowhere"),
        ({"reads": "probes.nowhere", "target": 1, "gain": 1}, {}, "nowhere"),
        (RELAY, {"parameters": {"c": 1}}, "cannot use this name"),
        (RELAY, {"materials": {"body": {"conductivity": "1 + c", "heat_capacity": 1}}}, "cannot depend on"),
        (
            {"reads": "temperature.mean", "target": 1, "gain": 1},
            {"boundaries": {"xmin": {"temperature": "c"}}},
            "fixed",
        ),
    ],
)
def test_slips_are_refused(controller, keys, words):
    with pytest.raises(fh.InputError, match=words):
        controlled(controller, **keys)
