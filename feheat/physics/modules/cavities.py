"""The outputs of air cavities, whose pieces conduct as any material does."""

from typing import TYPE_CHECKING, Any

import numpy as np

from feheat.physics.cavities import equivalent_conductivity
from feheat.physics.declarations import PhysicsModule

if TYPE_CHECKING:
    from feheat.physics.problem import Problem


class Cavities(PhysicsModule):
    def review(self, problem: "Problem", summary: dict[str, Any]) -> None:
        for name, piece in problem.domain.cavities.items():
            material = problem.case.materials[piece.material]
            summary.setdefault("cavities", {})[name] = {
                "kind": material.cavity,
                "centre": piece.centre.tolist(),
                "direction": piece.direction.tolist(),
                "depth": piece.depth,
                "width": piece.width if np.isfinite(piece.width) else None,
                "conductivity": equivalent_conductivity(material, piece.depth, piece.width),
            }
