"""What a case's physics asks of its mesh, apart from the geometry: time scales, diffusivities and spatial values.

The numbers are rounded to powers of two and loads lose their amplitudes, so that the variants of a study share a mesh.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.geometry.time_scales import end_of, start_time, time_scale
from feheat.model.case import Case, as_given, values_in
from feheat.model.conditions import Boundary, Source
from feheat.model.formula import ZERO, Constant, Formula, Operation, apply
from feheat.model.materials import Material
from feheat.model.values import SPACE, Value

_ROOM = 293.15
_MELTING_SLOWDOWN = 16
"""Latent heat keeps a front several times nearer to the face than diffusion alone would take it."""
_PATH_SAMPLES = 4097


class FaceKind(IntEnum):
    """What a condition does at a face. Of several on one face, the highest counts."""

    INSULATED = 0
    FILM = 1
    FLUX = 2
    FIXED = 3


class BoundaryScales(NamedTuple):
    kind: FaceKind
    twin: str
    """The first boundary that fixes the same temperature, or else this one's own name."""
    time: float
    """The shortest time that matters under these faces, or infinity."""
    is_quiet: bool
    """Whether nothing happens at these faces until heat arrives from elsewhere."""


class MaterialScales(NamedTuple):
    """The formulas depend on position only, and hold along the direction that conducts best."""

    anisotropy: FloatArray
    """The conductivity tensor over its largest principal value, with shape (3, 3)."""
    diffusivity: Formula
    drift: tuple[Formula, ...]
    """The velocity over the diffusivity."""
    sinks: dict[str, Formula]
    """The inverse square of the decay length under each source that takes more heat as the temperature rises."""
    is_nonlinear: bool


class SpatialValue(NamedTuple):
    """The part of a load, a property or an initial value that varies with position, and perhaps moves."""

    section: str
    name: str
    formula: Formula
    is_property: bool = False
    """A property counts by its ratios, and a load by its differences."""
    is_selection: bool = False
    """Whether it is a `where`."""


class SourcePath(NamedTuple):
    """Where a point or Gaussian source goes."""

    points: FloatArray
    spread: tuple[float, ...] | None


class Scales(NamedTuple):
    time: float
    """The shortest time that matters at the start and in the sources, or infinity."""
    end: float
    """How long moving loads are followed; zero if none moves."""
    boundaries: dict[str, BoundaryScales]
    materials: dict[str, MaterialScales]
    values: tuple[SpatialValue, ...]
    paths: tuple[SourcePath, ...]
    has_fronts: bool
    """Whether small cells may be needed anywhere: for a front that travels, or for the views in an enclosure."""
    duration: float
    """How long heat has to spread from a given start, or infinity if the field may vary everywhere."""
    strictness: float = 1.0
    """Divides the misfit that is allowed in the integral of a load."""


def scales_of(case: Case, time: float = np.inf) -> Scales:
    """`time` is a further time scale to resolve, which the case itself does not show."""
    temperatures = case_temperatures(case)
    inside = (case.materials, case.sources, case.contacts, case.periodic, case.surroundings)
    time = min(time, start_time(case), time_scale(case, values_in(inside)))
    fixed = {name: b.temperature.formula for name, b in case.boundaries.items() if b.temperature is not None}
    boundaries = {
        name: BoundaryScales(
            _kind(boundary, as_given(case).boundaries.get(name, boundary)),
            next((other for other in fixed if fixed[other] == fixed.get(name)), name),
            _rounded(min(time, time_scale(case, values_in(boundary)))),
            _is_quiet(case, name),
        )
        for name, boundary in case.boundaries.items()
    }
    values = tuple(dict.fromkeys(_spatial_values(case, float(temperatures.mean()))))
    end = end_of(case)
    moves = any("t" in value.formula.variables for value in values)
    is_timed = moves or any(np.isfinite([time, *(boundary.time for boundary in boundaries.values())]))
    materials = {name: _material(case, material, temperatures, is_timed) for name, material in case.materials.items()}
    paths = tuple(_path(source, end) for source in case.sources.values() if source.at)
    has_fronts = any(m.melting or m.relaxation_time or m.velocity for m in case.materials.values())
    has_fronts |= any(boundary.enclosure for boundary in case.boundaries.values())
    is_fresh = case.analysis.type == "transient" and case.initial and case.initial.temperature != "steady"
    is_plain = not (has_fronts or case.stages or any(material.is_nonlinear for material in materials.values()))
    duration = end if is_fresh and is_plain and not case.initial.result else np.inf  # type: ignore[union-attr]
    return Scales(_rounded(time), end * moves, boundaries, materials, values, paths, has_fronts, _rounded(duration))


def _rounded(number: float) -> float:
    return float(2 ** np.round(np.log2(number))) if number > 0 else 0.0


def _rounded_formula(formula: Formula) -> Formula:
    if not isinstance(formula, Constant):
        return formula
    return Constant(float(np.sign(formula.number)) * _rounded(abs(formula.number)))


def _kind(boundary: Boundary, written: Boundary) -> FaceKind:
    if boundary.temperature is not None:
        return FaceKind.FIXED
    has_flux = written.flux not in (None, 0)  # a parameter that is zero may yet change
    if has_flux or boundary.given("power", "voltage", "current"):
        return FaceKind.FLUX
    return FaceKind.FILM if set(boundary.conditions) - {"flux"} else FaceKind.INSULATED


def _is_quiet(case: Case, name: str) -> bool:
    """Temperatures are compared as they are written, since a study may part two that only happen to be equal."""
    if case.stages or ((film := case.boundaries[name].convection) and film.to and case.analysis.type != "steady"):
        return False
    given = as_given(case)
    boundary, start = given.boundaries.get(name, case.boundaries[name]), given.initial and given.initial.temperature
    if any("t" in value.variables for value in values_in(case.boundaries[name])):
        return False
    if case.analysis.type == "impedance":
        return boundary.power is None
    if case.analysis.type != "transient" or start == "steady":
        return case.analysis.type in ("transient", "periodic")
    films = [film.ambient for film in (boundary.convection, boundary.radiation) if film]
    temperatures = [*films, boundary.temperature] if boundary.temperature is not None else films
    is_uniform = all(value.constant is not None for value in values_in(case.initial))
    is_passive = set(boundary.conditions) <= {"temperature", "convection", "radiation", "layer"}
    return is_uniform and is_passive and all(temperature == start for temperature in temperatures)


def case_temperatures(case: Case) -> FloatArray:
    """Temperatures that span the constant ones of the case, at which its properties are sampled."""
    holders = [part for boundary in case.boundaries.values() for part in (boundary.convection, boundary.radiation)]
    given: tuple[object, ...] = (
        case.initial,
        *(b.temperature for b in case.boundaries.values()),
        *(p.ambient for p in holders if p),
    )
    given += (*(node.temperature for node in case.nodes.values()), *(stream.inlet for stream in case.streams.values()))
    known = [value.constant for value in values_in(given) if value.constant is not None]
    known = known or [case.degrees.from_kelvin(_ROOM)]
    return np.unique(np.linspace(min(known), max(known), 5))


def _extreme(pick: str, formula: Formula, temperatures: FloatArray) -> Formula:
    """The least or greatest at these temperatures, at t = 0. A temperature at which it has no value is left out."""
    with np.errstate(all="ignore"):
        samples = [formula.substituted("t", 0.0).substituted("T", T) for T in temperatures]
    samples = [s for s in dict.fromkeys(samples) if not isinstance(s, Constant) or np.isfinite(s.number)] or [ZERO]
    for sample in samples[1:]:
        samples[0] = apply(pick, samples[0], sample)
    return _rounded_formula(samples[0])


def _material(case: Case, material: Material, temperatures: FloatArray, is_timed: bool) -> MaterialScales:
    conductivity, anisotropy = _principal(material, case.geometry.symmetry, float(temperatures.mean()))
    diffusivity = ZERO
    drift: tuple[Formula, ...] = ()
    if material.capacity is not None:
        exact = conductivity / material.capacity.formula / (_MELTING_SLOWDOWN if material.melting else 1)
        diffusivity = _extreme("min", exact, temperatures) if is_timed else ZERO
        middle = temperatures.mean(keepdims=True)
        drift = tuple(_extreme("max", speed.formula / exact, middle) for speed in material.velocity or ())
    sinks = {
        name: _extreme("max", apply("abs", source.power_density.formula.derivative("T")) / conductivity, temperatures)
        for name, source in case.sources.items()
        if source.power_density is not None and "T" in source.power_density.variables
    }
    return MaterialScales(anisotropy, diffusivity, drift, sinks, "T" in conductivity.variables)


def _principal(material: Material, symmetry: str | None, T: float) -> tuple[Formula, FloatArray]:
    """The largest principal conductivity, and the tensor over it. A turning frame is poor in all directions."""
    if isinstance(material.conductivity, Value):
        return material.conductivity.formula, np.eye(3)
    rows: Sequence[Value | tuple[Value, ...]] = material.conductivity
    entries = {
        (i, j): value
        for i, row in enumerate(rows)
        for j, value in ([(i, row)] if isinstance(row, Value) else enumerate(row))
    }
    tensor = np.zeros((len(rows), len(rows)))
    with suppress(InputError):
        for place, value in entries.items():
            tensor[place] = value(np.zeros(3), 0.0, np.array(T))
    principal, directions = np.linalg.eigh(tensor)
    if principal[0] <= 0:
        return entries[0, 0].formula, np.eye(3)
    ratios = np.array([_rounded(ratio) for ratio in principal / principal[-1]])
    anisotropy = np.eye(3)
    anisotropy[: len(rows), : len(rows)] = directions * ratios @ directions.T
    axes = _frame_axes(material, symmetry)
    anisotropy = np.eye(3) * ratios[0] if axes is None else axes @ anisotropy @ axes.T
    return entries[0, 0].formula * float(principal[-1] / tensor[0, 0]), anisotropy.round(9) + 0.0


def _frame_axes(material: Material, symmetry: str | None) -> FloatArray | None:
    """The frame's directions as columns, unless they vary."""
    frame = material.frame
    if frame is None:
        return np.eye(3)
    if frame.type == "cylindrical":
        return np.eye(3)[:, [0, 2, 1]] if symmetry == "axial" else None
    if frame.angle is not None:
        if frame.angle.constant is None:
            return None
        sine, cosine = np.sin(np.radians(frame.angle.constant)), np.cos(np.radians(frame.angle.constant))
        return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    given = np.array([np.pad(axis, (0, 3 - len(axis))) for axis in (frame.axes or ())[:3]]).reshape(-1, 3)
    return np.linalg.qr(given.T, mode="complete")[0]


def _spatial_values(case: Case, T: float) -> Iterator[SpatialValue]:
    for section in ("boundaries", "sources", "contacts"):
        for name, part in getattr(case, section).items():
            for value in values_in(part):
                yield from (SpatialValue(section, name, formula) for formula in _spatial_factors(value, T))
            if getattr(part, "where", None):
                yield SpatialValue(section, name, part.where.formula, is_selection=True)
    for name, material in case.materials.items():
        for value in values_in(material):
            with np.errstate(all="ignore"):
                formula = value.formula.substituted("t", 0.0).substituted("T", T)
            if formula.variables:
                is_property = value.bounds.low == 0
                formula = _stripped(formula, "*/" if is_property else "*/+-")
                yield SpatialValue("materials", name, formula, is_property)
    if case.initial is not None and case.analysis.type == "transient":
        start = case.initial.temperature
        for name, given in start.items() if isinstance(start, dict) else [("*", start)]:
            if isinstance(given, Value):
                yield from (SpatialValue("initial", name, formula) for formula in _spatial_factors(given, T))


def _spatial_factors(value: Value, T: float) -> Iterator[Formula]:
    """The shapes of a load in space, without their amplitudes. One that moves keeps its dependence on time."""
    if not value.variables & SPACE:
        return
    for part in value.split_linear() or [value.at("T", T)]:
        products = part.separate("t")
        for factor in [part] if products is None else [rest for rest, _ in products]:
            if factor.variables & SPACE:
                yield _stripped(factor.formula, "*/+-")


def _stripped(formula: Formula, operations: str) -> Formula:
    """Drops the outer factors, and perhaps the outer terms, that are free of position."""
    if not isinstance(formula, Operation) or formula.name not in list(operations):
        return formula
    first, second = formula.arguments
    if not second.variables & SPACE:
        return _stripped(first, operations)
    if formula.name == "/":
        return (_stripped(first, "*/") if first.variables & SPACE else Constant(1.0)) / _stripped(second, "*/")
    if not first.variables & SPACE:
        return _stripped(second, operations)
    return _stripped(first, "*/") * _stripped(second, "*/") if formula.name == "*" else formula


def _path(source: Source, end: float) -> SourcePath:
    """Points about half a spread apart, where the source has power."""
    assert source.at is not None and source.power is not None
    moves = end > 0 and any(coordinate.variables for coordinate in source.at)
    times = np.linspace(0, end, _PATH_SAMPLES if moves else 1)
    if moves and source.power.variables:
        switches = np.concatenate([[0], source.power.corners(end), [end]])
        times = np.union1d(times, np.linspace(switches[:-1], switches[1:], 1 + _PATH_SAMPLES // len(switches)))
        times = times[source.power(t=times) != 0]
    points = np.column_stack([np.broadcast_to(coordinate(t=times), times.shape) for coordinate in source.at])
    spread = source.spread and tuple(float(2 ** (np.round(2 * np.log2(s)) / 2)) for s in source.spread)
    if moves and len(points):
        travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
        step = min(spread) / 2 if spread else travelled[-1] / 256 + 1e-300
        points = points[np.unique(travelled // step, return_index=True)[1]]
    return SourcePath(points, spread)
