"""A mesh as few enough flat simplices for a browser. Its nodes are among the mesh's own, so values stay true."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from feheat.arrays import FloatArray, IntArray
from feheat.mesh import mapping
from feheat.mesh.cells import CellType
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.topology import exterior_sides
from feheat.results.fields import Scene


class Simplified(NamedTuple):
    nodes: IntArray
    """Their numbers in the mesh."""
    cells: IntArray
    """Segments, triangles or tetrahedra, as positions in `nodes`."""
    surface: IntArray
    """The simplices that bound each material."""
    is_thinned: bool


@cache
def _pieces(cell: CellType) -> IntArray:
    """Simplices with a positive volume that fill the cell, between its own nodes."""
    nodes = cell.reference_nodes.T
    if cell.dim < 2:
        order = np.argsort(nodes.sum(axis=1))
        return np.column_stack([order[:-1], order[1:]]) if cell.dim else order[None]
    pieces = Delaunay(nodes).simplices
    volumes = np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])
    pieces[volumes < 0, :2] = pieces[volumes < 0, 1::-1]
    return pieces[np.abs(volumes) > 1e-9]


def _simplices(blocks: Iterable[CellBlock], labels: IntArray, *, linear: bool) -> IntArray:
    """Between the labels of the nodes, without those that this collapses."""
    found = []
    for cell, nodes in blocks:
        for piece in _pieces(cell.linear if linear else cell):
            corners = [labels[nodes[:, node]] for node in piece]
            whole = np.ones(len(nodes), dtype=bool)
            for index, corner in enumerate(corners):
                for other in corners[:index]:
                    whole &= corner != other
            found.append(np.column_stack([corner[whole] for corner in corners]))
    return np.concatenate(found)


def simplify(scene: Scene, most: int) -> Simplified:
    """With about `most` nodes or fewer."""
    mesh = scene.mesh
    sides = [block for block, _ in mesh.side_blocks(exterior_sides(mesh))]
    nodes = np.arange(mesh.node_count)
    is_thinned = len(nodes) > most
    if is_thinned:
        is_corner = np.zeros(mesh.node_count, dtype=bool)
        for block in mesh.blocks:
            is_corner[block.nodes[:, : block.type.corner_count]] = True
        nodes = np.flatnonzero(is_corner)
    labels = np.zeros(mesh.node_count, dtype=np.int32)
    if len(nodes) > most:
        labels[nodes], chosen = _clusters(mesh.points[nodes], _kinds(scene, sides)[nodes], most)
        nodes = nodes[chosen]
    else:
        labels[nodes] = np.arange(len(nodes))
    cells, surface = (_simplices(blocks, labels, linear=is_thinned) for blocks in (mesh.blocks, sides))
    return Simplified(nodes, cells, surface, is_thinned)


def _kinds(scene: Scene, sides: list[CellBlock]) -> IntArray:
    """Only nodes of one material that face the same ways may merge. So edges stay sharp, and thin layers stay."""
    mesh: Mesh = scene.mesh
    kinds = np.zeros(mesh.node_count, dtype=np.int64)
    for number, cells in enumerate(list(scene.materials.values())[1:], 1):
        kinds[mesh.nodes_of_cells(cells)] = number << 6
    for block in sides:
        if mesh.dim == 1:
            kinds[block.nodes] |= 1
            continue
        normals = mapping.normals(mapping.jacobians(mesh.points, block, block.type.centre))[..., 0]
        ways = np.concatenate([normals, -normals]).argmax(axis=0)
        for way in range(2 * mesh.dim):
            kinds[block.nodes[ways == way]] |= 1 << way
    return kinds


def _clusters(points: FloatArray, kinds: IntArray, most: int) -> tuple[IntArray, IntArray]:
    """Each point's cluster on a grid, and the point that stands for each cluster (Rossignac and Borrel, 1993)."""
    dim, sizes = points.shape[1], np.ptp(points, axis=0)
    offsets = points - points.min(axis=0)
    spacing = (np.prod(sizes) / most) ** (1 / dim)
    for attempt in range(12):
        counts = np.ceil(sizes / spacing).clip(4, 2 ** (45 // dim)).astype(int)
        places = offsets * (counts / sizes)
        boxes = np.rint(places).astype(int)
        keys = np.ravel_multi_index(tuple(boxes.T), counts + 1) + kinds * np.prod(counts + 1)
        found, labels = np.unique(keys, return_inverse=True)
        if len(found) <= most and (len(found) > most / 2 or attempt > 2):
            break
        spacing *= 1.05 * (len(found) / most) ** (1 / dim)
    order = np.argsort(-((places - boxes) ** 2).sum(axis=1))
    chosen = np.empty(len(found), dtype=int)
    chosen[labels[order]] = order
    return labels, chosen
