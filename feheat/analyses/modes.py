"""Thermal modes: the shapes that decay without changing, and their rates."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eig, eigh
from scipy.sparse import csr_array

from feheat.analyses.floating import floating_bodies
from feheat.analyses.steady import steady_state
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError, warn
from feheat.linalg.solvers import Solver
from feheat.linalg.sparse import combine, diagonal, multiply
from feheat.physics.imposed import nodal_initial
from feheat.physics.problem import Problem
from feheat.progress import announce, timed
from feheat.results.postprocessors import (
    TemperatureField,
)
from feheat.results.probing import probe_rows
from feheat.results.recorder import Recorder
from feheat.solvers.context import RunContext
from feheat.solvers.state import SolutionState

Product = Callable[[FloatArray], FloatArray]

_TOLERANCE = 1e-6
"""Of a shape, in energy. That of its rate is the square of this."""
_MAX_ROUNDS = 400
_MOST_MODES = 500
_NODES_PER_WAVE = 8


def run_modes(problem: Problem, recorder: Recorder, context: RunContext) -> None:
    _refuse_unsuited(problem)
    with timed("assemble"):
        problem.storage  # noqa: B018 (assembles it)
    rates, shapes = thermal_modes(problem, _operating_point(problem), problem.case.analysis.count)
    if rates[0] < 0:
        warn("A decay rate is negative: that mode grows, because a source rises with temperature (thermal runaway).")
    if len(rates) > 1 and len(rates) * (_NODES_PER_WAVE / 2) ** problem.mesh.dim > problem.size:
        warn("The mesh is coarse for so many modes, and the higher rates are inaccurate. Use a smaller mesh.size.")
    recorder.postprocessors = [
        TemperatureField(recorder.output_mesh)
    ]  # a mode has no size, so it has no flows or extremes
    for number, shape in enumerate(shapes, 1):
        recorder.record(SolutionState(number, shape, {}))
    recorder.facts["decay_rates",] = rates
    recorder.facts["time_constants",] = [1 / rate if rate else None for rate in rates]
    recorder.facts["modes", "probes"] = dict(zip(problem.case.probes, probe_rows(problem) @ shapes.T, strict=True))
    recorder.facts["solver", "method"] = f"block Davidson, {problem.solver_factory.method}"


def _refuse_unsuited(problem: Problem) -> None:
    count, most = problem.case.analysis.count, min(len(problem.constraints.free), _MOST_MODES)
    if count > most:
        raise InputError(
            f"analysis.count is {count}, and at most {most} modes can be found on this mesh. Ask for fewer."
        )


def _operating_point(problem: Problem) -> FloatArray:
    """The temperature about which the model is linearised."""
    terms, T = (*problem.terms, *problem.storage), np.full(problem.size, problem.typical_temperature)
    if all(term.constant_tangent for term in terms):
        return T
    if all(term.linear for term in terms):
        warn("A coefficient varies in time. The modes are those of its value at t = 0.")
        return T
    initial = nodal_initial(problem.case, problem.domain)
    if initial is not None and floating_bodies(problem, _conductance(problem, initial), [(initial + 1, 0.0)]):
        warn("The model is not linear. The modes are those of small disturbances of its initial temperature.")
        return initial
    warn("The model is not linear. The modes are those of small disturbances of its steady state at t = 0.")
    return steady_state(problem)[0].u


def _conductance(problem: Problem, T: FloatArray) -> csr_array:
    return combine([(1, own) for term in problem.terms if (own := term.tangent(T, 0.0)) is not None])


def thermal_modes(problem: Problem, T: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The lowest rates about this temperature, and their shapes (modes, nodes), whose largest value is 1."""
    constraints, full = problem.constraints, _conductance(problem, T)
    floating = floating_bodies(problem, full, [(T, 0.0)])
    conductance = constraints.reduce(full)
    capacity = constraints.reduce(
        combine([(1, own) for term in problem.storage if (own := term.tangent(T, 0.0)) is not None])
    )
    shift = _shift(problem, T, conductance, capacity, bool(floating))
    shifted = combine([(1, conductance), (shift, capacity)]) if shift else conductance
    symmetric = all(term.symmetric for term in (*problem.terms, *problem.storage))
    dense = [product for term in problem.terms if (product := term.dense_tangent(T, 0.0))]

    def conduct(vector: FloatArray) -> FloatArray:
        return multiply(shifted, vector) + sum(constraints.gather(own(constraints.expand(vector))) for own in dense)

    solver = problem.solver_factory.solver(shifted, symmetric=symmetric)
    uniform = np.array([np.isin(constraints.free, nodes) for nodes in floating], dtype=float)
    search = _Davidson(conduct, lambda vector: multiply(capacity, vector), solver, symmetric and not dense)
    rates, vectors = search.lowest(count, uniform[:count].reshape(-1, len(constraints.free)))
    rates = rates - shift
    at_rest = np.sort(np.argsort(np.abs(rates))[: len(floating)])
    at_rest = at_rest[np.abs(rates[at_rest]) <= 1e-3 * shift]
    if len(at_rest):
        rates[at_rest], vectors[at_rest] = 0.0, uniform[: len(at_rest)]
    shapes = constraints.expand(vectors.T).T
    return rates, shapes / shapes[np.arange(count), np.abs(shapes).argmax(axis=1), None]


def _shift(problem: Problem, T: FloatArray, conductance: csr_array, capacity: csr_array, floats: bool) -> float:
    """A rate that, added to those of all modes, makes them positive."""
    shift, masses = 0.0, diagonal(capacity)
    for term in problem.terms:
        if term.flow_key and (tangent := term.tangent(T, 0.0)) is not None:
            feedback = -diagonal(tangent)[problem.constraints.free]
            shift += 2 * (feedback[masses > 0] / masses[masses > 0]).max(initial=0)
    if floats:
        points = problem.points[problem.constraints.free]
        ramp = points[:, np.ptp(points, axis=0).argmax()]
        ramp = ramp - ramp.mean()
        shift += 1e-3 * abs(ramp @ multiply(conductance, ramp)) / (ramp @ multiply(capacity, ramp))
    return shift


class _Davidson:
    """The lowest rates of conduct(x) = rate * store(x), in a space that grows by the preconditioned residuals.

    A block finds repeated rates, which Lanczos can miss. Unlike LOBPCG it takes the unsymmetric tangent of k(T), and
    nodes without capacity.
    """

    def __init__(self, conduct: Product, store: Product, solver: Solver, symmetric: bool) -> None:
        self._conduct, self._store, self._solver, self._symmetric = conduct, store, solver, symmetric
        self._weights = np.abs(diagonal(solver.matrix))
        self._basis: FloatArray = np.empty((0, len(self._weights)))
        self._projected = np.empty((2, 0, 0))

    def _extend(self, vectors: FloatArray) -> bool:
        """Whether they added anything."""
        for _ in range(2):
            vectors = vectors / (np.sqrt(vectors**2 @ self._weights)[:, None] + 1e-300)
            vectors = vectors - (vectors * self._weights) @ self._basis.T @ self._basis
            sizes, directions = np.linalg.eigh((vectors * self._weights) @ vectors.T)
            kept = sizes > max(1e-13 * sizes.max(initial=0), 1e-22)
            vectors = (directions[:, kept] / np.sqrt(sizes[kept])).T @ vectors
        if not len(vectors):
            return False
        old, self._basis = len(self._basis), np.vstack([self._basis, vectors])
        self._projected = np.pad(self._projected, ((0, 0), (0, len(vectors)), (0, len(vectors))))
        first = old if self._symmetric else 0
        for projected, product in zip(self._projected, (self._conduct, self._store), strict=True):
            projected[:, first:] = self._basis @ np.array([product(vector) for vector in self._basis[first:]]).T
            projected[first:, :first] = projected[:first, first:].T
        return True

    def _ritz(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Time constants, the longest first, and their coordinates as rows. They are complex if the model's are."""
        conductance, capacity = self._projected
        constants, coordinates = (eigh if self._symmetric else eig)(capacity, conductance)
        order = np.argsort(-np.abs(constants))[:count]
        return constants[order], coordinates[:, order].T

    def lowest(self, count: int, known: FloatArray) -> tuple[FloatArray, FloatArray]:
        size = len(self._weights)
        block = min(count + 2 + count // 5, size)
        noise = np.random.default_rng(0).standard_normal((block, size))
        if size <= 6 * block:
            self._extend(np.eye(size))
        else:
            self._extend(np.vstack([known, [self._solver.precondition(self._store(row)) for row in noise]]))
        before: FloatArray = np.empty((0, 0))
        for _ in range(_MAX_ROUNDS):
            constants, coordinates = self._ritz(block)
            vectors, corrections, errors = _real(coordinates) @ self._basis, [], []
            for constant, own in zip(constants, coordinates @ self._basis, strict=True):
                flow = _complex(self._conduct, own)
                residual = flow - _complex(self._store, own) / (constant or 1e-300)
                correction = self._solver.precondition(residual)
                errors.append(np.sqrt(abs(np.vdot(residual, correction) / np.vdot(own, flow))))
                corrections += [correction] * bool(errors[-1] > _TOLERANCE)
            announce(f"Finding modes ({sum(error <= _TOLERANCE for error in errors[:count])} of {count})")
            if max(errors[:count]) <= _TOLERANCE or len(self._basis) == size:
                return self._answer(constants[:count], vectors[:count])
            if len(self._basis) > 4 * block:  # keep the present and the previous estimates
                earlier = np.pad(before, ((0, 0), (0, len(self._basis) - before.shape[1])))
                kept = np.linalg.qr(np.vstack([_real(coordinates), earlier]).T)[0]
                self._basis, self._projected = kept.T @ self._basis, kept.T @ self._projected @ kept
                coordinates = coordinates @ kept
            before = _real(coordinates)
            if not self._extend(_real(np.array(corrections))):
                break
        raise ConvergenceError(
            'The modes did not converge. Set solver = "direct" in [analysis], or look for conductances that differ '
            "by more than about 1e10."
        )

    @staticmethod
    def _answer(constants: np.ndarray, vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
        if np.abs(constants[-1]) <= 1e-14 * np.abs(constants[0]):
            raise InputError("analysis.count: the model has fewer modes than that. Ask for fewer, or refine the mesh.")
        if (np.abs(constants.imag) > 1e-3 * np.abs(constants)).any():
            warn("Some modes oscillate as they decay. Their rates are those of the decay alone.")
        rates = (1 / constants).real
        return np.sort(rates), vectors[np.argsort(rates)]


def _complex(product: Product, vector: np.ndarray) -> np.ndarray:
    if not np.iscomplexobj(vector):
        return product(vector)
    return product(vector.real.copy()) + 1j * product(vector.imag.copy())


def _real(rows: np.ndarray) -> FloatArray:
    """Real rows that span the same space as rows that are real or come in conjugate pairs."""
    return rows.real + rows.imag if np.iscomplexobj(rows) else rows
