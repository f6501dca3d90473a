"""Which nodes move together. Every contact is bonded, whatever its thermal resistance."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from feheat.arrays import BoolArray, IntArray
from feheat.errors import InputError
from feheat.fem.mortar import has_row, mortar_rows, second_should_follow
from feheat.linalg.constraints import Constraints
from feheat.mesh.mapping import side_measures
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.order import linear_interpolation
from feheat.mesh.topology import body_of_nodes, components, side_pairs
from feheat.physics.domain import Domain
from feheat.physics.groups import place

_WIDEST_GAP = 2e-3
"""Between bonded faces, as a share of their cells' size. A gap acts as a layer that does not expand."""


def _mortars(domain: Domain, is_supported: BoolArray) -> Constraints:
    """Across faces whose nodes do not match, on the uncut mesh."""
    mesh = domain.whole
    ties = csr_array((mesh.node_count, mesh.node_count))
    for name, pairings in domain.contacts.items():
        for pairing in (own for own in pairings if not own.matching):
            pairing = pairing.reversed() if second_should_follow(mesh, pairing) else pairing
            rows = mortar_rows(mesh, domain.measure.radial_power, pairing, is_supported | has_row(ties))[0]
            gap = np.abs(rows @ mesh.points - mesh.points)[has_row(rows)].max(initial=0)
            if gap > _WIDEST_GAP * _cell_size(mesh, pairing.first):
                raise InputError(
                    f"stress: the faces of contacts.{name} lie up to {gap:.3g} m apart, so they cannot be bonded. "
                    "Mesh the parts together, or refine their curved faces."
                )
            ties = ties + rows
    return Constraints(mesh.node_count, np.empty(0, dtype=int), ties.tocsr())


def _cell_size(mesh: Mesh, sides: IntArray) -> float:
    if mesh.dim == 1:
        return mesh.diameter / mesh.cell_count
    return float(side_measures(mesh, sides).mean() ** (1 / (mesh.dim - 1)))


class Bonding:
    """The independent nodes are those of the uncut mesh that follow no others. `is_supported` ones never follow."""

    def __init__(self, domain: Domain, is_supported: BoolArray) -> None:
        self._mesh = mesh = domain.whole
        constraints = _mortars(domain, is_supported)
        self.independent = constraints.free
        self._to_whole = constraints.expansion if len(constraints.dependent) else eye_array(mesh.node_count).tocsr()
        self.spreading: csr_array = self._to_whole[domain.origin]
        """From the independent nodes to those of the thermal problem."""
        self.is_trivial = np.array_equal(self.independent, domain.origin)
        pieces = body_of_nodes(mesh)
        self.bodies: IntArray = components(pieces.max() + 1, *pieces[constraints.tied_pairs()])[pieces]
        """For each node of the uncut mesh."""
        self._refuse_hinges(domain)

    def _refuse_hinges(self, domain: Domain) -> None:
        mesh = self._mesh
        pairs = side_pairs(mesh) // SIDES_PER_CELL
        for pairing in (pairing for own in domain.contacts.values() for pairing in own if not pairing.matching):
            overlap = pairing.overlap(mesh)
            pairs = np.vstack([pairs, np.column_stack([overlap.first_sides, overlap.second_sides]) // SIDES_PER_CELL])
        parts = components(mesh.cell_count, *pairs.T)
        owner = np.empty(mesh.node_count, dtype=int)
        for block, cells in mesh.cell_blocks():
            owner[block.nodes] = parts[cells, None]
        for block, cells in mesh.cell_blocks():
            if len(shared := block.nodes[owner[block.nodes] != parts[cells, None]]):
                raise InputError(
                    f"stress: two parts touch only at a point or along an edge, near {place(mesh.points[shared[0]])}, "
                    "and could turn there like a hinge. Let them share a face, or move them apart."
                )

    def coarse_space(self) -> tuple[csr_array | None, IntArray]:
        """The matrix from the independent corners to all independent nodes, and those corners."""
        if self._mesh.order == 1:
            return None, self.independent
        interpolation = linear_interpolation(self._mesh)
        corners = np.flatnonzero(np.diff(interpolation.indptr) == 1)
        columns = np.flatnonzero(np.isin(self.independent, corners))
        prolongation = interpolation[self.independent] @ self._to_whole[corners][:, columns]
        return prolongation.tocsr(), self.independent[columns]
