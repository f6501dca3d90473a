"""The `[materials]` tables."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema, WrapValidator, model_validator

from feheat.errors import InputError
from feheat.model import units
from feheat.model.boards import Board
from feheat.model.scope import Scope
from feheat.model.section import (
    PER_AXIS,
    LatentHeat,
    Names,
    Number,
    Point,
    Section,
    Temperature,
    Time,
    as_list,
    fixed,
    resolving,
    schema,
    varying,
)
from feheat.model.values import ANY, NOT_NEGATIVE, POSITIVE, Bounds, Value

Conductivity = Value | tuple[Value, ...] | tuple[tuple[Value, ...], ...]
_OPTIONS = {"moisture": units.NUMBER, "initial_density": units.DENSITY}
_AIR = {"conductivity": 0.1, "heat_capacity": 1200.0}
"""The conductivity of a cavity serves only to size the first mesh. Its pieces are then measured on that mesh."""


def _conductivity(scope: Scope, raw: Any) -> Conductivity:
    def entry(given: Any, bounds: Bounds = POSITIVE) -> Value:
        return scope.value(given, units.CONDUCTIVITY, "xyztT", bounds)

    if not isinstance(raw, list | tuple):
        return entry(raw)
    rows = [isinstance(row, list | tuple) for row in raw]
    if not 1 <= len(raw) <= 3 or (any(rows) and not (all(rows) and all(len(row) == len(raw) for row in raw))):
        raise InputError("give a number, up to three principal values, or a square matrix of up to three rows.")
    if not any(rows):
        return tuple(entry(principal) for principal in raw)
    matrix = tuple(tuple(entry(k, POSITIVE if i == j else ANY) for j, k in enumerate(row)) for i, row in enumerate(raw))
    for i, j in zip(*np.triu_indices(len(raw), 1), strict=True):
        upper, lower = matrix[i][j].constant, matrix[j][i].constant
        if raw[i][j] != raw[j][i] and (upper is None or lower is None or not np.isclose(upper, lower, 1e-9, 0)):
            raise InputError(f"the matrix must be symmetric, but entries [{i}][{j}] and [{j}][{i}] differ.")
    numbers = np.array([[k.constant for k in row] for row in matrix], dtype=float)
    if np.isfinite(numbers).all() and (lowest := np.linalg.eigvalsh(numbers)[0]) <= 0:
        raise InputError(
            f"the matrix is not positive definite: one principal value is {lowest:.4g}, so heat would flow from cold "
            "to hot. Check the entries off the diagonal, or give principal values and a frame."
        )
    return matrix


AnyConductivity = Annotated[Conductivity, resolving(_conductivity), schema(units.CONDUCTIVITY, "xyztT", ("array",))]
Density = Annotated[Value, varying(units.DENSITY, "xyzT", POSITIVE)]
SpecificHeat = Annotated[Value, varying(units.SPECIFIC_HEAT, "xyzT", POSITIVE)]
HeatCapacity = Annotated[Value, varying(units.HEAT_CAPACITY, "xyzT", POSITIVE)]
WallEmissivity = Annotated[float, fixed(units.NUMBER, Bounds(1e-6, 1, wording="above 0 and at most 1"))]


def _each_or_point(given: Any, as_point: Callable[[Any], Any]) -> Any:
    return given if isinstance(given, str) and given == "each" else as_point(given)


class Frame(Section):
    """The directions to which a conductivity's principal values or matrix refer."""

    type: Literal["cartesian", "cylindrical"] = "cartesian"
    """A cylindrical frame has the directions r, theta and z."""
    angle: Annotated[Value, varying(units.ANGLE, "xyz")] | None = None
    """A rotation about z, anticlockwise."""
    axes: tuple[Annotated[tuple[Number, ...], PER_AXIS], ...] | None = None
    """The first two directions, or all three. They must be perpendicular."""
    center: Annotated[Point, WrapValidator(_each_or_point), WithJsonSchema({"type": ["array", "string"]})] | None = None
    """A point on the axis of a cylindrical frame; default the origin. "each" gives each body or copy its own axis."""
    axis: tuple[Number, Number, Number] | None = None
    """The direction of that axis; default z, or with "each" that of each round body."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        cylindrical = self.type == "cylindrical"
        if stray := self.given(*(("angle", "axes") if cylindrical else ("center", "axis"))):
            raise InputError(f"{stray[0]} does not apply to a {self.type} frame.")
        self.need_one("angle", "axes", optional=cylindrical)
        return self


class Melting(Section):
    """Melting and freezing."""

    temperature: Temperature
    """The melting point, or the middle of the range."""
    latent_heat: LatentHeat
    """Per mass."""
    range: Annotated[float, fixed(units.TEMPERATURE_DIFFERENCE, NOT_NEGATIVE)] = 0.0
    """From solidus to liquidus. The liquid fraction rises linearly across it."""


class Liquid(Section):
    """What differs once the material has melted. The density stays that of the solid, whose volume it fills."""

    conductivity: AnyConductivity | None = None
    """Of the liquid."""
    specific_heat: SpecificHeat | None = None
    """Of the liquid."""
    heat_capacity: HeatCapacity | None = None
    """Of the liquid, per volume."""

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        self.need_one("specific_heat", "heat_capacity", optional=True)
        return self


class Material(Section):
    """What a region is made of."""

    regions: Names | None = Field(default=None, alias="in")
    """The regions that it fills; default the one of its own name."""
    library: str | None = None
    """An entry of the material library. Keys given here override it."""
    moisture: Annotated[float, fixed(units.NUMBER, Bounds(0, 0.03, wording="from 0 to 0.03"))] | None = None
    """The water in the library's Eurocode concrete, as a share of its weight. The default is 0.015."""
    initial_density: Annotated[float, fixed(units.DENSITY, POSITIVE)] | None = None
    """The density at 20 °C of the library's Eurocode concrete or timber, which lose mass as they heat."""
    conductivity: AnyConductivity
    """A scalar, principal values, or a symmetric matrix."""
    frame: Frame | None = None
    """The directions of an anisotropic conductivity."""
    density: Density | None = None
    """With `specific_heat`, it gives the heat capacity."""
    specific_heat: SpecificHeat | None = None
    """Per mass."""
    heat_capacity: HeatCapacity | None = None
    """Per volume, in place of `specific_heat`."""
    diffusivity: Annotated[Value, varying(units.DIFFUSIVITY, "xyzT", POSITIVE)] | None = None
    """In place of `specific_heat`, with a scalar conductivity."""
    board: Board | None = None
    """It makes the material a circuit board, whose laminate has the other properties given here."""
    melting: Melting | None = None
    """Latent heat; needs `density`."""
    liquid: Liquid | None = None
    """Properties above the melting point."""
    relaxation_time: Time = 0.0
    """Gives heat a finite speed (Cattaneo-Vernotte)."""
    velocity: Annotated[tuple[Annotated[Value, varying(units.SPEED, "xyzt")], ...], PER_AXIS] | None = None
    """Of the material through the model."""
    cavity: Literal["unventilated", "slightly_ventilated", "air_layer"] | None = None
    """Air, in place of `conductivity`. Each connected piece gets its own, by ISO 10077-2 or, for a layer, ISO 6946."""
    direction: Annotated[tuple[Number, ...], PER_AXIS] | None = None
    """The direction of the heat flow through a cavity. By default it is found from the boundaries."""
    heat_flow: Literal["horizontal", "up", "down"] | None = None
    """Which way heat crosses an air layer in the building. The default is horizontal."""
    emissivity: (
        Annotated[tuple[WallEmissivity, ...], BeforeValidator(as_list), Field(min_length=1, max_length=2)] | None
    ) = None
    """That of a cavity's warm and cold walls, or one for each. The default is 0.9."""
    transparent: bool = False
    """It lets the radiation of an enclosure pass, as a gas does."""
    resistivity: Annotated[Value, varying(units.Kind("a resistivity", "ohm m"), "xyztT", POSITIVE)] | None = None
    """The electrical one. Without it, the material is an insulator."""
    youngs_modulus: Annotated[Value, varying(units.PRESSURE, "xyz", POSITIVE)] | None = None
    """For stress."""
    poisson_ratio: Annotated[float, fixed(units.NUMBER, Bounds(-1, 0.5, True, "between -1 and 0.5"))] | None = None
    """For stress."""
    expansion: Annotated[Value, varying(units.EXPANSION, "xyzT")] | None = None
    """For stress: the mean coefficient from the stress-free temperature to T."""

    @model_validator(mode="before")
    @classmethod
    def _from_library(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, Mapping):
            return given
        from feheat.model.library import options_of, properties

        options = options_of(given["library"]) if isinstance(given.get("library"), str) else {}
        for key in (key for key in _OPTIONS if given.get(key) is not None):
            if key not in options:
                raise InputError(f"{key} goes with an entry of the library that takes it, such as Eurocode concrete.")
            options[key] = info.context.number(given[key], _OPTIONS[key]) if info.context else None
        # Properties that depend on the options are filled in once those are numbers.
        if not isinstance(given.get("library"), str):
            return given
        if options and info.context is None:
            return {"conductivity": None, **given}
        given = {key: entry for key, entry in given.items() if entry is not None or not options}
        overridden = {"specific_heat"} if given.keys() & {"heat_capacity", "diffusivity"} else set()
        return {**{k: v for k, v in properties(given["library"], options).items() if k not in overridden}, **given}

    @model_validator(mode="before")
    @classmethod
    def _fill_cavity(cls, given: Any, info: ValidationInfo) -> Any:
        if not (isinstance(given, Mapping) and given.get("cavity")):
            return given
        for key in (
            key for key in ("conductivity", "library", "diffusivity", "frame", "transparent") if given.get(key)
        ):
            raise InputError(f"a cavity's conductivity follows from its size, and includes radiation. Remove {key}.")
        if info.context is None:
            return {**given, "conductivity": None}
        return {**_AIR, **given} | ({"heat_capacity": None} if "specific_heat" in given else {})

    @model_validator(mode="after")
    def _check_keys(self, info: ValidationInfo) -> Self:
        for key in () if self.cavity else self.given("direction", "emissivity"):
            raise InputError(f"a material's {key} goes with `cavity`. A face's emissivity belongs to its boundary.")
        if self.heat_flow and self.cavity != "air_layer":
            raise InputError('heat_flow goes with cavity = "air_layer".')
        self.need_one("specific_heat", "heat_capacity", "diffusivity", optional=True)
        if self.liquid and not self.melting:
            raise InputError("`liquid` needs `melting`, which says where the material turns liquid.")
        if self.melting and self.density is None and (info.context or not self.library):
            raise InputError("`melting` needs `density`, because latent heat is per kilogram.")
        if self.diffusivity is not None and isinstance(self.conductivity, list | tuple):
            raise InputError("an anisotropic material has no single diffusivity. Give heat_capacity instead.")
        if info.context and self.diffusivity is not None and "t" in getattr(self.conductivity, "variables", ()):
            raise InputError("with a conductivity that varies in time, give heat_capacity in place of diffusivity.")
        if info.context and self.board:
            laminate = getattr(self.conductivity, "constant", None)
            if laminate is None or self.melting:
                raise InputError("the laminate of a `board` needs one constant conductivity, and cannot melt.")
            conductivity, capacity = self.board.mixed(laminate, self.capacity)
            mixed = {
                "conductivity": conductivity,
                "heat_capacity": capacity,
                "specific_heat": None,
                "diffusivity": None,
            }
            return self.model_copy(update=mixed)
        return self

    def replace(self, **changes: Any) -> Self:
        """A copy with these keys changed. What came from the library is looked up again."""
        from feheat.model.library import properties

        looked_up = properties(self.library) if self.library else {}
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        own = {k: v for k, v in kept.items() if not (isinstance(v, int | float | str) and v == looked_up.get(k))}
        return type(self)(**{**(own if changes.get("library", self.library) else kept), **changes})

    @property
    def capacity(self) -> Value | None:
        """The solid's heat capacity per volume, if it is given in any way."""
        if self.diffusivity is not None and isinstance(self.conductivity, Value):
            return (self.conductivity / self.diffusivity).within(POSITIVE)
        return capacity_of(self.density, self.specific_heat, self.heat_capacity)


def capacity_of(density: Value | None, specific_heat: Value | None, heat_capacity: Value | None) -> Value | None:
    return heat_capacity if density is None or specific_heat is None else (density * specific_heat).within(POSITIVE)
