"""The steady 3D problems of one material in CalculiX (`ccx`). Its time includes reading its deck."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from feheat.mesh.locating import Locator, interpolation
from feheat.mesh.topology import exterior_sides

SOLVER = "ITERATIVE CHOLESKY"


def methods(problem):
    applies = shutil.which("ccx") and not problem.times and not problem.contacts and len(problem.probes[0]) == 3
    return [SOLVER.lower()] if applies else []


def prepare(problem):
    mesh, folder = problem.mesh(), tempfile.TemporaryDirectory()
    rows = interpolation(mesh, Locator(mesh).locate(np.array(problem.probes)))
    ((_, h, ambient),), nodes = problem.films, mesh.blocks[0].nodes
    cells, faces = np.divmod(exterior_sides(mesh), 8)
    with Path(folder.name, "job.inp").open("w") as deck:

        def table(header, columns, row):
            np.savetxt(deck, np.column_stack(columns), row, ",", header=header, comments="")

        table("*NODE,NSET=NALL", [np.arange(mesh.node_count) + 1, mesh.points], "%d,%.12e,%.12e,%.12e")
        table(f"*ELEMENT,TYPE=C3D{nodes.shape[1]},ELSET=EALL", [np.arange(len(nodes)) + 1, nodes + 1], "%d")
        table("*NSET,NSET=PROBED", [np.unique(rows.indices) + 1], "%d")
        deck.write(
            f"*MATERIAL,NAME=M\n*CONDUCTIVITY\n{problem.conductivity['body']}\n*SOLID SECTION,ELSET=EALL,MATERIAL=M\n"
            f"*INITIAL CONDITIONS,TYPE=TEMPERATURE\nNALL,{ambient}\n"
            f"*STEP\n*HEAT TRANSFER,STEADY STATE,SOLVER={SOLVER}\n1,1\n*DFLUX\nEALL,BF,{problem.source}\n"
        )
        table("*FILM", [cells + 1, faces + 1], f"%d,F%d,{ambient},{h}")
        deck.write("*NODE PRINT,NSET=PROBED\nNT\n*END STEP\n")
    return folder, rows


def solve(problem, prepared, method, steps=None):
    folder, rows = prepared
    environment = os.environ | {"OMP_NUM_THREADS": str(os.cpu_count())}
    subprocess.run(["ccx", "job"], cwd=folder.name, env=environment, capture_output=True, check=True)
    lines = (line.split() for line in Path(folder.name, "job.dat").read_text().splitlines())
    nodes, values = np.array([words for words in lines if len(words) == 2 and words[0].isdigit()], dtype=float).T
    return [rows[:, nodes.astype(int) - 1] @ values]
