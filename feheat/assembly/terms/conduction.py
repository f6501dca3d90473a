"""Conduction: the integral of (k grad T) . grad v."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.assembly.conductivity import times
from feheat.assembly.media import Conductor, Medium, Pathway, points_for
from feheat.assembly.patch import Coefficient, Form, Integral, Patch
from feheat.assembly.space import Space
from feheat.assembly.terms.term import Term, TransferTerm
from feheat.linalg.sparse import multiply, with_entries
from feheat.mesh.mapping import cell_sizes

Share = Callable[[Patch], Coefficient]
"""The part of the conductivity that a term carries, for each cell."""

_FRONT_WIDTH = 0.12
"""The diffusion that keeps a heat wave from ringing, over the wave speed times the node spacing."""


def _whole(patch: Patch) -> Coefficient:
    return 1.0


def _integrals(conductor: Conductor, pathway: Pathway, share: Share) -> list[Integral]:
    tensor = pathway.tensor
    return [Integral(p, Form.DIFFUSION, tensor(points_for(p, tensor)) * share(p)) for p in conductor.patches]


class KirchhoffConduction(Term):
    """A conductivity k(T), as a constant matrix times the nodal values of its integral. Nothing is reassembled."""

    symmetric = False

    def __init__(self, conductor: Conductor, pathway: Pathway, share: Share) -> None:
        self._conductor = conductor
        self._pathway = pathway
        self._matrix = conductor.space.matrix(_integrals(conductor, pathway, share))

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        assert self._pathway.potential is not None
        potential = self._conductor.at_nodes(self._pathway.potential, T)
        return multiply(self._matrix, potential - potential[self._conductor.nodes[0]])

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        entries = self._conductor.at_nodes(lambda T: self._pathway.factor(T=T), T).take(self._matrix.indices)
        entries *= self._matrix.data
        return with_entries(self._matrix, entries)


class GeneralConduction(Term):
    """A conductivity that is evaluated at every quadrature point."""

    def __init__(self, conductor: Conductor, share: Share) -> None:
        self._conductor = conductor
        self._shares = [(patch, share(patch)) for patch in conductor.patches]
        self.linear = self.symmetric = "T" not in conductor.conductivity.variables

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        fluxes = (patch.flux_load(share * self._conductor.flux(patch, T, t, [])) for patch, share in self._shares)
        return -sum(fluxes, np.zeros(len(T)))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        conductivity, integrals = self._conductor.conductivity, []
        for patch, share in self._shares:
            at = points_for(patch, conductivity), t, patch.values(T)
            integrals.append(Integral(patch, Form.DIFFUSION, share * conductivity(*at)))
            if not self.linear:
                integrals.append(
                    Integral(patch, Form.DRIFT, share * times(conductivity.slope(*at), patch.gradients(T)))
                )
        return self._conductor.space.matrix(integrals)


def conduction_terms(space: Space, conductors: Sequence[tuple[Conductor, Share]]) -> list[Term]:
    """All that is constant goes into one matrix."""
    terms: list[Term] = []
    constant = []
    for conductor, share in conductors:
        if not conductor.pathways:
            terms.append(GeneralConduction(conductor, share))
        for pathway in conductor.pathways:
            if pathway.potential is None:
                constant += _integrals(conductor, pathway, share)
            else:
                terms.append(KirchhoffConduction(conductor, pathway, share))
    return [TransferTerm(space.matrix(constant)), *terms] if constant else terms


def layer_conduction(space: Space, conductor: Conductor) -> list[Term]:
    return conduction_terms(space, [(conductor, _whole)])


def bulk_conduction(space: Space, media: Sequence[Medium], typical: float, *, relaxing: bool) -> list[Term]:
    """Where heat has a finite speed, a small share of the flux still acts at once (Jeffreys' law).

    That share spreads a front over a few cells. It vanishes with the cell size and changes no steady state.
    """
    prompt: list[tuple[Conductor, Share]] = []
    delayed = []
    for medium in media:
        delay = medium.material.relaxation_time
        if not (relaxing and delay):
            prompt.append((medium, _whole))
            continue
        at_once = {}
        for patch in medium.patches:
            spacing = cell_sizes(patch.points, patch.block) / patch.block.type.order
            at_once[patch] = np.minimum(
                _FRONT_WIDTH * spacing / np.sqrt(medium.diffusivity(patch, typical) * delay), 1
            )[:, None]
        later = {patch: 1 - share for patch, share in at_once.items()}
        prompt.append((medium, at_once.__getitem__))
        for term in conduction_terms(space, [(medium, later.__getitem__)]):
            term.relaxation_time = delay
            delayed.append(term)
    return conduction_terms(space, prompt) + delayed
