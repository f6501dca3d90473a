"""The heat equation as the time integrators see it."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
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
        # Only the range of the temperatures sets the tolerance. Other unknowns meet it through their scales.
        is_temperature = problem.is_temperature
        self.unit_groups = [slice(None) if is_temperature.all() else np.flatnonzero(is_temperature)]
        self._variants: dict[tuple[tuple[str, float], ...], HeatSystem] = {(): self}

    def with_discrete(self, discrete: Mapping[str, float]) -> "HeatSystem":
        """A discrete variable that has the name of a fixed block gives that block its value."""
        held = tuple((name, value) for name, value in discrete.items() if name in self.dofs.blocks)
        if held not in self._variants:
            self._variants[held] = variant = copy(self)
            variant.impose = partial(self._impose_with, held)
        return self._variants[held]

    def _impose_with(self, held: Sequence[tuple[str, float]], u: FloatArray, t: float) -> FloatArray:
        u = u.copy()
        for name, value in held:
            u[self.dofs[name]] = value
        return self.impose(u, t)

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
