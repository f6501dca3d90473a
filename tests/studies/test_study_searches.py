"""Goal seeking, optimisation and fitting, on models with closed answers."""

import numpy as np
import pytest
from scipy.special import erfc
from toml_cases import case_of

import feheat as fh
from feheat.studies import run_study

pytestmark = pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")

WALL = """
parameters = { h = 5, k = 1, L = 0.2 }
geometry = { shape = "box", size = ["L"] }
mesh.size = 0.1
materials.body.conductivity = "k"
boundaries = { xmin.temperature = 100, xmax.convection = { h = "h", ambient = 0 } }
probes = { face = ["L"], middle = ["L / 2"] }
"""


def studied(text, **study):
    return run_study(case_of(text, study=study))


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def test_two_targets_with_units():
    targets = {"probes.face": "293.15 K", "boundaries.xmin.heat_flow": "0.8 kW/m^2"}
    found = studied(WALL, type="solve", vary={"h": [1, 1000], "L": ["10 mm", 0.5]}, targets=targets)
    assert found.passed and found.parameters == pytest.approx({"h": 40, "L": 0.1}, rel=1e-6)
    assert found.result["probes.face"] == pytest.approx(20, rel=1e-6)


def test_a_target_difference_in_kelvin_has_no_offset():
    found = studied(WALL, type="solve", vary={"h": [1, 1000]}, targets={"probes.middle - probes.face": "40 K"})
    assert found.parameters["h"] == pytest.approx(20, rel=1e-6)


def test_an_unreachable_target_gives_the_nearest_point():
    found = studied(WALL, type="solve", vary={"h": [1, 20]}, targets={"probes.face": 5})
    assert not found.passed and not found.summary["reached"] and "unreachable" in found.summary["failures"][0]
    assert found.parameters["h"] == pytest.approx(20) and found.result["probes.face"] == pytest.approx(20)


def test_the_critical_radius_of_insulation():
    text = """
    parameters.r = 0.004
    geometry = { shape = "composite_wall", symmetry = "axial", start = 0.002, layers = [{ name = "coat", thickness = "r - 0.002" }] }
    materials.coat.conductivity = 0.15
    boundaries = { inner.temperature = 60, outer.convection = { h = 10, ambient = 20 } }
    """
    found = studied(text, type="optimize", vary={"r": [0.003, 0.1]}, maximize="boundaries.inner.heat_flow")
    assert found.passed and not found.warnings and found.parameters["r"] == pytest.approx(0.015, rel=2e-3)


@pytest.mark.parametrize("start", [{"h": 5, "L": 0.2}, {"h": 900, "L": 0.9}, {"h": 1, "L": 0.01}])
def test_an_optimum_on_a_limit(start):
    """The face is at 100 / (1 + h L), so h L = 4, and h + 100 L is least at h = 20."""
    study = {
        "type": "optimize",
        "vary": {"h": [1, 1000], "L": [0.01, 1]},
        "minimize": "h + 100 * L",
        "subject_to": "probes.face <= 20",
    }
    found = run_study(case_of(WALL, study=study).with_parameters(**start))
    assert found.passed and not found.warnings and found.parameters == pytest.approx({"h": 20, "L": 0.2}, rel=2e-3)
    assert found.summary["objective"] == pytest.approx(40, rel=1e-5)
    assert found.summary["constraints"]["probes.face <= 20"]["active"]


def test_limits_that_cannot_be_kept():
    found = studied(WALL, type="optimize", vary={"h": [1, 20]}, minimize="h", subject_to=["probes.face <= 5"])
    assert not found.passed and not found.summary["feasible"] and found.parameters["h"] == pytest.approx(20)


def write_rows(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return str(path)


def test_intervals_cover_the_truth(tmp_path):
    """Four readings leave three degrees of freedom, where 1.96 standard errors would cover only 85%."""
    rng, covered, ratios = np.random.default_rng(1), 0, []
    text = (
        WALL.replace('"L"', "0.2")
        .replace('"L / 2"', "0.1")
        .replace("h = 5, k = 1, L = 0.2", "hot = 90")
        .replace('"k"', "1")
        .replace('"h"', "5")
        .replace("= 100", '= "hot"')
    )
    for _ in range(100):
        data = write_rows(tmp_path / "data.csv", "middle,face", *(np.array([[75], [50]]) + rng.normal(0, 0.5, (2, 2))))
        summary = studied(text, type="fit", vary={"hot": [50, 150]}, data=data).summary
        covered += summary["intervals"]["hot"][0] < 100 < summary["intervals"]["hot"][1]
        ratios.append(summary["standard_errors"]["hot"] ** 2 / (0.25 / (2 * (0.75**2 + 0.5**2))))
    assert 90 <= covered <= 99 and np.mean(ratios) == pytest.approx(1, abs=0.2)


HALF_SPACE = """
parameters = { k = 5, c = 1e6, q = 1e4 }
geometry = { shape = "box", size = [0.1] }
mesh.size = 0.002
materials.body = { conductivity = "k", heat_capacity = "c" }
boundaries.xmin.flux = "q"
initial.temperature = 20
analysis = { type = "transient", end = 1 }
probes = { near = [0.002], far = [0.008] }
"""


def step_response(x, t, k=2.0, c=2e6):
    depth = 2 * np.sqrt(k / c * np.maximum(t, 1e-12))
    return (depth / np.sqrt(np.pi) * np.exp(-((x / depth) ** 2)) - x * erfc(x / depth)) / k


def test_a_transient_fit_with_units_and_gaps(tmp_path):
    t, rng = np.arange(0, 121, 4.0), np.random.default_rng(0)
    near, far = (293.15 + 1e4 * step_response(x, t) + rng.normal(0, 0.05, len(t)) for x in (0.002, 0.008))
    far[5] = np.nan
    data = write_rows(tmp_path / "data.csv", "time (min),near (K),far (K)", t / 60, near, far)
    found = studied(HALF_SPACE, type="fit", vary={"k": [0.1, 50], "c": [1e5, 1e7]}, data=data)
    assert found.passed and not found.warnings and found.summary["measurements"] == 61
    assert found.summary["rms"] == pytest.approx(0.05, rel=0.25)
    for name, truth in (("k", 2), ("c", 2e6)):
        assert abs(found.parameters[name] - truth) < 3 * found.summary["standard_errors"][name] < 0.01 * truth


def test_parameters_that_the_data_cannot_tell_apart():
    found = studied(WALL, type="fit", vary={"h": [1, 100], "k": [0.1, 10]}, readings={"face": 20, "middle": 60.1})
    assert warned(found, "cannot tell h and k apart") and found.summary["standard_errors"] == {"h": None, "k": None}
    assert found.parameters["h"] / found.parameters["k"] == pytest.approx(20, rel=0.01)


def test_steady_readings_under_several_conditions(tmp_path):
    h = np.array([40, 5, 10, 5])
    data = write_rows(tmp_path / "data.csv", "h,face", h, 100 / (1 + h * 0.2 / 3))
    assert studied(WALL, type="fit", vary={"k": [0.1, 10]}, data=data).parameters["k"] == pytest.approx(3, rel=1e-6)


def test_an_unknown_flux_history(tmp_path):
    t, fine = np.arange(2, 121, 2.0), np.arange(0.05, 120, 0.1)
    rises = 2e4 * np.pi / 120 * np.sin(2 * np.pi * fine / 120) * 0.1
    near = 20 + step_response(0.002, t[:, None] - fine) @ rises + np.random.default_rng(0).normal(0, 0.1, len(t))
    data = write_rows(tmp_path / "data.csv", "time,near", t, near)
    case = case_of(HALF_SPACE, study={"type": "fit", "data": data, "flux": {"boundary": "xmin", "intervals": 15}})
    found = run_study(case.with_parameters(k=2, c=2e6))
    flux = found.summary["flux"]
    errors = flux["values"] - 2e4 * np.sin(np.pi * np.array(flux["times"]) / 120) ** 2
    assert found.passed and np.abs(errors).max() < 800 and found.summary["rms"] == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"type": "solve", "vary": {"hh": [1, 2]}, "targets": {"probes.face": 1}}, "Did you mean 'h'"),
        ({"type": "solve", "vary": {"h": [20, 2]}, "targets": {"probes.face": 1}}, "lowest value"),
        ({"type": "solve", "vary": {"h": [1, 20]}, "targets": {"probes.fase": 1}}, "Did you mean 'face'"),
        ({"type": "solve", "vary": {"h": [1, 20]}}, "give targets"),
        ({"type": "optimize", "vary": {"h": [1, 20]}, "minimize": "h", "subject_to": ["probes.face"]}, "a condition"),
        ({"type": "fit", "vary": {"h": [1, 20]}, "readings": {"fase": 1}}, "neither a probe"),
        ({"type": "fit", "vary": {"h": [1, 20]}, "data": "absent.csv"}, "no file"),
        ({"type": "sweep", "values": {"h": []}}, "empty"),
        ({"type": "sweep", "values": {"h": [1]}, "samples": 5}, "does not apply"),
        ({"type": "sweep", "values": {"h": [1]}, "of": "probes.fase"}, "Did you mean 'face'"),
        ({"type": "sweep", "values": {"h": {"start": 1, "stop": 2, "count": 3}}}, "unknown key 'stop'"),
        ({"type": "uncertainty", "distributions": {"h": {"normal": [5, 0]}}}, "above zero"),
    ],
)
def test_refusals(study, words):
    with pytest.raises(fh.InputError, match=words):
        studied(WALL, **study)
