import numpy as np
import pytest
import skfem
from skfem.models import laplace, mass

from feheat.fem.basis import Integral, Measure
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.importing import import_mesh
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.order import with_order
from feheat.mesh.refinement import refine_all
from feheat.mesh.topology import exterior_sides

SOLID = [cell for cell in CELL_TYPES.values() if cell.dim]
CUBIC = [cell.cubic for cell in SOLID if cell.order == 1]


def partly_curved_mesh(cell):
    if cell.order == 3:
        return with_order(partly_curved_mesh(cell.quadratic), 3)
    mesh = refine_all(Mesh(cell.reference_nodes.T, (CellBlock(cell, np.arange(cell.size, dtype=np.int32)[None]),)))
    points = mesh.points @ (np.eye(cell.dim) + 0.1 * np.tri(cell.dim)) + 2
    points[:, -1] += 0.2 * np.maximum(mesh.points[:, 0] - 0.5, 0) ** 2
    return Mesh(points, mesh.blocks)


def integrals_over(space, bases, uniform):
    dim = space.mesh.dim
    field = np.random.default_rng(0).random(space.size)
    results = []

    def coefficient(basis, rank):
        scalar = np.full((1, 1), 1.7) if uniform else 1 + basis.x[0] * basis.x[-1]
        tensor = np.eye(dim) + 0.2
        return [scalar, tensor[0][:, None, None] * scalar, tensor[..., None, None] * scalar][rank]

    for form, rank in [
        (WeakForm.MASS, 0),
        (WeakForm.DIFFUSION, 0),
        (WeakForm.DIFFUSION, 2),
        (WeakForm.DRIFT, 1),
        (WeakForm.ADVECTION, 1),
    ]:
        results.append(space.matrix([Integral(p, form, coefficient(p, rank)) for p in bases]).toarray())
    results.append(sum(p.load(coefficient(p, 0) * p.values(field)) for p in bases))
    results.append(sum(p.flux_load(coefficient(p, 0) * p.gradients(field)) for p in bases))
    results.append(sum(p.nodal_measure for p in bases))
    results.append(sum(p.dx.sum() for p in bases))
    results.append(sum(np.vstack(p.nodal_gradients(field)) for p in bases))
    return results


@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize("cell", SOLID + CUBIC, ids=repr)
def test_kernels_equal_the_plain_basis_on_cells_and_faces(cell, uniform):
    mesh = partly_curved_mesh(cell)
    measure = Measure(2.0) if uniform else Measure(2 * np.pi, 1)
    spaces = [FunctionSpace(mesh, measure, compiled=compiled) for compiled in (False, True)]
    for blocks in (mesh.blocks, [block for block, _ in mesh.side_blocks(exterior_sides(mesh))]):
        forms, kernels = (integrals_over(space, space.bases(blocks), uniform) for space in spaces)
        for expected, got in zip(forms, kernels, strict=True):
            assert np.abs(got - expected).max() <= 1e-12 * np.abs(expected).max()


@pytest.mark.parametrize("cell", [c for c in SOLID + CUBIC if c.size <= 30], ids=repr)
def test_tables_equal_scikit_fem_forms_on_cells_and_faces(cell):
    mesh = partly_curved_mesh(cell)
    space = FunctionSpace(mesh, Measure(2 * np.pi, 1), compiled=False)
    random = np.random.default_rng(1)
    for basis in space.bases([*mesh.blocks, *(block for block, _ in mesh.side_blocks(exterior_sides(mesh)))]):
        if not basis.block.type.dim:
            continue
        assert isinstance(basis.scikit_fem, skfem.CellBasis)
        tensor = random.random((mesh.dim, mesh.dim, *basis.shape))
        coefficients = {
            WeakForm.MASS: tensor[0, 0],
            WeakForm.DIFFUSION: tensor + tensor.swapaxes(0, 1),
            WeakForm.COUPLING: tensor,
            WeakForm.DRIFT: tensor[0],
            WeakForm.ADVECTION: tensor[0],
        }
        for form, coefficient in coefficients.items():
            expected = basis.matrices_from_form(form, coefficient)
            assert np.abs(basis.matrices_from_tables(form, coefficient) - expected).max() < 1e-12 * abs(expected).max()


@pytest.mark.parametrize("cell", CUBIC, ids=repr)
def test_cubic_elements_hold_every_cubic_and_are_continuous(cell):
    nodes = np.arange(cell.corner_count, dtype=np.int32)[None]
    linear = refine_all(Mesh(cell.linear.reference_nodes.T, (CellBlock(cell.linear, nodes),)))
    mesh = with_order(linear, 3)
    assert len(np.unique(np.round(mesh.points, 9), axis=0)) == mesh.node_count
    direction = np.array([0.7, -0.4, 0.9])[: cell.dim]
    for basis in FunctionSpace(mesh, Measure(), compiled=False).cell_bases():
        along = np.tensordot(direction, basis.x, 1) + 0.3
        field = (mesh.points @ direction + 0.3) ** 3
        assert basis.values(field) == pytest.approx(along**3, abs=1e-11)
        assert basis.gradients(field) == pytest.approx(3 * along**2 * direction[:, None, None], abs=1e-10)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("library_mesh", "element"),
    [
        (skfem.MeshTri.init_circle(2), skfem.ElementTriP1()),
        (skfem.MeshTri2.init_circle(2), skfem.ElementTriP2()),
        (skfem.MeshTet().refined(), skfem.ElementTetP1()),
        (skfem.MeshTet2.from_mesh(skfem.MeshTet().refined()), skfem.ElementTetP2()),
    ],
)
def test_matrices_equal_those_from_scikit_fems_own_bases(library_mesh, element, compiled):
    basis = skfem.Basis(library_mesh, element, intorder=4)
    space = FunctionSpace(import_mesh(library_mesh).mesh, Measure(), compiled=compiled)
    own, theirs = (np.lexsort(np.round(x, 9)) for x in (space.mesh.points.T, basis.doflocs))
    for form, reference in ((WeakForm.DIFFUSION, laplace), (WeakForm.MASS, mass)):
        matrix = space.matrix([Integral(basis, form, 1.0) for basis in space.cell_bases()]).toarray()
        expected = reference.assemble(basis).toarray()[np.ix_(theirs, theirs)]
        assert np.abs(matrix[np.ix_(own, own)] - expected).max() < 1e-12 * np.abs(expected).max()
