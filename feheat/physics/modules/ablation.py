"""Faces that recede. Their terms change with the mesh, so `analyses.ablation` makes them at each step."""

from collections.abc import Iterator

from feheat.model.case import Case
from feheat.physics.declarations import Feature, PhysicsModule, Trait

_EXCLUDES = {
    Trait.STEADY | Trait.PERIODIC | Trait.MODES: 'Ablation needs a transient analysis. Set its type to "transient".',
    Trait.OTHER_SCHEME: 'That scheme cannot follow a receding face. Use "auto" or "implicit".',
    Trait.PERIODIC_PAIR: "Cut the model at planes of symmetry, which are insulated, or model the whole body.",
    Trait.DELAYED: "Remove one of them.",
    Trait.CUBIC: "The unknowns move with the nodes of the mesh, which is at most quadratic. Set mesh.order = 2.",
    Trait.DESIGN: "A body that ablates has no design figures. Remove the table.",
    Trait.STATE_SPACE: "Remove the ablation.",
    Trait.MANY_RANKS: "Run the case without mpirun.",
}


class RecedingFaces(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        traits = Trait.MOVING_MESH | Trait.EXTERIOR | Trait.EXCLUSIVE
        for name in (name for name, boundary in case.boundaries.items() if boundary.ablation):
            yield Feature(("boundaries", name, "ablation"), traits, _EXCLUDES)
