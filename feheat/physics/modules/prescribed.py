"""Conditions that the case gives outright: temperatures, fluxes, powers and periodic pairs."""

from collections.abc import Iterator

from feheat.model.case import Case
from feheat.model.values import Value
from feheat.physics.declarations import Feature, PhysicsModule, SurfaceCondition, Trait
from feheat.physics.flux_law import FluxLaw, PrescribedFlux


class FixedTemperature(PhysicsModule):
    """A Dirichlet condition. It has no term: the constraint handler imposes its ambient temperature."""

    def features(self, case: Case) -> Iterator[Feature]:
        for name, boundary in case.boundaries.items():
            if (value := boundary.temperature) is not None:
                yield Feature(("boundaries", name, "temperature"), Trait.FIXED | Trait.EXCLUSIVE, ambients=(value,))


class SurfaceFlux(SurfaceCondition):
    key, traits = "flux", Trait.NONE

    def law(self, given: Value, case: Case, area: float) -> FluxLaw:
        return PrescribedFlux(given)


class SurfacePower(SurfaceCondition):
    key, traits = "power", Trait.NONE

    def law(self, given: Value, case: Case, area: float) -> FluxLaw:
        return PrescribedFlux(given if area == 1 else given / area)


class PeriodicPairs(PhysicsModule):
    """The constraint handler ties the two faces of each pair."""

    def features(self, case: Case) -> Iterator[Feature]:
        for name, pair in case.periodic.items():
            yield Feature(("periodic", name), Trait.PERIODIC_PAIR)
            if pair.drop is not None and pair.drop.constant != 0:
                yield Feature(("periodic", name, "drop"), Trait.SUPPLY | Trait.UNBOUNDED)
