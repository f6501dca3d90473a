"""What every way of estimating exchange areas is given, and what it gives back."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.mesh import Mesh


class EnclosureGeometry(NamedTuple):
    mesh: Mesh
    sides: IntArray
    """The whole exterior."""
    rows: IntArray
    """Each side's number among the radiating faces, or `obstacle`."""
    areas: FloatArray
    """Of the radiating faces."""

    @property
    def obstacle(self) -> int:
        return len(self.areas)

    @property
    def surroundings(self) -> int:
        return len(self.areas) + 1


class ExchangeEstimate:
    """Exchange areas from each radiating face to each other one, to obstacles and to the surroundings."""

    def __init__(self, scene: EnclosureGeometry) -> None:
        self.totals = csr_array((scene.obstacle, scene.surroundings + 1))
        self.confidence = np.ones(scene.obstacle)
        """How much each row counts when it is averaged with its column."""

    def add(self, sources: IntArray, targets: IntArray, amounts: FloatArray) -> None:
        """What leaves an obstacle is left out."""
        own = sources < self.totals.shape[0]
        self.totals += csr_array((amounts[own], (sources[own], targets[own])), shape=self.totals.shape)
