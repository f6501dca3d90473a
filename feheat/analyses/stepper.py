"""One time step of the heat equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from feheat.analyses.newton import Newton
from feheat.analyses.schemes import Scheme
from feheat.analyses.start import Start
from feheat.arrays import FloatArray
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Flows
from feheat.solvers.state import SolutionState


class Lag(NamedTuple):
    """A quantity that follows a target with a delay: delay * rate + value = target."""

    value: FloatArray
    rate: FloatArray


@dataclass(frozen=True)
class Moment:
    """The model at one time. It is all that the next step needs, so a step can be taken again."""

    t: float
    T: FloatArray
    heat: FloatArray
    residuals: Sequence[FloatArray]
    """Of the problem's terms, as they act: after any delay."""
    flows: Flows
    lags: Mapping[int | str, Lag]
    """The residuals of delayed terms by their number, and the delayed temperature of materials by their name."""
    slope: FloatArray | float = 0.0
    """Of the temperature, to guess the next step's."""
    totals: Flows = field(default_factory=dict)
    """The heat of each account since the start."""
    turnover: float = 0.0

    @property
    def state(self) -> SolutionState:
        driving = {name: lag.value for name, lag in self.lags.items() if isinstance(name, str)}
        return SolutionState(self.t, self.T, self.flows, driving)


def _combination(weights: Any, vectors: Sequence[FloatArray]) -> FloatArray:
    total = weights[0] * vectors[0]
    for weight, vector in zip(weights[1:], vectors[1:], strict=False):
        total += weight * vector
    return total


def _total(vectors: Sequence[FloatArray]) -> FloatArray:
    return sum(vectors[1:], vectors[0])


class Stepper:
    """Loads are read `nudge` inside the ends of an interval, so that a jump at an end falls on the right side."""

    def __init__(self, problem: Problem, scheme: Scheme, nudge: float) -> None:
        self.problem = problem
        self.scheme = scheme
        self._nudge = nudge
        self._storing = len(problem.storage)
        self.newton = Newton(problem, [*problem.storage, *problem.terms], keeps_tangent=True)
        self._delays: dict[int | str, float] = {
            i: term.relaxation_time for i, term in enumerate(problem.terms) if term.relaxation_time
        }
        self._delays |= {
            m.name: m.material.relaxation_time for m in problem.material_blocks if m.material.relaxation_time
        }
        self.tolerance = 0.0
        """In degrees, for the solves within a step."""
        self.reduction = 1e-5 if scheme.lasting_error is not None else 1e-8

    def at_start(self, start: Start) -> Moment:
        """The given state, before any load has acted. No heat flows yet in a material that delays it."""
        problem, T = self.problem, start.T
        residuals = [term.residual(T, self._nudge) for term in problem.terms]
        lags = {}
        for key in self._delays:
            target = residuals[key] if isinstance(key, int) else T
            rest = np.zeros(len(T)) if isinstance(key, int) else np.full(len(T), T.mean())
            lags[key] = Lag(target if start.is_steady else rest, np.zeros(len(T)))
        acting = [lags[i].value if i in lags else residual for i, residual in enumerate(residuals)]
        moment = Moment(0.0, T, start.heat, acting, {}, lags)
        return replace(moment, flows=problem.flows(T, self._nudge, acting, 0.0, moment.state.delayed))

    def restart(self, moment: Moment, *, first: bool = False) -> Moment:
        """Just after a time at which loads may jump. Held nodes jump with them, and the heat of the others stays."""
        problem, t = self.problem, moment.t + self._nudge
        T = problem.constraint_handler.impose(moment.T, t)
        heat, totals, turnover = moment.heat, moment.totals, moment.turnover
        jumped = np.abs(T - moment.T).max() > max(self.tolerance, 1e-9 * np.abs(T).max())
        if jumped or problem.domain.coatings or (first and not np.array_equal(problem.stored(T), heat)):
            # A vanishing step also places the nodes that have no capacity.
            weights = np.repeat([1.0, self._nudge * bool(problem.domain.coatings)], [self._storing, len(problem.terms)])
            settled = self.newton.solve(weights, heat, T, t, tolerance=self.tolerance, reduction=1e-8, limit=200)
            T, heat = settled.T, _total(settled.residuals[: self._storing])
            taken_in = problem.reactions.flows(heat - moment.heat, problem.reactions.no_estimates)
            totals, turnover = _booked(moment, taken_in)
        residuals = [term.residual(T, t) for term in problem.terms]
        lags = {
            key: Lag(lag.value, ((residuals[key] if isinstance(key, int) else T) - lag.value) / self._delays[key])
            for key, lag in moment.lags.items()
        }
        acting = [lags[i].value if i in lags else residual for i, residual in enumerate(residuals)]
        slope = 0.0 if jumped else moment.slope
        return replace(
            moment, T=T, heat=heat, residuals=acting, lags=lags, slope=slope, totals=totals, turnover=turnover
        )

    def step(
        self, moment: Moment, end: float, *, limit: int = 12, to_go: float = 0
    ) -> tuple[Moment, FloatArray | None]:
        """The model at `end` and, if the scheme has one, the error that is left of this step after `to_go` more."""
        problem, scheme, h = self.problem, self.scheme, end - moment.t
        nudge = min(self._nudge, h / 4)
        times = np.clip(moment.t + h * scheme.times, moment.t + nudge, end - nudge)
        temperatures, heats, outflows = [moment.T], [moment.heat], [_total(moment.residuals)]
        rates = {key: [lag.rate] for key, lag in moment.lags.items()}
        flows = [problem.with_term_flows({}, moment.T, times[0], moment.residuals)]
        for row, t in zip(scheme.table[1:], times[1:], strict=True):
            stage = len(heats)
            implicit = h * row[stage]
            bases = {key: lag.value + h * _combination(row, rates[key]) for key, lag in moment.lags.items()}
            shares = {key: implicit / (implicit + delay) for key, delay in self._delays.items()}
            weights = np.array(
                [*[1.0] * self._storing, *(implicit * shares.get(i, 1.0) for i in range(len(problem.terms)))]
            )
            rhs = moment.heat - h * _combination(row, outflows)
            for key, base in bases.items():
                if isinstance(key, int):
                    rhs -= implicit * (1 - shares[key]) * base
            guess = problem.constraint_handler.impose(self._guess(moment, temperatures, h), t)
            T, residuals, _ = self.newton.solve(
                weights, rhs, guess, t, tolerance=self.tolerance, reduction=self.reduction, limit=limit
            )
            acting, lags = residuals[self._storing :], {}
            for key, base in bases.items():
                rate = ((acting[key] if isinstance(key, int) else T) - base) / (implicit + self._delays[key])
                rates[key].append(rate)
                lags[key] = Lag(base + implicit * rate, rate)
                if isinstance(key, int):
                    acting[key] = lags[key].value
            temperatures.append(T)
            heats.append(_total(residuals[: self._storing]))
            outflows.append(_total(acting))
            flows.append(problem.with_term_flows({}, T, t, acting))

        reached = Moment(end, T, heats[-1], acting, {}, lags, (T - moment.T) / h)
        estimates = problem.reactions.estimates(T, times[-1], reached.state.delayed)
        storing = _combination(scheme.rate_weights / h, [heat - moment.heat for heat in heats])
        mean_residual = (heats[-1] - moment.heat) / h + _combination(scheme.weights, outflows)
        taken_in = {flow_key: h * flow for flow_key, flow in problem.reactions.flows(mean_residual, estimates).items()}
        taken_in |= {flow_key: h * float(scheme.weights @ [own[flow_key] for own in flows]) for flow_key in flows[-1]}
        totals, turnover = _booked(moment, taken_in)
        now = problem.reactions.flows(storing + outflows[-1], estimates) | flows[-1]
        reached = replace(reached, flows=now, totals=totals, turnover=turnover)
        if scheme.lasting_error is None or scheme.passing_error is None:
            return reached, None
        # The step's own matrix turns heat into degrees, and damps what the scheme damps (Hosea and Shampine).
        difference = _combination(h * (scheme.lasting_error + scheme.passing_error / (1 + 2 * to_go) ** 2), outflows)
        return reached, self.newton.correction(problem.constraints.gather(difference), 0.05)

    def _guess(self, moment: Moment, known: list[FloatArray], h: float) -> FloatArray:
        """The polynomial through the stages so far."""
        times, stage = self.scheme.times, len(known)
        if self.newton.nonsmooth:
            return known[-1]
        if stage == 1:
            return moment.T + h * times[1] * moment.slope
        return _combination(np.linalg.solve(np.vander(times[:stage]).T, np.vander(times[[stage]], stage)[0]), known)


def _booked(moment: Moment, heats: Flows) -> tuple[Flows, float]:
    totals = {
        flow_key: moment.totals.get(flow_key, 0.0) + heats.get(flow_key, 0.0) for flow_key in {**moment.totals, **heats}
    }
    return totals, moment.turnover + sum(
        abs(heat) for flow_key, heat in heats.items() if flow_key.mechanism != ACROSS
    ) / 2
