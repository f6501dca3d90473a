"""Joule heating, against Ohm's law, Kohlrausch's relation and the closed forms of a bar."""

import numpy as np
import pytest
from toml_cases import solved

import feheat as fh

BAR = """
materials.body = { conductivity = 390, heat_capacity = 3.4e6, resistivity = "1.72e-8 * (1 + 0.0039*(T - 20))" }
boundaries.xmin = { temperature = 20, voltage = 0 }
boundaries.xmax = { temperature = 20, current = 120 }
"""
STRIP = {"shape": "box", "size": [0.1, 0.004], "thickness": 0.001}
WAVE = 3e7 * np.sqrt(1.72e-8 * 0.0039 / 390)
RISE, VOLTS = (1 / np.cos(WAVE * 0.05) - 1) / 0.0039, 3e7 * 1.72e-8 * 2 * np.tan(WAVE * 0.05) / WAVE


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("size", [[0.1], [0.1, 0.004], [0.1, 0.004, 0.001]])
def test_a_strip_at_a_set_current_has_a_cosine(size, solver):
    amperes = 3e7 * np.prod(size[1:])
    geometry = {"shape": "box", "size": size}
    result = solved(
        BAR.replace("120", f"{amperes}"), geometry=geometry, mesh={"size": 0.008}, analysis={"solver": solver}
    )
    assert result["temperature.max"] == pytest.approx(20 + RISE, abs=2e-3)
    assert result["boundaries.xmax.voltage"] == pytest.approx(VOLTS, rel=1e-5)
    assert result["boundaries.xmin.current"] == pytest.approx(-amperes, rel=1e-6)
    assert result["electric.power"] == pytest.approx(amperes * result["boundaries.xmax.voltage"], rel=1e-6)
    assert result["energy.imbalance"] < 1e-6
    middle = np.array(size) / 2 if len(size) > 1 else 0.05
    assert result.field_at("voltage", middle) == pytest.approx(VOLTS / 2, rel=1e-5)
    assert result.field_at("current_density", middle)[0] == pytest.approx(-3e7, rel=2e-3)


def test_the_strip_is_the_same_in_fahrenheit_with_units():
    text = BAR.replace("0.0039*(T - 20)", "0.0039*(T - 68)/1.8").replace("= 20,", "= 68,").replace("120", '"0.12 kA"')
    assert solved(text, geometry=STRIP, temperature_unit="degF")["temperature.max"] == pytest.approx(
        68 + 1.8 * RISE, abs=0.2
    )


def test_the_error_falls_with_the_fourth_power_of_the_cell_size():
    errors = [solved(BAR, geometry=STRIP, mesh={"size": h})["boundaries.xmax.voltage"] - VOLTS for h in (0.025, 0.0125)]
    assert np.log2(errors[0] / errors[1]) > 3.7


@pytest.mark.parametrize("symmetry", ["axial", "spherical"])
def test_a_shell_of_a_wiedemann_franz_metal_reaches_the_temperature_of_kohlrausch(symmetry):
    text = """
    temperature_unit = "K"
    materials.body = { conductivity = 390, resistivity = "2.44e-8 * T / 390" }
    boundaries.xmin = { temperature = 300, voltage = 0 }
    boundaries.xmax = { temperature = 300, voltage = "150 mV" }
    mesh.size = 0.0002
    """
    result = solved(text, geometry={"shape": "box", "origin": [0.01], "size": [0.02], "symmetry": symmetry})
    assert result["temperature.max"] == pytest.approx(np.sqrt(300**2 + 0.15**2 / (4 * 2.44e-8)), abs=0.01)


def test_an_insulated_wire_heats_exponentially_while_its_current_flows():
    text = BAR.replace("temperature = 20, ", "").replace("120", '"120 * (t < 20)"')
    result = solved(text, geometry=STRIP, initial=20, analysis={"type": "transient", "times": [0, 10, 30]})
    growth = np.exp(9e14 * 1.72e-8 * 0.0039 / 3.4e6 * np.array([0, 10, 20]))
    assert result.history("temperature.mean") == pytest.approx(20 + (growth - 1) / 0.0039, abs=0.02)
    assert result.history("boundaries.xmax.voltage") == pytest.approx(0.0516 * growth * [1, 1, 0], abs=1e-5)
    assert result["energy.imbalance"] < 1e-5


def test_an_alternating_current_heats_at_twice_its_frequency():
    text = """
    geometry = { shape = "box", size = [0.01] }
    materials.body = { conductivity = 1e6, heat_capacity = 1e6, resistivity = "1 ohm cm" }
    boundaries.xmin = { voltage = 0, convection = { h = 100, ambient = 0 } }
    boundaries.xmax.current = "1e4 * sin(2*pi*t/400)"
    """
    result = solved(text, analysis={"type": "periodic", "period": 400, "times": [30, 130]})
    waves = np.exp(4j * np.pi * np.array([30, 130]) / 400) / (1 + 1j * np.pi)
    assert result.history("temperature.mean") == pytest.approx(50 * (1 - waves.real), abs=0.02)


JOINT = """
materials.a = { conductivity = 100, resistivity = 1e-6 }
materials.b = { conductivity = 100, resistivity = 1e-6 }
boundaries.xmin = { temperature = 0, voltage = 0 }
boundaries.xmax = { temperature = 0, voltage = 0.1 }
contacts.joint = { between = ["a", "b"], electrical_resistance = 3e-8 }
mesh.size = 0.005
"""
WALL = {"shape": "composite_wall", "layers": [{"name": name, "thickness": 0.01} for name in "ab"]}


def test_a_contact_adds_its_resistance_and_releases_its_heat():
    result = solved(JOINT, geometry=WALL)
    assert result["boundaries.xmax.current"] == pytest.approx(2e6)
    assert result["contacts.joint.joule"] == pytest.approx(4e12 * 3e-8)
    assert result["temperature.max"] == pytest.approx(4e6 * 1e-4 / 200 + 6e4 * 0.01 / 100)
    thermal_only = solved(JOINT.replace("electrical_resistance = 3e-8", "resistance = 1e-3"), geometry=WALL)
    assert thermal_only["boundaries.xmax.current"] == pytest.approx(5e6)


def test_a_third_conductor_beside_a_contact_keeps_an_even_current():
    parts = [
        {"name": "a", "min": [0, 0], "max": [0.01, 0.01]},
        {"name": "b", "min": [0.01, 0], "max": [0.02, 0.01]},
        {"name": "c", "min": [0, 0.01], "max": [0.02, 0.02]},
    ]
    text = JOINT.replace("electrical_resistance = 3e-8", "resistance = 1e-3").replace(
        "materials.b", "materials.c = { conductivity = 1, resistivity = 1e-6 }\nmaterials.b"
    )
    assert solved(text, geometry={"shape": "parts", "parts": parts})["boundaries.xmax.current"] == pytest.approx(
        1e5, rel=1e-4
    )


def test_a_current_beyond_the_critical_one_is_called_a_runaway():
    with pytest.raises(fh.ConvergenceError, match="runaway"):
        solved(BAR.replace("120", "3.3e8"), geometry={"shape": "box", "size": [0.1]})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("voltage = 0", "current = 0", "materials.a at .* has no path to ground"),
        ("b = { conductivity = 100, resistivity = 1e-6 }", "b.conductivity = 1", "terminal on an insulator"),
        ("voltage = 0.1", "voltage = 0.1, current = 1", "only one of voltage and current"),
        ("mesh.size", 'analysis.type = "modes"\nmesh.size', "cannot be combined"),
    ],
)
def test_slips_are_refused(old, new, words):
    with pytest.raises(fh.InputError, match=words):
        solved(JOINT.replace(old, new), geometry=WALL)
