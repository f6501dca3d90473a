"""One of the many solves of a mesh study. Its warnings wait until it is known whether its result is kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from feheat.analyses.single import analyse, problem_on
from feheat.arrays import FloatArray
from feheat.errors import collect_warnings, quiet_warnings
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.quantities import AccuracyScale, Quantity, QuantityKind, SummaryPath, Weights
from feheat.results.catalogue import quantities_of, value_at
from feheat.results.output_mesh import Stage
from feheat.results.postprocessors import declared_by, standard_postprocessors
from feheat.solvers.context import RunContext

Key = SummaryPath
_OF_ANY_PLACE = (QuantityKind.TEMPERATURE, QuantityKind.TEMPERATURE_DIFFERENCE, QuantityKind.HEAT_FLOW)
_OF_POINTS_AND_MEANS = (QuantityKind.STRESS, QuantityKind.DISPLACEMENT, QuantityKind.LENGTH, QuantityKind.RATIO)


def _is_estimated(quantity: Quantity) -> bool:
    if quantity.over != "times":
        return quantity.over != "run" and quantity.kind.scale is not AccuracyScale.NONE
    return quantity.kind in _OF_ANY_PLACE or (quantity.kind in _OF_POINTS_AND_MEANS and not quantity.extreme)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """The warnings of the block go to this list, and not to the user."""
    held: list[str] = []
    with collect_warnings() as shared, quiet_warnings():
        count = len(shared)
        try:
            yield held
        finally:
            held += shared[count:]
            del shared[count:]


def with_analysis(case: Case, **keys: Any) -> Case:
    return case.model_copy(update={"analysis": case.analysis.model_copy(update=keys)})


class Trial:
    def __init__(self, case: Case, mesh: Mesh, context: RunContext | None = None) -> None:
        self.mesh = mesh
        with held_warnings() as self.warnings:
            self.problem = problem_on(case, mesh)
            self.record = analyse(self.problem, context)
        self.summary = self.record.summary
        self.quantities = {key: q for key, q in quantities_of(self.summary).items() if _is_estimated(q)}
        self.values = {key: np.array(value_at(self.summary, key), dtype=float, ndmin=1) for key in self.quantities}
        """Each is an array over times, modes or harmonics."""
        self.times = np.array(self.summary["times"] or [0.0])

    def is_temperature(self, key: Key) -> bool:
        quantity = self.quantities[key]
        return quantity.kind.scale is AccuracyScale.TEMPERATURE_RANGE and quantity.over == "times"

    def is_flow(self, key: Key) -> bool:
        return self.quantities[key].kind is QuantityKind.HEAT_FLOW

    def is_rate(self, key: Key) -> bool:
        return self.quantities[key].over == "modes"

    @cached_property
    def _declared(self) -> dict[Key, Quantity]:
        with held_warnings():
            return declared_by(standard_postprocessors(Stage(self.problem)))

    def weights(self, key: Key, T: FloatArray) -> Weights:
        """Return a temperature's weights on the unknowns, without those that are mere round-off."""
        row = self._declared[key].gradient(T, 0.0) or Weights.of(np.zeros(1))
        is_used = np.abs(row.values) > 1e-7 * np.abs(row.values).max(initial=0)
        return Weights(row.dofs[is_used], row.values[is_used])

    @cached_property
    def spread(self) -> float:
        """The range of temperatures over the run."""
        return float(self.values["temperature", "max"].max() - self.values["temperature", "min"].min())

    def temperatures(self, frame: int) -> FloatArray:
        """At the problem's nodes. The outside of a thin layer takes those of its inside."""
        T = np.zeros(self.problem.size)
        T[np.concatenate([material_block.nodes for material_block in self.problem.material_blocks])] = (
            self.record.fields.values("temperature", frame)
        )
        return T[self.problem.dofs.nodes]
