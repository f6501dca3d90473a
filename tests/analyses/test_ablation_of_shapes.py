import numpy as np
import pytest
from toml_cases import problem_of, solved, warned

from feheat.analyses.ablation.body import AblatingBody
from feheat.analyses.ablation.motion import MeshMotion
from feheat.analyses.ablation.terms import sweeping_terms
from feheat.analytic import AblatingSlab
from feheat.analytic.melting import PhaseChange
from feheat.geometry.remeshing import rebuild
from feheat.mesh.mapping import measures, side_measures

UNIT = """
materials.m = { in = "*", conductivity = 1, density = 1, specific_heat = 1 }
initial.temperature = 0
"""
ABLATION = {"temperature": 1, "latent_heat": 5}
HEATED = {"flux": 10, "ablation": ABLATION}


def until(*times):
    return {"type": "transient", "times": list(times), "tolerance": 5e-3}


def body_of(geometry, face, size, **keys):
    problem = problem_of(
        UNIT,
        geometry=geometry,
        mesh={"size": size},
        boundaries={"face": HEATED | {"on": face}},
        analysis=until(1),
        **keys,
    )
    return AblatingBody(problem.case, problem.domain)


@pytest.mark.parametrize("size", [[1, 0.3], [1, 0.2, 0.2]])
def test_anisotropic_bar_ablates_like_a_slab(size):
    material = {"conductivity": [1, 7, 3][: len(size)], "density": 1, "specific_heat": 1}
    result = solved(
        UNIT,
        geometry={"shape": "box", "size": size},
        mesh={"size": 0.25},
        materials={"body": material},
        boundaries={"xmin": HEATED},
        analysis=until(0.3),
    )
    change = PhaseChange(temperature=1, latent_heat=5)
    exact = AblatingSlab(thickness=1, conductivity=1, density=1, specific_heat=1, flux=10, ablation=change, initial=0)
    face = result.summary["boundaries"]["xmin"]
    assert face["recession"] + face["max_recession"] == pytest.approx([exact.recession(0.3)] * 2, abs=3e-3)


def test_ball_in_axial_symmetry_matches_the_sphere_in_1d():
    keys = {"mesh": {"size": 0.25}, "analysis": until(0.2)}
    ball = {"shape": "cylinder", "radius": 1, "angle": 90, "symmetry": "axial"}
    line = {"shape": "box", "size": [1], "symmetry": "spherical"}
    first = solved(UNIT, geometry=ball, boundaries={"outer": HEATED}, **keys).summary["boundaries"]["outer"]
    second = solved(UNIT, geometry=line, boundaries={"xmax": HEATED}, **keys).summary["boundaries"]["xmax"]
    assert first["recession"] == pytest.approx(second["recession"], rel=5e-3)
    assert first["area"][0] == pytest.approx(2 * np.pi * (1 - first["recession"][0]) ** 2, rel=2e-3)


def test_pit_outlives_its_mesh_and_stops_at_the_backing():
    """With next to no conduction or sensible heat, the bottom of the pit sinks at flux over latent heat."""
    parts = [{"name": "a", "min": [0, 0], "max": [1, 0.6]}, {"name": "b", "min": [0, -0.2], "max": [1, 0]}]
    result = solved(
        UNIT,
        geometry={"shape": "parts", "parts": parts},
        mesh={"size": 0.1},
        contacts={"glue": {"between": ["a", "b"], "resistance": 0.1}},
        boundaries={"top": {"where": "y == 0.6", "flux": "10 * exp(-(x / 0.4)^2)", "ablation": ABLATION}},
        initial={"temperature": 1},
        analysis={"type": "transient", "times": [0.25, 1]},
    )
    summary = result.summary
    assert summary["solver"]["rebuilt_meshes"] > 0
    assert summary["boundaries"]["top"]["max_recession"][0] == pytest.approx(0.5, rel=0.02)
    assert summary["stopped_at"] == pytest.approx(0.3, rel=0.03)
    assert summary["energy"]["imbalance"] < 1e-3
    assert warned(result, "reached another region")


@pytest.mark.parametrize("dim", [2, 3])
def test_box_that_recedes_on_all_sides_stays_a_box(dim):
    body = body_of({"shape": "box", "size": [1] * dim}, "*", 0.4)
    motion = MeshMotion(body, body.mesh.points)
    velocity = motion.velocity(motion.speeds(motion.areas))
    assert velocity == pytest.approx(1 - 2 * body.mesh.points, abs=1e-9)


def test_tangent_of_the_heat_that_passes_moving_nodes():
    material = {"conductivity": 0.01, "density": 1, "specific_heat": "1 + T^2 + x"}
    body = body_of({"shape": "box", "size": [1, 1]}, "xmin", 0.5, materials={"body": material})
    problem, random = body.problem(body.mesh.points), np.random.default_rng(1)
    T, change = random.random((2, problem.size))
    for term in sweeping_terms(problem, random.random((problem.size, 2)), T)[0]:
        slope = (term.residual(T + 1e-6 * change, 0) - term.residual(T - 1e-6 * change, 0)) / 2e-6
        assert term.tangent(T, 0) @ change == pytest.approx(slope, abs=1e-7)


LAYERS = [{"name": "a", "thickness": 0.3}, {"name": "b", "thickness": 0.3}]


@pytest.mark.parametrize(
    ("geometry", "face"),
    [
        ({"shape": "cylinder", "radius": 1, "inner_radius": 0.5}, "inner"),
        ({"shape": "composite_wall", "size": [1, 1], "layers": LAYERS}, "inner"),
    ],
)
def test_rebuilt_mesh_keeps_shape_and_groups(geometry, face):
    body = body_of(geometry, face, 0.3)
    old, new = body.mesh, rebuild(body.mesh, body.skin, 0.8 * body.sizes, body.face_nodes, 60).mesh

    def sizes(mesh):
        cells = measures(mesh.points, mesh.blocks[0])
        faces = {name: side_measures(mesh, sides).sum() for name, sides in mesh.faces.items()}
        return faces | {name: cells[own].sum() for name, own in mesh.regions.items()}

    assert new.cell_count > old.cell_count
    assert sizes(new) == pytest.approx(sizes(old), rel=1e-3)
