"""A start from the last state of a saved result, on its own mesh or another."""

from functools import partial
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.mesh.locating import Locator, interpolation
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.formula import Function, Variable
from feheat.model.units import TEMPERATURE_UNITS
from feheat.model.values import Value
from feheat.physics.groups import extent, place

_BEYOND = 0.5
"""Two meshes of one curved body differ a little. A point may lie outside the saved one by this share of a cell."""


def _sampled(locator: Locator, field: FloatArray, *axes: Any) -> FloatArray:
    x = np.array(np.broadcast_arrays(*axes))
    location = locator.locate(points := x.reshape(len(x), -1).T)
    for point in points[~(location.outside <= _BEYOND)][:1]:
        raise InputError(
            f"initial.result has no temperature at {place(point)}. The saved model has {extent(locator.mesh)}. "
            "Start from a result of the same body, with the same materials in the same places."
        )
    return (interpolation(locator.mesh, location) @ field).reshape(x.shape[1:])


def with_saved_start(case: Case, mesh: Mesh) -> Case:
    """Return the case with the temperatures of its saved result as its initial ones, in the solid and in the nodes."""
    if case.initial is None or case.initial.result is None or case.initial.temperature is not None:
        return case
    from feheat.results.archive import read_archive

    record = read_archive(case.initial.result)
    scene, summary = record.fields.scene(), record.summary
    if summary["analysis"] == "modes" or scene.mesh.dim != mesh.dim:
        raise InputError(f"initial.result must hold the temperatures of a {mesh.dim}D model. Name another result.")

    def converted(T: Any) -> Any:
        return case.degrees.from_kelvin(TEMPERATURE_UNITS[summary["temperature_unit"]].to_kelvin(T))

    field = converted(record.fields.values("temperature").astype(float))
    axes = tuple(map(Variable, "xyz"[: mesh.dim]))
    # The temperature may jump at a contact, so each side that has a name reads its own cells.
    sides = {name for contact in case.contacts.values() for names in contact.between for name in names}
    zones = {"*": None} | {
        name: cells
        for name, cells in scene.mesh.regions.items()
        if name in sides and (name in mesh.regions or name in case.materials)
    }
    starts = {
        name: Value(Function(partial(_sampled, Locator(scene.mesh, cells), field), axes), "initial.result")
        for name, cells in zones.items()
    }
    nodes = dict(case.nodes)
    for name, saved in summary.get("nodes", {}).items():
        if name in nodes and nodes[name].initial is None and nodes[name].temperature is None:
            nodes[name] = nodes[name].model_copy(update={"initial": converted(np.atleast_1d(saved["temperature"])[-1])})
    return case.model_copy(update={"initial": case.initial.model_copy(update={"temperature": starts}), "nodes": nodes})
