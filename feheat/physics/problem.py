"""The discrete heat equation of a case on a mesh: all that an analysis works with."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.fem.basis import Basis
from feheat.fem.interfaces import InterfaceQuadrature, interface_of
from feheat.fem.space import FunctionSpace
from feheat.linalg.solvers import SolverFactory
from feheat.mesh.mesh import Mesh
from feheat.mesh.order import linear_interpolation
from feheat.model.case import Case
from feheat.physics import build as physics
from feheat.physics.constraints import ConstraintHandler, with_perfect_contacts
from feheat.physics.domain import Domain
from feheat.physics.flux_law import FluxLaw, exchange_term
from feheat.physics.imposed import imposed_range
from feheat.physics.materials import MaterialBlock
from feheat.physics.modules.advection import advection_terms
from feheat.physics.modules.capacity import Store, can_be_lumped, latent_storage, sensible_storage
from feheat.physics.modules.conduction import bulk_conduction
from feheat.physics.reactions import Reactions
from feheat.physics.term import AffineTerm, Flows, HeatFlowKey, Term
from feheat.quantities import Quantity

_DIRECT_UP_TO = {1: np.inf, 2: 60_000, 3: 10_000}
_COMPILED_FROM = {1: np.inf, 2: 60_000, 3: 10_000}


def is_large(mesh: Mesh) -> bool:
    """Whether the compiled kernels repay the time that it takes to load them."""
    return mesh.node_count > _COMPILED_FROM[mesh.dim]


def _is_iterative(case: Case, mesh: Mesh) -> bool:
    if case.analysis.solver != "auto":
        return case.analysis.solver == "iterative"
    materials, is_steady = case.materials.values(), case.analysis.type == "steady"
    moves = any(material.velocity for material in materials)
    if mesh.dim == 3 and not is_steady and not moves and any(material.melting for material in materials):
        return mesh.node_count > _DIRECT_UP_TO[3] / 4  # every Newton iteration would factorise anew
    # In 2D a factorisation wins for longer where it serves many solves, or where transport defeats multigrid.
    favours_direct = not is_steady or moves
    return mesh.node_count > _DIRECT_UP_TO[mesh.dim] * (4 if mesh.dim == 2 and favours_direct else 1)


class Problem:
    """d/dt sum(storage) + sum(terms) = 0 at the free nodes, while `holding` sets the others.

    The case is resolved. Building a problem assembles every constant matrix but those of `storage`.
    """

    def __init__(self, case: Case, domain: Domain, space: FunctionSpace | None = None) -> None:
        self.case = case = with_perfect_contacts(case, domain.mesh.diameter)
        self.domain = domain
        self.mesh = mesh = domain.mesh
        self.space = space = space or FunctionSpace(mesh, domain.measure, compiled=is_large(mesh))
        self.material_blocks = [
            MaterialBlock(name, case.materials[name], space, cells, case.geometry.symmetry)
            for name, cells in domain.materials.items()
        ]
        self.constraint_handler = ConstraintHandler(case, domain)
        self.constraints = self.constraint_handler.constraints
        self.typical_temperature = float(np.mean(imposed_range(case, domain)))
        self.surfaces = {
            name: space.bases(block for block, _ in domain.outside(sides)) for name, sides in domain.boundaries.items()
        }
        self.interfaces = {
            name: InterfaceQuadrature.of([interface_of(domain, space, own) for own in pairings])
            for name, pairings in domain.contacts.items()
        }
        self.layers = physics.ThinLayers(case, domain, space)
        self.terms: list[Term] = [
            *self._conduction(),
            *(
                term
                for material_block in self.material_blocks
                for term in advection_terms(material_block, self.constraints.fixed, self.typical_temperature)
            ),
            *self.layers.terms,
            *physics.contact_terms(case, self.interfaces),
            *physics.boundary_terms(case, domain, space, self.surfaces),
            *physics.source_terms(case, domain, space, self.material_blocks, self._source),
        ]
        physics.refuse_flow_across_contacts(case, domain)
        self.outputs: list[Quantity] = []
        """The quantities that the physics declares, beyond the standard ones."""
        self.reactions = Reactions(case, domain, space, self.material_blocks, self.constraint_handler)
        self.solver_factory = SolverFactory(_is_iterative(case, mesh), cache(self._prolongation))

    @property
    def size(self) -> int:
        return self.mesh.node_count

    @cached_property
    def stores(self) -> list[Store]:
        return [
            *((material_block.bases, material_block.enthalpy) for material_block in self.material_blocks),
            *self.layers.stores,
        ]

    @cached_property
    def lumped(self) -> bool:
        analysis = self.case.analysis
        lumped = (analysis.lumped or analysis.scheme == "explicit") and can_be_lumped(self.stores)
        if analysis.lumped and not lumped:
            raise InputError(
                "analysis.lumped: these quadratic cells would leave nodes without capacity. Set mesh.order = 1."
            )
        return lumped

    @cached_property
    def storage(self) -> list[Term]:
        latent = [
            latent_storage(material_block.bases, material_block.melt)
            for material_block in self.material_blocks
            if material_block.melt
        ]
        return self._sensible_storage() + latent

    # These three make the terms that fill the body. A problem that is spread over several ranks overrides them.

    def _conduction(self) -> list[Term]:
        relaxing = self.case.analysis.type != "steady"
        return bulk_conduction(self.space, self.material_blocks, self.typical_temperature, relaxing=relaxing)

    def _source(self, cells: IntArray, bases: Sequence[Basis], law: FluxLaw, flow_key: HeatFlowKey) -> Term:
        return exchange_term(self.space, bases, law, flow_key)

    def _sensible_storage(self) -> list[Term]:
        return sensible_storage(self.space, self.stores, lumped=self.lumped)

    @property
    def is_separated(self) -> bool:
        """Whether the model is linear, with constant matrices, and all its loads are fields times functions of time."""
        terms = self.terms + (self.storage if self.case.analysis.type != "steady" else [])
        return all(isinstance(term, AffineTerm) for term in terms) and self.constraint_handler.lifts() is not None

    def stored(self, T: FloatArray) -> FloatArray:
        """The heat at each node."""
        return sum((term.residual(T, 0.0) for term in self.storage), np.zeros(self.size))

    def flows(
        self,
        T: FloatArray,
        t: float,
        residuals: Sequence[FloatArray] | None = None,
        storing: FloatArray | float = 0.0,
        driving: Mapping[str, FloatArray] | None = None,
    ) -> Flows:
        """Every account's heat flow. `residuals` are those of the terms, and `storing` is d/dt of `stored`."""
        if residuals is None:
            residuals = [term.residual(T, t) for term in self.terms]
        flows = self.reactions.flows(
            sum(residuals, np.zeros(self.size)) + storing, self.reactions.estimates(T, t, driving)
        )
        return self.with_term_flows(flows, T, t, residuals)

    def with_term_flows(self, flows: Flows, T: FloatArray, t: float, residuals: Sequence[FloatArray]) -> Flows:
        for term, residual in zip(self.terms, residuals, strict=True):
            for flow_key, flow in term.flows(T, t, residual).items():
                flows[flow_key] = flows.get(flow_key, 0.0) + flow
        return flows

    def _prolongation(self) -> csr_array | None:
        """From the free corners to all free nodes."""
        if self.mesh.order == 1:
            return None
        interpolation = linear_interpolation(self.mesh)
        free = self.constraints.free
        if len(free) == self.size:
            return interpolation
        corners = np.flatnonzero(np.diff(interpolation.indptr) == 1)
        is_free = np.zeros(self.size, dtype=bool)
        is_free[free] = True
        if not len(self.constraints.dependent):
            return interpolation[free][:, np.flatnonzero(is_free[corners])]
        # A corner that follows others hands its weight to them.
        columns = np.flatnonzero(np.isin(free, corners))
        return (interpolation[free] @ self.constraints.expansion[corners][:, columns]).tocsr()
