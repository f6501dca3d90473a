"""The choice of linear solver and of assembly back end, by the size and kind of a model."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from feheat.linalg.constraints import Constraints
from feheat.mesh.mesh import Mesh
from feheat.mesh.order import linear_interpolation
from feheat.model.case import Case
from feheat.physics.declarations import Trait
from feheat.physics.registry import features_of

_DIRECT_UP_TO = {1: np.inf, 2: 60_000, 3: 10_000}
_DIRECT_WITHOUT_RIVAL_UP_TO = {1: np.inf, 2: 1_000_000, 3: 300_000}
"""The limit on cubic elements and on flat cells, where point smoothers need hundreds of iterations."""
_FLAT = 12.0
"""The ratio of a cell's longest edge to its shortest, from which it counts as flat."""


def is_large(mesh: Mesh) -> bool:
    """Whether the compiled kernels repay the time that it takes to load them."""
    return mesh.node_count > direct_limit(mesh, _DIRECT_UP_TO)


def direct_limit(mesh: Mesh, usual: Mapping[int, float]) -> float:
    """The unknowns up to which a factorisation is the quicker way. `usual` gives that where multigrid works well."""
    return (_DIRECT_WITHOUT_RIVAL_UP_TO if _defeats_multigrid(mesh) else usual)[mesh.dim]


def _defeats_multigrid(mesh: Mesh) -> bool:
    if mesh.order > 2:
        return True
    flat = 0.0
    for cell, nodes in mesh.blocks:
        ends = np.array([pair for pair in cell.shape.extra_nodes if len(pair) == 2])
        sample = nodes[:: len(nodes) // 500 + 1]
        lengths = np.linalg.norm(mesh.points[sample[:, ends[:, 0]]] - mesh.points[sample[:, ends[:, 1]]], axis=2)
        flat += len(nodes) * np.mean(lengths.max(axis=1) > _FLAT * lengths.min(axis=1))
    return flat > 0.05 * mesh.cell_count


def is_iterative(case: Case, mesh: Mesh) -> bool:
    if case.analysis.solver != "auto":
        return case.analysis.solver == "iterative"
    if _defeats_multigrid(mesh):
        return is_large(mesh)
    features = features_of(case)
    is_steady, moves = features.having(Trait.STEADY), features.having(Trait.MOVING_MATERIAL)
    if mesh.dim == 3 and not is_steady and not moves and features.having(Trait.LATENT_HEAT):
        return mesh.node_count > _DIRECT_UP_TO[3] / 4  # every Newton iteration would factorise anew
    # In 2D a factorisation wins for longer where it serves many solves, or where transport defeats multigrid.
    favours_direct = not is_steady or moves
    return mesh.node_count > _DIRECT_UP_TO[mesh.dim] * (4 if mesh.dim == 2 and favours_direct else 1)


def corner_prolongation(mesh: Mesh, constraints: Constraints) -> csr_array | None:
    """The first transfer of multigrid: from the free unknowns of linear elements to all free unknowns."""
    if mesh.order == 1:
        return None
    interpolation, free = linear_interpolation(mesh), constraints.free
    if others := constraints.size - mesh.node_count:
        interpolation = csr_array(block_diag([interpolation, eye_array(others)], format="csr"))
    if len(free) == constraints.size:
        return interpolation
    corners = np.flatnonzero(np.diff(interpolation.indptr) == 1)
    is_free = np.zeros(constraints.size, dtype=bool)
    is_free[free] = True
    if not len(constraints.dependent):
        return interpolation[free][:, np.flatnonzero(is_free[corners])]
    # A corner that follows others hands its weight to them.
    columns = np.flatnonzero(np.isin(free, corners))
    return (interpolation[free] @ constraints.expansion[corners][:, columns]).tocsr()
