"""Convection between faces and a fluid whose temperature is unknown: a node, or the segments of a stream.

Each boundary has one term for its faces and one for the fluid. Both add up the same heat at the same quadrature
points, so one gains exactly what the other loses.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray, IntArray
from feheat.fem.interfaces import InterfaceQuadrature
from feheat.model.case import Case
from feheat.model.conditions import Convection
from feheat.model.correlations import Correlation
from feheat.model.values import Value
from feheat.physics.declarations import Feature, Trait
from feheat.physics.modules.convection import correlated_film, film_law
from feheat.physics.term import HeatFlowKey, Term, TransferTerm

LEAST_RATE = 1e-12
"""A fluid at rest carries this many watts per degree, so that a segment without faces or capacity has an equation."""
SYSTEM_EXCLUDES = {
    Trait.MOVING_MESH: "Give the receding body films with a fixed ambient temperature.",
    Trait.DESIGN: "Design figures hold between boundaries with given temperatures. Remove one of the two.",
    Trait.MANY_RANKS: "Run the case without mpirun.",
}
NEEDS_IMPLICIT = {Trait.EXPLICIT: "The explicit scheme needs a capacity at every unknown. Use the default scheme."}


def films_to(case: Case, name: str) -> dict[str, Convection]:
    """Return the convection of each boundary that names this node or stream."""
    films = {key: boundary.convection for key, boundary in case.boundaries.items()}
    return {key: film for key, film in films.items() if film and film.to == name}


def film_features(case: Case, name: str) -> Iterator[Feature]:
    for boundary, given in films_to(case, name).items():
        film = None if given.total_resistance else film_law(case, given)
        yield Feature(("boundaries", boundary, "convection"), Trait.EXTERIOR, film=film)


def picking(dofs: IntArray, size: int) -> csr_array:
    """Return the matrix that takes all unknowns to these."""
    starts = np.arange(len(dofs) + 1, dtype=np.int32)
    return csr_array((np.ones(len(dofs)), dofs.astype(np.int32), starts), shape=(len(dofs), size))


class WettedFaces(NamedTuple):
    quadrature: InterfaceQuadrature
    dofs: IntArray
    """The fluid's unknown at each quadrature point. In a stream, the one before it is the segment's inlet."""


class FluidExchange:
    """All the films of one fluid. `rate` is a stream's capacity rate, and None for a node.

    In a segment the fluid nears the wall's temperature exponentially. The wall sees the mean of that curve, which is
    exact for an even wall, and never lets the outlet pass the wall's temperature however slow the flow is.
    """

    def __init__(self, case: Case, name: str, faces: Mapping[str, WettedFaces], rate: Value | None) -> None:
        self.faces, self._rate, given = faces, rate, films_to(case, name)
        self._laws = {
            key: correlated_film(case, given[key]) if isinstance(h := given[key].coefficient, Correlation) else h
            for key in faces
        }
        for key, (quadrature, _) in faces.items():
            if total := given[key].total_resistance:
                self._laws[key] = Value.of(1 / (total * quadrature.weights.sum()))
        variables = [law.variables if isinstance(law, Value) else {"T"} for law in self._laws.values()]
        self.variables = frozenset().union(*variables, rate.variables if rate else ()) & {"t", "T"}

    def coefficient(self, key: str, t: float, wall: FloatArray, bulk: FloatArray) -> FloatArray:
        law = self._laws[key]
        return law(self.faces[key].quadrature.x, t, wall) if isinstance(law, Value) else law(wall, bulk, law.flow(t=t))

    def bulk_rows(self, key: str, u: FloatArray, t: float) -> csr_array:
        """Return the matrix from the unknowns to the fluid's temperature at the points of a boundary."""
        dofs = self.faces[key].dofs
        if self._rate is None:
            return picking(dofs, len(u))
        conductances = np.zeros(len(u))
        for other, ((_, weights, walls, *_), at) in self.faces.items():
            h = self.coefficient(other, t, walls @ u, (u[at] + u[at - 1]) / 2)
            conductances += np.bincount(at, weights * h, len(u))
        units = (conductances[dofs] / max(float(self._rate(t=t)), LEAST_RATE)).clip(1e-5)
        shares = 1 / units - np.exp(-units) / -np.expm1(-units)
        entries, columns = np.column_stack([shares, 1 - shares]), np.column_stack([dofs - 1, dofs]).astype(np.int32)
        starts = np.arange(0, entries.size + 1, 2, dtype=np.int32)
        return csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(dofs), len(u)))

    def terms(self, fluid_key: HeatFlowKey, size: int) -> Iterator[Term]:
        for key, (quadrature, dofs) in self.faces.items():
            sides = {HeatFlowKey("boundaries", key, "convection"): quadrature.first, fluid_key: -picking(dofs, size)}
            for flow_key, tests in sides.items():
                term: Term = FilmSide(self, key, tests.T.tocsr(), flow_key)
                if not self.variables:
                    term = TransferTerm(term.tangent(np.zeros(size), 0.0), (), flow_key)
                term.symmetric = self._rate is None and "T" not in self.variables
                yield term


class FilmSide(Term):
    """The heat of one film. `tests` takes what the wall loses at each point to the equations of one side."""

    def __init__(self, exchange: FluidExchange, key: str, tests: csr_array, flow_key: HeatFlowKey) -> None:
        self._exchange, self._key, self._tests, self.flow_key = exchange, key, tests, flow_key
        _, self._weights, self._walls, *_ = exchange.faces[key].quadrature
        self.linear = "T" not in exchange.variables

    def sample(self, u: FloatArray, t: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the area, the wall's temperature and the fluid's at each quadrature point."""
        return self._weights, self._walls @ u, self._exchange.bulk_rows(self._key, u, t) @ u

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        weights, wall, bulk = self.sample(T, t)
        return self._tests @ (weights * self._exchange.coefficient(self._key, t, wall, bulk) * (wall - bulk))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        rows = self._exchange.bulk_rows(self._key, T, t)
        wall, bulk = self._walls @ T, rows @ T

        def h(at_wall: float = 0.0, in_bulk: float = 0.0) -> FloatArray:
            return self._weights * self._exchange.coefficient(self._key, t, wall + at_wall, bulk + in_bulk)

        by_wall = by_bulk = h()
        if not self.linear:
            step = 1e-4
            by_wall = by_wall + (h(step, 0) - h(-step, 0)) / (2 * step) * (wall - bulk)
            by_bulk = by_bulk - (h(0, step) - h(0, -step)) / (2 * step) * (wall - bulk)
        return self._tests @ (diags_array(by_wall) @ self._walls - diags_array(by_bulk) @ rows)

    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        return np.empty(0, dtype=int)

    def links(self) -> IntArray:
        """A film such as natural convection may vanish at the first guess, and still joins its two sides."""
        dofs = self._exchange.faces[self._key].dofs
        return np.empty(0, dtype=int) if self.linear else np.union1d(self._walls.indices, dofs)
