"""The steady problems of one material in scikit-fem and pyamg as they come."""

import numpy as np
import pyamg
import skfem
from skfem.models import laplace, mass, unit_load


def methods(problem):
    return [] if problem.times or problem.contacts else ["smoothed aggregation"]


def prepare(problem):
    mesh = problem.mesh(order=1)
    kind = skfem.MeshTet if mesh.dim == 3 else skfem.MeshTri
    return kind(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.blocks[0].nodes.T))


def solve(problem, mesh, method, steps=None):
    shape = "Tet" if mesh.dim() == 3 else "Tri"
    element = getattr(skfem, f"Element{shape}P{problem.order}")()
    cells, faces = skfem.Basis(mesh, element), skfem.FacetBasis(mesh, element)
    ((_, h, ambient),) = problem.films
    matrix = problem.conductivity["body"] * laplace.assemble(cells) + h * mass.assemble(faces)
    hierarchy = pyamg.smoothed_aggregation_solver(matrix.tocsr())
    rise = hierarchy.solve(problem.source * unit_load.assemble(cells), tol=1e-9, accel="cg", maxiter=2000)
    return [cells.probes(np.array(problem.probes).T) @ rise + ambient]
