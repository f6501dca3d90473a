"""The six-die module from its case to a SPICE run, and a mission of a million rows. Each is a whole process.

python benchmarks/electronics.py [FOLDER]

It needs ngspice. The files are kept if a folder is given.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CASES = Path(__file__).parents[1] / "cases" / "electronics"
FEHEAT = [sys.executable, "-m", "feheat"]


def timed(title, command, folder):
    started, before = time.perf_counter(), os.times()
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    processor = sum(os.times()[2:4]) - sum(before[2:4])
    print(f"{title}: {time.perf_counter() - started:.1f} s, and {processor:.1f} s of processor time", flush=True)
    return done.stdout


def main(folder):
    outputs = ["-o", "power_module.cir", "-o", "power_module.npz"]
    timed("The 6 x 6 curves", [*FEHEAT, "export", CASES / "power_module.toml", *outputs], folder)
    shutil.copy(CASES / "power_module_pulses.cir", folder)
    printed = timed("ngspice", ["ngspice", "-b", "power_module_pulses.cir"], folder)
    print(*(line for line in printed.splitlines() if line.startswith(("hottest", "neighbour"))), sep="\n")
    names = np.load(folder / "power_module.npz")["inputs"]
    rows = np.column_stack([np.arange(10**6) / 100, np.random.default_rng(0).uniform(0, 100, (10**6, len(names)))])
    np.savetxt(folder / "drive.csv", rows, "%.2f", ",", header=",".join(["time", *names]), comments="")
    for title in ("A million rows, first run", "A million rows"):
        timed(title, [*FEHEAT, "mission", "power_module.npz", "drive.csv"], folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
