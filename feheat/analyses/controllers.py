"""Controllers in a run: the sensors of PID controllers, and the events of thermostats."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from feheat.analyses.settling import settled
from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.model.formula import Constant, Operation
from feheat.model.procedures import Controller
from feheat.model.result_expressions import ResultExpression, look_up
from feheat.physics.modules.controllers import PidTerm
from feheat.physics.problem import Problem
from feheat.quantities import QuantityKind
from feheat.results.catalogue import standard
from feheat.results.frames import Frames
from feheat.results.postprocessors import declared_by, needed_for, outputs_of
from feheat.results.record import nested
from feheat.results.recorder import Recorder
from feheat.solvers.loop import Event
from feheat.solvers.state import SolutionState

_MOST_CYCLES = 5000
"""A thermostat chatters if its last cycle would fit into the rest of the run more often than this."""


class ResultSensor:
    """It reads an expression of the results, and its gradient, from the unknowns alone."""

    def __init__(self, recorder: Recorder, reads: ResultExpression) -> None:
        self._problem, self._reads = recorder.problem, reads
        self._postprocessors = needed_for(recorder.postprocessors, reads.paths.values()) or recorder.postprocessors
        declared = declared_by(self._postprocessors)
        paths = {name: tuple(map(str, path)) for name, path in reads.paths.items() if path != ("t",)}
        self._quantities = {name: declared.get(path) or standard(path) for name, path in paths.items()}
        kinds = {quantity and quantity.kind for quantity in self._quantities.values()}
        are_degrees = kinds <= {QuantityKind.TEMPERATURE, QuantityKind.TEMPERATURE_DIFFERENCE}
        self.per_unit = self._problem.case.degrees.kelvins if are_degrees else 1.0
        self._needs_flows = not are_degrees

    def _results(self, u: FloatArray, t: float) -> dict[str, float]:
        rows = {name: quantity and quantity.weights for name, quantity in self._quantities.items()}
        if all(rows.values()):
            return {name: float(row.apply(u)) if (row := rows.get(name)) else t for name in self._reads.paths}
        problem, flows = self._problem, {}
        if self._needs_flows:
            pairs = zip(problem.terms, problem.declared_terms, strict=True)
            residuals = [0 * u if isinstance(kind, PidTerm) else term.residual(u, t) for term, kind in pairs]
            flows = problem.flows(u, t, residuals)
        frames = replace(Frames.of(SolutionState(t, u, flows)), is_reported=False)
        summary = nested(outputs_of(self._postprocessors, frames).values, {"t": [t]})
        return {name: float(look_up(summary, path, self._reads.text)[-1]) for name, path in self._reads.paths.items()}

    def value(self, u: FloatArray, t: float) -> float:
        return float(self._reads.formula.evaluate(self._results(u, t)))

    def gradient(self, u: FloatArray, t: float) -> FloatArray:
        """A result that declares no gradient counts as constant, which only slows Newton's method."""
        results, row = self._results(u, t), np.zeros(len(u))
        for name, quantity in self._quantities.items():
            if quantity and (weights := quantity.gradient(u, t)):
                row += self._reads.formula.derivative(name).evaluate(results) * weights.dense(len(u))
        return row


def connect_sensors(recorder: Recorder) -> None:
    """Let the PID controllers of the recorder's problem read its results."""
    for name, controller in recorder.problem.case.controllers.items():
        recorder.problem.sensors[name] = ResultSensor(recorder, controller.reads)


def _thermostats(problem: Problem) -> dict[str, Controller]:
    return {name: controller for name, controller in problem.case.controllers.items() if controller.is_thermostat}


def _margin(recorder: Recorder, name: str, state: SolutionState) -> float:
    """Return a number that is zero or more where the thermostat is due to switch."""
    given, is_on = recorder.problem.case.controllers[name], state.discrete[f"controllers.{name}.output"]
    high, low = (given.off_above, given.on_below) if given.on_above is None else (given.on_above, given.off_below)
    test, level = (">=", high) if is_on == (given.on_above is None) else ("<=", low)
    assert level is not None
    return recorder.margin(state, replace(given.reads, formula=Operation(test, (given.reads.formula, Constant(level)))))


def switch_times(discrete: Mapping[str, float], name: str) -> list[float]:
    return [t for key, t in discrete.items() if key.startswith(f"{name} switch ")]


def _switch(name: str, end: float, state: SolutionState) -> dict[str, float]:
    """The discrete state also holds the time of each switch, so that checkpoints keep them."""
    times, output = switch_times(state.discrete, name), f"controllers.{name}.output"
    if len(times) > 3 and (cycle := state.t - times[-2]) * _MOST_CYCLES < end - state.t:
        raise InputError(
            f"controllers.{name} chatters: by t = {state.t:.6g} s it switches on and off within {cycle:.3g} s. Widen "
            "its band, let it read something that does not follow its output at once, or give target and gain."
        )
    return {output: 1 - state.discrete[output], f"{name} switch {len(times)}": state.t}


def thermostat_events(recorder: Recorder, end: float) -> Iterator[Event]:
    for name in _thermostats(recorder.problem):
        yield Event(partial(_margin, recorder, name), partial(_switch, name, end))


def with_thermostats_set(recorder: Recorder, state: SolutionState) -> SolutionState:
    """Put each thermostat that has no position yet into the one that its reading asks for. That is no switch."""
    problem = recorder.problem
    for name, given in _thermostats(problem).items():
        if (output := f"controllers.{name}.output") not in state.discrete:
            state = replace(state, discrete={**state.discrete, output: given.initial})
            if _margin(recorder, name, replace(state, flows=problem.flows(state.u, state.t))) >= 0:
                u = state.u.copy()
                u[problem.dofs[output]] = position = 1 - given.initial
                state = replace(state, u=settled(problem, u, state.t), discrete={**state.discrete, output: position})
    return state


def note_switches(recorder: Recorder, state: SolutionState) -> None:
    for name in _thermostats(recorder.problem):
        recorder.facts["controllers", name, "switches"] = switch_times(state.discrete, name)
