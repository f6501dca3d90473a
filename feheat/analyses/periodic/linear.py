"""The cycle of a linear model whose loads are fields times functions of time. It needs no time steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from feheat.analyses.breakpoints import LoadBreakpoints
from feheat.analyses.periodic.harmonic import harmonic_response
from feheat.analyses.periodic.mean import MeanConduction
from feheat.analyses.periodic.spectrum import ComplexArray, Harmonics, series
from feheat.analyses.projection import shifts_for, signals_of
from feheat.analyses.reduced_model import Readout, ReducedModel
from feheat.analyses.reduction import Input, Modes, inputs_of, separated
from feheat.analyses.response import ModalResponse
from feheat.analyses.sample_times import SampleTimes
from feheat.arrays import FloatArray, IntArray
from feheat.histories import TimeSeries
from feheat.model.piecewise import Pieces
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Flows
from feheat.results.probing import probe_rows
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.solution import RunSolution, TimeErrors
from feheat.solvers.state import SolutionState
from feheat.solvers.tolerance import RELATIVE_TOLERANCE

_WATCHED = 96
_MOST_SOLVED = 64
_NEGLIGIBLE = 1e-7
_TRUNCATION = 1e-5
"""A short series must match each load to this share of its range."""


class _CyclingModel(ReducedModel):
    """Its signals have no mean, and so neither has its response."""

    def respond(self, modes: Modes) -> ModalResponse:
        return ModalResponse.on_cycle(modes.rates, modes.gains, self.signals)


class LinearCycle:
    """The temperature is its mean, from a steady solve, plus the response to the loads' swing about their means."""

    def __init__(self, problem: Problem, breakpoints: LoadBreakpoints, shown: int, context: RunContext) -> None:
        self._context = context
        self._problem, self._breakpoints, self._shown = problem, breakpoints, shown
        self._period, self._frequency = breakpoints.end, 2 * np.pi / breakpoints.end
        self._level = level = problem.typical_temperature
        self._inputs = inputs = inputs_of(problem, level)
        self._signals = signals_of(inputs, breakpoints)
        self._series = series(self._signals)
        self._means = self._series[:, 0].real
        sizes = np.abs(self._series[1:, 1:])
        self._strengths = (sizes / (sizes.max(axis=1, keepdims=True) + 1e-300)).max(axis=0, initial=0)
        """The strength of each harmonic from the first, in the load in which it is strongest."""
        self._probes = probe_rows(problem)

        self._context.report("Solving for the mean")
        self._conduction = MeanConduction(problem, [(np.full(problem.size, level), 0.0)])
        load, lift = self._driving(self._means)
        swings = np.sqrt((np.abs(self._series) ** 2).sum(axis=1))
        self._conduction.refuse_net_gain(load, swings @ np.abs([entry.load for entry in inputs]))
        self._conduction.refuse_runaway()
        conducted = sum(term.product(lift) for term in separated(problem.terms))
        self._mean = level + lift + self._conduction.response(load - conducted)

    def _driving(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return amounts @ np.array([entry.load for entry in self._inputs]), amounts @ np.array(
            [entry.lift for entry in self._inputs]
        )

    def _solved(self, number: int) -> ComplexArray:
        self._context.report(f"Solving for harmonic {number}")
        return harmonic_response(self._problem, number * self._frequency, *self._driving(self._series[:, number]))

    def _tolerance(self, swing: FloatArray) -> float:
        return self._problem.case.analysis.tolerance or RELATIVE_TOLERANCE * float(np.ptp(swing))

    def by_projection(self, recorder: Recorder, times: FloatArray, phases: FloatArray) -> tuple[Harmonics, RunSolution]:
        """Start a transient's reduced model on its cycle. It has every harmonic, so a jump does not ring."""
        problem, means, zero = self._problem, self._means, np.zeros(self._problem.size)
        swings = Pieces(self._signals.knots, self._signals.coefficients.copy())
        swings.coefficients[0] -= means[:, None]
        watched = np.union1d(phases, np.linspace(0, self._period, _WATCHED + 1)[1:] - 0.382 * self._period / _WATCHED)
        corners = self._breakpoints.times
        watched = np.union1d(watched, corners[:: len(corners) // _WATCHED + 1])
        inputs: Sequence[Input] = [self._inputs[0]._replace(load=zero, lift=zero), *self._inputs[1:]]
        model = _CyclingModel(problem, inputs, zero, 0.0, swings, shifts_for(swings, watched, corners), self._context)
        samples = SampleTimes(self._inputs, self._signals, corners, self._period)
        model.converge(watched, (0.0, 0.0), samples.few_times())
        errors = None
        while errors is None:
            readout, levelling = self._read_off(model)
            errors = model.errors_or_grow(readout, phases)
        modes, shapes, count = readout.space.modes(), readout.shapes, readout.space.size
        recorder.record(replace(readout.at(phases), times=times))
        fine = samples.history(readout.at, recorder)
        recorder.fine.add(TimeSeries.merged([TimeSeries(np.zeros(1), fine.at(np.array([-1])).values), fine]))

        heat = problem.stored(readout.response.values(np.zeros(1))[0][0] @ shapes)
        totals, change = readout.totals(self._period, heat, problem)
        self._balance(recorder, totals, float(change.sum()), readout.at(watched).flows, np.abs(heat).sum())
        recorder.facts["solver", "method"] = f"projection on the cycle, {problem.solver_factory.method}"
        recorder.facts["solver", "modes"], recorder.facts["solver", "time_error"] = count, model.error

        frequencies = self._frequency * np.arange(1, self._series.shape[1])
        modal = modes.gains @ self._series[:, 1:] / (modes.rates[:, None] + 1j * frequencies)
        at_probes = self._probes @ shapes.T
        at_probes[:, count] = 0
        probes = np.column_stack(
            [self._probes @ (self._mean + levelling), at_probes @ np.vstack([modal, self._series[:, 1:]])]
        )
        # The reduced model is right to the tolerance, which says little of the lag where a wave has nearly died.
        strongest = 1 + np.argsort(-self._strengths)[:3]
        others = strongest[(self._strengths[strongest - 1] > 0.01) & (strongest != self._shown)]
        for number in (*(others if len(probes) else ()), self._shown):
            field = self._solved(number)
            probes[:, number] = self._probes @ field
        solution = RunSolution(replace(readout.state(phases[-1], problem), t=times[-1]), time_errors=errors)
        return Harmonics(probes, field, self._tolerance(np.append(np.abs(field), -np.abs(field)))), solution

    def _read_off(self, model: ReducedModel) -> tuple[Readout, FloatArray]:
        """Add the mean to the swing. Also return the rise that gives floating bodies their initial heat."""
        space, means = model.space.conserving(), self._means
        modes = space.modes()
        shapes, count, gains = space.shapes(modes), len(modes.rates), modes.gains.copy()
        gains[:, 0] = -gains[:, 1:] @ means[1:]
        shapes[count] = self._mean - means[1:] @ shapes[count + 1 :]
        response = ModalResponse(modes.rates, gains, model.respond(modes).modes(np.zeros(1))[0], self._signals)
        levelling = self._conduction.levelling(response.values(np.zeros(1))[0][0] @ shapes)
        shapes[count] += levelling
        return Readout(self._problem, self._inputs, space, shapes, response), levelling

    def _balance(self, recorder: Recorder, totals: Flows, stored: float, flows: Mapping, content: float) -> None:
        moving = sum(np.abs(flow).mean() for flow_key, flow in flows.items() if flow_key.mechanism != ACROSS)
        recorder.balance(totals, stored, moving * self._period / 2, noise=1e-9 * content)

    @property
    def present(self) -> IntArray:
        return 1 + np.flatnonzero(self._strengths > _NEGLIGIBLE)

    @property
    def has_few_harmonics(self) -> bool:
        """Whether a short series gives the loads in full."""
        if len(self.present) > _MOST_SOLVED:
            return False
        knots = self._signals.knots
        times = knots[:-1] + 0.382 * np.diff(knots)
        waves = np.exp(1j * self._frequency * np.outer(self.present, times))
        signals = self._signals(times)
        misfit = signals - self._means[:, None] - (self._series[:, self.present] @ waves).real
        return bool(
            (np.abs(misfit).max(axis=1) <= _TRUNCATION * np.ptp(signals, axis=1) + 1e-9 * np.abs(self._means)).all()
        )

    def by_harmonics(self, recorder: Recorder, times: FloatArray, phases: FloatArray) -> tuple[Harmonics, RunSolution]:
        """Make one complex solve for each harmonic. This method takes moving materials and heat waves too."""
        problem, numbers = self._problem, np.union1d(self.present, [self._shown])
        fields, rates = np.array([self._solved(number) for number in numbers]), 1j * self._frequency * numbers
        mean = self._mean + self._conduction.levelling(self._mean + fields.real.sum(axis=0))
        delays = {
            material_block.name: delay
            for material_block in problem.material_blocks
            if (delay := material_block.material.relaxation_time)
        }

        def state(t: float, phase: float) -> SolutionState:
            def delayed(delay: float) -> FloatArray:
                return mean + ((np.exp(rates * phase) / (1 + rates * delay)) @ fields).real

            T, driving = delayed(0.0), {name: delayed(delay) for name, delay in delays.items()}
            inside = phase - 1e-11 * self._period
            residuals = [
                term.residual(delayed(term.relaxation_time) if term.relaxation_time else T, inside)
                for term in problem.terms
            ]
            storing = problem.stored(((rates * np.exp(rates * phase)) @ fields).real)
            return SolutionState(t, T, problem.flows(T, inside, residuals, storing, driving), driving)

        for t, phase in zip(times, phases, strict=True):
            recorder.record(state(t, phase))
        for phase in np.linspace(0, self._period, int(np.clip(24 * numbers.max(), 72, 2400)) + 1):
            recorder.fine.add_state(state(phase, phase or self._period))
        # Equal steps integrate every harmonic exactly, if their number divides none of them.
        count = next(count for count in range(12, 10_000) if (numbers % count).all())
        samples = [state(0.0, phase).flows for phase in np.linspace(0, self._period, count + 1)[1:]]
        flows = {flow_key: np.array([entry[flow_key] for entry in samples]) for flow_key in samples[0]}
        totals = {flow_key: float(entry.mean()) * self._period for flow_key, entry in flows.items()}
        self._balance(recorder, totals, 0.0, flows, np.abs(problem.stored(mean)).sum())
        recorder.facts["solver", "method"] = f"harmonic by harmonic, {problem.solver_factory.method}"
        probes = np.zeros((self._probes.shape[0], self._series.shape[1]), dtype=complex)
        probes[:, 0], probes[:, numbers] = self._probes @ mean, self._probes @ fields.T
        swing = np.abs(fields).sum(axis=0)
        # The harmonics that were left out are below this share of each load, and so of what it drives.
        share = np.full(len(times), _TRUNCATION)
        errors = TimeErrors(share * 2 * swing.max(), {key: share * np.ptp(flow) for key, flow in flows.items()}, {})
        solution = RunSolution(replace(state(times[-1], phases[-1]), mesh=problem.mesh), time_errors=errors)
        return Harmonics(probes, fields[numbers == self._shown][0], self._tolerance(np.append(swing, -swing))), solution
