"""Materials, boundaries and sources, against formulas."""

import numpy as np
import pytest
from toml_cases import solved, warned

import feheat as fh

SLAB = """
    geometry = { shape = "box", size = [0.2] }
    materials.body = { conductivity = 4, heat_capacity = 1e6 }
"""


def test_a_rotated_frame_equals_its_matrix_and_its_axes():
    text = """
        geometry = { shape = "box", size = [1, 1] }
        mesh.size = 0.5
        boundaries.all = { on = "*", temperature = "3*x + 2*y" }
    """
    c, s = np.cos(np.pi / 6), np.sin(np.pi / 6)
    matrix = np.array([[c, -s], [s, c]]) @ np.diag([5, 1]) @ np.array([[c, s], [-s, c]])
    for material in (
        {"conductivity": [5, 1], "frame": {"angle": 30}},
        {"conductivity": [5, 1], "frame": {"angle": "30 + 0*x + where(x > 2, x, 0)"}},
        {"conductivity": [5, 1, 9], "frame": {"axes": [[c, s], [-s, c]]}},
        {"conductivity": matrix},
    ):
        flux = solved(text, materials={"body": material}).heat_flux_at((0.3, 0.6))
        assert flux == pytest.approx(-matrix @ [3, 2], rel=1e-6)


def test_a_cylindrical_frame_means_the_same_in_3d_and_with_axial_symmetry():
    common = """
        materials.body = { conductivity = [2, 50, 7], frame = { type = "cylindrical" } }
        boundaries = { hot = { on = HOT, temperature = 1 }, cold = { on = COLD, temperature = 0 } }
    """
    tube = 'geometry = { shape = "cylinder", radius = 2, inner_radius = 1, height = 0.5 }\nmesh.size = 0.3'
    section = 'geometry = { shape = "box", size = [1, 0.5], origin = [1, 0], symmetry = "axial" }'
    for shape, radial, axial in ((tube, "inner outer", "bottom top"), (section, "xmin xmax", "ymin ymax")):
        for faces, exact in ((radial, 2 * np.pi * 2 * 0.5 / np.log(2)), (axial, 7 * 3 * np.pi / 0.5)):
            hot, cold = map(repr, faces.split())
            assert solved(common.replace("HOT", hot).replace("COLD", cold) + shape).heat_flow("hot") == pytest.approx(
                exact, rel=1e-3
            )


def test_conductivity_that_jumps_in_space_gives_one_flux():
    result = solved(
        SLAB + "boundaries = { xmin.temperature = 10, xmax.temperature = 0 }\nmesh.size = 0.01",
        materials={"body": {"conductivity": "where(x < 0.1, 1, 10)"}},
    )
    flux = 10 / (0.1 + 0.01)
    assert [result.heat_flow("xmin"), result["heat_flux.min"], result["heat_flux.max"]] == pytest.approx([flux] * 3)


@pytest.mark.parametrize(
    ("geometry", "area", "unit"),
    [
        ({"size": [0.2]}, 1, "W/m²"),
        ({"size": [0.2, 0.3]}, 0.3, "W/m"),
        ({"size": [0.2, 0.3], "thickness": 0.01}, 0.003, "W"),
        ({"size": [0.2], "symmetry": "axial"}, 0.4 * np.pi, "W/m"),
        ({"size": [0.2], "symmetry": "spherical"}, 0.16 * np.pi, "W"),
        ({"size": [0.2, 0.3], "symmetry": "axial"}, 0.12 * np.pi, "W"),
        ({"size": [0.2, 0.3, 0.1]}, 0.03, "W"),
    ],
)
def test_power_and_film_use_the_true_area(geometry, area, unit):
    text = """
        mesh.size = 0.1
        materials.body.conductivity = 4
        sources.body.power = 5
        boundaries.xmax = { power = 40, flux = 10, convection = { h = 25, ambient = 20 } }
    """
    result = solved(text, geometry={"shape": "box", **geometry})
    assert result["boundaries.xmax.area"] == pytest.approx(area)
    assert result["boundaries.xmax.mean"] == pytest.approx(20 + (45 / area + 10) / 25)
    assert result.summary["boundaries"]["xmax"]["mechanisms"] == pytest.approx(
        {"power": 40, "flux": 10 * area, "convection": -45 - 10 * area}
    )
    assert result.summary["units"]["heat_flow"] == unit


def test_flows_through_fixed_faces_that_share_edges_are_each_right():
    text = """
        geometry = { shape = "box", size = [1, 2, 1] }
        mesh = { size = 0.5, order = ORDER }
        materials.body.conductivity = [1, 2, 3]
    """
    faces = {f"{axis}{end}": {"temperature": "x + 2*y - z"} for axis in "xyz" for end in ("min", "max")}
    for order in "12":
        result = solved(text.replace("ORDER", order), boundaries=faces)
        assert [result.heat_flow(name) for name in faces] == pytest.approx([-2, 2, -4, 4, 6, -6])


def test_a_point_source_gives_the_logarithmic_field():
    result = solved("""
        geometry = { shape = "cylinder", radius = 1 }
        materials.body.conductivity = 2
        sources.wire = { power = 10, at = [0, 0] }
        boundaries.outer.temperature = 0
    """)
    assert result.temperature_at((0.5, 0)) == pytest.approx(10 * np.log(2) / (4 * np.pi), rel=1e-4)
    assert result.heat_flow("outer") == pytest.approx(-10)


def test_a_gaussian_source_on_a_face_puts_all_its_power_into_the_body():
    text = "sources.beam = { power = 100, at = [0], spread = 0.01 }\nboundaries.xmax.temperature = 0\nprobes.face = [0]"
    assert solved(SLAB + text)["probes.face"] == pytest.approx(100 / 4 * (0.2 - 0.01 * np.sqrt(2 / np.pi)), rel=1e-6)


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
def test_a_start_that_jumps_between_regions_keeps_its_heat(scheme):
    text = """
        geometry = { shape = "composite_wall", layers = [{ name = "a", thickness = 1 }, { name = "b", thickness = 2 }] }
        materials = { a = { conductivity = 1, heat_capacity = 4 }, b = { conductivity = 9, heat_capacity = 1 } }
        initial.temperature = { a = 100, b = 10 }
        probes.joint = [1]
    """
    result = solved(text, analysis={"type": "transient", "times": [0.01, 1000], "scheme": scheme})
    assert result.history("probes.joint") == pytest.approx([(2 * 100 + 3 * 10) / 5, (400 + 20) / 6], abs=0.01)


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
@pytest.mark.parametrize(
    ("flux", "heat"),
    [
        ("where(t > 500 and t < 500.01, 1e6, 0)", 1e4),
        ("1e6*exp(-((t - 321)/0.01)^2)", 1e4 * np.sqrt(np.pi)),
        ("where(mod(t, 100) < 1, 1000, 0)", 1e4),
        ({"of": "t", "table": [[0, 0], [700, 0], [700.1, 1e5], [700.2, 0], [1000, 0]]}, 1e4),
        (lambda t: 1e3 * (np.abs(t - 400) < 5), 1e4),
    ],
)
def test_no_pulse_is_stepped_over(scheme, flux, heat):
    analysis = {"type": "transient", "end": 1000, "scheme": scheme, "tolerance": 1e-4}
    result = solved(SLAB + "mesh.size = 0.05", initial=0, boundaries={"xmin": {"flux": flux}}, analysis=analysis)
    assert result["temperature.mean"] == pytest.approx(heat / 2e5, rel=2e-3)


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
def test_stop_when_finds_the_moment(scheme):
    analysis = {
        "type": "transient",
        "end": 1e5,
        "every": 1e3,
        "scheme": scheme,
        "stop_when": "temperature.mean >= 32.5",
    }
    result = solved(SLAB + "boundaries.xmin.flux = 1000\ninitial.temperature = 20", analysis=analysis)
    assert result.times == pytest.approx([1000, 2000, 2500])
    assert result["stopped_at"] == pytest.approx(2500)


def test_a_stop_condition_that_holds_at_once_or_never():
    text = SLAB + "boundaries.xmin.flux = 1000\ninitial.temperature = 20"
    at_once, never = (
        solved(text, analysis={"type": "transient", "end": 10, "stop_when": f"temperature.max > {limit}"})
        for limit in (0, 1e3)
    )
    assert at_once.times.tolist() == [0] and at_once["stopped_at"] == 0
    assert never.summary["stopped_at"] is None and warned(never, "never came true")


def test_a_steady_start_stays_until_the_load_changes():
    text = """
        boundaries = { xmin.temperature = "where(t > 100, 30, 10)", xmax.temperature = 0 }
        initial.temperature = "steady"
        analysis = { type = "transient", times = [0, 100, 1e6] }
    """
    assert solved(SLAB + text).history("boundaries.xmax.heat_flow") == pytest.approx([-200, -200, -600], rel=1e-5)


def test_the_explicit_scheme_names_its_limit():
    text = SLAB + "mesh = { size = 0.01, order = 1 }\nboundaries.xmin.flux = 1\ninitial.temperature = 0"
    # Lumped linear cells: h^2 / (2 a) = 12.5 s.
    with pytest.raises(fh.InputError, match=r"unstable.*12\.5 s"):
        solved(text, analysis={"type": "transient", "end": 100, "scheme": "explicit", "step": 13})
    result = solved(text, analysis={"type": "transient", "end": 120, "scheme": "explicit", "step": 12})
    assert result["solver.steps"] == 10
    assert result["temperature.mean"] == pytest.approx(120 / 2e5)


def test_undershoot_is_reported_and_lumping_removes_it():
    text = SLAB + "mesh = { size = 0.05, order = 1 }\nboundaries.xmin.temperature = 100\ninitial.temperature = 0"
    consistent, lumped = (
        solved(text, analysis={"type": "transient", "end": 10, "lumped": own}) for own in (False, True)
    )
    assert consistent["temperature.min"] < -10 and warned(consistent, "physical bound")
    assert lumped["temperature.min"] > -1e-3 and not lumped.warnings


@pytest.mark.parametrize("biot", [1e-10, 1e10])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_extreme_films(biot, solver):
    boundaries = {"xmin": {"flux": 1}, "xmax": {"convection": {"h": 20 * biot, "ambient": 0}}}
    geometry = {"shape": "box", "size": [0.2, 0.1]}
    result = solved(SLAB, geometry=geometry, boundaries=boundaries, analysis={"solver": solver})
    assert result["temperature.max"] == pytest.approx(0.05 + 0.05 / biot, rel=1e-6)


def test_a_fixed_face_wins_over_a_film_on_every_face():
    result = solved(
        SLAB + 'boundaries = { xmin.temperature = 100, air = { on = "*", convection = { h = 20, ambient = 0 } } }'
    )
    assert (result.heat_flow("xmin"), result.heat_flow("air")) == pytest.approx((1000, -1000))


def test_a_boundary_that_only_reports_claims_no_flow_through_busy_faces():
    result = solved(SLAB + 'boundaries = { xmin.temperature = 1, watch = { on = "xmin" }, xmax = {} }')
    assert "heat_flow" not in result.summary["boundaries"]["watch"]
    assert result.heat_flow("xmax") == 0
