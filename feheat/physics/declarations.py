"""What a physics module declares: its features, unknowns, terms and outputs.

Code outside a module asks for these declarations, and never for the module's keys in the case.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import TYPE_CHECKING, Any, NamedTuple

from feheat.arrays import IntArray
from feheat.fem.basis import Basis
from feheat.fem.dofs import DofBlock
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.model.values import Value
from feheat.physics.enthalpy import Enthalpy
from feheat.physics.flux_law import FluxLaw, PrescribedFlux, exchange_term, total_measure
from feheat.physics.term import HeatFlowKey, Term
from feheat.quantities import NodalField, Quantity

if TYPE_CHECKING:
    from feheat.physics.problem import Problem

Store = tuple[Sequence[Basis], Enthalpy]


class Trait(Flag):
    """A property of a feature, or of a run, on which other code depends."""

    NONE = 0

    EXTERIOR = auto()
    """It acts only on exterior faces."""
    EXCLUSIVE = auto()
    """Two boundaries cannot both give it to one face."""
    FIXED = auto()
    """It fixes the temperature of its faces."""
    BESIDE_FIXED = auto()
    """It still acts on faces whose temperature is fixed."""
    PASSIVE = auto()
    """It passes no heat into the model."""
    SUPPLY = auto()
    """It puts heat in, or takes it out, whatever the ambient temperatures are."""
    UNBOUNDED = auto()
    """It may take the body beyond the imposed temperatures in either direction."""
    RADIATIVE = auto()
    """It has no slope near absolute zero."""
    VIEW_FACTORS = auto()
    MOVING_MATERIAL = auto()
    MOVING_MESH = auto()
    DELAYED = auto()
    """Heat has a finite speed."""
    NO_CAPACITY = auto()
    """It has unknowns that store no heat."""
    LATENT_HEAT = auto()
    PERIODIC_PAIR = auto()
    STEPPED = auto()
    """It needs time steps, so the model cannot be projected."""
    CONTROLLED = auto()
    """Its equations read the results of the run."""

    STEADY = auto()
    PERIODIC = auto()
    MODES = auto()
    EXPLICIT = auto()
    OTHER_SCHEME = auto()
    """The case names a time scheme that is neither adaptive nor implicit."""
    CUBIC = auto()
    DESIGN = auto()
    MANY_RANKS = auto()
    STATE_SPACE = auto()


@dataclass(frozen=True, eq=False)
class Feature:
    """One use of a module in a case, such as the convection of one boundary."""

    path: tuple[str, ...]
    """Its place in the case, such as ("boundaries", "air", "convection")."""
    traits: Trait = Trait.NONE
    excludes: Mapping[Trait, str] = field(default_factory=dict)
    """The traits with which it cannot be combined, each with a sentence that gives the reason and the remedy."""
    ambients: tuple[Value, ...] = ()
    """The temperatures towards which it draws the body."""
    supplies: tuple[Value, ...] = ()
    """The fluxes or powers that it puts in."""
    film: FluxLaw | None = None
    """The law of a surface resistance, which counts in the Biot number."""

    @property
    def key(self) -> str:
        return ".".join(self.path)

    @property
    def title(self) -> str:
        """How a message names it, such as "ablation in boundaries.nose"."""
        return f"{self.path[-1]} in {'.'.join(self.path[:-1])}" if len(self.path) > 2 else self.key

    def has(self, traits: Trait) -> bool:
        return bool(self.traits & traits)


def supply_feature(path: tuple[str, ...], value: Value) -> Feature:
    return Feature(path, Trait.NONE if value.constant == 0 else Trait.SUPPLY, supplies=(value,))


class Features(tuple[Feature, ...]):
    """The features of one case."""

    def having(self, traits: Trait) -> "Features":
        return Features(feature for feature in self if feature.has(traits))

    def under(self, *path: str) -> "Features":
        return Features(feature for feature in self if feature.path[: len(path)] == path)

    def excluding(self, trait: Trait) -> Iterator[tuple[Feature, str]]:
        """The features that cannot be combined with this trait, each with its reason."""
        return ((f, reason) for f in self for excluded, reason in f.excludes.items() if excluded & trait)

    @property
    def ambients(self) -> list[Value]:
        return [value for feature in self for value in feature.ambients]

    @property
    def supplies(self) -> list[Value]:
        return [value for feature in self for value in feature.supplies]


class FixedBlock(NamedTuple):
    """A block of lumped unknowns that is held at a value of time."""

    name: str
    value: Value
    flow_key: HeatFlowKey | None = None
    """The account of the heat that holds it there."""


class SignalBlock(NamedTuple):
    """A block of one unknown that expressions read under the name `signal`. They see it cut off at its limits."""

    name: str
    signal: str
    limits: tuple[float, float]


class PhysicsModule:
    """A piece of physics. It overrides the declarations that it has, and is listed in `physics.registry`."""

    def features(self, case: Case) -> Iterable[Feature]:
        return ()

    def unknowns(self, case: Case, mesh: Mesh, boundaries: Mapping[str, IntArray]) -> Iterable[DofBlock]:
        """Blocks beyond the temperatures of the solid."""
        return ()

    def fixed_blocks(self, case: Case) -> Iterable[FixedBlock]:
        return ()

    def signals(self, case: Case) -> Iterable[SignalBlock]:
        return ()

    def initial_values(self, case: Case) -> Mapping[str, float]:
        """The values of those blocks that do not start at the temperature of the solid."""
        return {}

    def terms(self, problem: "Problem") -> Iterable[Term]:
        """Terms whose residual is the heat that leaves each unknown, per second."""
        return ()

    def stores(self, problem: "Problem") -> Iterable[Store]:
        """Heat capacities on cells or faces. They share one matrix where they are constant, and may be lumped."""
        return ()

    def storage(self, problem: "Problem") -> Iterable[Term]:
        """Terms whose residual is the heat that each unknown holds."""
        return ()

    def outputs(self, problem: "Problem") -> Iterable[Quantity]:
        """Results beyond the heat flows of its terms, which are reported anyway."""
        return ()

    def fields(self, problem: "Problem") -> Iterable[NodalField]:
        return ()

    def review(self, problem: "Problem", summary: dict[str, Any]) -> None:
        """Warn where a finished run has left the range of the module's laws, and add their sources to the summary."""


class SurfaceCondition(PhysicsModule):
    """A key of `[boundaries.NAME]` whose heat flux at each point depends on the temperature there.

    All its properties follow from its law.
    """

    key: str
    traits = Trait.EXTERIOR

    def law(self, given: Any, case: Case, area: float) -> FluxLaw:
        """`given` is the value of the key, and `area` is that of the boundary's faces."""
        raise NotImplementedError

    def given(self, case: Case) -> dict[str, Any]:
        """The value of the key in each boundary that has it."""
        return {name: getattr(table, self.key) for name, table in case.boundaries.items() if table.given(self.key)}

    def features(self, case: Case) -> Iterator[Feature]:
        for name, given in self.given(case).items():
            law, path = self.law(given, case, 1.0), ("boundaries", name, self.key)
            if isinstance(law, PrescribedFlux):
                supply = supply_feature(path, law.density)
                yield Feature(path, self.traits | supply.traits, supplies=supply.supplies)
            elif law.ambient is None:
                yield Feature(path, self.traits | Trait.SUPPLY | Trait.UNBOUNDED)
            else:
                yield Feature(path, self.traits, ambients=(law.ambient,), film=law)

    def terms(self, problem: "Problem") -> Iterator[Term]:
        for name, given in self.given(problem.case).items():
            if bases := problem.surfaces.get(name):
                law = self.law(given, problem.case, total_measure(bases))
                yield exchange_term(problem.space, bases, law, HeatFlowKey("boundaries", name, self.key))
