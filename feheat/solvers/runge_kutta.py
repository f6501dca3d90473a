"""One step of a diagonally implicit Runge-Kutta scheme, in conservative form."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.linalg.sparse import diagonal
from feheat.solvers.context import RunContext
from feheat.solvers.global_error import propagated
from feheat.solvers.newton import Newton
from feheat.solvers.schemes import Scheme
from feheat.solvers.state import Flows, SolutionState, Step
from feheat.solvers.system import System
from feheat.solvers.tolerance import Tolerance

_SOLVE_SHARE = 0.01
"""The error left in a step's solves, as a share of the tolerance. It is squared where results must be smooth."""
_ITERATIONS = {(True, False): 12, (True, True): 40, (False, False): 30, (False, True): 400}
"""Newton's limit, by whether the step's length is controlled and whether the storage is nonsmooth."""
_THIRD_ORDER_SHARE = 3.5
"""The third-order solution errs by about this times (estimate / range)^(1/3) of the second-order estimate."""
_FADING = 0.6
"""The reported error is at least this share of the one a step before."""
_MARGIN = 2.0
"""The reported error is this times the leading term that is estimated."""


class _RungeKuttaStage(NamedTuple):
    t: float
    u: FloatArray
    stored: FloatArray
    outflow: FloatArray
    """The sum of the terms' residuals as they act, which is after any delay."""
    flows: Flows
    relaxed: Mapping[str, FloatArray]
    """The value of each relaxation variable."""
    rates: Mapping[str, FloatArray]


def _combination(weights: Any, vectors: Sequence[FloatArray]) -> FloatArray:
    total = weights[0] * vectors[0]
    for weight, vector in zip(weights[1:], vectors[1:], strict=False):
        total += weight * vector
    return total


def _total(vectors: Sequence[FloatArray]) -> FloatArray:
    return sum(vectors[1:], vectors[0])


class RungeKutta:
    """Loads are read `time_epsilon` inside the ends of a step, so that a jump at an end falls on the right side.

    A relaxation variable r follows its target by delay * r' + r = target. The targets are the residuals of the terms
    that have a relaxation time, and the unknowns for each of the system's delayed copies.
    """

    max_growth = 5.0

    def __init__(
        self, system: System, scheme: Scheme, time_epsilon: float, tolerance: Tolerance, context: RunContext
    ) -> None:
        self._scheme, self._epsilon, self.tolerance = scheme, time_epsilon, tolerance
        self.estimates_error = context.estimate_time_error
        self.stage_times = scheme.times
        is_exact = context.smooth or scheme.lasting_error is None
        self._reduction, self.solve_share = (1e-8, _SOLVE_SHARE**2) if is_exact else (1e-5, _SOLVE_SHARE)
        self._system = system
        self._use(system)

    def _use(self, system: System) -> None:
        self.system, self._storing = system, len(system.storage)
        self.newton = Newton(system, [*system.storage, *system.terms], modified=True, storing=self._storing)
        self._delayed_terms = {f"term {i}": i for i, term in enumerate(system.terms) if term.relaxation_time}
        self._delays = {name: system.terms[i].relaxation_time for name, i in self._delayed_terms.items()}
        self._delays |= {f"copy {name}": delay for name, delay in system.delays.items()}
        self._has_algebraic_unknowns: bool | None = None
        self.has_fronts = any(term.nonsmooth for term in system.storage)
        self.worthwhile_growth = 1.5 if self.newton.constant or not system.solver_factory.iterative else 1.1

    def longest_step(self, state: SolutionState) -> float:
        return np.inf

    def prepare(self, state: SolutionState, end: float) -> SolutionState:
        return state

    def at_start(self, state: SolutionState, *, is_steady: bool = False) -> SolutionState:
        """Add the flows and the relaxation variables to an initial state. Unless it is steady, those are at rest."""
        u, t = state.u, state.t + self._epsilon
        residuals = [term.residual(u, t) for term in self.system.terms]
        relaxed = self._targets(u, residuals)
        if not is_steady:
            relaxed = {name: np.full(len(u), 0.0 if name in self._delayed_terms else u.mean()) for name in relaxed}
        stage = self._stage(t, u, state.stored, residuals, relaxed)
        return self._state(state, stage, state.t, self._flows(stage, 0.0))

    def restart(self, state: SolutionState) -> SolutionState:
        """Constrained unknowns jump with the loads. The others keep what they store, or follow if they store none."""
        if (system := self._system.with_discrete(state.discrete)) is not self.system:
            self._use(system)
        self.tolerance.update(system, state)
        t = state.t + self._epsilon
        u, stored, size = system.impose(state.u, t), state.stored, self.newton.size
        self.tolerance.update(system, replace(state, u=u))
        tolerance = self.tolerance.solve_tolerance(self.solve_share)
        jumped = size(u - state.u) > max(tolerance, 1e-9 * size(u))
        if self._has_algebraic_unknowns is None:
            tangents = (term.tangent(u, t) for term in system.storage)
            capacities = sum(np.abs(diagonal(matrix)) for matrix in tangents if matrix is not None)
            self._has_algebraic_unknowns = not system.constraints.gather(capacities).all()
        is_given = state.t == 0 and not np.array_equal(_total([term.residual(u, t) for term in system.storage]), stored)
        if jumped or is_given or self._has_algebraic_unknowns:
            # A vanishing step also places the unknowns that store nothing.
            weights = np.repeat([1.0, self._epsilon * self._has_algebraic_unknowns], [self._storing, len(system.terms)])
            u, residuals, _ = self.newton.solve(
                weights, stored, u, t, tolerance=tolerance, reduction=1e-8, limit=200, relative=1e-8
            )
            stored = _total(residuals[: self._storing])
            state = self._accumulated(state, system.reaction_flows([stored - state.stored], None)[0])
        relaxed = self.relaxed(state)
        stage = self._stage(t, u, stored, [term.residual(u, t) for term in system.terms], relaxed)
        dropped = ("outflow slope", "slope") if jumped else ("outflow slope",)
        state = replace(state, history={name: value for name, value in state.history.items() if name not in dropped})
        return self._state(state, stage, state.t, {**state.flows, **stage.flows})

    def _targets(self, u: FloatArray, residuals: Sequence[FloatArray]) -> dict[str, FloatArray]:
        return {
            name: residuals[self._delayed_terms[name]] if name in self._delayed_terms else u for name in self._delays
        }

    def relaxed(self, state: SolutionState) -> dict[str, FloatArray]:
        """Return the values of the relaxation variables."""
        copies = {f"copy {name}": value for name, value in state.delayed.items()}
        return {name: state.history[name] for name in self._delayed_terms} | copies

    def with_relaxed(self, state: SolutionState, values: Sequence[FloatArray]) -> SolutionState:
        """Return the state with other values of those, in the same order. It then needs a restart."""
        terms, copies = values[: len(self._delayed_terms)], values[len(self._delayed_terms) :]
        history = {**state.history, **dict(zip(self._delayed_terms, terms, strict=True))}
        return replace(state, history=history, delayed=dict(zip(state.delayed, copies, strict=True)))

    def _stage(
        self,
        t: float,
        u: FloatArray,
        stored: FloatArray,
        residuals: list[FloatArray],
        bases: dict[str, FloatArray],
        implicit: float = 0.0,
    ) -> _RungeKuttaStage:
        """The relaxation variables take an implicit step of length `implicit` from their `bases`."""
        targets = self._targets(u, residuals)
        rates = {name: (targets[name] - base) / (implicit + self._delays[name]) for name, base in bases.items()}
        relaxed = {name: base + implicit * rates[name] for name, base in bases.items()}
        for name, index in self._delayed_terms.items():
            residuals[index] = relaxed[name]
        return _RungeKuttaStage(
            t, u, stored, _total(residuals), self.system.term_flows(u, t, residuals), relaxed, rates
        )

    def _copies(self, stage: _RungeKuttaStage) -> dict[str, FloatArray]:
        return {name: stage.relaxed[f"copy {name}"] for name in self.system.delays}

    def _flows(self, stage: _RungeKuttaStage, storing: FloatArray | float) -> Flows:
        at = stage.u, stage.t, self._copies(stage)
        return {**self.system.reaction_flows([storing + stage.outflow], at)[0], **stage.flows}

    def _state(
        self, base: SolutionState, stage: _RungeKuttaStage, t: float, flows: Flows, **history: FloatArray
    ) -> SolutionState:
        history |= {"outflow": stage.outflow, **{name: stage.relaxed[name] for name in self._delayed_terms}}
        history |= {f"{name} rate": rate for name, rate in stage.rates.items()}
        changes: dict[str, Any] = {"delayed": self._copies(stage), "history": {**base.history, **history}}
        return replace(base, t=t, u=stage.u, stored=stage.stored, flows=flows, **changes)

    def _accumulated(self, state: SolutionState, amounts: Flows) -> SolutionState:
        totals = {**state.totals, **{key: state.totals.get(key, 0.0) + amount for key, amount in amounts.items()}}
        return replace(state, totals=totals, gross=state.gross + self.system.gross(amounts))

    def _stages(self, state: SolutionState, end: float, limit: int) -> list[_RungeKuttaStage]:
        system, scheme, h = self.system, self._scheme, end - state.t
        epsilon = min(self._epsilon, h / 4)
        times = np.clip(state.t + h * scheme.times, state.t + epsilon, end - epsilon)
        rates = {name: state.history[f"{name} rate"] for name in self._delays}
        first = _RungeKuttaStage(
            state.t, state.u, state.stored, state.history["outflow"], state.flows, self.relaxed(state), rates
        )
        stages, tolerance = [first], self.tolerance.solve_tolerance(self.solve_share)
        for row, predictor, t in zip(scheme.table[1:], scheme.predictors, times[1:], strict=True):
            implicit = h * row[len(stages)]
            bases = {
                name: value + h * _combination(row, [stage.rates[name] for stage in stages])
                for name, value in first.relaxed.items()
            }
            weights = np.repeat([1.0, implicit], [self._storing, len(system.terms)])
            rhs = state.stored - _combination(h * row, [stage.outflow for stage in stages])
            for name, index in self._delayed_terms.items():
                share = implicit / (implicit + self._delays[name])
                weights[self._storing + index] *= share
                rhs -= implicit * (1 - share) * bases[name]
            if self.newton.nonsmooth:
                guess = stages[-1].u
            elif len(stages) == 1:
                guess = state.u + h * scheme.times[1] * state.history.get("slope", 0.0)
            else:
                guess = _combination(predictor, [stage.u for stage in stages])
            u, residuals, _ = self.newton.solve(
                weights,
                rhs,
                system.impose(guess, t),
                t,
                tolerance=tolerance,
                reduction=self._reduction,
                limit=limit,
                relative=1e-7 * self.tolerance.is_at_rest,
            )
            stored = _total(residuals[: self._storing])
            stages.append(self._stage(t, u, stored, residuals[self._storing :], bases, implicit))
        return stages

    def step(self, state: SolutionState, end: float, steps_ahead: int | None) -> Step:
        system, scheme, h = self.system, self._scheme, end - state.t
        stages = self._stages(state, end, _ITERATIONS[steps_ahead is not None, self.has_fronts])
        last, outflows = stages[-1], [stage.outflow for stage in stages]
        gains = [stage.stored - state.stored for stage in stages]
        residuals = [
            _combination(scheme.rate_weights[-1] / h, gains) + last.outflow,
            gains[-1] / h + _combination(scheme.weights, outflows),
        ]
        now, mean = system.reaction_flows(residuals, (last.u, last.t, self._copies(last)))
        mean |= {key: float(scheme.weights @ [stage.flows[key] for stage in stages]) for key in last.flows}
        after = self._state(state, last, end, {**now, **last.flows}, slope=(last.u - state.u) / h)
        after = self._accumulated(after, {key: h * flow for key, flow in mean.items()})
        tolerance = self.tolerance.update(system, after, state)
        if scheme.lasting_error is None or scheme.passing_error is None:
            return Step(state, after)

        def inner() -> SolutionState:
            flows = self._flows(stages[-2], _combination(scheme.rate_weights[-2] / h, gains))
            return self._state(state, stages[-2], state.t + h * scheme.times[-2], flows)

        if steps_ahead is None and not self.estimates_error:
            return Step(state, after, third=inner)
        weights = h * (scheme.lasting_error + scheme.passing_error / (1 + 2 * (steps_ahead or 0)) ** 2)
        # The step's own matrix turns the estimate into unknowns, and damps what the scheme damps (Hosea and Shampine).
        self._local = self.newton.correction(system.constraints.gather(_combination(weights, outflows)), 0.05)
        scaled = self._local / self.newton.scales
        # A front makes a passing error at each node that it crosses. Nothing is lost by that, so the mean counts.
        self._local_size = float(np.sqrt(np.mean(scaled**2)) if self.has_fronts else np.abs(scaled).max())
        return Step(state, after, self._local_size / tolerance, 3, inner)

    def accept(self, step: Step) -> Step:
        if self.estimates_error:
            is_embedded = self._scheme.lasting_error is not None
            history, error = self._embedded_error(step) if is_embedded else self._one_step_error(step)
            if self._delayed_terms:
                # Relaxation makes waves, whose errors travel with them and decay at half the relaxation rate.
                delay, h = max(self._delays[name] for name in self._delayed_terms), step.after.t - step.before.t
                waves = step.before.history.get("wave error", 0.0) * delay / (delay + h / 2) + self._local_size
                history["wave error"], error = np.array(waves), error + waves * self.newton.scales
            if step.before.error is not None:  # an error that changes its sign would seem to vanish on the way
                error = np.maximum(error, _FADING * step.before.error)
            step = replace(step, after=replace(step.after, history={**step.after.history, **history}, error=error))
        self.tolerance.update(self.system, step.after)
        return step

    def _embedded_error(self, step: Step) -> tuple[dict[str, FloatArray], FloatArray]:
        """The estimate is that of the second-order solution. Only the third-order share of it builds up."""
        history = step.before.history
        share = min(_THIRD_ORDER_SHARE * (self._local_size / (self.tolerance.present + 1e-300)) ** (1 / 3), 1.0)
        carried = history.get("error", 0.0) + self.newton.storage_product(share * self._local)
        carried, error = propagated(self.newton, self.system.constraints, carried, self._scheme.table[-1, -1])
        return {"error": carried}, _MARGIN * (np.abs(error) + np.abs(self._local))

    def _one_step_error(self, step: Step) -> tuple[dict[str, FloatArray], FloatArray]:
        """The local error is (theta - 1/2) h^2 y'' for the stored quantity y, or h^3 y''' / 12 at theta = 1/2."""
        before, after, theta = step.before, step.after, self._scheme.table[-1, -1]
        h, history = after.t - before.t, before.history
        slope = (after.history["outflow"] - history["outflow"]) / h
        if theta != 0.5:
            local = (0.5 - theta) * h**2 * slope
        else:
            local = h**3 / 6 * (history.get("outflow slope", 0.0) - slope) / (h + history.get("length", h))
        carried = history.get("error", 0.0) + local
        if self._delayed_terms:
            self._local_size = self.newton.size(self.newton.correction(self.system.constraints.gather(local), 0.05))
        if theta:
            carried, error = propagated(self.newton, self.system.constraints, carried, 1.0)
            if theta < 1:  # the matrix carries the error over half a step at a time
                carried = propagated(self.newton, self.system.constraints, carried, 1.0)[0]
        else:
            error = self.newton.correction(-self.system.constraints.gather(carried), 1e-3)
            outflow = _total([term.residual(after.u + error, after.t - self._epsilon) for term in self.system.terms])
            carried = carried - h * (outflow - after.history["outflow"])
        if theta == 0.5 and "outflow slope" not in history:
            # One slope gives only a bound on the first step's error, with a sign that could cancel later errors.
            carried = history.get("error", 0 * carried)
        return {"error": carried, "outflow slope": slope, "length": np.array(h)}, _MARGIN * np.abs(error)
