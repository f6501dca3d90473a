"""Tasks on the workers of a dask.distributed scheduler."""

import pickle
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from feheat.errors import FeheatError, InputError
from feheat.geometry.meshing import has_geometry
from feheat.model.shapes import CadFile
from feheat.progress import announce
from feheat.studies.case_bundle import CaseBundle, Task, work
from feheat.studies.processes import LOST, Job
from feheat.studies.variant_runner import Meshed, VariantRunner, isolated

_CONNECTION_SECONDS = 10
_IN_FLIGHT = 2000


def _work_within_threads(*arguments: Any) -> Any:
    """A worker has been given so many cores, whatever its machine has."""
    from distributed import get_worker
    from threadpoolctl import threadpool_limits

    threads = get_worker().state.nthreads
    if arguments[1] is None or arguments[1].mesh.node_count > 10_000:
        import numba

        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    with threadpool_limits(threads):
        return work(*arguments)


def _make_mesh(variants: VariantRunner, point: dict[str, Any]) -> Meshed | None:
    """None where it fails, so that each variant meets the error and reports it."""
    try:
        return variants.mesh(variants.variant(point))
    except FeheatError:
        return None


class Cluster:
    """`scheduler` is an address or a `distributed.Client`, which is left open."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('A study on a scheduler needs Dask. Install it with: pip install ".[dask]"') from None
        self._is_own = isinstance(scheduler, str)
        if not (self._is_own or isinstance(scheduler, distributed.Client)) or scheduler == "":
            raise InputError(f"Give the scheduler's address or a distributed.Client, not {scheduler!r:.60}.")
        try:
            self._client = (
                distributed.Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
                if self._is_own
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give the address that it printed."
            ) from None
        self._bundle: tuple[VariantRunner, Any] | None = None
        self._meshes: dict[str, Any] = {}
        self.used = 0

    def close(self) -> None:
        self._bundle, self._meshes = None, {}
        if self._is_own:
            self._client.close()

    def _submit(self, function: Any, *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, key=f"feheat-{uuid.uuid4().hex}")

    def _send(self, content: Any) -> Any:
        """As a task, which the scheduler can repeat. Scattered data would be lost with the worker that holds it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(pickle.loads, pickle.dumps(content))

    def _mesh(self, variants: VariantRunner, job: Job, uses: int) -> Any:
        """Meshes from files are made here, where any files that they include are. Workers make the others."""
        assert self._bundle is not None
        case = variants.nominal
        if job.mesh_key not in self._meshes:
            if not has_geometry(case) or isinstance(case.geometry, CadFile):
                self._meshes[job.mesh_key] = self._send(
                    isolated(_make_mesh, variants, job.point) or variants.mesh(case)
                )
            elif uses > 1:
                arguments = self._bundle[1], None, _make_mesh, (job.point,)
                self._meshes[job.mesh_key] = self._submit(_work_within_threads, *arguments)
        return self._meshes.get(job.mesh_key)

    def map(self, variants: VariantRunner, task: Task, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """Each job's number and outcome, as they finish."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker, as_completed

        if self._bundle is None or self._bundle[0] is not variants:
            self._bundle = variants, self._send(CaseBundle.of(variants.case, with_files=True))
        uses, bundle = Counter(job.mesh_key for job in jobs), self._bundle[1]
        self._meshes = {key: mesh for key, mesh in self._meshes.items() if key in uses}
        waiting, finished = list(enumerate(jobs))[::-1], as_completed(loop=self._client.loop)
        running: dict[Any, Any] = {}
        try:
            if not self._client.nthreads():
                announce("Waiting for Dask workers")
            while waiting or running:
                while waiting and len(running) < _IN_FLIGHT:
                    index, job = waiting.pop()
                    mesh = self._mesh(variants, job, uses[job.mesh_key])
                    future = self._submit(_work_within_threads, bundle, mesh, task, job.arguments)
                    running[future] = index
                    finished.add(future)
                future = next(finished)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = LOST
                yield running.pop(future), outcome
            self.used = max(self.used, len(self._client.nthreads()))
        except (CancelledError, OSError) as error:
            raise FeheatError(
                f"The Dask scheduler was lost ({error}). Run the study again: finished variants are kept."
            ) from None
        except ModuleNotFoundError as error:
            raise InputError(f"A Dask worker lacks the module {error.name}. Install it on every worker.") from None
        finally:
            for future in running:
                future.release()
