"""Gradients against closed formulas, and against central differences of separate runs."""

import numpy as np
import pytest
from toml_cases import case_of, solved

from feheat.studies import run_study

pytestmark = pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")


def sensitivities(text, of, **keys):
    return run_study(case_of(text, study={"type": "sensitivity", "of": of}, **keys)).summary


def assert_match_differences(text, of, method, step=1e-3, **keys):
    summary = sensitivities(text, of)
    assert set(summary["methods"].values()) == {method}
    nominal = summary["parameters"]
    for name, value in nominal.items():
        ahead, behind = (solved(text, parameters=nominal | {name: value * (1 + s * step)}, **keys) for s in (1, -1))
        for quantity in of:
            expected = (ahead[quantity] - behind[quantity]) / (2 * step * value)
            floor = 1e-8 * abs(ahead[quantity] / value)
            assert summary["sensitivities"][quantity][name] == pytest.approx(expected, rel=1e-5, abs=floor), name


BOARD = """
parameters = { k = 30, slope = 0.02, h = 200, power = 4000, cold = 15, resistance = 2e-4, emissivity = 0.7 }
geometry = { shape = "parts", parts = [{ name = "plate", min = [0, 0], max = [0.1, 0.02] }, { name = "chip", min = [0.02, 0.02], max = [0.05, 0.03] }] }
mesh.size = 0.01
materials = { plate.conductivity = "k + slope * T", chip.conductivity = ["4 * k", "k"] }
contacts.paste = { between = ["chip", "plate"], resistance = "resistance" }
sources.chip.power = "power"
probes.p = [0.07, 0.013]
[boundaries]
xmax.temperature = "cold"
ymin.convection = { h = "h", ambient = "cold + 5" }
ymax.radiation = { emissivity = "emissivity", ambient = 20 }
"""


def test_adjoints_of_a_nonlinear_model_with_a_contact():
    of = [
        "probes.p",
        "regions.chip.max - boundaries.ymin.mean",
        "boundaries.xmax.heat_flow / power",
        "boundaries.ymax.heat_flow",
    ]
    assert_match_differences(BOARD, of, "adjoint")


def test_direct_differentiation_of_results_without_an_adjoint():
    assert_match_differences(BOARD, ["heat_flux.max", "contacts.paste.jump"], "direct")


def test_held_faces_that_meet_and_multigrid():
    text = """
    parameters = { k = 2, hot = 50, q = 3000 }
    geometry = { shape = "box", size = [0.2, 0.1] }
    mesh.size = 0.03
    materials.body.conductivity = ["k", 1]
    boundaries = { xmin.temperature = "hot * (1 + y)", ymin.temperature = "hot" }
    sources.body.power_density = "q"
    analysis.solver = "iterative"
    """
    assert_match_differences(text, ["boundaries.xmin.heat_flow"], "direct")
    assert_match_differences(text, ["temperature.mean"], "adjoint")


def test_moving_material_and_coating():
    text = """
    parameters = { speed = 1e-4, k = 3, thick = 0.002 }
    geometry = { shape = "box", size = [0.1] }
    materials.body = { conductivity = "k", heat_capacity = 1e6, velocity = ["speed"] }
    boundaries.xmin.temperature = 80
    boundaries.xmax = { convection = { h = 50, ambient = 0 }, layer = { thickness = "thick", conductivity = 0.1 } }
    probes.p = [0.08]
    """
    assert_match_differences(text, ["probes.p"], "adjoint")


SLAB = """
parameters = { k = 20, c = 4e6, h = 400, ramp = 50, duration = 300 }
geometry = { shape = "box", size = [0.05] }
mesh.size = 0.01
materials.body = { conductivity = "k", heat_capacity = "c" }
boundaries.xmax.convection = { h = "h", ambient = "20 + 500 * min(t / ramp, 1)" }
initial.temperature = 20
analysis = { type = "transient", end = "duration" }
probes.p = [0.01]
"""


def test_linear_transient():
    tight = {"type": "transient", "end": "duration", "tolerance": 1e-7}
    assert_match_differences(SLAB, ["probes.p", "boundaries.xmax.heat_flow"], "frozen runs", analysis=tight)


def test_the_moment_that_a_condition_comes_true():
    text = SLAB.replace('end = "duration"', 'end = 2000, stop_when = "probes.p >= duration", tolerance = 1e-6')
    assert_match_differences(text, ["stopped_at"], "frozen runs")


def test_adaptive_steps_leave_no_noise():
    """A very good conductor that cools by h = b T follows T0 / (1 + b T0 t / (c L))."""
    text = """
    parameters = { b = 0.5, duration = 200 }
    geometry = { shape = "box", size = [0.01] }
    mesh.size = 0.01
    materials.body = { conductivity = 1e7, heat_capacity = 1e6 }
    boundaries.xmax.convection = { h = "b * T", ambient = 0 }
    initial.temperature = 100
    analysis = { type = "transient", end = "duration", tolerance = 1e-4 }
    """
    summary = sensitivities(text, "temperature.mean")
    assert summary["result"]["solver"]["steps"] > 10 and not summary["warnings"]
    assert summary["sensitivities"]["temperature.mean"] == pytest.approx({"b": -50, "duration": -0.125}, rel=1e-5)


def test_nonlinear_transient_on_fixed_steps():
    text = SLAB.replace('"k"', '"k * (1 + T / 500)"').replace(
        'end = "duration"', 'end = 300, scheme = "implicit", step = 60'
    )
    assert_match_differences(text.replace(", duration = 300", ""), ["probes.p"], "frozen runs")


def test_layers_in_units_and_a_probe_that_moves():
    text = """
    temperature_unit = "degF"
    parameters = { a = "100 mm", b = 0.2, hot = "350 K" }
    geometry = { shape = "composite_wall", layers = [{ name = "one", thickness = "a" }, { name = "two", thickness = "b" }], size = [0.1] }
    materials = { one.conductivity = 1, two.conductivity = 4 }
    boundaries = { inner.temperature = "hot", outer.temperature = 0 }
    probes.joint = ["a", 0.05]
    """
    hot, found = 350 * 1.8 - 459.67, sensitivities(text, "probes.joint")["sensitivities"]["probes.joint"]
    assert found == pytest.approx({"a": -hot * 0.05 / 0.15**2, "b": hot * 0.025 / 0.15**2, "hot": 1 / 3}, rel=1e-6)


def test_an_eccentric_bore_follows_its_shape_factor():
    text = """
    parameters = { r = 0.3, e = 0.25 }
    geometry = { shape = "parts", parts = [{ name = "body", center = [0, 0], radius = 1 }, { name = "bore", void = true, center = ["e", 0], radius = "r" }] }
    mesh.size = 0.1
    materials.body.conductivity = 1
    boundaries = { bore.temperature = 1, rim = { where = "x^2 + y^2 > 0.9", temperature = 0 } }
    """

    def shape_factor(r, e):
        return 2 * np.pi / np.arccosh((1 + r**2 - e**2) / (2 * r))

    found = sensitivities(text, {"flow": "boundaries.bore.heat_flow"})["sensitivities"]["flow"]
    expected = {"r": shape_factor(0.3 + 1e-20j, 0.25).imag * 1e20, "e": shape_factor(0.3, 0.25 + 1e-20j).imag * 1e20}
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("geometry", "volume"),
    [
        ('shape = "prism", points = [[0, 0], ["p", 0], [0.3, 1]], height = "2 * p"', lambda p: p**2),
        ('shape = "cylinder", radii = [1, "p"], inner_radius = "p / 3"', lambda p: np.pi * (p - p**2 / 9)),
        ('shape = "cylinder", radius = 1, angle = "100 * p"', lambda p: np.pi * 100 * p / 360),
        ('shape = "box", size = [1, 1], thickness = "p"', lambda p: p),
        ('shape = "box", size = ["p"], symmetry = "spherical"', lambda p: 4 * np.pi * p**3 / 3),
        ('shape = "perforated_rectangle", size = [3, 3], holes = [{ center = [1.5, 1.5], curve = ["p * cos(s)", "0.6 * sin(s)"] }]', lambda p: 9 - 0.6 * np.pi * p),
        ('shape = "parts", parts = [{ name = "body", base = [0, 0, 0], axis = [1, 0, "p"], radius = "p / 2" }]', lambda p: np.pi * p**2 / 4 * np.sqrt(1 + p**2)),
    ],
)  # fmt: skip
def test_a_deformed_mesh_gains_the_volume_of_its_shape(geometry, volume):
    text = f"""
    parameters.p = 0.8
    geometry = {{ {geometry} }}
    mesh.size = 0.5
    materials.body.conductivity = 1
    sources.body.power_density = 1
    boundaries.all = {{ on = "*", temperature = 0 }}
    """
    summary = sensitivities(text, {"volume": "-boundaries.all.heat_flow"})
    assert summary["methods"] == {"p": "direct"}
    assert summary["sensitivities"]["volume"]["p"] == pytest.approx(volume(0.8 + 1e-20j).imag * 1e20, rel=2e-3)


def test_parameters_at_zero_at_a_limit_and_without_a_derivative():
    text = """
    parameters = { q = 0, resistance = 0, edge = 0.5, modes = 3 }
    geometry = { shape = "composite_wall", layers = [{ name = "one", thickness = 0.001 }, { name = "two", thickness = 0.001 }], size = [0.001] }
    materials.all = { in = "*", conductivity = 2 }
    contacts.joint = { between = ["one", "two"], resistance = "resistance" }
    boundaries = { inner = { flux = "1e4 + q", where = "y < edge", on = "inner" }, outer.temperature = 20 }
    profiles.line = { start = [0, 0], end = [0.002, 0], count = "modes" }
    """
    summary = sensitivities(text, {"hot": "boundaries.inner.mean"})
    found = summary["sensitivities"]["hot"]
    assert [found["q"], found["resistance"]] == pytest.approx([1e-3, 1e4], rel=1e-5)
    assert found["edge"] is None and found["modes"] is None
    assert sum("no derivative" in warning for warning in summary["warnings"]) == 2


def test_results_that_need_solves_of_their_own():
    text = """
    parameters = { k = 2, L = 0.1 }
    geometry = { shape = "box", size = ["L"] }
    materials.body = { conductivity = "k", heat_capacity = 1e6 }
    boundaries = { xmin.temperature = 20, xmax.convection = { h = 20, ambient = 0 } }
    design.wall.between = ["xmin", "xmax"]
    """
    found = sensitivities(text, {"r": "1 / design.wall.u_value"})["sensitivities"]["r"]
    assert found == pytest.approx({"k": -0.025, "L": 0.5}, rel=1e-5)


def test_sampled_view_factors_do_not_swamp_a_shape_derivative():
    """Two black squares face each other, and each is kept at one temperature."""
    text = """
    parameters.d = 0.49
    geometry = { shape = "parts", parts = [{ name = "a", min = [0, 0, -0.3], max = [1, 1, 0] }, { name = "b", min = [0, 0, "d"], max = [1, 1, "d + 0.3"] }] }
    mesh = { size = 0.5, order = 1 }
    materials.m.conductivity = 1e7
    temperature_unit = "K"
    [boundaries]
    zmin.temperature = 1000
    zmax.temperature = 0
    gap = { where = "abs(z - 0.25) < 0.27 and max(abs(x - 0.5), abs(y - 0.5)) < 0.499", radiation = { emissivity = 1, ambient = 0, enclosure = "gap" } }
    """

    def view(d):
        s = np.hypot(1, 1 / d)
        return (
            2
            * d**2
            / np.pi
            * (np.log(s**2 / np.hypot(s, 1 / d)) + 2 / d * (s * np.arctan(1 / d / s) - np.arctan(1 / d)))
        )

    summary = sensitivities(text, {"taken": "-boundaries.zmax.heat_flow"})
    expected = 5.670374419e4 * (view(0.4901) - view(0.4899)) / 2e-4
    assert summary["sensitivities"]["taken"]["d"] == pytest.approx(expected, rel=0.015)


def test_sensitivities_are_of_the_usual_results_by_default():
    summary = run_study(case_of(BOARD, study={"type": "sensitivity", "parameters": ["power"]})).summary
    assert {"probes.p", "temperature.max", "boundaries.xmax.heat_flow"} <= summary["sensitivities"].keys()
