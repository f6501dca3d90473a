"""Solutions at several times, in the one form that every postprocessor reads."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.results.fields import LowRankSeries, Series, Stored
from feheat.solvers.state import SolutionState

_PRECISION = {True: 1e-9, False: 1e-6}
"""The share below which a direction is left out, for reported frames and for the others."""


@dataclass(frozen=True, eq=False)
class Frames:
    """The unknowns of the frames are `weights @ shapes`. Without weights, each shape is one frame."""

    times: FloatArray
    shapes: FloatArray
    weights: FloatArray | None
    flows: Mapping[Any, FloatArray]
    states: Sequence[SolutionState] = ()
    """They are kept where the frames were made from states."""
    is_reported: bool = True
    """Frames between the reported times may have their extremes sought among a few likely places."""

    @classmethod
    def of(cls, states: "Frames | SolutionState | Sequence[SolutionState]") -> "Frames":
        if isinstance(states, Frames):
            return states
        states = [states] if isinstance(states, SolutionState) else states
        flows = {key: np.array([state.flows.get(key, 0.0) for state in states]) for key in states[-1].flows}
        shapes = states[0].u[None] if len(states) == 1 else np.array([state.u for state in states])
        return cls(np.array([state.t for state in states], dtype=float), shapes, None, flows, states)

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[SolutionState]:
        return map(self.state, range(len(self)))

    def state(self, frame: int) -> SolutionState:
        if self.states:
            return self.states[frame]
        u = self.shapes[frame] if self.weights is None else self.weights[frame] @ self.shapes
        return SolutionState(float(self.times[frame]), u, {key: flow[frame] for key, flow in self.flows.items()})

    def combine(self, of_shapes: FloatArray) -> FloatArray:
        """Turn what a linear map gives for the shapes into what it gives for the frames."""
        return of_shapes if self.weights is None else self.weights @ of_shapes

    def series(self, of_shapes: FloatArray) -> Series:
        return Stored(*of_shapes) if self.weights is None else LowRankSeries(of_shapes, self.weights)


class LinearResponse:
    """This applies a costly linear map to frames that have weights, once for each direction that they span.

    `measure` gives the size of each of some shapes, as far as the map is concerned. The map takes the unknowns minus
    `level`. Its images are kept for later frames on the same shapes.
    """

    def __init__(
        self, apply: Callable[[FloatArray], Any], measure: Callable[[FloatArray], FloatArray], level: float = 0.0
    ) -> None:
        self._apply, self._measure, self._level = apply, measure, level
        self._shapes: FloatArray | None = None
        self._count = 0

    def __call__(self, frames: Frames) -> tuple[list[Any], FloatArray]:
        """Return some images, and their weights in each frame."""
        assert frames.weights is not None
        weights = np.pad(frames.weights, ((0, 0), (0, 1)), constant_values=1)
        if frames.shapes is not self._shapes or len(frames) > 2 * self._count < 8 * len(frames.shapes):
            self._choose_directions(frames, weights)
        weights = weights @ self._to_weights
        sizes = np.abs(weights).max(axis=0) * self._sizes
        kept = np.flatnonzero(sizes > _PRECISION[frames.is_reported] * sizes.max()).tolist() or [0]
        self._images |= {index: self._apply(self._directions[index]) for index in kept if index not in self._images}
        return [self._images[index] for index in kept], weights[:, kept]

    def _choose_directions(self, frames: Frames, weights: FloatArray) -> None:
        """The principal directions of the frames are few, and they combine without cancellation."""
        shapes = np.vstack([frames.shapes, np.full(frames.shapes.shape[1], -self._level)])
        scales = np.abs(shapes).max(axis=1) + 1e-300
        rotation = np.linalg.svd(np.linalg.qr(weights * scales, mode="r"))[2]
        shapes /= scales[:, None]
        directions = rotation @ shapes
        heights = np.abs(directions).max(axis=1) + 1e-300
        directions /= heights[:, None]
        self._shapes, self._count = frames.shapes, len(frames)
        self._directions, self._to_weights = directions, (rotation * scales).T * heights
        self._sizes = self._measure(directions)
        self._images: dict[int, Any] = {}
