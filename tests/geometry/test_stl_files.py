from math import pi, sin

import numpy as np
import pytest
from cad_shapes import binary_stl, box, text_stl, triangles_of
from meshed_shapes import area, least_jacobian, meshed, volume

import feheat as fh
from feheat.geometry.meshing import mesh_for
from feheat.model.case import resolve

pytestmark = pytest.mark.usefixtures("in_process")


def rod(sides=24):
    """As CAD programs export one: 2 in radius and 30 long, with triangles that run its whole length."""
    angles = np.arange(sides + 1) * 2 * pi / sides
    low, high = (np.column_stack([2 * np.cos(angles), 2 * np.sin(angles), 0 * angles + z]) for z in (0, 30))
    walls = [[low[i], low[i + 1], high[i]] for i in range(sides)] + [
        [high[i], low[i + 1], high[i + 1]] for i in range(sides)
    ]
    return np.array(walls + [[end[0], end[i], end[i + 1]] for end in (low, high) for i in range(1, sides - 1)])


def test_a_rod_conducts_between_faces_that_end_at_its_sharp_edges(tmp_path):
    case = fh.Case(
        geometry=binary_stl(tmp_path / "rod.stl", rod()),
        faces={"flank": {"radius": "2 mm"}, "tip": {"normal": [0, 0, 1]}},
        materials={"body": {"conductivity": 3}},
        boundaries={"zmin": {"temperature": 0}, "tip": {"temperature": 10}, "flank": {}},
        mesh={"size": "4 mm"},
    )
    boundaries = fh.solve(case).summary["boundaries"]
    assert boundaries["tip"]["heat_flow"] == pytest.approx(3 * 48e-6 * sin(pi / 12) * 10 / 0.03, rel=1e-6)
    assert boundaries["flank"]["area"] == pytest.approx(30e-6 * 96 * sin(pi / 24), rel=1e-6)
    assert sorted(name for name in mesh_for(resolve(case)).faces if name.isdigit()) == ["1", "2", "3"]


def test_the_size_applies_to_coarse_triangles_and_fine_ones_are_kept(tmp_path):
    cube = meshed(binary_stl(tmp_path / "cube.stl", triangles_of(box(0, 0, 0, 10, 10, 10), 20)), size="2 mm")
    assert len(cube.faces["zmin"]) > 50
    ball = triangles_of(lambda occ: occ.addSphere(0, 0, 0, 5), 1.2)
    mesh = meshed(binary_stl(tmp_path / "ball.stl", ball))
    assert 1e9 * volume(mesh) == pytest.approx(abs(np.linalg.det(ball).sum()) / 6, rel=1e-6)
    assert least_jacobian(mesh) > 0


def test_cavities_and_islands_are_found_whichever_way_the_triangles_face(tmp_path):
    shells = np.concatenate([triangles_of(box(*[-a] * 3, *[2 * a] * 3), 20) for a in (1, 5, 3)])
    flipped = np.random.default_rng(0).random(len(shells)) < 0.5
    shells[flipped] = shells[flipped, ::-1]
    mesh = meshed(binary_stl(tmp_path / "nested.stl", shells), size="5 mm")
    assert sorted(1e9 * volume(mesh, name) for name in mesh.regions) == pytest.approx([8, 1000 - 216])


def test_the_blocks_of_a_text_file_name_bodies_or_faces(tmp_path):
    cube = triangles_of(box(0, 0, 0, 1, 1, 1), 2)
    mesh = meshed(text_stl(tmp_path / "a.stl", small=cube, large=2 * cube + 3), size="1 mm")
    assert (volume(mesh, "small"), volume(mesh, "large")) == pytest.approx((1e-9, 8e-9))
    is_top = (cube[..., 2] == 1).all(axis=1)
    mesh = meshed(text_stl(tmp_path / "b.stl", lid=cube[is_top], walls=cube[~is_top]), size="1 mm")
    assert (area(mesh, "lid"), area(mesh, "walls")) == pytest.approx((1e-6, 5e-6))


def test_faults_are_refused_with_their_place(tmp_path):
    cube = triangles_of(box(0, 0, 0, 4, 4, 4), 8)
    with pytest.raises(fh.InputError, match=r"hole 0.004 m across near \(0.002, 0.002, 0.004\) m"):
        meshed(binary_stl(tmp_path / "open.stl", cube[(cube[..., 2] < 4).any(axis=1)]))
    with pytest.raises(fh.InputError, match=r"more than two triangles meet .* \(0.004, 0.004, 0.002\) m"):
        meshed(binary_stl(tmp_path / "hinged.stl", np.concatenate([cube, cube + np.array([4, 4, 0])])))
    with pytest.raises(fh.InputError, match='unit = "mm"'):
        meshed({"file": binary_stl(tmp_path / "cube.stl", cube)["file"]})
    (tmp_path / "cut.stl").write_bytes((tmp_path / "cube.stl").read_bytes()[:300])
    with pytest.raises(fh.InputError, match="whole"):
        meshed({"file": tmp_path / "cut.stl", "unit": "mm"})
