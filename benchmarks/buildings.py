"""The time of `feheat run`, from start-up to the report, on a window frame and on a year of weather.

python benchmarks/buildings.py [NAME...]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASES = Path(__file__).parents[1] / "cases"
WALL = (CASES / "wall_through_a_year.toml").read_text().partition("[analysis]")[0]
WALL += '[analysis]\ntype = "transient"\nend = "365 day"\nevery = "1 day"\n[initial]\ntemperature = "steady"\n'
SLAB_EDGE = """[geometry]
shape = "parts"
parts = [
    { name = "block", min = [0, 0], max = [0.15, 1] },
    { name = "wool", min = [0.15, 0], max = [0.27, 1] },
    { name = "brick", min = [0.27, 0], max = [0.37, 1] },
    { name = "block", min = [-0.8, 0], max = [0.22, 0.1] },
]
"""
JUNCTION = SLAB_EDGE + WALL[WALL.index("[materials]") :].replace('on = "outer"', 'on = "xmax"').replace(
    'on = "inner"', 'where = "x <= 0 and x > -0.8 and y > 0"'
)
RUNS = {
    "frame": (CASES / "window_frame.toml").read_text(),
    "linear_wall": WALL,
    "linear_junction": JUNCTION,
    "wall": WALL.replace(", linear = true", ""),
    "junction": JUNCTION.replace(", linear = true", ""),
}


def measure(name):
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        case.write_text(RUNS[name].replace('"buildings/', f'"{CASES.as_posix()}/buildings/'))
        start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
        done = subprocess.run([sys.executable, "-m", "feheat", "run", case, "--json"], capture_output=True, check=True)
        seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    summary, cpu = json.loads(done.stdout), sum(after[:2]) - sum(before[:2])
    print(f"{name}: {seconds:.1f} s, {cpu:.1f} s of CPU, {summary['mesh']['unknowns']} unknowns", summary["timings"])


if __name__ == "__main__":
    for name in sys.argv[1:] or RUNS:
        measure(name)
