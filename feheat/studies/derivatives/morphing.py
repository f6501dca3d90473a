"""How the nodes of one mesh move as its shape changes: with the surfaces that they lie on, and smoothly in between."""

from collections.abc import Sequence

import numpy as np

from feheat.arrays import BoolArray, FloatArray
from feheat.fem.basis import Integral, Measure
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace
from feheat.geometry.drawing import Drawing
from feheat.linalg.constraints import Constraints
from feheat.linalg.solvers import SolverFactory
from feheat.mesh.mesh import Mesh
from feheat.mesh.order import linear_interpolation, with_order
from feheat.mesh.topology import exterior_sides, outline
from feheat.physics.solver_choice import is_large
from feheat.studies.derivatives.surfaces import are_alike, surfaces


def node_velocities(mesh: Mesh, drawing: Drawing, nearby: Sequence[tuple[float, Drawing]]) -> FloatArray | None:
    """None where no motion of this mesh follows the shape, as when two faces that are flush move apart."""
    if not are_alike([drawing, *(other for _, other in nearby)]):
        return None
    prescribed = _on_surfaces(mesh, drawing, nearby)
    return None if prescribed is None else _extended(mesh, *prescribed)


def _on_surfaces(
    mesh: Mesh, drawing: Drawing, nearby: Sequence[tuple[float, Drawing]]
) -> tuple[FloatArray, BoolArray] | None:
    """The velocities, and which of their components the surfaces decide."""
    sides = np.unique(
        np.concatenate([exterior_sides(mesh), *(outline(mesh, cells) for cells in mesh.regions.values())])
    )
    skin, dim = mesh.nodes_of_sides(sides), mesh.dim
    faces = [(np.searchsorted(skin, b.nodes), b.type.corner_count) for b, _ in mesh.side_blocks(sides)]
    is_placed = [np.zeros(len(nodes), dtype=bool) for nodes, _ in faces]
    # At each node, the least-squares problem of matching the normal speed of every surface that it lies on.
    matrices, rhs, squares = np.zeros((len(skin), dim, dim)), np.zeros((len(skin), dim)), np.zeros(len(skin))
    sums, counts = np.zeros((2, len(skin), dim))
    for holds, normals, velocities, axis in surfaces(drawing, nearby, mesh.points[skin]):
        on_faces = np.zeros(len(skin), dtype=bool)
        for (nodes, corners), placed in zip(faces, is_placed, strict=True):
            lying = holds[nodes[:, :corners]].all(axis=1)
            placed |= lying
            on_faces[nodes[lying]] = True
        moved, width = np.flatnonzero(on_faces & holds), normals.shape[1]
        normal = normals[moved] / np.linalg.norm(normals[moved], axis=1, keepdims=True)
        speed = (normal * velocities[moved]).sum(axis=1)
        matrices[moved, :width, :width] += normal[:, :, None] * normal[:, None]
        rhs[moved, :width] += normal * speed[:, None]
        squares[moved] += speed**2
        decided = slice(width) if axis is None else slice(axis, axis + 1)
        sums[moved, decided] += velocities[moved, decided]
        counts[moved, decided] += 1
    found = sums / np.maximum(counts, 1)
    found += np.einsum("nij,nj->ni", np.linalg.pinv(matrices, 1e-8), rhs - np.einsum("nij,nj->ni", matrices, found))
    misfit = np.einsum("ni,nij,nj->n", found, matrices, found) - 2 * (rhs * found).sum(axis=1) + squares
    if not all(placed.all() for placed in is_placed) or misfit.max() > 1e-6 * squares.max():
        return None
    velocities, is_decided = np.zeros(mesh.points.shape), np.zeros(mesh.points.shape, dtype=bool)
    velocities[skin], is_decided[skin] = found, counts > 0
    return velocities, is_decided


def _extended(mesh: Mesh, velocities: FloatArray, is_decided: BoolArray) -> FloatArray:
    """Each component obeys Laplace's equation on the linear cells, so straight cells stay straight."""
    linear, interpolation = with_order(mesh, 1), linear_interpolation(mesh)
    corners = np.flatnonzero(np.diff(interpolation.indptr) == 1)
    space = FunctionSpace(linear, Measure(), compiled=is_large(mesh))
    laplacian = space.matrix([Integral(basis, WeakForm.DIFFUSION, 1.0) for basis in space.cell_bases()])
    smooth = np.where(is_decided, velocities, 0.0)[corners]
    for axis in np.flatnonzero(smooth.any(axis=0)):
        constraints = Constraints(len(corners), np.flatnonzero(is_decided[corners, axis]))
        solver = SolverFactory(is_large(linear)).solver(constraints.reduce(laplacian))
        smooth[:, axis] -= constraints.expand(solver.solve(constraints.gather(laplacian @ smooth[:, axis])))
    return np.where(is_decided, velocities, interpolation @ smooth)
