"""Quadrature over the place where two sides meet, whether or not their nodes match."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from feheat.arrays import FloatArray, IntArray
from feheat.assembly.layout import Layout
from feheat.assembly.pairing import Pairing
from feheat.assembly.space import Space
from feheat.mesh.mesh import CellBlock


class Joint(NamedTuple):
    x: FloatArray
    """Shape (dim, points)."""
    weights: FloatArray
    """Areas of the solid."""
    first: csr_array
    """From nodal values to those of the first side at the points."""
    second: csr_array

    @classmethod
    def of(cls, parts: list["Joint"]) -> "Joint":
        x, weights, first, second = zip(*parts, strict=True)
        return cls(np.hstack(x), np.hstack(weights), vstack(first, format="csr"), vstack(second, format="csr"))

    @classmethod
    def between(cls, space: Space, block: CellBlock, partners: IntArray) -> "Joint":
        """Faces, and the same faces with other nodes."""
        patch = space.patch(block)
        cells, points = patch.shape
        entries = np.tile(patch.shape_values.T.ravel(), cells)
        starts = np.arange(cells * points + 1, dtype=np.int32) * block.type.size
        first, second = (
            csr_array(
                (entries.copy(), np.repeat(nodes, points, axis=0).ravel(), starts), shape=(cells * points, space.size)
            )
            for nodes in (block.nodes, partners)
        )
        return cls(patch.x.reshape(len(patch.x), -1), patch.dx.ravel(), first, second)


def matching_blocks(layout: Layout, pairing: Pairing) -> list[tuple[CellBlock, IntArray]]:
    """The first sides, each block with the nodes of the second sides in the same places."""
    seconds = {block.type: block.nodes for block, _ in layout.mesh.side_blocks(pairing.second)}
    blocks = []
    for block, _ in layout.mesh.side_blocks(pairing.first):
        others = seconds[block.type]
        places = (layout.origin[block.nodes][:, :, None] == layout.origin[others][:, None]).argmax(axis=2)
        blocks.append((block, np.take_along_axis(others, places, axis=1)))
    return blocks


def joint_of(layout: Layout, space: Space, pairing: Pairing) -> Joint:
    if pairing.matching:
        return Joint.of([Joint.between(space, *blocks) for blocks in matching_blocks(layout, pairing)])
    overlap = pairing.overlap(layout.mesh)
    weights = overlap.weights * space.measure.factor * overlap.x[0] ** space.measure.radial_power
    return Joint(overlap.x, weights, overlap.first, overlap.second)
