"""Terms whose values read signals: unknowns of the solution that expressions know by name."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.model.signals import Moment, signals_in
from feheat.physics.term import AffineTerm, Flows, Term


def may_read_signals(term: Term) -> bool:
    return not isinstance(term, AffineTerm) or any(signals_in(load.factor) for load in term.loads)


class SignalTerm(Term):
    """It hands another term the signals along with the time. `free` gives the unknown of each that is solved for."""

    def __init__(self, term: Term, moment: Callable[[FloatArray, float], float], free: Mapping[str, int]) -> None:
        self.term, self._moment, self._free = term, moment, free
        self.flow_key, self.symmetric, self.relaxation_time = term.flow_key, term.symmetric, term.relaxation_time
        self.has_low_rank = term.has_low_rank
        self.nonsmooth, self.jump, self.may_run_away = term.nonsmooth, term.jump, term.may_run_away
        self.linear, self.constant_tangent = term.linear and not free, term.constant_tangent and not free

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return self.term.residual(T, self._moment(T, t))

    def tangent(self, T: FloatArray, t: float) -> csr_array | None:
        return self.term.tangent(T, self._moment(T, t))

    def dense_tangent(self, T: FloatArray, t: float) -> Callable[[FloatArray], FloatArray] | None:
        """The column of a signal may be full, so it stays out of the sparse matrix."""
        moment = self._moment(T, t)
        inner = self.term.dense_tangent(T, moment)
        if not self._free or not isinstance(moment, Moment):
            return inner
        residual, columns = self.term.residual(T, moment), []
        for name in self._free:
            step = 1e-6 * (abs(value := moment.signals[name]) + 1e-2)
            try:
                changed = self.term.residual(T, Moment.of(t, {**moment.signals, name: value + step}))
            except InputError:  # the value is at the top of its range, as an emissivity of 1 is
                step = -step
                changed = self.term.residual(T, Moment.of(t, {**moment.signals, name: value + step}))
            columns.append((changed - residual) / step)
        rows, dofs = np.array(columns), list(self._free.values())
        return lambda change: change[dofs] @ rows + (inner(change) if inner else 0.0)

    def flows(self, T: FloatArray, t: float, residual: FloatArray) -> Flows:
        return self.term.flows(T, self._moment(T, t), residual)

    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        """A steady solve may start with a fan switched off, so the nominal signals count."""
        return self.term.grounded_dofs(T, t)

    def links(self) -> IntArray:
        return self.term.links()
