"""Thermostats and PID controllers. Each output is an unknown that loads read by the controller's name.

Events set a thermostat's output. A PID controller has the equations

    output = clip(gain * (target - reading) + I + D)
    integral_time * dI/dt = output - I - D
    d/dt (lag * D + gain * derivative_time * reading) = -D

Inside the limits, the second is the integral of the error. At a limit it stops I there, so nothing winds up.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.fem.dofs import DofBlock
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case, values_in
from feheat.model.procedures import Controller
from feheat.model.signals import Signal, signals_in
from feheat.model.values import Value
from feheat.physics.declarations import Feature, FixedBlock, PhysicsModule, SignalBlock, Trait
from feheat.physics.modules.capacity import diagonal_matrix
from feheat.physics.modules.fluid_films import NEEDS_IMPLICIT, SYSTEM_EXCLUDES
from feheat.physics.term import Term
from feheat.quantities import Quantity, QuantityKind, Weights

if TYPE_CHECKING:
    from feheat.physics.problem import Problem

_LAG = 1e-3
"""The derivative action lags by this share of the derivative time."""


class Sensor(Protocol):
    """A reading of the results. The analysis connects it, because the physics knows nothing of those."""

    per_unit: float
    """The size of the reading's unit in the one to which a gain refers."""

    def value(self, u: FloatArray, t: float) -> float: ...

    def gradient(self, u: FloatArray, t: float) -> FloatArray: ...


def _states(name: str, controller: Controller) -> dict[str, str]:
    """Return the block of each of a controller's unknowns."""
    given = {"output": True, "integral": controller.integral_time, "derivative": controller.derivative_time}
    return {part: f"controllers.{name}.{part}" for part, is_given in given.items() if is_given}


class PidTerm(Term):
    """The equations of one controller, or what they store. All couplings are of low rank, and count as dense."""

    description = "a PID controller"
    has_low_rank = True

    def __init__(self, problem: "Problem", name: str, *, stores: bool) -> None:
        self._name, self._size, self._stores, self._sensors = name, problem.size, stores, problem.sensors
        self._given = given = problem.case.controllers[name]
        blocks = _states(name, given)
        self._dofs = np.concatenate([problem.dofs[block] for block in blocks.values()])
        self._kept = [part in blocks for part in ("output", "integral", "derivative")]

    @property
    def sensor(self) -> Sensor:
        return self._sensors[self._name]

    def _equations(self, u: FloatArray, t: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the matrix on the controller's unknowns, the column on the reading, and the constants."""
        given, kept = self._given, self._kept
        assert given.gain is not None and given.target is not None
        gain, slow, quick = given.gain * self.sensor.per_unit, given.integral_time or 0.0, given.derivative_time or 0.0
        if self._stores:
            matrix, column, constant = np.diag([0, slow, _LAG * quick]), [0, 0, gain * quick], 0.0
        else:
            matrix, column = np.array([[1.0, -1, -1], [-1, 1, 1], [0, 0, 1]]), [gain, 0, 0]
            constant = -gain * float(given.target(t=t)) - given.initial * (not slow)
            wanted = u[self._dofs[1:]].sum() - constant - gain * self.sensor.value(u, t) if given.limits else 0.0
            if given.limits and not given.limits[0] <= wanted <= given.limits[1]:
                matrix[0], column, constant = [1, 0, 0], [0, 0, 0], -float(np.clip(wanted, *given.limits))
        return matrix[kept][:, kept], np.array(column)[kept], np.array([constant, 0, 0])[kept]

    def _spread(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._dofs, values, self._size).astype(float)

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        matrix, column, constants = self._equations(T, t)
        reading = self.sensor.value(T, t) if column.any() else 0.0
        return self._spread(matrix @ T[self._dofs] + column * reading + constants)

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return diagonal_matrix(self._spread(self._equations(T, t)[0].diagonal()))

    def dense_tangent(self, T: FloatArray, t: float) -> Callable[[FloatArray], FloatArray]:
        matrix, column, _ = self._equations(T, t)
        matrix, row = matrix - np.diag(matrix.diagonal()), self.sensor.gradient(T, t)
        return lambda change: self._spread(matrix @ change[self._dofs] + column * (row @ change))

    def grounded_dofs(self, T: FloatArray, t: float) -> IntArray:
        return self._dofs


class Controllers(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        excludes = SYSTEM_EXCLUDES | {
            Trait.PERIODIC | Trait.MODES: "Run a transient until the loop has settled.",
            Trait.STATE_SPACE: "Remove it, and let a parameter stand for its output.",
        }
        cycles = {Trait.STEADY: "A thermostat has no steady state. Run a transient, or give target and gain."}
        for name, controller in case.controllers.items():
            traits = Trait.CONTROLLED | Trait.STEPPED | Trait.SUPPLY | Trait.UNBOUNDED
            yield Feature(
                ("controllers", name), traits, excludes | (cycles if controller.is_thermostat else NEEDS_IMPLICIT)
            )
        if case.controllers:
            _check_uses(case)

    def unknowns(self, case: Case, mesh: Mesh, boundaries: Mapping[str, IntArray]) -> Iterator[DofBlock]:
        for name, controller in case.controllers.items():
            # Derivative action magnifies the round-off of the reading by 1 / _LAG.
            noise = 0.1 / _LAG if controller.derivative_time else 1
            for part, block in _states(name, controller).items():
                scale = abs(controller.gain or 1.0) * (1 if part == "integral" else noise)
                yield DofBlock(block, "", scale=scale, is_driving=part == "output")

    def signals(self, case: Case) -> Iterator[SignalBlock]:
        for name, controller in case.controllers.items():
            yield SignalBlock(f"controllers.{name}.output", name, controller.limits or (-np.inf, np.inf))

    def fixed_blocks(self, case: Case) -> Iterator[FixedBlock]:
        """A thermostat's output is held at the value that it has, until an event changes that."""
        for name in (name for name, controller in case.controllers.items() if controller.is_thermostat):
            yield FixedBlock(f"controllers.{name}.output", Value(Signal(name).formula))

    def initial_values(self, case: Case) -> dict[str, float]:
        return {
            block: float(np.clip(controller.initial, *controller.limits or (-np.inf, np.inf))) * (part != "derivative")
            for name, controller in case.controllers.items()
            for part, block in _states(name, controller).items()
        }

    def terms(self, problem: "Problem") -> Iterator[Term]:
        return (PidTerm(problem, name, stores=False) for name, c in problem.case.controllers.items() if c.gain)

    def storage(self, problem: "Problem") -> Iterator[Term]:
        return (PidTerm(problem, name, stores=True) for name, c in problem.case.controllers.items() if c.gain)

    def outputs(self, problem: "Problem") -> Iterator[Quantity]:
        for name, controller in problem.case.controllers.items():
            path, row = ("controllers", name), Weights(problem.dofs[f"controllers.{name}.output"], np.ones(1))
            kind = QuantityKind.DIAGNOSTIC if controller.is_thermostat else QuantityKind.AUXILIARY
            yield Quantity((*path, "output"), f"Output of {name}", kind, weights=row)
            if controller.is_thermostat:
                yield Quantity(
                    (*path, "switches"), f"Switch of {name}", QuantityKind.TIME, over="run", is_headline=False
                )


def _check_uses(case: Case) -> None:
    for value in values_in((case.materials, case.exposures)):
        for name in signals_in(value):
            raise InputError(f"{value.key} cannot depend on controllers.{name}. Use its output in a load or a contact.")
    held = [(boundary.temperature, boundary.voltage) for boundary in case.boundaries.values()]
    for value in values_in((*held, *(node.temperature for node in case.nodes.values()), case.periodic)):
        for name in (name for name in signals_in(value) if not case.controllers[name].is_thermostat):
            raise InputError(
                f"{value.key} is a fixed value, which controllers.{name} cannot set. Let it set a power, a current, "
                "or the ambient temperature of a film with a large h."
            )
