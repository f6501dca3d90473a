"""Dependence on temperature, radiation, melting and moving media."""

import numpy as np
import pytest
from scipy.optimize import brentq
from toml_cases import orders, problem_of, solved, warned

import feheat as fh
from feheat import analytic
from feheat.solvers.newton import Newton

SIGMA = 5.670374419e-8

EVERYTHING = """
    temperature_unit = "UNIT"
    mesh.size = 0.5
    initial.temperature = 300
    analysis = { type = "transient", end = 1 }

    [geometry]
    shape = "parts"
    parts = [
      { name = "a", min = [0, 0], max = [1, 1] }, { name = "b", min = [1, 0], max = [2, 1] },
      { name = "c", min = [2, 0], max = [3, 1] }, { name = "cavity", void = true, min = [2.3, 0.3], max = [2.7, 0.7] },
    ]

    [materials.a]
    conductivity = [["2 + T/300", "0.1*sin(x*T/100)"], ["0.1*sin(x*T/100)", "1 + t"]]
    heat_capacity = "1 + exp(x*T/500)"
    velocity = [0, "1 + t"]

    [materials.b]
    conductivity = [{ of = "T", table = [[0, 1], [1000, 3]] }, "(1 + x)*sqrt(T)"]
    frame = { angle = 20 }
    density = "2 - T/1000"
    specific_heat = "1 + T/100"
    melting = { temperature = 350, latent_heat = 50, range = 400 }
    liquid = { conductivity = 5, specific_heat = 2 }
    velocity = [3, 1]

    [materials.c]
    conductivity = "1 + (T/300)^2"
    heat_capacity = 1

    [boundaries]
    xmin = { convection = { h = "1.4*abs(T - 250)^0.25", ambient = 250 }, flux = "T^2/100" }
    xmax.radiation = { emissivity = "0.3 + T/2000", ambient = 500 }
    ymax = { flux = 1, layer = { thickness = 0.01, conductivity = "T/100", heat_capacity = "T" } }
    cavity.radiation = { emissivity = "0.2 + T/1000", enclosure = "cavity" }

    [contacts.first]
    between = ["a", "b"]
    conductance = "T/10"
    radiation.emissivity = ["T/1000", "0.9 - T/2000"]
    flux = "T^1.5"

    [sources]
    c.power_density = "1e4*exp(-1000/T)"
"""


@pytest.mark.parametrize("unit", ["K", "degF"])
def test_every_tangent_equals_finite_differences(unit):
    problem = problem_of(EVERYTHING.replace("UNIT", unit))
    rng = np.random.default_rng(0)
    T, direction = 330 + 40 * rng.random(problem.size), rng.random(problem.size) - 0.5
    terms = [*problem.terms, *problem.storage]
    assert len({type(term) for term in terms}) >= 10
    for term in terms:
        matrix, dense = term.tangent(T, 0.3), term.dense_tangent(T, 0.3)
        product = (0 * T if matrix is None else matrix @ direction) + (dense(direction) if dense else 0)
        difference = (term.residual(T + 1e-2 * direction, 0.3) - term.residual(T - 1e-2 * direction, 0.3)) / 2e-2
        assert np.abs(product - difference).max() <= 1e-6 * np.abs(difference).max(), type(term)


def test_all_terms_together_balance_their_energy():
    assert solved(EVERYTHING.replace("UNIT", "K").replace("end = 1", "end = 0.01"))["energy.imbalance"] < 1e-5


def test_newton_converges_quadratically():
    problem = problem_of("""
        geometry = { shape = "box", size = [0.1, 0.05] }
        mesh.size = 0.02
        materials.body.conductivity = "5 + T/50"
        boundaries = { xmin.temperature = 900, xmax.radiation = { emissivity = 0.9, ambient = 20 } }
    """)
    newton, start = Newton(problem, problem.terms), problem.constraint_handler.impose(np.full(problem.size, 900.0), 0)
    newton.solve(np.ones(len(problem.terms)), 0.0, start, 0.0, tolerance=1e-8, reduction=1e-12, limit=20)
    sizes = np.log([size for size in newton.history if size > 1e-10][-3:])
    assert (sizes[2] - sizes[1]) / (sizes[1] - sizes[0]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("conductivity", ["exp(T/100)", lambda T: np.exp(T / 100)])
def test_kirchhoffs_transform(conductivity, solver):
    result = solved(
        'geometry = { shape = "box", size = [1, 0.2] }\nboundaries = { xmin.temperature = 700, xmax.temperature = 0 }',
        materials={"body": {"conductivity": conductivity}},
        analysis={"solver": solver},
    )
    assert result.heat_flow("xmin") == pytest.approx(0.2 * 100 * (np.exp(7) - 1), rel=1e-7)
    assert result.temperature_at((0.5, 0.1)) == pytest.approx(100 * np.log((np.exp(7) + 1) / 2), rel=1e-6)


def test_radiation_to_empty_space_and_a_film_that_starts_at_zero():
    slab = 'geometry = { shape = "box", size = [0.1] }\nmaterials.body.conductivity = 10\ntemperature_unit = "K"\n'
    radiating = solved(slab + "boundaries = { xmin.flux = 1e7, xmax.radiation = { emissivity = 0.5, ambient = 0 } }")
    assert radiating["boundaries.xmax.mean"] == pytest.approx((2e7 / SIGMA) ** 0.25)
    natural = solved(
        slab + 'boundaries = { xmin.flux = 100, xmax.convection = { h = "1.4*abs(T - 300)^0.25", ambient = 300 } }'
    )
    assert natural["boundaries.xmax.mean"] == pytest.approx(300 + (100 / 1.4) ** 0.8)


def test_radiation_across_a_gap():
    result = solved("""
        temperature_unit = "K"
        geometry = { shape = "composite_wall", layers = [{ name = "a", thickness = 0.1 }, { name = "b", thickness = 0.1 }] }
        materials.all = { in = "*", conductivity = 10 }
        contacts.gap = { between = ["a", "b"], conductance = 5, radiation = { emissivity = [0.8, 0.5] } }
        boundaries = { inner.temperature = 1000, outer.temperature = 300 }
    """)

    def excess(q):
        hot, cold = 1000 - q / 100, 300 + q / 100
        return 5 * (hot - cold) + SIGMA * (hot**4 - cold**4) / (1 / 0.8 + 1 / 0.5 - 1) - q

    assert result.heat_flow("gap") == pytest.approx(brentq(excess, 0, 3e4))


GAP = """
    temperature_unit = "K"
    materials.all = { in = "*", conductivity = 1e6 }
    boundaries.hot = { on = "gap", where = "x < 1.5", radiation = { emissivity = 0.8, enclosure = "gap" } }
    boundaries.cold = { on = "gap", where = "x > 1.5", radiation = { emissivity = 0.5, enclosure = "gap" } }
    boundaries.xmin.temperature = 1000
    boundaries.xmax.temperature = 300
"""


@pytest.mark.parametrize(
    ("symmetry", "area", "ratio"), [(None, 1, 1), ("axial", 2 * np.pi, 0.5), ("spherical", 4 * np.pi, 0.25)]
)
def test_two_concentric_surfaces(symmetry, area, ratio):
    parts = [{"name": "solid", "min": [0.9], "max": [2.1]}, {"name": "gap", "void": True, "min": [1], "max": [2]}]
    result = solved(GAP, geometry={"shape": "parts", "parts": parts, "symmetry": symmetry})
    assert result.heat_flow("cold") == pytest.approx(area * SIGMA * (1000**4 - 300**4) / (1 / 0.8 + ratio), rel=1e-4)


def test_an_open_enclosure_needs_its_surroundings():
    parts = [
        {"name": "solid", "min": [0.9, 0], "max": [2.1, 1]},
        {"name": "gap", "void": True, "min": [1, 0], "max": [2, 1]},
    ]
    keys = {"geometry": {"shape": "parts", "parts": parts}, "mesh": {"size": 0.1}}
    with pytest.raises(fh.InputError, match="is open"):
        solved(GAP, **keys)
    black = GAP.replace("= 0.8,", "= 1, ambient = 0,").replace("= 0.5,", "= 1,")
    view = np.sqrt(2) - 1
    assert solved(black, **keys).heat_flow("cold") == pytest.approx(SIGMA * (view * 1000**4 - 300**4), rel=1e-4)


SLAB = 'geometry = { shape = "box", size = [0.01] }\nmesh.size = 0.001\ninitial.temperature = 0\n'


@pytest.mark.parametrize(
    "material",
    [
        {"specific_heat": 1000, "melting": {"temperature": 10, "latent_heat": 1e5}},
        {"specific_heat": 1000, "melting": {"temperature": 10, "latent_heat": 1e5, "range": 3}},
        {"specific_heat": "1000 + 1e5/(0.5*sqrt(pi))*exp(-((T - 10)/0.5)^2)"},
    ],
)
def test_one_long_step_cannot_jump_over_latent_heat(material):
    result = solved(
        SLAB + "boundaries.xmin.flux = 1500",
        materials={"body": {"conductivity": 1000, "density": 1000, **material}},
        analysis={"type": "transient", "end": 1000, "scheme": "implicit", "step": 1000},
    )
    assert result["temperature.mean"] == pytest.approx(50, rel=1e-6)
    assert result["energy.imbalance"] < 1e-7


@pytest.mark.parametrize("size", [[0.1], [0.1, 0.004]])
@pytest.mark.parametrize("wall", [-10, 10])
def test_the_one_phase_front_from_a_start_at_the_melting_point(size, wall):
    result = solved(
        """
        mesh.size = 0.002
        materials.body = { conductivity = 2, density = 1000, specific_heat = 2000, melting = { temperature = 0, latent_heat = 2e5 } }
        initial.temperature = 0
        analysis = { type = "transient", times = [10000] }
        """,
        geometry={"shape": "box", "size": size},
        boundaries={"xmin": {"temperature": wall}},
    )
    from scipy.special import erf

    depth = 0.2 * brentq(lambda s: s * np.exp(s * s) * erf(s) - 0.1 / np.sqrt(np.pi), 0, 1)
    changed = result["regions.body.liquid_fraction"] if wall > 0 else 1 - result["regions.body.liquid_fraction"]
    assert 0.1 * changed == pytest.approx(depth, rel=5e-3)
    assert result["materials.body.front.xmin"] == pytest.approx(depth, abs=0.002)
    assert result["energy.imbalance"] < 1e-5


def test_thermal_runaway_gives_no_answer_and_keeps_the_steps_before_it():
    text = """
        geometry = { shape = "box", size = [2], origin = [-1] }
        mesh.size = 0.2
        materials.body = { conductivity = 1, heat_capacity = 1 }
        boundaries.walls = { on = "*", temperature = 0 }
        initial.temperature = 0
    """
    for source in ("exp(T)", "1 + 3*T"):  # the second has a steady state, but an unstable one: 3 > pi^2 / 4
        with pytest.raises(fh.ConvergenceError, match="did not converge"):
            solved(text, sources={"body": {"power_density": source}})
    with pytest.raises(fh.ConvergenceError, match=r"did not converge after t = 3\.5") as failure:
        solved(
            text, sources={"body": {"power_density": "exp(T)"}}, analysis={"type": "transient", "end": 10, "every": 1}
        )
    assert failure.value.partial.times[:3].tolist() == [1, 2, 3]
    assert not failure.value.partial.passed


def test_a_table_used_beyond_its_rows_warns_once():
    text = 'geometry = { shape = "box", size = [1] }\nboundaries = { xmin.temperature = HOT, xmax.temperature = 0 }'
    materials = {"body": {"conductivity": {"of": "T", "table": [[0, 1], [100, 2]]}}}
    assert not solved(text.replace("HOT", "100"), materials=materials).warnings
    beyond = solved(text.replace("HOT", "200"), materials=materials)
    assert warned(beyond, "materials.body.conductivity") == 1
    assert beyond.heat_flow("xmin") == pytest.approx(350)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("size", "solver"), [([1], "direct"), ([1, 0.2], "direct"), ([1, 0.2, 0.2], "iterative")])
def test_fast_transport_towards_a_fixed_face_does_not_oscillate(size, solver, order):
    result = solved(
        "boundaries = { xmin.temperature = 0, xmax.temperature = 1 }",
        geometry={"shape": "box", "size": size},
        mesh={"size": 0.05, "order": order},
        materials={"body": {"conductivity": 1, "heat_capacity": 1, "velocity": [1e4, 0, 0][: len(size)]}},
        analysis={"solver": solver},
    )
    assert np.abs(result.field()[result.points()[:, 0] < 0.7]).max() < 0.01
    assert result["temperature.min"] > (-0.03, -0.12, -0.35)[len(size) - 1]  # in the cells at the outlet


def test_quadratic_cells_keep_second_order_at_a_high_peclet_number():
    text = """
        geometry = { shape = "box", size = [1, 0.5] }
        materials.body = { conductivity = 1e-6, heat_capacity = 1, velocity = [1, 0] }
        sources.body.power_density = "3*cos(3*x)*cos(2*pi*y)"
        boundaries.xmin.temperature = 0
    """
    errors = []
    for size in (0.1, 0.025):
        result = solved(text, mesh={"size": size})
        x, y = result.points().T
        errors.append(np.sqrt(np.mean((result.field() - np.sin(3 * x) * np.cos(2 * np.pi * y)) ** 2)))
    assert orders(errors, 4)[0] > 1.8 and errors[1] < 1e-3


def test_a_moving_melt_carries_its_latent_heat():
    result = solved("""
        geometry = { shape = "box", size = [1] }
        boundaries.xmin.temperature = 0
        sources.body.power = 5000
        [materials.body]
        conductivity = 0.01
        density = 1000
        specific_heat = 10
        velocity = [0.01]
        melting = { temperature = 10, latent_heat = 200 }
    """)
    assert result["temperature.max"] == pytest.approx((5000 / 10 - 200) / 10, rel=5e-3)
    assert result["materials.body.advection"] == pytest.approx(-5000, rel=5e-3)


def test_a_moving_gaussian_source_delivers_its_energy():
    result = solved("""
        geometry = { shape = "box", size = [1, 0.4] }
        mesh.size = 0.1
        materials.body = { conductivity = 0.01, heat_capacity = 1 }
        sources.torch = { power = "where(t < 1, 2, 0)", at = ["t", 0.4], spread = 0.05 }
        initial.temperature = 0
        analysis = { type = "transient", times = [0.5, 2], tolerance = 0.01 }
    """)
    assert result.history("temperature.mean") == pytest.approx([2.5, 5])


WAVE = """
    geometry = { shape = "box", size = [2] }
    mesh.size = 0.01
    boundaries.xmin.temperature = 1
    initial.temperature = 0
    analysis = { type = "transient", times = [1] }
"""


def test_a_heat_wave_has_a_sharp_front_without_ringing():
    result = solved(WAVE, materials={"body": {"conductivity": 1, "heat_capacity": 1, "relaxation_time": 1}})
    order = np.argsort(result.points()[:, 0])
    x, T = result.points()[order, 0], result.field()[order]
    exact = analytic.HeatWave(
        conductivity=1, heat_capacity=1, relaxation_time=1, initial=0, surface={"temperature": 1}
    ).temperature(x, 1.0)
    assert np.abs(T - exact)[np.abs(x - 1) > 0.08].max() < 2e-3
    assert np.diff(T).max() < 1e-4 and T.min() > -5e-4
    assert result.heat_flux_at(0.01)[0] == pytest.approx(result.heat_flow("xmin"), rel=5e-3)
    assert result["energy.imbalance"] < 1e-9


def test_fouriers_law_returns_as_the_relaxation_time_vanishes():
    from scipy.special import erfc

    for delay in (1e-4, 1e-12):
        result = solved(WAVE, materials={"body": {"conductivity": 0.1, "heat_capacity": 1, "relaxation_time": delay}})
        assert result.temperature_at(0.3) == pytest.approx(erfc(0.3 / np.sqrt(0.4)), abs=2e-4)
