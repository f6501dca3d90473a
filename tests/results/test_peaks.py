"""Peaks over all time and extremes over all space, against closed formulas."""

import csv

import numpy as np
import pytest
from mapped_grids import SOLID_TYPES, grid
from toml_cases import case_of, solved, warned

import feheat as fh
from feheat.histories import peak
from feheat.mesh.cells import CELL_TYPES

SCHEMES = ("projection", "adaptive")
PULSE = """
geometry = { shape = "box", size = [0.02] }
mesh.size = 0.00025
materials.body = { conductivity = 20, heat_capacity = 4e6 }
boundaries.xmin.flux = "1e6 * (1 < t < 1.25)"
initial.temperature = 10
probes = { face = [0], deep = [0.003] }
"""


def after_pulse(x, t):
    """The half-space under that pulse (Carslaw and Jaeger, section 2.9)."""
    from scipy.special import erfc

    def step(t):
        depth = 2 * np.sqrt(5e-6 * np.maximum(t, 1e-12))
        return 1e6 / 20 * (depth / np.sqrt(np.pi) * np.exp(-((x / depth) ** 2)) - x * erfc(x / depth))

    return 10 + step(t - 1) - step(t - 1.25)


def pulse(scheme, keys=None, **analysis):
    return solved(PULSE, analysis={"type": "transient", "end": 8, "scheme": scheme, **analysis}, **(keys or {}))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_peak_between_the_reported_times_is_found(scheme):
    result, times = pulse(scheme), np.linspace(1, 8, 700_001)
    face, deep = after_pulse(0, times), after_pulse(0.003, times)
    assert result["peaks.probes.face.max"] == pytest.approx(face.max(), abs=0.02)
    assert result["peaks.probes.face.time_of_max"] == pytest.approx(1.25, abs=1e-6)
    assert result["highest(temperature.max)"] == pytest.approx(face.max(), abs=0.02)
    assert result["highest(probes.deep)"] == pytest.approx(deep.max(), abs=0.01)
    assert result["peaks.probes.deep.time_of_max"] == pytest.approx(times[deep.argmax()], rel=0.02)
    assert result["lowest(probes.face - probes.deep)"] == pytest.approx(0, abs=0.01)
    assert result["highest(probes.face - probes.deep)"] == pytest.approx((face - deep).max(), abs=0.02)
    assert result["peaks.boundaries.xmin.heat_flow.max"] == pytest.approx(1e6)
    assert list(result.times) == [8]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_fine_history_starts_at_zero_and_is_saved(scheme, tmp_path):
    pulse(scheme).save(tmp_path)
    result = fh.load_result(tmp_path)
    times, values = result.fine_history("probes.deep")
    assert (times[0], times[-1]) == (0, 8) and (np.diff(times) > 0).all()
    assert values == pytest.approx(after_pulse(0.003, times), abs=0.03)
    rows = list(csv.DictReader((tmp_path / "fine_history.csv").read_text().splitlines()))
    assert [float(row["probes.deep"]) for row in rows] == pytest.approx(values)
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_checks_and_stop_conditions_see_the_peak(scheme):
    checks = [{"quantity": "highest(probes.face)", "max": 60}, {"quantity": "probes.face", "max": 60}]
    result = pulse(scheme, {"checks": checks})
    assert [check["passed"] for check in result.summary["checks"]] == [False, True]
    assert warned(result, "At t = 1.25 s its max does not hold")
    times = np.linspace(1, 8, 700_001)
    deep = after_pulse(0.003, times)
    for text in ("highest(probes.deep)", "peaks.probes.deep.max"):
        stopped = pulse(scheme, stop_when=f"{text} - probes.deep >= 1")["stopped_at"]
        assert stopped == pytest.approx(times[(np.maximum.accumulate(deep) - deep >= 1).argmax()], rel=0.01)


def test_a_condition_that_holds_only_at_the_top_of_a_peak_stops_a_projection():
    top = pulse("projection")["highest(probes.deep)"]
    assert pulse("projection", stop_when=f"probes.deep >= {top - 1e-4}")["probes.deep"] == pytest.approx(top - 1e-4)


@pytest.mark.parametrize("centre", [0.02, 3])
def test_a_smooth_pulse_anywhere_in_a_projected_run_has_its_peak(centre):
    """A half-space's face follows the flux's half integral, which Duhamel's principle gives as a plain integral."""
    text = PULSE.replace("(1 < t < 1.25)", f"exp(-((t - {centre}) / 0.004)^2)").replace("0.00025", "0.00004")
    result = solved(text, analysis={"type": "transient", "end": 8, "scheme": "projection"})
    roots, times = np.linspace(0, 0.2, 2001), np.linspace(0, 0.005, 501)[:, None]
    rises = 2e6 / np.sqrt(np.pi * 20 * 4e6) * np.trapezoid(np.exp(-(((times - roots**2) / 0.004) ** 2)), roots)
    assert result["highest(probes.face)"] - 10 == pytest.approx(rises.max(), rel=1e-3)


@pytest.mark.parametrize("end", [1, 100, 1e4])
def test_a_peak_long_before_the_first_reported_time_is_found(end):
    """Of two sine modes the quicker one dies first, so the middle, exp(-t) - exp(-9 t), peaks at t = ln 9 / 8."""
    result = solved(
        'geometry = { shape = "box", size = ["pi"] }\nmesh.size = 0.05\nprobes.middle = ["pi / 2"]\n'
        "materials.body = { conductivity = 1, heat_capacity = 1 }\n"
        'boundaries.ends = { on = "*", temperature = 0 }\ninitial.temperature = "sin(x) + sin(3*x)"',
        analysis={"type": "transient", "end": end},
    )
    assert result["peaks.probes.middle.max"] == pytest.approx(9 ** (-1 / 8) - 9 ** (-9 / 8), rel=1e-4)
    assert result["peaks.probes.middle.time_of_max"] == pytest.approx(np.log(9) / 8, rel=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_undershoot_of_a_sudden_load_is_no_peak(scheme):
    result = solved(
        'geometry = { shape = "box", size = [1] }\nmesh.size = 0.1\nboundaries.xmin.temperature = 100\n'
        "materials.body = { conductivity = 1, heat_capacity = 1 }\ninitial.temperature = 20",
        analysis={"type": "transient", "end": 0.05, "scheme": scheme},
    )
    assert (result["lowest(temperature.min)"], result["highest(temperature.max)"]) == pytest.approx((20, 100))


@pytest.mark.parametrize(
    ("material", "method"),
    [({}, "projection"), ({"velocity": [1e-9]}, "harmonic"), ({"conductivity": "1 + 1e-9*T"}, "accelerated")],
)
def test_the_peaks_of_a_cycle_are_those_of_its_wave(material, method):
    """A wave of period π in a half-space of unit diffusivity is exp(-x) cos(2t - x)."""
    result = solved(
        'geometry = { shape = "box", size = [12] }\nmesh.size = 0.15\nprobes.deep = [0.9]\n'
        'boundaries = { xmin.temperature = "cos(2*t)", xmax.temperature = 0 }\n'
        'analysis = { type = "periodic", period = "pi", times = [3] }',
        materials={"body": {"conductivity": 1, "heat_capacity": 1} | material},
    )
    assert result.summary["solver"]["method"].startswith(method)
    peaks = result.summary["peaks"]["probes"]["deep"]
    assert (peaks["min"], peaks["max"]) == pytest.approx((-np.exp(-0.9), np.exp(-0.9)), abs=5e-4)
    assert (peaks["time_of_max"], peaks["time_of_min"]) == pytest.approx((0.45, 0.45 + np.pi / 2), abs=5e-3)
    assert result["highest(boundaries.xmin.heat_flow)"] == pytest.approx(np.sqrt(2), rel=3e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_peak_stress_of_a_quench_is_found(scheme, tmp_path):
    """The face of a free plate has the stress E α (mean - face) / (1 - ν), and the temperatures are a series."""
    from scipy.optimize import brentq

    roots = np.array([brentq(lambda z: z * np.tan(z) - 10, n * np.pi, (n + 0.4999) * np.pi) for n in range(60)])
    times = np.linspace(0.005, 0.1, 2000)
    amounts = 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots)) * (np.sin(roots) / roots - np.cos(roots))
    stress = 1e6 / 0.7 * np.exp(-np.outer(times, roots**2)) @ amounts
    result = solved(
        'geometry = { shape = "box", size = [2] }\nmesh.size = 0.04\ninitial.temperature = 1\nstress.reference = 0\n'
        "materials.body = { conductivity = 1, heat_capacity = 1, youngs_modulus = 1e11, poisson_ratio = 0.3, "
        'expansion = 1e-5 }\nboundaries.faces = { on = "*", convection = { h = 10, ambient = 0 } }',
        analysis={"type": "transient", "end": 10, "scheme": scheme},
    )
    found = result.summary["stress"]["peak"]
    assert found["von_mises"] == result["peaks.stress.max_von_mises.max"] == pytest.approx(stress.max(), rel=1e-3)
    assert found["time"] == pytest.approx(times[stress.argmax()], rel=0.1)
    saved = fh.load_result(result.save(tmp_path))
    assert saved.field("von_mises", time=found["time"]).max() == pytest.approx(stress.max(), rel=2e-3)
    assert abs(found["at"][0] - 1) == pytest.approx(1)


def test_an_ablating_face_keeps_the_peak_of_a_pulse():
    """The face reaches its ablation temperature during the pulse, and has cooled by the only reported time."""
    result = solved(
        'geometry = { shape = "box", size = [1] }\nmesh.size = 0.05\ninitial.temperature = 0\nprobes.lost = [0.001]\n'
        "materials.body = { conductivity = 1, density = 1, specific_heat = 1 }\n"
        'boundaries.xmin = { flux = "10 * (t < 0.03)", ablation = { temperature = 1, latent_heat = 5 } }\n'
        'analysis = { type = "transient", end = 0.3, tolerance = 0.003 }'
    )
    assert result["highest(temperature.max)"] == pytest.approx(1, abs=0.003) and result["temperature.max"] < 0.5
    assert np.isnan(result["probes.lost"]) and result["highest(probes.lost)"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("limit", ["highest(probes.deep)", "highest(probes.deep - 0*probes.face)"])
def test_an_optimiser_keeps_a_limit_between_the_reported_times(limit):
    case = case_of(
        PULSE.replace("1e6 *", "q *"),
        parameters={"q": 2e5},
        analysis={"type": "transient", "end": 8},
        study={"type": "optimize", "maximize": "q", "vary": {"q": [1e5, 3e6]}, "subject_to": [f"{limit} <= 15"]},
    )
    rise = after_pulse(0.003, np.linspace(1, 8, 7001)).max() - 10
    assert fh.run_study(case, workers=1).parameters["q"] == pytest.approx(5e6 / rise, rel=1e-3)


def test_a_corner_is_not_rounded_into_a_higher_peak():
    times = np.array([0, 1, 2, 3, 3.1, 5, 6, 7.0])
    assert peak(times, -np.abs(times - 3)) == (0, 3)
    assert peak(times, np.minimum(times, 2.5)) == (2.5, 3)
    assert peak(times, 4 - (times - 3.7) ** 2) == pytest.approx((4, 3.7))


@pytest.mark.parametrize("kind", [kind for kind in SOLID_TYPES if CELL_TYPES[kind].order == 2])
def test_the_extreme_of_a_field_lies_between_its_nodes(kind):
    """Quadratic cells hold 1 - |x - centre|² exactly. Its top is inside, and that of a face is on the face."""
    dim = CELL_TYPES[kind].dim
    centre = [0.41, 0.57, 0.33][:dim]
    field = "1 - " + " - ".join(f"({axis} - {at})^2" for axis, at in zip("xyz", centre, strict=False))
    result = fh.solve(
        fh.Case(
            mesh={"file": grid(kind, 2)},
            materials={"body": {"conductivity": 1}},
            sources={"all": {"in": "*", "power_density": 2 * dim}},
            boundaries={"skin": {"on": "*", "temperature": field}},
        )
    )
    assert result["temperature.max"] == pytest.approx(1, abs=1e-9)
    assert result.field().max() < 0.999
    assert result["boundaries.skin.max"] == pytest.approx(1 - min(centre) ** 2, abs=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_flow_at_a_jump_of_a_fixed_temperature_has_no_finite_peak(scheme):
    result = solved(
        'geometry = { shape = "box", size = [1] }\nmesh.size = 0.05\ninitial.temperature = 0\n'
        "materials.body = { conductivity = 1, heat_capacity = 1 }\n"
        'boundaries = { xmin.temperature = "100 * (t > 0.1)", xmax.temperature = "t" }\n'
        'checks = [{ quantity = "highest(boundaries.xmin.heat_flow)", max = 1e9 }]',
        analysis={"type": "transient", "end": 0.3, "scheme": scheme},
    )
    sudden, ramped = (result.summary["peaks"]["boundaries"][face]["heat_flow"] for face in ("xmin", "xmax"))
    assert (sudden["max"], sudden["time_of_max"]) == (None, pytest.approx(0.1))
    assert None not in (sudden["min"], ramped["min"], ramped["max"])
    assert warned(result, "unbounded at t = 0.1 s") == 1
    assert "unbounded" in result._repr_html_()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_extreme_of_a_cubic_field_lies_between_its_nodes(dim):
    """Cubic cells hold x - x³ exactly, and its top is 2 / √27."""
    result = solved(
        'materials.body.conductivity = 1\nsources.body.power_density = "6*x"\nmesh = { size = 0.5, order = 3 }\n'
        "boundaries = { xmin.temperature = 0, xmax.temperature = 0 }",
        geometry={"shape": "box", "size": [1, 0.5, 0.5][:dim]},
    )
    assert result["temperature.max"] == pytest.approx(2 / 27**0.5, abs=1e-7)
