"""Design figures between two environments: coupling coefficient, U-value, psi, chi and the like, after ISO 10211.

They are per kelvin whatever the case's unit.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feheat.analyses.floating import body_labels, floating_bodies
from feheat.analyses.surface_humidity import coldest_point, humidity_figures
from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, suggest, warn
from feheat.linalg.sparse import combine
from feheat.model.conditions import Convection
from feheat.model.settings import Design
from feheat.model.values import Value
from feheat.physics.declarations import Trait
from feheat.physics.flux_law import total_measure
from feheat.physics.groups import place
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Term
from feheat.results.record import RunData, plain

_OF_THE_SURFACE = ("temperature_factor", "coldest", "dew_point", "mould_limit", "below")
"""The figures whose names start like this come from the solve with the design's own surface resistance."""


class _UnitResponse(NamedTuple):
    """To an inside that is one degree warmer than all else."""

    leaving: dict[str, float]
    """The heat flow out through each other environment."""
    inside_mean: float
    inside_min: float
    outside_mean: float


def design_figures(problem: Problem, record: RunData, analyse: Callable[[Problem], RunData]) -> dict[str, Any]:
    """Return the figures of each `[design.NAME]` table. `record` is that of the problem's own solve."""
    check_design(problem)
    responses: dict[frozenset[str], tuple[FloatArray, dict[str, float]]] = {}
    figures, is_proportional = {}, _nonlinearity(problem) is None
    for name, design in problem.case.design.items():
        inside, outside = (list(dict.fromkeys(side)) for side in design.between)
        if not is_proportional:
            response = _solved_response(problem, record.summary, inside, outside)
        else:
            if frozenset(inside) not in responses:
                responses[frozenset(inside)] = _unit_solve(problem, inside)
            response = _unit_response(problem, *responses[frozenset(inside)], inside, outside)
        figures[name] = _figures(problem, name, response, inside, outside)
        if problem.case.analysis.type == "periodic" and _is_environment(problem, inside[0]):
            from feheat.analyses.periodic import wall_response

            figures[name] = wall_response(problem, inside, outside) | figures[name]
        if "temperature_factor" in figures[name] and (
            design.flanking or design.given("humidity", "surface_resistance")
        ):
            figures[name] |= _surface_figures(problem, record, name, analyse) | _inputs(problem, inside, outside)
    return plain(figures)


def _surface_figures(
    problem: Problem, record: RunData, name: str, analyse: Callable[[Problem], RunData]
) -> dict[str, Any]:
    design, figures = problem.case.design[name], {}
    inside = design.between[0]
    if design.surface_resistance:
        found = analyse(_with_surface_resistance(problem, name)).summary["design"][name]
        return {key: value for key, value in found.items() if key.startswith(_OF_THE_SURFACE)}
    if design.humidity:
        (air,) = _temperatures(problem, inside)
        figures = humidity_figures(problem, record, inside, air or 0.0, design.humidity)
    if problem.case.analysis.type == "steady" and record.solution:
        figures["coldest_at"] = coldest_point(problem, record.solution.state.u, inside)
    return figures


def _with_surface_resistance(problem: Problem, name: str) -> Problem:
    """Return the problem in which one film of the design's own resistance stands for the inside's films."""
    case, design = problem.case, problem.case.design[name]
    boundaries, h = dict(case.boundaries), Value.of(case.degrees.kelvins / (design.surface_resistance or 1.0))
    for face in design.between[0]:
        film = Convection.model_construct(h=h, ambient=problem.features.under("boundaries", face).ambients[0])
        boundaries[face] = boundaries[face].model_copy(update={"convection": film, "radiation": None})
    designs = {name: design.model_copy(update={"surface_resistance": None})}
    changed = case.model_copy(update={"boundaries": boundaries, "design": designs, "checks": (), "stress": None})
    return Problem(changed, problem.domain, problem.space)


def _inputs(problem: Problem, inside: Sequence[str], outside: Sequence[str]) -> dict[str, Any]:
    """Return the conditions and the conductivities as numbers, for the report. None stands for one that varies."""
    case, conditions = problem.case, {}
    for name in (*inside, *outside):
        boundary, (temperature, *others) = case.boundaries[name], _temperatures(problem, [name]) or {None}
        h = getattr(
            boundary.convection and not boundary.radiation and boundary.convection.coefficient, "constant", None
        )
        conditions[name] = {
            "side": "inside" if name in inside else "outside",
            "temperature": None if others else temperature,
            "resistance": case.degrees.kelvins / h if h else 0.0 if boundary.temperature else None,
        }
    solids = (name for name in problem.domain.materials if name not in problem.domain.cavities)
    constants = {name: getattr(case.materials[name].conductivity, "constant", None) for name in solids}
    return {
        "conditions": conditions,
        "conductivities": {name: k and k / case.degrees.kelvins for name, k in constants.items()},
    }


def _check_surface(problem: Problem, key: str, design: Design) -> None:
    case, inside = problem.case, design.between[0]
    for given in design.given("surface_resistance", "humidity"):
        films = [case.boundaries[face].convection for face in inside]
        if not all(film and film.ambient for film in films) or case.stages or case.analysis.type == "modes":
            raise InputError(
                f"{key}.{given} needs a convection to the room's air on each boundary of the first side, in a run "
                "without stages or modes. List the inside first."
            )
        if len(temperatures := _temperatures(problem, inside)) > 1 or None in temperatures:
            raise InputError(f"{key}.{given} needs one constant temperature inside. Give each film the same ambient.")
    if design.frame and not (_is_section(problem) and design.flanking):
        raise InputError(f"{key}.frame needs a 2D section, and the panel or the glazing in `flanking`.")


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
        is_heated = all(_is_heater(problem, boundary) for boundary in inside)
        for boundary in outside if is_heated else (*inside, *outside):
            if not _is_environment(problem, boundary):
                raise InputError(
                    f"{key}.between: '{boundary}' has no temperature, convection or radiation. Give it one. "
                    "Faces that only take a flux or a power can be the first side, by themselves."
                )
        _check_flanking(problem, key, design)
        _check_surface(problem, key, design)
        if cause := _nonlinearity(problem):
            _check_solved_state(problem, key, design, cause)


def _is_environment(problem: Problem, name: str) -> bool:
    return bool(problem.features.under("boundaries", name).ambients)


def _is_heater(problem: Problem, name: str) -> bool:
    return bool(problem.features.under("boundaries", name).supplies) and not _is_environment(problem, name)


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


def _nonlinearity(problem: Problem) -> str | None:
    """Name the first term that keeps the heat flows from being fixed multiples of the temperature differences."""
    films = {feature.path for feature in problem.features if feature.film}

    def is_proportional(term: Term) -> bool:
        if not term.constant_tangent:
            return False
        if term.flow_key is None or term.flow_key in films or term.flow_key.mechanism == ACROSS:
            return True
        return not len(term.grounded_dofs(np.zeros(problem.size), 0.0))

    return next((term.description for term in problem.terms if not is_proportional(term)), None)


def _temperatures(problem: Problem, side: Sequence[str]) -> set[float | None]:
    """The ambient temperatures of a side; None stands for one that varies."""
    return {value.constant for name in side for value in problem.features.under("boundaries", name).ambients}


def _check_solved_state(problem: Problem, key: str, design: Design, cause: str) -> None:
    case, (inside, outside) = problem.case, design.between
    warm, cold = _temperatures(problem, inside), _temperatures(problem, outside)
    others = [name for name in case.boundaries if _is_environment(problem, name) and name not in inside + outside]
    heaters = () if warm else [f for name in inside for f in problem.features.under("boundaries", name) if f.supplies]
    supplied = [feature for feature in problem.features.having(Trait.SUPPLY) if feature not in heaters]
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
    constraints, zero = problem.constraints, np.zeros(problem.size)
    for first, second, point in problem.constraint_handler.contacts_between(inside):
        warn(
            f"design: boundaries.{first} and boundaries.{second} have fixed temperatures and touch near "
            f"{place(point)}, so their coupling grows as the mesh is refined. Use convection on one of them."
        )
    lift, loads = problem.unit_ambient(inside)
    heated = (basis.nodal_measure for name in inside if _is_heater(problem, name) for basis in problem.surfaces[name])
    heating = sum(heated, zero)
    tangents = [term.tangent(zero, 0.0) for term in problem.terms]
    matrix = combine([(1.0, tangent) for tangent in tangents if tangent is not None])
    if floating_bodies(problem, matrix, [(zero, 0.0)]):
        raise InputError("design: a body has no steady temperature, because nothing ties it to one. Give it a film.")
    symmetric = all(term.symmetric for term in problem.terms)
    solver = problem.solver_factory.solver(constraints.reduce(matrix), symmetric=symmetric)
    T = lift + constraints.expand(solver.solve(constraints.gather(sum(loads.values(), heating) - matrix @ lift)))
    residuals = [
        (zero if tangent is None else tangent @ T) - loads.get(term.flow_key, 0.0)  # type: ignore[arg-type]
        for term, tangent in zip(problem.terms, tangents, strict=True)
    ]
    entering = dict.fromkeys((name for name in problem.case.boundaries if _is_environment(problem, name)), 0.0)
    for (section, name, _), flow in problem.flows(T, 0.0, residuals, -heating).items():
        if section == "boundaries" and name in entering:
            entering[name] += flow
    return T, entering


def _area(problem: Problem, side: Sequence[str]) -> float:
    sides = np.unique(np.concatenate([problem.domain.boundaries[name] for name in side]))
    return total_measure(problem.space.bases(block for block, _ in problem.domain.outside(sides)))


def _nodes(problem: Problem, side: Sequence[str]) -> IntArray:
    return np.concatenate([basis.nodes for name in side for basis in problem.surfaces[name]])


def _unit_response(
    problem: Problem, T: FloatArray, entering: Mapping[str, float], inside: Sequence[str], outside: Sequence[str]
) -> _UnitResponse:
    weights = (sum(p.nodal_measure for name in side for p in problem.surfaces[name]) for side in (inside, outside))
    inner, outer = (float(np.average(T, weights=own)) for own in weights)
    rise = 1.0 if _is_environment(problem, inside[0]) else inner
    leaving = {name: -flow / rise for name, flow in entering.items() if name not in inside}
    return _UnitResponse(leaving, inner / rise, T[_nodes(problem, inside)].min() / rise, outer / rise)


def _solved_response(
    problem: Problem, summary: Mapping[str, Any], inside: Sequence[str], outside: Sequence[str]
) -> _UnitResponse:
    faces = summary["boundaries"]
    inner, outer = (
        float(np.average([faces[name]["mean"] for name in side], weights=[faces[name]["area"] for name in side]))
        for side in (inside, outside)
    )
    (cold,), (warm,) = _temperatures(problem, outside), _temperatures(problem, inside) or {inner}
    assert cold is not None and warm is not None
    if abs(rise := warm - cold) <= 1e-12 * abs(cold):
        raise InputError(f"design: no heat enters through '{inside[0]}'. Give it a flux or a power.")
    return _UnitResponse(
        {name: -faces[name]["heat_flow"] / rise for name in outside},
        (inner - cold) / rise,
        min((faces[name][end] - cold) / rise for name in inside for end in ("min", "max")),
        (outer - cold) / rise,
    )


def _figures(
    problem: Problem, name: str, response: _UnitResponse, inside: Sequence[str], outside: Sequence[str]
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
    if all(any(feature.film for feature in problem.features.under("boundaries", face)) for face in inside):
        figures["temperature_factor"] = response.inside_min
    if flanking := case.design[name].flanking:
        plain_parts = sum((own.u_value or own.psi or 0.0) * (own.length or own.area or 0.0) for own in flanking)
        if _is_section(problem):
            rest, frame = coupling / (case.geometry.thickness or 1.0) - plain_parts, case.design[name].frame
            if frame and frame.u_value is None:
                figures["frame_u_value"] = rest / frame.width
            else:
                figures["psi"] = rest - (frame.width * frame.u_value if frame and frame.u_value else 0.0)
        else:
            figures["chi"] = coupling - plain_parts
    return figures if is_pair else figures | {"couplings": leaving}


def _are_joined(problem: Problem, inside: Sequence[str], outside: Sequence[str]) -> bool:
    """Between bodies that nothing joins, round-off would pass for a coupling."""
    state = np.full(problem.size, problem.typical_temperature)
    tangents = [(1.0, matrix) for term in problem.terms if (matrix := term.tangent(state, 0.0)) is not None]
    body = body_labels(problem, combine(tangents))
    return bool(np.isin(body[_nodes(problem, inside)], body[_nodes(problem, outside)]).any())


def _shape_factor(problem: Problem, inside: Sequence[str], outside: Sequence[str]) -> float | None:
    """Of a solid wall between the sides, if they are facing planes, or cylinders or spheres about the origin."""
    first, second = (problem.points[_nodes(problem, side)] for side in (inside, outside))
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
