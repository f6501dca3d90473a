"""A problem whose conduction, capacity and sources are assembled in parts, by the serial code on each rank's cells."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from feheat.arrays import IntArray
from feheat.fem.basis import Measure
from feheat.fem.space import FunctionSpace
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.materials import Material
from feheat.parallel.partition import Partition
from feheat.parallel.solver import SplitSolverFactory
from feheat.parallel.team import Remote, Team
from feheat.parallel.terms import joined_terms
from feheat.physics.declarations import Trait
from feheat.physics.domain import Domain
from feheat.physics.enthalpy import Melt
from feheat.physics.flux_law import FluxLaw, exchange_term
from feheat.physics.materials import MaterialBlock, bases_of
from feheat.physics.modules.capacity import HeatStorage, sensible_storage
from feheat.physics.modules.conduction import Conduction, bulk_conduction
from feheat.physics.modules.sources import Sources
from feheat.physics.problem import Problem
from feheat.physics.registry import MODULES
from feheat.physics.term import HeatFlowKey, Term


class SplitProblem(Problem):
    def __init__(self, team: Team, case: Case, domain: Domain) -> None:
        self.team, self.partition = team, Partition(team, domain.mesh, domain.dofs.size)
        split = {Conduction: _SplitConduction(), HeatStorage: _SplitCapacity(), Sources: _SplitSources()}
        super().__init__(case, domain, modules=[split.get(type(module), module) for module in MODULES])
        self.solver_factory = SplitSolverFactory(self.solver_factory, self.partition, self.constraints)

    @cached_property
    def parts(self) -> Remote:
        """Each rank's function space and materials."""
        partition, space, blocks = self.partition, self.space, self.material_blocks
        cells = zip(*(partition.shares(block.cells) for block in blocks), strict=True)
        materials = [(block.name, block.material, block.melt, block.reference) for block in blocks]
        shared = materials, space.measure, space.compiled, self.case.geometry.symmetry
        return self.team.keep(_part, *shared, each=list(zip(partition.meshes(), cells, strict=True)))


class _SplitConduction(Conduction):
    def terms(self, problem: Any) -> list[Term]:
        relaxing = bool(problem.features.having(Trait.DELAYED))
        terms = problem.team.keep(_conduction, problem.parts, problem.typical_temperature, relaxing)
        return joined_terms(problem.partition, terms)


class _SplitSources(Sources):
    def term_in(self, problem: Any, cells: IntArray, law: FluxLaw, flow_key: HeatFlowKey) -> Term:
        terms = problem.team.keep(_source, problem.parts, law, flow_key, each=problem.partition.shares(cells))
        (term,) = joined_terms(problem.partition, terms)
        return term


class _SplitCapacity(HeatStorage):
    def sensible(self, problem: Any) -> list[Term]:
        if problem.lumped:  # it is no larger than a vector
            return super().sensible(problem)
        layers = sensible_storage(problem.space, problem.other_stores, lumped=False)
        return joined_terms(problem.partition, problem.team.keep(_storage, problem.parts)) + layers


class _RankPart(NamedTuple):
    space: FunctionSpace
    material_blocks: list[MaterialBlock]


class _PartOfMedium(MaterialBlock):
    """It takes the melting range of the whole material, which may depend on the material's first cell."""

    def __init__(
        self,
        name: str,
        material: Material,
        space: FunctionSpace,
        cells: IntArray,
        symmetry: str | None,
        melt: Melt | None,
        reference: float,
    ) -> None:
        self.melt = melt
        super().__init__(name, material, space, cells, symmetry, reference)


def _part(
    own: tuple[Mesh, Sequence[IntArray]],
    materials: Sequence[tuple[str, Material, Melt | None, float]],
    measure: Measure,
    compiled: bool,
    symmetry: str | None,
) -> _RankPart:
    space = FunctionSpace(own[0], measure, compiled=compiled)
    material_blocks: list[MaterialBlock] = [
        _PartOfMedium(name, material, space, cells, symmetry, melt, reference)
        for (name, material, melt, reference), cells in zip(materials, own[1], strict=True)
        if len(cells)
    ]
    return _RankPart(space, material_blocks)


def _conduction(part: _RankPart, typical: float, relaxing: bool) -> list[Term]:
    return bulk_conduction(part.space, part.material_blocks, typical, relaxing=relaxing)


def _source(cells: IntArray, part: _RankPart, law: FluxLaw, flow_key: HeatFlowKey) -> list[Term]:
    return (
        [exchange_term(part.space, bases_of(part.space, part.material_blocks, cells), law, flow_key)]
        if len(cells)
        else []
    )


def _storage(part: _RankPart) -> list[Term]:
    return sensible_storage(
        part.space,
        [(material_block.bases, material_block.enthalpy) for material_block in part.material_blocks],
        lumped=False,
    )
