"""A study in progress: its case, where its tasks run, and what it has finished."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from feheat.errors import InputError
from feheat.model.case import Case
from feheat.model.study import Study
from feheat.progress import announce
from feheat.studies.fingerprint import digest, mesh_key
from feheat.studies.journal import Journal, identity
from feheat.studies.parcel import Task
from feheat.studies.processes import Job, Processes
from feheat.studies.workshop import Point, Workshop, apart

if TYPE_CHECKING:
    from feheat.studies.cluster import Cluster


class Campaign:
    def __init__(self, case: Case, study: Study, pool: "Processes | Cluster", journal: Journal) -> None:
        self.study, self.pool, self.journal = study, pool, journal
        self.workshop = Workshop(case)
        self.case = self.workshop.case
        self.nominal = self.workshop.nominal
        self.parameters = self.workshop.parameters
        self._identity = identity(self.workshop) if journal.is_kept else None

    def on(self, case: Case) -> "Campaign":
        """The same study of a case that differs in its loads or its times."""
        other = Campaign(case, self.study, self.pool, self.journal)
        other.workshop.meshed = other.workshop.meshed or self.workshop.meshed
        return other

    def _mesh_key(self, point: Point) -> str:
        try:
            return mesh_key(apart(self.workshop.variant, point))
        except InputError:
            return ""

    def outcomes(self, task: Task, calls: Sequence[tuple[Any, ...]], stage: str = "", check: Any = None) -> list[Any]:
        """Of task(workshop, point, ...) for each call. `check` sees each as it comes. Failures are not saved."""
        keys = [digest(self._identity, task.__name__, call) for call in calls]
        found = [self.journal.find(key) if self._identity else None for key in keys]
        missing = [index for index, outcome in enumerate(found) if outcome is None]
        jobs = {index: Job(calls[index][0], self._mesh_key(calls[index][0]), calls[index]) for index in missing}
        missing.sort(key=lambda index: jobs[index].mesh_key)
        finished = self.pool.map(self.workshop, task, [jobs[index] for index in missing]) if missing else ()
        for count, (position, outcome) in enumerate(finished, len(calls) - len(missing) + 1):
            found[missing[position]] = outcome
            if self._identity and "error" not in outcome:
                self.journal.add(keys[missing[position]], outcome)
            if check:
                check(outcome)
            if stage:
                announce(f"{stage} {count} of {len(calls)}", count / len(calls))
        return found
