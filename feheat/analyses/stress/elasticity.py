"""Hooke's law for each material, and what happens in the directions that a model leaves out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.fem.basis import Basis
from feheat.model.case import Case
from feheat.physics.materials import MaterialBlock, points_for


class Kinematics(NamedTuple):
    """Axes are numbered x, y, z. One that is in none of these, and not the model's own, has no strain."""

    dim: int
    hoops: tuple[int, ...] = ()
    """Their strain is the radial displacement over the radius."""
    floating: tuple[int, ...] = ()
    """Sections across them stay plane, and carry no force or moment."""
    unstressed: tuple[int, ...] = ()


def kinematics_of(case: Case, dim: int) -> Kinematics:
    assert case.stress is not None
    hoops = {None: (), "axial": (2,), "spherical": (1, 2)}[case.geometry.symmetry]
    missing = tuple(axis for axis in range(dim, 3) if axis not in hoops)
    plane = case.stress.plane
    if plane is not None and not missing:
        raise InputError("stress.plane does not apply: this model describes the whole solid. Remove it.")
    if plane == "strain":
        return Kinematics(dim, hoops, missing[:-1])
    if plane == "stress":
        return Kinematics(dim, hoops, missing[:-1], missing[-1:])
    return Kinematics(dim, hoops, missing)


class Moduli(NamedTuple):
    """stress = lame * trace(strain) + 2 * shear * strain - thermal * (free thermal strain)."""

    lame: FloatArray
    shear: FloatArray
    thermal: FloatArray


@dataclass(frozen=True, eq=False)
class ElasticSolid:
    material_block: MaterialBlock
    kinematics: Kinematics
    reference: float

    def __post_init__(self) -> None:
        material = self.material_block.material
        missing = [key for key in ("youngs_modulus", "poisson_ratio", "expansion") if getattr(material, key) is None]
        if missing:
            raise InputError(
                f"materials.{self.material_block.name} needs {' and '.join(missing)} for [stress]. "
                "Give a filling that carries no load a small youngs_modulus."
            )

    def moduli(self, points: FloatArray | None) -> Moduli:
        material = self.material_block.material
        assert material.youngs_modulus is not None
        assert material.poisson_ratio is not None
        modulus, ratio = material.youngs_modulus(points), material.poisson_ratio
        shear = modulus / (2 + 2 * ratio)
        if self.kinematics.unstressed:
            return Moduli(modulus * ratio / (1 - ratio**2), shear, modulus / (1 - ratio))
        return Moduli(2 * shear * ratio / (1 - 2 * ratio), shear, modulus / (1 - 2 * ratio))

    def moduli_on(self, basis: Basis) -> Moduli:
        """As (cells or 1, points or 1)."""
        assert self.material_block.material.youngs_modulus is not None
        return Moduli(*map(np.atleast_2d, self.moduli(points_for(basis, self.material_block.material.youngs_modulus))))

    def free_strain(self, points: FloatArray | None, T: FloatArray) -> FloatArray:
        assert self.material_block.material.expansion is not None
        return self.material_block.material.expansion(points, 0.0, T) * (T - self.reference)

    def pressure_on(self, basis: Basis, T: FloatArray) -> FloatArray:
        """What would hold the material to its size, at the quadrature points."""
        assert self.material_block.material.expansion is not None
        strain = self.free_strain(points_for(basis, self.material_block.material.expansion), basis.values(T))
        return self.moduli_on(basis).thermal * strain
