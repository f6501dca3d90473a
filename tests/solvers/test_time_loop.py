"""The time loop on small systems that have nothing to do with a mesh."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import csr_array

from feheat.linalg.constraints import Constraints
from feheat.linalg.solvers import SolverFactory
from feheat.solvers.anderson import Anderson
from feheat.solvers.context import RunContext
from feheat.solvers.control import TimeIntegrator
from feheat.solvers.loop import Event, Stop, TimeLoop
from feheat.solvers.runge_kutta import RungeKutta
from feheat.solvers.schemes import SCHEMES
from feheat.solvers.state import SolutionState
from feheat.solvers.tolerance import Tolerance


class Affine:
    linear = constant_tangent = True
    symmetric = nonsmooth = has_low_rank = False
    relaxation_time, jump = 0.0, None

    def __init__(self, matrix, load=0.0):
        self.matrix, self.load = csr_array(np.array(matrix, dtype=float)), load

    def residual(self, u, t):
        return self.matrix @ u - self.load

    def tangent(self, u, t):
        return self.matrix

    def dense_tangent(self, u, t):
        return None


class Network:
    """The system M u' + K u = load * on."""

    def __init__(self, mass, stiffness, load=0.0, scales=None, on=1.0):
        size, self._arguments = len(mass), (mass, stiffness, load, scales)
        self.storage, self.terms, self.delays = [Affine(mass)], [Affine(stiffness, on * np.array(load))], {}
        self.constraints, self.solver_factory = Constraints(size, np.empty(0, dtype=int)), SolverFactory(False)
        self.dofs = SimpleNamespace(scales=np.ones(size) if scales is None else np.array(scales))
        self.unit_groups = [np.array([index]) for index in range(size)]

    def with_discrete(self, discrete):
        return Network(*self._arguments, on=discrete["on"]) if discrete else self

    def impose(self, u, t):
        return u.copy()

    def term_flows(self, u, t, residuals):
        return {("all",): -residuals[0].sum()}

    def reaction_flows(self, residuals, at):
        return [{} for _ in residuals]

    def gross(self, flows):
        return sum(map(abs, flows.values()))


class Log:
    def __init__(self):
        self.steps, self.states = [], []
        self.observe, self.record = self.steps.append, self.states.append


def run(system, u, times, events=(), *, scheme="adaptive", step=None, tolerance=None, context=None, **discrete):
    context, u, log = context or RunContext(), np.array(u, dtype=float), Log()
    stepper = RungeKutta(system, SCHEMES[scheme], 1e-12, Tolerance(tolerance), context)
    start = stepper.at_start(SolutionState(0.0, u, stored=system.storage[0].residual(u, 0), discrete=discrete))
    log.integrator = TimeIntegrator(stepper, times[-1], context, step=step, is_fixed=scheme != "adaptive")
    TimeLoop(log.integrator, start, log, events).run([Stop(t, True, False) for t in times])
    return log


def test_a_thermostat_switches_at_the_exact_times():
    switches = []

    def switch(state):
        switches.append(state.t)
        return {"on": 1 - state.discrete["on"]}

    relay = Event(lambda state: state.u[0] - 0.6 if state.discrete["on"] else 0.4 - state.u[0], switch)
    last = run(Network([[1]], [[1]], [1]), [0], [3.0], [relay], tolerance=1e-7, on=1.0).states[-1]
    assert switches == pytest.approx(np.log(2.5) + np.log(1.5) * np.arange(6), abs=1e-5)
    assert last.totals["all",] == pytest.approx(last.u[0], abs=1e-9)


def test_an_event_that_comes_and_goes_within_a_step_is_found():
    chain = Network(np.eye(2), [[1, 0], [-1, 1]])  # the second unknown is t exp(-t), with its crest at t = 1
    runs = {end: run(chain, [1, 0], [end], tolerance=3e-3).steps for end in np.arange(3.0, 9.0)}
    crests = {end: next(step for step in steps if step.after.t > 1) for end, steps in runs.items()}
    end, crest = max(crests.items(), key=lambda pair: min(1 - pair[1].before.t, pair[1].after.t - 1))
    at_ends = max(crest.before.u[1], crest.after.u[1])
    level = (at_ends + crest.at(1.0).u[1]) / 2
    assert level > at_ends + 1e-4
    last = run(chain, [1, 0], [end], [Event(lambda state: state.u[1] - level)], tolerance=3e-3).states[-1]
    assert crest.before.t < last.t < 1 and last.u[1] == pytest.approx(level, abs=1e-8)


def test_dense_output_is_as_good_as_the_steps():
    for step in run(Network([[1]], [[1]]), [1], [3.0]).steps:
        t = 0.7 * step.before.t + 0.3 * step.after.t
        assert step.at(t).u[0] == pytest.approx(np.exp(-t), abs=3e-4)
        assert step.at(t).flows["all",] == pytest.approx(-np.exp(-t), abs=3e-4)


def test_an_unknown_without_storage_follows_from_the_start():
    states = run(Network([[1, 0], [0, 0]], [[1, -1], [-1, 2]]), [1, 7], [1e-3, 2.0], tolerance=1e-7).states
    for state in states:
        assert state.u == pytest.approx(np.exp(-state.t / 2) * np.array([1, 0.5]), abs=1e-6)


def test_the_unit_of_an_unknown_changes_no_step():
    stiffness, to_micro = np.array([[2.0, -1], [-1, 30]]), np.diag([1, 1e-6])
    plain = run(Network(np.eye(2), stiffness), [1, 1], [1.0])
    scaled = run(Network(to_micro, stiffness @ to_micro, scales=[1, 1e6]), [1, 1e6], [1.0])
    assert [step.after.t for step in scaled.steps] == pytest.approx([step.after.t for step in plain.steps], rel=1e-6)
    assert to_micro @ scaled.states[0].u == pytest.approx(expm(-stiffness) @ [1, 1], abs=1e-4)


def test_a_replay_takes_the_same_steps_on_another_system():
    first = run(Network([[1]], [[1]]), [1], [0.5, 3.0])
    second = run(Network([[1]], [[4]]), [1], [0.5, 3.0], context=RunContext(replay=first.integrator.log))
    assert [step.after.t for step in second.steps] == pytest.approx([step.after.t for step in first.steps], rel=1e-12)


@pytest.mark.parametrize("scheme", list(SCHEMES))
def test_the_estimate_of_the_global_error_covers_it_closely(scheme):
    stiffness = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    step = None if scheme == "adaptive" else 0.05
    for state in run(Network(np.eye(3), stiffness), [1, 0, 0], [0.5, 2.0, 8.0, 20.0], scheme=scheme, step=step).states:
        error = np.abs(state.u - expm(-stiffness * state.t) @ [1, 0, 0]).max()
        assert error < state.error.max() < 10 * error


def test_anderson_solves_a_linear_fixed_point_in_as_many_iterations_as_it_has_unknowns():
    rng = np.random.default_rng(0)
    matrix, load, x, anderson = rng.normal(size=(4, 4)), rng.normal(size=4), np.zeros(4), Anderson(depth=4)
    for _ in range(5):
        x = anderson.mixed(matrix @ x + load, matrix @ x + load - x)
    assert x == pytest.approx(np.linalg.solve(np.eye(4) - matrix, load), rel=1e-6)
