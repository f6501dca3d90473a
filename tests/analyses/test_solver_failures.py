"""Hard problems that have a solution are solved, and the others fail with their true cause."""

import numpy as np
import pytest
from scipy.special import erf
from toml_cases import problem_of, solved, warned

import feheat as fh

WALL = """
geometry = { shape = "box", size = [0.1] }
mesh.size = 0.01
materials.body = { conductivity = 15, heat_capacity = 4e6 }
"""
COOLED = {"convection": {"h": 100, "ambient": 0}}


@pytest.mark.parametrize("initial", [0, 1e-9, 20])
@pytest.mark.parametrize("capacity", [4e6, "4e6 + 1e-3*T"])
def test_a_short_pulse_from_rest(initial, capacity):
    result = solved(
        WALL,
        materials={"body": {"conductivity": "15 + 0.01*T", "heat_capacity": capacity}},
        boundaries={"xmin": {"flux": "1e8*max(0, 1 - abs(t - 700)/0.01)"}},
        initial=initial,
        analysis={"type": "transient", "end": 3600},
    )
    assert result["temperature.mean"] - initial == pytest.approx(1e6 / 4e5, rel=1e-4)


@pytest.mark.parametrize("seed", range(9))
def test_a_narrow_peak_of_conductivity(seed):
    rng = np.random.default_rng(seed)
    height, width, centre = 10 ** rng.uniform(2, 5), 10 ** rng.uniform(-3, 0), rng.uniform(20, 80)
    hot = [{"temperature": 100}, {"flux": 1000 + 18 * height * width}, {"convection": {"h": 300, "ambient": 100}}]
    result = solved(
        WALL,
        materials={"body": {"conductivity": f"1 + {height}*exp(-((T - {centre})/{width})^2)"}},
        boundaries={"xmin": hot[seed % 3], "xmax": COOLED if seed % 3 == 2 else {"temperature": 0}},
    )
    faces = np.array([result["boundaries.xmax.mean"], result["boundaries.xmin.mean"]])
    potentials = faces + height * width * np.sqrt(np.pi) / 2 * erf((faces - centre) / width)
    assert result.heat_flow("xmin") == pytest.approx(np.diff(potentials)[0] / 0.1, rel=1e-5)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_runaway_is_named(solver):
    # The source rises by more than k (pi / L)^2 = 14,804 W/(m^3 K).
    with pytest.raises(fh.ConvergenceError, match="runaway") as caught:
        solved(
            WALL,
            sources={"body": {"power_density": "1e5 + 4e4*T"}},
            boundaries={"xmin": {"temperature": 0}, "xmax": {"temperature": 0}},
            analysis={"solver": solver},
        )
    assert "cells" not in str(caught.value)


def test_a_property_that_is_not_valid_is_not_called_runaway():
    with pytest.raises(fh.FeheatError, match="conductivity") as caught:
        solved(
            WALL,
            materials={"body": {"conductivity": "sqrt(100 - T)"}},
            boundaries={"xmin": {"flux": 1e5}, "xmax": {"temperature": 0}},
        )
    assert "runaway" not in str(caught.value)


@pytest.mark.parametrize("analysis", [{}, {"end": 3600}, {"end": 3600, "scheme": "implicit", "step": 5}])
def test_a_switch_that_chatters_is_named(analysis):
    with pytest.raises(fh.ConvergenceError, match=r"boundaries\.xmin\.flux may switch") as caught:
        solved(
            WALL,
            boundaries={"xmin": {"flux": "1e5*(T < 50)"}, "xmax": COOLED},
            initial=20,
            analysis=analysis and {"type": "transient"} | analysis,
        )
    assert "runaway" not in str(caught.value)


def test_the_ramp_that_the_message_suggests_holds_the_temperature():
    result = solved(
        WALL,
        boundaries={"xmin": {"flux": "1e5*min(1, max(0, (50 - T)/0.1))"}, "xmax": COOLED},
        initial=20,
        analysis={"type": "transient", "end": 3e4},
    )
    assert result.heat_flow("xmin") == pytest.approx(50 / (0.1 / 15 + 1 / 100), rel=1e-3)


@pytest.mark.parametrize(
    "face", [{"temperature": 900}, {"flux": 1e6, "ablation": {"temperature": 900, "latent_heat": 1e6}}]
)
def test_a_stop_condition_that_holds_from_the_start_is_warned_of(face):
    result = solved(
        WALL,
        materials={"body": {"conductivity": 15, "density": 4e3, "specific_heat": 1e3}},
        boundaries={"xmin": face},
        initial=20,
        analysis={"type": "transient", "end": 10, "stop_when": "temperature.min <= 200"},
    )
    assert result.summary["stopped_at"] == 0 and warned(result, "stop_when is true from the start") == 1


@pytest.mark.parametrize("capacity", ["1e6 + 1e3*T", "1e6*exp(x*T/50)"])
def test_stored_heat_does_not_depend_on_what_was_asked_before(capacity):
    keys = {"materials": {"body": {"conductivity": 1, "heat_capacity": capacity}}, "initial": 20}
    first, second = (problem_of(WALL, analysis={"type": "transient", "end": 1}, **keys) for _ in range(2))
    first.stored(np.full(first.size, 500.0))
    T = np.linspace(30, 90, first.size)
    assert first.stored(T) == pytest.approx(second.stored(T), rel=1e-9)
