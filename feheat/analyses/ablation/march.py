"""Choosing the steps of an ablating body, rebuilding its mesh, and seeing the face come through."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feheat.analyses import stepper as resting
from feheat.analyses.ablation.body import Body
from feheat.analyses.ablation.motion import Motion
from feheat.analyses.ablation.refusals import refuse_overheated
from feheat.analyses.ablation.renewal import remeshed, without_layer
from feheat.analyses.ablation.stepper import Folding, Instant, Stepper, Tolerances, foreseen
from feheat.analyses.schemes import SCHEMES
from feheat.analyses.start import Start
from feheat.analyses.steady import where
from feheat.analyses.stepping import RELATIVE_TOLERANCE
from feheat.analyses.timeline import RESOLUTION, Timeline
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, OutOfRange, warn
from feheat.geometry.skin import distances_ahead
from feheat.mesh.mapping import side_centres
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.physics.groups import place
from feheat.physics.problem import Problem
from feheat.physics.term import HeatFlowKey

_THROUGH = {1: 1e-4, 2: 1e-3, 3: 1e-3}
"""The share of a thickness that is left when it counts as gone. Faces that close in on each other get ten
times that, since a body that shrinks on all sides needs ever shorter steps."""
_NEARLY_THROUGH = 0.03
_HOPELESS = 0.05
"""The health below which a mesh is of no more use."""
_ENDS = np.array([0.0, 0.5, 1.0])


class Gap(NamedTuple):
    """Where least is left ahead of the face."""

    share: float = 1.0
    seconds: float = np.inf
    node: int = 0
    side: int = -1


def _gap(now: Instant) -> Gap:
    body = now.body
    if now.advance is None or not now.advance.any():
        return Gap()
    speeds = np.linalg.norm(now.advance, axis=1)
    nodes = np.flatnonzero((speeds > 1e-3 * speeds.max()) & now.speeds.any(axis=0))
    headings = now.advance[nodes] / speeds[nodes, None]
    lengths, sides = distances_ahead(body.at(now.points), body.outline, nodes, headings)
    shares = 1 / (1 + now.depths.max(axis=0)[nodes] / lengths)
    least = shares.argmin()
    closing = speeds[nodes[least]]
    if sides[least] in body.receding:
        closing -= now.advance[body.mesh.nodes_of_sides(sides[[least]])].mean(axis=0) @ headings[least]
    return Gap(float(shares[least]), float(lengths[least] / closing), int(nodes[least]), int(sides[least]))


def _heating(body: Body, problem: Problem, level: float) -> float:
    """All the heat of ablation as a rise of temperature. It gives a scale where there is no preheating."""
    face = body.faces[0]
    material_block = next(own for own in problem.material_blocks if face.sides[0] // SIDES_PER_CELL in own.cells)
    x, T = side_centres(body.mesh, face.sides[:1]), np.array(face.temperature)
    assert material_block.material.density is not None
    latent = face.latent_heat * material_block.material.density(x, T=T) / material_block.enthalpy.capacity(x, T=T)
    return max(face.temperature - level, 0) + float(latent.max())


class March:
    """`past` holds the last instants on the present mesh since the last jump of the loads."""

    def __init__(self, problem: Problem, timeline: Timeline, start: Start) -> None:
        self._analysis, self._timeline = problem.case.analysis, timeline
        self._nudge = RESOLUTION * timeline.end
        self.level = float(start.T.min())
        self.stepper = Stepper(self.level, self._nudge, problem.solver_factory.stats)
        body = Body(problem.case, problem.domain)
        if body.is_pinned[body.face_nodes].any():
            warn(
                "An ablating face borders on a part that does not ablate. Its rim stays attached there, and does not "
                "lay that part bare. Refine the mesh at the rim, or let that part's face ablate too."
            )
        areas = Motion(body, body.mesh.points).areas
        flows = problem.flows(start.T, self._nudge) | {
            HeatFlowKey("boundaries", f.name, "ablation"): 0.0 for f in body.faces
        }
        self.past = [Instant(0.0, body, body.mesh.points, start.T, 0 * areas, 0 * areas, areas, flows, {})]
        self.steps = self.rebuilds = 0
        self.is_through = False
        self.is_fixed = self._analysis.scheme == "implicit"
        self._low, self._high = start.T.min(), start.T.max()
        self._heating = _heating(body, problem, self.level)
        self._cell_size = float(body.sizes[body.face_nodes].min())
        self._length, self._gap, self._rebuild_below = 1e-4 * timeline.end, Gap(), 1.0
        self._slopes: tuple[FloatArray | float, FloatArray | float] = 0.0, 0.0

    @property
    def now(self) -> Instant:
        return self.past[-1]

    def restart(self, heat: FloatArray | None = None) -> None:
        """Just after a time at which loads may jump. `heat` is that of the start, where the given field may jump."""
        now, problem = self.now, self.now.problem
        if heat is not None:
            refuse_overheated(problem, now.T, self._nudge)
        stepper = resting.Stepper(problem, SCHEMES["implicit"], self._nudge)
        stepper.tolerance = 1e-2 * self._tolerances(now).temperature
        stored = problem.stored(now.T) if heat is None else heat
        moment = resting.Moment(now.t, now.T, stored, [], {}, {}, 0.0, now.totals, now.turnover)
        moment = stepper.restart(moment, first=heat is not None)
        self.past = [replace(now, T=moment.T, totals=moment.totals, turnover=moment.turnover)]

    def _tolerances(self, at: Instant) -> Tolerances:
        span = max(max(self._high, at.T.max()) - min(self._low, at.T.min()), 1e-2 * self._heating)
        temperature = self._analysis.tolerance or RELATIVE_TOLERANCE * span
        return Tolerances(temperature, min(temperature / span, 3e-3) * max(float(at.depths.max()), self._cell_size))

    def reach(self, past: list[Instant], end: float) -> Instant:
        return self.stepper.step(past[-1:] if self.is_fixed else past, end, self._tolerances(past[-1]))

    def _error(self, trial: Instant) -> float:
        """Over the tolerance, from how far the step lands from the polynomial through the instants before it."""
        past, h = self.past, trial.t - self.now.t
        T, depths = trial.T - foreseen(past, trial.t, "T"), trial.depths - foreseen(past, trial.t, "depths")
        if len(past) == 1:
            T, depths = T - h * self._slopes[0], depths - h * self._slopes[1]
        share = 0.5 if len(past) == 1 else h / (trial.t - past[0].t) * 0.6
        # Each node that starts or stops ablating has a passing error, which the mean plays down.
        T = np.abs(T[trial.problem.constraints.free])
        tolerances = self._tolerances(trial)
        size = max(np.sqrt(np.sum(T**2) / max(len(T), 1)), T.max(initial=0) / 5)
        on_faces = np.sqrt(np.mean(depths[trial.areas > 0] ** 2))
        return float(share * max(size / tolerances.temperature, on_faces / tolerances.depth))

    def step(self, end: float) -> None:
        """One step towards this time."""
        now, longest = self.now, self._analysis.step or np.inf
        failure: Exception = ConvergenceError("the temperature changes faster than any step can follow")
        if self.is_fixed:
            self._length = longest
        while self._length > 1e-13 * self._timeline.end:
            length = min(self._length, longest, now.longest_step, 0.65 * self._gap.seconds)
            count = np.ceil((end - now.t) / length * (1 - 1e-6))
            h = (end - now.t) / count
            reached, is_least = end if count == 1 else now.t + h, h < 1e2 * self._nudge
            if not (self.is_fixed or is_least or self._timeline.is_resolved(now.t, reached, _ENDS)):
                self._length = h / 2
                continue
            try:
                trial = self.reach(self.past, reached)
            except (ConvergenceError, OutOfRange) as cause:
                failure, self._length = cause, h / (2 if isinstance(cause, Folding) else 4)
                continue
            error = 0.0 if self.is_fixed or is_least else self._error(trial)
            factor = 0.8 * (error + 1e-9) ** (-1 / (3 if len(self.past) == 3 else 2))
            # Steps that grow faster than this would make the formula unstable.
            self._length = h * min(max(factor, 0.1), 2.2)
            if error <= 1:
                self._accept(trial)
                return
        raise self._failure(failure)

    def _accept(self, trial: Instant) -> None:
        h = trial.t - self.now.t
        self._slopes = (trial.T - self.now.T) / h, (trial.depths - self.now.depths) / h
        self.past = [*self.past[-2:], trial]
        self._low, self._high = min(self._low, trial.T.min()), max(self._high, trial.T.max())
        self.steps += 1
        if self.steps > trial.body.case.limits.steps:
            raise ConvergenceError(
                f"The run did not converge within {self.steps - 1} steps, by t = {trial.t:.6g} s. "
                "Loosen analysis.tolerance, or raise limits.steps."
            )

    def tend(self, end: float) -> None:
        """After a step towards `end`: look for burn-through, and renew the mesh if it needs that."""
        now, body = self.now, self.now.body
        self._gap = gap = _gap(now)
        if gap.share < _THROUGH[body.mesh.dim] * (10 if body.mesh.dim > 1 and gap.side in body.receding else 1):
            if body.mesh.dim == 1 and body.skin.partners[np.searchsorted(body.skin.sides, gap.side)] >= 0:
                warn(
                    "An ablating face used up a layer and went on into the next, with the same ablation temperature "
                    "and latent heat. To end the run there, give a stop_when on the recession."
                )
                self._renew(without_layer(now, gap.side))
            else:
                self.past = [replace(now, t=min(now.t + gap.seconds, end))]
                self._come_through(gap)
            return
        health = body.health(now.points) if now.speeds.any() else np.inf
        is_close = gap.share < _NEARLY_THROUGH
        if health >= (_HOPELESS if is_close else self._rebuild_below):
            return
        if is_close and now.t + gap.seconds <= end:
            warn(
                f"The cells gave out with {gap.share:.2%} of the thickness left, at t = {now.t:.6g} s. The last "
                "time is extrapolated from there, and the last results are those of that moment."
            )
            self.past = [replace(now, t=now.t + gap.seconds)]
            self._come_through(gap)
        elif (renewed := remeshed(now)) is not None:
            self.rebuilds += 1
            self._renew(renewed)
        elif health >= _HOPELESS:
            self._rebuild_below = max(health / 2, _HOPELESS)
        else:
            raise self._failure(ConvergenceError("the mesh is spoilt, and Gmsh cannot make a new one of this shape"))

    def _renew(self, renewed: Instant) -> None:
        self.past, self._gap, self._rebuild_below, self._slopes = [renewed], Gap(), 1.0, (0.0, renewed.speeds)
        self._length /= 10

    def _come_through(self, gap: Gap) -> None:
        self.is_through = True
        if gap.side in self.now.body.covered:
            warn(
                f"An ablating face reached another region near {place(self.now.points[gap.node])} at "
                f"t = {self.now.t:.6g} s. The run ends there: only in 1D does a face go on into the next layer."
            )

    def _failure(self, cause: Exception) -> ConvergenceError:
        return ConvergenceError(
            f"The run did not converge after t = {self.now.t:.6g} s{where(self.now.problem, cause)}: "
            f"{str(cause).rstrip('.')}. Try a finer mesh at the ablating face, or end the run sooner."
        )
