"""The numbering of a system's unknowns (degrees of freedom), in named blocks."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray


class DofBlock(NamedTuple):
    """Unknowns of one kind. Those of a field lie at nodes, and lumped ones lie nowhere."""

    name: str
    unit: str
    nodes: IntArray | None = None
    """The node at which each set of components lies; None for a single lumped set."""
    scale: float = 1.0
    """The change of an unknown that matters as much as one degree of temperature. Tolerances are multiplied by it."""
    components: int = 1
    """The components at a node follow one another."""
    covered_sides: IntArray | None = None
    """For a block on faces, the sides on which boundary conditions act on it, in place of the solid."""
    is_driving: bool = False
    """Whether a steady solve finds it first, because its first guess would hide its effect on the other unknowns."""

    @property
    def size(self) -> int:
        return self.components * (1 if self.nodes is None else len(self.nodes))


class DofMap:
    """The blocks follow one another, with the lumped ones last."""

    def __init__(self, blocks: Iterable[DofBlock]) -> None:
        self.blocks = {block.name: block for block in sorted(blocks, key=lambda block: block.nodes is None)}
        sizes = [block.size for block in self.blocks.values()]
        self._starts = dict(zip(self.blocks, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.size = sum(sizes)
        self.field_size = sum(block.size for block in self.blocks.values() if block.nodes is not None)
        """The number of unknowns that lie at nodes."""

    def __getitem__(self, name: str) -> IntArray:
        """The numbers of a block's unknowns."""
        return self._starts[name] + np.arange(self.blocks[name].size)

    def block_of(self, dof: int) -> DofBlock:
        return next(block for name, block in self.blocks.items() if dof < self._starts[name] + block.size)

    @cached_property
    def scales(self) -> FloatArray:
        return np.concatenate([np.full(block.size, block.scale) for block in self.blocks.values()])

    @cached_property
    def nodes(self) -> IntArray:
        """The node of each unknown. Lumped unknowns are listed at the first node."""
        blocks = self.blocks.values()
        return np.concatenate([np.repeat([0] if b.nodes is None else b.nodes, b.components) for b in blocks])
