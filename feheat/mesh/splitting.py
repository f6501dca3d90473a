"""Cutting a mesh open along interior faces, so that a field can jump across them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.mapping import side_measures
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.topology import cells_touching, components, side_pairs


class Split(NamedTuple):
    mesh: Mesh
    """The same cells and sides. Copies of nodes follow the old nodes."""
    origin: IntArray
    """The old number of each node."""
    junctions: csr_array
    """In the row of each junction node, the weights of the nodes whose mean it takes."""


class _Links(NamedTuple):
    """For each face and each of its nodes on the cut, that node's seats in the face's two cells."""

    first: IntArray
    second: IntArray
    area: FloatArray
    cut: BoolArray
    within_zone: BoolArray


def split(mesh: Mesh, cuts: IntArray, zone_of_cell: IntArray) -> Split:
    """Give each side of the `cuts`, (faces, 2) sides, its own nodes. Where a cut ends inside a zone it stays closed.

    A third zone that touches both sides at the cut's edge would hold them together there. That short circuit dies
    away only with the logarithm of the cell size, however poor a conductor the third zone is. It therefore gets a
    node of its own, a *junction*, which takes the mean of its neighbours, weighted so as to pass the patch test.
    """
    count = mesh.node_count
    if not len(cuts):
        return Split(mesh, np.arange(count), csr_array((count, count)))
    on_cut = np.zeros(count, dtype=bool)
    on_cut[mesh.nodes_of_sides(cuts[:, 0])] = True
    cells = cells_touching(mesh, np.flatnonzero(on_cut))
    seats = np.sort(
        np.concatenate(
            [(own[:, None] * count + block.nodes)[on_cut[block.nodes]] for block, own in mesh.cell_blocks(cells)]
        )
    )
    links = _links(mesh, cells, cuts, zone_of_cell, seats, on_cut)
    group, neighbours = _groups(len(seats), links)

    node_of_group = np.empty(group.max() + 1, dtype=np.int64)
    node_of_group[group] = seats % count
    is_copy = np.ones(len(node_of_group), dtype=bool)
    is_copy[np.unique(node_of_group, return_index=True)[1]] = False
    origin = np.concatenate([np.arange(count), node_of_group[is_copy]])
    node_of_group[is_copy] = np.arange(count, len(origin))

    blocks = []
    for block, start in zip(mesh.blocks, mesh.block_starts, strict=False):
        rows, columns = np.nonzero(on_cut[block.nodes])
        nodes = block.nodes.copy()
        nodes[rows, columns] = node_of_group[
            group[np.searchsorted(seats, (start + rows) * count + nodes[rows, columns])]
        ]
        blocks.append(CellBlock(block.type, nodes))
    junction, neighbour = (node_of_group[groups].astype(np.int32) for groups in neighbours.coords)
    junctions = coo_array((neighbours.data, (junction, neighbour)), shape=(len(origin), len(origin))).tocsr()
    return Split(replace(mesh, points=mesh.points[origin], blocks=tuple(blocks)), origin, junctions)


def _links(
    mesh: Mesh, cells: IntArray, cuts: IntArray, zone_of_cell: IntArray, seats: IntArray, on_cut: BoolArray
) -> _Links:
    pairs = side_pairs(mesh, cells)
    faces, nodes = [], []
    for block, rows in mesh.side_blocks(pairs[:, 0]):
        face, local = np.nonzero(on_cut[block.nodes])
        faces.append(rows[face])
        nodes.append(block.nodes[face, local])
    face, node = np.concatenate(faces), np.concatenate(nodes)
    first_cell, second_cell = (pairs[face] // SIDES_PER_CELL).T
    return _Links(
        np.searchsorted(seats, first_cell * mesh.node_count + node),
        np.searchsorted(seats, second_cell * mesh.node_count + node),
        side_measures(mesh, pairs[:, 0])[face],
        np.isin(pairs[:, 0], cuts.min(axis=1))[face],
        zone_of_cell[first_cell] == zone_of_cell[second_cell],
    )


def _groups(seat_count: int, links: _Links) -> tuple[IntArray, coo_array]:
    """Which seats share a node, and the weights that tie junction groups to their neighbours."""

    def joined_by(chosen: BoolArray) -> IntArray:
        return components(seat_count, links.first[chosen], links.second[chosen])

    def area_between(group: IntArray, chosen: BoolArray) -> csr_array:
        first, second = links.first[chosen], links.second[chosen]
        bystander, bordering = np.where(borders_cut[first], [second, first], [first, second])
        return coo_array((links.area[chosen], (group[bystander], group[bordering])), (seat_count, seat_count)).tocsr()

    piece = joined_by(~links.cut & links.within_zone)
    borders_cut = np.isin(piece, piece[np.concatenate([links.first[links.cut], links.second[links.cut]])])
    to_bystander = ~links.cut & (borders_cut[links.first] != borders_cut[links.second])
    group = joined_by(~links.cut & ~to_bystander)
    neighbour_count = np.diff(area_between(group, to_bystander).indptr)[group]
    to_junction = to_bystander & (np.maximum(neighbour_count[links.first], neighbour_count[links.second]) > 1)
    group = joined_by(~links.cut & ~to_junction)
    areas = area_between(group, to_junction)
    totals = areas.sum(axis=1)
    return group, (diags_array(1 / np.where(totals > 0, totals, 1)) @ areas).tocoo()


def separate(mesh: Mesh, zones: list[IntArray]) -> tuple[Mesh, list[IntArray]]:
    """The mesh in which each zone of cells has its own nodes, zone after zone, and each zone's old nodes."""
    if len(zones) == 1:
        return mesh, [np.arange(mesh.node_count)]
    old_nodes = [mesh.nodes_of_cells(cells) for cells in zones]
    nodes = {block.type: np.empty_like(block.nodes) for block in mesh.blocks}
    starts = dict(zip(nodes, mesh.block_starts, strict=False))
    new_number = np.empty(mesh.node_count, dtype=np.int32)
    first = 0
    for cells, own in zip(zones, old_nodes, strict=True):
        new_number[own] = np.arange(first, first + len(own))
        first += len(own)
        for block, numbers in mesh.cell_blocks(cells):
            nodes[block.type][numbers - starts[block.type]] = new_number[block.nodes]
    blocks = tuple(CellBlock(cell, own) for cell, own in nodes.items())
    return replace(mesh, points=mesh.points[np.concatenate(old_nodes)], blocks=blocks), old_nodes
