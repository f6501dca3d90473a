"""An output folder that never loses what it holds.

New files are written to a hidden folder inside it, and replace the old ones only when all are whole. If one cannot
be replaced, those before it are put back.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from feheat.errors import FeheatError, InputError
from feheat.model.files_read import is_among, on_each_read, refuse_to_replace

_MANIFEST = ".feheat-files.json"
_LOCK = ".feheat-lock"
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
    """Entering it finds out at once whether it can be written, and keeps other runs out until the block ends.

    A file that is read inside the block is never replaced. If it has one of the `certain_names` of the outputs, that
    is refused at once, and not after the solve.
    """

    def __init__(self, path: str | Path, certain_names: Sequence[str] = ()) -> None:
        self.path = Path(path)
        self._certain = [self.path / name for name in certain_names]
        self._inputs: set[Path] = set()
        self._listening = ExitStack()

    def __enter__(self) -> "OutputFolder":
        self._existed = self.path.exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            self._lock = (self.path / _LOCK).open("ab")
        except OSError as error:
            raise InputError(f"Cannot write to the folder {self.path}: {error.strerror}. Choose another.") from None
        if not _try_lock(self._lock):
            self._lock.close()
            raise InputError(f"Another run is writing to {self.path}. Wait for it, or choose another folder.")
        for abandoned in self.path.glob(f"{_STAGING}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        self._listening.enter_context(on_each_read(self._protect))
        return self

    def _protect(self, path: Path) -> None:
        self._inputs.add(path)
        refuse_to_replace(self._certain, [path])

    def __exit__(self, *exception: object) -> None:
        self._listening.close()
        if not self._existed and [entry.name for entry in self.path.iterdir()] == [_LOCK]:
            shutil.rmtree(self.path, ignore_errors=True)
        self._lock.close()

    @contextmanager
    def replacing(self, inputs: Iterable[Path] = ()) -> Iterator[Path]:
        """Yield a folder to write files to. They replace the earlier set when the block ends well."""
        self._inputs.update(inputs)
        staging = None
        try:
            staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=self.path))
            (staging / "new").mkdir()
            yield staging / "new"
            self._commit(staging / "new", staging / "old")
        except OSError as error:
            raise FeheatError(
                f"Cannot write the results to {self.path}: {error.strerror or error}. Earlier results there are whole."
            ) from None
        finally:
            if staging:
                shutil.rmtree(staging, ignore_errors=True)

    def remove_results_in(self, name: str) -> None:
        """Remove what an earlier run wrote to this subfolder, and the subfolder too if that empties it."""
        folder = self.path / name
        with suppress(OSError):
            for path in (folder / file for file in (*_listed_in(folder), _MANIFEST, _LOCK)):
                if not is_among(path, self._inputs):
                    path.unlink(missing_ok=True)
            folder.rmdir()

    def _commit(self, new: Path, old: Path) -> None:
        written: list[Path] = []
        stale: list[Path] = []
        for folder in (*(path for path in new.iterdir() if path.is_dir()), new):
            place = folder.relative_to(new)
            files = (path.name for path in folder.iterdir() if path.is_file())
            names = sorted(files, key=lambda name: name == "summary.json")
            write_json(folder / _MANIFEST, names)
            written += [place / name for name in (*names, _MANIFEST)]
            # A file of an earlier run would pass for one of this run.
            stale += [place / name for name in _listed_in(self.path / place) if name not in names]
        for name in written:
            with (new / name).open("r+b") as file:
                os.fsync(file.fileno())
        try:
            refuse_to_replace((self.path / name for name in written), self._inputs)
            self._exchange(
                [*(name for name in stale if not is_among(self.path / name, self._inputs)), *written], new, old
            )
        except FeheatError as error:
            raise type(error)(f"{error}{_rescued(new)}") from None

    def _exchange(self, names: list[Path], new: Path, old: Path) -> None:
        """Replace each of these files by its new one, or remove it if it has none. Either all change, or none."""
        done = []
        try:
            for name in names:
                target = self.path / name
                target.parent.mkdir(exist_ok=True)
                if target.is_file():
                    _link_or_copy(target, old / f"{name}.old")
                if (new / name).exists():
                    (new / name).replace(target)
                    done.append((name, True))
                else:
                    target.unlink()
                    done.append((name, False))
        except BaseException as error:
            mixed = [str(entry[0]) for entry in reversed(done) if not self._undo(*entry, new, old)]
            if not isinstance(error, OSError):
                raise
            state = f"The folder now mixes two runs: {', '.join(mixed)} could not be put back."
            raise FeheatError(
                f"Cannot replace {target}: {error.strerror or error}. Close any program that has it open, or choose "
                f"another folder. {state if mixed else 'Earlier results there are whole.'}"
            ) from None

    def _undo(self, name: Path, was_written: bool, new: Path, old: Path) -> bool:
        target = self.path / name
        if was_written:
            with suppress(OSError):
                _link_or_copy(target, new / name)
        try:
            if (old / f"{name}.old").exists():
                (old / f"{name}.old").replace(target)
            else:
                target.unlink()
        except OSError:
            return False
        return True


def _listed_in(folder: Path) -> list[str]:
    """Return the names of the files that an earlier run wrote to the folder."""
    with suppress(OSError, ValueError, TypeError):
        listed = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        return [entry.name for entry in folder.iterdir() if entry.name in listed and entry.is_file()]
    return []


def _link_or_copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # some file systems have no hard links
        shutil.copy2(source, target)


def _rescued(new: Path) -> str:
    """Move results that cannot be put in place to a temporary folder, and return a sentence that says where."""
    try:
        return f" The new results are in {shutil.move(new, tempfile.mkdtemp(prefix='feheat-results-'))}."
    except OSError:
        return ""


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")
