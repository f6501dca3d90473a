"""Features that meet in one model: each pair is right, or says that it is not."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from toml_cases import solved, warned

import feheat as fh

ROD = 'geometry = { shape = "box", size = [1] }\n'
WALL = (
    'geometry = { shape = "composite_wall", layers = [{ name = "a", thickness = 1 }, { name = "b", thickness = 1 }] }\n'
)
PAIR = """
geometry = { shape = "parts", parts = [{ name = "a", min = [0, 0], max = [1, 1] }, { name = "b", min = [1, 0], max = [3, 1] }] }
mesh.size = 0.25
"""
ELASTIC = "conductivity = 1, youngs_modulus = 2e11, poisson_ratio = 0.3, expansion = 1e-5"


def test_a_stream_whose_capacity_varies_with_place_and_temperature():
    result = solved(
        ROD
        + """
        materials.m = { conductivity = 1e-3, heat_capacity = "(1 + x)*(1 + T/100)", velocity = [1] }
        boundaries.xmin.temperature = 300
        sources.body.power_density = 100
        probes.p = [0.8]
        """
    )
    carried = solve_ivp(lambda x, T: 100 / (1 + x) / (1 + T / 100), (0, 0.8), [300], rtol=1e-9).y[0, -1]
    assert result["probes.p"] == pytest.approx(carried, abs=0.02)


def test_moving_material_is_no_temperature_reference():
    stream = (
        'materials.m = { conductivity = 1, heat_capacity = "1 + T/1000", velocity = [1] }\nboundaries.xmin.flux = 1'
    )
    with pytest.raises(fh.InputError, match="no steady temperature"):
        solved(ROD + stream)


def test_material_slides_along_a_contact_but_does_not_flow_through_it():
    text = """
        materials.m = { conductivity = 1, heat_capacity = 1, velocity = VELOCITY }
        contacts.joint = { between = ["a", "b"], resistance = 1 }
        boundaries = { xmin.temperature = 4, xmax.temperature = 0 }
    """
    assert solved(PAIR + text.replace("VELOCITY", "[0, 1]"))["contacts.joint.heat_flow"] == pytest.approx(1)
    with pytest.raises(fh.InputError, match="Material flows through"):
        solved(PAIR + text.replace("VELOCITY", "[1, 0]"))


def test_a_point_source_on_a_contact_must_pick_its_side():
    text = """
        materials.m.conductivity = 1
        contacts.joint = { between = ["a", "b"], resistance = 10 }
        boundaries = { inner.temperature = 0, outer.temperature = 0 }
        sources.spot = { at = [1], power = 12 }
    """
    assert warned(solved(WALL + text), "sources.spot lies on contacts.joint")
    picked = solved(WALL + text.replace("power = 12", 'power = 12, in = "b"'))
    assert not picked.warnings
    assert picked["boundaries.outer.heat_flow"] == pytest.approx(-11)


def test_a_heat_spreader_that_ends_at_a_periodic_pair_warns():
    text = """
        materials.m.conductivity = 1
        periodic.cell = { between = ["xmin", "xmax"], drop = 1 }
        boundaries.ymin.convection = { h = 1, ambient = 0 }
        boundaries.ymax.layer = { thickness = 1e-3, conductivity = 1, in_plane = 1000 }
    """
    assert warned(solved(PAIR + text), "but not its outside")


def test_ablation_refuses_a_periodic_pair():
    text = """
        materials.m = { conductivity = 1, density = 1, specific_heat = 1 }
        periodic.cell.between = ["ymin", "ymax"]
        boundaries.xmin = { flux = 1, ablation = { temperature = 600, latent_heat = 1 } }
        initial.temperature = 20
        analysis = { type = "transient", end = 1 }
    """
    with pytest.raises(fh.InputError, match="cell cannot be combined with ablation"):
        solved(PAIR + text)


def test_a_region_stands_for_its_exterior_faces():
    result = solved(PAIR + 'materials.m.conductivity = 1\nboundaries.air = { on = "b", temperature = 0 }')
    assert result["boundaries.air.area"] == pytest.approx(2 + 2 + 1)


@pytest.mark.parametrize(("half_width", "words"), [(0.25, None), (0.2, "too large"), (0.3, "too small")])
def test_a_where_that_cuts_through_faces_warns(half_width, words):
    text = f"""
        materials.m.conductivity = 1
        boundaries.ymin.temperature = 0
        boundaries.hot = {{ on = "ymax", where = "abs(x - 0.5) < {half_width}", flux = 1 }}
    """
    result = solved(PAIR + text)
    assert result["boundaries.hot.area"] == pytest.approx(0.5)
    assert warned(result, words) if words else not result.warnings


def test_a_limit_that_holds_only_at_the_end_warns():
    text = """
        materials.m = { conductivity = 1, heat_capacity = 1 }
        sources.body.power = -1
        initial.temperature = 20
        analysis = { type = "transient", times = [1, 5] }
        checks = [{ quantity = "temperature.mean", max = LIMIT }]
    """
    assert warned(solved(ROD + text.replace("LIMIT", "17")), "highest(temperature.mean)")
    assert not solved(ROD + text.replace("LIMIT", "19.5")).warnings


def test_stress_does_not_bond_tubes_across_a_gap():
    text = f"""
        materials.m = {{ {ELASTIC} }}
        contacts.air = {{ between = ["a", "b"], resistance = 0.1, gap = 0.2 }}
        boundaries.xmax.temperature = 100
        stress.reference = 0
    """
    parts = [{"name": "a", "min": [0], "max": [1]}, {"name": "b", "min": [1.1], "max": [2]}]
    with pytest.raises(fh.InputError, match="cannot be bonded"):
        solved(text, geometry={"shape": "parts", "symmetry": "axial", "parts": parts})


HEATED = f"materials.m = {{ {ELASTIC} }}\nmesh.size = 0.25\nsources.body.power_density = 100\nstress.reference = 0\n"


def test_a_thin_model_warns_that_it_is_taken_as_long():
    sheet, text = {"shape": "box", "size": [1, 1], "thickness": 0.01}, HEATED + "boundaries.xmin.temperature = 0\n"
    assert warned(solved(text, geometry=sheet), "long body")
    assert not solved(text + 'stress.plane = "stress"', geometry=sheet).warnings


@pytest.mark.parametrize("height", [None, 0.5])
def test_a_peak_stress_at_an_inner_corner_warns(height):
    points = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]).tolist()
    angle = {"shape": "prism", "points": points} | ({"height": height} if height else {})
    text = HEATED + ("" if height else 'stress.plane = "stress"')
    result = solved(text, geometry=angle, boundaries={"sides": {"temperature": 0}})
    assert result.summary["stress"]["peak"]["at"][:2] == pytest.approx([1, 1], abs=0.3)
    assert warned(result, "sharp inner corner")


@pytest.mark.parametrize(("thickness", "warnings"), [(0.01, 0), (0.5, 1)])
def test_a_thick_layer_on_a_wire_warns(thickness, warnings):
    text = f"""
        geometry = {{ shape = "box", size = [1], symmetry = "axial" }}
        materials.m.conductivity = 1
        boundaries.xmax = {{ convection = {{ h = 1, ambient = 0 }}, layer = {{ thickness = {thickness}, conductivity = 1 }} }}
    """
    assert warned(solved(text), "of the radius thick") == warnings
