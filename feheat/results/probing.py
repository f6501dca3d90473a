"""Values at points."""

import numpy as np
from scipy.sparse import csr_array, vstack

from feheat.arrays import BoolArray, FloatArray
from feheat.errors import InputError, warn
from feheat.mesh.locating import OUTSIDE, Locator, interpolation
from feheat.mesh.mesh import Mesh
from feheat.physics.groups import extent, place
from feheat.physics.problem import Problem

_NOTICEABLY_OUTSIDE = 5e-3


def sampler(locator: Locator, points: FloatArray) -> tuple[csr_array, BoolArray]:
    """The matrix from nodal values to those at the points (points, dim), and which points are in the body."""
    location = locator.locate(points)
    return interpolation(locator.mesh, location), location.outside <= OUTSIDE


def probe_row(locator: Locator, point: tuple[float, ...], key: str, body: str = "the body") -> csr_array:
    """Refuses a point outside the body."""
    mesh = locator.mesh
    check_dimension(mesh, point, key)
    location = locator.locate(np.array([point]))
    if location.outside[0] > OUTSIDE:
        raise InputError(
            f"{key} is at {place(point)}, outside {body}. The model has {extent(mesh)}, in metres. "
            "Move the point into the material."
        )
    row = interpolation(mesh, location)
    if location.outside[0] > _NOTICEABLY_OUTSIDE:
        warn(f"{key} lies just outside the mesh. The value at {place((row @ mesh.points)[0])} is used.")
    return row


def check_dimension(mesh: Mesh, point: tuple[float, ...], key: str) -> None:
    if len(point) != mesh.dim:
        raise InputError(f"{key} has {len(point)} coordinates, but the model is {mesh.dim}D. Give {mesh.dim}.")


def probe_rows(problem: Problem, mesh: Mesh | None = None) -> csr_array:
    """A row for each of the case's probes. `mesh` may be another numbering of the problem's nodes."""
    domain, rows = problem.domain, []
    locators = domain.locators if mesh is None else {}
    mesh = mesh or problem.mesh
    for name, probe in problem.case.probes.items():
        key = f"probes.{name}"
        if probe.regions not in locators:
            locators[probe.regions] = Locator(mesh, domain.cells(probe.regions, key) if probe.regions else None)
        body = f"the region {', '.join(probe.regions)}" if probe.regions else "the body"
        rows.append(probe_row(locators[probe.regions], probe.at, key, body))
        if probe.regions is None and mesh is problem.mesh:
            for contact in problem.jumps_at(rows[-1].indices[np.abs(rows[-1].data) > 1e-7]):
                warn(f"{key} lies on contacts.{contact}, where the temperature jumps. Pick a side with `in`.")
    matrix = vstack(rows, format="csr") if rows else csr_array((0, mesh.node_count))
    return problem.space.widened(matrix) if mesh is problem.mesh else matrix
