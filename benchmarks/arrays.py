"""The processor time that it takes to mesh a heat sink of round pins, and to inspect the same sink as a STEP file."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import gmsh

from feheat.geometry.meshing import mesh_for
from feheat.model.case import Case, resolve


def seconds() -> float:
    return sum(os.times()[:4])


def sink(rows: int) -> Case:
    pins = {"base": [0.004, 0.004, 0.005], "axis": [0, 0, 0.03], "radius": 0.0015}
    parts = [
        {"name": "base", "min": [0, 0, 0], "max": [0.008 * rows, 0.008 * rows, 0.005]},
        {"name": "pin", **pins, "repeat": {"count": [rows, rows], "pitch": 0.008}},
    ]
    return Case(
        geometry={"shape": "parts", "parts": parts},
        materials={"metal": {"in": "*", "conductivity": 200}},
        sources={"base": {"power": 50}},
        boundaries={"air": {"on": "*", "convection": {"h": 40, "ambient": 20}}},
    )


def write_sink(path: Path, columns: int, rows: int) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    pins = [(3, occ.addCylinder(4 + 8 * i, 4 + 8 * j, 5, 0, 0, 30, 1.5)) for i in range(columns) for j in range(rows)]
    occ.fuse([(3, occ.addBox(0, 0, 0, 8 * columns, 8 * rows, 5))], pins)
    occ.synchronize()
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    for count in (10, 32):
        start = seconds()
        mesh = mesh_for(resolve(sink(count)))
        print(f"{count**2} pins: {mesh.cell_count:,} cells in {seconds() - start:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        write_sink(Path(folder, "sink.step"), 15, 10)
        start = seconds()
        subprocess.run(
            [sys.executable, "-m", "feheat", "inspect", "sink.step"], cwd=folder, capture_output=True, check=True
        )
        print(f"Inspecting 306 faces: {seconds() - start:.1f} s")
