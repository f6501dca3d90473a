"""What is done between the steps of an ablating body: seeing the face come through, and renewing the mesh."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feheat.analyses.ablation.renewal import remeshed, without_layer
from feheat.errors import ConvergenceError, warn
from feheat.geometry.skin import distances_ahead
from feheat.physics.groups import place
from feheat.solvers.control import StepFailed
from feheat.solvers.state import SolutionState

_THROUGH = {1: 1e-4, 2: 1e-3, 3: 1e-3}
"""The share of a thickness that is left when it counts as gone. Faces that close in on each other get ten
times that, since a body that shrinks on all sides needs ever shorter steps."""
_NEARLY_THROUGH = 0.03
_GAP_PER_STEP = 0.65
"""A step may remove this share of what is left ahead of the face."""
_HOPELESS = 0.05
"""The health below which a mesh is of no more use."""


class RemainingGap(NamedTuple):
    """The place where least is left ahead of the face."""

    share: float = 1.0
    seconds: float = np.inf
    node: int = 0
    side: int = -1


def _gap(state: SolutionState) -> RemainingGap:
    body, advance, shape = state.mesh, state.history["advance"], state.auxiliary
    if not advance.any():
        return RemainingGap()
    speeds = np.linalg.norm(advance, axis=1)
    nodes = np.flatnonzero((speeds > 1e-3 * speeds.max()) & shape["speeds"].any(axis=0))
    headings = advance[nodes] / speeds[nodes, None]
    lengths, sides = distances_ahead(body.at(shape["points"]), body.outline, nodes, headings)
    shares = 1 / (1 + shape["depths"].max(axis=0)[nodes] / lengths)
    least = shares.argmin()
    closing = speeds[nodes[least]]
    if sides[least] in body.receding:
        closing -= advance[body.mesh.nodes_of_sides(sides[[least]])].mean(axis=0) @ headings[least]
    return RemainingGap(float(shares[least]), float(lengths[least] / closing), int(nodes[least]), int(sides[least]))


def tended(state: SolutionState, end: float) -> SolutionState:
    """Return the state from which to go on after a step towards `end`. A face that is through sets `through`."""
    body, gap = state.mesh, _gap(state)
    if gap.share < _THROUGH[body.mesh.dim] * (10 if body.mesh.dim > 1 and gap.side in body.receding else 1):
        if body.mesh.dim > 1 or body.skin.partners[np.searchsorted(body.skin.sides, gap.side)] < 0:
            return _come_through(state, gap, min(state.t + gap.seconds, end))
        warn(
            "An ablating face used up a layer and went on into the next, with the same ablation temperature "
            "and latent heat. To end the run there, give a stop_when on the recession."
        )
        return without_layer(state, gap.side)
    history = {**state.history, "longest step": np.minimum(state.history["longest step"], _GAP_PER_STEP * gap.seconds)}
    health = body.health(state.auxiliary["points"]) if state.auxiliary["speeds"].any() else np.inf
    is_close = gap.share < _NEARLY_THROUGH
    if health >= (_HOPELESS if is_close else history.get("rebuild below", 1.0)):
        return replace(state, history=history)
    if is_close and state.t + gap.seconds <= end:
        warn(
            f"The cells gave out with {gap.share:.2%} of the thickness left, at t = {state.t:.6g} s. The last "
            "time is extrapolated from there, and the last results are those of that moment."
        )
        return _come_through(state, gap, state.t + gap.seconds)
    if (renewed := remeshed(state)) is not None:
        return replace(renewed, discrete={**state.discrete, "rebuilds": state.discrete["rebuilds"] + 1})
    if health < _HOPELESS:
        raise StepFailed from ConvergenceError("the mesh is spoilt, and Gmsh cannot make a new one of this shape")
    return replace(state, history=history | {"rebuild below": np.array(max(health / 2, _HOPELESS))})


def _come_through(state: SolutionState, gap: RemainingGap, t: float) -> SolutionState:
    if gap.side in state.mesh.covered:
        warn(
            f"An ablating face reached another region near {place(state.auxiliary['points'][gap.node])} at "
            f"t = {t:.6g} s. The run ends there: only in 1D does a face go on into the next layer."
        )
    return replace(state, t=t, discrete={**state.discrete, "through": 1})
