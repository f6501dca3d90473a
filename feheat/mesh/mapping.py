"""The map from a reference cell to the cells of a block. Arrays end in (cells, points)."""

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import quadrature

_CHUNK = 50_000


def positions(points: FloatArray, block: CellBlock, reference: FloatArray) -> FloatArray:
    """Where the reference points lie in each cell: (dim, cells, points)."""
    values = block.type.values(reference)
    return np.array([axis[block.nodes] @ values for axis in points.T])


def jacobians(points: FloatArray, block: CellBlock, reference: FloatArray) -> FloatArray:
    """dx/dX as (dim, cell dim, cells, points)."""
    gradients = block.type.gradients(reference).transpose(1, 0, 2)
    # Measuring from each cell's first node keeps small cells far from the origin accurate.
    return np.array([(axis[block.nodes] - axis[block.nodes[:, :1]]) @ gradients for axis in points.T])


def normals(jacobian: FloatArray) -> FloatArray:
    """Normals of faces in 2D or 3D, as long as the faces' local scale: (dim, cells, points)."""
    if len(jacobian) == 2:
        return np.array([jacobian[1, 0], -jacobian[0, 0]])
    return np.cross(jacobian[:, 0], jacobian[:, 1], axis=0)


def determinants(jacobian: FloatArray) -> FloatArray:
    """The local scale of length, area or volume. It has a sign only for cells that fill their space."""
    dim, cell_dim = jacobian.shape[:2]
    if cell_dim == 0:
        return np.ones(jacobian.shape[2:])
    if cell_dim < dim:
        return np.linalg.norm(jacobian[:, 0] if cell_dim == 1 else normals(jacobian), axis=0)
    return jacobian[0, 0] if dim == 1 else (jacobian[:, 0] * _cofactors(jacobian)[0]).sum(axis=0)


def inverses(jacobian: FloatArray) -> FloatArray:
    """dX/dx as (cell dim, dim, cells, points). On a face it gives the gradient along the face."""
    dim, cell_dim = jacobian.shape[:2]
    if cell_dim == 0:
        return jacobian.swapaxes(0, 1)
    if cell_dim < dim:
        metric = np.einsum("ia...,ib...->ab...", jacobian, jacobian)
        return np.einsum("ab...,ib...->ai...", inverses(metric), jacobian)
    if dim == 1:
        return 1 / jacobian
    cofactors = _cofactors(jacobian)
    return cofactors / (jacobian[:, 0] * cofactors[0]).sum(axis=0)


def _cofactors(jacobian: FloatArray) -> FloatArray:
    if len(jacobian) == 2:
        return np.array([[jacobian[1, 1], -jacobian[0, 1]], [-jacobian[1, 0], jacobian[0, 0]]])
    return np.array([np.cross(jacobian[:, a], jacobian[:, b], axis=0) for a, b in ((1, 2), (2, 0), (0, 1))])


def measures(points: FloatArray, block: CellBlock) -> FloatArray:
    """Each cell's length, area or volume; negative for an inverted one."""
    cell = block.type
    rule = quadrature(cell, 1 if cell.is_simplex and cell.order == 1 else 2 * cell.order + 1)
    chunks = np.array_split(block.nodes, len(block.nodes) // _CHUNK + 1)
    return np.concatenate(
        [determinants(jacobians(points, CellBlock(cell, nodes), rule.points)) @ rule.weights for nodes in chunks]
    )


def side_centres(mesh: Mesh, sides: IntArray) -> FloatArray:
    """Shape (dim, sides); on the face itself where that is curved."""
    centres = np.empty((mesh.dim, len(sides)))
    for block, rows in mesh.side_blocks(sides):
        centres[:, rows] = positions(mesh.points, block, block.type.centre)[..., 0]
    return centres


def side_measures(mesh: Mesh, sides: IntArray) -> FloatArray:
    areas = np.empty(len(sides))
    for block, rows in mesh.side_blocks(sides):
        areas[rows] = measures(mesh.points, block)
    return areas


def cell_sizes(points: FloatArray, block: CellBlock) -> FloatArray:
    """About the length of an edge: that of a right-angled simplex, or of a cube, of the same measure."""
    cell = block.type
    return (np.abs(measures(points, block)) * ((1, 1, 2, 6)[cell.dim] if cell.is_simplex else 1)) ** (1 / cell.dim)
