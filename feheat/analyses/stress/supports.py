"""The directions in which nodes are held, the motions that stay free, and the faces that carry no load."""

from itertools import combinations

import numpy as np

from feheat.analyses.stress.elasticity import Kinematics
from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh import mapping
from feheat.mesh.mesh import Mesh
from feheat.mesh.topology import exterior_sides
from feheat.model.settings import Stress
from feheat.physics.domain import Domain
from feheat.physics.groups import union

_EDGE = np.tan(np.radians(35 / 2)) ** 2
"""Faces that meet at more than 35 degrees form an edge. Others are facets of one smooth face."""


def nodal_normals(mesh: Mesh, sides: IntArray) -> tuple[IntArray, FloatArray]:
    """The nodes of these sides, and (nodes, dim, dim) with their normals as columns.

    A smooth face has one, the last. The other columns are zero except at edges and corners.
    """
    nodes = mesh.nodes_of_sides(sides)
    if mesh.dim == 1:
        return nodes, np.ones((len(nodes), 1, 1))
    spread = np.zeros((len(nodes), mesh.dim, mesh.dim))
    for block, _ in mesh.side_blocks(sides):
        normals = mapping.normals(mapping.jacobians(mesh.points, block, block.type.reference_nodes))
        normals /= np.linalg.norm(normals, axis=0) + 1e-300
        np.add.at(spread, np.searchsorted(nodes, block.nodes), np.einsum("icn,jcn->cnij", normals, normals))
    sizes, directions = np.linalg.eigh(spread)
    return nodes, directions * (sizes > _EDGE * sizes[:, -1:])[:, None]


class Supports:
    """On the nodes of the uncut mesh."""

    def __init__(self, stress: Stress, domain: Domain, kinematics: Kinematics) -> None:
        mesh, dim = domain.whole, kinematics.dim
        held = np.zeros((mesh.node_count, dim, dim))
        self.lengthwise = {axis: np.zeros(mesh.node_count, dtype=bool) for axis in kinematics.floating}
        """For each axis that the model leaves out, the nodes that are held along it."""
        supported: list[IntArray] = [np.empty(0, dtype=np.int64)]
        for index, support in enumerate(stress.supports):
            key = f"stress.supports[{index}]"
            supported.append(domain.sides(support.on, support.where, key))
            nodes, normals = nodal_normals(mesh, supported[-1])
            for name in support.fix:
                if name == "normal":
                    held[nodes] += normals @ normals.swapaxes(1, 2)
                elif (axis := "xyz".index(name)) < dim:
                    held[nodes, axis, axis] += 1
                elif axis in kinematics.floating:
                    self.lengthwise[axis][nodes] = True
                elif axis in kinematics.hoops + kinematics.unstressed:
                    raise InputError(f"{key}.fix: this model has no displacement along {name} to hold. Remove it.")
        sides = union(supported)
        for pair, pairing in domain.periodic.items():
            if not np.isin(np.concatenate(pairing[:2]), sides).all():
                raise InputError(
                    f"stress: periodic.{pair} repeats the temperature, but not the displacement. Give both its faces "
                    'a support, such as fix = "normal" on planes of symmetry, or model the whole body.'
                )
        if kinematics.hoops:
            held[mesh.points[:, 0] <= 1e-9 * mesh.bounds[1, 0], 0, 0] += 1
        self.is_held = np.trace(held, axis1=1, axis2=2) > 0
        sizes, directions = np.linalg.eigh(held[self.is_held])
        directions = directions * (sizes > 0.01)[:, None]
        held[self.is_held] = directions @ directions.swapaxes(1, 2)
        self.held = held
        """For each node, the projection on the directions in which it cannot move."""
        self.free_sides = np.setdiff1d(exterior_sides(mesh), union([sides, domain.hidden]))


def rigid_motions(points: FloatArray) -> FloatArray:
    """Shape (points, dim, motions): translations, then rotations of about the same size."""
    count, dim = points.shape
    arms = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    planes = list(combinations(range(dim), 2))
    motions = np.zeros((count, dim, dim + len(planes)))
    motions[..., :dim] = np.eye(dim)
    for index, (first, second) in enumerate(planes, dim):
        motions[:, first, index], motions[:, second, index] = -arms[:, second], arms[:, first]
    return motions


def unrestrained(conditions: FloatArray) -> FloatArray:
    """As columns, the combinations that these rows, which are of size 1 or less, leave free."""
    sizes, vectors = np.linalg.eigh(conditions.T @ conditions)
    return vectors[:, sizes <= 1e-12 * max(sizes.max(initial=0), 1)]
