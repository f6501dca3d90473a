import pytest

import feheat as fh

AIR = {"convection": {"h": 50, "ambient": 20}}


def numbers(geometry, boundaries, material=None, **keys):
    material = {"conductivity": 10, "heat_capacity": 2e6} | (material or {})
    case = {"geometry": geometry, "materials": {"body": material}, "boundaries": boundaries} | keys
    return fh.solve(fh.Case.from_dict(case)).summary["numbers"]


@pytest.mark.parametrize("unit", ["degC", "degF"])
@pytest.mark.parametrize(("symmetry", "length"), [(None, 0.06), ("axial", 0.03), ("spherical", 0.02)])
def test_slab_cylinder_and_sphere_have_the_textbook_numbers(symmetry, length, unit):
    geometry = {"shape": "box", "size": [0.06], "symmetry": symmetry}
    analysis = {"type": "transient", "end": 300}
    found = numbers(geometry, {"xmax": AIR}, analysis=analysis, initial=100, temperature_unit=unit)
    assert (found["length"], found["conductivity"]) == pytest.approx((length, 10))
    assert found["biot"] == pytest.approx({"xmax": 50 * length / 10})
    assert found["fourier"] == pytest.approx({"body": 5e-6 * 300 / length**2})


def test_overlapping_boundaries_count_once_and_the_poorest_direction_counts():
    boundaries = {"air": AIR | {"on": "*"}, "xmin": {"flux": 100}}
    found = numbers({"shape": "box", "size": [0.1, 0.1]}, boundaries, {"conductivity": [8, 2], "frame": {"angle": 30}})
    assert found["biot"] == pytest.approx({"air": 50 * 0.025 / 2})


def test_radiation_counts_as_its_linearised_film():
    glowing = {"xmax": {"radiation": {"emissivity": 0.5, "ambient": 600}}}
    found = numbers({"shape": "box", "size": [0.1]}, glowing, temperature_unit="K")
    assert found["biot"]["xmax"] == pytest.approx(4 * 0.5 * 5.670374e-8 * 600**3 * 0.1 / 10, rel=1e-5)


def test_a_moving_material_has_a_peclet_number():
    found = numbers({"shape": "box", "size": [0.1]}, {"xmin": {"temperature": 0}}, {"velocity": [1e-4]})
    assert found["peclet"] == pytest.approx({"body": 1e-4 * 0.1 / 5e-6})
