"""The mesh of a case."""

from dataclasses import replace

import numpy as np

from feheat.errors import InputError, warn
from feheat.geometry.cad_source import cad_source
from feheat.geometry.drawing import Drawing
from feheat.geometry.face_rules import with_ruled_faces
from feheat.geometry.first_mesh import first_mesh
from feheat.geometry.layers import mesh_stack, stack_of
from feheat.geometry.lines import mesh_line
from feheat.geometry.mesh_request import MeshRequest
from feheat.geometry.naming import warn_of_lost_parts, with_box_faces
from feheat.geometry.scales import scales_of
from feheat.geometry.session import user_has_session
from feheat.geometry.shapes import draw
from feheat.geometry.sizing import LocalSize, SizeField, Sizing
from feheat.geometry.worker import CadSource, mesh_apart, mesh_here
from feheat.mesh.mesh import Mesh
from feheat.mesh.names import matching
from feheat.mesh.order import with_order
from feheat.model.case import Case, with_all_stages
from feheat.model.formula import Constant
from feheat.model.memory import MemoryLimit
from feheat.model.shapes import CadFile
from feheat.progress import announce

__all__ = ["SizeField", "fast_time", "has_first_mesh", "has_geometry", "mesh_for"]

_LEVEL_STEP = 0.7
"""The factor on given sizes from one level to the next."""


def has_geometry(case: Case) -> bool:
    """Whether the case has a shape or a CAD file, and so can be meshed again at other sizes."""
    return case.mesh.file is None


def has_first_mesh(case: Case) -> bool:
    """Whether the mesh follows the features of the case, and not a size that the user gave.

    Small cells would shorten the stable step of the explicit scheme, and ablation makes cells of its own at the face.
    """
    is_even = case.analysis.scheme == "explicit" or any(boundary.ablation for boundary in case.boundaries.values())
    return has_geometry(case) and case.mesh.size is None and not is_even


def mesh_for(
    case: Case, level: int = 0, *, time: float = np.inf, size_factor: float = 1.0, size_field: SizeField | None = None
) -> Mesh:
    """Return the mesh of a resolved case.

    Each higher `level` cuts the error of quadratic cells to about a quarter. `time` is a time scale to resolve beside
    those that the case shows, such as the moment at which an earlier run stopped. `size_factor` scales every cell
    size, and `size_field` replaces the case's sizes.
    """
    if not has_geometry(case):
        if level or size_factor != 1 or size_field is not None:
            raise InputError("A mesh file has its own cell sizes, and no geometry to mesh again. Refine it instead.")
        return with_ruled_faces(_from_file(case), case.faces)
    announce("Meshing")
    sizing = _sizing(case, size_factor, size_field)
    seconds = case.limits.meshing_time

    def with_gmsh(source: Drawing | CadSource, sizing: Sizing) -> Mesh:
        # Gmsh's options are global: a user's own would change this mesh, and ours would change theirs.
        is_apart = isinstance(source, CadSource) or user_has_session()
        return mesh_apart(source, sizing, seconds) if is_apart else mesh_here(source, sizing)

    def mesh_of(source: Drawing | CadSource, sizing: Sizing) -> Mesh:
        if isinstance(source, Drawing) and source.dim == 1:
            return mesh_line(source, sizing)
        if isinstance(source, Drawing) and (stack := stack_of(source, sizing)):
            return mesh_stack(source, stack, sizing, mesh_of)
        return with_gmsh(source, sizing)

    drawing = None if isinstance(case.geometry, CadFile) and not case.geometry.is_section else draw(case.geometry)
    source = cad_source(case) if drawing is None or _is_built_as_cad(case, drawing) else drawing
    if has_first_mesh(case) and size_field is None:
        case = with_all_stages(case)
        mesh = first_mesh(MeshRequest(case, scales_of(case, time), sizing, level, with_gmsh), source)
    else:
        mesh = mesh_of(source, replace(sizing, factor=size_factor * _LEVEL_STEP**level))
    if drawing is not None:
        regions, voids = ({p.names[0] for p in drawing.pieces if p.names and p.void == void} for void in (False, True))
        warn_of_lost_parts(mesh, regions, voids)
    return mesh if isinstance(source, CadSource) else with_ruled_faces(mesh, case.faces)


def fast_time(case: Case) -> float:
    """Return a time scale for a response that has none of its own: that in which heat crosses 1% of the body."""
    diffusivities = [material.diffusivity for material in scales_of(case, 1.0).materials.values()]
    fastest = max((d.number for d in diffusivities if isinstance(d, Constant)), default=0.0)
    return (0.01 * mesh_for(case, -3).diameter) ** 2 / fastest if fastest and has_first_mesh(case) else np.inf


def _is_built_as_cad(case: Case, drawing: Drawing) -> bool:
    """Files and gaps need OpenCASCADE, and so do sizes on faces that a rule must find before there is a mesh."""
    refined = (name for entry in case.mesh.refine for name in entry.on or () if name != "*")
    refines_a_rule = any(matching(name, case.faces) for name in refined)
    if refines_a_rule and not drawing.has_files and drawing.dim == 1:
        raise InputError("mesh.refine: the face of a 1D model is a point. Give it as `at`, not by the name of a rule.")
    return bool(drawing.has_files or drawing.join or refines_a_rule)


def _sizing(case: Case, factor: float, field: SizeField | None) -> Sizing:
    if not 0 < factor < np.inf:
        raise InputError(f"The size factor must be a positive number, not {factor}.")
    if field is not None:
        field = SizeField(field.mesh, np.asarray(field.sizes, dtype=float))
        if field.sizes.shape != (field.mesh.node_count,) or not (np.isfinite(field.sizes) & (field.sizes > 0)).all():
            raise InputError("A size field needs one positive, finite size for each node of its mesh.")
    local = tuple(
        LocalSize(
            f"mesh.refine[{index}]",
            entry.size,
            entry.distance or 0.0,
            tuple(entry.on or ()),
            tuple(entry.regions or ()),
            None if entry.at is None else np.array(entry.at, dtype=float),
        )
        for index, entry in enumerate(case.mesh.refine)
    )
    limits = case.limits.cells, MemoryLimit.of(case)
    return Sizing(case.mesh.size, case.mesh.geometry_order, local, *limits, factor, field)


def _from_file(case: Case) -> Mesh:
    from feheat.mesh.importing import import_mesh

    announce("Reading the mesh")
    options = case.mesh
    if isinstance(options.file, Mesh):
        mesh = options.file
    else:
        mesh, axisymmetric = import_mesh(options.file, scale=options.unit or 1.0, merge=options.merge)
        if axisymmetric and case.geometry.symmetry is None:
            warn(
                "The mesh file has axisymmetric elements, but the case has no symmetry, so it is solved as a plane "
                'model. For a body of revolution, add symmetry = "axial" to [geometry].'
            )
    return with_order(with_box_faces(mesh), options.geometry_order)
