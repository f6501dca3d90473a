"""A problem whose conduction, capacity and sources are assembled in parts, by the serial code on each rank's cells."""

from collections.abc import Sequence
from typing import NamedTuple

from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis, Measure
from feheat.fem.space import FunctionSpace
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.materials import Material
from feheat.parallel.partition import Partition
from feheat.parallel.solver import SplitSolverFactory
from feheat.parallel.team import Team
from feheat.parallel.terms import joined_terms
from feheat.physics.domain import Domain
from feheat.physics.enthalpy import Melt
from feheat.physics.flux_law import FluxLaw, exchange_term
from feheat.physics.imposed import nodal_initial
from feheat.physics.materials import MaterialBlock, bases_of
from feheat.physics.modules.capacity import sensible_storage
from feheat.physics.modules.conduction import bulk_conduction
from feheat.physics.problem import Problem
from feheat.physics.term import HeatFlowKey, Term


class SplitProblem(Problem):
    def __init__(self, team: Team, case: Case, domain: Domain) -> None:
        self._team = team
        self._partition = Partition(team, domain.mesh)
        super().__init__(case, domain)
        self.solver_factory = SplitSolverFactory(self.solver_factory, self._partition, self.constraints)

    def _conduction(self) -> list[Term]:
        """These are the first terms to be made, so the ranks get their parts here."""
        partition, space = self._partition, self.space
        cells = zip(*(partition.shares(material_block.cells) for material_block in self.material_blocks), strict=True)
        materials = [
            (material_block.name, material_block.material, material_block.melt)
            for material_block in self.material_blocks
        ]
        shared = materials, space.measure, space.compiled, self.case.geometry.symmetry
        self._parts = self._team.keep(_part, *shared, each=list(zip(partition.meshes(), cells, strict=True)))
        relaxing = self.case.analysis.type != "steady"
        return joined_terms(partition, self._team.keep(_conduction, self._parts, self.typical_temperature, relaxing))

    def _source(self, cells: IntArray, bases: Sequence[Basis], law: FluxLaw, flow_key: HeatFlowKey) -> Term:
        terms = self._team.keep(_source, self._parts, law, flow_key, each=self._partition.shares(cells))
        (term,) = joined_terms(self._partition, terms)
        return term

    def _sensible_storage(self) -> list[Term]:
        if self.lumped:  # it is no larger than a vector
            return super()._sensible_storage()
        # An enthalpy counts from the first temperature that it is asked about. All copies must count from the same one,
        # because the initial heat is worked out here.
        origins = {}
        if (initial := nodal_initial(self.case, self.domain)) is not None:
            for material_block in self.material_blocks:
                origins[material_block.name] = (
                    self.mesh.points[material_block.nodes[:1]].T,
                    initial[material_block.nodes[:1]],
                )
                material_block.enthalpy(*origins[material_block.name])
        layers = sensible_storage(self.space, self.layers.stores, lumped=False)
        return joined_terms(self._partition, self._team.keep(_storage, self._parts, origins)) + layers


class _Part(NamedTuple):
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
    ) -> None:
        self.melt = melt
        super().__init__(name, material, space, cells, symmetry)


def _part(
    own: tuple[Mesh, Sequence[IntArray]],
    materials: Sequence[tuple[str, Material, Melt | None]],
    measure: Measure,
    compiled: bool,
    symmetry: str | None,
) -> _Part:
    space = FunctionSpace(own[0], measure, compiled=compiled)
    material_blocks: list[MaterialBlock] = [
        _PartOfMedium(name, material, space, cells, symmetry, melt)
        for (name, material, melt), cells in zip(materials, own[1], strict=True)
        if len(cells)
    ]
    return _Part(space, material_blocks)


def _conduction(part: _Part, typical: float, relaxing: bool) -> list[Term]:
    return bulk_conduction(part.space, part.material_blocks, typical, relaxing=relaxing)


def _source(cells: IntArray, part: _Part, law: FluxLaw, flow_key: HeatFlowKey) -> list[Term]:
    return (
        [exchange_term(part.space, bases_of(part.space, part.material_blocks, cells), law, flow_key)]
        if len(cells)
        else []
    )


def _storage(part: _Part, origins: dict[str, tuple[FloatArray, FloatArray]]) -> list[Term]:
    for material_block in part.material_blocks if origins else ():
        material_block.enthalpy(*origins[material_block.name])
    return sensible_storage(
        part.space,
        [(material_block.bases, material_block.enthalpy) for material_block in part.material_blocks],
        lumped=False,
    )
