"""Meshing in a process of its own, where a crash or a hang of Gmsh does no harm.

It is a fresh interpreter, not a `multiprocessing` child, so scripts need no main guard and pool workers may start it.
"""

import hashlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from feheat.errors import InputError, collect_warnings, warn
from feheat.geometry.drawing import KERNEL_SUFFIXES, Drawing
from feheat.geometry.session import gmsh_session, load_gmsh
from feheat.mesh.mesh import Mesh
from feheat.model.shapes import FaceRule

if TYPE_CHECKING:
    from feheat.geometry.sizing import Sizing

Outcome = TypeVar("Outcome")


class CadSource(NamedTuple):
    """A model that OpenCASCADE builds and names as a whole. Lengths are in metres."""

    origin: Path | Drawing
    unit: float | None
    join: float | None
    rules: Mapping[str, FaceRule]
    bridged: float = 0.0
    """The widest gap that a contact spans."""

    @property
    def is_stl(self) -> bool:
        return isinstance(self.origin, Path) and self.origin.suffix.lower() == ".stl"


def mesh_here(source: Drawing | CadSource, sizing: "Sizing") -> Mesh:
    load_gmsh()
    from feheat.geometry.generation import generate

    with gmsh_session():
        if isinstance(source, Drawing):
            from feheat.geometry.construction import construct

            return generate(construct(source), sizing)
        from feheat.geometry.cad_meshing import mesh_cad

        return mesh_cad(source, sizing)


def survey_here(source: CadSource) -> dict[str, Any]:
    load_gmsh()
    from feheat.geometry.survey import survey

    return survey(source)


def mesh_apart(source: Drawing | CadSource, sizing: "Sizing", seconds: float) -> Mesh:
    return run_apart(mesh_here, source, (sizing,), seconds)


def run_apart(
    task: Callable[..., Outcome], source: Drawing | CadSource, rest: tuple[Any, ...], seconds: float
) -> Outcome:
    """Returns `task(source, *rest)`, which runs in another process."""
    path = source.origin if isinstance(source, CadSource) and isinstance(source.origin, Path) else None
    subject = str(path or "the geometry")
    request = pickle.dumps((task, source, *rest))
    if path and path.suffix.lower() in KERNEL_SUFFIXES:
        served = _served_once(request, subject, seconds, hashlib.sha256(path.read_bytes()).digest())
    else:
        served = _served(request, subject, seconds)
    result, messages = pickle.loads(served)
    for message in messages:
        warn(message)
    if isinstance(result, InputError):
        raise InputError(f"{subject}: {result}") if path else result
    return result  # type: ignore[no-any-return]


@lru_cache(maxsize=4)
def _served_once(request: bytes, subject: str, seconds: float, file_digest: bytes) -> bytes:
    """Each finer level of a default mesh starts from the same coarse meshes, which need not be made again."""
    return _served(request, subject, seconds)


def _served(request: bytes, subject: str, seconds: float) -> bytes:
    search_path = os.pathsep.join([*map(str, sys.path), str(Path(__file__).parents[2])])
    with tempfile.TemporaryDirectory(prefix="feheat-") as folder:
        job, outcome = Path(folder, "job"), Path(folder, "outcome")
        job.write_bytes(request)
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", str(job), str(outcome)]
        # A file, since programs that a .geo file starts would hold a pipe open after the time is up.
        with Path(folder, "log").open("w+", errors="replace") as log:
            try:
                status = subprocess.run(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                    env={**os.environ, "PYTHONPATH": search_path},
                    timeout=seconds,
                ).returncode
            except subprocess.TimeoutExpired:
                raise InputError(
                    f"Meshing {subject} was stopped after {seconds:g} s. Check mesh.size and the unit, simplify the "
                    "geometry, or raise limits.meshing_time."
                ) from None
            if status or not outcome.exists():
                log.seek(0)
                last_words = "".join(f": {line}" for line in log.read().strip().splitlines()[-1:])
                raise InputError(
                    f"Gmsh crashed or quit on {subject} (status {status}{last_words}). Check that the file is whole, "
                    "opens in Gmsh and has no Exit command, and that there is enough memory."
                )
        return outcome.read_bytes()


def serve() -> None:
    job, outcome = map(Path, sys.argv[1:])
    with collect_warnings() as messages:
        try:
            task, *arguments = pickle.loads(job.read_bytes())
            result = task(*arguments)
        except InputError as error:
            result = error
    outcome.write_bytes(pickle.dumps((result, messages)))
