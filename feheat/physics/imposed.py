"""The temperatures that a case imposes. They give a first guess, a scale for tolerances, and physical bounds."""

from collections.abc import Iterator

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.model.case import Case
from feheat.model.values import SPACE, Value
from feheat.physics.domain import Domain
from feheat.physics.registry import MODULES, features_of

_MAX_SAMPLES = 2_000_000


def value_range(value: Value, points: FloatArray, end: float) -> tuple[float, float]:
    """Over these points (dim, points) and the times up to `end`, by sampling."""
    times = np.zeros(1)
    if "t" in value.variables and end:
        corners = value.corners(end)
        times = np.concatenate([np.linspace(0, end, 4001), corners * (1 - 1e-9), corners * (1 + 1e-9)])
    if value.variables & SPACE:
        times = times[:: len(times) * points.shape[1] // _MAX_SAMPLES + 1]
    numbers = value(points[..., None], times)
    return float(numbers.min()), float(numbers.max())


def initial_zones(case: Case, domain: Domain) -> list[tuple[IntArray, Value]]:
    """Cells, each set with its initial temperature. Empty if the case gives none, or starts from the steady state."""
    given = case.initial.temperature if case.initial else None
    if isinstance(given, Value):
        return [(np.arange(domain.mesh.cell_count), given)]
    if not isinstance(given, dict):
        return []
    names = sorted(given, key=lambda name: name != "*")
    owner = np.full(domain.mesh.cell_count, -1)
    for index, name in enumerate(names):
        owner[domain.cells([name], "initial.temperature")] = index
    if owner.min() < 0:
        bare = next(
            name for name, cells in {**domain.mesh.regions, **domain.materials}.items() if owner[cells].min() < 0
        )
        raise InputError(f"initial.temperature gives no value for '{bare}'. Add one, or \"*\" for all other regions.")
    return [(cells, given[name]) for index, name in enumerate(names) if len(cells := np.flatnonzero(owner == index))]


def _ranges(case: Case, domain: Domain, end: float, with_initial: bool) -> Iterator[tuple[float, float]]:
    mesh = domain.mesh
    nowhere = np.empty((mesh.dim, 0))
    for feature in features_of(case):
        for value in feature.ambients:
            nodes = mesh.nodes_of_sides(domain.boundaries[feature.path[1]]) if value.variables & SPACE else None
            yield value_range(value, nowhere if nodes is None else mesh.points[nodes].T, end)
    for cells, value in initial_zones(case, domain) if with_initial else ():
        yield value_range(value, mesh.points[mesh.nodes_of_cells(cells)].T if value.variables else nowhere, 0)
    for name, start in block_starts(case).items() if with_initial else ():
        if domain.dofs.blocks[name].unit == case.degrees.symbol:
            yield start, start


def block_starts(case: Case) -> dict[str, float]:
    """Return the values of the blocks that do not start at the temperature of the solid."""
    return {name: value for module in MODULES for name, value in module.initial_values(case).items()}


def with_block_starts(case: Case, domain: Domain, u: FloatArray) -> FloatArray:
    """Set those blocks in place."""
    for name, value in block_starts(case).items():
        u[domain.dofs[name]] = value
    return u


def imposed_range(case: Case, domain: Domain, end: float = 0.0, *, with_initial: bool = True) -> tuple[float, float]:
    """The lowest and the highest fixed, ambient or initial temperature; room temperature if there is none."""
    ranges = list(_ranges(case, domain, end, with_initial)) or [(case.degrees.from_kelvin(293.15),) * 2]
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def nodal_initial(case: Case, domain: Domain) -> FloatArray | None:
    """The initial temperature of each unknown, with the mean where zones meet; None if the case gives none."""
    zones, mesh = initial_zones(case, domain), domain.mesh
    if len(zones) <= 1:
        zero = np.zeros(domain.dofs.size)
        return with_block_starts(case, domain, zero + zones[0][1](domain.points.T)) if zones else None
    sums, counts = np.zeros((2, mesh.node_count))
    for cells, value in zones:
        nodes = mesh.nodes_of_cells(cells)
        sums[nodes] += value(mesh.points[nodes].T)
        counts[nodes] += 1
    return with_block_starts(case, domain, (sums / counts)[domain.dofs.nodes])
