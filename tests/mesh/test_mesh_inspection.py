import json

import meshio
import numpy as np
import pytest
from mesh.import_samples import CUBE, grid, load, with_warnings
from pytest import approx

from feheat.mesh.inspection import inspect_mesh, touching_bodies
from feheat.mesh.mapping import side_centres


def assembly(shape, *bodies):
    """Each body, given as points and cells, is a region: "a", "b"..."""
    starts = np.cumsum([0, *(len(points) for points, _ in bodies)])
    cells = [(shape, nodes + start) for (_, nodes), start in zip(bodies, starts, strict=False)]
    sets = {
        "abcd"[own]: [np.arange(len(nodes)) if index == own else None for index, (_, nodes) in enumerate(bodies)]
        for own in range(len(bodies))
    }
    return load(meshio.Mesh(np.vstack([points for points, _ in bodies]), cells, cell_sets=sets))


def test_description_of_a_box():
    points, nodes = grid("hexahedron")
    sets = {"floor": np.flatnonzero(points[:, 2] == 0), "corner": [0]}
    found, messages = with_warnings(
        inspect_mesh, load(meshio.Mesh(points * (1, 2, 4), [("hexahedron", nodes)], point_sets=sets))
    )
    assert json.loads(json.dumps(found)) == found
    assert (found["dim"], found["nodes"], found["cells"], found["order"], found["bodies"]) == (3, 27, 8, 1, 1)
    assert found["bounding_box"] == [[0, 0, 0], [1, 2, 4]]
    assert (found["measure"], found["quality"]["min"], found["quality"]["max_aspect_ratio"]) == approx((8, 1, 4))
    assert [tuple(group.values()) for group in found["groups"]] == [
        ("body", 3, 8, approx(8)),
        ("floor", 2, 4, approx(2)),
        ("corner", 0, 1, 1),
    ]
    assert not messages


def test_a_sheared_cell_is_poor():
    angle = 0.01
    points = CUBE[:4, :2] @ [[1, 0], [np.cos(angle), np.sin(angle)]]
    found, messages = with_warnings(inspect_mesh, load(meshio.Mesh(points, [("quad", [range(4)])])))
    assert found["quality"]["min"] == approx(np.sin(angle))
    assert "1 of the 1 cells are badly shaped" in messages


@pytest.mark.parametrize("shape", ["line", "triangle", "quad", "tetra", "hexahedron", "wedge"])
@pytest.mark.parametrize("counts", [2, 3, 4])
def test_touching_bodies(shape, counts):
    along_x = np.eye(grid(shape)[0].shape[1])[0]
    mesh = assembly(shape, grid(shape), grid(shape, counts, along_x), grid(shape, 2, 2.1 * along_x))
    (touch,) = touching_bodies(mesh)
    assert touch.regions == ("a", "b")
    assert touch.location[0] == approx(1)
    assert side_centres(mesh, np.array(touch.sides))[0] == approx([1, 1])
    assert touch.coincident == (counts == 2 or shape == "line")
    assert ("merge = true" in with_warnings(inspect_mesh, mesh)[1]) == touch.coincident


def test_a_small_part_on_the_corner_of_a_large_face():
    points, nodes = grid("hexahedron", 1)
    mesh = assembly("hexahedron", (points, nodes), (0.01 * points + (0.98, 0.98, 1), nodes))
    assert [touch.location for touch in touching_bodies(mesh)] == [approx((0.985, 0.985, 1))]


def test_bodies_that_meet_only_at_an_edge_do_not_touch():
    assert not touching_bodies(assembly("hexahedron", grid("hexahedron"), grid("hexahedron", 2, (1, 1, 0))))


def test_curved_surfaces_with_different_meshes_touch():
    def arc(counts, radius):
        points, nodes = grid("quad", counts)
        return (radius + points[:, :1]) * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])]), nodes

    (touch,) = touching_bodies(assembly("quad", arc(3, 1), arc(5, 2)))
    assert np.hypot(*touch.location) == approx(2, abs=0.03)
    assert not touch.coincident


def test_parts_that_share_one_node_of_their_interface_touch():
    points, nodes = grid("hexahedron")
    beside = np.where(nodes == 0, 18, nodes + 27)  # node 18 is at (1, 0, 0)
    mesh = load(
        meshio.Mesh(np.vstack([points, np.add(points, (1, 0, 0))]), [("hexahedron", np.vstack([nodes, beside]))])
    )
    (touch,) = touching_bodies(mesh)
    assert touch.coincident
    assert touch.location[0] == approx(1)


def test_a_foil_does_not_touch_itself():
    points, nodes = grid("hexahedron")
    assert not touching_bodies(load(meshio.Mesh(points * (1, 1, 1e-6), [("hexahedron", nodes)])))
