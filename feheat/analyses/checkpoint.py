"""Checkpoints of a stepped transient, from which the same case on the same mesh goes on after an interruption."""

import hashlib
import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import warn
from feheat.model.case import as_given, input_files
from feheat.physics.problem import Problem
from feheat.physics.term import Flows, HeatFlowKey
from feheat.results.record import plain
from feheat.solvers.state import SolutionState
from feheat.version import __version__

_folder: ContextVar[Path | None] = ContextVar("checkpoint_folder", default=None)


@contextmanager
def checkpoints_in(folder: Path) -> Iterator[None]:
    """Transients inside the block keep their checkpoints in this folder, which goes once the block ends well."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)
    shutil.rmtree(folder, ignore_errors=True)


class Saved(NamedTuple):
    facts: dict[str, Any]
    arrays: Mapping[str, FloatArray]


def listed(flows: Mapping[HeatFlowKey, float]) -> list[list[Any]]:
    return [[*flow_key, flow] for flow_key, flow in flows.items()]


def unlisted(rows: list[list[Any]]) -> Flows:
    return {HeatFlowKey(*row[:3]): row[3] for row in rows}


class Checkpoints:
    """Each reported state is written once. The file of the latest step is replaced whole, and counts them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._root = problem, _folder.get()
        self._interval = problem.case.output.checkpoint
        self._due = monotonic() + self._interval
        self._waiting: list[SolutionState] = []
        self._written = 0

    @cached_property
    def _fingerprint(self) -> str:
        case = self._problem.case
        # Refinement runs the given case at other tolerances.
        keys = [__version__, as_given(case).to_dict(), case.analysis.tolerance, case.analysis.step]
        digest = hashlib.sha256(json.dumps(plain(keys)).encode())
        for content in (self._problem.mesh.points.tobytes(), *(path.read_bytes() for path in input_files(case))):
            digest.update(content)
        return digest.hexdigest()[:24]

    def _path(self, name: str) -> Path:
        assert self._root is not None
        return self._root / self._fingerprint / f"{name}.npz"

    def note(self, state: SolutionState) -> None:
        if self._root is not None:
            self._waiting.append(state)

    @property
    def is_due(self) -> bool:
        return self._root is not None and monotonic() >= self._due

    def save(self, saved: Saved) -> None:
        try:
            for state in self._waiting:
                facts = {"t": state.t, "flows": listed(state.flows), "driving": list(state.delayed)}
                arrays = {"T": state.u, **{f"driving{i}": own for i, own in enumerate(state.delayed.values())}}
                self._write(f"state{self._written}", Saved(facts, arrays))
                self._written += 1
            self._write("latest", Saved(saved.facts | {"states": self._written}, saved.arrays))
        except OSError as error:
            warn(f"No more checkpoints are kept, because {self._root} cannot be written: {error.strerror}.")
            self._root = None
        self._waiting, self._due = [], monotonic() + self._interval

    def _write(self, name: str, saved: Saved) -> None:
        path = self._path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".part").open("wb") as file:
            np.savez(file, facts=json.dumps(saved.facts), **saved.arrays)  # type: ignore[arg-type]
        path.with_suffix(".part").replace(path)

    def _read(self, name: str) -> Saved:
        with np.load(self._path(name)) as file:
            return Saved(json.loads(file["facts"].item()), {key: file[key] for key in file.files if key != "facts"})

    def load(self) -> tuple[Saved, Iterator[SolutionState]] | None:
        """The latest step and the states reported before it, if this very run left a whole checkpoint."""
        if self._root is None or not self._root.exists():
            return None
        try:
            latest = self._read("latest")
            for index in range(latest.facts["states"]):
                self._read(f"state{index}")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        self._written = latest.facts["states"]
        return latest, map(self._state, range(self._written))

    def _state(self, index: int) -> SolutionState:
        facts, arrays = self._read(f"state{index}")
        driving = {name: arrays[f"driving{i}"] for i, name in enumerate(facts["driving"])}
        return SolutionState(facts["t"], arrays["T"], unlisted(facts["flows"]), driving)
