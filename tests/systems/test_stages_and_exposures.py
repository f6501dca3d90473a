"""Stages, saved starts, exposures and named tables, on bodies whose temperatures are exponentials or ramps."""

import numpy as np
import pytest
from toml_cases import case_of, solved, warned

import feheat as fh

RECIPE = """
materials.body = { conductivity = 1e6, heat_capacity = 1e6 }
initial.temperature = "20 degC"
analysis = { type = "transient", times = [100, 250] }
exposures.top.peak = true
exposures.fall.cooling_time = ["800 degC", "500 degC"]
exposures.hot.time_above = "600 degC"

[[stages]]
name = "furnace"
duration = 3600
until = "temperature.mean >= ready"
boundaries.skin = { on = "xmax", convection = { h = 100, ambient = "900 degC" } }

[[stages]]
name = "hold"
duration = 20
sources.body.power = 1e4

[[stages]]
name = "quench"
duration = "1 min"
boundaries.skin.convection = { h = 500, ambient = "40 degC" }
"""
READY = 100 * np.log(880 / 50)


def recipe(text=RECIPE, size=(0.01,), ready=850, **keys):
    geometry, probes = {"shape": "box", "size": list(size)}, {"core": [0] * len(size)}
    return solved(text, geometry=geometry, probes=probes, parameters={"ready": ready}, **keys)


@pytest.mark.parametrize(("size", "unit"), [([0.01], "degF"), ([0.01, 1], "degC"), ([0.01, 1, 1], "degC")])
def test_each_stage_goes_on_from_the_last_and_the_exposures_see_them_all(size, unit):
    def degrees(celsius):
        return 32 + 1.8 * np.array(celsius) if unit == "degF" else np.array(celsius)

    result = recipe(size=size, ready=float(degrees(850)), temperature_unit=unit, mesh={"size": 0.5})
    assert result.times == pytest.approx([100, 250, READY, READY + 20, READY + 80], abs=0.1)
    assert result["stages.quench.start"] == result["stages.hold.end"] == result.times[3]
    celsius = [900 - 880 * np.exp(-1), 900 - 880 * np.exp(-2.5), 850, 870, 40 + 830 * np.exp(-3)]
    assert result.history("probes.core") == pytest.approx(degrees(celsius), abs=0.1)
    assert result.history("sources.body.power") == pytest.approx([0, 0, 0, 1e4, 0])
    assert result["boundaries.skin.heat_flow[3]"] == result["boundaries.skin.mechanisms.convection[3]"] == 0
    assert result["energy.stored"] == pytest.approx(1e4 * (celsius[-1] - 20), rel=1e-3)
    assert result["energy.imbalance"] < 1e-6
    assert result["exposures.top.probes.core"] == pytest.approx(degrees(870), abs=0.02)
    assert result["exposures.fall.probes.core"] == pytest.approx(20 * np.log(760 / 460), rel=1e-3)
    above = READY + 20 + 20 * np.log(830 / 560) - 100 * np.log(880 / 300)
    assert result.field("exposures.hot") == pytest.approx(above, abs=0.1)
    assert np.isnan(result.field("exposures.fall", time=100)).all()
    assert not result.warnings


def test_a_stage_has_its_own_clock_and_may_add_a_coating_or_a_current():
    text = RECIPE.replace("power = 1e4", 'power = "1e3 * stage_time"')
    assert recipe(text)["probes.core[3]"] == pytest.approx(870, abs=0.02)
    wired = (
        "boundaries = { xmin.voltage = 0, xmax = { current = 1e3, layer = { thickness = 1e-4, conductivity = 1 } } }"
    )
    text = RECIPE.replace("sources.body.power = 1e4", wired).replace("1e6 }", "1e6, resistivity = 1 }")
    result = recipe(text)
    assert result["probes.core[3]"] == pytest.approx(870, abs=0.02)
    assert result.history("electric.power") == pytest.approx([0, 0, 0, 1e4, 0])


def test_stages_that_do_not_end_as_planned_say_so():
    assert warned(recipe(ready=950), "is still false at t = 3600")
    assert warned(recipe(ready=10), "holds from its start")
    assert warned(recipe(RECIPE.replace("times = [100, 250]", "end = 290")), "'quench', which is left out")
    stopped = recipe(RECIPE.replace("times = [100, 250]", 'stop_when = "exposures.hot.min >= 185"'))
    assert stopped["stopped_at"] == pytest.approx(185 + 100 * np.log(880 / 300), abs=0.05)
    assert list(stopped.summary["stages"]) == ["furnace", "hold"]


def test_stages_have_error_bars_that_cover_their_errors():
    result = recipe(accuracy={})
    assert abs(result["stages.furnace.end"] - READY) < result.error("stages.furnace.end") < 0.005 * READY
    assert 0 < result.error("exposures.fall.probes.core") < 0.05


def test_a_stage_may_change_a_set_point():
    text = """
    geometry = { shape = "box", size = [0.01] }
    materials.body = { conductivity = 1e6, heat_capacity = 1e4 }
    boundaries.xmax.convection = { h = 10, ambient = 0 }
    sources.body.power = "oven"
    controllers.oven = { reads = "temperature.mean", target = 50, gain = 20, integral_time = 10 }
    initial = 0
    analysis.type = "transient"
    """
    warmer = fh.Controller(reads="temperature.mean", target=80, gain=20, integral_time=10)
    stages = [fh.Stage(name="first", duration=5), fh.Stage(name="second", duration=5, controllers={"oven": warmer})]
    first = 50 * (1 - np.exp(-1))
    assert solved(text, stages=stages).history("temperature.mean") == pytest.approx(
        [first, 80 - (80 - first) / np.e], abs=0.01
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"transient", times = [100, 250]', '"steady"', "needs a transient"),
        ('name = "hold"', 'name = "quench"', "Two stages"),
        ("sources.body.power = 1e4", "nodes.tank.power = 1", "replaces nothing"),
        ("sources.body.power = 1e4", "boundaries.xmaks.flux = 1", "xmaks"),
        ('["800 degC", "500 degC"]', "[500, 800]", "higher temperature first"),
        ("peak = true", "peak = true\nexposures.top.time_above = 3", "only one of"),
    ],
)
def test_slips_are_refused(old, new, words):
    with pytest.raises(fh.InputError, match=words):
        recipe(RECIPE.replace(old, new))


RAMP = """
geometry = { shape = "box", size = [0.01] }
materials.body = { conductivity = 1, heat_capacity = 1e6 }
sources.body.power_density = "1e6 * where(t < 100, 1, -1)"
initial = 21.1
analysis = { type = "transient", end = 200 }
"""


def test_a_lethality_is_integrated_between_long_steps():
    exposures = {"f0": fh.Exposure(integral="10^((T - 121.1)/10) / 60"), "dose": fh.Exposure(integral="x * t")}
    result = solved(RAMP, exposures=exposures)
    assert result["exposures.f0.min"] == pytest.approx(2 * 10 / np.log(10) / 60, rel=1e-4)
    assert result.field_at("exposures.dose", 0.004) == pytest.approx(0.004 * 2e4)


SLAB = """
materials.body = { conductivity = 1, heat_capacity = 1e6 }
boundaries.xmin.temperature = "0 degC"
boundaries.xmax.temperature = "0 degC"
nodes = { tank.capacity = 50, room.temperature = "0 degC" }
links.lid = { between = ["tank", "room"], conductance = 1 }
probes.middle = [0.01, 0.002]
geometry = { shape = "box", size = [0.02, 0.004] }
analysis = { type = "transient", end = 30 }
"""


@pytest.mark.parametrize(("size", "unit"), [(0.002, "degC"), (0.0013, "K")])
def test_a_run_goes_on_from_a_saved_result(tmp_path, size, unit):
    nodes = {"tank": {"capacity": 50, "initial": 10}, "room": {"temperature": 0}}
    solved(SLAB, initial="100 * sin(pi*x/0.02)", nodes=nodes, mesh={"size": 0.002}).save(tmp_path / "earlier.out")
    result = fh.solve(
        case_of(SLAB, initial={"result": str(tmp_path / "earlier.out")}, mesh={"size": size}, temperature_unit=unit)
    )
    zero = 273.15 * (unit == "K")
    assert result["probes.middle"] == pytest.approx(zero + 100 * np.exp(-60e-6 * (np.pi / 0.02) ** 2), abs=0.01)
    assert result["nodes.tank.temperature"] == pytest.approx(zero + 10 * np.exp(-1.2), abs=0.01)
    with pytest.raises(fh.InputError, match="has no temperature at"):
        solved(SLAB.replace("[0.02,", "[0.03,"), initial={"result": str(tmp_path / "earlier.out")})


def test_a_named_table_is_a_function_of_time_or_temperature(tmp_path):
    (tmp_path / "sun.csv").write_text("time (min),flux (kW/m^2)\n0,0\n2,8\n")
    tables = {"sun": fh.NamedTable(file=str(tmp_path / "sun.csv")), "k": {"table": [[0, 1], [100, 3]]}}
    text = RAMP.replace(
        'sources.body.power_density = "1e6 * where(t < 100, 1, -1)"', 'boundaries.xmin.flux = "0.5 * sun(t - 50)"'
    )
    assert solved(text, tables=tables)["energy.stored"] == pytest.approx(4000 * (60 + 30))
    text = """
    geometry = { shape = "box", size = [1] }
    materials.body.conductivity = "2 * k(T)"
    boundaries = { xmin.temperature = 100, xmax.temperature = 0 }
    checks = [{ quantity = "k(temperature.max)", min = 2.99 }]
    """
    result = solved(text, tables=tables)
    assert result["boundaries.xmin.heat_flow"] == pytest.approx(400, rel=1e-6)
    assert result.passed
    for wrong, words in (("k", "is a function"), ("kk(T)", "unknown function"), ("k(T, t)", "takes 1 argument")):
        with pytest.raises(fh.InputError, match=words):
            solved(text.replace("k(T)", wrong), tables=tables)
