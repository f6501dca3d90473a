"""The exported small model against a slab's transfer functions."""

import numpy as np
import pytest
from scipy import signal
from toml_cases import case_of

import feheat as fh
from feheat.api.state_space import state_space

SLAB = """
parameters = { wall = 20, heater = 3, length = 1, k = 1, current = 2, idle = 1, swing = 0, share = 1 }
geometry = { shape = "box", size = ["length"] }
mesh.size = 0.01
materials.body = { conductivity = "k", heat_capacity = 1 }
boundaries.xmin.temperature = "wall + swing*sin(t)"
boundaries.xmax.flux = "share*heater + current^2"
probes.inside = [0.4]
"""


def test_the_frequency_response_is_that_of_the_slab():
    model = state_space(case_of(SLAB), ["wall", "heater"])
    assert model.outputs == ("probes.inside", "temperature.mean")
    assert model.operating_inputs == pytest.approx([20, 3])
    assert model.operating_outputs == pytest.approx([20 + 7 * 0.4, 20 + 7 * 0.5])
    assert len(model.A) < 80
    for frequency in (1e-6, 1, 30, 1000):
        root = np.sqrt(1j * frequency)
        expected = [
            [np.cosh(0.6 * root), np.sinh(0.4 * root) / root],
            [np.sinh(root) / root, (np.cosh(root) - 1) / root**2],
        ]
        found = model.C @ np.linalg.solve(1j * frequency * np.eye(len(model.A)) - model.A, model.B) + model.D
        assert found == pytest.approx(np.array(expected) / np.cosh(root), abs=1e-5)


def test_an_insulated_body_integrates_its_power():
    case = case_of(SLAB, boundaries={"xmax": {"flux": "heater"}}, initial={"temperature": 5})
    times, outputs = signal.step(state_space(case, ["heater"]).to_scipy(), T=np.linspace(0, 50, 11))
    assert outputs[:, 1] == pytest.approx(times, abs=1e-6)
    assert outputs[1:, 0] == pytest.approx(times[1:] + 0.4**2 / 2 - 1 / 6, abs=1e-5)


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (["heatr"], "Did you mean 'heater'"),
        ([], "one or more"),
        (["length"], "changes the model"),
        (["k"], "changes the model"),
        (["current"], "not linear in 'current'"),
        (["share", "heater"], "together"),
        (["idle"], "no load depends"),
        (["swing"], "varies in time"),
    ],
)
def test_unsuited_inputs_are_refused(inputs, words):
    with pytest.raises(fh.InputError, match=words):
        state_space(case_of(SLAB), inputs)


def test_a_nonlinear_case_is_refused():
    with pytest.raises(fh.InputError, match="not linear"):
        state_space(case_of(SLAB, materials={"body": {"conductivity": "1 + T", "heat_capacity": 1}}), ["wall"])
