"""Checkpoints, from which the same run goes on after an interruption. The files hold only arrays and JSON."""

import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import Any, Protocol

import numpy as np

from feheat.errors import warn
from feheat.solvers.state import SolutionState

Arrays = dict[str, Any]

_TABLES = "delayed", "auxiliary", "history"


class MeshCodec(Protocol):
    """It turns the mesh of a state into arrays and back, for a run that changes its mesh."""

    def pack(self, mesh: Any) -> Arrays: ...

    def unpack(self, arrays: Arrays) -> Any: ...


class Checkpoints:
    """Each reported state is written once. The file of the latest state is replaced whole, and counts them.

    `fingerprint` names the run, `interval` is in seconds of computing, and `flow_key` rebuilds a key from its parts.
    """

    def __init__(
        self,
        root: Path,
        fingerprint: Callable[[], str],
        interval: float,
        flow_key: Callable[..., Any],
        meshes: MeshCodec | None = None,
    ) -> None:
        self._root, self._fingerprint, self._interval = root, fingerprint, interval
        self._flow_key, self._meshes = flow_key, meshes
        self._due = monotonic() + interval
        self._waiting: list[SolutionState] = []
        self._written = 0
        self._can_write = True

    @cached_property
    def _folder(self) -> Path:
        return self._root / self._fingerprint()

    def note(self, state: SolutionState) -> None:
        """Keep a reported state for the next checkpoint."""
        if self._can_write:
            self._waiting.append(state.for_output())

    @property
    def is_due(self) -> bool:
        return self._can_write and monotonic() >= self._due

    def save(self, state: SolutionState, extras: Mapping[str, Any]) -> None:
        try:
            for reported in self._waiting:
                self._write(f"state{self._written}", reported, {})
                self._written += 1
            self._write("latest", state, {**extras, "states": self._written})
        except OSError as error:
            warn(f"No more checkpoints are kept, because {self._root} cannot be written: {error.strerror}.")
            self._can_write = False
        self._waiting, self._due = [], monotonic() + self._interval

    def load(self) -> tuple[SolutionState, Arrays, Iterator[SolutionState]] | None:
        """Return the latest state, its extras and the states reported before it, if this run left them whole."""
        if not self._root.exists():
            return None
        try:
            latest, extras = self._read("latest")
            names = [f"state{index}" for index in range(int(extras.pop("states")))]
            for name in names:
                self._read(name)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        self._written = len(names)
        return latest, extras, (self._read(name)[0] for name in names)

    def _write(self, name: str, state: SolutionState, extras: Mapping[str, Any]) -> None:
        numbers = {"t": state.t, "gross": state.gross, "discrete": dict(state.discrete)}
        flows = {table: [[*key, flow] for key, flow in getattr(state, table).items()] for table in ("flows", "totals")}
        tables = {table: getattr(state, table) for table in _TABLES} | {"extras": extras}
        tables["mesh"] = self._meshes.pack(state.mesh) if self._meshes else {}
        tables["vectors"] = {"u": state.u, "stored": state.stored} | (
            {} if state.error is None else {"error": state.error}
        )
        # Users' names stay out of the archive's own names.
        names = [(table, key) for table, arrays in tables.items() for key in arrays]
        path = self._folder / f"{name}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".part").open("wb") as file:
            np.savez(file, *(tables[table][key] for table, key in names), index=json.dumps([numbers, flows, names]))
        path.with_suffix(".part").replace(path)

    def _read(self, name: str) -> tuple[SolutionState, Arrays]:
        tables: dict[str, Arrays] = {table: {} for table in (*_TABLES, "extras", "mesh", "vectors")}
        with np.load(self._folder / f"{name}.npz") as file:
            fields, flows, names = json.loads(file["index"].item())
            for number, (table, key) in enumerate(names):
                tables[table][key] = file[f"arr_{number}"]
        fields |= {table: {self._flow_key(*row[:-1]): row[-1] for row in rows} for table, rows in flows.items()}
        fields |= {table: tables[table] for table in _TABLES} | tables["vectors"]
        return SolutionState(mesh=self._meshes and self._meshes.unpack(tables["mesh"]), **fields), tables["extras"]
