"""Terms that every rank has made for its own cells, joined into terms of the whole model."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.parallel.matrix import SplitMatrix, local_sum
from feheat.parallel.partition import Partition
from feheat.parallel.team import Remote
from feheat.physics.term import AffineTerm, HeatFlowKey, Load, Term


class _TermKind(NamedTuple):
    """Terms of one kind can be added up. A rank lacks the kinds of the materials that it has no cells of."""

    separated: type[AffineTerm] | None
    flow_key: HeatFlowKey | None
    linear: bool
    constant_tangent: bool
    symmetric: bool
    relaxation_time: float


class SplitTerm(Term):
    """It is evaluated on the ranks."""

    def __init__(self, partition: Partition, terms: Remote, kind: _TermKind) -> None:
        self._partition = partition
        self._terms = terms
        self.flow_key, self.linear, self.constant_tangent = kind.flow_key, kind.linear, kind.constant_tangent

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        partition = self._partition
        return partition.summed(partition.team.call(_residual, t, self._terms, each=partition.spread(T)))

    def tangent(self, T: FloatArray, t: float) -> csr_array | None:
        partition = self._partition
        return _matrix(partition, partition.team.keep(_tangent, t, self._terms, each=partition.spread(T)))


def joined_terms(partition: Partition, terms: Remote) -> list[Term]:
    """From a list of terms on each rank."""
    team, joined = partition.team, []
    for kind in dict.fromkeys(kind for kinds in team.call(_kinds, terms) for kind in kinds):
        alike = team.keep(_of_kind, terms, kind)
        term: Term
        if kind.separated:
            matrix = _matrix(partition, team.keep(_constant_matrix, alike))
            term = kind.separated(matrix, _joined_loads(partition, team.call(_loads, alike)), kind.flow_key)
        else:
            term = SplitTerm(partition, alike, kind)
        term.symmetric, term.relaxation_time = kind.symmetric, kind.relaxation_time
        joined.append(term)
    return joined


def _matrix(partition: Partition, parts: Remote) -> SplitMatrix | None:
    return None if parts.is_empty else SplitMatrix(partition, [(1.0, parts)])


def _joined_loads(partition: Partition, loads: Sequence[Sequence[Load]]) -> list[Load]:
    """The ranks that have any loads have the same ones, in the same order."""
    longest = max(loads, key=len)
    return [
        Load(partition.summed([own[number].vector if own else None for own in loads]), load.factor)
        for number, load in enumerate(longest)
    ]


def _kind(term: Term) -> _TermKind:
    separated = type(term) if isinstance(term, AffineTerm) else None
    return _TermKind(separated, term.flow_key, term.linear, term.constant_tangent, term.symmetric, term.relaxation_time)


def _kinds(terms: Sequence[Term]) -> list[_TermKind]:
    return [_kind(term) for term in terms]


def _of_kind(terms: Sequence[Term], kind: _TermKind) -> list[Term]:
    return [term for term in terms if _kind(term) == kind]


def _constant_matrix(terms: Sequence[AffineTerm]) -> csr_array | None:
    return local_sum([(1, term.matrix) for term in terms])


def _loads(terms: Sequence[AffineTerm]) -> list[Load]:
    return [load for term in terms for load in term.loads]


def _residual(T: FloatArray, t: float, terms: Sequence[Term]) -> FloatArray | float:
    return sum(term.residual(T, t) for term in terms)


def _tangent(T: FloatArray, t: float, terms: Sequence[Term]) -> csr_array | None:
    return local_sum([(1, term.tangent(T, t)) for term in terms])
