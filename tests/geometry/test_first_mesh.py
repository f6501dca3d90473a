"""Quadratic elements on the first mesh, with no refinement, against exact solutions."""

import numpy as np
import pytest
from scipy.special import erf, erfcx
from toml_cases import case_of, solved

from feheat import run_study
from feheat.analyses.single import analyse, problem_on
from feheat.geometry.meshing import mesh_for
from feheat.model.case import resolve
from feheat.studies.fingerprint import mesh_key
from feheat.studies.variant_runner import VariantRunner

K, DIFFUSIVITY = 1.5, 1e-6
MATERIALS = {"all": {"in": "*", "conductivity": K, "diffusivity": DIFFUSIVITY}}
WALL = {"shape": "composite_wall", "layers": [{"name": "wall", "thickness": 0.3}]}


def box(*size, **keys):
    return {"shape": "box", "size": list(size), **keys}


def first(text, **keys):
    return solved(text, **{"materials": MATERIALS, "mesh": {"order": 2}, **keys})


def face_rise(flux, t):
    """Of a half space."""
    return 2 * flux / K * np.sqrt(DIFFUSIVITY * np.array(t) / np.pi)


@pytest.mark.parametrize(
    ("geometry", "order"), [(box(0.3), 2), (WALL, 1), (WALL | {"size": [1]}, 2), (box(1, 1, 2), 2)]
)
def test_a_short_transient_in_a_thick_wall(geometry, order):
    result = first(
        "initial = 0\nboundaries.xmin.temperature = 100\nanalysis = { type = 'transient', times = [0.01, 10] }",
        geometry=geometry,
        mesh={"order": order},
    )
    exact = 100 * K / np.sqrt(np.pi * DIFFUSIVITY * np.array([0.01, 10])) * result.summary["boundaries"]["xmin"]["area"]
    assert result.history("boundaries.xmin.heat_flow") == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("geometry", [WALL, box(20, 10)])
def test_a_fast_wave_in_a_thick_wall(geometry):
    result = first(
        """
        boundaries = { xmin.flux = "1e4*sin(2*pi*t/0.1)", xmax.temperature = 0 }
        analysis = { type = "periodic", period = 0.1 }
        """,
        geometry=geometry,
        probes={"face": [0] * len(geometry.get("size", [0]))},
    )
    exact = 1e4 / K * np.sqrt(DIFFUSIVITY * 0.1 / (2 * np.pi))
    assert result.summary["harmonics"]["probes"]["face"]["amplitude"][0] == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("times", [[50.001, 90], [90]])
def test_a_late_pulse_is_resolved_whether_or_not_it_is_reported(times):
    result = first(
        "initial = 0\nboundaries.ymax.flux = '1e6*(t > 50)*(t < 50.001)'\nprobes.face = [0.5, 1]",
        geometry=box(1, 1),
        analysis={"type": "transient", "times": times},
    )
    assert result.summary["peaks"]["probes"]["face"]["max"] == pytest.approx(face_rise(1e6, 0.001), rel=0.005)


@pytest.mark.parametrize(
    ("geometry", "face", "probe"),
    [
        ({"shape": "cylinder", "radius": 1, "inner_radius": 0.3, "angle": 70}, "outer", [1, 0]),
        ({"shape": "cylinder", "radius": 1, "height": 2}, "outer", [1, 0, 2]),
        ({"shape": "prism", "points": [[0, 0], [2, 1], [1, 3]]}, "side1", [1, 0.5]),
        ({"shape": "sphere", "radius": 1}, "outer", [0, 0, 1]),
    ],
)
def test_curved_and_oblique_faces_get_boundary_layers(geometry, face, probe):
    """The heated skin is a thousandth of the radius deep, so the face is that of a half space."""
    result = first(
        "initial = 0\nanalysis = { type = 'transient', times = [0.1, 1] }",
        geometry=geometry,
        boundaries={face: {"convection": {"h": 2000, "ambient": 1}}},
        probes={"face": probe},
    )
    exact = 1 - erfcx(2000 / K * np.sqrt(DIFFUSIVITY * np.array([0.1, 1])))
    assert result.history("probes.face") == pytest.approx(exact, rel=0.005)


def test_a_right_angle_between_two_loaded_faces_is_resolved_however_it_is_turned():
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ [[0.8, 0.6], [-0.6, 0.8]]
    result = first(
        "initial = 0\nboundaries.sides.flux = 1e3\nanalysis = { type = 'transient', times = [1] }\nprobes.tip = [0, 0]",
        geometry={"shape": "prism", "points": corners.tolist()},
    )
    assert result.history("probes.tip") == pytest.approx(2 * face_rise(1e3, [1]), rel=0.005)


@pytest.mark.parametrize("unit", [1e-5, 300])
def test_a_gaussian_spot_in_an_expression_is_found_at_any_scale(unit):
    """A line source whose width is a thousandth of the face."""
    width, t = 1e-3 * unit, 0.5 * unit**2
    result = first(
        f"initial = 0\nboundaries.ymax.flux = 'exp(-((x - {0.371 * unit})/{width})^2)'",
        geometry=box(unit, unit),
        analysis={"type": "transient", "times": [t]},
        probes={"spot": [0.371 * unit, unit]},
    )
    exact = width / (K * np.sqrt(np.pi)) * np.arcsinh(2 * np.sqrt(DIFFUSIVITY * t) / width)
    assert result.history("probes.spot") == pytest.approx([exact], rel=0.005)


def test_a_round_footprint_is_followed():
    """A disc of radius a on a half space has q a / k at its centre. The block's own resistance is under 0.1% of that."""
    result = first(
        """
        boundaries.chip = { on = "zmax", where = "hypot(x - 0.45, y - 0.5) < 1e-3", flux = 1500 }
        boundaries.zmin.temperature = 0
        probes.centre = [0.45, 0.5, 1]
        """,
        geometry=box(1, 1, 1),
    )
    assert result.summary["boundaries"]["chip"]["area"] == pytest.approx(np.pi * 1e-6, rel=3e-4)
    assert result.summary["probes"]["centre"] == pytest.approx(1, rel=0.007)


def test_the_edge_of_a_fixed_temperature_is_graded():
    """By a conformal map, a strip whose base is held over x < 0 has the extra length (2 / pi) ln 2 times its width."""
    result = first(
        "boundaries = { held = { on = 'ymin', where = 'x < 0', temperature = 0 }, xmax.temperature = 1 }",
        geometry=box(12, 1, origin=[-6, 0]),
    )
    assert (K / result.heat_flow("xmax") - 6) == pytest.approx(2 / np.pi * np.log(2), rel=0.005)


def test_a_turned_conductivity_sets_the_depth_of_a_pattern():
    turn = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2
    result = first(
        "boundaries = { side1.flux = 'cos(2*pi*(x*sqrt(3) + y)/2)', side3.temperature = 0 }",
        geometry={"shape": "prism", "points": (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ turn).tolist()},
        materials={"body": {"conductivity": [400, 1], "frame": {"angle": 30}}},
        probes={"middle": (np.array([0.5, 0]) @ turn).tolist()},
    )
    assert result.summary["probes"]["middle"] == pytest.approx(-1 / (2 * np.pi * 20), rel=0.005)


def test_a_sink_sets_a_decay_length():
    result = first("sources.body.power_density = '-6e6*T'\nboundaries.ymin.temperature = 1", geometry=box(1, 1))
    assert result.heat_flow("ymin") == pytest.approx(np.sqrt(6e6 * K), rel=0.002)


@pytest.mark.parametrize(
    ("geometry", "exact"),
    [
        (box(1, origin=[1e-4], symmetry="axial"), 2 * np.pi * K / np.log(10001)),
        (box(1, 2, origin=[1e-4, 0], symmetry="axial"), 4 * np.pi * K / np.log(10001)),
        (box(1, origin=[1e-4], symmetry="spherical"), 4 * np.pi * K / (1e4 - 1 / 1.0001)),
    ],
)
def test_a_narrow_bore_is_resolved(geometry, exact):
    result = first("boundaries = { xmin.temperature = 1, xmax.temperature = 0 }", geometry=geometry)
    assert result.heat_flow("xmin") == pytest.approx(exact, rel=0.001)


def test_the_rows_of_a_table_are_followed():
    rows = [[0, 50], [0.502, 50], [0.502, 0.03], [0.503, 0.03], [0.503, 50], [1, 50]]
    result = first(
        "boundaries = { ymin.temperature = 1, ymax.temperature = 0 }",
        geometry=box(1, 1),
        materials={"body": {"conductivity": {"of": "y", "table": rows}}},
    )
    assert result.heat_flow("ymin") == pytest.approx(1 / (0.999 / 50 + 0.001 / 0.03), rel=1e-6)


def test_a_narrow_band_in_the_initial_state_is_followed():
    result = first(
        "initial = 'abs(x - 0.3) < 1e-3'\nanalysis = { type = 'transient', times = [0.2, 5] }\nprobes.band = [0.3, 0]",
        geometry=box(1, 1),
    )
    assert result.history("probes.band") == pytest.approx(erf(0.5 / np.sqrt([0.2, 5])), rel=0.005)


def test_a_source_under_a_curved_face_gets_boundary_layers():
    """The centre of a disc whose rim is at zero has the integral of q r ln(R / r) / k, which is about q d^2 / k."""
    result = first(
        "sources.body.power_density = 'exp((hypot(x, y) - 1)/0.002)'\nboundaries.outer.temperature = 0\nprobes.c = [0, 0]",
        geometry={"shape": "cylinder", "radius": 1},
    )
    assert result.summary["probes"]["c"] == pytest.approx(0.002**2 * (1 - 0.002) / K, rel=0.005)
    assert result.summary["mesh"]["unknowns"] < 20_000


def test_each_level_cuts_the_error_to_about_a_quarter():
    text = "boundaries = { held = { on = 'ymin', where = 'x < 0', temperature = 0 }, xmax.temperature = 1 }"
    case = resolve(case_of(text, geometry=box(12, 1, origin=[-6, 0]), materials=MATERIALS))
    flows = [analyse(problem_on(case, mesh_for(case, n))).summary["boundaries"]["xmax"]["heat_flow"] for n in (-1, 1)]
    coarse, fine = np.array(flows) - K / (6 + 2 / np.pi * np.log(2))
    assert 8 < coarse / fine < 40


def test_a_where_that_picks_a_face_adds_no_cells():
    counts = [
        first("", geometry=box(1, 1), boundaries={"a": face | {"flux": 1}, "xmax": {"temperature": 0}}).summary["mesh"][
            "cells"
        ]
        for face in ({"on": "xmin"}, {"where": "x < 1e-4"}, {"where": "x == 0"})
    ]
    assert len(set(counts)) == 1


def test_amplitudes_leave_the_mesh_as_it_is_and_shapes_do_not():
    text = """
        parameters = { q = 1, h = 5, k = 2, a = 0.3 }
        materials.body.conductivity = "k"
        boundaries.ymax = { flux = "q*exp(-((x - a)/0.01)^2)", convection = { h = "h", ambient = 0 } }
    """
    case = case_of(text, geometry=box(1, 1))
    nominal, *others, moved = (
        resolve(case.with_parameters(**p)) for p in ({}, {"q": 70}, {"h": 900}, {"k": 40}, {"a": 0.6})
    )
    for other in others:
        assert mesh_key(other) == mesh_key(nominal)
        assert np.array_equal(mesh_for(other).points, mesh_for(nominal).points)
    assert mesh_key(moved) != mesh_key(nominal)


def test_variants_near_the_nominal_case_share_its_mesh():
    """The diffusivities lie on both sides of the one at which a case of its own would get another mesh."""
    text = """
        parameters = { k = 1.41 }
        materials.body = { conductivity = "k", heat_capacity = 1048576 }
        boundaries.xmin.flux = 1
        initial = 0
        analysis = { type = "transient", times = [1] }
    """
    runner = VariantRunner(case_of(text, geometry=box(1)))
    near, beyond, far = (runner.variant({"k": k}) for k in (1.40, 1.42, 100))
    assert mesh_key(near) != mesh_key(beyond)
    assert runner.mesh(near).mesh is runner.mesh(beyond).mesh is not runner.mesh(far).mesh


def test_a_jump_that_a_parameter_moves_has_a_derivative():
    """A heater on 0 < x < a, cooled at x = 0, raises the far end by q a^2 / 2 k."""
    text = """
        parameters = { a = 0.3 }
        sources.body.power_density = "30*(x < a)"
        boundaries.xmin.temperature = 0
        probes.end = [1]
        study = { type = "sensitivity", of = { end = "probes.end" } }
    """
    study = run_study(case_of(text, geometry=box(1), materials=MATERIALS))
    assert study.summary["sensitivities"]["end"]["a"] == pytest.approx(30 * 0.3 / K, rel=1e-4)
