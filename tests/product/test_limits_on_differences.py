"""What "10 degC" means beside a result, in a case whose degrees have another zero."""

import pytest
from pytest import approx
from toml_cases import case_of, solved

import feheat as fh

WALL = """
geometry = { shape = "composite_wall", layers = [{ name = "a", thickness = 0.01 }, { name = "b", thickness = 0.01 }] }
parameters = { r = 0.02, allowed = "10 degC", rise = "10 delta_degC", cold = "300 K", hot = "126.85 degC", bare = 300 }
materials.solid = { in = "*", conductivity = 1, heat_capacity = 1e6 }
contacts.j = { between = ["a", "b"], resistance = "r" }
boundaries = { inner.temperature = "hot", outer.temperature = "cold" }
probes = { hot = [0], cold = [0.02] }
"""
"""The jump is 50 K, and the spread 100 K."""
DIFFERENCES = {
    "contacts.j.jump": 50,
    "temperature.max - temperature.min": 100,
    "abs(probes.cold - probes.hot) / 2": 50,
    "max(probes.hot, probes.cold) - cold": 100,
    "hot - probes.cold - contacts.j.jump": 50,
}


@pytest.mark.parametrize(("degrees", "size"), [("K", 1), ("degC", 1), ("degF", 5 / 9)])
def test_a_limit_on_a_difference_is_a_difference(degrees, size):
    limits = ["10 degC", "10 K", "18 degF", "allowed", "2*allowed - rise", "10 delta_degC"]
    checks = [{"quantity": quantity, "max": limit} for quantity in DIFFERENCES for limit in limits]
    checks += [
        {"quantity": q, "expected": f"{value + 9} degC", "tolerance": "allowed"} for q, value in DIFFERENCES.items()
    ]
    verdicts = solved(WALL, temperature_unit=degrees, checks=checks).summary["checks"]
    for verdict in verdicts:
        assert verdict.get("max", verdict.get("tolerance")) * size == approx(10), verdict
        assert verdict["passed"] == ("expected" in verdict), verdict


def test_a_limit_on_a_temperature_is_a_temperature():
    quantities = [
        "probes.hot",
        "(probes.hot + probes.cold) / 2",
        "probes.cold + contacts.j.jump",
        "highest(probes.hot)",
    ]
    checks = [{"quantity": quantity, "min": limit} for quantity in quantities for limit in ("10 degC", "allowed")]
    assert [
        verdict["min"] for verdict in solved(WALL, temperature_unit="K", checks=checks).summary["checks"]
    ] == approx([283.15] * 8)


@pytest.mark.parametrize(
    "keys",
    [
        {"checks": [{"quantity": "probes.hot - 293", "max": "10 degC"}]},
        {"checks": [{"quantity": "probes.hot - bare", "max": "allowed"}]},
        {"checks": [{"quantity": "probes.hot + probes.cold", "max": "10 degC"}]},
        {"checks": [{"quantity": "probes.hot", "max": "293 + allowed"}]},
        {"checks": [{"quantity": "contacts.j.jump - allowed", "max": 0}]},
        {
            "initial": 300,
            "analysis": {"type": "transient", "end": 1, "stop_when": "probes.hot - probes.cold > allowed"},
        },
    ],
)
def test_where_the_kind_is_unclear_the_case_is_refused(keys):
    with pytest.raises(fh.InputError, match="delta_degC"):
        solved(WALL, temperature_unit="K", **keys)


def test_a_temperature_parameter_in_a_condition_on_a_temperature():
    analysis = {"type": "transient", "end": 1e4, "stop_when": "temperature.mean > cold + rise and probes.hot > allowed"}
    result = solved(WALL, temperature_unit="K", initial=300, analysis=analysis)
    assert result["temperature.mean"] == approx(310, abs=0.01)


def test_targets_and_readings_of_differences(tmp_path):
    """A jump of 20 K out of 100 K needs r = 0.005."""
    (tmp_path / "data.csv").write_text("jump [°F]\n36\n36\n", encoding="utf-8")
    data = {"data": str(tmp_path / "data.csv"), "columns": {"jump": "contacts.j.jump"}}
    for kind, keys in (
        ("solve", {"targets": {"contacts.j.jump": "20 degC"}}),
        ("fit", {"readings": {"contacts.j.jump": "20 degC"}}),
        ("fit", data),
    ):
        study = {"type": kind, "vary": {"r": [0.001, 0.1]}, **keys}
        assert fh.run_study(case_of(WALL, temperature_unit="K", study=study)).parameters["r"] == approx(0.005, rel=1e-4)
    study = {
        "type": "optimize",
        "vary": {"r": [0.001, 0.1]},
        "maximize": "r",
        "subject_to": ["contacts.j.jump <= allowed"],
    }
    with pytest.raises(fh.InputError, match="delta_degC"):
        fh.run_study(case_of(WALL, temperature_unit="K", study=study))


def test_a_result_that_only_the_run_describes(tmp_path):
    """The node is at 300 K + 1000 W/m² × (0.02 + r), so 80 °C needs r = 0.03315."""
    keys = {
        "temperature_unit": "K",
        "nodes": {"tank": {"power": 1000}},
        "boundaries": {"inner": {"convection": {"h": 1e9, "to": "tank"}}, "outer": {"temperature": 300}},
    }
    checks = [{"quantity": "nodes.tank.temperature", "max": "80 degC"}]
    assert solved(WALL, checks=checks, **keys).summary["checks"][0]["max"] == approx(353.15)
    (tmp_path / "data.csv").write_text("tank [°F]\n176\n176\n", encoding="utf-8")
    data = {"data": str(tmp_path / "data.csv"), "columns": {"tank": "nodes.tank.temperature"}}
    for study in ({"type": "solve", "targets": {"nodes.tank.temperature": "80 degC"}}, {"type": "fit", **data}):
        found = fh.run_study(case_of(WALL, study=study | {"vary": {"r": [0.001, 0.1]}}, **keys))
        assert found.parameters["r"] == approx(0.03315, rel=1e-4)
