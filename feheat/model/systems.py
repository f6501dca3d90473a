"""The system round the solid: lumped nodes, the links between them, and streams of fluid."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, WithJsonSchema, model_validator

from feheat.errors import InputError, suggest
from feheat.model import units
from feheat.model.conditions import Boundary
from feheat.model.correlations import Pressure
from feheat.model.scope import Scope
from feheat.model.section import Length, Point, Section, Temperature, fixed, resolving, varying
from feheat.model.values import NOT_NEGATIVE, POSITIVE, Value

LumpedCapacity = Annotated[float, fixed(units.Kind("a heat capacity", "J/K", -1), NOT_NEGATIVE)]


class Node(Section):
    """One well-mixed temperature, such as a tank, the air in a housing, or the junction of a part."""

    capacity: LumpedCapacity | None = None
    """The heat that it stores per degree. Without it, the node follows its surroundings at once."""
    power: Annotated[Value, varying(units.POWER, "tT")] | None = None
    """The heat that is released in it."""
    initial: Temperature | None = None
    """Its temperature at the start. The default is `initial.temperature`."""
    temperature: Annotated[Value, varying(units.TEMPERATURE, "t")] | None = None
    """It is held at this temperature."""

    @model_validator(mode="after")
    def _check_held(self) -> Self:
        for key in self.given("capacity", "power", "initial") if self.temperature is not None else ():
            raise InputError(f"a fixed temperature leaves {key} with no effect. Remove one of the two.")
        return self


class Link(Section):
    """A thermal conductance between two nodes."""

    between: tuple[str, str]
    """The two nodes. The heat flow counts from the first to the second."""
    conductance: Annotated[Value, varying(units.Kind("a conductance", "W/K", -1), "tT", NOT_NEGATIVE)] | None = None
    """T is the mean of the two temperatures."""
    resistance: Annotated[Value, varying(units.Kind("a thermal resistance", "K/W", 1), "tT", POSITIVE)] | None = None
    """1 / conductance."""

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        self.need_one("conductance", "resistance")
        return self


def _inlet(scope: Scope, raw: Any) -> Value | tuple[str, ...]:
    if isinstance(raw, list | tuple):
        if not raw or not all(isinstance(name, str) for name in raw) or len(set(raw)) < len(raw):
            raise InputError("list the names of the streams that mix, each once.")
        return tuple(raw)
    if isinstance(raw, str) and raw in scope.fluid_names:
        return (raw,)
    try:
        return scope.value(raw, units.TEMPERATURE, "t")
    except InputError as error:
        if isinstance(raw, str) and raw.isidentifier():
            known = suggest(raw, [*scope.fluid_names, *scope.parameters])
            raise InputError(f"'{raw}' is not a node, a stream or a parameter. {known}") from error
        raise


_INLET = {"type": ["number", "string", "object", "array"], "x-unit": "the case's temperature unit", "x-variables": "t"}


class Stream(Section):
    """A fluid that warms or cools along a path, by the faces whose convection names it."""

    inlet: Annotated[Value | tuple[str, ...], resolving(_inlet), WithJsonSchema(_INLET)]
    """A temperature, the name of a node or a stream, or a list of streams that mix."""
    to: str | None = None
    """The node into which it flows, as a loop returns to its tank. Without it, the fluid leaves the model."""
    mass_flow: Annotated[Value, varying(units.Kind("a mass flow", "kg/s"), "t", NOT_NEGATIVE)] | None = None
    """The default is the sum of the streams that feed it. A branch gives its own share."""
    specific_heat: Annotated[float, fixed(units.SPECIFIC_HEAT, POSITIVE)] | None = None
    """The default is that of `fluid` at the inlet temperature, or that of the streams that feed it."""
    fluid: str | None = None
    """The name of a fluid in CoolProp, such as "water", "air" or "INCOMP::MEG-50%"."""
    pressure: Pressure | None = None
    """The absolute pressure of `fluid`. The default is one atmosphere."""
    path: Annotated[tuple[Point, ...], Field(min_length=2)] | None = None
    """A polyline in the order of flow. Without it, the fluid passes all its faces side by side."""
    capacity: LumpedCapacity | None = None
    """That of the fluid along the whole path. The default is that of a pipe of `fluid`, and otherwise none."""
    diameter: Length | None = None
    """It makes the stream a pipe. The default is that of a pipe correlation on its faces."""

    @property
    def feeders(self) -> tuple[str, ...]:
        """The names of the node or the streams from which it comes."""
        return self.inlet if isinstance(self.inlet, tuple) else ()


def check_connections(
    nodes: Mapping[str, Node],
    links: Mapping[str, Link],
    streams: Mapping[str, Stream],
    boundaries: Mapping[str, Boundary],
) -> None:
    """Refuse a name that stands for no node or stream, or for both."""

    def require(key: str, name: str | None, known: Mapping[str, Any], kind: str) -> None:
        if name is not None and name not in known:
            raise InputError(f"{key}: '{name}' is not one of the case's {kind}. {suggest(name, known, kind)}")

    for name in nodes.keys() & streams.keys():
        raise InputError(f"nodes.{name} and streams.{name} have one name. Rename one of them.")
    for name, link in links.items():
        for end in link.between:
            require(f"links.{name}.between", end, nodes, "nodes")
        if link.between[0] == link.between[1]:
            raise InputError(f"links.{name}.between names one node twice. Name two nodes.")
    for name, stream in streams.items():
        require(f"streams.{name}.to", stream.to, nodes, "nodes")
        for feeder in stream.feeders if len(stream.feeders) > 1 else ():
            require(f"streams.{name}.inlet", feeder, streams, "streams")
        for feeder in stream.feeders:
            require(f"streams.{name}.inlet", feeder, {**nodes, **streams}, "nodes and streams")
    for name, boundary in boundaries.items():
        if boundary.convection:
            key = f"boundaries.{name}.convection.to"
            require(key, boundary.convection.to, {**nodes, **streams}, "nodes and streams")
