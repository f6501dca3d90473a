"""The system round the solid in checkpoints, studies, error bars and reports."""

import numpy as np
import pytest
from toml_cases import case_of, solved

import feheat as fh
from feheat.analyses.run import run_case
from feheat.model.case import resolve
from feheat.solvers.context import RunContext

OVEN = """
geometry = { shape = "box", size = [0.001] }
materials.body = { conductivity = 1e3, heat_capacity = 1e6, resistivity = 1 }
controllers.relay = { reads = "temperature.mean", on_below = 40, off_above = 50 }
exposures = { warm.time_above = 45, fall.cooling_time = [45, 20] }
boundaries.xmin.voltage = 0
nodes.room.temperature = 0
initial = 0
analysis.type = "transient"
output.checkpoint = 0

[[stages]]
name = "bake"
duration = 120
boundaries.xmax = { current = "1000 * relay", convection = { h = 10, to = "room" } }

[[stages]]
name = "cool"
duration = 200
boundaries.xmax.convection = { h = 10, to = "room" }
"""
SWITCHES = 100 * np.log([2, 2.5, 3])


@pytest.mark.parametrize("fraction", [0.3, 0.6])
def test_a_cancelled_run_goes_on_with_its_stage_its_switches_and_its_exposures(tmp_path, fraction):
    case, reached = resolve(case_of(OVEN, accuracy={"estimate": False})), [0.0]
    context = RunContext(lambda _, share: reached.append(share or 0), lambda: reached[-1] > fraction, tmp_path)
    with pytest.raises(fh.Cancelled):
        run_case(case, context=context)
    summary = run_case(case, context=RunContext(checkpoints=tmp_path)).summary
    assert summary["solver"]["resumed_at"] >= 320 * fraction
    assert summary["times"] == [120, 320]
    assert summary["controllers"]["relay"]["switches"] == pytest.approx(100 * np.log([2, 2.5, 3, 3.75]), abs=0.05)
    assert summary["exposures"]["warm"]["max"] == pytest.approx(200 * np.log(55 / 45), abs=0.1)
    assert summary["exposures"]["fall"]["min"] == pytest.approx(100 * np.log(45 / 20), abs=0.05)
    assert summary["energy"]["imbalance"] < 1e-5


@pytest.mark.parametrize("duration", [30, 120])
def test_the_report_shows_it_all_with_error_bars(tmp_path, duration):
    result = solved(OVEN.replace("120", f"{duration}"), accuracy={})
    page = (result.save(tmp_path, report=True) / "report.html").read_text(encoding="utf-8")
    for words in ("Stages", "Nodes and streams", "Output of relay", "Time above 45", "Current density"):
        assert words in page
    for index, exact in enumerate(SWITCHES[duration > SWITCHES]):
        path = f"controllers.relay.switches[{index}]"
        assert abs(result[path] - exact) < result.error(path) < 0.005 * exact
    assert fh.load_result(tmp_path).field("exposures.warm") == pytest.approx(result.field("exposures.warm"))


COOLED = """
parameters = { flow = 0.02, h = 30, goal = 40, amperes = 100 }
geometry = { shape = "box", size = [1, 0.01] }
mesh.size = 0.1
materials.body.conductivity = 1e7
streams.air = { inlet = 0, mass_flow = "flow", specific_heat = 1000, path = [[0, 0], [1, 0]] }
boundaries.ymin.convection = { h = "h", to = "air" }
"""
EFFECTIVENESS = 1 - np.exp(-1.5)


@pytest.mark.parametrize(
    ("text", "quantity", "slopes"),
    [
        (
            "boundaries.ymax.temperature = 1",
            "streams.air.heat_flow",
            {"flow": 1e3 * (EFFECTIVENESS - 1.5 * np.exp(-1.5)), "h": np.exp(-1.5)},
        ),
        (
            'sources.body.power = "c"\ncontrollers.c = { reads = "temperature.mean", target = "goal", gain = 9, integral_time = 1 }',
            "controllers.c.output",
            {"goal": 20 * EFFECTIVENESS},
        ),
        (
            'materials.body.resistivity = 1e-4\nboundaries.xmin.voltage = 0\nboundaries.xmax.current = "amperes"',
            "streams.air.outlet",
            {"amperes": 0.1, "flow": -250},
        ),
    ],
)
def test_sensitivities_are_those_of_the_formulas(text, quantity, slopes):
    study = {"type": "sensitivity", "of": {"y": quantity}}
    result = fh.run_study(case_of(COOLED + text, study=study))
    found = result.summary["sensitivities"]["y"]
    assert {name: found[name] for name in slopes} == pytest.approx(slopes, rel=1e-3)
