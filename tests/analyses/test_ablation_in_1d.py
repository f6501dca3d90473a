import numpy as np
import pytest
from toml_cases import orders, solved, warned

import feheat as fh
from feheat.analytic import AblatingSlab
from feheat.analytic.melting import PhaseChange

SLAB = """
geometry = { shape = "box", size = [1] }
mesh.size = 0.05
materials.body = { conductivity = 1, density = 1, specific_heat = 1 }
boundaries.xmin = { flux = 10, ablation = { temperature = 1, latent_heat = 5 } }
initial.temperature = 0
"""
ABLATION = {"temperature": 1, "latent_heat": 5}


def until(*times, **keys):
    return {"type": "transient", "times": list(times), "tolerance": 2e-3} | keys


def slab(latent_heat=5):
    change = PhaseChange(temperature=1, latent_heat=latent_heat)
    return AblatingSlab(thickness=1, conductivity=1, density=1, specific_heat=1, flux=10, ablation=change, initial=0)


def test_slab_preheats_recedes_passes_a_probe_and_burns_through():
    exact, times = slab(), [0.005, 0.05, 0.3]
    summary = solved(SLAB, analysis=until(*times, 1, tolerance=3e-4), probes={"early": [0.2], "late": [0.7]}).summary
    assert summary["boundaries"]["xmin"]["recession"][:3] == pytest.approx(exact.recession(times), abs=2e-4)
    assert summary["stopped_at"] == summary["times"][-1] == pytest.approx(0.6, abs=1e-4)
    assert summary["burned_through"]
    assert summary["probes"]["early"][2:] == [None, None]
    assert summary["probes"]["late"][2] == pytest.approx(exact.temperature([0.7], 0.3)[0], abs=2e-3)
    heats = summary["energy"]["totals"]["boundaries"]["xmin"]
    assert [heats[key] for key in ("flux", "ablation", "removed")] == pytest.approx([6, -5, -1], abs=2e-3)
    assert summary["energy"]["imbalance"] < 3e-4


def test_sensible_heat_may_far_exceed_the_latent_heat():
    face = {"flux": 10, "ablation": {"temperature": 1, "latent_heat": 0.05}}
    summary = solved(SLAB, boundaries={"xmin": face}, analysis=until(0.06)).summary
    assert summary["boundaries"]["xmin"]["recession"][0] == pytest.approx(slab(0.05).recession(0.06), rel=5e-3)


def test_linear_cells_converge_at_second_order():
    results = [solved(SLAB, mesh={"size": h, "order": 1}, analysis=until(0.1, tolerance=1e-4)) for h in (0.25, 0.125)]
    errors = [own.summary["boundaries"]["xmin"]["recession"][0] - slab().recession(0.1) for own in results]
    assert orders(errors) == pytest.approx(2, abs=0.4)


def test_face_rests_when_the_load_falls_and_keeps_the_heat():
    face = {"flux": "10 * (t < 0.1)", "ablation": ABLATION}
    summary = solved(SLAB, boundaries={"xmin": face}, analysis=until(0.11, 3)).summary
    first, last = summary["boundaries"]["xmin"]["recession"]
    assert first == pytest.approx(last, abs=1e-9) == pytest.approx(slab().recession(0.1), abs=1e-3)
    assert summary["temperature"]["mean"][-1] == pytest.approx((1 - 6 * last) / (1 - last), abs=3e-3)


@pytest.mark.parametrize(("symmetry", "power"), [("axial", 2), ("spherical", 3)])
def test_round_body_at_its_ablation_temperature_shrinks_steadily(symmetry, power):
    summary = solved(
        SLAB,
        geometry={"shape": "box", "size": [1], "symmetry": symmetry},
        boundaries={"xmax": {"power": 3, "ablation": ABLATION}},
        initial={"temperature": 1},
        analysis=until(3, tolerance=1e-5),
    ).summary
    volume = np.pi if power == 2 else 4 * np.pi / 3
    radius = (1 - 9 / 5 / volume) ** (1 / power)
    assert summary["boundaries"]["xmax"]["recession"][0] == pytest.approx(1 - radius, rel=2e-3)


def test_varying_properties_burn_through_when_the_enthalpy_is_paid():
    material = {"conductivity": "1 + T", "density": 2, "specific_heat": "1 + 3 * T^2"}
    summary = solved(SLAB, materials={"body": material}, analysis=until(5)).summary
    assert summary["stopped_at"] == pytest.approx(2 * (2 + 5) / 10, rel=1e-3)


def test_two_faces_meet_in_fahrenheit():
    face = {"flux": 10, "ablation": {"temperature": 33.8, "latent_heat": 5}}
    summary = solved(
        SLAB,
        temperature_unit="degF",
        initial={"temperature": 32},
        boundaries={"xmin": face, "xmax": face},
        analysis=until(1),
    ).summary
    assert summary["stopped_at"] == pytest.approx(0.3, rel=2e-3)
    assert summary["boundaries"]["xmax"]["recession"][-1] == pytest.approx(0.5, abs=1e-3)


LAYERS = """
geometry = { shape = "composite_wall", layers = [{ name = "a", thickness = 0.4 }, { name = "b", thickness = 0.6 }] }
mesh.size = 0.1
materials.a = { conductivity = 1, density = 1, specific_heat = 1 }
materials.b = { conductivity = 2, density = 3, specific_heat = 0.5 }
contacts.glue = { between = ["a", "b"], resistance = 0.1 }
initial.temperature = { a = 0, b = 0 }
"""


def test_face_goes_on_through_a_contact_into_the_next_layer():
    result = solved(LAYERS, boundaries={"inner": {"flux": 10, "ablation": ABLATION}}, analysis=until(0.1, 0.6, 5))
    assert result.summary["stopped_at"] == pytest.approx((0.4 * 6 + 0.6 * 3 * 5.5) / 10, rel=2e-3)
    assert result.summary["boundaries"]["inner"]["recession"][-1] == pytest.approx(1, abs=1e-3)
    assert result.summary["regions"]["a"]["mean"][1:] == [None, None]
    assert warned(result, "used up a layer")


def test_face_settles_where_a_cold_backing_takes_all_that_film_and_radiation_bring():
    face = {"convection": {"h": 0.5, "ambient": 3}, "radiation": {"emissivity": 0.2, "ambient": 2}}
    boundaries = {"inner": face | {"ablation": ABLATION}, "outer": {"temperature": 0}}
    summary = solved(LAYERS, boundaries=boundaries, analysis=until(20)).summary
    inflow = 0.5 * 2 + 0.2 * 5.670374419e-8 * (275.15**4 - 274.15**4)
    left = 1 / inflow - 0.1 - 0.6 / 2
    assert summary["boundaries"]["inner"]["recession"][0] == pytest.approx(0.4 - left, abs=1e-3)
    assert summary["boundaries"]["outer"]["heat_flow"][0] == pytest.approx(-inflow, rel=2e-3)


@pytest.mark.parametrize("condition", ["boundaries.xmin.recession >= 0.2", "probes.p >= 0.99999"])
def test_stop_when_the_face_comes_to_a_depth(condition):
    summary = solved(SLAB, probes={"p": [0.2]}, analysis=until(1, stop_when=condition)).summary
    assert slab().recession(summary["stopped_at"]) == pytest.approx(0.2, abs=2e-3)
    assert not summary["burned_through"]


def test_fixed_steps():
    analysis = {"type": "transient", "end": 0.2, "scheme": "implicit", "step": 0.01}
    summary = solved(SLAB, analysis=analysis).summary
    assert summary["solver"]["steps"] == 20
    assert summary["boundaries"]["xmin"]["recession"][0] == pytest.approx(slab().recession(0.2), rel=0.02)


def test_cells_coarser_than_the_heated_layer_give_the_steady_speed_and_a_warning():
    result = solved(SLAB, boundaries={"xmin": {"flux": 1200, "ablation": ABLATION}}, analysis=until(0.002, 0.003))
    assert np.diff(result.summary["boundaries"]["xmin"]["recession"]) == pytest.approx(1200 / 6 * 0.001, rel=0.01)
    assert warned(result, "thinner than the cells")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"analysis": {"type": "steady"}}, "needs a transient"),
        ({"analysis": {"type": "transient", "end": 1, "scheme": "explicit", "step": 1e-5}}, "cannot follow"),
        ({"materials": {"body": {"conductivity": 1, "heat_capacity": 1}}}, "needs a density"),
        ({"initial": {"temperature": 2}}, "ablates at 1"),
        ({"materials": {"body": {"conductivity": 1, "density": 1, "specific_heat": 1, "velocity": [1]}}}, "both move"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(fh.InputError, match=words):
        solved(SLAB, **{"analysis": until(1)} | keys)
