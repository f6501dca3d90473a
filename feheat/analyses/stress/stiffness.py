"""The stiffness matrix and the loads of linear elasticity. A node's displacements follow one another."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.stress.elasticity import ElasticSolid
from feheat.arrays import FloatArray
from feheat.fem.basis import Basis, Integral
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace


def stiffness_matrix(space: FunctionSpace, solids: Sequence[ElasticSolid]) -> csr_array:
    dim, hoops = space.mesh.dim, len(solids[0].kinematics.hoops)
    axes = np.eye(dim)[..., None, None]
    moduli = [(basis, *solid.moduli_on(basis)[:2]) for solid in solids for basis in solid.material_block.bases]

    def integrals(test: int, trial: int) -> list[Integral]:
        found, outer = [], axes[test][:, None] * axes[trial]
        for basis, lame, shear in moduli:
            tensor = lame * outer + shear * (outer.swapaxes(0, 1) + (test == trial) * axes)
            found.append(Integral(basis, WeakForm.DIFFUSION if test == trial else WeakForm.COUPLING, tensor))
            if hoops and test == 0:  # the radial displacement also stretches each hoop
                radius = basis.x[0]
                found.append(Integral(basis, WeakForm.ADVECTION, axes[trial] * hoops * lame / radius))
                if trial == 0:
                    found.append(Integral(basis, WeakForm.DRIFT, axes[0] * hoops * lame / radius))
                    found.append(Integral(basis, WeakForm.MASS, hoops * (hoops * lame + 2 * shear) / radius**2))
        return found

    return space.vector_matrix(dim, integrals)


def pressure_load(basis: Basis, pressure: FloatArray) -> FloatArray:
    """The integral of the pressure times the divergence of each test displacement, as (nodes, dim)."""
    pressure = np.broadcast_to(pressure, basis.shape)
    axes = np.eye(basis.points.shape[1])[..., None, None]
    load = np.column_stack([basis.flux_load(axis * pressure) for axis in axes])
    if basis.measure.radial_power:
        load[:, 0] += basis.load(basis.measure.radial_power * pressure / basis.x[0])
    return load
