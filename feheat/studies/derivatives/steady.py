"""Derivatives of a steady state, from its own matrix: one solve for each result, or one for each parameter.

With the residual R(T, p) = 0 and a result y(T, p), dy/dp = ∂y/∂p - (∂y/∂T) K⁻¹ ∂R/∂p. The adjoint method takes the
product from the left, and the direct method from the right. The partial derivatives with respect to p are differences
of R and y at a fixed T, so they hold for every term and need no solve.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.linalg.solvers import TOLERANCE
from feheat.model.result_expressions import Path
from feheat.physics.declarations import Trait
from feheat.physics.problem import Problem
from feheat.physics.registry import features_of
from feheat.quantities import QuantityKind
from feheat.results.frames import Frames
from feheat.results.output_mesh import OutputMesh
from feheat.results.postprocessors import (
    FluxRecovery,
    HeatFlowOutputs,
    declared_by,
    needed_for,
    outputs_of,
    standard_postprocessors,
)
from feheat.results.record import RunData, nested
from feheat.solvers.newton import Newton
from feheat.solvers.state import SolutionState
from feheat.studies.derivatives.stencil import Neighbour, Stencil
from feheat.studies.sharing import Assembly


class SteadyDerivatives:
    def __init__(self, assembly: Assembly, problem: Problem, record: RunData, paths: Sequence[Path]) -> None:
        self._assembly, self._problem, self._paths = assembly, problem, paths
        self._output_mesh = OutputMesh(problem)
        assert record.solution is not None
        self._T = record.solution.state.u
        self._postprocessors = needed_for(standard_postprocessors(self._output_mesh), paths)
        self._needs_flows = bool(problem.outputs) or any(isinstance(p, HeatFlowOutputs) for p in self._postprocessors)
        self._values = self._read(problem, self._T)[0]
        self.applies = set(paths) <= self._values.keys() and not problem.features.having(Trait.CONTROLLED)
        """False for results such as stress, which need solves of their own."""
        self._adjoints: FloatArray | None = None

    @property
    def method(self) -> str:
        return "direct" if self._adjoints is None else "adjoint"

    def prepare(self, parameter_count: int) -> None:
        problem = self._problem
        self._newton = Newton(problem, problem.terms)
        solver = self._newton.solver(np.ones(len(problem.terms)), self._T, 0.0, fresh=True)
        if len(self._paths) >= parameter_count or any(term.dense_tangent(self._T, 0.0) for term in problem.terms):
            return
        rows = [row for path in self._paths if (row := self._row(path)) is not None]
        if len(rows) == len(self._paths):
            if not solver.symmetric:
                solver = problem.solver_factory.solver(solver.matrix.T.tocsr(), symmetric=False)
            adjoints = [solver.solve(problem.constraints.gather(row)) for row in rows]
            self._adjoints = np.array(adjoints).reshape(len(rows), len(problem.constraints.free))

    def summaries(self, stencil: Stencil) -> list[dict[str, Any]]:
        """For each neighbour, results whose differences are those of its own solution."""
        problems = [self._perturbed(stencil, own) for own in stencil.neighbours]
        states = [problem.constraint_handler.impose(self._T, 0.0) for problem in problems]
        read = [self._read(problem, T) for problem, T in zip(problems, states, strict=True)]
        rate = np.sum([own.weight * defect for own, (_, defect) in zip(stencil.neighbours, read, strict=True)], axis=0)
        slope = self._newton.correction(rate, TOLERANCE) if self._adjoints is None else None
        summaries = []
        for own, problem, T, (values, _) in zip(stencil.neighbours, problems, states, read, strict=True):
            if slope is not None:
                values = self._read(problem, T + own.offset * slope)[0]
            found = np.array([values[path] for path in self._paths])
            if self._adjoints is not None:
                found -= own.offset * (self._adjoints @ rate)
            summaries.append(nested(dict(zip(self._paths, found, strict=True)), {"parameters": own.case.parameters}))
        return summaries

    def _perturbed(self, stencil: Stencil, neighbour: Neighbour) -> Problem:
        if (own := stencil.own_problem(neighbour)) is not None:
            return own
        space, moves = self._assembly.space, features_of(neighbour.case).having(Trait.MOVING_MATERIAL)
        with nullcontext() if moves or not self._problem.is_temperature.all() else space.only_products():
            return Problem(neighbour.case, self._problem.domain, space)

    def _read(self, problem: Problem, T: FloatArray) -> tuple[Mapping[Path, Any], FloatArray]:
        """Return the results at these temperatures, and the residual of the free unknowns."""
        base, residuals = self._problem, [term.residual(T, 0.0) for term in problem.terms]
        is_same = problem.domain is base.domain and problem.case.probes == base.case.probes
        state = SolutionState(0.0, T, problem.flows(T, 0.0, residuals) if self._needs_flows else {})
        is_same = (
            is_same and not problem.outputs and not any(isinstance(post, FluxRecovery) for post in self._postprocessors)
        )
        needed = (
            self._postprocessors if is_same else needed_for(standard_postprocessors(OutputMesh(problem)), self._paths)
        )
        values: dict[Path, float] = {path: row[0] for path, row in outputs_of(needed, Frames.of(state)).values.items()}
        return values, problem.constraints.gather(sum(residuals[1:], residuals[0]))

    def _row(self, path: Path) -> FloatArray | None:
        """Return ∂y/∂T, if the quantity declares it."""
        quantity = declared_by(self._postprocessors).get(tuple(map(str, path)))
        if quantity is None or (gradient := quantity.gradient(self._T, 0.0)) is None:
            return None
        row = gradient.dense(self._problem.size)
        return row if quantity.kind is not QuantityKind.HEAT_FLOW or self._is_right(path, row) else None

    def _is_right(self, path: Path, row: FloatArray) -> bool:
        """Fixed faces that share nodes split their heat in a way that the row leaves out. A trial change shows it."""
        constraints = self._problem.constraints
        size = 1e-5 * (np.ptp(self._T) + 1e-3 * np.abs(self._T).max() + 1e-6)
        change = size * constraints.expand(np.random.default_rng(0).uniform(0, 1, len(constraints.free)))
        ahead, behind = (self._read(self._problem, self._T + sign * change)[0][path] for sign in (1, -1))
        return bool(abs((ahead - behind) / 2 - row @ change) <= 1e-7 * np.abs(row) @ np.abs(change))
