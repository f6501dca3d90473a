"""Design figures between two environments: coupling coefficient, U-value, psi, chi and the like, after ISO 10211.

They are per kelvin whatever the case's unit.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feheat.analyses.steady import steady_state
from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, suggest, warn
from feheat.mesh.topology import components
from feheat.model.case import Case, values_in
from feheat.model.conditions import Boundary, Contact
from feheat.model.settings import Analysis, Design
from feheat.model.values import Value
from feheat.physics.flux_law import total_measure
from feheat.physics.problem import Problem
from feheat.results.record import plain


class _Response(NamedTuple):
    """To an inside that is one degree warmer than all else."""

    leaving: dict[str, float]
    """The heat flow out through each other environment."""
    inside_mean: float
    inside_min: float
    outside_mean: float


def design_figures(problem: Problem, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The figures of each `[design.NAME]` table. `summary` is that of the problem's own solve."""
    check_design(problem)
    responses: dict[frozenset[str], tuple[FloatArray, dict[str, float]]] = {}
    figures = {}
    for name, design in problem.case.design.items():
        inside, outside = (list(dict.fromkeys(side)) for side in design.between)
        if _nonlinearity(problem.case):
            response = _solved_response(problem, summary, inside, outside)
        else:
            if frozenset(inside) not in responses:
                responses[frozenset(inside)] = _unit_solve(problem, inside)
            response = _unit_response(problem, *responses[frozenset(inside)], inside, outside)
        figures[name] = _figures(problem, name, response, inside, outside)
        if problem.case.analysis.type == "periodic" and _has_air(problem, inside):
            from feheat.analyses.periodic import wall_response

            figures[name] = wall_response(problem, inside, outside) | figures[name]
    return plain(figures)


def check_design(problem: Problem) -> None:
    """Refuses what has no design figures. It needs no solve."""
    case = problem.case
    for name, design in case.design.items():
        key = f"design.{name}"
        inside, outside = design.between
        for boundary in (*inside, *outside):
            if boundary not in case.boundaries:
                known = suggest(boundary, case.boundaries, "boundaries")
                raise InputError(f"{key}.between: '{boundary}' is not one of the case's [boundaries]. {known}")
        for boundary in set(inside) & set(outside):
            raise InputError(f"{key}.between: '{boundary}' is on both sides. Remove it from one.")
        is_heated = all(_is_heater(case.boundaries[boundary]) for boundary in inside)
        for boundary in outside if is_heated else (*inside, *outside):
            if not _is_environment(case.boundaries[boundary]):
                raise InputError(
                    f"{key}.between: '{boundary}' has no temperature, convection or radiation. Give it one. "
                    "Faces that only take a flux or a power can be the first side, by themselves."
                )
        if any(m.velocity for m in case.materials.values()) or any(b.ablation for b in case.boundaries.values()):
            raise InputError(f"{key}: a body that moves or ablates has no design figures. Remove the table.")
        _check_flanking(problem, key, design)
        if cause := _nonlinearity(case):
            _check_solved_state(case, key, design, cause)


def _is_environment(boundary: Boundary) -> bool:
    return bool(boundary.given("temperature", "convection") or (boundary.radiation and boundary.radiation.ambient))


def _is_heater(boundary: Boundary) -> bool:
    return bool(boundary.given("flux", "power")) and not _is_environment(boundary)


def _has_air(problem: Problem, side: Sequence[str]) -> bool:
    return _is_environment(problem.case.boundaries[side[0]])


def _is_section(problem: Problem) -> bool:
    """Whether the model is the cross-section of a linear bridge."""
    return problem.mesh.dim == 2 and problem.case.geometry.symmetry is None


def _check_flanking(problem: Problem, key: str, design: Design) -> None:
    for index, element in enumerate(design.flanking):
        if problem.mesh.dim == 1:
            raise InputError(f"{key}.flanking: a 1D model has no thermal bridge. Remove it.")
        if _is_section(problem) and not (element.u_value and element.length):
            raise InputError(f"{key}.flanking[{index}]: in a 2D section, give u_value and length.")
        if not _is_section(problem) and element.u_value and element.length:
            raise InputError(f"{key}.flanking[{index}]: in a solid, u_value goes with area, and psi with length.")


def _nonlinearity(case: Case) -> str | None:
    """What keeps the heat flows from being fixed multiples of the temperature differences."""
    surfaces: list[tuple[str, Boundary | Contact]] = [*case.boundaries.items(), *case.contacts.items()]
    for name, part in surfaces:
        if part.radiation:
            return f"the radiation of '{name}'"
    for name, material in case.materials.items():
        if material.liquid and material.liquid.conductivity:
            return f"materials.{name}.liquid.conductivity"
    conductances = (
        *(material.conductivity for material in case.materials.values()),
        *((own.resistance, own.conductance) for own in case.contacts.values()),
        *((b.convection.h, b.convection.resistance) for b in case.boundaries.values() if b.convection),
        *((own.layer.conductivity, own.layer.in_plane) for _, own in surfaces if own.layer),
    )
    varying = [value for value in values_in(conductances) if value.variables & {"T", "t"}]
    varying += [value for _, value in _supplies(case) if "T" in value.variables]
    return f"{varying[0].key}, which varies with temperature or time" if varying else None


def _supplies(case: Case) -> Iterator[tuple[str | None, Value]]:
    """Heat that is put in whatever the environments do, each with its boundary if it has one."""
    for name, boundary in case.boundaries.items():
        yield from ((name, value) for value in values_in((boundary.flux, boundary.power)))
    others = (
        *((source.power, source.power_density) for source in case.sources.values()),
        *(contact.flux for contact in case.contacts.values()),
        *(pair.drop for pair in case.periodic.values()),
    )
    yield from ((None, value) for value in values_in(others))


def _temperatures(case: Case, side: Sequence[str]) -> set[float | None]:
    """Those of a side's environments; None stands for one that varies."""
    found = (
        (own.temperature, own.convection and own.convection.ambient, own.radiation and own.radiation.ambient)
        for own in (case.boundaries[name] for name in side)
    )
    return {value.constant for value in values_in(tuple(found))}


def _check_solved_state(case: Case, key: str, design: Design, cause: str) -> None:
    inside, outside = design.between
    warm, cold = _temperatures(case, inside), _temperatures(case, outside)
    others = [name for name, own in case.boundaries.items() if _is_environment(own) and name not in inside + outside]
    supplied = [value for name, value in _supplies(case) if value.constant != 0 and (warm or name not in inside)]
    if case.analysis.type != "steady":
        need = "a steady analysis"
    elif others:
        need = f"just two environments, and '{others[0]}' is a third"
    elif supplied:
        need = f"no other supply of heat, and {supplied[0].key} is one"
    elif len(warm) > 1 or len(cold) > 1 or None in warm | cold or warm == cold:
        need = "one uniform temperature on each side, and a difference between the two"
    else:
        return
    raise InputError(
        f"{key}: because of {cause}, the figures must come from the solved state. That needs {need}. "
        "Change that, or give constant conductivities and film coefficients."
    )


def _unit_solve(problem: Problem, inside: Sequence[str]) -> tuple[FloatArray, dict[str, float]]:
    """Temperatures and heat flows with no sources, the inside at 1 or evenly heated, and all else at 0."""
    case = problem.case
    boundaries = {}
    for name, own in case.boundaries.items():
        level = Value.of(name in inside)
        changes = {
            "flux": level if name in inside and _is_heater(own) else None,
            "power": None,
            "temperature": own.temperature and level,
            "convection": own.convection and own.convection.model_copy(update={"ambient": level}),
        }
        boundaries[name] = own.model_copy(update=changes)
    unit_case = case.model_copy(
        update={
            "boundaries": boundaries,
            "sources": {},
            "contacts": {name: own.model_copy(update={"flux": None}) for name, own in case.contacts.items()},
            "periodic": {name: own.model_copy(update={"drop": None}) for name, own in case.periodic.items()},
            "initial": None,
            "analysis": Analysis(solver=case.analysis.solver),
        }
    )
    unit_problem = Problem(unit_case, problem.domain)
    for first, second, _ in unit_problem.constraint_handler.clashes(0.0):
        warn(
            f"design: boundaries.{first} and boundaries.{second} have fixed temperatures and touch, so the coupling "
            "between them grows as the mesh is refined. Use convection on one of them."
        )
    solution, flows = steady_state(unit_problem)
    entering = dict.fromkeys((name for name, own in case.boundaries.items() if _is_environment(own)), 0.0)
    for (section, name, _), flow in flows.items():
        if section == "boundaries" and name in entering:
            entering[name] += flow
    return solution.u, entering


def _area(problem: Problem, side: Sequence[str]) -> float:
    sides = np.unique(np.concatenate([problem.domain.boundaries[name] for name in side]))
    return total_measure(problem.space.bases(block for block, _ in problem.domain.outside(sides)))


def _nodes(problem: Problem, side: Sequence[str]) -> IntArray:
    return np.concatenate([basis.nodes for name in side for basis in problem.surfaces[name]])


def _unit_response(
    problem: Problem, T: FloatArray, entering: Mapping[str, float], inside: Sequence[str], outside: Sequence[str]
) -> _Response:
    weights = (sum(p.nodal_measure for name in side for p in problem.surfaces[name]) for side in (inside, outside))
    inner, outer = (float(np.average(T, weights=own)) for own in weights)
    rise = 1.0 if _has_air(problem, inside) else inner
    leaving = {name: -flow / rise for name, flow in entering.items() if name not in inside}
    return _Response(leaving, inner / rise, T[_nodes(problem, inside)].min() / rise, outer / rise)


def _solved_response(
    problem: Problem, summary: Mapping[str, Any], inside: Sequence[str], outside: Sequence[str]
) -> _Response:
    faces = summary["boundaries"]
    inner, outer = (
        float(np.average([faces[name]["mean"] for name in side], weights=[faces[name]["area"] for name in side]))
        for side in (inside, outside)
    )
    (cold,), (warm,) = _temperatures(problem.case, outside), _temperatures(problem.case, inside) or {inner}
    assert cold is not None and warm is not None
    if abs(rise := warm - cold) <= 1e-12 * abs(cold):
        raise InputError(f"design: no heat enters through '{inside[0]}'. Give it a flux or a power.")
    return _Response(
        {name: -faces[name]["heat_flow"] / rise for name in outside},
        (inner - cold) / rise,
        min((faces[name][end] - cold) / rise for name in inside for end in ("min", "max")),
        (outer - cold) / rise,
    )


def _figures(
    problem: Problem, name: str, response: _Response, inside: Sequence[str], outside: Sequence[str]
) -> dict[str, Any]:
    case = problem.case
    leaving = {boundary: flow / case.degrees.kelvins for boundary, flow in response.leaving.items()}
    coupling, area = sum(leaving[boundary] for boundary in outside), _area(problem, inside)
    is_pair = len(leaving) == len(outside)
    if coupling <= 0 or not _are_joined(problem, inside, outside):
        raise InputError(f"design.{name}: no heat passes between the two sides. Join their bodies with a contact.")
    figures = {"coupling": coupling, "resistance": 1 / coupling, "area": area, "u_value": coupling / area}
    if is_pair:
        figures["face_resistance"] = between = (response.inside_mean - response.outside_mean) / coupling
        if (shape := _shape_factor(problem, inside, outside)) and between > 0:
            figures["equivalent_conductivity"] = 1 / (between * shape)
    if all(case.boundaries[boundary].given("convection", "radiation") for boundary in inside):
        figures["temperature_factor"] = response.inside_min
    if flanking := case.design[name].flanking:
        plain_parts = sum((own.u_value or own.psi or 0.0) * (own.length or own.area or 0.0) for own in flanking)
        if _is_section(problem):
            figures["psi"] = coupling / (case.geometry.thickness or 1.0) - plain_parts
        else:
            figures["chi"] = coupling - plain_parts
    return figures if is_pair else figures | {"couplings": leaving}


def _are_joined(problem: Problem, inside: Sequence[str], outside: Sequence[str]) -> bool:
    """Between bodies that nothing joins, round-off would pass for a coupling."""
    case = problem.case
    if case.contacts or case.periodic or any(own.enclosure or own.layer for own in case.boundaries.values()):
        return True
    blocks = [block.nodes for block in problem.mesh.blocks]
    firsts = np.concatenate([np.repeat(nodes[:, 0], nodes.shape[1] - 1) for nodes in blocks])
    body = components(problem.size, firsts, np.concatenate([nodes[:, 1:].ravel() for nodes in blocks]))
    return bool(np.isin(body[_nodes(problem, inside)], body[_nodes(problem, outside)]).any())


def _shape_factor(problem: Problem, inside: Sequence[str], outside: Sequence[str]) -> float | None:
    """Of a solid wall between the sides, if they are facing planes, or cylinders or spheres about the origin."""
    first, second = (problem.mesh.points[_nodes(problem, side)] for side in (inside, outside))
    a, b = _area(problem, inside), _area(problem, outside)
    offsets = first - first.mean(axis=0)
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    radial = {"axial": 1, "spherical": 2}.get(problem.case.geometry.symmetry or "")
    ways = [(0, first @ normal, second @ normal)]
    for power, axes in [(radial, 1)] if radial else [(power, power + 1) for power in range(1, problem.mesh.dim)]:
        ways.append((power, np.linalg.norm(first[:, :axes], axis=1), np.linalg.norm(second[:, :axes], axis=1)))
    for power, near, far in ways:
        thickness = abs(far.mean() - near.mean())
        if max(np.ptp(near), np.ptp(far)) >= 1e-3 * thickness:
            continue
        if abs(a * far.mean() ** power / (b * near.mean() ** power) - 1) < 5e-3:
            return float((np.sqrt(a * b) if power != 1 else (b - a) / np.log(b / a)) / thickness)
    return None
