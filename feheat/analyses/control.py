"""The reduced model of a linear case, with some of its parameters as inputs."""

from collections.abc import Sequence

import numpy as np

from feheat.analyses.floating import floating_bodies
from feheat.analyses.modes import thermal_modes
from feheat.analyses.projection import obstacle
from feheat.analyses.reduced_model import MAX_SIZE
from feheat.analyses.reduction import Input, Subspace, separated
from feheat.analyses.single import problem_on
from feheat.analyses.start import initial_state
from feheat.analyses.steady import steady_state
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError
from feheat.geometry.meshing import fast_time, mesh_for
from feheat.geometry.time_scales import start_time
from feheat.linalg.sparse import combine
from feheat.model.case import Case, resolve
from feheat.model.settings import Analysis
from feheat.model.values import Value
from feheat.physics.declarations import Trait
from feheat.physics.problem import Problem
from feheat.physics.registry import features_of
from feheat.results.plausibility import PhysicalBounds
from feheat.results.postprocessors import (
    declared_by,
    temperature_outputs,
)

_DECADES = 6
"""Of frequency above the slowest rate, over which the response is held to the tolerance."""
_TIMES = np.append(0.0, 0.7 * 6.1 ** np.arange(-6, 11))
"""At which an input must act alike."""


def _differ(first: FloatArray, second: FloatArray, *scales: FloatArray) -> bool:
    return bool(np.abs(first - second).max() > 1e-9 * max(np.abs(own).max() for own in (first, second, *scales)))


class Plant:
    """`case` is as the user gave it. Its [analysis] counts only for `solver` and `lumped`."""

    def __init__(self, case: Case, names: Sequence[str]) -> None:
        for feature, remedy in features_of(resolve(case)).excluding(Trait.STATE_SPACE):
            raise InputError(f"The case has no state-space form, because of {feature.key}. {remedy}")
        analysis = Analysis(type="modes", solver=case.analysis.solver, lumped=case.analysis.lumped)
        self._case = case.model_copy(update={"analysis": analysis, "stress": None})
        self._resolved = resolve(self._case)
        self._mesh = mesh_for(self._resolved, time=min(start_time(resolve(case)), fast_time(self._resolved)))
        self._problem = problem = problem_on(self._resolved, self._mesh)
        if reason := obstacle(problem):
            raise InputError(f"The case has no state-space form, because {reason}. Simplify it, or run a transient.")
        self._names, self.settings = names, [float(self._resolved.parameters[name]) for name in names]
        self._inputs = self._linear_inputs()
        self._quantities = declared_by(temperature_outputs(problem, PhysicalBounds(problem)))
        self._paths = [*(("probes", name) for name in case.probes), ("temperature", "mean")]
        self.outputs = tuple(".".join(path) for path in self._paths)
        conductance = combine([(1, term.matrix) for term in separated(problem.terms) if term.matrix is not None])
        self._floating = floating_bodies(problem, conductance, [(np.zeros(problem.size), 0.0)])

    def _forcing(self, changes: FloatArray) -> FloatArray:
        """With the parameters changed by this much, the loads and the held temperatures as (2, times, nodes)."""
        problem, changed = self._problem, " and ".join(f"'{n}'" for n, c in zip(self._names, changes, strict=True) if c)
        if changed:
            case = resolve(
                self._case.with_parameters(**dict(zip(self._names, (self.settings + changes).tolist(), strict=True)))
            )
            places = [repr((own.geometry, own.mesh, own.probes)) for own in (case, self._resolved)]
            problem = problem_on(case, self._mesh) if places[0] == places[1] else problem
            if places[0] != places[1] or obstacle(problem) or not self._has_same_matrices(problem):
                raise InputError(
                    f"inputs: {changed} changes the model itself, as a size, a property or a film coefficient does. "
                    "Choose parameters that set only temperatures, fluxes and powers."
                )
        zero = np.zeros(problem.size)
        loads = [-sum((term.residual(zero, t) for term in problem.terms if term.flow_key), zero) for t in _TIMES]
        return np.array([loads, [problem.constraint_handler.impose(zero, t) for t in _TIMES]])

    def _has_same_matrices(self, other: Problem) -> bool:
        own, trial = self._problem, np.random.default_rng(0).standard_normal(self._problem.size)
        terms, others = (separated([*problem.terms, *problem.storage]) for problem in (own, other))
        return (
            np.array_equal(own.constraints.free, other.constraints.free)
            and len(terms) == len(others)
            and not any(_differ(a.product(trial), b.product(trial)) for a, b in zip(terms, others, strict=True))
        )

    def _linear_inputs(self) -> list[Input]:
        steps = 0.5 * np.abs(self.settings) + 1
        base = self._forcing(0 * steps)
        slopes: list[FloatArray] = []

        def holds(changes: FloatArray) -> bool:
            expected = base + sum(change * slope for change, slope in zip(changes, slopes, strict=False))
            return not any(map(_differ, self._forcing(changes), expected, base))

        for name, step, changes in zip(self._names, steps, np.diag(steps), strict=True):
            slope = (self._forcing(changes) - base) / step
            slopes.append(slope[:, :1].copy())
            if not slope.any():
                raise InputError(f"inputs: no load depends on '{name}'. Use it in a temperature, a flux or a power.")
            if any(map(_differ, slope, slopes[-1], base / step)):
                raise InputError(f"inputs: the effect of '{name}' varies in time. Let it stand for the whole load.")
            if not (holds(2.7 * changes) and holds(-0.01 * changes)):
                raise InputError(f"inputs: the loads are not linear in '{name}'. Make the load itself the parameter.")
        if len(steps) > 1 and not holds(steps):
            raise InputError("inputs: the loads are not linear in these together. Make their product one parameter.")
        return [Input(Value.of(1), *slope[:, 0]) for slope in slopes]

    def _read(self, temperatures: FloatArray) -> FloatArray:
        rows = [row for path in self._paths if (row := self._quantities[path].weights) is not None]
        return np.array([row.apply(temperatures) for row in rows])

    def operating_outputs(self) -> FloatArray:
        T = initial_state(self._problem).u if self._floating else steady_state(self._problem)[0].u
        return self._read(T[None])[:, 0]

    def matrices(self, tolerance: float) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """A, B, C and D. The space grows until a round through all shifts leaves the frequency response alone."""
        problem, zero = self._problem, np.zeros(self._problem.size)
        slowest = thermal_modes(problem, zero, min(len(self._floating) + 1, len(problem.constraints.free)))[0][-1]
        frequencies = slowest * np.logspace(0 if self._floating else -3, _DECADES, 80)
        space = Subspace(problem, self._inputs, zero, (slowest * np.logspace(-0.5, _DECADES - 0.5, 4)).tolist(), 1e-9)
        before = np.inf
        while not space.is_complete:
            for _ in space.shifts:
                space.grow()
            A, B, C, D = self._realised(space)
            response = (C / (1j * frequencies[:, None, None] - np.diag(A))) @ B + D
            sizes = np.abs(response).max(axis=0)
            if (np.abs(response - before) <= tolerance * np.maximum(sizes, 1e-3 * sizes.max(axis=0))).all():
                break
            if space.size > MAX_SIZE:
                raise ConvergenceError(
                    f"The reduced model did not converge with {space.size} states. "
                    "Loosen tolerance, or use fewer inputs."
                )
            before = response
        if self._floating:
            space = space.conserving()
        return self._realised(space)

    def _realised(self, space: Subspace) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        modes = space.modes()
        readings, count = self._read(space.shapes(modes)), len(modes.rates)
        # Modes are scaled by capacity. Design tools are better served by rows of B and columns of C of one size.
        scales = np.sqrt(
            (np.abs(readings[:, :count]).max(axis=0) + 1e-150) / (np.abs(modes.gains).max(axis=1) + 1e-150)
        )
        return -np.diag(modes.rates), modes.gains * scales[:, None], readings[:, :count] / scales, readings[:, count:]
