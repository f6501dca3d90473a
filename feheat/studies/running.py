"""From a case with a `[study]` to its result."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from time import perf_counter
from typing import Any

from feheat.api.solving import as_case
from feheat.errors import InputError, collect_warnings, warn
from feheat.model.case import Case, input_files, resolve
from feheat.model.files_read import collect_files_read
from feheat.results.folder import OutputFolder
from feheat.results.record import RESULT_FORMAT, plain
from feheat.studies.cluster import Cluster
from feheat.studies.fitting import run_fit
from feheat.studies.optimizing import run_optimize
from feheat.studies.processes import Processes
from feheat.studies.result import Findings, StudyResult, write_study
from feheat.studies.result_cache import ResultCache
from feheat.studies.root_finding import run_solve
from feheat.studies.sensitivity import run_sensitivity
from feheat.studies.study_runner import StudyRunner
from feheat.studies.sweep import run_sweep
from feheat.studies.uncertainty import run_uncertainty
from feheat.studies.variant_runner import isolated
from feheat.version import __version__

_STUDIES: dict[str, Callable[[StudyRunner], Findings]] = {
    "sweep": run_sweep,
    "sensitivity": run_sensitivity,
    "solve": run_solve,
    "optimize": run_optimize,
    "fit": run_fit,
    "uncertainty": run_uncertainty,
}


def run_study(
    case: Case | str | Path,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    report: bool = True,
) -> StudyResult:
    """Run the `[study]` of a case, or of the case file at a path.

    With `out`, finished variants are saved there as they come, a study that was stopped goes on from them, and the
    results are written at the end. `workers` is the number of processes; by default a long study takes all cores.
    `scheduler` is the address of a Dask scheduler, or a `distributed.Client`.

    It raises InputError for a study that cannot be run. A failed variant or a missed target raises nothing: see
    `StudyResult.passed`.
    """
    started = perf_counter()
    with collect_warnings() as warnings, collect_files_read() as paths, ExitStack() as stack:
        case = as_case(case)
        if case.study is None:
            raise InputError('The case has no [study]. Add one, such as type = "sweep" with values = { h = [10, 20] }.')
        if workers is not None and (workers < 1 or scheduler is not None):
            raise InputError("Give a number of workers that is at least 1, or a scheduler, which has its own workers.")
        kind = case.study.type
        output = None if out is None else stack.enter_context(OutputFolder(out, ["summary.json"]))
        pool: Processes | Cluster = Processes(workers) if scheduler is None else Cluster(scheduler)
        cache = ResultCache(output.path if output else None)
        with closing(pool):
            findings = _STUDIES[kind](StudyRunner(case, case.study, pool, cache))
        summary = {
            "format": RESULT_FORMAT,
            "version": __version__,
            "title": case.title,
            "description": case.description,
            "study": kind,
            "temperature_unit": case.temperature_unit,
            "inputs": case.to_dict(),
            "failures": [],
            **findings.summary,
        }
        if findings.record:
            summary["result"] = result = findings.record.summary
            for message in result["warnings"]:
                warn(message)
            checks = [f"The check of {check['quantity']} failed." for check in result["checks"] if not check["passed"]]
            summary["failures"] = [*summary["failures"], *result["failures"], *checks]
        summary |= {"warnings": warnings, "passed": not summary["failures"], "reused": cache.reused}
        findings.summary = plain(summary | {"workers": pool.used, "timings": {"total": perf_counter() - started}})
        findings.tables = plain(findings.tables)
        with suppress(InputError):  # the variants read the case's files out of sight of this context
            paths.update(input_files(isolated(resolve, case)))
        findings.input_files = frozenset(path.absolute() for path in paths)
        study = StudyResult(findings)
        if output:
            write_study(study, output, report=report)
        return study
