"""What cannot lie on or under a face that ablates. The module of ablation declares what it excludes elsewhere."""

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.physics.problem import Problem


def refuse_unsuited(problem: Problem) -> None:
    case, domain = problem.case, problem.domain
    names = [name for name, boundary in case.boundaries.items() if boundary.ablation]
    for name in names:
        sides = domain.boundaries[name]
        if np.isin(sides, domain.covered_sides).any():
            raise InputError(f"boundaries.{name} ablates under a thin layer. Mesh the layer, or remove it.")
        for material_block in problem.material_blocks:
            if not np.isin(sides // SIDES_PER_CELL, material_block.cells).any():
                continue
            key, material = f"materials.{material_block.name}", material_block.material
            if material.density is None:
                raise InputError(f"{key} needs a density, because the latent heat of boundaries.{name} is per mass.")
            if material.velocity and any(component.constant != 0 for component in material.velocity):
                raise InputError(f"{key} cannot both move and ablate at boundaries.{name}. Remove its velocity.")
            if material.melting:
                raise InputError(
                    f"{key} cannot both melt and ablate at boundaries.{name}. Add the heat of melting to the "
                    "latent_heat of ablation, or give it as a peak of specific_heat."
                )
        ablation = case.boundaries[name].ablation
        assert ablation is not None
        if not float(ablation.latent_heat) > 0:
            raise InputError(f"boundaries.{name}.ablation.latent_heat must be above zero. Give the heat per kg.")


def refuse_overheated(problem: Problem, T: FloatArray, t: float) -> None:
    """`T` is a state that the case gives outright."""
    symbol = problem.case.degrees.symbol
    for name, sides in problem.domain.boundaries.items():
        ablation = problem.case.boundaries[name].ablation
        hottest = problem.constraint_handler.impose(T, t)[problem.mesh.nodes_of_sides(sides)].max()
        if ablation and hottest > ablation.temperature + 1e-9 * (abs(ablation.temperature) + 1):
            raise InputError(
                f"boundaries.{name} ablates at {ablation.temperature:.6g} {symbol}, but the case sets it to "
                f"{hottest:.6g} {symbol} at t = {t:.3g} s. Lower the initial temperature, or the fixed one beside it."
            )
