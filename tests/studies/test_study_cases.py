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
