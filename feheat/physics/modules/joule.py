"""Joule heating: the electric potential in the materials that have a resistivity, and the heat of their current.

The nodes of a terminal share one unknown. The two fields meet only in the dense part of the tangent, so the sparse
part keeps two symmetric blocks, which Cholesky factors and multigrid can take.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.fem.basis import Basis, Integral
from feheat.fem.dofs import DofBlock
from feheat.fem.forms import WeakForm
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.linalg.sparse import combine, connected_labels
from feheat.mesh.mapping import side_measures
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.model.case import Case, values_in
from feheat.model.values import Value
from feheat.physics.declarations import Feature, FixedBlock, PhysicsModule, Trait
from feheat.physics.groups import cells_of_materials, place
from feheat.physics.materials import MaterialBlock, points_for
from feheat.physics.modules.fluid_films import NEEDS_IMPLICIT, SYSTEM_EXCLUDES, picking
from feheat.physics.term import AffineTerm, HeatFlowKey, Load, Term
from feheat.quantities import NodalField, Quantity, QuantityKind, Weights
from feheat.solvers.state import SolutionState

if TYPE_CHECKING:
    from feheat.physics.problem import Problem

_POTENTIAL = "potential"
_PERFECT = 1e-7
"""The least resistance of a contact, as a share of that of the whole model if it were made of its best conductor."""
_EXCLUDES = {
    **SYSTEM_EXCLUDES,
    **NEEDS_IMPLICIT,
    Trait.MOVING_MESH | Trait.PERIODIC_PAIR | Trait.MODES: "Give the heat of the current as a source instead.",
}


def _terminals(case: Case) -> list[str]:
    return [name for name, boundary in case.boundaries.items() if boundary.given("voltage", "current")]


def _is_wired(case: Case) -> bool:
    """Tell whether a current flows in any part of the run."""
    tables = (case.boundaries, *(stage.boundaries for stage in case.stages))
    return any(boundary.given("voltage", "current") for table in tables for boundary in table.values())


def _terminal_nodes(
    case: Case, mesh: Mesh, materials: Mapping[str, IntArray], boundaries: Mapping[str, IntArray]
) -> tuple[IntArray, dict[str, IntArray]]:
    """Return the nodes of the conductors that lie on no terminal, and those of each terminal."""
    cells = np.concatenate([[], *(own for name, own in materials.items() if case.materials[name].resistivity)])
    inner, terminals = mesh.nodes_of_cells(np.sort(cells).astype(int)), {}
    for name in _terminals(case):
        sides = boundaries[name][np.isin(boundaries[name] // SIDES_PER_CELL, cells)]
        if not len(sides):
            raise InputError(f"boundaries.{name} is a terminal on an insulator. Give its material a resistivity.")
        terminals[name] = mesh.nodes_of_sides(sides)
        if not np.isin(terminals[name], inner).all():
            raise InputError(f"boundaries.{name} touches another terminal, which is a short circuit. Part them.")
        inner = np.setdiff1d(inner, terminals[name])
    return inner, terminals


def _potential_rows(problem: "Problem") -> csr_array:
    """Return the matrix from the unknowns to the voltage at the nodes."""
    inner, terminals = _terminal_nodes(problem.case, problem.mesh, problem.domain.materials, problem.domain.boundaries)
    dofs = [problem.dofs[f"boundaries.{name}.terminal"].repeat(len(nodes)) for name, nodes in terminals.items()]
    nodes = np.concatenate([inner, *terminals.values()])
    return picking(nodes, problem.size).T.tocsr() @ picking(
        np.concatenate([problem.dofs[_POTENTIAL], *dofs]), problem.size
    )


class _BulkCurrent:
    """The current in one material, at its quadrature points."""

    def __init__(self, problem: "Problem", block: MaterialBlock, rows: csr_array) -> None:
        assert block.material.resistivity is not None
        self.resistivity, self.bases, self._space, self._rows = (
            block.material.resistivity,
            block.bases,
            problem.space,
            rows,
        )

    def parts(self, u: FloatArray, t: float) -> Iterator[tuple[Basis, FloatArray, FloatArray, FloatArray]]:
        """Yield each basis with the conductance, its slope with temperature, and the gradient of the voltage."""
        voltage = self._rows @ u
        for basis in self.bases:
            at = points_for(basis, self.resistivity), t, basis.values(u)
            conductance = 1 / self.resistivity(*at)
            yield basis, conductance, -self.resistivity.slope(*at) * conductance**2, basis.gradients(voltage)

    def charge(self, u: FloatArray, t: float) -> FloatArray:
        return sum(b.flux_load(sigma * field) for b, sigma, _, field in self.parts(u, t)) @ self._rows

    def heat(self, u: FloatArray, t: float) -> FloatArray:
        return -sum((b.load(sigma * (field**2).sum(axis=0)) for b, sigma, _, field in self.parts(u, t)), 0 * u)

    def charge_by_voltage(self, u: FloatArray, t: float) -> csr_array:
        integrals = [Integral(basis, WeakForm.DIFFUSION, np.atleast_2d(s)) for basis, s, _, _ in self.parts(u, t)]
        return self._rows.T.tocsr() @ self._space.matrix(integrals) @ self._rows

    def heat_by_temperature(self, u: FloatArray, t: float) -> csr_array:
        parts = self.parts(u, t)
        return self._space.matrix([Integral(b, WeakForm.MASS, -s * (field**2).sum(axis=0)) for b, _, s, field in parts])

    def charge_by_temperature(self, u: FloatArray, t: float) -> Callable[[FloatArray], FloatArray]:
        parts = [(basis, slope * field) for basis, _, slope, field in self.parts(u, t)]
        return lambda change: sum(b.flux_load(drift * b.values(change)) for b, drift in parts) @ self._rows

    def heat_by_voltage(self, u: FloatArray, t: float) -> Callable[[FloatArray], FloatArray]:
        parts = [(basis, -2 * sigma * field) for basis, sigma, _, field in self.parts(u, t)]
        return lambda change: sum(
            (b.load((doubled * b.gradients(self._rows @ change)).sum(axis=0)) for b, doubled in parts), 0 * change
        )


class _ContactCurrent:
    """The current across a contact, where both sides conduct. Each side gets half of its heat."""

    def __init__(self, interface: InterfaceQuadrature, rows: csr_array, resistance: Value, least: float) -> None:
        x, weights, first, second, _ = interface
        insulates = 1.0 * (np.diff(rows.indptr) == 0)
        kept = np.flatnonzero((abs(first) + abs(second)) @ insulates < 1e-9)
        self._x, self._weights, self._resistance, self._least = x[:, kept], weights[kept], resistance, least
        self._drop, self._mean = (first - second)[kept] @ rows, (first + second)[kept] / 2

    def _parts(self, u: FloatArray, t: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        at = self._x, t, self._mean @ u
        resistance = np.maximum(self._resistance(*at), self._least)
        return self._weights / resistance, -self._weights * self._resistance.slope(*at) / resistance**2, self._drop @ u

    def charge(self, u: FloatArray, t: float) -> FloatArray:
        conductance, _, drop = self._parts(u, t)
        return (conductance * drop) @ self._drop

    def heat(self, u: FloatArray, t: float) -> FloatArray:
        conductance, _, drop = self._parts(u, t)
        return -(conductance * drop**2) @ self._mean

    def charge_by_voltage(self, u: FloatArray, t: float) -> csr_array:
        return self._drop.T.tocsr() @ (diags_array(self._parts(u, t)[0]) @ self._drop)

    def heat_by_temperature(self, u: FloatArray, t: float) -> csr_array:
        _, slope, drop = self._parts(u, t)
        return self._mean.T.tocsr() @ (diags_array(-slope * drop**2) @ self._mean)

    def charge_by_temperature(self, u: FloatArray, t: float) -> Callable[[FloatArray], FloatArray]:
        _, slope, drop = self._parts(u, t)
        return lambda change: (slope * drop * (self._mean @ change)) @ self._drop

    def heat_by_voltage(self, u: FloatArray, t: float) -> Callable[[FloatArray], FloatArray]:
        conductance, _, drop = self._parts(u, t)
        return lambda change: (-2 * conductance * drop * (self._drop @ change)) @ self._mean


class CurrentTerm(Term):
    """With a flow key it is the heat of a current. Without one, it is the current that leaves each unknown."""

    description = "Joule heating"
    may_run_away = True

    def __init__(self, current: _BulkCurrent | _ContactCurrent, flow_key: HeatFlowKey | None = None) -> None:
        self._current, self.flow_key = current, flow_key

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return (self._current.heat if self.flow_key else self._current.charge)(T, t)

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return (self._current.heat_by_temperature if self.flow_key else self._current.charge_by_voltage)(T, t)

    def dense_tangent(self, T: FloatArray, t: float) -> Callable[[FloatArray], FloatArray]:
        return (self._current.heat_by_voltage if self.flow_key else self._current.charge_by_temperature)(T, t)

    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        return np.empty(0, dtype=int)


def _typical_resistivities(case: Case, mesh: Mesh) -> list[float]:
    """Return rough sizes of the resistivities, at room temperature where they hold there."""
    at = dict(zip("xyz", mesh.bounds.mean(axis=0), strict=False)) | {"t": 0.0, "T": case.degrees.from_kelvin(293.15)}
    values = (m.resistivity for m in case.materials.values() if m.resistivity and m.resistivity.variables <= at.keys())
    with np.errstate(all="ignore"):
        return [size for value in values if 0 < (size := abs(float(value.formula.evaluate(at)))) < np.inf] or [1e-7]


def _largest(value: Value | None, case: Case) -> float:
    end = case.analysis.period or case.analysis.end or (case.analysis.times or (0.0,))[-1]
    times = np.append(0.0, value.corners(end) if value and end else [])
    times = np.union1d(np.linspace(0, end, 101), (times + np.append(times[1:], end)) / 2)
    return float(np.abs(np.nan_to_num(value.formula.evaluate({"t": times}))).max()) if value else 0.0


class JouleHeating(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        for name, boundary in case.boundaries.items():
            for key in boundary.given("voltage", "current"):
                yield Feature(
                    ("boundaries", name, key), Trait.PASSIVE | Trait.BESIDE_FIXED | Trait.EXCLUSIVE, _EXCLUDES
                )
        if _terminals(case):
            yield Feature(("Joule heating",), Trait.SUPPLY, supplies=(Value.of(1),))

    def unknowns(self, case: Case, mesh: Mesh, boundaries: Mapping[str, IntArray]) -> Iterator[DofBlock]:
        """The scale is about the largest voltage, since errors that matter show in the temperatures too."""
        if not _terminals(case):
            return
        inner, terminals = _terminal_nodes(case, mesh, cells_of_materials(mesh, case.materials), boundaries)
        resistivity = max(_typical_resistivities(case, mesh))
        conductivities = (k.constant or 0.0 for m in case.materials.values() for k in values_in(m.conductivity))
        scales = [np.sqrt(resistivity * max(1.0, *conductivities))]
        for name in terminals:
            boundary, area = case.boundaries[name], side_measures(mesh, boundaries[name]).sum()
            ohms = resistivity * mesh.diameter / (area * (case.geometry.thickness or 1.0))
            scales += [_largest(boundary.voltage, case), _largest(boundary.current, case) * ohms]
        yield DofBlock(_POTENTIAL, "V", inner, max(scales), is_driving=True)
        yield from (
            DofBlock(f"boundaries.{name}.terminal", "V", None, max(scales), is_driving=True) for name in terminals
        )

    def fixed_blocks(self, case: Case) -> Iterator[FixedBlock]:
        for name, boundary in case.boundaries.items():
            if boundary.voltage is not None:
                yield FixedBlock(f"boundaries.{name}.terminal", boundary.voltage)

    def initial_values(self, case: Case) -> dict[str, float]:
        names = [f"boundaries.{name}.terminal" for name in _terminals(case)]
        return dict.fromkeys([_POTENTIAL, *names] if names else [], 0.0)

    def terms(self, problem: "Problem") -> list[Term]:
        case, size = problem.case, problem.size
        if not _terminals(case):
            return []
        rows, least = (
            _potential_rows(problem),
            _PERFECT * min(_typical_resistivities(case, problem.mesh)) * problem.mesh.diameter,
        )
        currents: dict[HeatFlowKey, _BulkCurrent | _ContactCurrent] = {
            HeatFlowKey("materials", block.name, "joule"): _BulkCurrent(problem, block, rows)
            for block in problem.material_blocks
            if block.material.resistivity
        }
        for name, interface in problem.interfaces.items():
            resistance = case.contacts[name].electrical_resistance or Value.of(0)
            currents[HeatFlowKey("contacts", name, "joule")] = _ContactCurrent(interface, rows, resistance, least)
        terms: list[Term] = [CurrentTerm(current) for current in currents.values()]
        terms += _junction_terms(problem, rows, terms[: -len(problem.interfaces)])
        _require_ground(problem, rows, terms)
        for name, boundary in case.boundaries.items():
            if boundary.current is not None:
                vector = Weights(problem.dofs[f"boundaries.{name}.terminal"], np.ones(1)).dense(size)
                terms.append(AffineTerm(None, [Load(vector, boundary.current)]))
        return terms + [CurrentTerm(current, key) for key, current in currents.items()]

    def outputs(self, problem: "Problem") -> Iterator[Quantity]:
        case = problem.case
        if not _is_wired(case):
            return
        keys = [HeatFlowKey("materials", name, "joule") for name, m in case.materials.items() if m.resistivity]
        keys += [HeatFlowKey("contacts", name, "joule") for name in case.contacts]
        yield Quantity(("electric", "power"), "Electric power", QuantityKind.POWER, flows=dict.fromkeys(keys, 1.0))
        for key in keys:
            yield Quantity(key, f"Joule heat in {key.name}", QuantityKind.POWER, is_headline=False, flows={key: 1.0})
        for name in _terminals(case):
            path, dofs = ("boundaries", name), problem.dofs[f"boundaries.{name}.terminal"]
            yield Quantity(
                (*path, "voltage"), f"Voltage of {name}", QuantityKind.VOLTAGE, weights=Weights(dofs, np.ones(1))
            )
            evaluate = partial(_terminal_current, problem, int(dofs[0]))
            yield Quantity((*path, "current"), f"Current in through {name}", QuantityKind.CURRENT, evaluate=evaluate)

    def fields(self, problem: "Problem") -> Iterator[NodalField]:
        if _is_wired(problem.case):
            rows = _potential_rows(problem) if _terminals(problem.case) else csr_array((problem.size,) * 2)
            yield NodalField("voltage", "Voltage", "V", partial(_voltage, problem, rows))
            yield NodalField("current_density", "Current density", "A/m²", partial(_current_density, problem, rows))


def _first_state(problem: "Problem") -> FloatArray:
    """Return temperatures at which the resistivities hold."""
    u = np.zeros(problem.size)
    for block in problem.material_blocks:
        u[block.nodes] = block.reference
    return u


def _junction_terms(problem: "Problem", rows: csr_array, terms: list[Term]) -> list[Term]:
    """Where a third material meets the edge of a contact, its node follows the mean of the conductors beside it."""
    conducts = diags_array(1.0 * (np.diff(rows.indptr) > 0))
    weights = csr_array(conducts @ problem.domain.junctions @ conducts)
    if not len(nodes := np.flatnonzero(totals := weights.sum(axis=1))):
        return []
    gaps = (picking(nodes, problem.size) - diags_array(1 / totals[nodes]) @ weights[nodes]) @ rows
    conductances = sum(term.tangent(_first_state(problem), 0.0).diagonal() for term in terms)  # type: ignore[union-attr]
    return [AffineTerm(gaps.T.tocsr() @ (diags_array(1e4 * (rows @ conductances)[nodes]) @ gaps))]


def _require_ground(problem: "Problem", rows: csr_array, terms: list[Term]) -> None:
    u = _first_state(problem)
    label = connected_labels(combine([(1, matrix) for term in terms if (matrix := term.tangent(u, 0.0)) is not None]))
    grounds = [f"boundaries.{name}.terminal" for name, boundary in problem.case.boundaries.items() if boundary.voltage]
    floats = rows @ (1.0 * ~np.isin(label, [label[problem.dofs[block][0]] for block in grounds]))
    for block in problem.material_blocks:
        for node in block.nodes[floats[block.nodes] > 0][: bool(block.material.resistivity)]:
            raise InputError(
                f"The conductor of materials.{block.name} at {place(problem.points[node])} has no path to ground. Give "
                "one of its faces a voltage, join it to a conductor that has one, or remove its resistivity."
            )


def _terminal_current(problem: "Problem", dof: int, state: SolutionState) -> float:
    terms, t = problem.declared_terms, problem.moment(state.u, state.t * (1 - 1e-10))
    return sum(term.residual(state.u, t)[dof] for term in terms if isinstance(term, CurrentTerm) and not term.flow_key)


def _voltage(problem: "Problem", rows: csr_array, state: SolutionState) -> FloatArray:
    """An insulator has none."""
    voltage, blocks = rows @ state.u, problem.material_blocks
    return np.concatenate([voltage[block.nodes] * (1 if block.material.resistivity else np.nan) for block in blocks])


def _current_density(problem: "Problem", rows: csr_array, state: SolutionState) -> FloatArray:
    voltage, parts = rows @ state.u, []
    for block in problem.material_blocks:
        nodes, density = block.nodes, np.zeros((problem.mesh.dim, len(block.nodes)))
        if resistivity := block.material.resistivity:
            pairs = [basis.nodal_gradients(voltage) for basis in block.bases]
            sums, weights = (np.sum(part, axis=0) for part in zip(*pairs, strict=True))
            density -= sums[:, nodes] / np.maximum(weights[nodes], 1e-300)
            density /= resistivity(problem.points[nodes].T, state.t, state.u[nodes])
        parts.append(density.T)
    return np.concatenate(parts)
