"""A short use of each dependency that no other quick test loads. `.ci/lowest` runs these at the lower bounds."""

import math
import subprocess
import sys

import pytest
from toml_cases import case_of, solved

import feheat as fh

RING = """
parameters.k = 2
geometry = { shape = "cylinder", radius = 2, inner_radius = 1 }
mesh.size = 0.25
materials.body = { conductivity = "k", heat_capacity = 1 }
boundaries = { inner.temperature = 1, outer.temperature = 0 }
"""
PER_CONDUCTIVITY = 2 * math.pi / math.log(2)


def test_a_meshed_transient_with_its_report_and_archive(tmp_path):
    result = solved(RING, initial=0, analysis={"type": "transient", "times": [0.1, 10]})
    loaded = fh.load_result(result.save(tmp_path, report=True))
    assert loaded["boundaries.inner.heat_flow"] == pytest.approx(2 * PER_CONDUCTIVITY, rel=1e-3)
    assert "Plotly" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_study_in_other_processes(tmp_path):
    study = {"type": "sweep", "values": {"k": [1, 3]}, "of": ["boundaries.inner.heat_flow"]}
    table = fh.run_study(case_of(RING, study=study), out=tmp_path, workers=2).table
    flows = [row["boundaries.inner.heat_flow"] for row in table]
    assert flows == pytest.approx([PER_CONDUCTIVITY, 3 * PER_CONDUCTIVITY], rel=1e-3)


def test_multigrid_and_its_kernels():
    mesh = {"size": 0.06}
    result = solved(RING, mesh=mesh, analysis={"solver": "iterative"})
    assert result["solver.iterations"] > 0
    assert result["boundaries.inner.heat_flow"] == pytest.approx(2 * PER_CONDUCTIVITY, rel=1e-4)


def test_view_factors_by_rays():
    from feheat.validation.catalogue import select

    (path,) = select(["view_factor_shaded_rectangles"])
    assert fh.solve(path).passed


def test_without_gmsh_a_wall_solves_and_a_shape_says_how_to_install_it(tmp_path):
    """That is how feheat is installed on Linux on ARM."""
    command = [
        sys.executable,
        "-c",
        "import sys; sys.modules.update(gmsh=None, pygmsh=None); from feheat.cli import main; main()",
    ]
    (tmp_path / "wall.toml").write_text(
        'geometry = { shape = "box", size = [1] }\nmaterials.body.conductivity = 1\nboundaries.xmin.temperature = 1'
    )
    (tmp_path / "ring.toml").write_text(RING)
    wall, ring = (
        subprocess.run([*command, "run", name], cwd=tmp_path, capture_output=True, text=True)
        for name in ("wall.toml", "ring.toml")
    )
    assert wall.returncode == 0, wall.stderr
    assert ring.returncode == 2 and "conda-forge" in ring.stderr
