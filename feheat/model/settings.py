"""How a case is meshed and solved, and what it reports."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema, model_validator

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.model import units
from feheat.model.parsing import MAX_DEPTH, MAX_LENGTH
from feheat.model.scope import Scope
from feheat.model.section import (
    Condition,
    Count,
    Duration,
    Length,
    Names,
    Outcome,
    Point,
    Section,
    Temperature,
    TemperatureTolerance,
    Time,
    Where,
    as_list,
    fixed,
    resolving,
)
from feheat.model.shapes import LengthUnit
from feheat.model.values import NOT_NEGATIVE, POSITIVE, Bounds


class Refinement(Section):
    """A smaller cell size on faces, in regions or round a point."""

    on: Names | None = None
    """Faces."""
    regions: Names | None = Field(default=None, alias="in")
    """Regions."""
    at: Point | None = None
    """A point."""
    size: Length
    """The cell size there."""
    distance: Length | None = None
    """How far from the faces or the point that size holds, before cells start to grow."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        self.need_one("on", "regions", "at")
        return self


def _mesh_source(scope: Scope, raw: Any) -> Any:
    if isinstance(raw, str | Path):
        return scope.path(raw)
    if type(raw).__module__.partition(".")[0] not in ("meshio", "skfem", "feheat"):
        raise InputError("give the path of a mesh file, a meshio.Mesh or a scikit-fem mesh.")
    return raw


class MeshOptions(Section):
    """The cell size and order, or a mesh file."""

    size: Length | None = None
    """The cell size. Default: from the size and shape of the geometry."""
    order: Literal[1, 2, 3] = 2
    """The order of the elements. The default is 3 on a mesh that feheat chooses. Orders 2 and 3 follow curves."""
    refine: tuple[Refinement, ...] = ()
    """Local sizes."""
    file: Annotated[Any, resolving(_mesh_source), WithJsonSchema({"type": "string"})] | None = None
    """A mesh file, in place of a shape. From Python, also a meshio or scikit-fem mesh."""
    unit: LengthUnit | None = None
    """The length unit of the mesh file; default metres."""
    merge: bool = False
    """Joins the file's coincident nodes."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.file is not None and (self.size is not None or self.refine):
            raise InputError("a mesh file has its own cell sizes. Remove size and refine, or use [accuracy].")
        return self

    @property
    def geometry_order(self) -> int:
        """The order of the cells' shapes. Cubic elements lie on quadratic cells."""
        return min(self.order, 2)


_ANALYSIS_KEYS = {
    "steady": (),
    "transient": ("times", "end", "every", "tolerance", "scheme", "step", "stop_when", "lumped"),
    "periodic": ("period", "times", "every", "tolerance", "lumped"),
    "modes": ("count", "lumped"),
    "impedance": ("times", "count", "film_ranges"),
}
IMPEDANCE_START = 1e-6
"""The first time of an impedance curve whose times are not given, in seconds."""
_MOST_PROFILE_POINTS = 1_000_000
DEFAULT_ACCURACY = 0.005
_FilmCoefficient = Annotated[float, fixed(units.CONDUCTANCE, POSITIVE)]
FIXED_STEP_SCHEMES = ("implicit", "crank-nicolson", "explicit")


class Analysis(Section):
    """What is solved for."""

    type: Literal["steady", "transient", "periodic", "modes", "impedance"] = "steady"
    """The kind of analysis."""
    times: Annotated[tuple[Time, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    """The reported times, which are hit exactly."""
    end: Duration | None = None
    """The last reported time."""
    every: Duration | None = None
    """The interval between reported times."""
    tolerance: TemperatureTolerance | None = None
    """The error allowed in time integration. Default: 1e-4 of the temperature range."""
    scheme: Literal["auto", "projection", "adaptive", "implicit", "crank-nicolson", "explicit"] = "auto"
    """"auto" takes projection where the model allows it, and adaptive steps elsewhere. The last three need `step`."""
    step: Duration | None = None
    """The fixed time step; with adaptive steps, the longest one."""
    stop_when: Condition | None = None
    """A condition on the results. The last reported time is the moment that it comes true."""
    lumped: bool = False
    """Lumps the capacity at the nodes of linear cells, so that a sudden load cannot undershoot."""
    period: Duration | None = None
    """Of a periodic analysis."""
    count: Count = 6
    """The number of modes. For impedances, the terms of each Foster fit; default the fewest that are within 0.5%."""
    film_ranges: dict[str, tuple[_FilmCoefficient, _FilmCoefficient]] = {}
    """For impedances: by boundary, the lowest and the highest film coefficient at which the compact model must hold."""
    solver: Literal["auto", "direct", "iterative"] = "auto"
    """How linear systems are solved."""

    @model_validator(mode="after")
    def _check_keys(self, info: ValidationInfo) -> Self:
        for key in sorted(self.model_fields_set - {"type", "solver", *_ANALYSIS_KEYS[self.type]}):
            fitting = next(kind for kind, keys in _ANALYSIS_KEYS.items() if key in keys)
            raise InputError(f'{key} does not apply to a {self.type} analysis. Remove it, or set type = "{fitting}".')
        self.need_one("times", "every", optional=True)
        if self.type == "periodic" and self.period is None:
            raise InputError("a periodic analysis needs its period.")
        if self.scheme in FIXED_STEP_SCHEMES and self.step is None:
            raise InputError(f"the {self.scheme} scheme needs a step.")
        if info.context and self.times:
            if (np.diff(self.times) <= 0).any():
                raise InputError("times must increase.")
            if self.times[-1] > (self.end or np.inf) * (1 + 1e-12):
                raise InputError("times go on after end. Remove one of the two.")
        return self

    def reported_times(self, limit: int) -> FloatArray:
        end = self.end or self.period
        if self.times:
            later = [self.end] if self.end and self.end > self.times[-1] * (1 + 1e-12) else []
            return np.array([*self.times, *later])
        assert end is not None
        every = self.every or (end / 24 if self.period else end)
        if end / every > limit:
            raise InputError(
                f"analysis.every gives {end / every:.3g} reported times, over the limit of {limit}. "
                "Report less often, or raise limits.steps."
            )
        return np.append(every * np.arange(1, np.ceil(end / every * (1 - 1e-9))), end)


class Probe(Section):
    """A point whose temperature is reported. A plain list of coordinates will do."""

    at: Point
    """Its position."""
    regions: Names | None = Field(default=None, alias="in")
    """Picks the side of a contact."""

    @model_validator(mode="before")
    @classmethod
    def _from_coordinates(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | Probe) else {"at": given}


class Profile(Section):
    """A straight line along which the temperature is reported."""

    start: Point
    """One end."""
    end: Point
    """The other."""
    count: Count = 101
    """The number of points. Those outside the body are left empty."""
    isotherm: Temperature | None = None
    """The depth from `start` to which this temperature has reached is reported, as for a char line."""

    @model_validator(mode="after")
    def _check_count(self, info: ValidationInfo) -> Self:
        if info.context and self.count > _MOST_PROFILE_POINTS:
            raise InputError(f"count is {self.count:,}. Give at most {_MOST_PROFILE_POINTS:,} points.")
        return self


class Accuracy(Section):
    """The accuracy to refine for. Without a request, a mesh that feheat chooses is refined to 0.5%."""

    temperature: TemperatureTolerance | None = None
    """The error allowed at the probes; without probes, in the means and extremes."""
    heat_flow: Annotated[float, fixed(units.NUMBER, POSITIVE)] | None = None
    """The relative error allowed in the heat flows of boundaries and contacts."""
    relative: Annotated[float, fixed(units.NUMBER, POSITIVE)] | None = None
    """A share that replaces the default 0.005, for all results."""
    max_unknowns: Count = 1_000_000
    """Refinement stops at this many unknowns."""
    estimate: bool = True
    """With false, there is one solve on the first mesh, and no error bars."""

    @model_validator(mode="after")
    def _check_request(self) -> Self:
        if self.is_request and not self.estimate:
            raise InputError("a requested accuracy needs the estimate. Remove the request, or estimate = false.")
        return self

    @property
    def is_request(self) -> bool:
        return bool(self.given("temperature", "heat_flow", "relative"))

    @property
    def share(self) -> float:
        return self.relative or DEFAULT_ACCURACY


class Support(Section):
    """Faces that cannot move in some directions."""

    on: Names | None = None
    """The faces."""
    where: Where | None = None
    """Narrows them."""
    fix: Annotated[tuple[Literal["x", "y", "z", "normal"], ...], BeforeValidator(as_list), Field(min_length=1)]
    """The directions that are held. "normal" makes a plane of symmetry or a sliding support."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if not self.given("on", "where"):
            raise InputError("give on or where.")
        return self


class Stress(Section):
    """Linear thermal stress, at every reported time."""

    reference: Temperature
    """The stress-free temperature."""
    plane: Literal["stress", "strain", "generalized"] | None = None
    """What happens out of the plane of a 1D or 2D model. Default "generalized": a long body with free ends."""
    supports: tuple[Support, ...] = ()
    """With none, the body is free."""


class Flanking(Section):
    """A plain building element whose heat flow does not count towards a thermal bridge."""

    u_value: Annotated[float, fixed(units.Kind("a U-value", "W/(m^2 K)"), POSITIVE)] | None = None
    """With `length` in 2D, or `area` in 3D."""
    psi: Annotated[float, fixed(units.Kind("a linear transmittance", "W/(m K)"))] | None = None
    """With `length`: a linear bridge in a 3D model."""
    length: Length | None = None
    """Over which the value applies."""
    area: Annotated[float, fixed(units.AREA, POSITIVE)] | None = None
    """Over which the value applies."""

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        self.need_one("u_value", "psi")
        self.need_one("length", "area")
        self.need_one("psi", "area", optional=True)
        return self


class WindowFrame(Section):
    """A frame of ISO 10077-2. The panel or the glazing in it is the flanking element."""

    width: Length
    """The projected width of the frame, without its gaskets."""
    u_value: Annotated[float, fixed(units.Kind("a U-value", "W/(m^2 K)"), POSITIVE)] | None = None
    """Its Uf from a run with a panel. With it, the glazing edge's psi is found; without it, Uf is."""


class Design(Section):
    """The coupling coefficient, resistance, U-value and related figures between two boundaries."""

    between: tuple[Names, Names]
    """The inside boundaries, then the outside ones."""
    flanking: tuple[Flanking, ...] = ()
    """Subtracted from the coupling coefficient to give psi in 2D, or chi in 3D."""
    frame: WindowFrame | None = None
    """It asks for a window frame's Uf, or for the psi of its glazing edge."""
    surface_resistance: Annotated[float, fixed(units.Kind("a surface resistance", "m^2 K/W"), POSITIVE)] | None = None
    """It replaces the inside films in a second solve, for the temperature factor and the humidity's figures."""
    humidity: (
        Annotated[float, fixed(units.NUMBER, Bounds(1e-6, 1, wording='above 0 and at most 1, or "50 %"'))] | None
    ) = None
    """The relative humidity inside. It asks for the dew point, the mould limit and the margins to them."""


def _expected(scope: Scope, raw: Any) -> Any:
    """The arguments of an exact solution may use parameters and units too."""
    if isinstance(raw, list | tuple):
        return [_expected(scope, entry) for entry in raw]
    if not isinstance(raw, Mapping):
        return scope.compared_number(raw)
    if "exact" not in raw:
        raise InputError('name the exact solution, as in { exact = "Slab", ... }.')
    return _arguments(scope, raw)


def _arguments(scope: Scope, raw: Any) -> Any:
    if isinstance(raw, Mapping):
        return {key: entry if key in ("exact", "result") else _arguments(scope, entry) for key, entry in raw.items()}
    if isinstance(raw, list | tuple):
        return [_arguments(scope, entry) for entry in raw]
    try:
        return scope.number(raw, None) if isinstance(raw, str) else raw
    except InputError:
        return raw  # a word, such as "sphere"


def _tolerance(scope: Scope, raw: Any) -> tuple[float, float]:
    quantity = units.split_quantity(raw) if isinstance(raw, str) else None
    if quantity and quantity[1] == "%":
        return 0.0, abs(quantity[0]) / 100
    return scope.number(scope.difference(raw), None, NOT_NEGATIVE), 0.0


_NUMBER = WithJsonSchema({"type": ["number", "string"]})
AnyNumber = Annotated[float, resolving(lambda scope, raw: scope.compared_number(raw)), _NUMBER]


class Check(Section):
    """A result that must match a reference or stay within limits. `feheat run` exits 1 where one fails."""

    quantity: Outcome
    """A path in the summary, or an expression of such paths. Its last value, unless in highest() or lowest()."""
    expected: Annotated[
        Any, resolving(_expected), WithJsonSchema({"type": ["number", "string", "array", "object"]})
    ] = None
    """A number, a list over the reported times, or `{ exact = "Name", ... }` from feheat.analytic."""
    tolerance: Annotated[tuple[float, float], resolving(_tolerance), _NUMBER] | None = None
    """Absolute, or relative as "1%". It goes with `expected`."""
    min: AnyNumber | None = None
    """The lowest value allowed."""
    max: AnyNumber | None = None
    """The highest value allowed."""
    source: str | None = None
    """Where the reference comes from."""
    published: bool = False
    """Marks a value that is quoted from a publication, not recomputed."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not self.given("expected", "min", "max"):
            raise InputError("give expected and tolerance, or min or max.")
        if len(self.given("expected", "tolerance")) == 1:
            raise InputError("give expected and tolerance together.")
        return self


class Output(Section):
    """What is written beside the result, which always keeps every reported time."""

    frames: int = Field(default=200, ge=0)
    """The most reported times to write for ParaView, evenly chosen. 0 writes no such files."""
    checkpoint: float = Field(default=60, ge=0)
    """Seconds of computing between the checkpoints of a stepped transient or an ablation run."""


class Limits(Section):
    """Guards against a slip of the pen. Raise one if the run is meant."""

    cells: int = Field(default=20_000_000, gt=0)
    """Estimated before meshing."""
    memory: float | None = Field(default=None, gt=0)
    """In GB, estimated from the number of unknowns. Default: the machine's memory."""
    steps: int = Field(default=1_000_000, gt=0)
    """Time steps, and reported times."""
    expression_length: int = Field(default=MAX_LENGTH, gt=0)
    """Characters."""
    expression_depth: int = Field(default=MAX_DEPTH, gt=0, le=150)
    """Nested operations."""
    meshing_time: float = Field(default=3600, gt=0)
    """Seconds, for a CAD or .geo file."""
