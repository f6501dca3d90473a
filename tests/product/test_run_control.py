"""Progress, cancellation and checkpoints from Python."""

import pickle
import warnings

import numpy as np
import pytest
from toml_cases import case_of

import feheat as fh

COMMON = """
initial = 0
output.checkpoint = 1e9
accuracy.estimate = false
"""
SOLID = "{ conductivity = 1, density = 1, specific_heat = 1 }"
ABLATING = "{ flux = 10, ablation = { temperature = 1, latent_heat = 5 } }"
CASES = {
    "steps": """
        geometry = { shape = "box", size = [1] }
        mesh.size = 0.1
        materials.body = { conductivity = "1 + T", heat_capacity = "1 + x*T^2", relaxation_time = 0.01 }
        boundaries = { xmin.flux = "3*(t < 0.2)", xmax.temperature = 0 }
        analysis = { type = "transient", end = 1, every = 0.3 }
    """,
    "a layer ablates away": f"""
        geometry = {{ shape = "composite_wall", layers = [{{ name = "a", thickness = 0.2 }}, {{ name = "b", thickness = 0.8 }}] }}
        mesh.size = 0.05
        materials = {{ a = {SOLID}, b = {SOLID} }}
        boundaries.xmin = {ABLATING}
        analysis = {{ type = "transient", end = 0.4, every = 0.1, tolerance = 5e-4 }}
    """,
    "a mesh is rebuilt": f"""
        geometry = {{ shape = "box", size = [1, 0.5] }}
        mesh = {{ size = 0.15, order = 1 }}
        materials.body = {SOLID}
        boundaries.xmin = {ABLATING.replace("10", '"40*exp(-(y/0.25)^2)"')}
        analysis = {{ type = "transient", end = 0.12, every = 0.02, tolerance = 5e-3 }}
    """,
}


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore", category=fh.FeheatWarning):
        yield


@pytest.mark.parametrize("name", CASES)
def test_a_cancelled_run_goes_on_from_its_checkpoint(name, tmp_path):
    case, fractions = case_of(COMMON + CASES[name]), [0.0]
    (tmp_path / "mine.txt").write_text("mine")
    whole = fh.solve(case)
    with pytest.raises(fh.Cancelled) as caught:
        fh.solve(
            case,
            progress=lambda stage, fraction: fractions.append(fraction or 0.0),
            cancel=lambda: fractions[-1] > 0.85,
            checkpoints=tmp_path,
        )
    partial, resumed = caught.value.partial, fh.solve(case, checkpoints=tmp_path)
    assert 0.85 * whole.times[-1] < partial.times[-1] == resumed["solver.resumed_at"] < whole.times[-1]
    assert name != "a mesh is rebuilt" or partial["solver.rebuilt_meshes"] > 0
    assert resumed.times == pytest.approx(whole.times)
    assert resumed.summary.get("peaks") is None or resumed["peaks.temperature.max.max"] == pytest.approx(
        whole["peaks.temperature.max.max"], rel=1e-3
    )
    for path in ["temperature.mean", *["boundaries.xmin.recession"] * (name != "steps")]:
        assert resumed.history(path) == pytest.approx(whole.history(path), rel=5e-3)
    assert resumed["energy.imbalance"] < whole["energy.imbalance"] + (1e-5 if name == "steps" else 1e-3)
    assert np.array_equal(resumed.field(time=whole.times[1]), whole.field(time=whole.times[1]))
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]
    assert pickle.loads(pickle.dumps(resumed)).summary == resumed.summary


def test_a_steady_run_can_be_cancelled_before_it_is_meshed():
    case = case_of('geometry = { shape = "box", size = [1] }\nmaterials.body.conductivity = 1')
    with pytest.raises(fh.Cancelled, match="Meshing"):
        fh.solve(case, cancel=lambda: True)
