"""What a stream or a few nodes add to the time of a solve, beside films with a given ambient temperature.

NUMBA_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/systems.py
"""

import time

import feheat as fh
from feheat.geometry.meshing import mesh_for
from feheat.model.case import resolve

STREAM = fh.Stream(inlet=20, mass_flow=0.01, specific_heat=4180, path=[[0, 0.03, 0], [0.12, 0.03, 0]])
FLUIDS = {
    "ambient": ({"ambient": 20}, {}),
    "stream": ({"to": "fluid"}, {"streams": {"fluid": STREAM}}),
    "nodes": (
        {"to": "fluid"},
        {
            "nodes": {"fluid": fh.Node(capacity=500), "wall": fh.Node(), "room": fh.Node(temperature=20)},
            "links": {
                "inner": fh.Link(between=("fluid", "wall"), conductance=80),
                "outer": fh.Link(between=("wall", "room"), conductance=80),
            },
        },
    ),
}
RUNS = (("steady", 0.005), ("steady", 0.002), ("transient", 0.005), ("transient", 0.003))


def plate(kind, size):
    return fh.Case(
        geometry=fh.Box(size=[0.12, 0.06, 0.01]),
        mesh={"size": size},
        materials={"plate": fh.Material(conductivity=170, heat_capacity=2.4e6)},
        boundaries={"zmax": fh.Boundary(flux="1e5 * exp(-((x - 0.04)/0.02)^2)")},
        initial=20,
        analysis={"type": kind} | ({"end": 100, "every": 10} if kind == "transient" else {}),
        accuracy={"estimate": False},
    )


def seconds(case):
    """Return the least processor time of three solves, and the last result."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = fh.solve(case)
        times.append(time.process_time() - start)
    return min(times), result


if __name__ == "__main__":
    print("| Run | Unknowns | Method | Ambient, s | Stream | Nodes |\n|---|---|---|---|---|---|")
    for kind, size in RUNS:
        base = plate(kind, size)
        base = base.replace(geometry=fh.Geometry(), mesh={"file": mesh_for(resolve(base))})
        found = []
        for film, tables in FLUIDS.values():
            cooled = {"zmin": fh.Boundary(convection=fh.Convection(h=3000, **film))}
            found.append(seconds(base.replace(boundaries=base.boundaries | cooled, **tables)))
        (plain, result), *others = found
        cells = [kind, f"{result['mesh.unknowns']:,.0f}", others[0][1].summary["solver"]["method"], f"{plain:.2f}"]
        print(f"| {' | '.join([*cells, *(f'{taken / plain - 1:+.0%}' for taken, _ in others)])} |", flush=True)
