"""Impedances and their networks, against series and closed forms."""

import numpy as np
import pytest
from toml_cases import case_of, solved, warned

import feheat as fh
from feheat.compact.networks import Foster, cauer_ladder, foster_fit

pytestmark = pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")
SLAB = """
geometry = { shape = "box", size = [0.002] }
materials.body = { conductivity = 100, heat_capacity = 2e6 }
boundaries = { xmin.power = 1e6, xmax.temperature = 20 }
probes.middle = [0.001]
analysis.type = "impedance"
"""
R, C = 0.002 / 100, 0.002 * 2e6
WAVES = (np.arange(20_000) + 0.5) * np.pi
TERMS, TAU = 2 * R / WAVES**2, R * C / WAVES**2


def series(times, place=0.0):
    return R * (1 - place) - np.exp(-np.outer(times, 1 / TAU)) @ (TERMS * np.cos(WAVES * place))


@pytest.fixture(scope="module")
def slab():
    return solved(SLAB, accuracy={})


def test_the_curves_of_a_slab_lie_within_their_bars_from_a_microsecond_on(slab):
    times = np.array(slab.summary["impedance_times"])
    assert times[0] == pytest.approx(1e-6) and times[-1] > 5 * TAU[0]
    for name, place in (("xmin", 0), ("middle", 0.5)):
        z, bars = (table["impedance"]["xmin"][name] for table in (slab.summary, slab.summary["errors"]))
        assert (np.abs(z["curve"] - series(times, place)) <= bars["curve"]).all()
        assert (bars["curve"] <= 0.005 * series(times)).all()
        assert z["resistance"] == pytest.approx(R * (1 - place), rel=1e-8)


def test_the_networks_of_a_slab(slab):
    times, z = np.array(slab.summary["impedance_times"]), slab.summary["impedance"]["xmin"]["xmin"]
    r, tau = np.array(z["foster"]["r"]), np.array(z["foster"]["tau"])
    assert (r > 0).all() and len(r) < 10 and z["foster"]["error"] < 0.005
    assert -np.expm1(-np.outer(times, 1 / tau)) @ r == pytest.approx(series(times), rel=0.007)
    for s in (1, 100j, 1e4j):
        ladder = 0
        for resistance, capacity in zip(z["cauer"]["r"][::-1], z["cauer"]["c"][::-1], strict=True):
            ladder = 1 / (s * capacity + 1 / (resistance + ladder))
        assert ladder == pytest.approx((r / (1 + s * tau)).sum(), rel=1e-8)
    # In a uniform slab, the capacity grows in proportion to the resistance.
    sums = np.array([0, *z["structure"]["r"]])
    assert np.interp(R / 2, (sums[1:] + sums[:-1]) / 2, z["structure"]["c"]) == pytest.approx(C / 2, rel=0.25)
    for duty, curve in zip(z["duty"]["cycles"], z["duty"]["curves"], strict=True):
        ages = np.outer(times, 1 / TAU)
        assert curve == pytest.approx(np.expm1(-ages) / np.expm1(-ages / duty) @ TERMS + R - TERMS.sum(), rel=0.005)


def test_a_sum_of_exponentials_is_found_again():
    times = np.geomspace(1e-5, 10, 80)
    foster, error = foster_fit(times, -np.expm1(-np.outer(times, [1e3, 10])) @ [0.1, 0.3], is_self=True)
    assert np.concatenate(foster) == pytest.approx([0.1, 0.3, 1e-3, 0.1], rel=1e-3) and error < 1e-3
    assert np.concatenate(cauer_ladder(Foster(np.array([2.0]), np.array([6.0])))) == pytest.approx([2, 3])


def test_the_report_draws_the_curves(slab, tmp_path):
    slab.save(tmp_path, report=True)
    assert {"impedance.png", "structure.png", "duty_1.png", "impedance.csv"} <= {p.name for p in tmp_path.iterdir()}
    assert fh.load_result(tmp_path)["impedance.xmin.middle.resistance"] == pytest.approx(R / 2)


def test_a_nonlinear_case_is_linearised_and_says_so():
    """By Kirchhoff's transform, dT/dq at the heated face is the thickness over the conductivity there."""
    result = solved(SLAB, materials={"body": {"conductivity": "100 - T", "heat_capacity": 2e6}})
    hot = 100 - np.sqrt(80**2 - 2 * 1e6 * 0.002)
    assert result["impedance.xmin.xmin.resistance"] == pytest.approx(0.002 / (100 - hot), rel=1e-4)
    early = 2 * np.sqrt(1e-6 / (np.pi * (100 - hot) * 2e6))
    assert result.summary["impedance"]["xmin"]["xmin"]["curve"][0] == pytest.approx(early, rel=0.005)
    assert warned(result, "linearised")


def test_radiation_in_an_enclosure_is_linearised_too():
    text = """
    temperature_unit = "K"
    geometry = { shape = "parts", parts = [{ name = "a", min = [0], max = [0.01] }, { name = "b", min = [0.02], max = [0.03] }] }
    materials.all = { in = ["a", "b"], conductivity = 10, heat_capacity = 1e6 }
    boundaries.xmin.power = 1000
    boundaries.xmax.temperature = 300
    boundaries.gap = { where = "0.005 < x < 0.025", radiation = { emissivity = 1, enclosure = "gap" } }
    analysis = { type = "impedance", times = [1, 100] }
    """
    sigma = 5.670374419e-8
    hot = (301**4 + 1000 / sigma) ** 0.25
    expected = 1e-3 + (1 / (4 * sigma) + 301**3 * 1e-3) / hot**3
    assert solved(text)["impedance.xmin.xmin.resistance"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("unit", ["degC", "degF"])
def test_one_model_holds_over_a_range_of_films(unit, tmp_path):
    def model(h, **analysis):
        film = {"convection": {"h": f"{h} W/(m^2 K)", "ambient": "20 degC"}}
        keys = {"boundaries": {"xmin": {"power": 1}, "xmax": film}, "sources": {"body": {"power_density": 1e7}}}
        analysis |= {"type": "impedance", "times": [1e-4]}
        return fh.compact_model(case_of(SLAB, **keys, analysis=analysis, temperature_unit=unit))

    model(1e4, film_ranges={"xmax": [100, 1e6]}).export(tmp_path / "open.npz")
    ranged, times = fh.compact_model(tmp_path / "open.npz"), np.geomspace(1e-4, 100, 13)
    for h in (130, 4e5):
        changed = ranged.with_films(xmax=1000).with_films(xmax=h)
        assert changed.impedance(np.inf)[0, 0, 0] == pytest.approx(R + 1 / h, rel=1e-4)
        assert changed.impedance(times)[:, 0] == pytest.approx(model(h).impedance(times)[:, 0], rel=2e-3)
        assert changed.unpowered[0] == pytest.approx(20 + 2e4 * (1 / h + R / 2), rel=1e-3)
    with pytest.raises(fh.InputError, match="valid from 100"):
        ranged.with_films(xmax=50)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"boundaries": {"xmin": {"flux": 1}, "xmax": {"temperature": 0}}}, "Give a source or a boundary a `power`"),
        ({"boundaries": {"xmin": {"power": 1}}}, "Give it a fixed temperature, convection"),
        ({"probes": {"xmin": [0]}}, "Rename one"),
        ({"materials": {"body": {"conductivity": 1}}}, "capacity"),
        ({"analysis": {"type": "impedance", "film_ranges": {"xmax": [1, 2]}}}, "constant h"),
    ],
)
def test_refusals_name_the_remedy(keys, words):
    with pytest.raises(fh.InputError, match=words):
        solved(SLAB, **keys)


def test_a_coolant_carries_heat_downstream_only():
    text = """
    geometry = { shape = "box", size = [0.1, 0.002], thickness = 0.02 }
    mesh.size = 0.005
    materials.body = { conductivity = 20, heat_capacity = 2e6 }
    streams.water = { inlet = 0, mass_flow = 0.001, specific_heat = 4000, path = [[0, 0], [0.1, 0]] }
    boundaries.ymin.convection = { h = 5000, to = "water" }
    boundaries.first = { on = "ymax", where = "x < 0.02", power = 1 }
    boundaries.last = { on = "ymax", where = "x > 0.08", power = 0 }
    """
    times = [0.01, 1, 3, 100]
    z = solved(text, analysis={"type": "impedance", "times": times}).summary["impedance"]
    stepped = solved(text, initial=0, analysis={"type": "transient", "times": times, "scheme": "adaptive"}).summary
    for name in ("first", "last"):
        assert z["first"][name]["curve"] == pytest.approx(stepped["boundaries"][name]["mean"], rel=2e-3, abs=2e-4)
    assert z["first"]["last"]["resistance"] == pytest.approx(1 / 4, rel=1e-3)
    assert abs(z["last"]["first"]["resistance"]) < 1e-4


@pytest.mark.parametrize("shape", [{"shape": "box", "size": [1, 1]}, {"shape": "cylinder", "radius": 1}])
def test_the_mesh_is_refined_for_an_input_that_has_no_power(shape):
    """At first a heated face rises as that of a half-space, and a round one by t / 2 more."""
    is_round = "radius" in shape
    result = solved(
        "materials.body = { conductivity = 1, heat_capacity = 1 }\nmesh.size = 0.25\naccuracy.relative = 0.002",
        geometry=shape,
        boundaries={"outer" if is_round else "xmin": {"power": 0, "convection": {"h": 1e-3, "ambient": 0}}},
        analysis={"type": "impedance", "times": [0.002]},
    )
    (z,) = result.summary["impedance"].values()
    expected = (2 * np.sqrt(0.002 / np.pi) + 0.001 * is_round) / (2 * np.pi if is_round else 1)
    assert result.passed and len(result.summary["accuracy"]["history"]) > 1
    assert next(iter(z.values()))["curve"] == pytest.approx([expected], rel=0.003)


def test_a_sweep_reads_resistances():
    study = {"type": "sweep", "values": {"k": [100, 200]}, "of": ["impedance.xmin.xmin.resistance"]}
    case = case_of(SLAB.replace("= 100,", '= "k",'), parameters={"k": 1}, study=study)
    table = fh.run_study(case, workers=1).table
    assert [row["impedance.xmin.xmin.resistance"] for row in table] == pytest.approx([R, R / 2])


def test_a_fit_has_the_fewest_terms_unless_they_are_given():
    def terms(**keys):
        result = solved(SLAB, analysis={"type": "impedance", "times": [0.02], **keys})
        return len(result.summary["impedance"]["xmin"]["xmin"]["foster"]["r"])

    assert terms(count=2) == 2 < terms() < 6
