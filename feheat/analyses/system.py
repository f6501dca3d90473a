"""The heat equation as the time integrators see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, Flows


class HeatSystem:
    """It gives a problem the members of `feheat.solvers.system.System`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.constraints, self.solver_factory = problem.constraints, problem.solver_factory
        self.storage, self.terms, self.impose = problem.storage, problem.terms, problem.constraint_handler.impose
        self.dofs = problem.dofs
        self.delays = {
            block.name: delay for block in problem.material_blocks if (delay := block.material.relaxation_time)
        }
        self.unit_groups: list[slice | IntArray] = [slice(None)]
        blocks = self.dofs.blocks
        if len(units := {block.unit for block in blocks.values()}) > 1:
            names = [[name for name, block in blocks.items() if block.unit == unit] for unit in sorted(units)]
            self.unit_groups = [np.concatenate([self.dofs[name] for name in group]) for group in names]

    def with_discrete(self, discrete: Mapping[str, float]) -> "HeatSystem":
        """No term of the heat equation reads a discrete variable."""
        return self

    def term_flows(self, u: FloatArray, t: float, residuals: Sequence[FloatArray]) -> Flows:
        return self._problem.with_term_flows({}, u, t, residuals)

    def reaction_flows(
        self, residuals: Sequence[FloatArray], at: tuple[FloatArray, float, Mapping[str, FloatArray]] | None
    ) -> list[Flows]:
        reactions = self._problem.reactions
        estimates = reactions.estimates(*at) if at else reactions.no_estimates
        return [reactions.flows(residual, estimates) for residual in residuals]

    def gross(self, flows: Mapping[Any, float]) -> float:
        return sum(abs(heat) for key, heat in flows.items() if key.mechanism != ACROSS) / 2
