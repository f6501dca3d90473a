"""From a CAD file, or parts that only OpenCASCADE can put together, to a solid and its mesh."""

from dataclasses import replace

import numpy as np

from feheat.errors import InputError, warn
from feheat.geometry.cad import is_in_kernel, read_cad
from feheat.geometry.cad_faces import add_ruled_faces, faces_of, tight_bounds
from feheat.geometry.drawing import Drawing
from feheat.geometry.face_rules import with_ruled_faces
from feheat.geometry.joining import with_gaps_closed, with_gaps_outlined
from feheat.geometry.midside_nodes import spline_faces
from feheat.geometry.repair import HEALED_SIZE, MeshingError, healed
from feheat.geometry.sizing import Sizing
from feheat.geometry.solid import Solid
from feheat.geometry.worker import CadSource
from feheat.mesh.mapping import measures, side_measures
from feheat.mesh.mesh import Deviation, Mesh
from feheat.mesh.topology import exterior_sides

_NOTABLE_CHANGE = 0.005
_NOTABLE_CHANGE_OF_SPLINES = 0.02  # OpenCASCADE's own measures of them can be 1% off


def solid_of(source: CadSource, *, resized: bool = False) -> Solid:
    """Builds any source but an STL file. The rules for faces are applied where OpenCASCADE holds the bodies."""
    if isinstance(source.origin, Drawing):
        from feheat.geometry.construction import construct

        solid = construct(source.origin)
    else:
        solid = read_cad(source.origin, source.unit, resized=resized)
    if is_in_kernel(solid):
        solid = with_gaps_closed(solid, source.join) if source.join else solid
        solid = with_gaps_outlined(solid, source.bridged) if source.bridged and not solid.script else solid
        solid.bounds = tight_bounds(solid.dim, faces_of(solid.dim, solid.bodies))
        add_ruled_faces(solid, source.rules)
    elif source.join:
        raise InputError('geometry.join needs OpenCASCADE. Begin the file with SetFactory("OpenCASCADE");')
    return solid


def mesh_cad(source: CadSource, sizing: Sizing) -> Mesh:
    from feheat.geometry.generation import generate

    if source.is_stl:
        from feheat.geometry.stl_solid import read_source, stl_solid

        solid = stl_solid(read_source(source), source.rules, sizing)
        return _with_deviation(generate(solid, sizing), solid.measures, solid.frame.unit)
    solid = solid_of(source, resized=bool(sizing.size or sizing.field))
    if not is_in_kernel(solid):
        return with_ruled_faces(generate(solid, sizing), source.rules)
    exact, notable = solid.measures, _NOTABLE_CHANGE_OF_SPLINES if spline_faces(solid) else _NOTABLE_CHANGE
    try:
        mesh = generate(solid, sizing)
    except MeshingError as error:
        if solid.dim != 3 or solid.script or not (mended := healed(solid)):
            raise
        try:
            mesh = generate(mended, sizing)
        except MeshingError:
            raise error from None
        width = HEALED_SIZE * np.ptp(solid.bounds, axis=0).max() * solid.frame.unit
        warn(f"Gmsh could mesh the geometry only after healing it, which removes details under {width:.2g} m.")
    return _with_deviation(mesh, exact, solid.frame.unit, notable)


def _with_deviation(mesh: Mesh, exact: tuple[float, float], unit: float, notable: float = _NOTABLE_CHANGE) -> Mesh:
    volume = sum(measures(mesh.points, block).sum() for block in mesh.blocks) / unit**mesh.dim
    area = side_measures(mesh, exterior_sides(mesh)).sum() / unit ** (mesh.dim - 1)
    deviation = Deviation(float(volume / exact[0] - 1), float(area / exact[1] - 1))
    if mesh.order == 2 and max(map(abs, deviation)) > notable:
        warn(
            f"The mesh differs from the geometry by {deviation.volume:+.2%} in volume and {deviation.area:+.2%} in "
            "surface area, and heat capacities and losses are off by as much. Use a smaller mesh.size."
        )
    return replace(mesh, deviation=deviation)
