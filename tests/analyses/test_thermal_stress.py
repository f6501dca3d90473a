"""Thermal stress against the formulas of elasticity."""

import meshio
import numpy as np
import pytest
from toml_cases import solved, warned

import feheat as fh
from feheat.physics import solver_choice

E, NU, ALPHA = 2e11, 0.3, 1e-5
STEEL = {"conductivity": 40, "heat_capacity": 4e6, "youngs_modulus": E, "poisson_ratio": NU, "expansion": ALPHA}
SCALE = E * ALPHA * 100
SHAPES = {
    "plate": {"shape": "box", "size": [1]},
    "rod": {"shape": "box", "size": [1], "symmetry": "axial"},
    "ball": {"shape": "box", "size": [1], "symmetry": "spherical"},
    "section": {"shape": "box", "size": [1, 0.6]},
    "billet": {"shape": "box", "size": [1, 0.6], "symmetry": "axial"},
    "block": {"shape": "box", "size": [1, 0.6, 0.5]},
}


def heated(geometry, temperature, size=0.3, order=2, stress=(), **keys):
    """The stress of a given temperature field."""
    defaults = {
        "geometry": SHAPES.get(geometry) if isinstance(geometry, str) else geometry,
        "mesh": {"size": size, "order": order},
        "materials": {"steel": STEEL},
        "initial": {"temperature": temperature},
        "analysis": {"type": "transient", "times": [0, 1e-9], "scheme": "implicit", "step": 1e-9},
        "stress": {"reference": 20, **dict(stress)},
    }
    return solved("", **{key: value for key, value in (defaults | keys).items() if value is not None})


def first(result, name="stress"):
    return result.field(name, time=0)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", [*SHAPES, {"shape": "cylinder", "radius": 1, "inner_radius": 0.4}])
def test_uniform_heating_of_a_free_body_gives_no_stress(shape, order):
    result = heated(shape, 120, order=order)
    assert np.abs(first(result)).max() < 1e-10 * SCALE
    assert np.ptp(first(result, "displacement")[:, 0]) == pytest.approx(100 * ALPHA * np.ptp(result.points()[:, 0]))


@pytest.mark.parametrize(
    ("shape", "field"),
    [("plate", "100*x"), ("section", "100*x - 60*y"), ("billet", "100*y"), ("block", "100*x + 50*y - 70*z")],
)
def test_linear_heating_of_a_free_body_gives_no_stress(shape, field):
    assert np.abs(first(heated(shape, field))).max() < 1e-9 * SCALE


@pytest.mark.parametrize(
    ("shape", "plane", "expected"),
    [
        ("plate", None, lambda r: [0 * r, *2 * [(r - 1 / 6 - r**2) / (1 - NU)]]),
        ("plate", "stress", lambda r: [0 * r, r - 1 / 6 - r**2, 0 * r]),
        ("rod", None, lambda r: np.array([1 - r**2, 2 - 4 * r**2, 1 - 3 * r**2]) / (4 - 4 * NU)),
        ("rod", "stress", lambda r: np.array([1 - r**2, 0 * r, 1 - 3 * r**2]) / 4),
        ("rod", "strain", lambda r: np.array([1 - r**2, 2 * NU - 4 * r**2, 1 - 3 * r**2]) / (4 - 4 * NU)),
        ("ball", None, lambda r: np.array([1 - r**2, 1 - 2 * r**2, 1 - 2 * r**2]) * 0.4 / (1 - NU)),
    ],
)
def test_a_parabolic_temperature_converges_at_second_order(shape, plane, expected):
    errors = []
    for size in (0.1, 0.05):
        result = heated(shape, "20 + 100*x^2", size, stress={"plane": plane} if plane else {})
        errors.append(np.abs(first(result)[:, :3] / SCALE - np.transpose(expected(result.points()[:, 0]))).max())
    assert errors[1] < 2e-3
    assert errors[0] / errors[1] > 3.5


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_an_eighth_of_a_long_cylinder_on_planes_of_symmetry(solver, monkeypatch):
    if solver == "iterative":
        monkeypatch.setitem(solver_choice._DIRECT_UP_TO, 3, 0)
    result = heated(
        {"shape": "cylinder", "radius": 1, "angle": 45, "height": 0.2},
        "20 + 100*(x^2 + y^2)",
        0.12,
        stress={"supports": [{"on": ["start", "end", "bottom", "top"], "fix": "normal"}]},
        analysis={"type": "transient", "times": [0, 1e-9], "scheme": "implicit", "step": 1e-9, "solver": solver},
    )
    squares = (result.points()[:, :2] ** 2).sum(axis=1)
    stress = first(result) / SCALE * (4 - 4 * NU)
    assert stress[:, 2] == pytest.approx(2 * NU - 4 * squares, abs=0.04)
    assert stress[:, 0] + stress[:, 1] == pytest.approx(2 - 4 * squares, abs=0.1)


def test_multigrid_agrees_with_the_factorisation_on_a_free_body():
    analysis = {"type": "transient", "times": [0, 1e-9], "scheme": "implicit", "step": 1e-9}
    direct, iterative = (
        heated("block", "100*x^2*y", 0.14, analysis=analysis | {"solver": solver}) for solver in ("direct", "iterative")
    )
    assert first(iterative) == pytest.approx(first(direct), abs=1e-6 * SCALE)
    assert first(iterative, "displacement") == pytest.approx(first(direct, "displacement"), abs=1e-9)
    uniform = heated("block", 120, 0.14, analysis=analysis | {"solver": "iterative"})
    assert np.abs(first(uniform)).max() < 1e-10 * SCALE


def test_half_a_plate_on_its_plane_of_symmetry_cannot_bend():
    result = heated("plate", "20 + 100*x^2", 0.05, stress={"supports": [{"on": "xmin", "fix": "x"}]}, probes={"a": [1]})
    assert result.history("stress.probes.a.yy")[0] == pytest.approx(-SCALE * 2 / 3 / (1 - NU))


@pytest.mark.parametrize("unit", ["degC", "degF"])
def test_a_bar_between_walls_is_free_to_swell_sideways(unit):
    supports = [{"on": ["xmin", "xmax"], "fix": "x"}]
    result = heated("block", "120 degC", stress={"reference": "20 degC", "supports": supports}, temperature_unit=unit)
    assert np.abs(first(result) / SCALE - [-1, 0, 0, 0, 0, 0]).max() < 1e-6
    assert np.abs(first(result, "principal_stress") / SCALE - [0, 0, -1]).max() < 1e-6
    assert result["stress.max_von_mises"] == pytest.approx(SCALE)


@pytest.mark.parametrize("contacts", [{}, {"glue": {"between": ["a", "b"], "resistance": 0.01}}])
def test_a_bimetal_strip_has_timoshenkos_stresses(contacts):
    result = heated(
        {"shape": "composite_wall", "layers": [{"name": name, "thickness": 0.5} for name in "ab"]},
        120,
        stress={"plane": "stress"},
        materials={"a": STEEL, "b": STEEL | {"expansion": 2 * ALPHA}},
        contacts=contacts,
        probes={name: {"at": [0.5], "in": name} for name in "ab"} | {"face": [0], "unsure": [0.5]},
    )
    stresses = [result[f"stress.probes.{name}.yy"] / SCALE for name in ("a", "b", "face")]
    assert stresses == pytest.approx([0.5, -0.5, -0.25])
    assert warned(result, "where the stress jumps") == 1


def two_grids(gap):
    points, cells = [], []
    for start, count in ((0, 3), (1 + gap, 5)):
        numbers = len(points) + np.arange((count + 1) ** 2).reshape(count + 1, -1)
        points += [(start + i / count, j / count) for i in range(count + 1) for j in range(count + 1)]
        cells.append(
            np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], -1).reshape(-1, 4)
        )
    sets = {"a": [np.arange(9)], "b": [np.arange(9, 34)]}
    return {"file": meshio.Mesh(np.array(points), [("quad", np.vstack(cells))], cell_sets=sets)}


def test_faces_that_do_not_match_pass_a_uniform_stress():
    supports = [{"where": "x == 0 or x == 2", "fix": "x"}, {"where": "y == 0", "fix": "y"}]
    contacts = {"joint": {"between": ["a", "b"], "resistance": 0.01}}
    result = heated(None, 120, mesh=two_grids(0), contacts=contacts, stress={"supports": supports})
    assert np.abs(first(result) / SCALE - [-1, 0, 0, 0, 0, 0]).max() < 1e-6


def test_separate_bodies_move_freely_and_a_gap_is_not_bonded():
    result = heated(None, {"a": "100*y", "b": 300}, mesh=two_grids(0.1))
    assert np.abs(first(result)).max() < 1e-9 * SCALE
    with pytest.raises(fh.InputError, match="cannot be bonded"):
        heated(None, 120, mesh=two_grids(0.1), contacts={"c": {"between": ["a", "b"], "resistance": 1, "gap": 0.11}})


def test_properties_may_vary():
    material = STEEL | {"youngs_modulus": "2e11*(1 + x)", "expansion": "1e-7*T"}
    result = heated("plate", 120, materials={"m": material}, stress={"supports": [{"on": "*", "fix": ["y", "z"]}]})
    assert first(result)[:, 1] == pytest.approx(-1.2 * SCALE * (1 + result.points()[:, 0]) / (1 - NU), rel=1e-6)


def test_projected_frames_agree_with_stepped_ones_and_give_the_peak():
    def quenched(scheme):
        analysis = {"type": "transient", "end": 30000, "every": 500, "scheme": scheme}
        boundaries = {"bath": {"on": "*", "convection": {"h": 200, "ambient": 20}}}
        return heated("billet", 500, 0.2, boundaries=boundaries, analysis=analysis, probes={"a": [1, 0.3]})

    projected, stepped = quenched("projection"), quenched("adaptive")
    for quantity in ("stress.max_von_mises", "stress.probes.a.zz", "stress.probes.a.von_mises"):
        assert projected.history(quantity) == pytest.approx(stepped.history(quantity), abs=2e-3 * SCALE)
    assert projected.history("stress.probes.a.ux") == pytest.approx(stepped.history("stress.probes.a.ux"), abs=1e-6)
    peak = projected.summary["stress"]["peak"]
    assert 1 <= peak["von_mises"] / projected.history("stress.max_von_mises").max() < 1.001
    assert peak["von_mises"] == pytest.approx(stepped["stress.peak.von_mises"], rel=1e-3)
    assert projected.field_at("von_mises", [peak["at"]], time=peak["time"]) == pytest.approx(
        peak["von_mises"], rel=1e-5
    )


@pytest.mark.parametrize(
    ("shape", "keys", "words"),
    [
        ("plate", {"materials": {"m": {"conductivity": 1, "heat_capacity": 1}}}, "needs youngs_modulus"),
        ("billet", {"stress": {"plane": "strain"}}, "does not apply"),
        ("billet", {"stress": {"supports": [{"on": "ymin", "fix": "z"}]}}, "no displacement along z"),
        ("section", {"periodic": {"p": {"between": ["xmin", "xmax"]}}}, "not the displacement"),
        ("plate", {"analysis": {"type": "modes"}}, "does not apply to modes"),
        (
            {"shape": "parts", "parts": [{"name": "a", "min": [n, n], "max": [n + 1, n + 1]} for n in (0, 1)]},
            {},
            "hinge",
        ),
    ],
)
def test_refusals(shape, keys, words):
    with pytest.raises(fh.InputError, match=words):
        heated(shape, 120, **keys)
