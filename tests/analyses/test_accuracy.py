import warnings

import numpy as np
import pytest
from toml_cases import case_of, solved, warned

import feheat as fh
from feheat import analytic
from feheat.analyses.accuracy.richardson import extrapolation
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.results.wording import with_error

BODY = "materials.body = { conductivity = 1, heat_capacity = 1 }\n"
FIN = (
    BODY
    + """
geometry = { shape = "box", size = [4, 2], origin = [0, -1] }
boundaries.xmin.temperature = 1
boundaries.air = { on = ["xmax", "ymin", "ymax"], convection = { h = 10, ambient = 0 } }
probes.axis = [1.03, 0.1]
"""
)
EXACT_FIN = analytic.ThickFin(length=4, thickness=2, conductivity=1, h=10, ambient=0, root_temperature=1)
SLAB = (
    BODY
    + """
geometry = { shape = "box", size = [1] }
mesh.size = 0.25
initial = 1
boundaries.xmin.temperature = 0
probes.inside = [0.37]
"""
)
EXACT_SLAB = analytic.Slab(conductivity=1, heat_capacity=1, thickness=1, initial=1, xmin={"temperature": 0})
SQUARE = BODY + 'geometry = { shape = "box", size = [1, 1] }\nmesh.size = 0.2\n'


def assert_covers(summary, path, exact, *, within=30):
    """The estimate is at least the true error, and not absurdly more."""
    value, error = summary, summary["errors"]
    for step in path.split("."):
        value, error = value[step], error[step]
    true = np.abs(np.array(value) - np.squeeze(exact))
    assert (true <= error).all()
    assert np.median(error / true) < within


def grid(kind, count):
    """The unit square or cube in quadrilaterals or hexahedra."""
    cell = CELL_TYPES[kind]
    index = np.indices((count + 1,) * cell.dim).reshape(cell.dim, -1).T
    strides = (count + 1) ** np.arange(cell.dim)[::-1]
    nodes = (index[(index < count).all(axis=1), None] + np.array(cell.shape.corners)) @ strides
    return Mesh(index / count, (CellBlock(cell, nodes.astype(np.int32)),), {"body": np.arange(len(nodes))})


@pytest.mark.parametrize(("order", "request_"), [(1, 1e-2), (2, 1e-4)])
def test_singular_corners_are_refined_until_the_request_is_met(order, request_):
    summary = solved(
        FIN, mesh={"size": 0.5, "order": order}, accuracy={"temperature": request_, "heat_flow": request_}
    ).summary
    assert summary["accuracy"]["reached"]
    assert summary["accuracy"]["history"][-1]["unknowns"] == summary["mesh"]["unknowns"] < 6000
    assert summary["errors"]["probes"]["axis"] <= request_
    assert summary["errors"]["boundaries"]["xmin"]["heat_flow"] <= request_ * EXACT_FIN.heat_flow * 1.02
    assert_covers(summary, "boundaries.xmin.heat_flow", EXACT_FIN.heat_flow, within=5)
    assert_covers(summary, "probes.axis", EXACT_FIN.temperature([[1.03, 0.1]]))


def test_the_error_of_curved_faces_is_counted():
    """The flow is the source times the mesh's area, which no refinement of the same cells changes."""
    summary = solved(
        BODY + 'geometry = { shape = "cylinder", radius = 1 }\nmesh.size = 0.5\nsources.body.power_density = 1\n'
        "boundaries.outer.temperature = 0\naccuracy.heat_flow = 5e-6"
    ).summary
    assert len(summary["accuracy"]["history"]) > 1
    assert_covers(summary, "boundaries.outer.heat_flow", -np.pi, within=3)


def test_contacts_and_temperature_dependent_conductivity_survive_refinement():
    """With U = T + T^2 the flux is U's drop over each unit layer; 1 to 0.6, a jump of 0.1, then on to the far face."""
    flux = 2 - 0.96
    far = (np.sqrt(1 + 4 * (0.75 - flux * 0.5)) - 1) / 2
    summary = solved(f"""
        geometry = {{ shape = "composite_wall", layers = [{{ name = "a", thickness = 1 }}, {{ name = "b", thickness = 0.5 }}] }}
        mesh.size = 0.5
        materials.both.conductivity = "1 + 2*T"
        contacts.joint = {{ between = ["a", "b"], resistance = {0.1 / flux} }}
        boundaries = {{ inner.temperature = 1, outer.temperature = {far} }}
        probes.p = [1.3]
        accuracy.temperature = 1e-6
    """).summary
    assert summary["accuracy"]["reached"]
    assert summary["contacts"]["joint"]["jump"] == pytest.approx(0.1, abs=1e-6)
    assert_covers(summary, "probes.p", (np.sqrt(1 + 4 * (0.75 - flux * 0.3)) - 1) / 2)


@pytest.mark.parametrize(
    ("scheme", "request_"),
    [({}, 1e-6), ({"scheme": "adaptive"}, 1e-4), ({"scheme": "implicit", "step": 0.05}, 1e-2)],
)
def test_transients_count_the_error_in_time(scheme, request_):
    times = [0.05, 0.3]
    summary = solved(
        SLAB, analysis={"type": "transient", "times": times, **scheme}, accuracy={"temperature": request_}
    ).summary
    assert max(summary["errors"]["probes"]["inside"]) <= request_
    assert_covers(summary, "probes.inside", EXACT_SLAB.temperature([0.37], t=times))
    assert_covers(summary, "boundaries.xmin.heat_flow", EXACT_SLAB.heat_flow(on="xmin", t=times))


def test_the_moment_of_a_stop_has_an_error():
    threshold = float(np.squeeze(EXACT_SLAB.temperature([0.37], t=0.07)))
    analysis = {"type": "transient", "end": 1, "every": 0.05, "stop_when": f"probes.inside <= {threshold}"}
    summary = solved(SLAB, analysis=analysis, accuracy={"temperature": 1e-4}).summary
    assert_covers(summary, "stopped_at", 0.07)
    assert_covers(summary, "temperature.mean", EXACT_SLAB.mean_temperature(t=[0.05, 0.07]), within=300)


def test_a_peak_between_nodes_is_covered():
    """T = x (0.52 - x) is exact in every quadratic mesh, but no node of this one or its halves is at the peak."""
    summary = solved(
        BODY + 'geometry = { shape = "box", size = [1] }\nmesh.size = 0.5\nsources.body.power_density = 2\n'
        "boundaries = { xmin.temperature = 0, xmax.temperature = -0.48 }\naccuracy.temperature = 1e-5"
    ).summary
    assert summary["errors"]["temperature"]["max"] <= 1e-5
    assert summary["temperature"]["max"] == pytest.approx(0.26**2, abs=1e-12)


def test_a_selection_that_ends_inside_a_face_is_counted():
    """The first mesh and its halves both heat 0.625 of the side."""
    summary = solved(
        SQUARE + 'boundaries.hot = { where = "x == 0 and y > 0.4", flux = 1 }\nboundaries.xmax.temperature = 0\n'
        "accuracy.heat_flow = 0.01",
        mesh={"size": 0.125},
    ).summary
    assert summary["accuracy"]["reached"]
    assert_covers(summary, "boundaries.hot.heat_flow", 0.6)


def test_decay_rates_have_errors():
    summary = solved(SLAB, analysis={"type": "modes", "count": 3}, accuracy={"heat_flow": 1e-5}).summary
    assert_covers(summary, "decay_rates", (np.array([0.5, 1.5, 2.5]) * np.pi) ** 2, within=5)


def test_a_periodic_wave_has_errors():
    """In a deep body the wave is exp(-k x) cos(2 pi t - k x), with k = sqrt(pi)."""
    summary = solved(
        BODY + 'geometry = { shape = "box", size = [12] }\nmesh.size = 1\nprobes.p = [0.7]\n'
        'boundaries.xmin.temperature = "cos(2*pi*t)"\nanalysis = { type = "periodic", period = 1, every = 0.25 }\n'
        "accuracy.temperature = 1e-4"
    ).summary
    depth = 0.7 * np.sqrt(np.pi)
    assert_covers(summary, "probes.p", np.exp(-depth) * np.cos(2 * np.pi * np.array(summary["times"]) - depth))
    wave, errors = summary["harmonics"]["probes"]["p"], summary["errors"]["harmonics"]["probes"]["p"]
    assert abs(wave["amplitude"][0] - np.exp(-depth)) <= errors["amplitude"][0] < 1e-3
    assert abs(wave["lag"][0] - depth / (2 * np.pi)) <= errors["lag"][0] < 1e-3


def test_the_flow_between_clashing_temperatures_is_left_out():
    result = solved(
        SQUARE
        + 'boundaries.ymax.temperature = 20\nboundaries.cold = { on = ["xmin", "xmax", "ymin"], temperature = 0 }\n'
        "probes.p = [0.125, 0.875]\naccuracy = { temperature = 0.01, heat_flow = 0.01 }"
    )
    summary = result.summary
    assert summary["accuracy"]["reached"]
    assert {"boundaries.ymax.heat_flow", "boundaries.cold.heat_flow"} <= set(summary["accuracy"]["diverging"])
    assert summary["errors"]["boundaries"]["ymax"]["heat_flow"] is None
    assert warned(result, "do not converge") == 1
    assert_covers(summary, "probes.p", analytic.Iso10211Case1().temperature([[0.125, 0.875]]))


def test_the_temperature_under_a_point_source_is_left_out():
    summary = solved(
        BODY + 'geometry = { shape = "cylinder", radius = 1 }\nmesh.size = 0.4\nboundaries.outer.temperature = 0\n'
        "sources.wire = { power = 1, at = [0, 0] }\nprobes = { under = [0, 0], beside = [0.3, 0] }\n"
        "accuracy.temperature = 1e-3"
    ).summary
    assert set(summary["accuracy"]["diverging"]) == {"probes.under", "temperature.max", "regions.body.max"}
    assert_covers(summary, "probes.beside", -np.log(0.3) / (2 * np.pi))


def test_the_size_limit_gives_the_best_result_and_a_failure():
    result = solved(FIN, mesh={"size": 0.5}, accuracy={"heat_flow": 1e-7, "max_unknowns": 3000})
    summary = result.summary
    assert not result.passed
    assert not summary["accuracy"]["reached"]
    assert "max_unknowns" in summary["failures"][0]
    assert max(entry["check_unknowns"] for entry in summary["accuracy"]["history"]) <= 3000
    assert_covers(summary, "boundaries.xmin.heat_flow", EXACT_FIN.heat_flow, within=5)


def test_a_first_mesh_too_large_to_check_gets_no_estimate():
    summary = solved(FIN, mesh={"size": 0.5}, accuracy={"heat_flow": 0.1, "max_unknowns": 200}).summary
    assert summary["errors"] == {}
    assert "no error could be estimated" in summary["failures"][0]


def test_warnings_of_discarded_meshes_are_dropped():
    keys = {"analysis": {"type": "transient", "times": [1e-4]}, "probes": {"near": [0.01]}}
    assert solved(SLAB, **keys).warnings
    with warnings.catch_warnings(action="error"):
        assert not fh.solve(case_of(SLAB, **keys, accuracy={"temperature": 1e-4})).warnings


@pytest.mark.parametrize("kind", ["quad", "hexahedron"])
def test_a_grid_is_refined_only_in_the_direction_of_its_error(kind):
    """The source makes T = sin(3 x), so no cell needs halving along y or z."""
    mesh = grid(kind, 2)
    summary = solved(
        BODY + 'sources.body.power_density = "9 * sin(3*x)"\naccuracy.temperature = 1e-4\n'
        'boundaries.ends = { on = ["xmin", "xmax"], temperature = "sin(3*x)" }',
        mesh={"file": mesh},
        probes={"p": [0.3] * mesh.dim},
    ).summary
    assert summary["accuracy"]["reached"]
    assert mesh.cell_count < summary["mesh"]["cells"] <= 16 * mesh.cell_count
    assert_covers(summary, "probes.p", np.sin(0.9))


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        ({"type": "transient", "end": 1, "scheme": "explicit", "step": 1e-3}, "explicit"),
        ({"type": "modes"}, "heat_flow"),
    ],
)
def test_refusals(analysis, words):
    with pytest.raises(fh.InputError, match=words):
        solved(SLAB, analysis=analysis, accuracy={"temperature": 0.1})


def test_three_meshes_show_the_order_and_extrapolate():
    case = case_of(SLAB, mesh={"size": 0.05, "order": 1}, analysis={"type": "transient", "times": [0.1]})
    study = fh.solve(case, converge=True).summary["convergence"]
    mean, exact = study["quantities"]["temperature.mean"], float(EXACT_SLAB.mean_temperature(t=0.1))
    assert study["unknowns"] == [11, 21, 41]
    assert mean["order"] == pytest.approx(2, abs=0.05)
    assert abs(mean["extrapolated"] - exact) < 0.02 * abs(mean["values"][2] - exact)
    assert 1 < mean["gci"] / abs(mean["values"][2] / exact - 1) < 1.5


def test_extrapolation_claims_no_order_where_there_is_none():
    assert extrapolation([1 + 0.4**1.5, 1 + 0.2**1.5, 1 + 0.1**1.5], 2, 0)["extrapolated"] == pytest.approx(1)
    swinging, growing = extrapolation([1.2, 0.9, 1.05], 2, 0), extrapolation([1, 2, 3], 2, 0)
    assert swinging["order"] is None
    assert swinging["error"] > 0.15
    assert growing["gci"] is growing["extrapolated"] is None


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(36.60312, 0.0012, "36.603 ± 0.002"), (1234.5, 96, "1200 ± 100"), (0.5, None, "0.5")],
)
def test_errors_are_rounded_up(value, error, text):
    assert with_error(value, error) == text
