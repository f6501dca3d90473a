"""Thermal impedances: the steady state, and the response round it to a step of each power."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.reduced_model import MAX_SIZE
from feheat.analyses.reduction import Input, Subspace
from feheat.analyses.steady import run_steady
from feheat.arrays import FloatArray
from feheat.compact.model import CompactModel, FilmRange, impedance_scale, step_response
from feheat.compact.networks import log_times, network_figures, rises
from feheat.errors import ConvergenceError, InputError, warn
from feheat.model.case import Case
from feheat.model.settings import IMPEDANCE_START
from feheat.model.values import Value
from feheat.physics.modules.sources import Sources
from feheat.physics.problem import Problem
from feheat.physics.term import AffineTerm, HeatFlowKey, Term
from feheat.progress import announce
from feheat.results.probing import probe_rows
from feheat.results.record import RunData, nested
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.solution import RunSolution

_TOLERANCE = 3e-4
"""The reduced model grows until a round through all its shifts changes no curve by this share."""
_DECADES_PER_SHIFT = 2.5
_FILM_ROUNDS = 6
_QUICK = 100.0
Modal = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The rates, B and C."""


class Tangent(AffineTerm):
    """A term's response to small changes round a temperature."""

    def __init__(self, term: Term, T: FloatArray, factor: float = 1.0) -> None:
        matrix = term.tangent(T, 0.0)
        matrix = csr_array((len(T), len(T))) if matrix is None else matrix
        super().__init__(matrix if factor == 1 else factor * matrix, flow_key=term.flow_key)
        self._dense = term.dense_tangent(T, 0.0)
        self.symmetric = term.symmetric and self._dense is None

    def product(self, T: FloatArray) -> FloatArray:
        return super().product(T) + (self._dense(T) if self._dense else 0.0)

    def dense_tangent(self, T: FloatArray, t: float) -> Callable[[FloatArray], FloatArray] | None:
        return self._dense


def power_inputs(case: Case) -> dict[str, HeatFlowKey]:
    """Return the inputs by name, and refuse a case that has no impedances."""
    inputs: dict[str, HeatFlowKey] = {}
    for section in ("sources", "boundaries", "nodes"):
        for name in (name for name, table in getattr(case, section).items() if table.power is not None):
            if name in inputs or name in case.probes:
                other = inputs[name].section if name in inputs else "probes"
                raise InputError(f"{section}.{name} and {other}.{name} would name the same impedance. Rename one.")
            inputs[name] = HeatFlowKey(section, name, "power")
    if not inputs:
        raise InputError(
            "An impedance is a rise per watt, and the case has no power. Give a source or a boundary a `power`, "
            "in place of a power_density or a flux."
        )
    for name, source in case.sources.items():
        if source.at and (any(x.variables for x in source.at) or (len(source.at) > 1 and not source.spread)):
            raise InputError(f"sources.{name} has no impedance as a point or in motion. Give it a spread, at rest.")
    return inputs


def _unit_load(problem: Problem, key: HeatFlowKey) -> FloatArray:
    """Return where one watt of an input goes. These are also the weights of its mean temperature."""
    load = np.zeros(problem.size)
    if key.section == "boundaries":
        load += np.sum([basis.nodal_measure for basis in problem.surfaces[key.name]], axis=0)
    elif key.section == "nodes":
        load[problem.dofs[f"nodes.{key.name}"]] = 1
    else:
        alone, source = copy(problem), problem.case.sources[key.name].model_copy(update={"power": Value.of(1)})
        alone.case = problem.case.model_copy(update={"sources": {key.name: source}})
        load -= next(Sources().terms(alone)).residual(load, 0.0)
    if not np.abs(problem.constraints.gather(load)).sum() > 1e-9 * load.sum():
        raise InputError(f"{key.section}.{key.name} lies at a fixed temperature, so it has no impedance. Remove one.")
    return load / load.sum()


class _Reduction:
    """The reduced models of a problem round the temperature T."""

    def __init__(self, problem: Problem, T: FloatArray) -> None:
        self._problem, self._T, self.inputs = problem, T, power_inputs(problem.case)
        self._loads = np.array([_unit_load(problem, key) for key in self.inputs.values()])
        self._rows = np.vstack([self._loads, probe_rows(problem).toarray()])
        # The user of the model gives the whole power, so its own dependence on the temperature is left out.
        self._terms = [term for term in problem.terms if term.flow_key not in self.inputs.values()]
        self._storage: list[Term] = [Tangent(term, T) for term in problem.storage]
        self.space, self._conduction, self.error = self._converged({})

    def _converged(self, factors: dict[HeatFlowKey, float]) -> tuple[Subspace, list[Tangent], float]:
        """Return a space that holds the curves while some terms are multiplied, those terms, and its error."""
        linear, zero = copy(self._problem), np.zeros(self._problem.size)
        terms = [Tangent(term, self._T, factors.get(term.flow_key, 1.0)) for term in self._terms]  # type: ignore[arg-type]
        linear.terms, linear.storage = list(terms), self._storage
        space = Subspace(linear, [Input(Value.of(1), load, zero) for load in self._loads], zero, [0.0], 1e-9)
        space.grow()
        space.grow()
        slowest = float(np.abs(np.linalg.eigvals(space.conductance)).min())
        if not factors:
            end = 10 ** np.ceil(np.log10(7 / slowest))
            given = self._problem.case.analysis.times
            self.times = np.array(given) if given else log_times(min(IMPEDANCE_START, 1e-5 * end), end, 5)
            self.start = float(self.times[self.times > 0].min(initial=end / 100))
            self._watched = np.append(log_times(self.start, 100 * end, 5), np.inf)
        decades = max(np.log10(1 / (self.start * slowest)) - 0.5, 0.1)
        count = int(np.ceil(decades / _DECADES_PER_SHIFT))
        space.shifts += list(slowest * 10 ** (0.8 + decades * (np.arange(count) + 0.5) / count))
        error, modal = np.inf, self._modal(space)
        while error > _TOLERANCE and not space.is_complete:
            announce(f"Reducing the model ({space.size} states)")
            if space.size > MAX_SIZE + 40 * len(self._loads):
                raise ConvergenceError("The reduced model did not converge. Start analysis.times later.")
            for _ in space.shifts:
                space.grow()
            before, modal = modal, self._modal(space)
            error = self._distance(modal, before)
        return space, terms, 0.0 if space.is_complete else error

    def _modal(self, space: Subspace, conductance: FloatArray | None = None) -> Modal:
        matrix = space.conductance if conductance is None else conductance
        rates, modes = np.linalg.eigh(matrix) if space.is_symmetric else np.linalg.eig(matrix)
        if not rates.real.min() > 0:
            raise ConvergenceError("A disturbance of the steady state grows (thermal runaway), so it has no impedance.")
        B, C = np.linalg.solve(modes, space.drives), space.read(self._rows) @ modes
        # A node without capacity follows its power at once. A very quick state stands for that.
        at_once, quick = self._rows @ space.lifts.T, _QUICK / self.start
        used = np.flatnonzero(at_once.any(axis=0))
        B, C = np.vstack([B, quick * np.eye(len(self._loads))[used]]), np.hstack([C, at_once[:, used]])
        return np.append(rates, np.full(len(used), quick)), B, C

    def _distance(self, first: Modal, second: Modal) -> float:
        curves, others = (step_response(*modal, self._watched) for modal in (first, second))
        return float((np.abs(curves - others) / impedance_scale(curves, curves[-1])).max())

    def _with_real_modes(self, modal: Modal) -> Modal:
        """Flowing fluids give modes that oscillate. Many real ones for each input stand in for them."""
        count, slowest = len(self._loads), modal[0].real.min()
        tau, times = (log_times(self.start / 10, end / slowest, n) for end, n in ((3, 6), (300, 20)))
        curves = step_response(*modal, times)
        scales, columns = impedance_scale(curves, curves[-1]), rises(times, tau)
        r = np.empty((len(self._rows), count, len(tau)))
        for o, i in np.ndindex(r.shape[:2]):
            weighted = columns / scales[:, o, i, None]
            sizes = np.linalg.norm(weighted, axis=0)
            r[o, i] = np.linalg.lstsq(weighted / sizes, curves[:, o, i] / scales[:, o, i], 1e-7)[0] / sizes
        real = np.tile(1 / tau, count), np.kron(np.eye(count), 1 / tau[:, None]), r.reshape(len(r), -1)
        self.error += self._distance(modal, real)
        return real

    def _films(self, unpowered: FloatArray) -> dict[str, FilmRange]:
        """Add the spaces of other film coefficients, until that of the next sample is held already."""
        case, space, films = self._problem.case, self.space, {}
        for name, (low, high) in case.analysis.film_ranges.items():
            film = case.boundaries[name].convection if name in case.boundaries else None
            h = film and not film.to and getattr(film.h, "constant", None)
            if not h or not low <= h <= high or not low < high:
                raise InputError(
                    f"analysis.film_ranges.{name}: name a boundary whose convection has an ambient and a constant h, "
                    "and give a range [low, high] that holds this h."
                )
            films[HeatFlowKey("boundaries", name, "convection")] = h, low, high
        if not (space.is_symmetric and all(term.linear for term in self._terms)):
            raise InputError("analysis.film_ranges needs a linear case without streams. Remove that key.")
        given, lows, highs = np.array(list(films.values())).T
        terms = [next(term for term in self._conduction if term.flow_key == key) for key in films]
        corners = np.vstack([np.zeros(len(films)), np.ones(len(films)), np.eye(len(films)), 1 - np.eye(len(films))])
        inner = (0.5 + np.outer(np.arange(_FILM_ROUNDS), np.sqrt(np.arange(len(films)) * 3.1 + 0.1))) % 1
        samples, passed = np.vstack([np.unique(corners, axis=0), inner]), []
        for index, shares in enumerate(samples):
            factors = lows * (highs / lows) ** shares / given
            other, _, error = self._converged(dict(zip(films, factors, strict=True)))
            change = sum((f - 1) * space.project(term.product) for f, term in zip(factors, terms, strict=True))
            miss = self._distance(self._modal(other), self._modal(space, space.conductance + change))
            if miss > _TOLERANCE:
                space.absorb(other)
            passed += [miss + error] * (index >= len(samples) - len(inner))
            if len(passed) > 1 and max(passed[-2:]) < 3 * _TOLERANCE:
                break
        self.error = max(self.error, *passed[-2:])
        modes, ranges = np.linalg.eigh(space.conductance)[1], {}
        modes = np.pad(modes, ((0, 0), (0, len(self._modal(space)[0]) - len(modes))))
        for (key, limits), tangent in zip(films.items(), terms, strict=True):
            inflow = -next(term for term in self._terms if term.flow_key == key).residual(unpowered, 0.0)
            matrix, load = space.project(tangent.product), space.read(inflow[None])[0] * case.degrees.kelvins
            h, low, high = (value / case.degrees.kelvins for value in limits)
            ranges[key.name] = FilmRange(h, low, high, modes.T @ matrix @ modes / h, modes.T @ load / h)
        return ranges

    def model(self, powers: FloatArray) -> CompactModel:
        """Return the model in kelvins and degrees Celsius. The `powers` are those at T."""
        case, space = self._problem.case, self.space
        rise = space.field(np.linalg.solve(space.conductance, space.drives @ powers)[None], powers[None])[0]
        films = self._films(self._T - rise) if case.analysis.film_ranges else {}
        modal = self._modal(space)
        rates, B, C = self._with_real_modes(modal) if np.iscomplexobj(modal[0]) else modal
        # The terms' temperatures are in the case's degrees, and the model's states are in kelvins.
        unpowered = case.degrees.to_kelvin(self._rows @ (self._T - rise)) - 273.15
        names = tuple(self.inputs)
        return CompactModel(
            rates, B * case.degrees.kelvins, C, names, (*names, *case.probes), unpowered, self.start, films=films
        )

    def response(self, source: int, time: float) -> FloatArray:
        """Return the field at a time after one watt is switched on."""
        rates, modes = np.linalg.eig(self.space.conductance)
        gains = np.linalg.solve(modes, self.space.drives[:, [source]])
        return self.space.field(step_response(rates, gains, modes, np.array([time]))[:, :, 0])[0]


def run_impedance(problem: Problem, recorder: Recorder, context: RunContext) -> RunSolution:
    inputs = power_inputs(problem.case)
    if all(term.linear for term in problem.terms):
        problem.solver_factory.kept = []  # the reduction starts with the factors of the steady state
    solution = run_steady(problem, recorder, context)
    state, terms = solution.state, [term for term in problem.terms if term.flow_key not in inputs.values()]
    if not all(term.linear for term in (*terms, *problem.storage)):
        warn("The model is not linear, so it is linearised about its steady state. The impedances hold near that.")
    elif not all(term.constant_tangent for term in terms):
        warn("A coefficient varies in time. The impedances are those of its value at t = 0.")
    reduction = _Reduction(problem, state.u)
    recorder.compact_model = model = reduction.model(np.array([state.flows.get(key, 0.0) for key in inputs.values()]))
    times = np.append(reduction.times, np.inf)
    curves = model.impedance(times)
    for i, source in enumerate(model.inputs):
        for o, output in enumerate(model.outputs):
            recorder.facts["impedance", source, output, "curve"] = curves[:-1, o, i]
            recorder.facts["impedance", source, output, "resistance"] = curves[-1, o, i]
    recorder.facts["impedance_times",] = reduction.times
    recorder.facts["solver", "modes"], recorder.facts["solver", "reduction_error"] = len(model.rates), reduction.error
    reduction.space.release_solvers()
    problem.solver_factory.kept = None
    nodes = recorder.output_mesh.nodes
    recorder.field_behind = lambda path, entry: reduction.response(
        model.inputs.index(path[1]), times[entry if path[-1] == "curve" else -1]
    )[nodes]
    return solution


def add_networks(case: Case, record: RunData) -> None:
    """Fit the networks. Only the result that a run keeps needs them."""
    summary, terms = record.summary, case.analysis.count if "count" in case.analysis.model_fields_set else None
    assert record.compact_model is not None
    record.compact_model = model = replace(record.compact_model, power_unit=summary["units"]["heat_flow"])
    nested(network_figures(model, np.array(summary["impedance_times"]), terms), summary["impedance"])
