"""The default tolerance holds at every reported time, and each run's estimate covers its error in time."""

import numpy as np
import pytest
from scipy.linalg import eigh
from toml_cases import case_of, problem_of

import feheat as fh
from feheat.analyses.single import analyse
from feheat.solvers.context import RunContext

WALL = """
geometry = { shape = "box", size = [0.05] }
mesh = { size = 0.005, order = 2, refine = [{ on = "xmin", size = 2e-5 }] }
initial = 20
"""


def random_wall(seed):
    """A sudden load, reported over six decades that end long after the wall has settled."""
    rng = np.random.default_rng(seed)
    k, h = 10 ** rng.uniform(0, 2), 10 ** rng.uniform(0, 3)
    hot = [{"temperature": 500}, {"flux": 1e4}, {"convection": {"h": h, "ambient": 1000}}][seed % 3]
    cold = [{"temperature": 20}, {"convection": {"h": 50, "ambient": 20}}][seed % 2]
    times = 0.05**2 * 4e6 / k * rng.uniform(0.5, 2) * np.logspace(-6, 0, 7)
    return {
        "materials": {"body": {"conductivity": k, "heat_capacity": 4e6}},
        "boundaries": {"xmin": hot, "xmax": cold},
        "analysis": {"type": "transient", "times": times.tolist()},
    }


def exact_in_time(keys, times):
    """The semi-discrete solution by dense modes, and the heat flows through the two faces."""
    model = fh.assemble(case_of(WALL, **keys))
    K, M, free = model.conductance.toarray(), model.capacity.toarray(), np.ones(len(model.load), dtype=bool)
    free[model.fixed] = False
    steady = np.zeros(len(free))
    steady[model.fixed] = model.fixed_values
    steady[free] = np.linalg.solve(K[free][:, free], (model.load - K @ steady)[free])
    rates, modes = eigh(K[free][:, free], M[free][:, free])
    amplitudes = np.exp(-np.outer(times, rates)) * (modes.T @ (M @ (20 - steady))[free])
    T, slopes = np.tile(steady, (len(times), 1)), np.zeros((len(times), len(free)))
    T[:, free] += amplitudes @ modes.T
    slopes[:, free] = -(amplitudes * rates) @ modes.T
    flows, x = {}, np.ravel(model.points)
    for name, node in (("xmin", x.argmin()), ("xmax", x.argmax())):
        face = keys["boundaries"][name]
        film = face.get("convection", {"h": 0, "ambient": 0})
        supplied = face.get("flux", 0) + film["h"] * (film["ambient"] - T[:, node])
        flows[name] = supplied if free[node] else (slopes @ M + T @ K)[:, node]
    return T[:, np.argsort(x)], flows


def run(keys, context=None, **analysis):
    record = analyse(problem_of(WALL, **keys | {"analysis": keys["analysis"] | analysis}), context)
    T = np.array([record.fields.values("temperature", frame) for frame in range(len(record.summary["times"]))])
    return record, T[:, np.argsort(record.solution.state.mesh.points[:, 0])]


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
@pytest.mark.parametrize("seed", range(6))
def test_six_decades_of_time(seed, scheme):
    keys = random_wall(seed)
    record, T = run(keys, scheme=scheme)
    exact, flows = exact_in_time(keys, keys["analysis"]["times"])
    errors, ranges, bars = np.abs(T - exact).max(axis=1), np.ptp(exact, axis=1), record.solution.time_errors
    assert (errors < 1e-3 * ranges).all() and (bars.unknowns < 2e-3 * ranges).all()
    assert (errors < bars.unknowns + 1e-5 * ranges).all()
    assert record.solution.state.u.max() == pytest.approx(T[-1].max())
    for name, flow in flows.items():
        scale = np.maximum(np.abs(flow), 0.01 * np.abs(list(flows.values())).max(axis=0))
        error = np.abs(record.summary["boundaries"][name]["heat_flow"] - flow)
        assert (error < 2e-3 * scale).all()
        assert (error < sum(bar for key, bar in bars.flows.items() if key.name == name) + 5e-4 * scale).all()


@pytest.mark.parametrize("scheme", ["projection", "adaptive"])
def test_the_last_thousandth_of_a_decay(scheme):
    keys = random_wall(0) | {"boundaries": {"xmin": {"temperature": 0}, "xmax": {"temperature": 0}}}
    times = 0.05**2 * 4e6 / keys["materials"]["body"]["conductivity"] / np.pi**2 * np.array([1.0, 4, 7])
    record, T = run(keys, scheme=scheme, times=times.tolist())
    exact, flows = exact_in_time(keys, times)
    assert (np.abs(T - exact).max(axis=1) < 2e-3 * np.ptp(exact, axis=1)).all()
    assert record.summary["boundaries"]["xmin"]["heat_flow"] == pytest.approx(flows["xmin"], rel=2e-3)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_fixed_steps_know_their_error(seed):
    keys = random_wall(seed)
    times = keys["analysis"]["times"][-1] * np.array([0.1, 0.3, 1])
    record, T = run(keys, scheme="implicit", step=times[-1] / 100, times=times.tolist())
    ratios = record.solution.time_errors.unknowns / np.abs(T - exact_in_time(keys, times)[0]).max(axis=1)
    assert ((ratios > 1) & (ratios < 4)).all()


def test_a_stepped_cycle_knows_its_error():
    keys = {
        "materials": {"body": {"conductivity": 15, "heat_capacity": 4e6}},
        "boundaries": {"xmin": {"flux": "1e5*(mod(t, 60) < 10)"}, "xmax": {"convection": {"h": 20, "ambient": 20}}},
        "analysis": {"type": "periodic", "period": 60, "every": 15},
    }
    _, projected = run(keys, tolerance=1e-6)
    record, stepped = run(keys | {"materials": {"body": {"conductivity": "15 + 1e-12*T", "heat_capacity": 4e6}}})
    ratios = record.solution.time_errors.unknowns / np.abs(stepped - projected).max(axis=1)
    assert record.summary["solver"]["cycles"] > 1 and ((ratios > 1) & (ratios < 50)).all()


def test_ablation_knows_its_error_and_can_be_replayed():
    keys = {
        "mesh": {"size": 0.005},
        "materials": {"body": {"conductivity": 15, "density": 4e3, "specific_heat": 1e3}},
        "boundaries": {"xmin": {"flux": "1e6*(1 + t/20)", "ablation": {"temperature": 900, "latent_heat": 1e6}}},
        "analysis": {"type": "transient", "times": [15, 30], "tolerance": 1.0},
    }
    (record, T), (finer, closer) = run(keys), run(keys, RunContext(tolerance_factor=0.02))
    depths, bars = [r.summary["boundaries"]["xmin"]["recession"] for r in (record, finer)], record.solution.time_errors
    assert (np.abs(T - closer).max(axis=1) < bars.unknowns).all() and bars.unknowns.max() < 10
    assert (np.abs(np.subtract(*depths)) <= bars.auxiliary["depths"]).all()
    again, _ = run(keys, RunContext(replay=record.solution.steps, tolerance_factor=0.02))
    assert again.summary["solver"]["steps"] == record.summary["solver"]["steps"] < finer.summary["solver"]["steps"] / 2
