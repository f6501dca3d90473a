"""Lumped nodes and links, against networks of resistances and capacities."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from toml_cases import case_of, solved

import feheat as fh

TANK = """
materials.body = { conductivity = 1.5, heat_capacity = 2e6 }
nodes.tank = { power = 300 }
nodes.room.temperature = 20
links.lid = { between = ["tank", "room"], conductance = 4 }
boundaries.xmin.convection = { h = 200, to = "tank" }
boundaries.xmax.temperature = 20
"""
WALL = {"shape": "box", "size": [0.05]}


@pytest.mark.parametrize(("size", "area"), [([0.05], 1), ([0.05, 0.4], 0.4), ([0.05, 0.4, 0.5], 0.2)])
def test_a_tank_loses_heat_through_a_wall_and_a_link(size, area):
    result = solved(TANK, geometry={"shape": "box", "size": size})
    wall = area / (1 / 200 + 0.05 / 1.5)
    rise = 300 / (wall + 4)
    assert result["nodes.tank.temperature"] == pytest.approx(20 + rise)
    assert result["links.lid.heat_flow"] == pytest.approx(4 * rise)
    assert result["boundaries.xmin.heat_flow"] == pytest.approx(wall * rise)
    assert result["nodes.tank.heat_flow"] == pytest.approx(300)
    assert result["nodes.room.heat_flow"] == pytest.approx(-4 * rise)
    assert result["energy.imbalance"] < 1e-10


def test_a_network_gives_the_same_in_fahrenheit_with_units():
    nodes = {"tank": fh.Node(power="0.3 kW"), "room": fh.Node(temperature="20 degC")}
    links = {"lid": fh.Link(between=("tank", "room"), resistance="0.25 K/W")}
    text = TANK.replace("xmax.temperature = 20", "xmax.temperature = 68")
    result = solved(text, geometry=WALL, temperature_unit="degF", nodes=nodes, links=links)
    assert result["nodes.tank.temperature"] == pytest.approx(68 + 1.8 * 300 / (4 + 1 / (1 / 200 + 0.05 / 1.5)))


LUMPS = """
geometry = { shape = "box", size = [0.01] }
materials.body = { conductivity = 1e6, heat_capacity = 1e5 }
nodes.part = { capacity = 500, power = "100 + 50*sin(2*pi*t/200)" }
nodes.lead = {}
nodes.room.temperature = 20
links.first = { between = ["part", "lead"], conductance = 10 }
links.second = { between = ["lead", "room"], conductance = 10 }
boundaries.xmin.convection = { h = 20, to = "part" }
"""
RATES = np.array([[-25 / 500, 20 / 500], [20 / 1000, -20 / 1000]])


def swing(t):
    return np.imag(np.linalg.solve(2j * np.pi / 200 * np.eye(2) - RATES, [0.1, 0]) * np.exp(2j * np.pi * t / 200))


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
@pytest.mark.parametrize("unit", ["degC", "degF"])
def test_capacities_follow_the_matrix_exponential(scheme, unit):
    text = LUMPS.replace("= 20\n", '= "20 degC"\n').replace("500,", '500, initial = "80 degC",')
    analysis = {"type": "transient", "times": [0, 30, 300], "scheme": scheme}
    result = solved(text, initial="20 degC", analysis=analysis, temperature_unit=unit)
    part = np.array([20 + swing(t) + expm(RATES * t) @ ([40, -20] - swing(0)) for t in (0, 30, 300)])[:, 0]
    scale, zero = (1.8, 68) if unit == "degF" else (1, 20)
    assert result.history("nodes.part.temperature") == pytest.approx(zero + scale * part, abs=0.01)
    assert result.history("nodes.lead.temperature") == pytest.approx(zero + scale * part / 2, abs=0.01)
    assert result["energy.imbalance"] < 1e-6


def test_a_network_has_a_periodic_state_and_modes():
    result = solved(LUMPS, analysis={"type": "periodic", "period": 200, "times": [50, 120]})
    assert result.history("nodes.part.temperature") == pytest.approx([40 + swing(t)[0] for t in (50, 120)], abs=1e-3)
    result = solved(LUMPS, analysis={"type": "modes", "count": 2})
    assert result.history("decay_rates") == pytest.approx(sorted(-np.linalg.eigvals(RATES)), rel=1e-4)


def test_a_film_and_a_link_may_vary_with_temperature():
    text = TANK.replace("conductance = 4", 'conductance = "0.1*T"').replace("h = 200", 'h = "5*T"')

    def through_wall(tank):
        return 30 * (brentq(lambda wall: 5 * wall * (tank - wall) - 30 * (wall - 20), 20, tank) - 20)

    tank = brentq(lambda T: through_wall(T) + 0.05 * (T + 20) * (T - 20) - 300, 21, 100)
    assert solved(text, geometry=WALL)["nodes.tank.temperature"] == pytest.approx(tank, abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('to = "tank"', 'to = "tnak"', "Did you mean 'tank'"),
        ('"tank", "room"', '"tank", "tank"', "one node twice"),
        ('to = "tank"', 'to = "tank", ambient = 3', "only one of ambient and to"),
        ("room.temperature = 20", "room = { temperature = 20, power = 1 }", "no effect"),
        ("nodes.tank = {", "nodes.lost = { capacity = 1 }\nnodes.tank = {", "nodes.lost has no steady temperature"),
        ("nodes.tank = {", "nodes.lost = {}\nnodes.tank = {", "nodes.lost is joined to nothing"),
        ("nodes.tank = {", 'design.wall.between = ["xmin", "xmax"]\nnodes.tank = {', "cannot be combined"),
    ],
)
def test_slips_are_refused(old, new, words):
    with pytest.raises(fh.InputError, match=words):
        fh.solve(case_of(TANK.replace(old, new), geometry=WALL))
