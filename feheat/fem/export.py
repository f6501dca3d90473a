"""A function space as an ordinary scikit-fem basis, for scripts."""

import numpy as np
import skfem

from feheat.arrays import IntArray
from feheat.fem.element import element_of
from feheat.fem.space import FunctionSpace
from feheat.mesh.cells import CellType
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.order import with_order
from feheat.mesh.quadrature import quadrature

_MESH_CLASSES = {
    "line": (skfem.MeshLine1,),
    "triangle": (skfem.MeshTri1, skfem.MeshTri2),
    "quad": (skfem.MeshQuad1, skfem.MeshQuad2),
    "tetra": (skfem.MeshTet1, skfem.MeshTet2),
    "hexahedron": (skfem.MeshHex1, skfem.MeshHex2),
    "wedge": (skfem.MeshWedge1,),
}


def scikit_fem_basis(space: FunctionSpace, groups: Mesh) -> tuple[skfem.CellBasis, IntArray] | None:
    """The basis, and the space's unknown for each of its own; None where scikit-fem has no such element.

    `groups` has the space's cells, and its regions and faces name the subdomains and boundaries.
    """
    mesh, (cell, nodes) = space.mesh, space.mesh.blocks[0]
    element = element_of(cell).native
    if element is None or len(mesh.blocks) > 1 or space.size > mesh.node_count:
        return None
    is_curved = np.abs(mesh.points[nodes] - cell.corner_weights.T @ mesh.points[nodes[:, : cell.corner_count]]).max()
    converted = _converted(groups, cell, is_curved > 1e-12 * np.abs(mesh.points).max())
    if converted is None:
        return None
    rule = quadrature(cell, 2 * cell.order + space.measure.radial_power)
    basis = skfem.Basis(converted, element, quadrature=rule)
    basis.dx = basis.dx * space.measure.factor * basis.global_coordinates()[0] ** space.measure.radial_power
    unknowns = np.empty(basis.N, dtype=int)
    for dofs in basis.element_dofs:
        distances = np.linalg.norm(mesh.points[nodes] - basis.doflocs.T[dofs, None], axis=2)
        unknowns[dofs] = nodes[np.arange(len(nodes)), distances.argmin(axis=1)]
    return (basis, unknowns) if np.array_equal(np.sort(unknowns), np.arange(space.size)) else None


def _converted(mesh: Mesh, cell: CellType, is_curved: bool) -> skfem.Mesh | None:
    classes = _MESH_CLASSES[cell.shape.name]
    if is_curved and (len(classes) == 1 or cell is not cell.quadratic):
        return None
    kind, shaped = classes[-1 if is_curved else 0], with_order(mesh, 2 if is_curved else 1)
    shape, nodes = shaped.blocks[0]
    places = np.abs(kind.elem.doflocs[:, None] - shape.reference_nodes.T).sum(axis=2).argmin(axis=1)
    converted = kind(np.ascontiguousarray(shaped.points.T), np.ascontiguousarray(nodes[:, places].T))

    # scikit-fem numbers the corners in the order of their nodes, and knows a facet by its sorted corners.
    corners = np.unique(nodes[:, : shape.corner_count])
    boundaries = {}
    for name, sides in mesh.faces.items() if cell.shape.name != "wedge" else ():
        cells, local = np.divmod(sides, SIDES_PER_CELL)
        wanted = np.sort(np.searchsorted(corners, nodes[cells[:, None], np.array(shape.shape.faces)[local]]), axis=1)
        candidates = converted.t2f[:, cells]
        matches = (np.sort(converted.facets[:, candidates], axis=0) == wanted.T[:, None]).all(axis=0)
        boundaries[name] = np.sort(candidates[matches.argmax(axis=0), np.arange(len(cells))])
    return converted.with_boundaries(boundaries).with_subdomains(dict(mesh.regions))
