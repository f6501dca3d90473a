"""One time step on a moving mesh, by the backward differentiation formula of order 1 or 2.

The heat equation is written for moving nodes in its non-conservative form, which keeps a uniform temperature uniform.
The face's speed and position depend on each other, and are iterated with Anderson's acceleration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from feheat.analyses.ablation.body import Body
from feheat.analyses.ablation.motion import Motion
from feheat.analyses.ablation.terms import Removal, Surface, sweeping_terms
from feheat.analyses.newton import Newton, NotConverged
from feheat.arrays import FloatArray
from feheat.linalg.solvers import SolverStats
from feheat.linalg.sparse import diagonal
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Flows, HeatFlowKey

_PENALTY = 1e6
_LEAST_KEPT = 0.25
"""The share of its volume that a cell must keep through a step."""


@dataclass(frozen=True)
class Instant:
    """The body at one time. Depths, speeds and areas are (faces, nodes), and belong to the corners of the faces."""

    t: float
    body: Body
    points: FloatArray
    T: FloatArray
    depths: FloatArray
    speeds: FloatArray
    areas: FloatArray
    flows: Flows
    totals: Flows
    turnover: float = 0.0
    advance: FloatArray | None = None
    """The velocity of the nodes of the faces, without any sliding for the sake of the mesh."""
    peclet: float = 0.0
    longest_step: float = np.inf

    @property
    def problem(self) -> Problem:
        return self.body.problem(self.points)


class Tolerances(NamedTuple):
    temperature: float
    depth: float


class Folding(NotConverged):
    """The step would crush a cell."""


def _weights(times: Sequence[float], t: float, derivative: int) -> FloatArray:
    """Of values at these times, in their polynomial's value or slope at t."""
    scale = t - min(times)
    powers = np.vander((np.array(times) - t) / scale, increasing=True)
    return np.linalg.inv(powers)[derivative] / scale**derivative


def _blend(weights: FloatArray, values: Sequence[Any]) -> Any:
    """The weights sum to 1. Equal values stay exactly what they are."""
    return values[-1] + sum(w * (value - values[-1]) for w, value in zip(weights, values, strict=True))


def foreseen(past: Sequence[Instant], t: float, name: str) -> FloatArray:
    return _blend(_weights([own.t for own in past], t, 0), [getattr(own, name) for own in past])  # type: ignore[no-any-return]


class Stepper:
    """Removed material takes along its heat above `level`. Loads are read `nudge` before the end of a step."""

    def __init__(self, level: float, nudge: float, stats: SolverStats) -> None:
        self._level, self._nudge, self._tally = level, nudge, stats
        self._relaxation = 0.7
        self._motion: tuple[Body, FloatArray, Motion] | None = None

    def step(self, past: Sequence[Instant], end: float, tolerances: Tolerances) -> Instant:
        """From up to three instants on one mesh, the latest last. The earliest of three only improves the guess."""
        last, used = past[-1], past[-2:]
        body, t = last.body, end - min(self._nudge, (end - last.t) / 4)
        slopes = _weights([*(own.t for own in used), end], end, 1)
        h, shares = 1 / slopes[-1], -slopes[:-1] / slopes[-1]
        base = _blend(shares, [own.points for own in used])
        expected = foreseen(past, end, "points")
        self._check(last, expected)
        if self._motion is None or self._motion[0] is not body or not np.array_equal(self._motion[1], expected):
            self._motion = body, expected, Motion(body, expected)
        motion = self._motion[2]
        speeds = np.maximum(foreseen(used, end, "speeds"), 0)
        T = self._guess(past, end)
        removals: list[Removal] = []
        tried: list[tuple[FloatArray, FloatArray]] = []
        for _ in range(15):
            velocity = motion.velocity(speeds)
            points = base + h * velocity
            self._check(last, points)
            problem = body.problem(points)
            problem.solver_factory.stats = self._tally
            sweeping, peclet = sweeping_terms(problem, velocity[body.domain.origin], last.T)
            terms, storing = [*problem.storage, *problem.terms, *sweeping], len(problem.storage)
            weights = np.repeat([1.0, h], [storing, len(terms) - storing + len(body.faces)])
            T = problem.constraint_handler.impose(T, t)
            if not removals:
                stiffness = np.abs(diagonal(Newton(problem, terms).tangent(weights[: len(terms)], T, t))) / h
                removals = _removals(body, problem, motion.areas, stiffness)
            heat = _blend(shares, [problem.stored(own.T) for own in used])
            accuracy = max(1e-3 * tolerances.temperature, 1e-9 * np.abs(T).max())
            T, residuals, _ = Newton(problem, [*terms, *removals]).solve(
                weights, heat, T, t, tolerance=accuracy, reduction=1e-10, limit=40
            )
            surface, latent = Surface(body, problem), residuals[len(terms) :]
            volumes = surface.volumes(latent, motion.areas)
            defect = motion.speeds(volumes) - speeds
            # The second bound keeps many short steps from adding up to a volume that no heat has paid for.
            allowed = max(min(0.3 * tolerances.depth / h, 2e-3 * speeds.max()), 3e-3 * tolerances.depth / h)
            if np.abs(defect).max() <= allowed:
                break
            tried.append((speeds, defect))
            speeds = self._improved(tried[-6:])
        else:
            worst = int(np.abs(defect).max(axis=0).argmax())
            raise NotConverged("the speed of the ablating face did not settle", worst)

        rate = (sum(residuals[:storing]) - heat) / h + sum(residuals[storing + len(problem.terms) :])
        flows = problem.flows(T, t, residuals[storing : storing + len(problem.terms)], rate)
        for removal, own in zip(removals, latent, strict=True):
            flows |= removal.flows(T, t, own)
        carried = surface.carried_off(volumes, motion.areas, T, self._level)
        booked = flows | {
            HeatFlowKey("boundaries", f.name, "removed"): -c for f, c in zip(body.faces, carried, strict=True)
        }
        totals = last.totals | {
            flow_key: _blend(shares, [own.totals.get(flow_key, 0.0) for own in used]) + h * flow
            for flow_key, flow in booked.items()
        }
        moved = sum(abs(flow) for flow_key, flow in booked.items() if flow_key.mechanism != ACROSS) / 2
        deepening = motion.deepening(speeds, velocity, foreseen(past, end, "depths"))
        return replace(
            last,
            t=end,
            points=points,
            T=T,
            depths=_blend(shares, [own.depths for own in used]) + h * deepening,
            speeds=speeds,
            areas=motion.areas,
            flows=flows,
            totals=totals,
            turnover=last.turnover + moved * (end - last.t),
            advance=motion.offset(speeds),
            peclet=peclet,
            longest_step=motion.longest_step(velocity),
        )

    @staticmethod
    def _check(last: Instant, points: FloatArray) -> None:
        if not np.array_equal(points, last.points) and not last.body.shrinkage(last.points, points) > _LEAST_KEPT:
            raise Folding("the cells at the ablating face are crushed")

    @staticmethod
    def _guess(past: Sequence[Instant], end: float) -> FloatArray:
        """Nodes that ablate are taken to go on doing so."""
        last, T = past[-1], foreseen(past, end, "T").copy()
        for face in last.body.faces:
            nodes = last.body.domain.mesh.nodes_of_sides(face.sides)
            T[nodes] = np.where(
                last.T[nodes] >= face.temperature, last.T[nodes], np.minimum(T[nodes], face.temperature)
            )
        return T

    def _improved(self, tried: list[tuple[FloatArray, FloatArray]]) -> FloatArray:
        speeds, defect = tried[-1]
        if len(tried) > 1:
            moves, changes = (np.diff([own[k].ravel() for own in tried], axis=0).T for k in (0, 1))
            if len(tried) == 2 and changes.any():  # Aitken's factor also starts the next step
                self._relaxation = float(np.clip(-(moves.T @ changes).item() / (changes**2).sum(), 0.01, 1))
            mix = np.linalg.lstsq(changes, defect.ravel(), rcond=1e-8)[0]
            speeds, defect = (
                speeds - (moves @ mix).reshape(speeds.shape),
                defect - (changes @ mix).reshape(speeds.shape),
            )
        return np.maximum(speeds + self._relaxation * defect, 0)


def _removals(body: Body, problem: Problem, areas: FloatArray, stiffness: FloatArray) -> list[Removal]:
    """Faces that share a node share its latent heat by area."""
    around = (body.from_corners @ areas.T).T[:, body.domain.origin]
    is_on = np.zeros(around.shape, dtype=bool)
    for row, face in zip(is_on, body.faces, strict=True):
        row[problem.mesh.nodes_of_sides(face.sides)] = True
    is_on[:, problem.constraints.fixed] = False
    shares = around * is_on / np.maximum((around * is_on).sum(axis=0), 1e-300)
    return [Removal(face, _PENALTY * stiffness * share) for face, share in zip(body.faces, shares, strict=True)]
