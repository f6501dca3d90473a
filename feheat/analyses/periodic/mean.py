"""The mean temperature of a cycle: a steady problem, in which a body without a reference keeps its heat."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.floating import floating_bodies
from feheat.analyses.start import initial_state
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError
from feheat.linalg.solvers import TOLERANCE
from feheat.linalg.sparse import combine, diagonal, multiply
from feheat.physics.groups import place
from feheat.physics.modules.capacity import diagonal_matrix
from feheat.physics.problem import Problem

_NET_GAIN = 1e-3


class MeanConduction:
    """The conductance matrix, averaged over states: each is a temperature and a time."""

    def __init__(self, problem: Problem, states: Sequence[tuple[FloatArray, float]]) -> None:
        self._problem, constraints = problem, problem.constraints
        matrix, self._has_feedback = csr_array((problem.size, problem.size)), False
        for term in problem.terms:
            own = states[:1] if term.constant_tangent else states
            for tangent in (tangent for T, t in own if (tangent := term.tangent(T, t)) is not None):
                matrix = combine([(1, matrix), (1 / len(own), tangent)]) if matrix.nnz else tangent / len(own)
                self._has_feedback |= bool(term.flow_key and term.symmetric and (diagonal(tangent) < 0).any())
        self._dense = [product for term in problem.terms if (product := term.dense_tangent(*states[0]))]
        self.floating = floating_bodies(problem, matrix, states)
        pins = np.zeros(problem.size)
        for nodes in self.floating:
            pins[np.intersect1d(nodes, constraints.free)[0]] = diagonal(matrix)[nodes].mean()
        if self.floating:
            matrix = combine([(1, matrix), (1, diagonal_matrix(pins))])
        capacities = (term.tangent(*states[0]) for term in problem.storage if not term.nonsmooth)
        self.capacity = combine([(1, own) for own in capacities if own is not None])
        """Without latent heat."""
        self._lumps = multiply(self.capacity, np.ones(problem.size))
        symmetric = all(term.symmetric for term in problem.terms)
        self._solver = problem.solver_factory.solver(constraints.reduce(matrix), symmetric=symmetric)

    def response(self, load: FloatArray, tolerance: float = TOLERANCE) -> FloatArray:
        """The steady rise under a load. A floating body stores its net gain evenly, and its mean does not rise."""
        constraints, load = self._problem.constraints, load.copy()
        for nodes in self.floating:
            load[nodes] -= load[nodes].sum() * self._lumps[nodes] / self._lumps[nodes].sum()

        def dense(free: FloatArray) -> FloatArray:
            return constraints.gather(sum(product(constraints.expand(free)) for product in self._dense))

        rise = constraints.expand(
            self._solver.solve(constraints.gather(load), tolerance, dense if self._dense else None)
        )
        for nodes in self.floating:
            rise[nodes] -= rise[nodes] @ self._lumps[nodes] / self._lumps[nodes].sum()
        return rise

    def refuse_net_gain(self, gain: FloatArray, turnover: FloatArray) -> None:
        """Both are mean heat flows into the nodes; `turnover` counts every part as positive."""
        for nodes in self.floating:
            body = f"The body at {place(self._problem.points[nodes[0]])}"
            if abs(net := gain[nodes].sum()) > _NET_GAIN * turnover[nodes].sum():
                raise InputError(
                    f"{body} {'gains' if net > 0 else 'loses'} heat in every cycle, and nothing ties it to a "
                    "temperature, so it has no periodic state. Give it a fixed temperature, convection or radiation, "
                    "or run a transient."
                )
            if self._problem.case.initial is None:
                raise InputError(
                    f"{body} has nothing that ties it to a temperature, so its cycle could lie at any level. "
                    "Give it an [initial] temperature, or a fixed temperature, convection or radiation."
                )

    def refuse_runaway(self) -> None:
        """A body in a stable state gets warmer where heat is added."""
        if self._has_feedback and (rise := self.response(np.abs(self._lumps), 1e-4)).min() < -0.05 * np.abs(rise).max():
            raise ConvergenceError(
                "The solve did not converge to a stable cycle: a source grows with temperature faster than heat "
                "leaves (thermal runaway). A transient run shows what happens."
            )

    def levelling(self, T: FloatArray) -> FloatArray:
        """The rise that gives each floating body of a linear model its initial heat."""
        rise = np.zeros(len(T))
        if self.floating:
            missing = initial_state(self._problem).stored - self._problem.stored(T)
            for nodes in self.floating:
                rise[nodes] = missing[nodes].sum() / self._lumps[nodes].sum()
        return rise
