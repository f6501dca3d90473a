"""Tasks on this machine: in this process while they are quick, and in worker processes once those repay their start."""

import os
import pickle
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from functools import lru_cache
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from feheat.errors import InputError, warn
from feheat.studies.case_bundle import CaseBundle, Task, work
from feheat.studies.variant_runner import Point, VariantRunner, isolated

THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
LOST = {"error": "The worker died on this variant, perhaps for lack of memory. Use fewer workers, or a coarser mesh."}
_WORTH_WORKERS = 8.0
"""Seconds of work left."""
_BYTES_PER_UNKNOWN = 4000


class Job(NamedTuple):
    point: Point
    """Of the variant whose mesh it needs."""
    mesh_key: str
    arguments: tuple[Any, ...]


@lru_cache(maxsize=1)
def _loaded(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _work_from(path: Path, mesh_key: str, task: Task, arguments: tuple[Any, ...]) -> Any:
    bundle, meshed = _loaded(path)
    return work(bundle, meshed if meshed and meshed.key == mesh_key else None, task, arguments)


class Processes:
    """With `workers` unset, it times the first tasks and then decides."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._executor: Any = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._packed: tuple[VariantRunner, Path] | None = None
        self.used = 1

    def close(self) -> None:
        self._stop()
        if self._folder:
            self._folder.cleanup()

    def _stop(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)
        self._executor = None

    def map(self, variants: VariantRunner, task: Task, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """Each job's number and outcome, as they finish."""
        waiting, seconds = deque(enumerate(jobs)), list[float]()
        while waiting:
            # The first task also pays for meshing and for loading libraries.
            is_long = len(seconds) > 1 and sum(seconds[1:]) / len(seconds[1:]) * len(waiting) > _WORTH_WORKERS
            is_wanted = self._workers != 1 and (self._executor or is_long or (self._workers and seconds))
            if is_wanted and len(waiting) > 1 and (path := self._pack(variants, len(waiting))):
                yield from self._spread(path, task, waiting)
                return
            index, job = waiting.popleft()
            started = perf_counter()
            outcome = isolated(task, variants, *job.arguments)
            seconds.append(perf_counter() - started)
            yield index, outcome

    def _pack(self, variants: VariantRunner, count: int) -> Path | None:
        """The file from which workers read the case and its mesh, unless the work must stay here."""
        from loky import cpu_count

        if self._packed and self._packed[0] is variants:
            return self._packed[1]
        self._workers = self._workers or min(cpu_count(only_physical_cores=True), _fitting_in_memory(variants))
        if self._workers == 1:
            return None
        try:
            bundle = CaseBundle.of(variants.case, with_files=False)
        except InputError as error:
            warn(f"{error} The variants run one after another.")
            self._workers = 1
            return None
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="feheat-")
        self._packed = variants, Path(self._folder.name, bundle.name)
        self._packed[1].write_bytes(pickle.dumps((bundle, variants.meshed)))
        self.used = max(self.used, min(self._workers, count))
        return self._packed[1]

    def _started(self) -> Any:
        from loky import ProcessPoolExecutor, cpu_count

        if self._executor is None:
            limits = dict.fromkeys(THREAD_LIMITS, str(max(cpu_count() // self.used, 1)))
            # The time limit ends the workers of a study that was killed.
            self._executor = ProcessPoolExecutor(self.used, timeout=20, env=limits)
        return self._executor

    def _spread(self, path: Path, task: Task, waiting: deque[tuple[int, Job]]) -> Iterator[tuple[int, Any]]:
        running: dict[Any, tuple[int, Job]] = {}

        def submit(job: Job) -> Any:
            return self._started().submit(_work_from, path, job.mesh_key, task, job.arguments)

        while waiting or running:
            try:
                while waiting and len(running) < 2 * self.used:
                    future = submit(waiting[0][1])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future)[0], outcome
            except BrokenExecutor:
                # One death ends all the workers. Running each suspect alone finds the variant to blame, if any.
                self._stop()
                for index, job in running.values():
                    try:
                        yield index, submit(job).result()
                    except BrokenExecutor:
                        self._stop()
                        yield index, LOST
                running.clear()


def _fitting_in_memory(variants: VariantRunner) -> int:
    if variants.meshed is None or not hasattr(os, "sysconf"):
        return os.cpu_count() or 1
    mesh = variants.meshed.mesh
    each = 4e8 + mesh.node_count * _BYTES_PER_UNKNOWN * (mesh.dim**2 if variants.case.stress else 1)
    return max(int(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / each) - 1, 1)
