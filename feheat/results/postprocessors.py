"""Postprocessors turn solutions into the summary's numbers and the result's fields. Each declares its quantities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis
from feheat.physics.materials import bases_of
from feheat.physics.pairing import is_tied
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS
from feheat.quantities import ANY, NodalField, Quantity, QuantityKind, SummaryPath, Weights
from feheat.results.catalogue import STANDARD, declare
from feheat.results.extremes import ExtremeSearch, nodal_extremes
from feheat.results.fields import Series, Stored
from feheat.results.frames import Frames, LinearResponse
from feheat.results.output_mesh import OutputMesh
from feheat.results.plausibility import PhysicalBounds
from feheat.results.probing import probe_rows
from feheat.solvers.state import SolutionState


class Outputs(NamedTuple):
    values: dict[SummaryPath, FloatArray]
    """Each has an entry for every frame."""
    fields: Mapping[str, Series] = {}
    """They live on the nodes of the output mesh."""


class Postprocessor(ABC):
    quantities: Sequence[Quantity] = ()
    fields: Sequence[NodalField] = ()
    """Those that are not standard."""

    @abstractmethod
    def evaluate(self, frames: Frames) -> Outputs: ...


def frame_by_frame(
    frames: Frames, evaluate: Callable[[SolutionState], tuple[Mapping[SummaryPath, Any], Mapping[str, FloatArray]]]
) -> Outputs:
    """Gather the values and the fields of a postprocessor that is not linear in the unknowns."""
    values: dict[SummaryPath, list[Any]] = {}
    series: dict[str, Stored] = {}
    for numbers, fields in map(evaluate, frames):
        for path, number in numbers.items():
            values.setdefault(path, []).append(number)
        for name, field in fields.items() if frames.is_reported else ():
            series.setdefault(name, Stored()).append(field.astype(np.float32))
    return Outputs({path: np.array(row, dtype=float) for path, row in values.items()}, series)


def outputs_of(postprocessors: Iterable[Postprocessor], frames: Frames) -> Outputs:
    values: dict[SummaryPath, FloatArray] = {}
    fields: dict[str, Series] = {}
    for outputs in (postprocessor.evaluate(frames) for postprocessor in postprocessors):
        values |= outputs.values
        fields |= outputs.fields
    return Outputs(values, fields)


def needed_for(postprocessors: Sequence[Postprocessor], paths: Iterable[Sequence[str | int]]) -> list[Postprocessor]:
    """Return the postprocessors that declare a quantity at one of the paths."""
    wanted = [tuple(step for step in path if isinstance(step, str)) for path in paths]
    return [post for post in postprocessors if any(q.matches(path) for q in post.quantities for path in wanted)]


class Functionals(Postprocessor):
    """This evaluates the quantities that bring their own weights or their own function, and repeats constants."""

    def __init__(self, quantities: Sequence[Quantity], constants: Mapping[SummaryPath, float] | None = None) -> None:
        self._constants = constants or {}
        self.quantities = [*quantities, *(declare(*path) for path in self._constants)]

    def evaluate(self, frames: Frames) -> Outputs:
        values = {path: np.full(len(frames), constant) for path, constant in self._constants.items()}
        for quantity in self.quantities:
            if quantity.evaluate is not None:
                values[quantity.path] = np.array([quantity.evaluate(state) for state in frames], dtype=float)
            elif quantity.flows is not None:
                parts = (factor * frames.flows.get(key, 0.0) for key, factor in quantity.flows.items())
                values[quantity.path] = np.zeros(len(frames)) + sum(parts)
            elif quantity.weights is not None:
                values[quantity.path] = frames.combine(quantity.weights.apply(frames.shapes))
        return Outputs(values)


class DeclaredFields(Postprocessor):
    def __init__(self, fields: Sequence[NodalField]) -> None:
        self.fields = fields

    def evaluate(self, frames: Frames) -> Outputs:
        if not (self.fields and frames.is_reported):
            return Outputs({})
        return frame_by_frame(
            frames, lambda state: ({}, {f.name: f.evaluate(state) for f in self.fields if f.evaluate})
        )


class TemperatureField(Postprocessor):
    def __init__(self, output_mesh: OutputMesh) -> None:
        self._nodes = output_mesh.nodes

    def evaluate(self, frames: Frames) -> Outputs:
        return Outputs({}, {"temperature": frames.series(frames.shapes[:, self._nodes])} if frames.is_reported else {})


class TemperatureExtremes(Postprocessor):
    """This gives the lowest and the highest temperature of some cells or facets, which may go by several names."""

    def __init__(
        self, names: Sequence[SummaryPath], search: ExtremeSearch, probes: Sequence[Weights], bounds: PhysicalBounds
    ) -> None:
        self._search, self._bounds = search, bounds
        self._probes = [row for row in probes if np.isin(row.dofs[np.abs(row.values) > 1e-7], search.dofs).all()]
        self.quantities = [
            declare(*name, key, derivative=partial(self._gradient, sign))
            for name in names
            for key, sign in (("min", -1), ("max", 1))
        ]

    def _extremes(self, frames: Frames) -> FloatArray:
        """Beside a jump a polynomial swings past what physics allows. Only a node or a probe can show such a value."""
        at_nodes, of_field = self._search.extremes(frames)
        if (of_field != at_nodes).any():
            of_field = of_field.clip(*self._bounds.limits)
        found = np.vstack([at_nodes, of_field, *(frames.combine(row.apply(frames.shapes)) for row in self._probes)])
        return np.array([found.min(axis=0), found.max(axis=0)])

    def evaluate(self, frames: Frames) -> Outputs:
        extremes = self._extremes(frames)
        return Outputs({quantity.path: extremes[int(quantity.extreme > 0)] for quantity in self.quantities})

    def _gradient(self, sign: int, unknowns: FloatArray, t: float) -> Weights:
        frames = Frames.of(SolutionState(t, unknowns))
        return self._search.weights(frames, sign, self._extremes(frames)[int(sign > 0), 0])


def temperature_outputs(problem: Problem, bounds: PhysicalBounds) -> list[Postprocessor]:
    """Return the postprocessors of the probes, the means, the jumps, the areas and the extremes."""
    rows = probe_rows(problem)
    probes = [Weights(rows.indices[a:b], rows.data[a:b]) for a, b in zip(rows.indptr, rows.indptr[1:], strict=False)]
    linear = [declare("probes", name, weights=row) for name, row in zip(problem.case.probes, probes, strict=True)]
    areas: dict[SummaryPath, float] = {}
    extremes: list[Postprocessor] = []
    for names, bases, searched in _groups(problem):
        measures = np.sum([basis.nodal_measure for basis in bases], axis=0)
        weights = Weights.of(measures / measures.sum())
        linear += [declare(*name, "mean", weights=weights) for name in names]
        areas |= {(*name, "area"): float(measures.sum()) for name in names if name[0] == "boundaries"}
        extremes.append(TemperatureExtremes(names, ExtremeSearch(searched, problem.size), probes, bounds))
    for name, (_, measures, first, second, _) in problem.interfaces.items():
        jump = (measures / measures.sum()) @ (first - second) * (not is_tied(problem.case.contacts[name]))
        linear.append(declare("contacts", name, "jump", weights=Weights.of(jump)))
        areas["contacts", name, "area"] = float(measures.sum())
    # This order is that of the summary's keys, and so of the columns in history.csv.
    regions = problem.domain.regions
    ranked = sorted(
        regions,
        key=lambda name: len(regions[name]) == problem.mesh.cell_count and not len(problem.domain.covered_sides),
    )
    linear.sort(key=lambda quantity: ranked.index(quantity.path[1]) if quantity.path[0] == "regions" else 0)
    return [Functionals(linear), *extremes, Functionals((), areas)]


def _groups(problem: Problem) -> Iterator[tuple[list[SummaryPath], list[Basis], list[Basis]]]:
    """Yield each group's names, the bases of its mean and those of its extremes. The body's include its coatings."""
    regions, everything = problem.domain.regions, np.arange(problem.mesh.cell_count)
    coatings = problem.space.bases(block for block, _ in problem.domain.outside(problem.domain.covered_sides))
    groups: list[tuple[list[SummaryPath], Any]] = [([("temperature",)], everything)]
    for name, cells in regions.items():
        same = next((names for names, others in groups[bool(coatings) :] if np.array_equal(cells, others)), None)
        groups += [] if same else [([], cells)]
        (same or groups[-1][0]).append(("regions", name))
    for index, (names, cells) in enumerate(groups):
        bases = bases_of(problem.space, problem.material_blocks, cells)
        yield names, bases, bases + (coatings if index == 0 else [])
    for name, bases in problem.surfaces.items():
        yield [("boundaries", name)], bases, bases


class FluxRecovery(Postprocessor):
    """This gives the heat flux at the nodes. Frames with weights come only from linear models."""

    quantities = (declare("heat_flux", "min"), declare("heat_flux", "max"))

    def __init__(self, output_mesh: OutputMesh) -> None:
        self._blocks = output_mesh.problem.material_blocks
        self._response = LinearResponse(lambda shape: self._flux(SolutionState(0.0, shape)), partial(np.ptp, axis=1))

    def _flux(self, state: SolutionState) -> FloatArray:
        return np.hstack([b.nodal_flux(state.delayed.get(b.name, state.u), state.t) for b in self._blocks]).T

    def evaluate(self, frames: Frames) -> Outputs:
        if frames.weights is None:
            fluxes = np.array([self._flux(state) for state in frames])
        else:
            images, weights = self._response(frames)
            fluxes, frames = np.array(images), replace(frames, weights=weights)
        vectors = fluxes if fluxes.shape[2] > 1 else np.pad(fluxes, ((0, 0), (0, 0), (0, 1)))
        values = dict(zip((q.path for q in self.quantities), nodal_extremes(frames, vectors)[0], strict=True))
        return Outputs(values, {"heat_flux": frames.series(fluxes.astype(np.float32, copy=False))})


class HeatFlowOutputs(Postprocessor):
    """This sums up the flows of a solution. Beyond the boundaries, the last step of a flow's path is its mechanism."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        flows = [q for q in (*STANDARD, *problem.outputs) if q.kind in (QuantityKind.HEAT_FLOW, QuantityKind.POWER)]
        self.quantities = [
            *(quantity for quantity in flows if (quantity.weights, quantity.flows, quantity.evaluate) == (None,) * 3),
            *(declare("boundaries", n, "heat_flow", derivative=partial(self._gradient, n)) for n in problem.surfaces),
        ]

    def evaluate(self, frames: Frames) -> Outputs:
        zero = np.zeros(len(frames))
        values: dict[SummaryPath, FloatArray] = {
            ("boundaries", name, "heat_flow"): zero for name in self._problem.domain.insulated
        }
        for (section, name, mechanism), flow in frames.flows.items():
            if section == "boundaries":
                values[section, name, "heat_flow"] = values.get((section, name, "heat_flow"), zero) + flow
                values[section, name, "mechanisms", mechanism] = flow
            else:
                values[section, name, "heat_flow" if mechanism == ACROSS else mechanism] = flow
        return Outputs(values)

    def _gradient(self, name: str, unknowns: FloatArray, t: float) -> Weights:
        """It leaves out how two fixed faces share the heat of the nodes that they have in common."""
        problem = self._problem
        fixed, row = np.zeros((2, problem.size))
        if name in problem.constraint_handler.fixed:
            fixed[problem.constraint_handler.fixed[name].nodes] = 1
            problem.constraints.follow(fixed)
        for term in problem.terms:
            key = term.flow_key
            acts_here = key is not None and key[:2] == ("boundaries", name) and key.mechanism != ACROSS
            if (fixed.any() or acts_here) and (tangent := term.tangent(unknowns, t)) is not None:
                row += (fixed - acts_here) @ tangent
        return Weights.of(row)


def standard_postprocessors(output_mesh: OutputMesh, bounds: PhysicalBounds | None = None) -> list[Postprocessor]:
    """Return the postprocessors that every problem has."""
    problem = output_mesh.problem
    return [
        TemperatureField(output_mesh),
        *temperature_outputs(problem, bounds or PhysicalBounds(problem)),
        HeatFlowOutputs(problem),
        Functionals(problem.outputs),
        DeclaredFields(problem.fields),
        FluxRecovery(output_mesh),
    ]


def declared_by(postprocessors: Iterable[Postprocessor]) -> dict[SummaryPath, Quantity]:
    """Return the quantities that are declared by name, with their weights and gradients."""
    return {q.path: q for post in postprocessors for q in post.quantities if ANY not in q.path}
