"""An output folder that never loses what it holds.

New files are written to a hidden folder inside it, and replace the old ones only when all are whole.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from feheat.errors import FeheatError, InputError

_MANIFEST = ".feheat-files.json"
_STAGING = ".feheat-staging-"


def _try_lock(file: IO[bytes]) -> bool:
    """The system drops the lock when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True


class OutputFolder:
    """Entering it finds out at once whether it can be written, and keeps other runs out until the block ends."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    def __enter__(self) -> "OutputFolder":
        self._existed = self.path.exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            self._lock = (self.path / ".feheat-lock").open("ab")
        except OSError as error:
            raise InputError(f"Cannot write to the folder {self.path}: {error.strerror}. Choose another.") from None
        if not _try_lock(self._lock):
            self._lock.close()
            raise InputError(f"Another run is writing to {self.path}. Wait for it, or choose another folder.")
        for abandoned in self.path.glob(f"{_STAGING}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._existed and [entry.name for entry in self.path.iterdir()] == [".feheat-lock"]:
            shutil.rmtree(self.path, ignore_errors=True)
        self._lock.close()

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """A folder to write files to. They replace the earlier set when the block ends well."""
        staging = None
        try:
            staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=self.path))
            yield staging
            self._commit(staging)
        except OSError as error:
            raise FeheatError(
                f"Cannot write the results to {self.path}: {error.strerror or error}. Earlier results there are whole."
            ) from None
        finally:
            if staging:
                shutil.rmtree(staging, ignore_errors=True)

    def _commit(self, staging: Path) -> None:
        names = sorted((entry.name for entry in staging.iterdir()), key=lambda name: name == "summary.json")
        earlier = []
        with suppress(OSError, ValueError):
            earlier = json.loads((self.path / _MANIFEST).read_text(encoding="utf-8"))
        write_json(staging / _MANIFEST, names)
        for name in names:
            with (staging / name).open("r+b") as file:
                os.fsync(file.fileno())
        for name in (*names, _MANIFEST):
            (staging / name).replace(self.path / name)
        # A file of an earlier run would pass for one of this run.
        for entry in self.path.iterdir():
            if entry.name in earlier and entry.name not in names and entry.is_file():
                entry.unlink()


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")
