"""Streams: fluids that warm or cool along a path.

A path is cut into equal segments. The unknowns are the temperature at the inlet and at the end of each segment, where
the segment's own capacity lies. That upwind choice keeps a front from oscillating, at the price of spreading it.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, warn
from feheat.fem.dofs import DofBlock
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.mesh.mesh import Mesh
from feheat.mesh.quadrature import quadrature
from feheat.model.case import Case
from feheat.model.values import Value
from feheat.physics.declarations import Feature, PhysicsModule, Trait
from feheat.physics.modules.capacity import diagonal_matrix
from feheat.physics.modules.fluid_films import (
    LEAST_RATE,
    NEEDS_IMPLICIT,
    SYSTEM_EXCLUDES,
    FluidExchange,
    WettedFaces,
    film_features,
    films_to,
    picking,
)
from feheat.physics.network import correlations_on, entry_temperature, flow_of, fluid_of
from feheat.physics.term import ADVECTION, AffineTerm, HeatFlowKey, Load, Term, TransferTerm
from feheat.quantities import Quantity, QuantityKind, Weights
from feheat.solvers.state import SolutionState

if TYPE_CHECKING:
    from feheat.physics.problem import Problem

_SEGMENTS = {1: 100, 2: 200, 3: 400}
"""The number goes with the order of the elements, so that the estimate of the error sees that of the stream."""
_MOST_POINTS = 30_000
"""Faces that are longer than a segment get more quadrature points, up to about this many on a boundary."""
_SPECIFIC_HEAT_DRIFT = 0.02


class VaryingTransport(Term):
    """A constant matrix times a capacity rate that varies in time."""

    linear = True

    def __init__(self, matrix: csr_array, rate: Value, flow_key: HeatFlowKey | None) -> None:
        self._matrix, self._rate, self.flow_key = matrix, rate, flow_key

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return max(float(self._rate(t=t)), LEAST_RATE) * (self._matrix @ T)

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return max(float(self._rate(t=t)), LEAST_RATE) * self._matrix


def _transport(size: int, sources: IntArray, targets: IntArray, rate: Value, flow_key: HeatFlowKey | None) -> Term:
    """Return the term of fluid that flows from each source into its target."""
    matrix = picking(targets, size).T.tocsr() @ (picking(targets, size) - picking(sources, size))
    term: Term = VaryingTransport(matrix, rate, flow_key)
    if rate.constant is not None:
        term = TransferTerm(term.tangent(np.zeros(size), 0.0), (), flow_key)
    term.symmetric = False
    return term


class _GivenInlet(AffineTerm):
    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        return np.flatnonzero(self.loads[0].vector)


def distances_along(path: FloatArray, x: FloatArray) -> FloatArray:
    """Return how far along a polyline (vertices, dim) its nearest point to each of these (dim, points) lies."""
    nearest, along, travelled = np.full(x.shape[1], np.inf), np.zeros(x.shape[1]), 0.0
    for start, step in zip(path, np.diff(path, axis=0), strict=False):
        length, offsets = np.linalg.norm(step), x.T - start
        shares = (offsets @ step / (length**2 or 1.0)).clip(0, 1)
        distances = np.linalg.norm(offsets - shares[:, None] * step, axis=1)
        is_nearer = distances < nearest * (1 - 1e-9)
        nearest[is_nearer], along[is_nearer] = distances[is_nearer], travelled + length * shares[is_nearer]
        travelled += float(length)
    return along


def _length(path: Sequence[Sequence[float]] | None) -> float:
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum()) if path else 0.0


class _Route:
    """The faces of a stream, sorted into its segments."""

    def __init__(self, problem: "Problem", name: str) -> None:
        self.dofs, path = problem.dofs[f"streams.{name}"], problem.case.streams[name].path
        self._path, self._spacing = path, _length(path) / (len(self.dofs) - 1)
        self._is_wetted = np.zeros(len(self.dofs) - 1, dtype=bool)
        """Whether a face lies beside each segment."""
        self.faces = {}
        for key in films_to(problem.case, name):
            parts = InterfaceQuadrature.of([self._quadrature(problem, basis.block) for basis in problem.surfaces[key]])
            self.faces[key] = WettedFaces(parts, self.dofs[1 + self._segments(parts.x)])

    def _segments(self, x: FloatArray) -> IntArray:
        if self._path is None:
            return np.zeros(x.shape[1], dtype=int)
        return (distances_along(np.array(self._path), x) / self._spacing).astype(int).clip(0, len(self.dofs) - 2)

    def _quadrature(self, problem: "Problem", block: Any) -> InterfaceQuadrature:
        corners = problem.points[block.nodes[:, : block.type.corner_count]]
        segments = self._segments(corners.reshape(-1, problem.mesh.dim).T).reshape(corners.shape[:2])
        # A face that lies between two passes does not cover the path from one to the other.
        spans = np.ptp(segments, axis=1)
        is_whole = spans * self._spacing <= 2 * np.linalg.norm(np.ptp(corners, axis=1), axis=1) + self._spacing
        first, last = segments[is_whole].min(axis=1), segments[is_whole].max(axis=1)
        count = len(self.dofs)
        self._is_wetted |= (
            np.cumsum(np.bincount(first, minlength=count) - np.bincount(last + 1, minlength=count))[:-1] > 0
        )
        wanted = min(spans.max(), 16, (_MOST_POINTS / len(corners)) ** (1 / max(block.type.dim, 1)))
        degree = max(2 * block.type.order + problem.space.measure.radial_power, 2 * int(wanted) - 1)
        return InterfaceQuadrature.between(problem.space, block, block.nodes, quadrature(block.type, degree))

    def capacity_shares(self) -> FloatArray:
        """A wetted segment without a quadrature point hands its fluid to the nearest that has one."""
        owners = np.arange(len(self._is_wetted))
        if self.faces:
            used = np.unique(np.concatenate([faces.dofs for faces in self.faces.values()])) - self.dofs[1]
            owners = np.where(self._is_wetted, used[np.abs(owners[:, None] - used).argmin(axis=1)], owners)
        return np.bincount(owners, minlength=len(owners)) / len(owners)


def _pipe(case: Case, name: str) -> tuple[float, int] | None:
    """Return the diameter and the number of a stream's pipes, if it runs in pipes."""
    pipes = [(c.diameter, c.channels or 1) for c in correlations_on(case, name) if c.kind == "pipe" and c.diameter]
    return (diameter, 1) if (diameter := case.streams[name].diameter) else next(iter(pipes), None)


def _capacity(case: Case, name: str) -> float:
    stream = case.streams[name]
    if stream.capacity is not None or not (pipe := _pipe(case, name)) or not (fluid := fluid_of(case, name)):
        return stream.capacity or 0.0
    state = fluid(case.degrees.to_kelvin(entry_temperature(case, name)))
    specific_heat = stream.specific_heat or state.specific_heat * case.degrees.kelvins
    return float(pipe[1] * np.pi / 4 * pipe[0] ** 2 * _length(stream.path) * state.density * specific_heat)


def _hydraulics(problem: "Problem", name: str, index: int, state: SolutionState) -> float:
    """Return the Reynolds number, or else the pressure drop of smooth straight pipe, at the mean temperature."""
    from fluids import friction_factor

    case = problem.case
    pipe, fluid = _pipe(case, name), fluid_of(case, name)
    assert pipe and fluid
    properties = fluid(case.degrees.to_kelvin(state.u[problem.dofs[f"streams.{name}"]].mean()))
    flux = float(flow_of(case, name)[0](t=problem.moment(state.u, state.t * (1 - 1e-10)))) / (
        pipe[1] * np.pi / 4 * pipe[0] ** 2
    )
    reynolds = float(flux * pipe[0] / properties.viscosity)
    if not index or not reynolds:
        return reynolds
    head = flux**2 / (2 * float(properties.density))
    return friction_factor(reynolds) * _length(case.streams[name].path) / pipe[0] * head


class Streams(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        excludes = SYSTEM_EXCLUDES | NEEDS_IMPLICIT
        for name, stream in case.streams.items():
            inlets = () if isinstance(stream.inlet, tuple) else (stream.inlet,)
            yield Feature(("streams", name), Trait.NO_CAPACITY, excludes, ambients=inlets)
            yield from film_features(case, name)

    def unknowns(self, case: Case, mesh: Mesh, boundaries: Mapping[str, IntArray]) -> Iterator[DofBlock]:
        for name, stream in case.streams.items():
            if stream.path and ({len(point) for point in stream.path} != {mesh.dim} or not _length(stream.path)):
                raise InputError(f"streams.{name}.path needs different points, with {mesh.dim} coordinates each.")
            segments = _SEGMENTS[case.mesh.order] if stream.path else 1
            yield DofBlock(f"streams.{name}", case.degrees.symbol, components=segments + 1)

    def initial_values(self, case: Case) -> dict[str, float]:
        """A stream starts at the one initial temperature of the case, or else at that of its inlet."""
        is_even = case.initial and getattr(case.initial.temperature, "constant", None) is not None
        return {f"streams.{name}": entry_temperature(case, name) for name in case.streams if not is_even}

    def terms(self, problem: "Problem") -> Iterator[Term]:
        case, size = problem.case, problem.size
        _require_enough_supply(case)
        for name, stream in case.streams.items():
            route, rate = _Route(problem, name), flow_of(case, name)[1]
            dofs = route.dofs
            if isinstance(stream.inlet, Value):
                inlet = Weights(dofs[:1], np.array([float(rate()) or 1.0])).dense(size)
                yield _GivenInlet(diagonal_matrix(inlet), [Load(inlet, stream.inlet)])
            for feeder in stream.feeders:
                is_node = feeder in case.nodes
                outlet = problem.dofs[f"{'nodes' if is_node else 'streams'}.{feeder}"][-1:]
                yield _transport(size, outlet, dofs[:1], rate if is_node else flow_of(case, feeder)[1], None)
            yield _transport(size, dofs[:-1], dofs[1:], rate, HeatFlowKey("streams", name, ADVECTION))
            if stream.to:
                returned = HeatFlowKey("nodes", stream.to, ADVECTION)
                yield _transport(size, dofs[-1:], problem.dofs[f"nodes.{stream.to}"], rate, returned)
            yield from FluidExchange(case, name, route.faces, rate).terms(
                HeatFlowKey("streams", name, "heat_flow"), size
            )

    def storage(self, problem: "Problem") -> Iterator[Term]:
        for name in problem.case.streams:
            if capacity := _capacity(problem.case, name):
                route = _Route(problem, name)
                shares = np.bincount(route.dofs[1:], route.capacity_shares(), problem.size)
                yield AffineTerm(diagonal_matrix(capacity * shares))

    def outputs(self, problem: "Problem") -> Iterator[Quantity]:
        case, Kind = problem.case, QuantityKind
        for name, stream in case.streams.items():
            path, dofs = ("streams", name), problem.dofs[f"streams.{name}"]
            for key, dof in (("inlet", dofs[:1]), ("outlet", dofs[-1:])):
                row, label = Weights(dof, np.ones(1)), f"{key.title()} of {name}"
                yield Quantity((*path, key), label, Kind.TEMPERATURE, is_headline=key == "outlet", weights=row)
            gained = {HeatFlowKey(*path, "heat_flow"): 1.0}
            yield Quantity((*path, "heat_flow"), f"Heat into {name} from faces", Kind.HEAT_FLOW, flows=gained)
            yield Quantity((*path, ADVECTION), f"Heat carried in by {name}", Kind.POWER, is_headline=False)
            if _pipe(case, name) and fluid_of(case, name):
                figures = [("reynolds", "Reynolds number of", ""), ("pressure_drop", "Pressure drop of", "Pa")]
                for index, (key, label, unit) in enumerate(figures if stream.path else figures[:1]):
                    evaluate = partial(_hydraulics, problem, name, index)
                    yield Quantity((*path, key), f"{label} {name}", Kind.FIGURE, unit, evaluate=evaluate)

    def review(self, problem: "Problem", summary: dict[str, Any]) -> None:
        case, degrees = problem.case, problem.case.degrees
        for name, stream in case.streams.items():
            if (fluid := fluid_of(case, name)) is None:
                continue
            inlet, outlet = (degrees.to_kelvin(np.array(summary["streams"][name][end])) for end in ("inlet", "outlet"))
            if np.min(outlet) < fluid.limits[0] or np.max(outlet) > fluid.limits[1]:
                low, high = map(degrees.from_kelvin, fluid.limits)
                warn(
                    f"streams.{name} leaves the range from {low:.4g} to {high:.4g} {degrees.symbol}, in which "
                    f"{fluid.name} keeps its phase. Boiling and freezing are not modelled. Check its flow and pressure."
                )
            used = fluid(degrees.to_kelvin(entry_temperature(case, name))).specific_heat
            drift = np.abs(fluid((inlet + outlet) / 2).specific_heat / used - 1).max()
            if drift > _SPECIFIC_HEAT_DRIFT and not stream.specific_heat:
                warn(
                    f"streams.{name} has the specific heat of {fluid.name} at its first inlet temperature, which is "
                    f"{drift:.0%} off at its mean temperature. Give specific_heat."
                )


def _require_enough_supply(case: Case) -> None:
    """Refuse branches that take more fluid than reaches them, and mixtures that take only a part of a stream."""
    for name, stream in case.streams.items():
        takers = {key: other for key, other in case.streams.items() if name in other.feeders}
        supply = flow_of(case, name)[0].constant
        if takers and (stream.to or (len(takers) > 1 and any(len(other.feeders) > 1 for other in takers.values()))):
            raise InputError(
                f"streams.{name} flows into a node or a mixture, and into something else too. Divide it into "
                "branches first, each with its own mass_flow."
            )
        feeders = {feeder for other in takers.values() for feeder in other.feeders}
        flows = [[flow_of(case, key)[0].constant for key in keys] for keys in (takers, feeders)]
        if supply is not None and None not in flows[0] + flows[1]:
            taken, given = (sum(filter(None, parts)) for parts in flows)
            if taken > 1.001 * given:
                raise InputError(
                    f"streams.{' and streams.'.join(takers)}: {taken:g} kg/s flow on, but only {given:g} kg/s arrive. "
                    "Give each branch its share as mass_flow."
                )
