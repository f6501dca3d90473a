"""Power released at a point or in a Gaussian spot, either of which may move."""

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, warn
from feheat.fem.space import FunctionSpace
from feheat.mesh.locating import OUTSIDE, Locator, interpolation
from feheat.mesh.mapping import cell_sizes
from feheat.mesh.mesh import CellBlock
from feheat.mesh.quadrature import quadrature
from feheat.model.conditions import Source
from feheat.physics.groups import extent, place
from feheat.physics.term import AffineTerm, HeatFlowKey, Load, Term

_REACH = 5.0
"""In standard deviations. A Gaussian has 4e-6 of its peak left there."""


class PointSource(Term):
    linear = constant_tangent = True

    def __init__(self, space: FunctionSpace, cells: IntArray | None, source: Source, flow_key: HeatFlowKey) -> None:
        assert source.at is not None and source.power is not None
        self._space, self._path, self._power, self.flow_key = space, source.at, source.power, flow_key
        self._key, dim = f"sources.{flow_key.name}", space.mesh.dim
        if len(source.at) != dim or len(source.spread or [0]) not in (1, dim):
            raise InputError(
                f"{self._key}: the model is {dim}D, so `at` takes {dim} numbers and `spread` one or {dim}."
            )
        self._locator = Locator(space.mesh, cells)
        self._spread = source.spread and np.broadcast_to(source.spread, dim)
        self._last: tuple[float, FloatArray] | None = None
        self._boxes = []
        for block, _ in space.mesh.cell_blocks(cells) if source.spread else ():
            corners = space.mesh.points[block.nodes]
            self._boxes.append((block, corners.min(axis=1), corners.max(axis=1)))

    def distribution(self, t: float) -> FloatArray:
        """Each node's share of the power."""
        point = np.array([float(coordinate(t=t)) for coordinate in self._path])
        location = self._locator.locate(point[None])
        if location.outside[0] > OUTSIDE:
            raise InputError(
                f"{self._key}.at is {place(list(point))} at t = {t:.6g}, outside the body, which has "
                f"{extent(self._space.mesh)}. Move the source, or make its power zero while it is outside."
            )
        shares = self._gaussian(point) if self._boxes else None
        if shares is None:
            shares = np.ones(1) @ interpolation(self._space.mesh, location)
        return np.pad(shares, (0, self._space.size - len(shares)))

    def _gaussian(self, centre: FloatArray) -> FloatArray | None:
        spread, shares = np.asarray(self._spread), np.zeros(self._space.size)
        for block, low, high in self._boxes:
            near = np.flatnonzero(
                (low[:, 0] < centre[0] + _REACH * spread[0]) & (high[:, 0] > centre[0] - _REACH * spread[0])
            )
            distances = (np.clip(centre, low[near], high[near]) - centre) / spread
            squared = (distances**2).sum(axis=1)
            if not (squared < _REACH**2).any():
                continue
            own = CellBlock(block.type, block.nodes[near[squared < _REACH**2]])
            nearest = CellBlock(block.type, block.nodes[near[[squared.argmin()]]])
            if squared.min() == 0 and cell_sizes(self._space.mesh.points, nearest)[0] > 4 * spread.min():
                warn(
                    f"{self._key} is narrower than the cells that it lies in. "
                    "Its power is right, but refine there for its peak temperature."
                )
            basis = self._space.basis(own, quadrature(block.type, max(5, 2 * block.type.order + 1)))
            shares += basis.load(np.exp(-0.5 * (((basis.x.T - centre) / spread) ** 2).sum(axis=-1).T))
        return shares / shares.sum() if shares.sum() > 1e-200 else None

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        if self._last is None or self._last[0] != t:
            power = float(self._power(t=t))
            self._last = t, -power * self.distribution(t) if power else np.zeros(len(T))
        return self._last[1].copy()

    def tangent(self, T: FloatArray, t: float) -> None:
        return None


def point_source_term(space: FunctionSpace, cells: IntArray | None, source: Source, flow_key: HeatFlowKey) -> Term:
    term = PointSource(space, cells, source, flow_key)
    if any(coordinate.variables for coordinate in source.at or ()):
        return term
    assert source.power is not None
    return AffineTerm(None, [Load(term.distribution(0.0), source.power)], flow_key)
