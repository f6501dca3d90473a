"""The CAD model of a case. This module loads little, so that `feheat inspect` starts quickly."""

from pathlib import Path
from typing import Any

from feheat.errors import InputError
from feheat.geometry.worker import CadSource, run_apart, survey_here
from feheat.model.case import Case
from feheat.model.shapes import CadFile


def cad_source(case: Case) -> CadSource:
    """The geometry of a resolved case, as OpenCASCADE is to build it."""
    geometry = case.geometry
    bridged = max((contact.gap or 0.0 for contact in case.contacts.values()), default=0.0)
    if not isinstance(geometry, CadFile) or geometry.is_section:
        from feheat.geometry.shapes import draw

        drawing = draw(geometry)
        return CadSource(drawing, None, drawing.join, case.faces, bridged)
    if not geometry.file.is_file():
        raise InputError(f"geometry.file: there is no file {geometry.file}.")
    return CadSource(geometry.file.resolve(), geometry.unit or case.mesh.unit, geometry.join, case.faces, bridged)


def survey_of(case: Case) -> dict[str, Any] | None:
    """Describes the CAD model of a resolved case without meshing it. None stands for any other kind of geometry."""
    if case.mesh.file is not None:
        return None
    source = cad_source(case)
    if source.origin.suffix.lower() == ".geo" if isinstance(source.origin, Path) else not source.origin.has_files:
        return None
    return run_apart(survey_here, source, (), case.limits.meshing_time)
