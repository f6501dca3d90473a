"""Contacts, ties, periodic pairs and thin layers."""

import numpy as np
import pytest
from mapped_grids import box, ring, together
from toml_cases import solved, warned

import feheat as fh
from feheat.mesh.cells import CELL_TYPES

PAIRS = [
    ("line3", "line3"),
    ("triangle", "quad"),
    ("triangle6", "quad9"),
    ("tetra", "hexahedron"),
    ("tetra10", "hexahedron20"),
]
MATERIALS = {"a": {"conductivity": 2}, "b": {"conductivity": 4}}


def two_blocks(first, second, gap=0.0):
    dim = CELL_TYPES[first].dim
    lower = np.eye(dim)[0] * (1 + gap)
    mesh = together(a=box(first, 3, [0] * dim, [1] * dim), b=box(second, 2, lower, lower + 1))
    return {"file": mesh, "order": CELL_TYPES[first].order}


@pytest.mark.parametrize("resistance", [0, 0.25])
@pytest.mark.parametrize("between", [["a", "b"], ["b.xmin", "a.xmax"]])
@pytest.mark.parametrize("cells", PAIRS)
def test_a_uniform_flux_crosses_meshes_that_do_not_match(cells, between, resistance):
    result = solved(
        'boundaries = { "a.xmin".temperature = 100, "b.xmax".temperature = 0 }',
        mesh=two_blocks(*cells, gap=1e-3),
        materials=MATERIALS,
        contacts={"joint": {"between": between, "resistance": resistance}},
    )
    flux, sign = 100 / (0.75 + resistance), 1 if between[0] == "a" else -1
    assert [result["heat_flux.min"], result["heat_flux.max"], sign * result.heat_flow("joint")] == pytest.approx(
        [flux] * 3, rel=1e-6
    )
    assert sign * result["contacts.joint.jump"] == pytest.approx(flux * resistance)


@pytest.mark.parametrize("cells", PAIRS[1:])
def test_a_tie_passes_the_patch_test_where_fixed_faces_meet_it(cells):
    result = solved(
        """
        materials.solid = { in = "*", conductivity = 1 }
        contacts.joint = { between = ["a", "b"], resistance = 0 }
        boundaries.skin = { on = "*", temperature = "3*x + 4*y" }
        """,
        mesh=two_blocks(*cells),
    )
    assert [result["heat_flux.min"], result["heat_flux.max"], result.heat_flow("joint")] == pytest.approx(
        [5, 5, -3], rel=1e-6
    )


@pytest.mark.parametrize("resistance", [0, 0.3])
def test_a_curved_contact(resistance):
    mesh = together(a=ring("triangle6", (4, 31), 1, 2), b=ring("triangle6", (3, 23), 2, 3))
    result = solved(
        'boundaries = { hot = { where = "x^2 + y^2 < 2", temperature = 1 }, cold = { where = "x^2 + y^2 > 8", temperature = 0 } }',
        mesh={"file": mesh},
        materials=MATERIALS,
        contacts={"fit": {"between": ["a", "b"], "resistance": resistance}},
    )
    exact = 2 * np.pi / (np.log(2) / 2 + resistance / 2 + np.log(1.5) / 4)
    assert result.heat_flow("fit") == pytest.approx(exact, rel=2e-4)
    assert result.heat_flow("hot") == pytest.approx(-result.heat_flow("cold"), rel=1e-10)


THREE_REGIONS = """
    materials = { a.conductivity = 1, b.conductivity = 1, c.conductivity = KC }
    contacts.joint = { between = ["a", "b"], resistance = 2 }
    boundaries = { xmin.temperature = 1, xmax.temperature = 0 }
    [geometry]
    shape = "parts"
    parts = [{ name = "a", min = [0, 0], max = [1, 1] }, { name = "b", min = [1, 0], max = [2, 1] }, { name = "c", min = [0, 1], max = [2, 2] }]
"""


def test_an_insulating_third_region_does_not_short_the_contact():
    result = solved(THREE_REGIONS.replace("KC", "1e-9"), mesh={"size": 0.25})
    assert (result.heat_flow("joint"), result["contacts.joint.jump"]) == pytest.approx((0.25, 0.5), rel=1e-6)


def test_three_regions_that_conduct_settle_under_refinement():
    flows = [
        solved(THREE_REGIONS.replace("KC", "1"), mesh={"size": size}).heat_flow("xmin") for size in (0.2, 0.1, 0.05)
    ]
    assert 0.75 < flows[2] < 1  # the bounds without sideways flow, and without the contact
    assert abs(flows[2] - flows[1]) < 0.7 * abs(flows[1] - flows[0]) < 0.01


def test_a_crack_that_ends_inside_the_body():
    # Across a strip of width 1 with a central crack of length 1/2, the extra resistance is -(2/pi) ln cos(pi/4).
    result = solved("""
        mesh = { size = 0.1, refine = [{ at = [2, 0.25], size = 1e-4 }, { at = [2, 0.75], size = 1e-4 }] }
        materials.solid = { in = "*", conductivity = 1 }
        contacts.crack = { between = ["a", "b"], conductance = 0 }
        boundaries = { xmin.temperature = 1, xmax.temperature = 0 }
        [geometry]
        shape = "parts"
        parts = [{ name = "rest", min = [0, 0], max = [4, 1] }, { name = "a", min = [1.5, 0.25], max = [2, 0.75] }, { name = "b", min = [2, 0.25], max = [2.5, 0.75] }]
    """)
    assert 1 / result.heat_flow("xmin") - 4 == pytest.approx(-2 / np.pi * np.log(np.cos(np.pi / 4)), rel=1e-3)


WALL = """
    geometry = { shape = "composite_wall", layers = [{ name = "a", thickness = 1 }, { name = "b", thickness = 1 }], size = [1] }
    mesh.size = 0.5
    materials = { a.conductivity = 2, b.conductivity = 4 }
"""


@pytest.mark.parametrize("resistance", [0, 1e-14, 0.25])
def test_heat_released_in_a_joint_leaves_by_the_two_paths(resistance):
    joint = {"between": ["a", "b"], "resistance": resistance, "flux": 30}
    result = solved(WALL + "boundaries = { inner.temperature = 0, outer.temperature = 0 }", contacts={"joint": joint})
    to_inner = 30 * (0.25 + resistance / 2) / (0.75 + resistance)
    assert (result.heat_flow("inner"), result.heat_flow("outer")) == pytest.approx((-to_inner, to_inner - 30))
    assert result.heat_flow("joint") == pytest.approx(15 - to_inner)


def test_a_probe_on_a_contact_needs_a_side():
    text = (
        WALL
        + """
        contacts.joint = { between = ["a", "b"], resistance = 0.25 }
        boundaries = { inner.temperature = 100, outer.temperature = 0 }
        probes = { vague = [1, 0.3], left = { at = [1, 0.3], in = "a" }, right = { at = [1, 0.3], in = "b" } }
    """
    )
    result = solved(text)
    assert (result["probes.left"], result["probes.right"]) == pytest.approx((50, 25))
    assert result.temperature_at((1, 0.3), region="b") == pytest.approx(25)
    assert warned(result, "Pick a side") == 1


def test_a_periodic_cell_gives_the_effective_conductivity():
    # Rayleigh's series for a square array of insulating holes.
    result = solved("""
        geometry = { shape = "perforated_rectangle", size = [1, 1], holes = [{ center = [0.4, 0.55], radius = 0.25 }] }
        mesh.size = 0.05
        materials.body.conductivity = 1
        periodic = { along = { between = ["xmin", "xmax"], drop = 1 }, sideways = { between = ["ymin", "ymax"] } }
        boundaries.holes.convection = { h = 1e-6, ambient = 0 }
    """)
    f = np.pi / 16
    assert -result.heat_flow("along") == pytest.approx(1 - 2 * f / (1 + f - 0.3058 * f**4), rel=1e-4)
    assert result.heat_flow("sideways") == pytest.approx(0, abs=1e-4)


def test_a_periodic_sector_equals_the_whole_ring():
    result = solved("""
        geometry = { shape = "cylinder", radius = 1, inner_radius = 0.5, angle = 120 }
        materials.body.conductivity = 1
        periodic.cut = { between = ["start", "end"], angle = 120 }
        boundaries.rims = { on = ["inner", "outer"], temperature = "hypot(x, y)^3*sin(3*atan2(y, x) + 1)" }
        probes.on_cut = [0.75, 0]
    """)
    assert result["probes.on_cut"] == pytest.approx(0.75**3 * np.sin(1), rel=1e-4)


def test_a_coating_and_a_foil_add_their_resistance():
    result = solved(
        WALL
        + """
        contacts.joint = { between = ["a", "b"], resistance = 0.1, layer = { thickness = 0.01, conductivity = 0.05 } }
        boundaries.inner = { temperature = 100, layer = { thickness = 0.001, conductivity = 0.01 } }
        boundaries.outer = { convection = { h = 10, ambient = 0 }, layer = { thickness = 0.002, conductivity = 0.01 } }
    """
    )
    flow = 100 / (0.75 + 0.1 + 0.2 + 0.1 + 0.2 + 0.1)
    assert (result.heat_flow("inner"), result["boundaries.outer.mean"]) == pytest.approx((flow, flow / 10))


@pytest.mark.parametrize("size", [[1, 0.1], [1, 0.1, 0.1]])
def test_a_heat_spreader_conducts_along_the_face(size):
    text = """
        mesh.size = 0.1
        materials.body.conductivity = 1
        boundaries = { xmin.temperature = 1, xmax.temperature = 0, ymax.layer = { thickness = 0.001, conductivity = 400 } }
    """
    result = solved(text, geometry={"shape": "box", "size": size})
    assert result.heat_flow("xmin") == pytest.approx((0.1 + 0.4) * np.prod(size[2:]), rel=0.01)


@pytest.mark.parametrize("scheme", ["auto", "adaptive"])
@pytest.mark.parametrize("capacity", [None, 5e6])
def test_a_coating_stores_heat(scheme, capacity):
    layer = {"thickness": 0.001, "conductivity": 10} | ({"heat_capacity": capacity} if capacity else {})
    result = solved(
        'geometry = { shape = "box", size = [0.01] }\nmaterials.body = { conductivity = 100, heat_capacity = 1e6 }',
        initial=0,
        boundaries={"xmin": {"flux": "where(t < 1, 3e4, 0)", "layer": layer}},
        analysis={"type": "transient", "end": 100, "scheme": scheme},
    )
    assert result["temperature.mean"] == pytest.approx(3e4 / (1e4 + 0.001 * (capacity or 0)), rel=1e-4)


def test_loose_bodies_in_a_mesh_file_are_pointed_out(tmp_path):
    from feheat.mesh.writing import write_mesh

    write_mesh(two_blocks("triangle", "quad")["file"], tmp_path / "two.msh")
    text = 'boundaries = { "a.xmin".temperature = 100, "b.xmax".temperature = 0 }'
    keys = {"mesh": {"file": str(tmp_path / "two.msh")}, "materials": MATERIALS}
    assert warned(solved(text, **keys), "share no nodes")
    assert not solved(text, **keys, contacts={"joint": {"between": ["a", "b"], "resistance": 0}}).warnings
    with pytest.raises(fh.InputError, match=r"\(b\) has no steady temperature"):
        solved('boundaries."a.xmin".temperature = 1', **keys)
