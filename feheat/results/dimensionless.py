"""Biot, Fourier and Péclet numbers: rough figures that tell which effects govern a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis
from feheat.mesh import mapping
from feheat.mesh.mesh import CellBlock
from feheat.physics.declarations import Trait
from feheat.physics.flux_law import total_measure
from feheat.physics.materials import MaterialBlock
from feheat.physics.problem import Problem

_SAMPLES = 400
"""Cells of each patch at whose centres a property is averaged."""


def dimensionless_numbers(problem: Problem, summary: Mapping[str, Any]) -> dict[str, Any]:
    """All are built on the volume over the area that exchanges heat, with properties at the last reported time."""
    case = problem.case
    area = _exchanging_area(problem)
    if area <= 0:
        return {}
    volumes = np.array([total_measure(material_block.bases) for material_block in problem.material_blocks])
    length = float(volumes.sum() / area)
    t = summary["times"][-1] if summary["times"] else 0.0
    duration = case.analysis.period or t
    numbers: dict[str, Any] = {"length": length, "biot": {}, "fourier": {}, "peclet": {}}
    conductivities = []
    for material_block in problem.material_blocks:
        x, weights = _samples(material_block.bases)
        T = np.full((len(weights), 1), _mean_temperature(problem, summary, "regions", material_block.name))
        conductivities.append(k := 1 / _mean(1 / _least_conductivity(material_block, x, t, T), weights))
        velocity = material_block.material.velocity
        if material_block.material.capacity is None or not (duration or velocity):
            continue
        diffusivity = k / _mean(material_block.enthalpy.capacity(x, T=T), weights)
        if duration:
            numbers["fourier"][material_block.name] = diffusivity * duration / length**2
        if velocity:
            speed = _mean(np.sqrt(sum(component(x, t) ** 2 for component in velocity)), weights)
            numbers["peclet"][material_block.name] = speed * length / diffusivity
    in_series = float(volumes.sum() / (volumes / conductivities).sum())
    numbers["conductivity"] = in_series / case.degrees.kelvins
    for name in problem.surfaces:
        features = problem.features.under("boundaries", name)
        if (films := [feature.film for feature in features if feature.film]) and not features.having(Trait.FIXED):
            T_face = _mean_temperature(problem, summary, "boundaries", name)
            x, weights = _samples(problem.surfaces[name])
            h = sum(_mean(film.coefficient(x, t, np.full((len(weights), 1), T_face)), weights) for film in films)
            numbers["biot"][name] = h * length / in_series
    return numbers


def _exchanging_area(problem: Problem) -> float:
    domain = problem.domain
    acting = {feature.path[1] for feature in problem.features.under("boundaries") if not feature.has(Trait.PASSIVE)}
    names = [name for name in domain.boundaries if name in acting]
    if not names:
        return 0.0
    listed = np.concatenate([domain.boundaries[name] for name in names])
    sides = np.unique(listed)
    if len(sides) == len(listed):
        return sum(total_measure(problem.surfaces[name]) for name in names)
    return total_measure(problem.space.bases(block for block, _ in domain.outside(sides)))


def _samples(bases: Sequence[Basis]) -> tuple[FloatArray, FloatArray]:
    """The centres (dim, samples, 1) of some cells, and the share of the whole for which each stands."""
    centres, weights = [], []
    for basis in bases:
        stride = -(-len(basis.block.nodes) // _SAMPLES)
        block = CellBlock(basis.block.type, basis.block.nodes[::stride])
        centres.append(mapping.positions(basis.points, block, block.type.centre))
        sizes = np.abs(mapping.measures(basis.points, block)) if block.type.dim else np.ones(len(block.nodes))
        weights.append(stride * sizes * np.abs(centres[-1][0, :, 0]) ** basis.measure.radial_power + 1e-300)
    shares = np.concatenate(weights)
    return np.concatenate(centres, axis=1), shares / shares.sum()


def _mean(values: FloatArray, weights: FloatArray) -> float:
    return float(weights @ np.broadcast_to(values, (len(weights), 1))[:, 0])


def _mean_temperature(problem: Problem, summary: Mapping[str, Any], section: str, name: str) -> float:
    if problem.case.analysis.type == "modes":
        return problem.typical_temperature
    return float(np.atleast_1d(summary[section].get(name, summary["temperature"])["mean"])[-1])


def _least_conductivity(material_block: MaterialBlock, x: FloatArray, t: float, T: FloatArray) -> FloatArray:
    k = material_block.conductivity(x, t, T)
    return k if k.ndim == 2 else np.linalg.eigvalsh(np.moveaxis(k, (0, 1), (-2, -1)))[..., 0]
