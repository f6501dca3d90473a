"""A film coefficient that is given by the name of a correlation."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from feheat.errors import InputError
from feheat.model import units
from feheat.model.section import Count, Length, Section, fixed, varying
from feheat.model.values import NOT_NEGATIVE, POSITIVE, Value

Pressure = Annotated[float, fixed(units.Kind("a pressure", "Pa"), POSITIVE)]

_KEYS = {
    "vertical_plate": (["length"], []),
    "horizontal_plate": (["length", "facing"], []),
    "horizontal_cylinder": (["diameter"], []),
    "fins": (["spacing", "length"], []),
    "pipe": (["diameter"], ["length", "velocity", "channels"]),
    "duct": (["width", "height"], ["velocity", "channels"]),
    "fin_channel": (["spacing", "length"], ["height", "velocity", "channels"]),
    "plate": (["length", "velocity"], []),
    "cylinder": (["diameter", "velocity"], []),
}
"""The keys that each correlation needs, and those that it may have."""


class Correlation(Section):
    """A film coefficient from a published correlation, with the fluid's properties at the film temperature."""

    natural: Literal["vertical_plate", "horizontal_plate", "horizontal_cylinder", "fins"] | None = None
    """The kind of natural convection. "fins" are upright parallel plates."""
    forced: Literal["pipe", "duct", "fin_channel", "plate", "cylinder"] | None = None
    """The kind of forced convection. The flow is along a plate, and across a cylinder."""
    length: Length | None = None
    """The length along the flow. For a horizontal plate it is the area over the perimeter."""
    diameter: Length | None = None
    """That of a pipe or a cylinder."""
    width: Length | None = None
    """One side of a duct."""
    height: Length | None = None
    """The other side of a duct, or the height of the fins beside a channel."""
    spacing: Length | None = None
    """The clear gap between fins."""
    facing: Literal["up", "down"] | None = None
    """The way in which a horizontal face looks."""
    velocity: Annotated[Value, varying(units.SPEED, "t", NOT_NEGATIVE)] | None = None
    """The mean velocity in a channel, or that of the free stream. A stream's mass flow gives the default."""
    channels: Count | None = None
    """The number of equal channels that share the stream's mass flow. The default is one."""
    fluid: str | None = None
    """The name of a fluid in CoolProp. The default is that of the stream, or else air."""
    pressure: Pressure | None = None
    """The absolute pressure. The default is that of the stream, or else one atmosphere."""

    @property
    def kind(self) -> str:
        return self.natural or self.forced or ""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        self.need_one("natural", "forced")
        needed, allowed = _KEYS[self.kind]
        for key in set(needed) - set(self.given(*needed)):
            raise InputError(f'the correlation "{self.kind}" needs {" and ".join(needed)}. Add {key}.')
        for key in set(self.given(*type(self).model_fields)) - {"natural", "forced", "fluid", "pressure"}:
            if key not in (*needed, *allowed):
                raise InputError(f'{key} does not apply to the correlation "{self.kind}". Remove it.')
        self.need_one("velocity", "channels", optional=True)
        return self
