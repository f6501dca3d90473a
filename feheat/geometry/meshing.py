"""The mesh of a case."""

import numpy as np

from feheat.errors import InputError, warn
from feheat.geometry.drawing import Drawing
from feheat.geometry.lines import mesh_line
from feheat.geometry.naming import warn_of_lost_parts, with_box_faces
from feheat.geometry.session import gmsh_session, load_gmsh
from feheat.geometry.shapes import draw
from feheat.geometry.sizing import LocalSize, SizeField, Sizing
from feheat.mesh.mesh import Mesh
from feheat.mesh.order import with_order
from feheat.model.case import Case
from feheat.progress import announce

__all__ = ["SizeField", "has_geometry", "mesh_for"]


def has_geometry(case: Case) -> bool:
    """Whether the case has a shape or a CAD file, and so can be meshed again at other sizes."""
    return case.mesh.file is None


def mesh_for(case: Case, *, size_factor: float = 1.0, size_field: SizeField | None = None) -> Mesh:
    """The mesh of a resolved case. `size_factor` scales every cell size; `size_field` replaces the case's sizes."""
    if not has_geometry(case):
        if size_factor != 1 or size_field is not None:
            raise InputError("A mesh file has its own cell sizes, and no geometry to mesh again. Refine it instead.")
        return _from_file(case)
    announce("Meshing")
    sizing = _sizing(case, size_factor, size_field)
    drawing = draw(case.geometry)
    mesh = mesh_line(drawing, sizing) if drawing.dim == 1 else _mesh_drawing(drawing, sizing)
    names = [{piece.names[0] for piece in drawing.pieces if piece.void == void} for void in (False, True)]
    warn_of_lost_parts(mesh, *names)
    return mesh


def _mesh_drawing(drawing: Drawing, sizing: Sizing) -> Mesh:
    load_gmsh()
    from feheat.geometry.construction import construct
    from feheat.geometry.generation import generate

    with gmsh_session():
        return generate(construct(drawing), sizing)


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
    return Sizing(case.mesh.size, case.mesh.order, local, case.limits.cells, factor, field)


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
    return with_order(with_box_faces(mesh), options.order)
