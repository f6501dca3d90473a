"""One time step on a moving mesh, by the backward differentiation formula of order 1 or 2.

The heat equation is written for moving nodes in its non-conservative form, which keeps a uniform temperature uniform.
The face's speed and position depend on each other, and are iterated with Anderson's acceleration.

A state's mesh is an `AblatingBody`. Its auxiliary variables are the `points` of the nodes, and the `depths`, `speeds`
and `areas` of the faces. Those three have the shape (faces, nodes), and belong to the corners of the faces.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from feheat.analyses.ablation.body import AblatingBody, problem_at
from feheat.analyses.ablation.motion import MeshMotion
from feheat.analyses.ablation.refusals import refuse_overheated
from feheat.analyses.ablation.terms import RecedingSurface, Removal, sweeping_terms
from feheat.analyses.ablation.tracking import tended
from feheat.analyses.system import HeatSystem
from feheat.arrays import FloatArray
from feheat.linalg.sparse import diagonal
from feheat.mesh.mapping import side_centres
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, HeatFlowKey
from feheat.solvers import bdf
from feheat.solvers.anderson import Anderson
from feheat.solvers.context import RunContext
from feheat.solvers.global_error import propagated
from feheat.solvers.newton import Newton, NotConverged
from feheat.solvers.runge_kutta import RungeKutta
from feheat.solvers.schemes import SCHEMES
from feheat.solvers.state import Flows, SolutionState, Step
from feheat.solvers.tolerance import Tolerance

_PENALTY = 1e6
_LEAST_KEPT = 0.25
"""The share of its volume that a cell must keep through a step."""
_SPEED_ITERATIONS = 15
_LEAST_SPAN = 0.01
"""Where there is no preheating, the range of temperatures counts as this share of the heat of ablation."""
_LOOSEST_DEPTH = 3e-3
"""The largest tolerance of the depth, as a share of the depth."""
_MARGIN = 1.4
"""The local errors of this scheme add up in full, so each must stay below the tolerance by this factor."""
_PEAK_DISCOUNT = 5
"""Each node that starts or stops ablating has a passing error, so the largest error counts only by this share."""


def _auxiliary(name: str) -> Callable[[SolutionState], FloatArray]:
    return lambda state: state.auxiliary[name]


def _supplied(flows: Flows) -> float:
    """Return the net heat that the loads bring."""
    return sum(flow for key, flow in flows.items() if key.mechanism not in (ACROSS, "ablation", "removed"))


class AblationStepper:
    """Removed material takes along its heat above `level`. Loads are read `time_epsilon` before the end of a step."""

    stage_times = np.array([0.0, 1.0])
    max_growth, worthwhile_growth = bdf.MAX_GROWTH, 1.0

    def __init__(
        self, problem: Problem, body: AblatingBody, level: float, time_epsilon: float, context: RunContext
    ) -> None:
        self._level, self._epsilon, self._context = level, time_epsilon, context
        self._stats, self._is_first_order = problem.solver_factory.stats, problem.case.analysis.scheme == "implicit"
        preheating, latent = _heating(body, problem, level)
        self._least_span = _LEAST_SPAN * (preheating + latent)
        least_span = self._least_span * (preheating < self._least_span)
        self.tolerance = Tolerance(problem.case.analysis.tolerance, context.tolerance_factor, least_span)
        self._cell_size = float(body.sizes[body.face_nodes].min())
        self._relaxation = 0.7
        self._motion: tuple[AblatingBody, FloatArray, MeshMotion] | None = None

    def restart(self, state: SolutionState) -> SolutionState:
        problem = problem_at(state)
        if state.t == 0:
            refuse_overheated(problem, state.u, self._epsilon)
        at_rest = RungeKutta(HeatSystem(problem), SCHEMES["implicit"], self._epsilon, self.tolerance, self._context)
        settled = at_rest.restart(replace(state, stored=problem.stored(state.u)) if state.t else state)
        return replace(settled, history=state.history, previous=())

    def longest_step(self, state: SolutionState) -> float:
        return float(state.history.get("longest step", np.inf))

    def prepare(self, state: SolutionState, end: float) -> SolutionState:
        return tended(state, end)

    def _depth_tolerance(self, state: SolutionState) -> float:
        share = min(self.tolerance.value / max(self.tolerance.span, self._least_span), _LOOSEST_DEPTH)
        return share * max(float(state.auxiliary["depths"].max()), self._cell_size)

    def step(self, state: SolutionState, end: float, steps_ahead: int | None) -> Step:
        formula, dt = bdf.BackwardDifference(state, end), end - state.t
        after = self._solved(formula, state, end)
        tolerance = self.tolerance.update(self._system, after, state)
        # The local error follows from how far the step lands from the polynomial through the states before it.
        misses = [
            after.u - formula.extrapolate(attrgetter("u")),
            after.auxiliary["depths"] - formula.extrapolate(_auxiliary("depths")),
        ]
        if not state.previous:
            misses = [
                miss - dt * state.history.get(name, 0.0)
                for miss, name in zip(misses, ("slope", "deepening"), strict=True)
            ]
        in_unknowns, in_depths = (formula.error_share * miss for miss in misses)
        in_unknowns[self._system.constraints.fixed] = 0
        supplied = _supplied(after.totals) - formula.extrapolate(lambda old: _supplied(old.totals))
        supplied -= 0.0 if state.previous else dt * _supplied(state.flows)
        self._local = in_unknowns, formula.error_share * supplied, formula.h / dt
        sizes = np.abs(in_unknowns / self._newton.scales)[self._system.constraints.free]
        size = max(np.sqrt(np.sum(sizes**2) / max(len(sizes), 1)), sizes.max(initial=0) / _PEAK_DISCOUNT)
        on_faces = np.sqrt(np.mean(in_depths[after.auxiliary["areas"] > 0] ** 2))
        error = _MARGIN * max(size / tolerance, on_faces / self._depth_tolerance(after)) * (dt > 1e2 * self._epsilon)
        return formula.step(after, float(error), remembers=not self._is_first_order)

    def accept(self, step: Step) -> Step:
        after, (in_unknowns, in_supply, share) = step.after, self._local
        self.tolerance.update(self._system, after)
        if not self._context.estimate_time_error:
            return step
        history, newton = step.before.history, self._newton
        carried = history.get("error", 0.0) + newton.storage_product(
            in_unknowns / share + history.get("inherited", 0.0)
        )
        carried, error = propagated(newton, self._system.constraints, carried, share)
        history = {**after.history, "error": carried, "inherited": np.zeros(())}
        in_supply = after.auxiliary.get("supply error", 0.0) + in_supply / share
        auxiliary = {**after.auxiliary, "supply error": np.array(in_supply), "heat error": carried.sum()}
        error = 2 * np.abs(error) + np.abs(in_unknowns)
        return replace(step, after=replace(after, history=history, auxiliary=auxiliary, error=error))

    def _solved(self, formula: bdf.BackwardDifference, state: SolutionState, end: float) -> SolutionState:
        body, h, dt = state.mesh, formula.h, end - state.t
        t = end - min(self._epsilon, dt / 4)
        base, expected = formula.base(_auxiliary("points")), formula.extrapolate(_auxiliary("points"))
        _require_whole_cells(state, expected)
        if self._motion is None or self._motion[0] is not body or not np.array_equal(self._motion[1], expected):
            self._motion = body, expected, MeshMotion(body, expected)
        motion, depth_tolerance = self._motion[2], self._depth_tolerance(state)
        speeds, T = np.maximum(formula.extrapolate(_auxiliary("speeds"), 2), 0), _guess(formula, state)
        removals: list[Removal] = []
        anderson = Anderson(depth=5)
        for _ in range(_SPEED_ITERATIONS):
            velocity = motion.velocity(speeds)
            points = base + h * velocity
            _require_whole_cells(state, points)
            problem = body.problem(points)
            problem.solver_factory.stats = self._stats
            sweeping, peclet = sweeping_terms(problem, velocity[body.domain.origin], state.u)
            terms, storing = [*problem.storage, *problem.terms, *sweeping], len(problem.storage)
            weights = np.repeat([1.0, h], [storing, len(terms) - storing + len(body.faces)])
            T = problem.constraint_handler.impose(T, t)
            if not removals:
                stiffness = np.abs(diagonal(Newton(problem, terms).tangent(weights[: len(terms)], T, t))) / h
                removals = _removals(body, problem, motion.areas, stiffness)
            heat = formula.base(lambda old, problem=problem: problem.stored(old.u))  # type: ignore[misc]
            accuracy = max(1e-3 * self.tolerance.value, 1e-9 * np.abs(T).max())
            self._newton = Newton(problem, [*terms, *removals], storing=storing)
            T, residuals, _ = self._newton.solve(
                weights,
                heat,
                T,
                t,
                tolerance=accuracy,
                reduction=1e-10,
                limit=40,
                relative=1e-7 * self.tolerance.is_at_rest,
            )
            surface, latent = RecedingSurface(body, problem), residuals[len(terms) :]
            volumes = surface.volumes(latent, motion.areas)
            misfit = motion.speeds(volumes) - speeds
            # The second bound keeps many short steps from adding up to a volume that no heat has paid for.
            allowed = max(min(0.3 * depth_tolerance / h, 2e-3 * speeds.max()), 3e-3 * depth_tolerance / h)
            if np.abs(misfit).max() <= allowed:
                break
            speeds = self._improved(anderson, speeds, misfit)
        else:
            raise NotConverged(
                "the speed of the ablating face did not settle", int(np.abs(misfit).max(axis=0).argmax())
            )

        self._system, stored = HeatSystem(problem), sum(residuals[1:storing], residuals[0])
        rate = (stored - heat) / h + sum(residuals[storing + len(problem.terms) :])
        flows = problem.flows(T, t, residuals[storing : storing + len(problem.terms)], rate)
        for removal, residual in zip(removals, latent, strict=True):
            flows |= removal.flows(T, t, residual)
        carried = zip(body.faces, surface.carried_off(volumes, motion.areas, T, self._level), strict=True)
        booked = flows | {HeatFlowKey("boundaries", face.name, "removed"): -flow for face, flow in carried}
        totals = {
            key: formula.base(lambda old, key=key: old.totals.get(key, 0.0)) + h * flow  # type: ignore[misc]
            for key, flow in booked.items()
        }
        deepening = motion.deepening(speeds, velocity, formula.extrapolate(_auxiliary("depths")))
        depths = formula.base(_auxiliary("depths")) + h * deepening
        history = {
            "slope": (T - state.u) / dt,
            "deepening": (depths - state.auxiliary["depths"]) / dt,
            "advance": motion.offset(speeds),  # the faces' velocity, without any sliding for the sake of the mesh
            "peclet": np.maximum(peclet, state.history["peclet"]),
            "longest step": np.array(motion.longest_step(velocity)),
            "last step": np.array(dt),
        }
        return replace(
            state,
            t=end,
            u=T,
            stored=stored,
            flows=flows,
            totals={**state.totals, **totals},
            gross=state.gross + self._system.gross(booked) * dt,
            auxiliary={**state.auxiliary, "points": points, "depths": depths, "speeds": speeds, "areas": motion.areas},
            history={**state.history, **history},
        )

    def _improved(self, anderson: Anderson, speeds: FloatArray, misfit: FloatArray) -> FloatArray:
        mixed_speeds, mixed_misfit = anderson.mixed(np.array([speeds, misfit]), misfit)
        if len(anderson.residuals) == 2 and (change := misfit.ravel() - anderson.residuals[0]).any():
            # Aitken's factor also starts the next step.
            self._relaxation = float(
                np.clip(-((speeds - self._first_speeds).ravel() @ change) / (change @ change), 0.01, 1)
            )
        self._first_speeds: FloatArray = speeds
        return np.maximum(mixed_speeds + self._relaxation * mixed_misfit, 0)


def _require_whole_cells(state: SolutionState, points: FloatArray) -> None:
    before = state.auxiliary["points"]
    if not np.array_equal(points, before) and not state.mesh.shrinkage(before, points) > _LEAST_KEPT:
        raise NotConverged("the cells at the ablating face are crushed")


def _guess(formula: bdf.BackwardDifference, state: SolutionState) -> FloatArray:
    """Nodes that ablate are taken to go on doing so."""
    body, T = state.mesh, formula.extrapolate(attrgetter("u")).copy()
    for face in body.faces:
        nodes = body.domain.mesh.nodes_of_sides(face.sides)
        T[nodes] = np.where(state.u[nodes] >= face.temperature, state.u[nodes], np.minimum(T[nodes], face.temperature))
    return T  # type: ignore[no-any-return]


def _heating(body: AblatingBody, problem: Problem, level: float) -> tuple[float, float]:
    """Return the rise to the ablation temperature, and the latent heat as a further rise."""
    face = body.faces[0]
    block = next(block for block in problem.material_blocks if face.sides[0] // SIDES_PER_CELL in block.cells)
    x, T = side_centres(body.mesh, face.sides[:1]), np.array(face.temperature)
    assert block.material.density is not None
    latent = face.latent_heat * block.material.density(x, T=T) / block.enthalpy.capacity(x, T=T)
    return max(face.temperature - level, 0), float(latent.max())


def _removals(body: AblatingBody, problem: Problem, areas: FloatArray, stiffness: FloatArray) -> list[Removal]:
    """Faces that share a node share its latent heat by area."""
    around = (body.from_corners @ areas.T).T[:, body.domain.origin]
    is_on = np.zeros(around.shape, dtype=bool)
    for row, face in zip(is_on, body.faces, strict=True):
        row[problem.mesh.nodes_of_sides(face.sides)] = True
    is_on[:, problem.constraints.fixed] = False
    shares = around * is_on / np.maximum((around * is_on).sum(axis=0), 1e-300)
    return [Removal(face, _PENALTY * stiffness * share) for face, share in zip(body.faces, shares, strict=True)]
