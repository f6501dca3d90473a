"""A problem whose conduction, capacity and sources are assembled in parts, by the serial code on each rank's cells."""

from collections.abc import Sequence
from typing import NamedTuple

from feheat.arrays import FloatArray, IntArray
from feheat.assembly.enthalpy import Melt
from feheat.assembly.imposed import nodal_initial
from feheat.assembly.layout import Layout
from feheat.assembly.media import Medium
from feheat.assembly.patch import Measure, Patch
from feheat.assembly.physics import patches_of
from feheat.assembly.problem import Problem
from feheat.assembly.space import Space
from feheat.assembly.terms.capacity import sensible_storage
from feheat.assembly.terms.conduction import bulk_conduction
from feheat.assembly.terms.exchange import Law, exchange_term
from feheat.assembly.terms.term import Account, Term
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.materials import Material
from feheat.parallel.partition import Partition
from feheat.parallel.solver import SplitStructure
from feheat.parallel.team import Team
from feheat.parallel.terms import joined_terms


class SplitProblem(Problem):
    def __init__(self, team: Team, case: Case, layout: Layout) -> None:
        self._team = team
        self._partition = Partition(team, layout.mesh)
        super().__init__(case, layout)
        self.structure = SplitStructure(self.structure, self._partition, self.constraints)

    def _conduction(self) -> list[Term]:
        """These are the first terms to be made, so the ranks get their parts here."""
        partition, space = self._partition, self.space
        cells = zip(*(partition.shares(medium.cells) for medium in self.media), strict=True)
        materials = [(medium.name, medium.material, medium.melt) for medium in self.media]
        shared = materials, space.measure, space.compiled, self.case.geometry.symmetry
        self._parts = self._team.keep(_part, *shared, each=list(zip(partition.meshes(), cells, strict=True)))
        relaxing = self.case.analysis.type != "steady"
        return joined_terms(partition, self._team.keep(_conduction, self._parts, self.typical_temperature, relaxing))

    def _source(self, cells: IntArray, patches: Sequence[Patch], law: Law, account: Account) -> Term:
        terms = self._team.keep(_source, self._parts, law, account, each=self._partition.shares(cells))
        (term,) = joined_terms(self._partition, terms)
        return term

    def _sensible_storage(self) -> list[Term]:
        if self.lumped:  # it is no larger than a vector
            return super()._sensible_storage()
        # An enthalpy counts from the first temperature that it is asked about. All copies must count from the same one,
        # because the initial heat is worked out here.
        origins = {}
        if (initial := nodal_initial(self.case, self.layout)) is not None:
            for medium in self.media:
                origins[medium.name] = self.mesh.points[medium.nodes[:1]].T, initial[medium.nodes[:1]]
                medium.enthalpy(*origins[medium.name])
        layers = sensible_storage(self.space, self.layers.stores, lumped=False)
        return joined_terms(self._partition, self._team.keep(_storage, self._parts, origins)) + layers


class _Part(NamedTuple):
    space: Space
    media: list[Medium]


class _PartOfMedium(Medium):
    """It takes the melting range of the whole material, which may depend on the material's first cell."""

    def __init__(
        self, name: str, material: Material, space: Space, cells: IntArray, symmetry: str | None, melt: Melt | None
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
    space = Space(own[0], measure, compiled=compiled)
    media: list[Medium] = [
        _PartOfMedium(name, material, space, cells, symmetry, melt)
        for (name, material, melt), cells in zip(materials, own[1], strict=True)
        if len(cells)
    ]
    return _Part(space, media)


def _conduction(part: _Part, typical: float, relaxing: bool) -> list[Term]:
    return bulk_conduction(part.space, part.media, typical, relaxing=relaxing)


def _source(cells: IntArray, part: _Part, law: Law, account: Account) -> list[Term]:
    return [exchange_term(part.space, patches_of(part.space, part.media, cells), law, account)] if len(cells) else []


def _storage(part: _Part, origins: dict[str, tuple[FloatArray, FloatArray]]) -> list[Term]:
    for medium in part.media if origins else ():
        medium.enthalpy(*origins[medium.name])
    return sensible_storage(part.space, [(medium.patches, medium.enthalpy) for medium in part.media], lumped=False)
