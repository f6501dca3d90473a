"""The settings of a run, as features that physics can exclude."""

from collections.abc import Iterator

from feheat.model.case import Case
from feheat.physics.declarations import Feature, PhysicsModule, Trait

_ANALYSES = {"steady": Trait.STEADY, "periodic": Trait.PERIODIC, "modes": Trait.MODES, "impedance": Trait.MODES}
_ONE_RANK = {Trait.MANY_RANKS: "Run the case without mpirun."}


class RunSettings(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        analysis = case.analysis
        excludes = _ONE_RANK if analysis.type in ("periodic", "modes", "impedance") else {}
        yield Feature((f'analysis.type = "{analysis.type}"',), _ANALYSES.get(analysis.type, Trait.NONE), excludes)
        if analysis.scheme not in ("auto", "adaptive", "implicit"):
            explicit = Trait.EXPLICIT if analysis.scheme == "explicit" else Trait.NONE
            yield Feature((f'analysis.scheme = "{analysis.scheme}"',), Trait.OTHER_SCHEME | explicit)
        if analysis.solver == "direct":
            yield Feature(('analysis.solver = "direct"',), excludes=_ONE_RANK)
        if case.mesh.order == 3:
            yield Feature(("mesh.order = 3",), Trait.CUBIC)
        transient = Trait.STEADY | Trait.PERIODIC | Trait.MODES | Trait.STATE_SPACE
        stepped = {transient: 'That needs a transient. Set its type to "transient".'} | _ONE_RANK
        stepped[Trait.MOVING_MESH] = "Its points come and go as the body recedes. Remove one of the two."
        yield from (Feature(("exposures", name), Trait.STEPPED, stepped) for name in case.exposures)
        if case.stages:
            yield Feature(("[[stages]]",), Trait.STEPPED, stepped | {Trait.DESIGN: "Remove one of the two."})
        if case.stress:
            no_size = "[stress] does not apply to modes, whose shapes have no size, or to impedances. Remove it."
            yield Feature(("[stress]",), excludes={Trait.MODES: no_size} | _ONE_RANK)
        if case.requests_accuracy:
            yield Feature(("[accuracy]",), excludes=_ONE_RANK)
        yield from (Feature(("design", name), Trait.DESIGN) for name in case.design)
