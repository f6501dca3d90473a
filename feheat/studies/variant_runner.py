"""Runs the variants of one case in one process, and keeps what they have in common."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from contextvars import Context
from functools import cached_property
from typing import Any, NamedTuple

from feheat.analyses.accuracy.orders import with_default_order
from feheat.analyses.run import run_case
from feheat.analyses.single import problem_on
from feheat.errors import FeheatError, FeheatWarning, InputError, collect_warnings, warn
from feheat.geometry.meshing import mesh_for
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case, resolve
from feheat.model.settings import Accuracy
from feheat.physics.domain import Domain
from feheat.physics.problem import Problem
from feheat.progress import timed
from feheat.results.record import RunData, plain
from feheat.solvers.context import RunContext
from feheat.studies.fingerprint import domain_key, mesh_key, shares_mesh
from feheat.studies.parameters import Parameters
from feheat.studies.readings import StudyOutput
from feheat.studies.sharing import Assembly

Point = Mapping[str, Any]
"""The parameters that a variant changes."""


class Meshed(NamedTuple):
    key: str
    mesh: Mesh
    warnings: list[str]


def isolated(function: Any, *arguments: Any) -> Any:
    """Call a function, and keep its warnings and its progress out of the study's."""
    with warnings.catch_warnings(action="ignore", category=FeheatWarning):
        return Context().run(function, *arguments)


def _with_warnings(function: Any, *arguments: Any) -> tuple[Any, list[str]]:
    with collect_warnings() as messages:
        return function(*arguments), messages


class VariantRunner:
    def __init__(self, case: Case) -> None:
        self.case = case.model_copy(update={"study": None})
        self.meshed: Meshed | None = None
        self.memo: dict[str, Any] = {}
        """For tasks that follow one another at one point."""
        self._assembly: tuple[str, Assembly, list[str]] | None = None

    @cached_property
    def nominal(self) -> Case:
        return self.variant({})

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.case)

    def variant(self, point: Point) -> Case:
        return with_default_order(resolve(self.case.with_parameters(**point)))

    @cached_property
    def _nominal_key(self) -> str | None:
        with suppress(InputError):  # a sweep may mend a parameter that is invalid as it stands
            return mesh_key(self.nominal)
        return None

    def mesh(self, case: Case) -> Meshed:
        key = mesh_key(case)
        if key != self._nominal_key and self._nominal_key and shares_mesh(case, self.nominal):
            case, key = self.nominal, self._nominal_key
        if self.meshed is None or self.meshed.key != key:
            with timed("mesh"):
                self.meshed = Meshed(key, *isolated(_with_warnings, mesh_for, case))
        return self.meshed

    def assembly(self, case: Case) -> Assembly:
        """It repeats the warnings of meshing and of laying out, which concern every variant."""
        key, meshed = domain_key(case), self.mesh(case)
        if self._assembly is None or self._assembly[0] != key:
            self._assembly = None  # frees its memory first
            with timed("assemble"):
                domain, messages = isolated(_with_warnings, _domain, case, meshed.mesh)
            self._assembly = key, Assembly(domain), messages
        for message in (*meshed.warnings, *self._assembly[2]):
            warn(message)
        return self._assembly[1]

    def problem(self, case: Case) -> Problem:
        assembly = self.assembly(case)
        with timed("assemble"):
            return assembly.problem(case)

    def record(self, case: Case, context: RunContext | None = None, *, estimated: bool = False) -> RunData:
        """Return the run of a resolved variant. It has error bars if it is `estimated`, or requests an accuracy."""
        if case.requests_accuracy:
            return run_case(case)
        mesh = self.mesh(case).mesh

        def build(solved: Case, on: Mesh) -> Problem:
            is_shared = on is mesh and solved.mesh.order == case.mesh.order
            return self.problem(solved) if is_shared else problem_on(solved, on)

        case = case if estimated else case.model_copy(update={"accuracy": Accuracy(estimate=False)})
        return run_case(case, mesh=mesh, build=build, context=context)


def _domain(case: Case, mesh: Mesh) -> Domain:
    return problem_on(case, mesh, build=lambda _, domain: domain)  # type: ignore[arg-type, return-value]


def run_variant(
    variants: VariantRunner, point: Point, outputs: Mapping[str, StudyOutput], estimated: bool = False
) -> dict[str, Any]:
    """This task gives {"error": message}, or {"result": summary} with those outputs that need the fine history."""
    try:
        with collect_warnings():
            case = variants.variant(point)
            record = variants.record(case, estimated=estimated)
        known = {}
        for label, output in outputs.items() if record.fine else ():
            with suppress(InputError):  # the study reports a misspelt result once
                known[label] = output.of(record.summary, record.fine)[0], output.error(record.summary, record.fine)
        return {"result": record.summary, "known": plain(known)}
    except FeheatError as error:
        return {"error": str(error)}
    except MemoryError:
        return {"error": "The machine ran out of memory. Use fewer workers, or a larger mesh.size."}
    except Exception as error:  # a user's function may raise anything, and the other variants go on
        return {"error": f"{type(error).__name__}: {error}"}
