"""Circuit boards as effective materials, and packages as two resistors."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from feheat.errors import InputError
from feheat.model import units
from feheat.model.section import Length, Names, Section, Temperature, Where, fixed, varying
from feheat.model.values import NOT_NEGATIVE, POSITIVE, Bounds, Value

_Conductivity = Annotated[float, fixed(units.CONDUCTIVITY, POSITIVE)]
TotalResistance = Annotated[float, fixed(units.Kind("a thermal resistance", "K/W", 1), POSITIVE)]


class BoardLayer(Section):
    """One layer of a board's stack."""

    thickness: Length
    """One ounce of copper is 35 µm."""
    copper: Annotated[float, fixed(units.NUMBER, Bounds(0, 1, False, "from 0 to 1"))] = 0.0
    """The share of its area that is copper. The rest is laminate."""


class Vias(Section):
    """A square array of plated holes through the whole board."""

    diameter: Length
    """That of the drill."""
    plating: Length
    """The thickness of the copper on the wall. Half the diameter fills the hole."""
    pitch: Length
    """The distance between neighbours."""
    fill: Annotated[float, fixed(units.CONDUCTIVITY, NOT_NEGATIVE)] = 0.0
    """The conductivity of what fills the holes."""

    @model_validator(mode="after")
    def _check_sizes(self, info: ValidationInfo) -> Self:
        if info.context and not 2 * self.plating <= self.diameter <= self.pitch:
            raise InputError("the diameter must be at least twice the plating, and no more than the pitch.")
        return self


class Board(Section):
    """Copper layers and vias in a laminate. The material's own properties are those of the laminate."""

    layers: Annotated[tuple[BoardLayer, ...], Field(min_length=1)]
    """The whole stack, with the layers that have no copper."""
    normal: Literal["x", "y", "z"] = "z"
    """The direction through the board."""
    vias: Vias | None = None
    """They fill the material's regions evenly."""
    laminate_along: _Conductivity | None = None
    """The laminate's conductivity along the board. The default is the one through it."""
    copper_conductivity: _Conductivity = "390 W/(m K)"  # type: ignore[assignment]
    """That of the foil and the plating."""
    copper_capacity: Annotated[float, fixed(units.HEAT_CAPACITY, POSITIVE)] = "3.45e6 J/(m^3 K)"  # type: ignore[assignment]
    """The heat capacity of the copper, per volume."""

    @model_validator(mode="before")
    @classmethod
    def _with_copper(cls, given: Any) -> Any:
        """Defaults are not converted to the case's units, so these two count as given."""
        defaults = {key: cls.model_fields[key].default for key in ("copper_conductivity", "copper_capacity")}
        return defaults | dict(given) if isinstance(given, Mapping) else given

    def mixed(self, laminate: float, capacity: Value | None) -> tuple[tuple[Value, ...], Value | None]:
        """Return the principal conductivities and the heat capacity per volume.

        Layers are in parallel along the board and in series through it. The vias are in parallel with that series.
        """
        total, copper = sum(layer.thickness for layer in self.layers), self.copper_conductivity
        share = sum(layer.thickness * layer.copper for layer in self.layers) / total
        along = share * copper + (1 - share) * (self.laminate_along or laminate)
        through = total / sum(x.thickness / (x.copper * copper + (1 - x.copper) * laminate) for x in self.layers)
        holes = barrels = 0.0
        if vias := self.vias:
            holes, cores = (math.pi * ((vias.diameter / 2 - wall) / vias.pitch) ** 2 for wall in (0, vias.plating))
            barrels = holes - cores
            through = (1 - holes) * through + barrels * copper + cores * vias.fill
            along *= (1 - cores) / (1 + cores)  # Maxwell's rule for round holes
        if capacity is not None:
            metal = Value.of(((1 - holes) * share + barrels) * self.copper_capacity)
            capacity = (capacity * Value.of((1 - holes) * (1 - share)) + metal).within(POSITIVE)
        return tuple(Value.of(through if axis == self.normal else along) for axis in "xyz"), capacity


class Package(Section):
    """A part as the two resistors of JESD15-3. Its junction is the node of its name, and its top is NAME_top."""

    on: Names | None = None
    """The faces that it stands on; default those of its own name."""
    where: Where | None = None
    """Its footprint on them."""
    power: Annotated[Value, varying(units.POWER, "tT")]
    """The heat of the junction."""
    theta_jb: TotalResistance
    """From the junction to the board."""
    theta_jc: TotalResistance | None = None
    """From the junction to the top. Without it, the top is insulated."""
    theta_ca: TotalResistance | None = None
    """From the top to the ambient, such as 1 / (h A), or a heat sink's resistance."""
    ambient: Temperature | None = None
    """The temperature beyond the top."""
    capacity: Annotated[float, fixed(units.Kind("a heat capacity", "J/K", -1), POSITIVE)] | None = None
    """That of the junction. Without it, the junction follows the board at once."""

    @model_validator(mode="after")
    def _check_top(self) -> Self:
        if len(self.given("theta_jc", "theta_ca", "ambient")) not in (0, 3):
            raise InputError("give theta_jc, theta_ca and ambient together, or none of them for an insulated top.")
        return self


def expand_packages(keys: dict[str, Any]) -> None:
    """Add the nodes, the links and the boundary of each package to the keys of a case."""
    for name, part in keys.get("packages", {}).items():
        top, air = f"{name}_top", f"{name}_ambient"
        film = {"convection": {"to": name, "total_resistance": part["theta_jb"]}}
        nodes = {name: {key: part[key] for key in ("power", "capacity") if key in part}}
        added = {"nodes": nodes, "boundaries": {name: film | {k: part[k] for k in ("on", "where") if k in part}}}
        if "theta_jc" in part:
            nodes |= {top: {}, air: {"temperature": part["ambient"]}}
            added["links"] = {
                f"{name}_jc": {"between": [name, top], "resistance": part["theta_jc"]},
                f"{name}_ca": {"between": [top, air], "resistance": part["theta_ca"]},
            }
        for section, tables in added.items():
            for taken in tables.keys() & keys.get(section, {}).keys():
                raise InputError(f"packages.{name} needs the name {section}.{taken}, which is taken. Rename one.")
            keys[section] = keys.get(section, {}) | tables
