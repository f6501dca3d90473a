"""The reduction of a linear transient: its projection on a block rational Krylov space.

With capacity M and conductance K, the space is grown by solves with K + s M for a few shifts s, from the loads and the
initial state all together. In it the equations fall apart into modes, which are integrated exactly.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.linalg.solvers import Solver, SolverFactory
from feheat.linalg.sparse import combine, diagonal, multiply
from feheat.model.values import Value
from feheat.physics.problem import Problem
from feheat.physics.term import AffineTerm, Load, Term

_DEPENDENT = 1e-8
_WORST_MODES = 1e7
"""Beyond this condition number of their vectors, the sum of the modes would be lost in round-off."""


class Input(NamedTuple):
    """An input is what one function of time drives."""

    factor: Value
    load: FloatArray
    """The heat into the nodes."""
    lift: FloatArray
    """The temperature of the fixed nodes."""


def inputs_of(problem: Problem, level: float) -> list[Input]:
    """Return the inputs for temperatures measured from `level`. The first is the constant one."""
    size, one = problem.size, Value.of(1)
    uniform = np.full(size, level)
    terms = separated(problem.terms)
    fixed_level = uniform - problem.constraints.expand(uniform[problem.constraints.free])
    inputs = {one.formula: Input(one, -sum(term.product(uniform) for term in terms), -fixed_level)}  # type: ignore[arg-type]

    def add(load: Load, part: int) -> None:
        constant = load.factor.constant
        factor = load.factor if constant is None else one
        entry = inputs.setdefault(factor.formula, Input(factor, np.zeros(size), np.zeros(size)))
        entry[part][:] += load.vector * (1.0 if constant is None else constant)  # type: ignore[index]

    for load in (load for term in terms for load in term.loads):
        add(load, 1)
    for load in problem.constraint_handler.lifts() or ():
        add(load, 2)
    return list(inputs.values())


def separated(terms: Sequence[Term]) -> list[AffineTerm]:
    assert all(isinstance(term, AffineTerm) for term in terms)
    return list(terms)  # type: ignore[arg-type]


class Modes(NamedTuple):
    """w' + rates * w = gains @ signals. The temperature is given by `Subspace.shapes`.

    Transport makes conjugate pairs of modes. Their sum is that of the real vectors Re v + Im v, with the weights
    Re w - Im w that a `Response` gives.
    """

    rates: FloatArray
    gains: FloatArray
    start: FloatArray
    vectors: FloatArray
    """The modes as columns, in the coordinates of the subspace."""


class Subspace:
    """`heat` is the initial heat at the nodes, measured from the same level as the inputs."""

    def __init__(
        self, problem: Problem, inputs: Sequence[Input], heat: FloatArray, shifts: Sequence[float], accuracy: float
    ) -> None:
        self._problem, self._accuracy = problem, accuracy
        constraints = self._constraints = problem.constraints
        self._terms = separated(problem.terms)
        self.capacity = combine([(1, term.matrix) for term in separated(problem.storage) if term.matrix is not None])
        self._mass = constraints.reduce(self.capacity)
        self._stiffness = constraints.reduce(
            combine([(1, term.matrix) for term in self._terms if term.matrix is not None])
        )
        self.is_symmetric = all(term.symmetric for term in self._terms)
        self._massless = np.flatnonzero(constraints.gather(diagonal(self.capacity)) == 0)
        if len(self._massless):
            self._massless_rows = self._stiffness[self._massless]
            self._follower = SolverFactory(False).solver(self._massless_rows[:, self._massless], symmetric=False)
        self._dense = [product for term in self._terms if (product := term.dense_tangent(heat, 0.0))]
        self.shifts = list(shifts)
        self._solvers: dict[float, Solver] = {}
        self.size = self._rounds = 0
        self._basis = np.empty((16, len(constraints.free)))
        self._projected = np.zeros((0, 0))

        # Fixed temperatures are spread smoothly into the body first. Otherwise each would need two chains of solves.
        self._lifts = [self._spread(entry.lift) if entry.lift.any() else entry.lift for entry in inputs]
        for index, entry in enumerate(inputs if len(self._massless) else ()):
            unmet = constraints.gather(entry.load - self._conduct(self._lifts[index]))
            self._lifts[index] = self._lifts[index] + constraints.expand(self._followed(0 * unmet, unmet))
        lift_heats = [constraints.gather(multiply(self.capacity, lift)) for lift in self._lifts]
        drives = [
            constraints.gather(entry.load - self._conduct(lift))
            for entry, lift in zip(inputs, self._lifts, strict=True)
        ]
        self._vectors = np.array([constraints.gather(heat), *lift_heats, *drives])
        self._coordinates = np.zeros((0, len(self._vectors)))
        loads = drives if len(self._massless) else [constraints.gather(entry.load) for entry in inputs]
        self._pending = _independent([self._vectors[0], *lift_heats, *loads])

    def _followed(self, vector: FloatArray, load: FloatArray | None = None) -> FloatArray:
        """Return the vector with the unknowns that store nothing in balance with the others, and with a load."""
        if not len(self._massless):
            return vector
        unmet = (0.0 if load is None else load[self._massless]) - self._massless_rows @ vector
        return vector + np.bincount(self._massless, self._follower.solve(unmet), len(vector))

    def _conduct(self, T: FloatArray) -> FloatArray:
        return sum((term.product(T) for term in self._terms if term.matrix is not None), np.zeros(len(T)))

    def _solver(self, shift: float) -> Solver:
        if shift not in self._solvers:
            self._solvers[shift] = self._problem.solver_factory.solver(
                combine([(1, self._stiffness), (shift, self._mass)]), symmetric=self.is_symmetric
            )
        return self._solvers[shift]

    def _spread(self, lift: FloatArray) -> FloatArray:
        shift = min(self.shifts)
        rhs = self._constraints.gather(self._conduct(lift) + shift * multiply(self.capacity, lift))
        return lift - self._constraints.expand(self._solver(shift).solve(rhs, self._accuracy / 100))

    @property
    def is_complete(self) -> bool:
        """Whether the space holds the exact answer."""
        return not self._pending

    @property
    def cell_time(self) -> float:
        """The time in which heat crosses the quickest cell. The mesh shows nothing that happens sooner."""
        conductance = sum(diagonal(term.matrix) for term in self._terms if term.matrix is not None)
        gather = self._constraints.gather
        return 10 * float(
            np.delete(gather(diagonal(self.capacity)) / gather(conductance), self._massless).min(initial=np.inf)
        )

    def grow(self, accuracy: float = 0.0) -> None:
        """Grow by one round of solves. Directions that will have little weight may take a looser `accuracy`."""
        solver = self._solver(sorted(self.shifts)[self._rounds % len(self.shifts)])
        self._rounds += 1
        extra = self._dense_product if self._dense else None
        images = [self._add(solver.solve(rhs, max(accuracy, self._accuracy), extra)) for rhs in self._pending]
        if solver is not (slowest := self._solver(min(self.shifts))):
            # A shift far above every rate hardly turns a vector, which would pass for a space that is complete.
            images = [
                self._add(slowest.solve(rhs, self._accuracy, extra)) if image is None else image
                for rhs, image in zip(self._pending, images, strict=True)
            ]
        self._pending = [image for image in images if image is not None]

    def _dense_product(self, vector: FloatArray) -> FloatArray:
        T = self._constraints.expand(vector)
        return self._constraints.gather(np.sum([product(T) for product in self._dense], axis=0))

    def release_solvers(self) -> None:
        self._solvers.clear()

    def absorb(self, other: "Subspace") -> None:
        """Add the directions of another space of the same body."""
        for vector in other._basis[: other.size]:
            self._add(vector)

    def read(self, rows: FloatArray) -> FloatArray:
        """Turn rows over the unknowns into rows over the coordinates."""
        return np.array([self._constraints.gather(row) for row in rows]) @ self._basis[: self.size].T

    def project(self, product: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Return a matrix, which is given by its product with a field, in the coordinates."""
        return self.read(np.array([product(self._constraints.expand(row)) for row in self._basis[: self.size]])).T

    @property
    def conductance(self) -> FloatArray:
        """The conductance in the coordinates, in which the capacity is the identity. It may be unsymmetric."""
        return self.project(self._conduct) if self._dense else self._projected

    @property
    def drives(self) -> FloatArray:
        """What each input, as a column, puts into the coordinates beyond its lift."""
        return self._coordinates[:, 1 + len(self._lifts) :]

    @property
    def lifts(self) -> FloatArray:
        """The field that each input, as a row, sets up at once."""
        return np.array(self._lifts)

    def conserving(self) -> "Subspace":
        """Return a copy with the uniform field, which makes the energy balance exact. It lasts until this one grows."""
        space = copy(self)
        space._add(np.ones(self._basis.shape[1]))
        return space

    def _add(self, vector: FloatArray) -> FloatArray | None:
        """Return the new direction times the capacity, or None if the space holds it already."""
        basis = self._basis[: self.size]
        image = multiply(self._mass, vector)
        length = np.sqrt(max(vector @ image, 0))
        vector = vector - (basis @ image) @ basis
        image = multiply(self._mass, vector)
        correction = (basis @ image) @ basis
        if np.abs(correction).max(initial=0) > 1e-11 * np.abs(vector).max():  # the first pass lost digits
            vector = vector - correction
            image = multiply(self._mass, vector)
        remainder = np.sqrt(max(vector @ image, 0))
        if not remainder > _DEPENDENT * length:
            return None
        if self.size == len(self._basis):
            self._basis = np.concatenate([self._basis, np.empty_like(self._basis)])
        self._basis[self.size] = vector = self._followed(vector / remainder)
        self.size += 1
        self._projected = np.pad(self._projected, (0, 1))
        flow = self._constraints.gather(self._conduct(self._constraints.expand(vector)))
        self._projected[-1] = self._projected[:, -1] = self._basis[: self.size] @ flow
        if not self.is_symmetric:
            self._projected[-1] = self._basis[: self.size] @ (vector @ self._stiffness)
        self._coordinates = np.vstack([self._coordinates, self._vectors @ vector])
        return image / remainder

    def modes(self, size: int | None = None) -> Modes:
        """Return the modes of the space, or those that it had at an earlier size."""
        if self.is_symmetric or not len(self._projected[:size]):
            rates, vectors = np.linalg.eigh(self._projected[:size, :size])
            coordinates = vectors.T @ self._coordinates[:size]
        else:
            rates, vectors = np.linalg.eig(self._projected[:size, :size])
            if np.linalg.cond(vectors) > _WORST_MODES or rates.real.min() < -1e-9 * np.abs(rates).max():
                raise ConvergenceError('The projection cannot follow this transport. Set scheme = "adaptive".')
            coordinates = np.linalg.solve(vectors, self._coordinates[:size])
        lift_heats, drives = np.split(coordinates[:, 1:], 2, axis=1)
        gains, rates = drives + rates[:, None] * lift_heats, rates - np.minimum(rates.real, 0)
        return Modes(rates, gains, coordinates[:, 0], vectors.real + vectors.imag)

    def free_part(self, modes: Modes, values: FloatArray) -> FloatArray:
        """Turn rows of (modes, signals) into the coordinates of what they add to the lifts."""
        count = len(modes.rates)
        return (
            values[:, :count] @ modes.vectors.T
            - values[:, count:] @ self._coordinates[:count, 1 : 1 + len(self._lifts)].T
        )

    def field(self, coordinates: FloatArray, signals: FloatArray | None = None) -> FloatArray:
        """Return temperatures (rows, nodes) from rows of coordinates, and of signals for the lifts."""
        fields = self._constraints.expand((coordinates @ self._basis[: coordinates.shape[1]]).T).T
        return fields if signals is None else fields + signals @ np.array(self._lifts)

    def shapes(self, modes: Modes) -> FloatArray:
        """Return the temperature that each mode, and then each signal, stands for."""
        unit = np.eye(len(modes.rates) + len(self._lifts))
        return np.ascontiguousarray(self.field(self.free_part(modes, unit), unit[:, len(modes.rates) :]))


def _independent(vectors: list[FloatArray]) -> list[FloatArray]:
    kept: list[FloatArray] = []
    for vector in vectors:
        length = np.linalg.norm(vector)
        for earlier in kept * 2:
            vector = vector - (earlier @ vector) * earlier
        if np.linalg.norm(vector) > 1e-10 * length:
            kept.append(vector / np.linalg.norm(vector))
    return kept
