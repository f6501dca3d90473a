"""What acts on the body: boundaries, contacts, periodic pairs, sources and the initial state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo, WithJsonSchema, model_validator

from feheat.errors import InputError
from feheat.model import units
from feheat.model.boards import TotalResistance
from feheat.model.correlations import Correlation
from feheat.model.materials import Density, HeatCapacity, SpecificHeat, capacity_of
from feheat.model.scope import Scope
from feheat.model.section import (
    PER_AXIS,
    Angle,
    LatentHeat,
    Length,
    Lengths,
    Names,
    Section,
    Temperature,
    TemperatureField,
    Where,
    as_list,
    file_path,
    resolving,
    schema,
    varying,
)
from feheat.model.values import FRACTION, NOT_NEGATIVE, POSITIVE, Value
from feheat.model.weather import Outdoors

Conductance = Annotated[Value, varying(units.CONDUCTANCE, "xyztT", NOT_NEGATIVE)]
Emissivity = Annotated[Value, varying(units.NUMBER, "xyztT", FRACTION)]
Flux = Annotated[Value, varying(units.FLUX, "xyztT")]
_SURFACE_RESISTANCES = {"outside": 0.04, "inside": 0.13, "inside_up": 0.1, "inside_down": 0.17, "inside_corner": 0.2}


def _power(scope: Scope, raw: Any) -> Value:
    quantity = units.split_quantity(raw) if isinstance(raw, str) else None
    if quantity and quantity[1].endswith("W/m"):
        raise InputError("a 2D model without a thickness is 1 m deep: give the power per metre as plain watts.")
    return scope.value(raw, units.POWER, "t")


Power = Annotated[Value, resolving(_power), schema(units.POWER, "t")]


def _film_tag(given: Any) -> str:
    is_table = isinstance(given, Mapping) and not given.keys() & {"of", "table", "file"}
    return "<correlation>" if is_table or isinstance(given, Correlation) else "<value>"


FilmCoefficient = Annotated[
    Annotated[Conductance, Tag("<value>")] | Annotated[Correlation, Tag("<correlation>")], Discriminator(_film_tag)
]


class Convection(Section):
    """A film between a face and a fluid."""

    h: FilmCoefficient | None = None
    """The film coefficient, or a correlation that gives it."""
    resistance: Annotated[Value, varying(units.RESISTANCE, "xyztT", POSITIVE)] | None = None
    """The surface resistance, 1/h."""
    surface: Literal["outside", "inside", "inside_up", "inside_down", "inside_corner"] | None = None
    """A standard surface resistance of ISO 6946 or ISO 10077-2. "up" and "down" are directions of the heat flow."""
    total_resistance: TotalResistance | None = None
    """With `to`, the resistance of all the faces together, 1/(h A)."""
    ambient: TemperatureField | None = None
    """The fluid's temperature."""
    to: str | None = None
    """The node or the stream that is the fluid, in place of `ambient`."""

    @model_validator(mode="after")
    def _check_film(self, info: ValidationInfo) -> Self:
        self.need_one("h", "resistance", "surface", *self.given("total_resistance"))
        if self.total_resistance is not None and self.to is None:
            raise InputError("total_resistance needs `to`. For an ambient, name a node that has a fixed temperature.")
        self.need_one("ambient", "to")
        if self.surface is None or info.context is None:
            return self
        resistance = info.context.value(_SURFACE_RESISTANCES[self.surface], units.RESISTANCE, "")
        return self.model_copy(update={"resistance": resistance, "surface": None})

    @property
    def coefficient(self) -> Value | Correlation:
        return self.h or (Value.of(1) / (self.resistance or 1.0)).within(POSITIVE)


class Radiation(Section):
    """Grey diffuse radiation."""

    emissivity: Emissivity
    """Of the face."""
    ambient: TemperatureField | None = None
    """The temperature of the surroundings, or of what an open enclosure sees through its openings."""
    enclosure: str | None = None
    """Faces that name one enclosure exchange heat with each other."""

    @model_validator(mode="after")
    def _check_partner(self) -> Self:
        if not self.given("ambient", "enclosure"):
            raise InputError("give ambient, the temperature of the surroundings, or the name of an enclosure.")
        return self


class GapRadiation(Section):
    """Radiation across a narrow gap."""

    emissivity: Annotated[tuple[Emissivity, ...], BeforeValidator(as_list), Field(min_length=1, max_length=2)]
    """Of both sides, or one for each."""


class Ablation(Section):
    """The face recedes when it reaches a temperature, and its melt is removed."""

    temperature: Temperature
    """At which it recedes."""
    latent_heat: LatentHeat
    """Per mass removed."""


class ThinLayer(Section):
    """A coating or foil whose thickness is not meshed. It conducts across and along itself, and stores heat."""

    thickness: Length
    """Small beside the body."""
    conductivity: Annotated[Value, varying(units.CONDUCTIVITY, "xyztT", POSITIVE)]
    """Across the layer, and along it too unless `in_plane` is given."""
    in_plane: Annotated[Value, varying(units.CONDUCTIVITY, "xyztT", POSITIVE)] | None = None
    """The conductivity along the layer."""
    density: Density | None = None
    """With `specific_heat`. Without a capacity the layer stores nothing."""
    specific_heat: SpecificHeat | None = None
    """Per mass."""
    heat_capacity: HeatCapacity | None = None
    """Per volume."""

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        self.need_one("specific_heat", "heat_capacity", optional=True)
        if len(self.given("density", "specific_heat")) == 1:
            raise InputError("give density and specific_heat together, or heat_capacity alone.")
        return self

    @property
    def capacity(self) -> Value | None:
        return capacity_of(self.density, self.specific_heat, self.heat_capacity)


class Boundary(Section):
    """A condition on faces. A fixed temperature excludes the others; the rest add up. With none, it only reports."""

    on: Names | None = None
    """The faces; default the group of the boundary's own name. "*" is every exterior face."""
    where: Where | None = None
    """Narrows the faces by a condition on their centres. Without `on`, it chooses among all exterior faces."""
    temperature: TemperatureField | None = None
    """A fixed temperature."""
    flux: Flux | None = None
    """Into the body."""
    power: Power | None = None
    """Into the body, spread evenly over the faces."""
    convection: Convection | None = None
    """To a fluid."""
    radiation: Radiation | None = None
    """To the surroundings, or in an enclosure."""
    outdoors: Outdoors | None = None
    """It gives the faces the convection, the radiation and the sunlight of `[weather]`."""
    ablation: Ablation | None = None
    """Lets the faces recede."""
    layer: ThinLayer | None = None
    """A coating. The other conditions act on its outside."""
    voltage: Annotated[Value, varying(units.Kind("a voltage", "V"), "t")] | None = None
    """It makes the faces an electrical terminal at this potential."""
    current: Annotated[Value, varying(units.Kind("a current", "A"), "t")] | None = None
    """It makes the faces a terminal of one potential, through which this current enters the body."""

    @model_validator(mode="after")
    def _check_exclusive(self) -> Self:
        others = [key for key in self.conditions if key not in ("temperature", "layer", "voltage", "current")]
        if self.temperature is not None and others not in ([], ["radiation"] * bool(self.enclosure)):
            raise InputError(f"a fixed temperature leaves {others[0]} with no effect. Remove one of the two.")
        self.need_one("ablation", "layer", optional=True)
        self.need_one("voltage", "current", optional=True)
        return self

    @model_validator(mode="after")
    def _expand_outdoors(self, info: ValidationInfo) -> Self:
        """A resolved case holds the plain conditions, so that meshing, bounds and all analyses treat them as such."""
        if self.outdoors is None or info.context is None:
            return self
        for key in self.given("convection", "radiation"):
            raise InputError(f"outdoors includes the {key}. Remove one of the two.")
        if not (weather := info.context.table.weather):
            raise InputError("outdoors needs the weather. Add [weather] with an EPW file.")
        keys = weather.conditions(self.outdoors)
        for key, table in (("convection", Convection), ("radiation", Radiation)):
            keys |= {key: table.model_construct(**keys[key])} if key in keys else {}
        if self.flux is not None and "flux" in keys:
            keys["flux"] += self.flux
        return self.model_copy(update=keys | {"outdoors": None})

    @property
    def conditions(self) -> list[str]:
        """The keys that are given, other than those that choose the faces."""
        return self.given(*(key for key in type(self).model_fields if key not in ("on", "where")))

    @property
    def enclosure(self) -> str | None:
        return self.radiation.enclosure if self.radiation else None


class Contact(Section):
    """An imperfect joint. Touching regions are otherwise in perfect contact."""

    between: tuple[Names, Names]
    """Two regions, or two groups of faces. Their meshes need not match."""
    where: Where | None = None
    """Narrows the joint by a condition on the centres of its faces."""
    resistance: Annotated[Value, varying(units.RESISTANCE, "xyztT", NOT_NEGATIVE)] | None = None
    """0 ties the two sides. T is the mean of their temperatures."""
    conductance: Conductance | None = None
    """1 / resistance."""
    radiation: GapRadiation | None = None
    """In parallel with the conductance."""
    layer: ThinLayer | None = None
    """A foil in the joint, in series with the resistance."""
    flux: Flux | None = None
    """Heat released in the joint, half to each side."""
    electrical_resistance: (
        Annotated[Value, varying(units.Kind("an electrical resistance of unit area", "ohm m^2"), "xyztT", NOT_NEGATIVE)]
        | None
    ) = None
    """Without it, conductors on the two sides are in perfect electrical contact."""
    gap: Length | None = None
    """The widest gap across which separately meshed faces are paired. Default: a fraction of their cell size."""

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        others = self.given("radiation", "layer", "flux", "electrical_resistance")
        self.need_one("resistance", "conductance", optional=bool(others))
        return self


class PeriodicPair(Section):
    """Two faces of a repeating cell. Heat that leaves through one comes back through the other."""

    between: tuple[Names, Names]
    """The two groups of faces. Their meshes need not match."""
    angle: Angle | None = None
    """The rotation about z from the first to the second. Without it they differ by a translation."""
    drop: Annotated[Value, varying(units.TEMPERATURE_DIFFERENCE, "t")] | None = None
    """How much colder the second is than the first; default 0."""


class Source(Section):
    """Heat released inside the body."""

    regions: Names | None = Field(default=None, alias="in")
    """The regions; default the one of the source's own name."""
    power: Power | None = None
    """Spread evenly over the regions, or released at `at`."""
    power_density: Annotated[Value, varying(units.POWER_DENSITY, "xyztT")] | None = None
    """Per volume."""
    at: Annotated[tuple[Annotated[Value, varying(units.LENGTH, "t")], ...], PER_AXIS] | None = None
    """The position of a point or Gaussian source. It may move."""
    spread: Lengths | None = None
    """Makes it Gaussian, with this standard deviation, or one for each axis. All the power goes into the body."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        self.need_one("power", "power_density")
        self.need_one("at", "power_density", optional=True)
        if self.spread and not self.at:
            raise InputError("`spread` needs `at`, the centre of the source.")
        return self


class Form(Section):
    """A scikit-fem form that a script adds to the heat equation.

    A `BilinearForm` adds to the conductance, and a `LinearForm` adds to the load. The trial function is the temperature
    in the case's unit, and the integral is in watts.
    """

    form: Any
    """The form. Its `w` has `x` and `h`, and on faces the outward normal `n`."""
    regions: Names | None = None
    """The regions in which it acts. By default it acts in the whole body."""
    on: Names | None = None
    """The faces on which it acts, in place of regions."""

    def __init__(self, form: Any = None, **keys: Any) -> None:
        super().__init__(form=form, **keys)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        from skfem import BilinearForm, LinearForm

        if not isinstance(self.form, BilinearForm | LinearForm):
            raise InputError(
                f"a Form takes a skfem.BilinearForm or a skfem.LinearForm, not a {type(self.form).__name__}. "
                "Wrap a function of (u, v, w) in the first, or one of (v, w) in the second."
            )
        self.need_one("regions", "on", optional=True)
        return self


Start = Value | dict[str, Value] | Literal["steady"]


def _start(scope: Scope, raw: Any) -> Start:
    if isinstance(raw, str) and raw == "steady":
        return "steady"
    if isinstance(raw, Mapping) and "of" not in raw:
        return {str(region): scope.value(entry, units.TEMPERATURE, "xyz") for region, entry in raw.items()}
    return scope.value(raw, units.TEMPERATURE, "xyz")


def _saved_result(scope: Scope, raw: Any) -> Path:
    is_folder = isinstance(raw, str | Path) and Path(raw).suffix != ".h5"
    return file_path(scope, Path(raw) / "result.h5" if is_folder else raw)


class Initial(Section):
    """The state at t = 0, or the first guess of a nonlinear steady run."""

    temperature: Annotated[Start, resolving(_start), schema(units.TEMPERATURE, "xyz")] | None = None
    """A value, a value for each region or material, or "steady": the steady state under the loads at t = 0."""
    result: Annotated[Path, resolving(_saved_result), WithJsonSchema({"type": "string"})] | None = None
    """The folder of a saved result, whose last temperatures are the start. Its mesh may be another."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        self.need_one("temperature", "result")
        return self
