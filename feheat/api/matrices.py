"""A linear case as sparse matrices, for scripts that solve it or extend it themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, csr_matrix

from feheat.analyses.single import problem_on
from feheat.api.solving import as_case
from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, collect_warnings
from feheat.fem.export import scikit_fem_basis
from feheat.geometry.meshing import mesh_for
from feheat.linalg.sparse import combine
from feheat.model.case import Case, resolve
from feheat.physics.declarations import Trait
from feheat.physics.problem import Problem
from feheat.physics.term import Term

if TYPE_CHECKING:
    import skfem


@dataclass(frozen=True, eq=False, repr=False)
class Matrices:
    """The equation capacity @ dT/dt + conductance @ T = load, with T[fixed] = fixed_values.

    Temperatures are in the case's unit, and heat flows are in the unit of its results.
    """

    conductance: csr_matrix
    capacity: csr_matrix | None
    """It is None if a material has no heat capacity."""
    load: FloatArray
    fixed: IntArray
    fixed_values: FloatArray
    points: FloatArray
    """The position of each unknown, as (unknowns, dim)."""
    basis: "skfem.CellBasis | None"
    """The scikit-fem basis with the same numbering. Its `dx` includes any radius or thickness of the model.

    It is None for an element that scikit-fem lacks, for mixed cells, and for a case with layers or ties.
    """

    def __repr__(self) -> str:
        return f"<Matrices of {len(self.load):,} unknowns, {len(self.fixed):,} of them fixed>"


def assemble(case: Case | str | Path, *, time: float = 0.0) -> Matrices:
    """Assemble a linear case, with its loads and coefficients at this time.

    Unknowns that follow others, across a periodic pair or a contact without resistance, are eliminated.
    """
    with collect_warnings():
        resolved = resolve(as_case(case))
        problem = problem_on(resolved, mesh_for(resolved))
        has_capacity = all(block.material.capacity is not None for block in problem.material_blocks)
        storage = problem.storage if has_capacity else []
    for feature in problem.features.having(Trait.MOVING_MESH | Trait.DELAYED | Trait.LATENT_HEAT | Trait.STEPPED):
        raise InputError(f"The case has no matrices of this form, because of {feature.key}. Remove it, or use solve.")
    for term in (term for term in (*problem.terms, *storage) if not term.linear):
        raise InputError(f"The case is not linear, because of {term.description}. Make it constant, or use solve.")

    unknowns, expansion, basis = _numbering(problem)
    zero = np.zeros(problem.size)
    imposed = problem.constraint_handler.impose(zero, time)
    drops = imposed - expansion @ imposed[unknowns]

    def matrix_of(terms: Sequence[Term]) -> csr_matrix:
        tangents = [(1.0, matrix) for term in terms if (matrix := term.tangent(zero, time)) is not None]
        return csr_matrix(expansion.T @ combine(tangents) @ expansion)

    conductance, capacity = matrix_of(problem.terms), matrix_of(storage) if storage else None
    load = -sum(term.residual(drops, time) for term in problem.terms) @ expansion
    fixed = np.flatnonzero(np.isin(unknowns, problem.constraints.fixed))
    return Matrices(conductance, capacity, load, fixed, imposed[unknowns[fixed]], problem.points[unknowns], basis)


def _numbering(problem: Problem) -> tuple[IntArray, csr_array, "skfem.CellBasis | None"]:
    """The problem's unknown for each exported one, the matrix from those to all, and the basis that numbers them."""
    unknowns, expansion = problem.constraints.from_independent()
    domain = problem.domain
    groups = replace(domain.mesh, regions=domain.regions, faces={**domain.mesh.faces, **domain.boundaries})
    if len(unknowns) == problem.size and (found := scikit_fem_basis(problem.space, groups)):
        return found[1], csr_array(expansion[:, found[1]]), found[0]
    return unknowns, expansion, None
