"""No load is stepped over, however narrow it is, and one that cannot be followed is refused."""

import numpy as np
import pytest
from toml_cases import solved, warned

import feheat as fh

BAR = """
geometry = { shape = "box", size = [0.05] }
mesh.size = 0.005
materials.body = { conductivity = 15, heat_capacity = 4e6 }
initial = 20
"""
CAPACITY = 0.05 * 4e6
PULSES = {
    "exp(-(t - 731.7)*(t - 731.7)/1e-6)": np.sqrt(np.pi) * 1e-3,
    "1/cosh((t - 500)/1e-3)": np.pi * 1e-3,
    "tanh((t - 77.7)/1e-4) - tanh((t - 77.701)/1e-4)": 2e-3,
    "cos(2*pi*(t - 123.4)/2000) > cos(2*pi*1e-3/2000)": 2e-3,
    "1e-7*t/1000 + 1/(1 + ((t - 901.3)*(t - 901.3)/1e-6))": 5e-5 + np.pi * 1e-3,
}
"""Each with its integral from 0 to 1000."""


def transient(end, **keys):
    return {"type": "transient", "end": end} | keys


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
@pytest.mark.parametrize("pulse", PULSES)
def test_a_narrow_pulse_brings_its_heat(pulse, scheme):
    result = solved(BAR, boundaries={"xmin": {"flux": f"1e9*({pulse})"}}, analysis=transient(1000, scheme=scheme))
    assert result["temperature.mean"] - 20 == pytest.approx(1e9 * PULSES[pulse] / CAPACITY, rel=2e-3)


@pytest.mark.parametrize("conductivity", [15, "15 + 1e-6*T"])
def test_a_narrow_pulse_in_a_cycle(conductivity):
    result = solved(
        BAR,
        materials={"body": {"conductivity": conductivity, "heat_capacity": 4e6}},
        boundaries={"xmin": {"flux": "1e9/cosh((mod(t, 1000) - 371.3)/1e-3)"}, "xmax": {"temperature": 0}},
        analysis={"type": "periodic", "period": 1000},
    )
    assert result["energy.totals.boundaries.xmin.flux"] == pytest.approx(1e6 * np.pi, rel=2e-3)


BEAMS = {
    "exp(-((x - 0.05*(t - 613))/0.005)^2)": np.sqrt(np.pi) * 0.005,
    "abs(x - 0.05*(t - 613)) < 0.005": 0.01,
    "(x < 0.05*(t - 613))*(x > 0.05*(t - 613) - 0.01)": 0.01,
    "(1 + 0*T)/cosh((x + 0.05*(t - 200))/0.003)": np.pi * 0.003,
}
"""Each with its width: a point takes the peak's heat for the time that the beam needs to move so far."""


@pytest.mark.parametrize("beam", [*BEAMS, lambda x, t: 1e8 * np.exp(-(((x - 0.05 * (t - 613)) / 0.005) ** 2))])
def test_a_beam_that_arrives_late_brings_its_heat(beam):
    density, width = (f"1e8*({beam})", BEAMS[beam]) if beam in BEAMS else (beam, np.sqrt(np.pi) * 0.005)
    result = solved(BAR, sources={"body": {"power_density": density}}, analysis=transient(1000))
    assert result["temperature.mean"] - 20 == pytest.approx(1e8 * width / 0.05 / 4e6, rel=4e-3)


def test_a_weak_beam_is_seen_beside_a_strong_smooth_load():
    density = "1e6*sin(x*t/20) + 2e4*exp(-((x - 0.005*(t - 613))/0.005)^2)"
    with_beam, without = (
        solved(BAR, sources={"body": {"power_density": text}}, analysis=transient(1000))["temperature.mean"]
        for text in (density, density.partition("+")[0])
    )
    assert with_beam - without == pytest.approx(2e4 * np.sqrt(np.pi) / 4e6, rel=0.1)


def test_a_small_spot_that_crosses_a_face_in_a_cycle():
    result = solved(
        BAR,
        geometry={"shape": "box", "size": [0.05, 0.005]},
        boundaries={
            "ymax": {"flux": "1e6*exp(-((x - 0.1*(mod(t, 600) - 407))/0.005)^2)"},
            "ymin": {"temperature": 0},
        },
        analysis={"type": "periodic", "period": 600, "tolerance": 0.01},
    )
    heat = 1e6 * np.sqrt(np.pi) * 0.005 / 0.1 * 0.05
    assert result["energy.totals.boundaries.ymax.flux"] == pytest.approx(heat, rel=5e-3)


@pytest.mark.parametrize(("step", "warnings"), [(10, 1), (0.25, 0)])
@pytest.mark.parametrize("density", ["1e6/cosh((t - 13)/0.5)", "1e6*exp(-((x - 0.01*(t - 12))/0.01)^2)"])
def test_fixed_steps_that_miss_a_load_say_so(density, step, warnings):
    result = solved(
        BAR, sources={"body": {"power_density": density}}, analysis=transient(20, scheme="implicit", step=step)
    )
    assert warned(result, "fixed step is too long") == warnings


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
@pytest.mark.parametrize("wave", ["sin(2*pi*50*t)", "sin(2*pi*50*t) > 0", "mod(t, 0.02) < 0.01"])
def test_mains_frequency_over_a_day_is_refused_after_few_evaluations(wave, scheme, monkeypatch):
    from feheat.model.formula import Variable

    counts, evaluate = [], Variable.evaluate
    monkeypatch.setattr(Variable, "evaluate", lambda *both: counts.append(np.size(t := evaluate(*both))) or t)
    with pytest.raises(fh.InputError, match="its mean"):
        solved(BAR, boundaries={"xmin": {"flux": f"1e4*({wave})"}}, analysis=transient(86400, scheme=scheme))
    assert sum(counts) < 4e6  # the day has 4.3 million cycles


def test_a_beam_that_arrives_late_ablates():
    result = solved(
        BAR,
        materials={"body": {"conductivity": 15, "density": 4e3, "specific_heat": 1e3}},
        boundaries={
            "xmin": {
                "flux": "2e7*exp(-((1e-6*x + 613 - t)/0.2)^2)",
                "ablation": {"temperature": 100, "latent_heat": 1e6},
            }
        },
        analysis=transient(615),
    )
    assert result["energy.totals.boundaries.xmin.flux"] == pytest.approx(2e7 * 0.2 * np.sqrt(np.pi), rel=5e-3)
    assert result["boundaries.xmin.recession"] > 1e-3
