"""How a process is run and what it leaves behind: controllers, stages and exposures."""

from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from feheat.errors import InputError
from feheat.model import units
from feheat.model.conditions import Boundary, Contact, Source
from feheat.model.section import Condition, Duration, Outcome, Section, Temperature, resolving, schema, varying
from feheat.model.settings import AnyNumber
from feheat.model.systems import Link, Node, Stream
from feheat.model.values import Value

_SWITCHES = ("on_below", "off_above", "on_above", "off_below")
_GAINS = ("target", "gain", "integral_time", "derivative_time", "limits")


class Controller(Section):
    """A thermostat or a PID controller. Its name stands for its output in any load that may vary in time."""

    reads: Outcome
    """A path in the summary, or an expression of such paths."""
    on_below: AnyNumber | None = None
    """A heating thermostat's output becomes 1 when the reading falls to this."""
    off_above: AnyNumber | None = None
    """It becomes 0 when the reading rises to this."""
    on_above: AnyNumber | None = None
    """A cooling thermostat's output becomes 1 when the reading rises to this."""
    off_below: AnyNumber | None = None
    """It becomes 0 when the reading falls to this."""
    target: (
        Annotated[Value, resolving(lambda scope, raw: scope.value(raw, None, "t")), schema(units.NUMBER, "t")] | None
    ) = None
    """The set point of a PID controller."""
    gain: AnyNumber | None = None
    """The output per unit by which the reading is below the target; per kelvin for a temperature."""
    integral_time: Duration | None = None
    """Without it there is no integral action."""
    derivative_time: Duration | None = None
    """Without it there is no derivative action. That acts on the reading, so a jump of the target gives no kick."""
    limits: tuple[AnyNumber, AnyNumber] | None = None
    """The least and the greatest output. The integral does not wind up beyond them."""
    initial: AnyNumber = 0.0
    """A thermostat's output if the reading starts inside its band, or the integral's share of the first output."""

    @property
    def is_thermostat(self) -> bool:
        return bool(self.given(*_SWITCHES))

    @model_validator(mode="after")
    def _check_keys(self, info: ValidationInfo) -> Self:
        switches = self.given(*_SWITCHES)
        is_whole = switches in (list(_SWITCHES[:2]), list(_SWITCHES[2:])) and not self.given(*_GAINS)
        if not (is_whole if switches else len(self.given("target", "gain")) == 2):
            raise InputError("give on_below and off_above, or on_above and off_below, or else target and gain.")
        if info.context is None:
            return self
        low, high = switches[:: 1 if self.on_below is not None else -1] or ("", "")
        if switches and getattr(self, low) >= getattr(self, high):
            raise InputError(f"{high} must be above {low}. Without a band between them, a thermostat would chatter.")
        if switches and self.initial not in (0, 1):
            raise InputError("a thermostat's initial output is 0 or 1.")
        if self.gain == 0 or (self.limits and self.limits[0] >= self.limits[1]):
            raise InputError("give a gain that is not zero, and limits in rising order.")
        if not self.reads.paths or self.reads.is_condition:
            raise InputError(f"reads: '{self.reads.text}' is not a result. Write one such as 'probes.centre'.")
        if not switches and (self.reads.spans_times or self.reads.uses("exposures")):
            raise InputError("reads: a PID controller reads the present. Leave out peaks and exposures.")
        return self


class Stage(Section):
    """One part of a transient. Its tables replace the case's tables of the same names, for this stage only."""

    name: str
    """It names the stage in the summary."""
    duration: Duration
    """The longest that it may last."""
    until: Condition | None = None
    """A condition on the results that ends it sooner."""
    boundaries: dict[str, Boundary] = {}
    """One that does not choose faces has those of the first boundary of its name."""
    sources: dict[str, Source] = {}
    """One that gives no place has that of the first source of its name."""
    contacts: dict[str, Contact] = {}
    """Each joins the same faces as the case's contact of its name."""
    nodes: dict[str, Node] = {}
    """Each replaces one of the case's."""
    links: dict[str, Link] = {}
    """Each replaces one of the case's."""
    streams: dict[str, Stream] = {}
    """Each replaces one of the case's."""
    controllers: dict[str, Controller] = {}
    """Each replaces one of the case's."""


STAGED = ("boundaries", "sources", "contacts", "nodes", "links", "streams", "controllers")
_PLACES = {"boundaries": ("on", "where"), "sources": ("in", "at", "spread")}
_IDLE = {"boundaries": {}, "sources": {"power": 0}}


def complete_stages(keys: dict[str, Any]) -> None:
    """Amend the keys of a case, so that it has every boundary and source of its stages, idle where it had none."""
    names = [stage["name"] for stage in keys.get("stages", ())]
    for index, stage in enumerate(keys.get("stages", ())):
        if stage["name"] in names[:index]:
            raise InputError(f"Two stages have the name '{stage['name']}'. Rename one of them.")
        for section, name, table in ((s, n, table) for s in STAGED for n, table in stage.get(s, {}).items()):
            if section not in _PLACES:
                if name not in keys.get(section, {}):
                    raise InputError(
                        f"stages[{index}].{section}.{name} replaces nothing. Give the case that table too."
                    )
                continue
            place = {key: table[key] for key in _PLACES[section] if key in table}
            first = keys.setdefault(section, {}).setdefault(name, _IDLE[section] | place)
            table |= {} if place else {key: first[key] for key in _PLACES[section] if key in first}


class Exposure(Section):
    """A field of what each point lives through in a transient."""

    peak: bool | None = None
    """The highest temperature."""
    cooling_time: Annotated[tuple[Temperature, ...], Field(min_length=2, max_length=2)] | None = None
    """The time of the last whole fall from the first temperature to the second."""
    time_above: Temperature | None = None
    """The time spent above this temperature."""
    integral: Annotated[Value, varying(units.NUMBER, "xyztT")] | None = None
    """The integral of this over time, in seconds."""

    @model_validator(mode="after")
    def _check_kind(self, info: ValidationInfo) -> Self:
        self.need_one("peak", "cooling_time", "time_above", "integral")
        if self.peak is False:
            raise InputError("give peak = true, or remove the exposure.")
        if info.context and self.cooling_time and self.cooling_time[0] <= self.cooling_time[1]:
            raise InputError("cooling_time: give the higher temperature first, as in [800, 500].")
        return self
