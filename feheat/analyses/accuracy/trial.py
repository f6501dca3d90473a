"""One of the many solves of a mesh study. Its warnings wait until it is known whether its result is kept."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from feheat.analyses.single import analyse, problem_on
from feheat.arrays import FloatArray
from feheat.errors import FeheatWarning, collect_warnings
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.results.record import flattened

Key = tuple[str, ...]
"""A place in the summary."""

EXTREMES = ("min", "max")
_TEMPERATURES = ("mean", "jump", *EXTREMES)
_GROUPS = ("temperature", "regions", "boundaries", "contacts", "periodic")


def is_temperature(key: Key) -> bool:
    return key[0] == "probes" or (key[0] in _GROUPS and key[-1] in _TEMPERATURES)


def is_flow(key: Key) -> bool:
    return key[0] in _GROUPS and key[-1] == "heat_flow"


def is_rate(key: Key) -> bool:
    return key[0] in ("decay_rates", "time_constants")


def quantities(summary: Mapping[str, Any]) -> dict[Key, FloatArray]:
    """The results that converge with the mesh, each as an array over times, modes or harmonics."""

    def counts(key: Key) -> bool:
        if summary["analysis"] == "modes":
            return is_rate(key)
        is_other = key[:2] in (("stress", "probes"), ("harmonics", "probes")) or (
            key[0] in _GROUPS and key[-1] in ("liquid_fraction", "recession")
        )
        return is_temperature(key) or is_flow(key) or is_other

    return {key: np.array(value, dtype=float, ndmin=1) for key, value in flattened(summary).items() if counts(key)}


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """The warnings of the block go to this list, and not to the user."""
    held: list[str] = []
    with collect_warnings() as shared, warnings.catch_warnings(action="ignore", category=FeheatWarning):
        count = len(shared)
        try:
            yield held
        finally:
            held += shared[count:]
            del shared[count:]


def with_analysis(case: Case, **keys: Any) -> Case:
    return case.model_copy(update={"analysis": case.analysis.model_copy(update=keys)})


class Trial:
    def __init__(self, case: Case, mesh: Mesh) -> None:
        self.mesh = mesh
        with held_warnings() as self.warnings:
            self.problem = problem_on(case, mesh)
            self.record = analyse(self.problem)
        self.summary = self.record.summary
        self.values = quantities(self.summary)
        self.times = np.array(self.summary["times"] or [0.0])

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
        for coating in self.problem.domain.coatings.values():
            T[coating.outer] = T[coating.inner]
        return T
