"""How deep heat gets by the first reported time, which the default cells of a wall must resolve."""

from contextlib import suppress

import numpy as np

from feheat.errors import InputError
from feheat.geometry.shapes import draw
from feheat.geometry.sizing import CELLS_THROUGH_WALL, DEFAULT_CELLS
from feheat.model.case import Case, values_in
from feheat.model.shapes import Box, CompositeWall, Parts

_ROOM = 293.15
_FINEST = 1e-7  # of the thickness


def surface_size(case: Case) -> float | None:
    """The cell size at the faces of a wall's layers or a 1D model's parts, if the usual default is too large.

    It is a power of two, so that the variants of a study mostly share a mesh.
    """
    analysis = case.analysis
    if case.mesh.size or not isinstance(case.geometry, Box | Parts | CompositeWall):
        return None
    # Small cells would shorten the stable step, and an ablating body has cells of its own at the face.
    if analysis.scheme == "explicit" or any(boundary.ablation for boundary in case.boundaries.values()):
        return None
    times = (time for time in (*(analysis.times or ()), analysis.every, analysis.end) if time)
    time = analysis.period / np.pi if analysis.period else next(times, None)
    diffusivity = min(_diffusivities(case), default=None)
    if not (time and diffusivity):
        return None
    drawing = draw(case.geometry)
    if not (drawing.dim == 1 or drawing.is_wall):
        return None
    thickness = float(np.ptp(drawing.bounds[:, 0]))
    size = max(np.sqrt(diffusivity * time) * case.mesh.order**2 / 4, _FINEST * thickness)
    usual = thickness / (DEFAULT_CELLS[1] if drawing.dim == 1 else CELLS_THROUGH_WALL[drawing.dim])
    return float(2 ** np.floor(np.log2(size))) if size < usual * case.mesh.order / 2 else None


def _diffusivities(case: Case) -> list[float]:
    """At room temperature. Properties that vary in space are left out."""
    T, found = np.array([case.degrees.from_kelvin(_ROOM)]), []
    for material in case.materials.values():
        for k in values_in(material.conductivity):
            with suppress(InputError):
                if (capacity := material.capacity) is not None:
                    found.append((k / capacity)(T=T).item())
    return [diffusivity for diffusivity in found if diffusivity > 0]
