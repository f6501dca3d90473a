"""The default mesh against the half-space solutions, when heat has entered a thin skin only."""

import numpy as np
import pytest
from toml_cases import solved

K, DIFFUSIVITY = 1.5, 1e-6
MATERIALS = {"wall": {"conductivity": K, "diffusivity": DIFFUSIVITY}}
WALL = {"shape": "composite_wall", "layers": [{"name": "wall", "thickness": 0.3}]}


@pytest.mark.parametrize(
    ("geometry", "order"), [({"shape": "box", "size": [0.3]}, 2), (WALL, 1), (WALL | {"size": [1]}, 2)]
)
def test_a_short_transient_in_a_thick_wall(geometry, order):
    result = solved(
        "initial = 0\nboundaries.xmin.temperature = 100\nanalysis = { type = 'transient', times = [0.01, 10] }",
        geometry=geometry,
        materials=MATERIALS,
        mesh={"order": order},
    )
    exact = 100 * K / np.sqrt(np.pi * DIFFUSIVITY * np.array([0.01, 10]))
    assert result.history("boundaries.xmin.heat_flow") == pytest.approx(exact, rel=0.01)


def test_a_fast_wave_in_a_thick_wall():
    result = solved(
        """
        boundaries = { xmin.flux = "1e4*sin(2*pi*t/0.1)", xmax.temperature = 0 }
        analysis = { type = "periodic", period = 0.1 }
        probes.face = [0]
        """,
        geometry=WALL,
        materials=MATERIALS,
    )
    exact = 1e4 / K * np.sqrt(DIFFUSIVITY * 0.1 / (2 * np.pi))
    assert result.summary["harmonics"]["probes"]["face"]["amplitude"][0] == pytest.approx(exact, rel=0.01)
