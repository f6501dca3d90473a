"""The case: everything that a run needs."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from feheat.errors import InputError, suggest
from feheat.model.boards import Package, expand_packages
from feheat.model.conditions import Boundary, Contact, Form, Initial, PeriodicPair, Source
from feheat.model.fire import FireResistance, ParametricFire
from feheat.model.formula import Variable, apply
from feheat.model.materials import Material
from feheat.model.procedures import STAGED, Controller, Exposure, Stage, complete_stages
from feheat.model.scope import Scope, named
from feheat.model.section import Section, explained
from feheat.model.settings import Accuracy, Analysis, Check, Design, Limits, MeshOptions, Output, Probe, Profile, Stress
from feheat.model.shapes import AnyGeometry, FaceRule, Geometry
from feheat.model.signals import Signal
from feheat.model.study import Study
from feheat.model.systems import Link, Node, Stream, check_connections
from feheat.model.tables import NamedTable
from feheat.model.units import TEMPERATURE_UNITS, TemperatureUnit
from feheat.model.values import Value
from feheat.model.weather import Weather, WeatherSeries

CASE_FORMAT = 1
_STAGE_TIME = "stage_time"


def _mesh_options(given: Any) -> Any:
    return given if isinstance(given, Mapping | MeshOptions) else {"file": given}


def _initial(given: Any) -> Any:
    return given if given is None or isinstance(given, Mapping | Initial) else {"temperature": given}


class Case(Section):
    """A model and what to do with it. A case file loads into this."""

    format: int = CASE_FORMAT
    """The version of the case format."""
    title: str = ""
    """Heads the report."""
    description: str = ""
    """A few sentences for the report."""
    temperature_unit: Literal["degC", "K", "degF"] = "degC"
    """Of bare temperatures in the case, and of the results."""
    parameters: dict[str, Any] = {}
    """Named numbers for expressions, `--set` and studies."""
    geometry: AnyGeometry = Field(default_factory=Geometry)
    """A shape or a CAD file."""
    mesh: Annotated[MeshOptions, BeforeValidator(_mesh_options)] = Field(default_factory=MeshOptions)
    """Cell sizes, or a mesh file."""
    faces: dict[str, FaceRule] = {}
    """Groups of faces, by name."""
    materials: dict[str, Material] = {}
    """By name."""
    boundaries: dict[str, Boundary] = {}
    """By name. Faces that none covers are insulated."""
    contacts: dict[str, Contact] = {}
    """By name."""
    periodic: dict[str, PeriodicPair] = {}
    """By name."""
    sources: dict[str, Source] = {}
    """By name."""
    nodes: dict[str, Node] = {}
    """Lumped temperatures, by name."""
    links: dict[str, Link] = {}
    """Conductances between nodes, by name."""
    packages: dict[str, Package] = {}
    """Electronic parts as two resistors, by name."""
    streams: dict[str, Stream] = {}
    """Flowing fluids, by name."""
    controllers: dict[str, Controller] = {}
    """Thermostats and PID controllers, by the names under which loads read them."""
    tables: dict[str, NamedTable] = {}
    """Tables that expressions can call, by name."""
    weather: Weather | None = None
    """The weather of a site."""
    fires: dict[str, ParametricFire] = {}
    """Parametric fires that expressions can call, by name."""
    fire_resistance: dict[str, FireResistance] = {}
    """Criteria whose time of failure is reported, by name."""
    stages: tuple[Stage, ...] = ()
    """The parts of a transient, in order."""
    exposures: dict[str, Exposure] = {}
    """Fields of what each point lives through, by name."""
    terms: SkipJsonSchema[dict[str, Form]] = {}
    """Forms that a Python script adds to the equation, by name."""
    initial: Annotated[Initial | None, BeforeValidator(_initial)] = None
    """A transient needs it."""
    analysis: Analysis = Field(default_factory=Analysis)
    """Default: steady."""
    probes: dict[str, Probe] = {}
    """By name."""
    profiles: dict[str, Profile] = {}
    """By name."""
    accuracy: Accuracy | None = None
    """Asks for another accuracy than the default, or for no error estimate."""
    stress: Stress | None = None
    """Asks for thermal stress."""
    design: dict[str, Design] = {}
    """By name."""
    checks: tuple[Check, ...] = ()
    """References and design limits."""
    study: Study | None = None
    """For `feheat study`."""
    output: Output = Field(default_factory=Output)
    """Field files and checkpoints."""
    limits: Limits = Field(default_factory=Limits)
    """On the size of the run."""
    folder: Path = Field(Path(), exclude=True)
    """To which the case's paths are relative."""

    _given: "Case | None" = PrivateAttr(None)
    _files: tuple[Path, ...] = PrivateAttr(())

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != CASE_FORMAT:
            raise InputError(f"this feheat reads cases of format {CASE_FORMAT}, not {version}. Upgrade feheat.")
        return version

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.analysis.type == "transient" and not (self.analysis.given("times", "end") or self.stages):
            raise InputError("analysis: a transient analysis needs times or end.")
        has_shape = type(self.geometry) is not Geometry
        if has_shape == (self.mesh.file is not None):
            raise InputError(
                "give either a [geometry] with a shape or a file, or [mesh] with a file"
                + (", not both." if has_shape else ".")
            )
        if self.mesh.unit is not None and getattr(self.geometry, "is_section", False):
            raise InputError("mesh.unit goes with a mesh file. Give the unit of a DXF file as geometry.unit.")
        if has_shape and (self.mesh.merge or (self.mesh.unit is not None and not hasattr(self.geometry, "file"))):
            raise InputError('mesh.unit and mesh.merge go with a mesh file. Give a shape\'s lengths as "12 mm".')
        return self

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any], folder: str | Path = ".") -> Self:
        return cls(**{**keys, "folder": Path(folder)})

    def with_parameters(self, **values: Any) -> Self:
        """A copy with these parameters changed."""
        for name in values.keys() - self.parameters.keys():
            raise InputError(f"The case has no parameter '{name}'. {suggest(name, self.parameters, 'parameters')}")
        return self.model_copy(update={"parameters": {**self.parameters, **values}})

    @property
    def requests_accuracy(self) -> bool:
        return self.accuracy is not None and self.accuracy.is_request

    @property
    def degrees(self) -> TemperatureUnit:
        return TEMPERATURE_UNITS[self.temperature_unit]

    @property
    def surroundings(self) -> tuple[Any, ...]:
        """The tables of the system round the solid."""
        return self.nodes, self.links, self.streams, self.controllers


def resolve(case: Case, stage_start: float = 0.0) -> Case:
    """The form of the case that solvers read: units converted, expressions parsed, tables loaded."""
    scope = Scope(case.degrees, case.folder, case.limits.expression_length, case.limits.expression_depth)
    scope.fluid_names = (*case.nodes, *case.streams)
    scope.define(case.parameters)
    keys = {**case.to_dict(), "parameters": scope.parameters, "folder": case.folder}
    for name, table in case.tables.items():
        scope.define_table(name, table.to_dict())
    for name, fire in case.fires.items():
        scope.table.require_free("fires", name)
        fire = _resolved_part(fire, scope, f"fires.{name}")
        scope.table.functions[name] = partial(fire.gas_temperature, f"fires.{name}", case.degrees)
    if case.weather:
        scope.table.weather = _weather(case, scope)
    if case.stages and _STAGE_TIME not in case.parameters:
        scope.table.of_time[_STAGE_TIME] = apply("max", Variable("t") - stage_start, 0)
    for name in case.controllers:
        scope.table.require_free("controllers", name)
        scope.table.of_time[name] = Signal(name).formula
    expand_packages(keys)
    complete_stages(keys)
    try:
        resolved = _with_keys(Case.model_validate(keys, context=scope), "")
    except ValidationError as error:
        raise explained(error) from None
    for part in (resolved, *(_with_tables(resolved, stage) for stage in resolved.stages)):
        check_connections(part.nodes, part.links, part.streams, part.boundaries)
    if resolved.stages and resolved.analysis.type == "transient":
        end = min(sum(stage.duration for stage in resolved.stages), resolved.analysis.end or float("inf"))
        resolved = resolved.model_copy(update={"analysis": resolved.analysis.model_copy(update={"end": end})})
    resolved._given, resolved._files = case, tuple(dict.fromkeys(scope.files))
    return resolved


def _resolved_part(part: Any, scope: Scope, key: str) -> Any:
    """Resolve one table ahead of the case, because other tables read it."""
    try:
        return type(part).model_validate(part.to_dict(), context=scope)
    except ValidationError as error:
        raise InputError(f"{key}: {explained(error)}") from None


def _weather(case: Case, scope: Scope) -> WeatherSeries:
    analysis = _resolved_part(case.analysis, scope, "analysis")
    durations = (Stage(name=stage.name, duration=stage.duration) for stage in case.stages)
    staged = sum(_resolved_part(stage, scope, "stages").duration for stage in durations)
    end = analysis.period or analysis.end or staged or max(analysis.times or [0.0])
    weather = _resolved_part(case.weather, scope, "weather")
    return WeatherSeries(weather, case.degrees, end, is_periodic=analysis.type == "periodic")


def _with_tables(case: Case, stage: Stage) -> Case:
    return case.model_copy(update={section: getattr(case, section) | getattr(stage, section) for section in STAGED})


def in_stage(case: Case, index: int, start: float = 0.0) -> Case:
    """Return a resolved case as it is during one of its stages, which starts at this time."""
    timed = resolve(as_given(case), start) if start and _STAGE_TIME in repr(as_given(case)) else case
    staged = _with_tables(timed, timed.stages[index])
    nodes = {name: node.model_copy(update={"initial": case.nodes[name].initial}) for name, node in staged.nodes.items()}
    return case.model_copy(update={section: getattr(staged, section) for section in STAGED} | {"nodes": nodes})


def with_all_stages(case: Case) -> Case:
    """Return a case in which the loads of all stages act at once, so that one mesh can be made for them all."""
    tables = {section: dict(getattr(case, section)) for section in ("boundaries", "sources", "contacts")}
    for stage in case.stages:
        for section, known in tables.items():
            for name, table in getattr(stage, section).items():
                is_named = isinstance(table, Boundary) and not table.given("on", "where")
                place: dict[str, Any] = {"on": (name,)} if is_named else {}
                place |= {"regions": table.regions or (name,)} if isinstance(table, Source) else {}
                known[f"{name} in {stage.name}"] = table.model_copy(update=place)
    return case.model_copy(update=tables) if case.stages else case


def as_given(resolved: Case) -> Case:
    """The case from which this one was resolved."""
    return resolved._given or resolved


def input_files(resolved: Case) -> tuple[Path, ...]:
    return resolved._files


def _with_keys(part: Any, key: str) -> Any:
    if isinstance(part, Value):
        return named(part, key)
    if isinstance(part, Section):
        prefix = f"{key}." if key else ""
        return part.model_copy(update={n: _with_keys(getattr(part, n), prefix + n) for n in part.model_fields_set})
    if isinstance(part, dict):
        return {name: _with_keys(entry, f"{key}.{name}") for name, entry in part.items()}
    return tuple(_with_keys(entry, f"{key}[{i}]") for i, entry in enumerate(part)) if type(part) is tuple else part


def values_in(part: Any) -> Iterator[Value]:
    """Every value in a part of a resolved case."""
    if isinstance(part, Value):
        yield part
    elif isinstance(part, Section | dict | tuple):
        for entry in part if isinstance(part, tuple) else dict(part).values():
            yield from values_in(entry)
