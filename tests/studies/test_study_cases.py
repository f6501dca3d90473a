"""The worked studies. Their own checks hold at the answer, and the answers match hand calculations."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import feheat as fh
from feheat.studies import run_study

CASES = Path(__file__).parents[2] / "cases/studies"


def answer(name):
    study = run_study(CASES / f"{name}.toml")
    assert study.passed and not study.warnings
    return study


def test_furnace_schedule():
    m = np.arccos(200 / 250)
    first = 2 * np.sin(m) / (m + np.sin(m) * np.cos(m))
    expected = {"h": 300 * m * np.tan(m), "duration": 1000 * np.log(980 * first / 250) / m**2}
    assert answer("furnace_schedule").parameters == pytest.approx(expected, rel=1e-4)


def test_fastest_heating():
    found = answer("fastest_heating").parameters
    biot, fourier = found["h"] * 0.1 / 35, np.linspace(0.02, 1, 50) * found["duration"] * 35 / (7800 * 560) / 0.01
    m = np.array([brentq(lambda m: m * np.sin(m) - biot * np.cos(m), n * np.pi, (n + 0.5) * np.pi) for n in range(20)])
    terms = 680 * 2 * np.sin(m) / (m + np.sin(m) * np.cos(m)) * np.exp(-np.outer(fourier, m**2))
    assert 700 - terms[-1].sum() == pytest.approx(500, abs=0.02)
    assert 2e11 * 1.3e-5 / 0.7 * (terms @ (np.sin(m) / m - np.cos(m))).max() == pytest.approx(2.5e8, rel=2e-3)


def test_soil_diffusivity():
    low, high = answer("soil_diffusivity").summary["intervals"]["diffusivity"]
    assert 5.7e-7 < low < 6e-7 < high < 6.3e-7


def test_insulation_thickness():
    assert answer("insulation_thickness").parameters["wool"] == pytest.approx(0.035 * (1 / 0.18 - 0.5), rel=1e-6)


def test_cold_plate_holes():
    study, case = answer("cold_plate_holes"), fh.load(CASES / "cold_plate_holes.toml")
    found = study.parameters
    assert 2 * np.pi * (found["r_inner"] ** 2 + found["r_outer"] ** 2) == pytest.approx(250e-6, rel=2e-3)
    for change in (
        {"outer": found["outer"] + 0.002},
        {"inner": found["inner"] + 0.001, "outer": found["outer"] + 0.001},
    ):
        assert fh.solve(case.with_parameters(**found | change))["temperature.max"] > study.summary["objective"]


def test_pin_fin_count():
    """By the fin formula, 5 x 5 pins leave the base at 71 degC and 6 x 6 at 59. One coarse solve of each shows that."""
    case = fh.load(CASES / "pin_fin_count.toml")
    sweep = case.study.replace(values={"n": [7, 6, 5]})
    study = run_study(case.replace(study=sweep, mesh={"size": "10 mm"}, accuracy={"estimate": False}), workers=1)
    m, section = np.sqrt(4 * 80 / (200 * 0.003)), np.pi * 0.0015**2
    conductance = 36 * 200 * section * m * np.tanh(m * (0.025 + 0.003 / 4)) + 80 * (0.04**2 - 36 * section)
    rise = 25 / conductance + 25 * 0.004 / (200 * 0.04**2)
    assert study.parameters == {"n": 6}
    assert study.result["boundaries.underside.mean"] - 25 == pytest.approx(rise, rel=0.01)


def test_a_sweep_with_no_feasible_variant_fails():
    study = {"type": "sweep", "values": {"q": [1, 2, 3]}, "maximize": "q", "subject_to": ["temperature.max <= 2.5"]}
    case = fh.Case(
        parameters={"q": 1},
        geometry={"shape": "box", "size": 1},
        materials={"body": {"conductivity": 1}},
        boundaries={"xmin": {"temperature": 0}, "xmax": {"flux": "q"}},
        study=study,
    )
    assert run_study(case).parameters == {"q": 2}
    assert not run_study(case.replace(study=study | {"subject_to": ["temperature.max <= 0.5"]})).passed
