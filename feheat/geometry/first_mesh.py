"""The mesh of a case that gives no cell size: a coarse one, graded with flat cells towards the case's features.

The features are found on a coarse mesh. Boxes then get a graded grid, and other bodies an unstructured mesh. Level 0
has the middle fineness, unless a finer mesh is cheap or that one is costly.
"""

import numpy as np

from feheat.geometry.bricks import Grid, as_blocks, asked_spots
from feheat.geometry.drawing import Block, Drawing
from feheat.geometry.layers import SweptStack, stack_along
from feheat.geometry.load_integrals import load_integrals
from feheat.geometry.mesh_request import MeshRequest
from feheat.geometry.spots import Fineness, joined
from feheat.geometry.unstructured import SweptMesher, UnstructuredMesher
from feheat.geometry.worker import CadSource
from feheat.mesh.mesh import Mesh
from feheat.mesh.order import with_order

_FINEST_START = {1: 2.5, 2: 3.5, 3: 1.5}
_COARSEST_START = -3.0
"""The bounds on where level 0 lies, in levels above the middle fineness."""
_CHEAP = {1: np.inf, 2: 8_000, 3: 15_000}
_COSTLY = {1: np.inf, 2: 150_000, 3: 120_000}
"""Numbers of unknowns, with cubic elements."""
_TIMED_SHARE = 0.75
"""The factor on the costly number for a run that solves many times."""
_LOAD_ERROR = 1e-3
_STRICTER = (4, 16, 64)


def first_mesh(request: MeshRequest, source: Drawing | CadSource) -> Mesh:
    """The loads are followed more strictly until the mesh's quadrature gives their true power."""
    mesh = _graded_mesh(request, source)
    error = _load_error(request, mesh)
    for strictness in _STRICTER:
        if error < _LOAD_ERROR:
            break
        finer = _graded_mesh(request._replace(scales=request.scales._replace(strictness=strictness)), source)
        if finer.node_count <= mesh.node_count:
            break
        if (finer_error := _load_error(request, finer)) < error:
            mesh, error = finer, finer_error
    return mesh


def _load_error(request: MeshRequest, mesh: Mesh) -> float:
    """The largest share of a load that the mesh gains or loses."""
    loads = load_integrals(request.places(mesh), mesh.order) if request.scales.values else ()
    return max((load.error for load in loads), default=0.0)


def _costly(request: MeshRequest, dim: int) -> float:
    share = 1 if request.case.analysis.type == "steady" else _TIMED_SHARE
    return _COSTLY[dim] * share / (dim if request.case.stress else 1)


def _graded_mesh(request: MeshRequest, source: Drawing | CadSource) -> Mesh:
    if isinstance(source, CadSource) or not (blocks := as_blocks(source)):
        return _unstructured_mesh(request, _mesher(request, source, set()))
    switches = request.switches(Grid(blocks).coarse)
    if curved := {axis for figure, axes, _, _ in switches.outlines if not isinstance(figure, Block) for axis in axes}:
        return _unstructured_mesh(request, _mesher(request, source, curved))

    grid, sizing, dim = Grid(blocks, switches.planes), request.sizing, blocks.dim
    features, limits = request.features(grid.coarse, switches), asked_spots(grid.coarse, blocks, sizing)

    def unknowns(level: float) -> float:
        return 3**dim * grid.cell_count(grid.divisions(features, joined([], dim), Fineness.of(level, dim)))

    start = _FINEST_START[dim]
    while start > _COARSEST_START and unknowns(start) > (_CHEAP[dim] if start > 0 else _costly(request, dim)):
        start -= 0.5
    if start < -2 and dim == 3:
        # The lines of a grid run through the whole body, which is wasteful among many parts that are not in line.
        mesher = _mesher(request, source, set())
        if _unknowns(request, mesher.mesh(-1)) < 0.7 * unknowns(-1):
            return _unstructured_mesh(request, mesher)
    divisions = grid.divisions(features, limits, request.fineness(start + request.level, dim))
    sizing.check_count(grid.cell_count(divisions), grid.coarse.bounds)
    return with_order(grid.mesh([division.levels() for division in divisions]), sizing.order)


def _mesher(request: MeshRequest, source: Drawing | CadSource, curved_axes: set[int]) -> UnstructuredMesher:
    """A 3D drawing is swept through its thinnest layer, along an axis on which no outline of a load depends."""
    if isinstance(source, Drawing) and source.dim == 3:
        stacks: list[SweptStack] = [stack for axis in {0, 1, 2} - curved_axes if (stack := stack_along(source, axis))]
        if stacks:
            return SweptMesher(request, source, min(stacks, key=lambda stack: stack.thicknesses.min()))
    return UnstructuredMesher(request, source)


def _unknowns(request: MeshRequest, mesh: Mesh) -> float:
    """About those of cubic elements on this quadratic mesh, had it been made without a size factor."""
    return mesh.node_count * (1.5 * request.fineness(0, mesh.dim).scale) ** mesh.dim


def _unstructured_mesh(request: MeshRequest, mesher: UnstructuredMesher) -> Mesh:
    """Only meshing tells the size of such a mesh, so one that proves costly is made again."""
    mesh, start = mesher.mesh(0), 0.0
    while start > _COARSEST_START and not mesher.is_set_by_geometry:
        excess = _unknowns(request, mesh) / _costly(request, mesh.dim)
        if excess <= 1:
            break
        level = max(start - np.ceil(2 * np.log2(excess) + 0.5) / 2, _COARSEST_START)
        coarser = mesher.mesh(level)
        if coarser.node_count > 0.9 * mesh.node_count:
            break
        mesh, start = coarser, level
    return with_order(mesher.mesh(start, request.level) if request.level else mesh, request.sizing.order)
