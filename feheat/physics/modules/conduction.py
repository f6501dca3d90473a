"""Conduction: the integral of (k grad T) . grad v."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import BoolArray, FloatArray
from feheat.fem.basis import Basis, Coefficient, Integral
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace
from feheat.linalg.sparse import multiply, with_entries
from feheat.mesh.mapping import cell_sizes
from feheat.model.case import Case
from feheat.physics.conductivity import times
from feheat.physics.declarations import Feature, PhysicsModule, Trait
from feheat.physics.materials import ConductivityComponent, Conductor, MaterialBlock, points_for
from feheat.physics.term import Term, TransferTerm

if TYPE_CHECKING:
    from feheat.physics.problem import Problem

Share = Callable[[Basis], Coefficient]
"""The part of the conductivity that a term carries, for each cell."""

_NEAR_ENOUGH, _LONGEST_STRETCH, _BISECTIONS = 0.1, 1e6, 30
"""A node whose step misses its aim by the first share gets one up to so much longer, found by so many bisections."""
_FRONT_WIDTH = 0.12
"""The diffusion that keeps a heat wave from ringing, over the wave speed times the node spacing."""


class Conduction(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        excludes = {
            Trait.MODES: "Heat waves have no modes that simply decay. Run a transient or a periodic analysis.",
            Trait.EXPLICIT: "The explicit scheme is not stable with a relaxation time. Use the default scheme.",
        }
        for name, material in case.materials.items():
            if material.relaxation_time and case.analysis.type != "steady":
                yield Feature(("materials", name, "relaxation_time"), Trait.DELAYED | Trait.UNBOUNDED, excludes)

    def terms(self, problem: "Problem") -> list[Term]:
        relaxing = bool(problem.features.having(Trait.DELAYED))
        return bulk_conduction(problem.space, problem.material_blocks, problem.typical_temperature, relaxing=relaxing)


def _whole(basis: Basis) -> Coefficient:
    return 1.0


def _integrals(conductor: Conductor, component: ConductivityComponent, share: Share) -> list[Integral]:
    tensor = component.tensor
    return [Integral(p, WeakForm.DIFFUSION, tensor(points_for(p, tensor)) * share(p)) for p in conductor.bases]


class KirchhoffConduction(Term):
    """A conductivity k(T), as a constant matrix times the nodal values of its integral. Nothing is reassembled."""

    symmetric = False
    description = "a conductivity that varies with temperature"

    def __init__(self, conductor: Conductor, component: ConductivityComponent, share: Share) -> None:
        self._conductor = conductor
        self._component = component
        self._matrix = conductor.space.matrix(_integrals(conductor, component, share))

    @cached_property
    def jump(self) -> tuple["KirchhoffConduction", FloatArray]:  # type: ignore[override]
        return self, self._matrix.diagonal()

    def stepped(self, T: FloatArray, change: FloatArray, rise: FloatArray) -> FloatArray:
        """Return where a Newton step leads if each node makes its planned change of heat flow, and not of temperature.

        A peak of the conductivity then stops a node that would jump over it, and lets go of one that sits on it.
        """
        potential, nodes = self._component.potential, np.flatnonzero((rise > 0) & (np.abs(change) > 1e-9 * np.abs(T)))
        assert potential is not None
        moved = T + change
        if not len(nodes):
            return moved
        start, planned, weight = T[nodes], change[nodes], rise[nodes]
        others, level = np.maximum(1 - weight * self._component.factor(T=start), 0), potential(start)

        def made(shares: FloatArray | float, at: BoolArray | slice) -> FloatArray:
            """Return the share of the planned change of heat flow that this share of the step makes."""
            gained = weight[at] * (potential(start[at] + shares * planned[at]) - level[at])
            return others[at] * shares + gained / planned[at]

        is_off = np.abs(made(1.0, slice(None)) - 1) > _NEAR_ENOUGH
        if is_off.any():
            low, high = np.full((2, np.count_nonzero(is_off)), [[0.0], [1.0]])
            while high.max() < _LONGEST_STRETCH and (short := made(high, is_off) < 1).any():
                high[short] *= 4
            high[high >= _LONGEST_STRETCH] = 1
            for _ in range(_BISECTIONS):
                short = made(middle := (low + high) / 2, is_off) < 1
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            moved[nodes[is_off]] = start[is_off] + high * planned[is_off]
        return moved

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        assert self._component.potential is not None
        potential = self._conductor.at_nodes(self._component.potential, T)
        return multiply(self._matrix, potential - potential[self._conductor.nodes[0]])

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        entries = self._conductor.at_nodes(lambda T: self._component.factor(T=T), T).take(self._matrix.indices)
        entries *= self._matrix.data
        return with_entries(self._matrix, entries)


class GeneralConduction(Term):
    """A conductivity that is evaluated at every quadrature point."""

    description = "a conductivity that varies with temperature or time"

    def __init__(self, conductor: Conductor, share: Share) -> None:
        self._conductor = conductor
        self._shares = [(basis, share(basis)) for basis in conductor.bases]
        self.linear = self.symmetric = "T" not in conductor.conductivity.variables

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        fluxes = (basis.flux_load(share * self._conductor.flux(basis, T, t, [])) for basis, share in self._shares)
        return -sum(fluxes, np.zeros(len(T)))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        conductivity, integrals = self._conductor.conductivity, []
        for basis, share in self._shares:
            at = points_for(basis, conductivity), t, basis.values(T)
            integrals.append(Integral(basis, WeakForm.DIFFUSION, share * conductivity(*at)))
            if not self.linear:
                integrals.append(
                    Integral(basis, WeakForm.DRIFT, share * times(conductivity.slope(*at), basis.gradients(T)))
                )
        return self._conductor.space.matrix(integrals)


def conduction_terms(space: FunctionSpace, conductors: Sequence[tuple[Conductor, Share]]) -> list[Term]:
    """All that is constant goes into one matrix."""
    terms: list[Term] = []
    constant = []
    for conductor, share in conductors:
        if not conductor.conductivity_components:
            terms.append(GeneralConduction(conductor, share))
        for component in conductor.conductivity_components:
            if component.potential is None:
                constant += _integrals(conductor, component, share)
            else:
                terms.append(KirchhoffConduction(conductor, component, share))
    return [TransferTerm(space.matrix(constant)), *terms] if constant else terms


def layer_conduction(space: FunctionSpace, conductor: Conductor) -> list[Term]:
    return conduction_terms(space, [(conductor, _whole)])


def bulk_conduction(
    space: FunctionSpace, material_blocks: Sequence[MaterialBlock], typical: float, *, relaxing: bool
) -> list[Term]:
    """Where heat has a finite speed, a small share of the flux still acts at once (Jeffreys' law).

    That share spreads a front over a few cells. It vanishes with the cell size and changes no steady state.
    """
    prompt: list[tuple[Conductor, Share]] = []
    delayed = []
    for material_block in material_blocks:
        delay = material_block.material.relaxation_time
        if not (relaxing and delay):
            prompt.append((material_block, _whole))
            continue
        at_once = {}
        for basis in material_block.bases:
            spacing = cell_sizes(basis.points, basis.block) / basis.block.type.order
            at_once[basis] = np.minimum(
                _FRONT_WIDTH * spacing / np.sqrt(material_block.diffusivity(basis, typical) * delay), 1
            )[:, None]
        later = {basis: 1 - share for basis, share in at_once.items()}
        prompt.append((material_block, at_once.__getitem__))
        for term in conduction_terms(space, [(material_block, later.__getitem__)]):
            term.relaxation_time = delay
            delayed.append(term)
    return conduction_terms(space, prompt) + delayed
