"""Which cells touch: exterior sides, pairs of sides, and bodies.

A face is recognised by the sum of random 64-bit keys of its corners, whatever their order. Among ten million faces
the chance that any two sums agree by accident is 3e-6.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feheat.arrays import BoolArray, IntArray
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh

_exteriors: WeakKeyDictionary[Mesh, IntArray] = WeakKeyDictionary()


def node_keys(count: int) -> IntArray:
    return np.random.default_rng(0).integers(0, 2**64, count, dtype=np.uint64)


def cells_touching(mesh: Mesh, nodes: IntArray) -> IntArray:
    """The cells that have one of these nodes."""
    marked = np.zeros(mesh.node_count, dtype=bool)
    marked[nodes] = True
    return np.flatnonzero(np.concatenate([marked[block.nodes].any(axis=1) for block in mesh.blocks]))


def _keyed_sides(mesh: Mesh, cells: IntArray | None) -> tuple[IntArray, IntArray]:
    """Every side of these cells, and its key."""
    keys_of_nodes = node_keys(mesh.node_count)
    sides: list[IntArray] = [np.empty(0, dtype=np.int64)]
    keys: list[IntArray] = [np.empty(0, dtype=np.uint64)]
    for block, numbers in mesh.cell_blocks(cells):
        corner_keys = [keys_of_nodes[block.nodes[:, corner]] for corner in range(block.type.corner_count)]
        for face, corners in enumerate(block.type.shape.faces):
            sides.append(numbers.astype(np.int64) * SIDES_PER_CELL + face)
            keys.append(sum((corner_keys[corner] for corner in corners[1:]), corner_keys[corners[0]]))
    return np.concatenate(sides), np.concatenate(keys)


def _among(keys: IntArray, wanted: IntArray) -> IntArray:
    """Positions of the keys that are wanted. A table of their top bits spares sorting the many that are not."""
    shift = np.uint64(64 - min(len(wanted).bit_length() + 6, 26))
    maybe = np.zeros(1 << (64 - int(shift)), dtype=bool)
    maybe[(wanted >> shift).view(np.int64)] = True
    candidates = np.flatnonzero(maybe[(keys >> shift).view(np.int64)])
    return candidates[np.isin(keys[candidates], wanted, kind="sort")]


def outline(mesh: Mesh, cells: IntArray | None = None) -> IntArray:
    """The sides of these cells that no other of them shares, sorted."""
    sides, keys = _keyed_sides(mesh, cells)
    ordered = np.sort(keys)
    differs = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
    return np.sort(sides[_among(keys, ordered[differs[1:] & differs[:-1]])])


def exterior_sides(mesh: Mesh) -> IntArray:
    if mesh not in _exteriors:
        _exteriors[mesh] = outline(mesh)
    return _exteriors[mesh]


def with_exterior_of(old: Mesh, new: Mesh, renumber: Callable[[IntArray], IntArray] | None = None) -> Mesh:
    """The new mesh, which has the old one's cells. It need not search for an exterior that is known."""
    if old in _exteriors:
        _exteriors[new] = renumber(_exteriors[old]) if renumber else _exteriors[old]
    return new


def side_pairs(mesh: Mesh, cells: IntArray | None = None) -> IntArray:
    """The faces that two of these cells share, as (faces, 2) sides."""
    sides, keys = _keyed_sides(mesh, cells)
    order = np.argsort(keys)
    first = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.sort(np.column_stack([sides[order[first]], sides[order[first + 1]]]), axis=1)


def find_sides(mesh: Mesh, corners: IntArray) -> IntArray:
    """For faces given by their corner nodes (faces, corners), the lower of their sides, or -1 for no cell's face."""
    wanted = node_keys(mesh.node_count)[corners].sum(axis=1, dtype=np.uint64)
    sides, keys = _keyed_sides(mesh, cells_touching(mesh, corners[:, 0]))
    matching = _among(keys, wanted)
    if not len(matching):
        return np.full(len(corners), -1)
    matching = matching[np.lexsort((sides[matching], keys[matching]))]
    at = matching[np.searchsorted(keys[matching], wanted).clip(max=len(matching) - 1)]
    return np.where(keys[at] == wanted, sides[at], -1)


def opposite_sides(mesh: Mesh, sides: IntArray) -> IntArray:
    """The other side of each of these faces, or -1 on the exterior."""
    pairs = side_pairs(mesh, cells_touching(mesh, mesh.nodes_of_sides(sides)))
    own, other = np.concatenate([pairs, pairs[:, ::-1], [[np.iinfo(np.int64).max, -1]]]).T
    order = np.argsort(own)
    at = order[np.searchsorted(own, sides, sorter=order)]
    return np.where(own[at] == sides, other[at], -1)


def sides_within(mesh: Mesh, sides: IntArray, marked_nodes: BoolArray) -> IntArray:
    """Those of these sides whose corners are all marked."""
    keep = np.zeros(len(sides), dtype=bool)
    for block, rows in mesh.side_blocks(sides):
        keep[rows] = marked_nodes[block.nodes[:, : block.type.corner_count]].all(axis=1)
    return sides[keep]


def components(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Labels 0, 1, ... for `count` things of which first[i] and second[i] belong together."""
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def body_of_nodes(mesh: Mesh) -> IntArray:
    """A label for each node, the same for nodes that cells connect."""
    first = np.concatenate([np.repeat(block.nodes[:, 0], block.type.size - 1) for block in mesh.blocks])
    second = np.concatenate([block.nodes[:, 1:].ravel() for block in mesh.blocks])
    return components(mesh.node_count, first, second)
