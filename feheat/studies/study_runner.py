"""A study in progress: its case, where its tasks run, and what it has finished."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from feheat.errors import InputError
from feheat.model.case import Case
from feheat.model.study import Study
from feheat.progress import announce
from feheat.studies.case_bundle import Task
from feheat.studies.fingerprint import digest, mesh_key
from feheat.studies.processes import Job, Processes
from feheat.studies.result_cache import ResultCache, identity
from feheat.studies.variant_runner import Point, VariantRunner, isolated

if TYPE_CHECKING:
    from feheat.studies.cluster import Cluster


class StudyRunner:
    def __init__(self, case: Case, study: Study, pool: "Processes | Cluster", cache: ResultCache) -> None:
        self.study, self.pool, self.cache = study, pool, cache
        self.variants = VariantRunner(case)
        self.case = self.variants.case
        self.nominal = self.variants.nominal
        self.parameters = self.variants.parameters
        self._identity = identity(self.variants) if cache.is_kept else None

    def on(self, case: Case) -> "StudyRunner":
        """The same study of a case that differs in its loads or its times."""
        other = StudyRunner(case, self.study, self.pool, self.cache)
        other.variants.meshed = other.variants.meshed or self.variants.meshed
        return other

    def _mesh_key(self, point: Point) -> str:
        try:
            return mesh_key(isolated(self.variants.variant, point))
        except InputError:
            return ""

    def outcomes(self, task: Task, calls: Sequence[tuple[Any, ...]], stage: str = "", check: Any = None) -> list[Any]:
        """Return the task's outcome for each call. `check` sees each one as it comes. Failures are not cached."""
        keys = [digest(self._identity, task.__name__, call) for call in calls]
        found = [self.cache.find(key) if self._identity else None for key in keys]
        missing = [index for index, outcome in enumerate(found) if outcome is None]
        jobs = {index: Job(calls[index][0], self._mesh_key(calls[index][0]), calls[index]) for index in missing}
        missing.sort(key=lambda index: jobs[index].mesh_key)
        finished = self.pool.map(self.variants, task, [jobs[index] for index in missing]) if missing else ()
        for count, (position, outcome) in enumerate(finished, len(calls) - len(missing) + 1):
            found[missing[position]] = outcome
            if self._identity and "error" not in outcome:
                self.cache.add(keys[missing[position]], outcome)
            if check:
                check(outcome)
            if stage:
                announce(f"{stage} {count} of {len(calls)}", count / len(calls))
        return found
