"""Dirichlet conditions and multi-point constraints: fixed temperatures, tied contacts and periodic pairs."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import warn
from feheat.fem.interfaces import FacetPair, matching_blocks
from feheat.fem.mortar import has_row, mortar_rows, second_should_follow
from feheat.linalg.constraints import Constraints
from feheat.mesh.topology import components
from feheat.model.case import Case, values_in
from feheat.model.signals import Moment
from feheat.model.values import Value
from feheat.physics.declarations import Features, Trait
from feheat.physics.domain import Domain
from feheat.physics.groups import place
from feheat.physics.pairing import is_tied
from feheat.physics.registry import MODULES
from feheat.physics.term import Load

_NEGLIGIBLE = 1e-8
"""A contact resistance, as a share of that of the whole model if it were made of its best conductor."""


class Dirichlet(NamedTuple):
    nodes: IntArray
    points: FloatArray
    value: Value
    shares: FloatArray
    """A node of several boundaries takes the mean of their temperatures."""


def with_perfect_contacts(case: Case, length: float) -> Case:
    """A resistance such as 1e-15 is meant as none. It would leave a jump that is all round-off, so it becomes a tie."""
    conductivities = [k.constant for material in case.materials.values() for k in values_in(material.conductivity)]
    negligible = _NEGLIGIBLE * length / max((abs(k) for k in conductivities if k), default=np.inf)
    contacts = dict(case.contacts)
    for name, contact in contacts.items():
        resistance = contact.resistance and contact.resistance.constant
        if contact.conductance and contact.conductance.constant:
            resistance = 1 / contact.conductance.constant
        if isinstance(resistance, float) and resistance < negligible:
            contacts[name] = contact.model_copy(update={"resistance": Value.of(0), "conductance": None})
    return case.model_copy(update={"contacts": contacts})


class ConstraintHandler:
    def __init__(self, case: Case, features: Features, domain: Domain) -> None:
        self._domain = domain
        self.size = domain.dofs.size
        values = {feature.path[1]: feature.ambients[0] for feature in features.having(Trait.FIXED)}
        nodes = {name: domain.outside_nodes(domain.boundaries[name]) for name in values}
        counts = np.zeros(self.size, dtype=np.int8)
        for own in nodes.values():
            counts[own] += 1
        self.fixed = {
            name: Dirichlet(own, domain.points[own].T, values[name], 1 / counts[own]) for name, own in nodes.items()
        }
        self.fixed_blocks = [(domain.dofs[b.name], b) for module in MODULES for b in module.fixed_blocks(case)]
        self.signals = [(int(domain.dofs[b.name][0]), b) for module in MODULES for b in module.signals(case)]
        self._conditions = list(self.fixed.values())
        for dofs, block in self.fixed_blocks:
            counts[dofs] = 1
            self._conditions.append(Dirichlet(dofs, domain.points[dofs].T, block.value, np.ones(len(dofs))))
        self._offsets: list[Load] = []
        self.constraints = Constraints(self.size, np.flatnonzero(counts), self._ties(case, counts > 0))

    def moment(self, T: FloatArray, t: float) -> float:
        """Return the time, with the values that the signals have among these unknowns."""
        signals = {block.signal: min(max(T[dof], block.limits[0]), block.limits[1]) for dof, block in self.signals}
        return Moment.of(t, signals) if signals else t

    def impose(self, T: FloatArray, t: float) -> FloatArray:
        """A copy of the temperatures that obeys the constraints at this time."""
        T, t = T.copy(), self.moment(T, t)
        T[self.constraints.fixed] = 0
        for nodes, points, value, shares in self._conditions:
            T[nodes] += shares * value(points, t)
        offsets = sum(vector * factor(t=t) for vector, factor in self._offsets) if self._offsets else None
        return self.constraints.follow(T, offsets)  # type: ignore[arg-type]

    def lifts(self) -> list[Load] | None:
        """`impose(0, t)` as fixed vectors times functions of time, or None if it does not separate."""
        lifts = [Load(self.constraints.follow(np.zeros(self.size), vector), factor) for vector, factor in self._offsets]
        for nodes, points, value, shares in self._conditions:
            if (products := value.separate()) is None:
                return None
            for field, factor in products:
                vector = np.zeros(self.size)
                vector[nodes] = shares * field(points)
                lifts.append(Load(self.constraints.follow(vector), factor))
        return lifts

    def clashes(self, t: float) -> list[tuple[str, str, FloatArray]]:
        """Boundaries that fix different temperatures at a shared node, where the heat flux is unbounded."""
        values = {name: np.broadcast_to(own.value(own.points, t), len(own.nodes)) for name, own in self.fixed.items()}
        spread = np.ptp(np.concatenate(list(values.values()))) if values else 0.0
        found = []
        for index, (first, own) in enumerate(self.fixed.items()):
            for second, other in list(self.fixed.items())[index + 1 :]:
                _, here, there = np.intersect1d(own.nodes, other.nodes, assume_unique=True, return_indices=True)
                differ = here[np.abs(values[first][here] - values[second][there]) > 1e-3 * spread + 1e-9]
                if len(differ):
                    found.append((first, second, own.points[:, differ[0]]))
        return found

    def contacts_between(self, names: Sequence[str]) -> Iterator[tuple[str, str, list[float]]]:
        """Each of these fixed boundaries that touches a fixed boundary not among them, with that one and a point."""
        for first, second in product(self.fixed.keys() & set(names), self.fixed.keys() - set(names)):
            for node in np.intersect1d(self.fixed[first].nodes, self.fixed[second].nodes)[:1]:
                yield first, second, self._domain.points[node].tolist()

    def warn_of_clashes(self, t: float) -> None:
        for first, second, point in self.clashes(t):
            warn(
                f"boundaries.{first} and boundaries.{second} fix different temperatures where they meet, near "
                f"{place(list(point))}. The heat flow between them is unbounded and grows as the mesh is refined. "
                "Use convection on one of them if that flow matters."
            )

    def _ties(self, case: Case, is_fixed: BoolArray) -> csr_array | None:
        domain = self._domain
        tied = [pairing for name, own in domain.contacts.items() if is_tied(case.contacts[name]) for pairing in own]
        if not (tied or domain.periodic or domain.junctions.nnz):
            return None
        ties = self._identities([pairing for pairing in tied if pairing.matching], is_fixed)
        ties = ties + diags_array(1.0 * ~(is_fixed | has_row(ties))) @ domain.junctions
        ties.eliminate_zeros()
        mortars = [(pairing, None) for pairing in tied if not pairing.matching]
        for pairing, drop in [*mortars, *((own, case.periodic[name].drop) for name, own in domain.periodic.items())]:
            sign = 1.0
            if pairing.motion is None and second_should_follow(domain.mesh, pairing):
                pairing, sign = pairing.reversed(), -1.0
            is_taken = (is_fixed | has_row(ties))[: domain.mesh.node_count]
            rows, offsets = mortar_rows(domain.mesh, domain.measure.radial_power, pairing, is_taken)
            rows.resize(ties.shape)
            ties = ties + rows
            if drop is not None:
                self._offsets.append(Load(np.pad(sign * offsets, (0, self.size - len(offsets))), drop))
        return ties.tocsr()

    def _identities(self, pairings: list[FacetPair], is_fixed: BoolArray) -> csr_array:
        """Copies of a node all follow one of them: a fixed one, if there is one."""
        domain = self._domain
        blocks = [blocks for pairing in pairings for blocks in matching_blocks(domain.mesh, domain.origin, pairing)]
        first = np.concatenate([np.empty(0, dtype=int), *(block.nodes.ravel() for block, _ in blocks)])
        second = np.concatenate([np.empty(0, dtype=int), *(partners.ravel() for _, partners in blocks)])
        label = components(self.size, first, second)
        leader = np.empty(self.size, dtype=np.int32)
        leader[label] = np.arange(self.size)
        leader[label[is_fixed]] = np.flatnonzero(is_fixed)
        followers = np.flatnonzero((leader[label] != np.arange(self.size)) & ~is_fixed).astype(np.int32)
        return csr_array((np.ones(len(followers)), (followers, leader[label[followers]])), shape=(self.size, self.size))
