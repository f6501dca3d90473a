"""A case with its input files, packed for a worker that shares no disk with the study."""

import tempfile
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from feheat.errors import InputError
from feheat.model.case import Case
from feheat.model.scope import Scope
from feheat.studies.variant_runner import Meshed, VariantRunner, isolated
from feheat.version import __version__

Task = Callable[..., Any]
"""A task is a module's function. It takes a variant runner and further arguments, and returns what JSON can hold."""


def _with_files(part: Any, replaced: Callable[[str | Path], Any]) -> Any:
    if isinstance(part, list):
        return [_with_files(entry, replaced) for entry in part]
    if not isinstance(part, dict):
        return part
    return {
        key: replaced(entry) if key == "file" and isinstance(entry, str | Path) else _with_files(entry, replaced)
        for key, entry in part.items()
    }


@dataclass(frozen=True)
class CaseBundle:
    name: str
    version: str
    keys: bytes
    files: dict[str, bytes]

    @classmethod
    def of(cls, case: Case, *, with_files: bool) -> Self:
        """A mesh file stays behind, and an empty one stands in: it may name others, so the mesh itself is sent."""
        import cloudpickle

        keys, files, scope = case.to_dict(), {}, Scope(case.degrees, case.folder)
        parameters = keys.pop("parameters", {})

        def packed(raw: str | Path) -> str:
            path = scope.path(raw)
            if not with_files:
                return str(path.resolve())
            name = f"{scope.files.index(path)}/{path.name}"
            files[name] = b"" if raw is case.mesh.file else path.read_bytes()
            return name

        keys = _with_files(keys, packed) | {"parameters": parameters}
        try:
            return cls(uuid.uuid4().hex, __version__, cloudpickle.dumps(keys), files)
        except Exception as error:
            raise InputError(f"A function in the case cannot be sent to other processes ({error}).") from None

    def unpacked(self, folder: Path) -> Case:
        import cloudpickle

        if self.version != __version__:
            raise InputError(f"A worker has feheat {__version__}, and the study {self.version}. Install the same one.")
        for name, content in self.files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content)
        return Case.from_dict(cloudpickle.loads(self.keys), folder)


_turn = threading.Lock()
"""The compiled kernels and Gmsh serve one thread of a process at a time."""
_present: list[tuple[str, VariantRunner, tempfile.TemporaryDirectory[str]]] = []


def work(bundle: CaseBundle, meshed: Meshed | None, task: Task, arguments: tuple[Any, ...]) -> Any:
    """Run a task on a worker, which keeps the variant runner of the last bundle."""
    with _turn:
        if not _present or _present[0][0] != bundle.name:
            while _present:
                _present.pop()[2].cleanup()
            folder = tempfile.TemporaryDirectory(prefix="feheat-")
            _present.append((bundle.name, VariantRunner(bundle.unpacked(Path(folder.name))), folder))
        variants = _present[0][1]
        variants.meshed = meshed or variants.meshed
        return isolated(task, variants, *arguments)
