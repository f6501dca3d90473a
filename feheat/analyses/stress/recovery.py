"""Stress at a material's nodes, in the order xx yy zz xy yz xz, and its invariants."""

import numpy as np

from feheat.analyses.stress.elasticity import ElasticSolid, Moduli
from feheat.analyses.stress.equilibrium import Deformation
from feheat.analyses.stress.supports import Supports, nodal_normals
from feheat.arrays import FloatArray
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.physics.domain import Domain

COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "xz")
_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]
_TENSOR = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]
_DISTORTION = np.zeros((6, 5))
_DISTORTION[:3, :2] = np.array([[2, 0], [-1, 3**0.5], [-1, -(3**0.5)]]) / 2
_DISTORTION[3:, 2:] = 3**0.5 * np.eye(3)


def distortion(stress: FloatArray) -> FloatArray:
    """Five numbers that are linear in the stress, and whose length is its von Mises value."""
    return stress @ _DISTORTION


def von_mises(stress: FloatArray) -> FloatArray:
    return np.linalg.norm(distortion(stress), axis=-1)


def principal(stress: FloatArray) -> FloatArray:
    """The largest first. The cubic's closed form (Smith, 1961) is many times quicker than an eigenvalue routine."""
    stress = stress.astype(float)
    mean, radius = stress[:, :3].mean(axis=1, keepdims=True), von_mises(stress)[:, None] / 3
    xx, yy, zz, xy, yz, xz = (np.hstack([stress[:, :3] - mean, stress[:, 3:]]) / np.where(radius > 0, radius, 1)).T
    determinant = xx * yy * zz + 2 * xy * yz * xz - xx * yz**2 - yy * xz**2 - zz * xy**2
    angle = np.arccos((determinant / 2).clip(-1, 1))[:, None]
    return mean + 2 * radius * np.cos((angle + 2 * np.pi * np.array([0, 2, 1])) / 3)


class Recovery:
    """Strains are averaged over the material's cells that meet at a node."""

    def __init__(self, solid: ElasticSolid, domain: Domain, supports: Supports) -> None:
        self._solid, material_block, dim = solid, solid.material_block, domain.mesh.dim
        self._points = domain.mesh.points[material_block.nodes].T
        self._on_axis = self._points[0] <= 1e-9 * domain.mesh.bounds[1, 0]
        self._moduli = Moduli(*(np.broadcast_to(own, len(material_block.nodes)) for own in solid.moduli(self._points)))
        sides = supports.free_sides[np.isin(supports.free_sides // SIDES_PER_CELL, material_block.cells)]
        nodes, normals = nodal_normals(domain.mesh, sides)
        # Where a face meets a support, the traction vanishes only if that is a plane of symmetry.
        is_clear = np.abs(supports.held[domain.origin[nodes]] @ normals).max(axis=(1, 2), initial=0) < 0.3
        is_smooth = ~normals[..., :-1].any(axis=(1, 2)) & is_clear
        self._surface = np.searchsorted(material_block.nodes, nodes[is_smooth])
        self._normals = np.pad(normals[is_smooth, :, -1], ((0, 0), (0, 3 - dim)))

    def _strain(self, deformation: Deformation) -> FloatArray:
        material_block, kinematics = self._solid.material_block, self._solid.kinematics
        gradient = np.zeros((3, 3, len(material_block.nodes)))
        for axis, component in enumerate(deformation.displacement.T):
            sums, weights = zip(*(basis.nodal_gradients(component) for basis in material_block.bases), strict=True)
            gradient[axis, : kinematics.dim] = (np.sum(sums, 0) / (np.sum(weights, 0) + 1e-300))[
                :, material_block.nodes
            ]
        for axis in kinematics.hoops:
            hoop = deformation.displacement[material_block.nodes, 0] / np.where(self._on_axis, 1, self._points[0])
            gradient[axis, axis] = np.where(self._on_axis, gradient[0, 0], hoop)
        for axis in kinematics.floating:
            gradient[axis, axis] = deformation.stretch[axis, material_block.nodes]
        return (gradient[_ROWS, _COLUMNS] + gradient[_COLUMNS, _ROWS]).T / 2

    def stress(self, deformation: Deformation, T: FloatArray) -> FloatArray:
        solid, strain, (lame, shear, thermal) = self._solid, self._strain(deformation), self._moduli
        stress = 2 * shear[:, None] * strain
        free_strain = solid.free_strain(self._points, T[solid.material_block.nodes])
        stress[:, :3] += (lame * strain[:, :3].sum(axis=1) - thermal * free_strain)[:, None]
        stress[self._surface] -= self._traction_error(stress[self._surface])
        stress[:, list(solid.kinematics.unstressed)] = 0
        return stress

    def _traction_error(self, stress: FloatArray) -> FloatArray:
        """On a free face the strains along it are accurate, and those across it follow from its having no load."""
        normals, lame, shear = self._normals, *(own[self._surface, None] for own in self._moduli[:2])
        traction = np.einsum("nij,nj->ni", stress[:, _TENSOR], normals)
        pull = (traction * normals).sum(axis=1, keepdims=True)
        slip = (traction - pull * normals) + shear * pull / (lame + 2 * shear) * normals
        error = slip[:, _ROWS] * normals[:, _COLUMNS] + slip[:, _COLUMNS] * normals[:, _ROWS]
        error[:, :3] += lame * pull / (lame + 2 * shear)
        return error
