"""The semi-discrete heat equation of a case on a mesh. It is all that an analysis works with."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError
from feheat.fem.basis import Basis
from feheat.fem.interfaces import InterfaceQuadrature, interface_of
from feheat.fem.space import FunctionSpace
from feheat.linalg.solvers import SolverFactory
from feheat.model.case import Case, values_in
from feheat.model.signals import reads_the_clock
from feheat.physics.cavities import with_cavities
from feheat.physics.constraints import ConstraintHandler, with_perfect_contacts
from feheat.physics.declarations import PhysicsModule, Store, Trait
from feheat.physics.domain import Domain
from feheat.physics.imposed import imposed_range, nodal_initial
from feheat.physics.materials import MaterialBlock, bases_of
from feheat.physics.modules.capacity import can_be_lumped
from feheat.physics.pairing import is_tied
from feheat.physics.reactions import Reactions
from feheat.physics.registry import MODULES, features_of
from feheat.physics.signal_terms import SignalTerm, may_read_signals
from feheat.physics.solver_choice import corner_prolongation, is_iterative, is_large
from feheat.physics.term import AffineTerm, Flows, HeatFlowKey, Term
from feheat.quantities import NodalField, Quantity


class Problem:
    """The equation d/dt sum(storage) + sum(terms) = 0, with Dirichlet and multi-point constraints.

    The case is resolved. Building a problem assembles every constant matrix but those of `storage`.
    """

    def __init__(
        self, case: Case, domain: Domain, space: FunctionSpace | None = None, modules: Sequence[PhysicsModule] = MODULES
    ) -> None:
        self.case = case = with_perfect_contacts(with_cavities(case, domain.cavities), domain.mesh.diameter)
        self.features = features_of(case)
        self.domain, self.mesh, self.dofs = domain, domain.mesh, domain.dofs
        self.space = space = space or FunctionSpace(
            self.mesh, domain.measure, compiled=is_large(self.mesh), points=domain.points
        )
        self._modules = modules
        self.typical_temperature = self.guessed_temperature = float(np.mean(imposed_range(case, domain)))
        if self.features.having(Trait.RADIATIVE):  # near absolute zero, radiation has no slope for Newton's method
            self.guessed_temperature = max(self.typical_temperature, case.degrees.from_kelvin(250.0))
        initial = nodal_initial(case, domain)
        references = {
            name: self.guessed_temperature
            if initial is None
            else float(initial[self.mesh.nodes_of_cells(cells[:1])[0]])
            for name, cells in domain.materials.items()
        }
        self.material_blocks = [
            MaterialBlock(name, case.materials[name], space, cells, case.geometry.symmetry, references[name])
            for name, cells in domain.materials.items()
        ]
        self.constraint_handler = ConstraintHandler(case, self.features, domain)
        self.constraints = self.constraint_handler.constraints
        self.surfaces = {
            name: space.bases(block for block, _ in domain.outside(sides)) for name, sides in domain.boundaries.items()
        }
        self.interfaces = {
            name: InterfaceQuadrature.of([interface_of(space, domain.origin, pairing) for pairing in pairings])
            for name, pairings in domain.contacts.items()
        }
        self.sensors: dict[str, Any] = {}
        """What reads the results for each controller. The analysis fills it."""
        self.moment, signals = self.constraint_handler.moment, self.constraint_handler.signals
        free = {block.signal: dof for dof, block in signals if dof not in self.constraints.fixed}
        self.declared_terms: list[Term] = [term for module in modules for term in module.terms(self)]
        self.terms = [
            SignalTerm(term, self.moment, free) if signals and may_read_signals(term) else term
            for term in self.declared_terms
        ]
        if signals and not free and not any(reads_the_clock(value.formula) for value in values_in(case)):
            for term in self.terms:  # only events change the tangents, and each event starts Newton's method afresh
                term.constant_tangent = term.linear
        self.reactions = Reactions(case, domain, space, self.material_blocks, self.constraint_handler)
        prolongation = cache(partial(corner_prolongation, self.mesh, self.constraints))
        border = int(np.count_nonzero(self.constraints.free >= self.dofs.field_size))
        self.solver_factory = SolverFactory(is_iterative(case, self.mesh), prolongation, border=border)

    @property
    def size(self) -> int:
        return self.dofs.size

    @property
    def points(self) -> FloatArray:
        """The position of each unknown."""
        return self.domain.points

    @cached_property
    def is_temperature(self) -> BoolArray:
        blocks = self.dofs.blocks.values()
        return np.repeat([block.unit == self.case.degrees.symbol for block in blocks], [block.size for block in blocks])

    @cached_property
    def other_unknowns(self) -> IntArray:
        """The unknowns that are not temperatures of the solid or of its coatings."""
        return np.flatnonzero(~self.is_temperature | (np.arange(self.size) >= self.dofs.field_size))

    def cell_bases(self, cells: IntArray) -> list[Basis]:
        return bases_of(self.space, self.material_blocks, cells)

    def jumps_at(self, nodes: IntArray) -> list[str]:
        """The contacts across which the temperature jumps, and on which all these nodes lie."""
        return [
            name
            for name, (_, _, first, second, _) in self.interfaces.items()
            if not is_tied(self.case.contacts[name]) and any(np.isin(nodes, s.indices).all() for s in (first, second))
        ]

    @cached_property
    def outputs(self) -> list[Quantity]:
        return [quantity for module in self._modules for quantity in module.outputs(self)]

    @cached_property
    def fields(self) -> list[NodalField]:
        return [field for module in self._modules for field in module.fields(self)]

    def review(self, summary: dict[str, Any]) -> None:
        for module in self._modules:
            module.review(self, summary)

    @cached_property
    def other_stores(self) -> list[Store]:
        """The heat capacities that are not those of the materials."""
        return [store for module in self._modules for store in module.stores(self)]

    @cached_property
    def stores(self) -> list[Store]:
        return [*((block.bases, block.enthalpy) for block in self.material_blocks), *self.other_stores]

    @cached_property
    def lumped(self) -> bool:
        analysis = self.case.analysis
        lumped = (analysis.lumped or analysis.scheme == "explicit") and can_be_lumped(self.stores)
        if analysis.lumped and not lumped:
            raise InputError(
                f"analysis.lumped: these cells of order {self.mesh.order} would leave nodes without capacity. "
                "Set mesh.order = 1."
            )
        return lumped

    @cached_property
    def storage(self) -> list[Term]:
        return [term for module in self._modules for term in module.storage(self)]

    @property
    def is_separated(self) -> bool:
        """Whether the model is linear, with constant matrices, and all its loads are fields times functions of time."""
        terms = self.terms + (self.storage if self.case.analysis.type != "steady" else [])
        return all(isinstance(term, AffineTerm) for term in terms) and self.constraint_handler.lifts() is not None

    def unit_ambient(self, boundaries: Sequence[str]) -> tuple[FloatArray, dict[HeatFlowKey, FloatArray]]:
        """In a linear model, what one degree beyond these boundaries imposes: fixed values, and each film's load."""
        lift, ones = np.zeros(self.size), np.ones(self.size)
        for fixed in (self.constraint_handler.fixed[n] for n in boundaries if n in self.constraint_handler.fixed):
            lift[fixed.nodes] += fixed.shares
        films = {
            feature.path for name in boundaries for feature in self.features.under("boundaries", name) if feature.film
        }
        tangents = ((key, term.tangent(ones, 0.0)) for term in self.terms if (key := term.flow_key) and key in films)
        return self.constraints.follow(lift), {key: matrix @ ones for key, matrix in tangents if matrix is not None}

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
