"""Projection and time steps agree on randomised linear models."""

import numpy as np
import pytest
from toml_cases import solved

TOLERANCE = 0.01


def random_signal(random, size):
    level, t = random.uniform(-size, size), random.uniform(0.1, 0.8)
    rows = np.column_stack([np.sort(random.uniform(0, 1, 4)), random.uniform(-size, size, 4)])
    return [
        level,
        {"of": "t", "table": rows.tolist()},
        f"where(t < {t}, {level}, {size})",
        f"{5 * size}*exp(-((t - {t})/0.01)^2)",
        f"{level}*sin({random.uniform(1, 20)}*t)*(1 + x)",
    ][random.integers(5)]


def random_model(seed):
    random, dim = np.random.default_rng(seed), (1, 1, 2)[seed % 3]
    geometry = {"shape": "composite_wall", "layers": [{"name": name, "thickness": 0.5} for name in "ab"], "start": 0.2}
    geometry |= {"size": [0.3]} if dim == 2 else {}
    geometry |= {"symmetry": "axial"} if random.random() < 0.3 else {}

    def condition():
        return [
            {"temperature": random_signal(random, 10)},
            {"flux": random_signal(random, 30)},
            {"convection": {"h": 10 ** random.uniform(-1, 2), "ambient": random_signal(random, 10)}},
        ][random.integers(3)]

    contact = {"between": ["a", "b"], "resistance": random.choice([0, 0.01, 1]).item()}
    times = [0] * (seed % 2) + np.sort(random.uniform(0.02, 1, 4)).tolist()
    return {
        "geometry": geometry,
        "mesh": {"size": 0.05 if dim == 1 else 0.15, "order": int(random.integers(1, 3))},
        "materials": {
            name: {"conductivity": 10 ** random.uniform(-1, 1), "heat_capacity": 10 ** random.uniform(-0.5, 1)}
            for name in "ab"
        },
        "boundaries": {"inner": condition(), "outer": condition()},
        "contacts": {"joint": contact} if random.random() < 0.7 else {},
        "sources": {"a": {"power_density": random_signal(random, 30)}},
        "initial": {"temperature": [3, "10*x", {"a": -5, "b": 5}][random.integers(3)]},
        "probes": {"p": [0.4, 0.1][:dim], "q": [1.0, 0.2][:dim]},
        "analysis": {"type": "transient", "times": times, "solver": "iterative" if seed % 6 == 2 else "auto"},
    }


def both(keys, **more):
    return (
        solved("", **keys | {"analysis": keys["analysis"] | more | own})
        for own in (
            {"scheme": "projection", "tolerance": TOLERANCE},
            {"scheme": "adaptive", "tolerance": TOLERANCE / 30, "solver": "direct"},
        )
    )


def check_agreement(seed):
    keys = random_model(seed)
    projected, stepped = both(keys)
    for t in stepped.times:
        assert projected.field(time=t) == pytest.approx(stepped.field(time=t), abs=TOLERANCE)
    names = ["boundaries.inner", "boundaries.outer", *(f"contacts.{name}" for name in keys["contacts"])]
    flows = [np.array([own.history(f"{name}.heat_flow") for name in names]) for own in (projected, stepped)]
    assert flows[0] == pytest.approx(flows[1], rel=3e-3, abs=3e-3 * np.abs(flows[1][:, -4:]).max())
    assert projected["energy.stored"] == pytest.approx(stepped["energy.stored"], abs=10 * TOLERANCE)
    assert projected["energy.imbalance"] < 1e-6


def check_stop(seed):
    keys = random_model(seed)
    history = solved("", **keys).history("probes.p")[-4:]
    level = history[[0, -1]].mean()
    projected, stepped = both(keys, stop_when=f"probes.p {'>=' if history[-1] > level else '<='} {level}")
    assert projected["stopped_at"] == pytest.approx(stepped["stopped_at"], rel=0.01, abs=1e-9)
    assert projected["probes.p"] == pytest.approx(stepped["probes.p"], abs=TOLERANCE)


@pytest.mark.parametrize("seed", range(8))
def test_temperatures_and_heat_flows_agree(seed):
    check_agreement(seed)


@pytest.mark.parametrize("seed", range(12, 15))
def test_loose_iterative_solves_cost_no_accuracy(seed):
    keys = random_model(seed)
    keys |= {"geometry": keys["geometry"] | {"size": [0.3]}, "probes": {}, "mesh": {"size": 0.03}}
    loose, exact = (
        solved("", **keys | {"analysis": keys["analysis"] | {"scheme": "projection", **own}})
        for own in ({"solver": "iterative", "tolerance": TOLERANCE}, {"solver": "direct", "tolerance": TOLERANCE / 30})
    )
    assert loose["solver.iterations"] > 2 * loose["solver.linear_solves"]
    for t in exact.times:
        assert loose.field(time=t) == pytest.approx(exact.field(time=t), abs=TOLERANCE)


@pytest.mark.parametrize("seed", range(8, 12))
def test_they_stop_at_the_same_moment(seed):
    check_stop(seed)
