"""Running Gmsh's mesh generators, and taking the mesh out as arrays."""

from dataclasses import replace

import gmsh
import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import warn
from feheat.geometry.curvature import CurvedSizes
from feheat.geometry.curving import curved_points, untangled
from feheat.geometry.grading import keeps_own_sizes, set_sizes
from feheat.geometry.imprinting import imprinted
from feheat.geometry.midside_nodes import take_projected_edges
from feheat.geometry.naming import box_planes, box_tolerance, with_aliases
from feheat.geometry.repair import MeshingError, place_of_fault
from feheat.geometry.sizing import Sizing
from feheat.geometry.solid import Entity, Solid
from feheat.mesh.building import ElementGroup, build_mesh
from feheat.mesh.mapping import measures
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.order import with_order
from feheat.mesh.readers.msh import TYPES

_DELAUNAY, _HXT = 1, 10
_MANY_CELLS = 20_000
_ROUNDNESS = (1, 2, 4, 8)
_TOLERATED_LOSS = 2e-4
_TOLERATED_LOSS_IN_DETAILS = 3e-3


def generate(solid: Solid, sizing: Sizing) -> Mesh:
    """Thin curved walls need finer curves than their radius suggests, which shows only by trying."""
    tolerated = _TOLERATED_LOSS_IN_DETAILS if solid.is_detailed else _TOLERATED_LOSS
    if sizing.grading and not keeps_own_sizes(solid, sizing):
        solid = imprinted(solid, sizing.grading.imprints)
    for roundness in _ROUNDNESS if solid.curved and not keeps_own_sizes(solid, sizing) else _ROUNDNESS[:1]:
        if roundness > 1:
            gmsh.model.mesh.clear()
        forecast = set_sizes(solid, sizing, roundness)
        if forecast.cells > _MANY_CELLS and not solid.script:
            gmsh.option.setNumber("Mesh.Smoothing", 0)  # a third of the time, for triangles that are good already
        # HXT is several times faster, but it labours, and prints, where coarse curved faces come close together.
        is_roomy = not solid.curved or (forecast.cells > _MANY_CELLS and not (forecast.is_thin or solid.is_detailed))
        is_roomy &= not solid.add_facets
        fault = _run(solid, _HXT if is_roomy else _DELAUNAY, forecast.curved)
        if fault and is_roomy:
            gmsh.model.mesh.clear()
            fault = _run(solid, _DELAUNAY, forecast.curved)
        if not fault:
            mesh, loss = _extracted(solid, sizing.order)
            if loss <= tolerated:
                break
    if fault:
        raise MeshingError(
            f"Gmsh cannot mesh the geometry: {fault}.{place_of_fault(solid, fault)} Look for faces that only just "
            "touch or nearly coincide, and for very thin curved walls. A smaller mesh.size may help."
        )
    if loss > tolerated:
        warn(
            f"Some curved cells were flattened to keep them valid, which changes a region's size by up to {loss:.2%}. "
            "Use a smaller mesh.size, or refine near thin curved walls."
        )
    return with_aliases(replace(mesh, points=solid.frame.in_metres(mesh.points)), solid.aliases)


def _run(solid: Solid, algorithm: int, curved: CurvedSizes | None) -> str:
    """Returns what went wrong, if anything did."""
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    gmsh.option.setNumber("General.NumThreads", 1)  # threads make each mesh differ from the last
    gmsh.option.setNumber("General.AbortOnError", 1)  # an exception would leave Gmsh locked against a second try
    if not solid.script:
        gmsh.option.setNumber("Mesh.Algorithm3D", algorithm)
    gmsh.option.setNumber("Mesh.MeshOnlyEmpty", curved is not None)
    if curved:
        curved.mesh_slender_faces()
    if solid.add_facets:
        solid.add_facets()
    gmsh.model.mesh.generate(solid.dim)
    empty = [body for body in solid.bodies if not len(gmsh.model.mesh.getElementTypes(solid.dim, body))]
    fault = gmsh.logger.getLastError() or (f"body {empty[0]} gets no cells" if empty else "")
    gmsh.option.setNumber("General.AbortOnError", 2)
    return fault


def _nodes() -> tuple[FloatArray, IntArray]:
    """The points, and the row of each tag."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    rows = np.zeros(int(tags.max()) + 1, dtype=np.int32)
    rows[tags] = np.arange(len(tags))
    return coordinates.reshape(-1, 3), rows


def _blocks(entity: Entity, rows: IntArray) -> list[CellBlock]:
    blocks = []
    for number in gmsh.model.mesh.getElementTypes(*entity):
        cell = TYPES[number]
        nodes = gmsh.model.mesh.getElementsByType(number, entity[1])[1].view(np.int64)
        blocks.append(CellBlock(cell, rows[nodes].reshape(-1, cell.size)))
    return blocks


def _oriented(points: FloatArray, block: CellBlock) -> CellBlock:
    """Plane cells follow the normal of their surface, which may point either way."""
    if block.type.dim == points.shape[1] == 2 and measures(points, block).sum() < 0:
        return CellBlock(block.type, block.nodes[:, ::-1])
    return block


def _extracted(solid: Solid, order: int) -> tuple[Mesh, float]:
    """The mesh in Gmsh's coordinates, and the largest share of a region that untangling changed."""
    dim = solid.dim
    points, rows = _nodes()
    points = points[:, :dim]
    elements: list[CellBlock] = []
    positions: dict[Entity, range] = {}
    named = {face for faces in solid.faces.values() for face in faces}
    for entity in [*solid.entities[dim], *((dim - 1, face) for face in sorted(named.union(solid.exterior)))]:
        blocks = [_oriented(points, block) for block in _blocks(entity, rows)]
        positions[entity] = range(len(elements), len(elements) + len(blocks))
        elements += blocks

    def group(name: str, own_dim: int, tags: list[int]) -> ElementGroup:
        return ElementGroup(name, {i: np.arange(len(elements[i].nodes)) for t in tags for i in positions[own_dim, t]})

    faces = {**solid.faces}
    used = np.zeros(len(points), dtype=bool)
    for face in solid.exterior:
        for index in positions[dim - 1, face]:
            used[elements[index].nodes] = True
    bounds = np.array([points[used].min(axis=0), points[used].max(axis=0)])
    # Whole faces count, so a chord of a curved face is never mistaken for a flat one.
    for name, on_plane in box_planes(points, bounds, box_tolerance(bounds)):
        flat = [f for f in solid.exterior if all(on_plane[elements[i].nodes].all() for i in positions[dim - 1, f])]
        faces.setdefault(name, flat)
    groups = [group(name, dim, tags) for name, tags in solid.regions.items()]
    mesh = build_mesh(points, elements, groups + [group(name, dim - 1, tags) for name, tags in faces.items()])
    mesh = with_order(mesh, order)
    if order == 1 or not solid.curved:
        return mesh, 0.0

    # Gmsh raises the order of volumes slowly, and only faces are needed for the curves.
    if dim == 3:
        gmsh.model.mesh.clear(gmsh.model.getEntities(3))
    projected_points, projected_edges = take_projected_edges(solid)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    gmsh.option.setNumber("Mesh.HighOrderOptimize", 0)
    gmsh.model.mesh.setOrder(2)
    points, rows = _nodes()
    rows += len(projected_points)
    curved = [block for entity in solid.curved for block in _blocks(entity, rows)]
    points = np.vstack([projected_points, points])[:, :dim]
    return untangled(mesh, curved_points(mesh, points, [projected_edges, *curved]))
