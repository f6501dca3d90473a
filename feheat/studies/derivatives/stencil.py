"""The neighbours of a variant along one parameter, on its own mesh, and the weights that make them a derivative."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.geometry.shapes import draw
from feheat.mesh.mapping import cell_sizes
from feheat.model.case import Case
from feheat.model.formula import Operation
from feheat.physics.declarations import Trait
from feheat.physics.domain import build_domain
from feheat.physics.pairing import is_tied
from feheat.physics.problem import Problem
from feheat.studies.derivatives.morphing import node_velocities
from feheat.studies.fingerprint import arrangement_key, jump_key, selection_key, shape_key
from feheat.studies.variant_runner import Point, VariantRunner

_FORMULAS = (
    ((-1, -0.5), (1, 0.5)),
    ((0, -1.5), (1, 2.0), (2, -0.5)),
    ((0, 1.5), (-1, -2.0), (-2, 0.5)),
)
"""Central differences, then those of the same order for a parameter at the end of its range."""
_CELL_SHARE = 2e-3
"""How far a node may move, as a share of the smallest cell."""
_REMESHING_STEP = 2e-2
_SAMPLED_STEP, _SAMPLED_CELL_SHARE = 2e-2, 0.2
"""The same where view factors are sampled. Their noise would swamp a small step."""


class NoDerivative(InputError):
    """The parameter cannot change by a little."""


class Neighbour(NamedTuple):
    offset: float
    weight: float
    case: Case


@dataclass
class Stencil:
    base: Problem
    neighbours: list[Neighbour]
    velocities: FloatArray | None = None
    """Of the nodes, where the parameter changes the shape."""
    is_remeshed: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def keeps_unknowns(self) -> bool:
        """A resistance that leaves zero frees the nodes of a tie."""
        cases = (self.base.case, *(neighbour.case for neighbour in self.neighbours))
        return not self.is_remeshed and len({tuple(map(is_tied, case.contacts.values())) for case in cases}) == 1

    def own_problem(self, neighbour: Neighbour) -> Problem | None:
        """For a neighbour that cannot use the layout of the base."""
        whole = self.base.domain.whole
        if self.velocities is not None:
            whole = replace(whole, points=whole.points + neighbour.offset * self.velocities)
        elif arrangement_key(neighbour.case) == arrangement_key(self.base.case):
            return None
        domain = build_domain(neighbour.case, whole)
        if domain.dofs.size == self.base.size:  # a face whose centre is on the edge of a `where` must not flip
            domain = replace(domain, boundaries=self.base.domain.boundaries)
        return Problem(neighbour.case, domain)


def _neighbours(variants: VariantRunner, point: Point, name: str, value: float, step: float) -> list[Neighbour]:
    for formula in _FORMULAS:
        try:
            changes = ((k, w, variants.parameters.given({name: value + k * step})) for k, w in formula)
            return [Neighbour(k * step, w / step, variants.variant({**point, **change})) for k, w, change in changes]
        except InputError as error:
            cause = error
    raise NoDerivative(f"There is no derivative with respect to {name}, which cannot change by a little: {cause}")


def stencil_for(variants: VariantRunner, point: Point, base: Problem, name: str, size: float, share: float) -> Stencil:
    """The step is `share` of `size`, or less where that would move nodes too far."""
    case = base.case
    value, step = case.parameters[name], size * share
    neighbours = _neighbours(variants, point, name, value, step)
    if len({shape_key(variant) for variant in (case, *(neighbour.case for neighbour in neighbours))}) == 1:
        if any(selection_key(neighbour.case) != selection_key(case) for neighbour in neighbours):
            raise NoDerivative(
                f"There is no derivative with respect to {name}: it is in a `where`, which picks whole faces. "
                "Make that edge one of the geometry, with a part that ends there, or use a sweep."
            )
        if all(jump_key(neighbour.case) == jump_key(case) for neighbour in neighbours):
            return Stencil(base, neighbours)
        note = (
            f"{name} moves a jump in a load or a property, which the mesh follows. The derivative is a difference "
            f"between new meshes, over ±{_REMESHING_STEP:.0%}, and carries their errors."
        )
        return Stencil(base, _neighbours(variants, point, name, value, size * _REMESHING_STEP), None, True, [note])
    mesh = base.domain.whole
    if not value:
        size = min(size, 0.1 * mesh.diameter)
        neighbours = _neighbours(variants, point, name, value, step := size * share)
    nearby = [(neighbour.weight, draw(neighbour.case.geometry)) for neighbour in neighbours]
    velocities = node_velocities(mesh, draw(case.geometry), nearby)
    if velocities is None:
        note = (
            f"The mesh cannot follow {name}, because a small change of it adds or removes faces. The derivative is "
            f"a difference between new meshes, over ±{_REMESHING_STEP:.0%}, and carries their errors."
        )
        return Stencil(base, _neighbours(variants, point, name, value, size * _REMESHING_STEP), None, True, [note])
    smallest = min(cell_sizes(mesh.points, block).min() for block in mesh.blocks)
    strain = max(float(np.ptp(velocities[block.nodes], axis=1).max()) for block in mesh.blocks)
    notes = _sliding_edges(case, name)
    if _has_sampled_views(base):
        step = min(_SAMPLED_STEP * size, _SAMPLED_CELL_SHARE * smallest / (strain or 1e-300))
        neighbours = _neighbours(variants, point, name, value, step)
        notes.append(
            f"The view factors of an enclosure are sampled, so the derivative with respect to {name} is a mean over "
            f"±{step:.2g}, and may be off by a percent or more."
        )
    elif strain * step > _CELL_SHARE * smallest:
        neighbours = _neighbours(variants, point, name, value, max(_CELL_SHARE * smallest / strain, step / 100))
    return Stencil(base, neighbours, velocities, notes=notes)


def _has_sampled_views(problem: Problem) -> bool:
    is_solid = problem.mesh.dim == 3 or (problem.mesh.dim == 2 and problem.case.geometry.symmetry is not None)
    return is_solid and bool(problem.features.having(Trait.VIEW_FACTORS))


def _sliding_edges(case: Case, name: str) -> list[str]:
    return [
        f"As {name} deforms the mesh, boundaries.{key} keeps its faces. If its `where` cuts across a face of the "
        "body, that edge moves with the mesh, and the derivative includes the effect."
        for key, boundary in case.boundaries.items()
        if boundary.where
        and any(isinstance(part, Operation) and part.name[0] in "<>" for part in boundary.where.formula.walk())
    ]
