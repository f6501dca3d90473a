"""One of the solves of a run. Its warnings wait until it is known whether its result is kept."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from feheat.analyses.single import analyse, problem_on
from feheat.arrays import FloatArray
from feheat.errors import FeheatError, collect_warnings, quiet_warnings, warn
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.physics.problem import Problem
from feheat.quantities import AccuracyScale, Quantity, QuantityKind, SummaryPath
from feheat.results.catalogue import quantities_of, value_at
from feheat.solvers.context import RunContext

Build = Callable[[Case, Mesh], Problem]
"""It makes the problem of a case on a mesh."""
ByPath = dict[SummaryPath, FloatArray]
"""For each quantity, an array over times, modes or harmonics, or of one entry."""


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


def _converges(quantity: Quantity, analysis: str) -> bool:
    """The temperatures of a mode have no scale, so only its rates count."""
    return quantity.kind.scale is not AccuracyScale.NONE and (analysis != "modes" or quantity.over == "modes")


class MeshSolve:
    def __init__(self, case: Case, mesh: Mesh, context: RunContext | None = None, build: Build = problem_on) -> None:
        self.case, self.mesh = case, mesh
        try:
            with held_warnings() as self.warnings:
                self.problem = build(case, mesh)
                self.record = analyse(self.problem, context)
        except FeheatError:
            self.release_warnings()  # they may explain the failure
            raise
        self.summary = summary = self.record.summary
        self.quantities = {key: q for key, q in quantities_of(summary).items() if _converges(q, summary["analysis"])}
        self.values: ByPath = {key: np.array(value_at(summary, key), dtype=float, ndmin=1) for key in self.quantities}
        self.times = np.array(summary["times"] or [0.0])

    def release_warnings(self) -> None:
        for message in self.warnings:
            warn(message)

    def is_temperature(self, key: SummaryPath) -> bool:
        return self.quantities[key].kind.scale is AccuracyScale.TEMPERATURE_RANGE

    def is_flow(self, key: SummaryPath) -> bool:
        return self.quantities[key].kind is QuantityKind.HEAT_FLOW

    def is_history(self, key: SummaryPath) -> bool:
        return self.quantities[key].over == "times"

    @cached_property
    def spread(self) -> float:
        """The range of temperatures over the reported times."""
        extremes = self.summary["temperature"]
        return float(np.nanmax(np.array(extremes["max"], float)) - np.nanmin(np.array(extremes["min"], float)))

    def temperatures(self, frame: int) -> FloatArray:
        """The unknowns at a reported time. Those beyond the solid's take the temperature of their nodes."""
        T = np.zeros(self.problem.size)
        T[np.concatenate([block.nodes for block in self.problem.material_blocks])] = self.record.fields.values(
            "temperature", frame
        )
        return T[self.problem.dofs.nodes]
