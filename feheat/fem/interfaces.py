"""Quadrature over the place where two sides meet, whether or not their nodes match."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from feheat.arrays import FloatArray, IntArray
from feheat.fem.space import FunctionSpace
from feheat.mesh.mesh import CellBlock
from feheat.physics.domain import Domain
from feheat.physics.pairing import FacetPair


class InterfaceQuadrature(NamedTuple):
    x: FloatArray
    """Shape (dim, points)."""
    weights: FloatArray
    """Areas of the solid."""
    first: csr_array
    """From nodal values to those of the first side at the points."""
    second: csr_array

    @classmethod
    def of(cls, parts: list["InterfaceQuadrature"]) -> "InterfaceQuadrature":
        x, weights, first, second = zip(*parts, strict=True)
        return cls(np.hstack(x), np.hstack(weights), vstack(first, format="csr"), vstack(second, format="csr"))

    @classmethod
    def between(cls, space: FunctionSpace, block: CellBlock, partners: IntArray) -> "InterfaceQuadrature":
        """Faces, and the same faces with other nodes."""
        basis = space.basis(block)
        cells, points = basis.shape
        entries = np.tile(basis.shape_values.T.ravel(), cells)
        starts = np.arange(cells * points + 1, dtype=np.int32) * block.type.size
        first, second = (
            csr_array(
                (entries.copy(), np.repeat(nodes, points, axis=0).ravel(), starts), shape=(cells * points, space.size)
            )
            for nodes in (block.nodes, partners)
        )
        return cls(basis.x.reshape(len(basis.x), -1), basis.dx.ravel(), first, second)


def matching_blocks(domain: Domain, pairing: FacetPair) -> list[tuple[CellBlock, IntArray]]:
    """The first sides, each block with the nodes of the second sides in the same places."""
    seconds = {block.type: block.nodes for block, _ in domain.mesh.side_blocks(pairing.second)}
    blocks = []
    for block, _ in domain.mesh.side_blocks(pairing.first):
        others = seconds[block.type]
        places = (domain.origin[block.nodes][:, :, None] == domain.origin[others][:, None]).argmax(axis=2)
        blocks.append((block, np.take_along_axis(others, places, axis=1)))
    return blocks


def interface_of(domain: Domain, space: FunctionSpace, pairing: FacetPair) -> InterfaceQuadrature:
    if pairing.matching:
        return InterfaceQuadrature.of(
            [InterfaceQuadrature.between(space, *blocks) for blocks in matching_blocks(domain, pairing)]
        )
    overlap = pairing.overlap(domain.mesh)
    weights = overlap.weights * space.measure.factor * overlap.x[0] ** space.measure.radial_power
    return InterfaceQuadrature(overlap.x, weights, overlap.first, overlap.second)
