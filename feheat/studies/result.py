"""What a study finds."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feheat.api.result import Result, write_result_files
from feheat.progress import announce
from feheat.results.folder import OutputFolder, write_json
from feheat.results.record import RunData
from feheat.results.tables import write_csv

TableRows = list[dict[str, Any]]
RUN_FOLDER = "run"


@dataclass
class Findings:
    summary: dict[str, Any]
    tables: dict[str, TableRows] = field(default_factory=dict)
    record: RunData | None = None
    """Of the run at the answer, or at the point of the sensitivities."""
    input_files: frozenset[Path] = frozenset()
    """The files that the study read, which saving it must not replace."""


class StudyResult:
    """The outcome of `run_study`."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.summary: dict[str, Any] = findings.summary
        """As summary.json holds it."""
        self.tables: dict[str, TableRows] = findings.tables
        """The CSV files by name, each a list of rows, as `pandas.DataFrame` takes them."""
        self.result: Result | None = Result(findings.record) if findings.record else None
        """The run at the answer. A sampling has none, nor has a sweep without a goal."""

    def __repr__(self) -> str:
        found = ", ".join(f"{name} = {value:.6g}" for name, value in list(self.parameters.items())[:8])
        verdict = "" if self.passed else ", failed"
        return f"<StudyResult: {self.summary['study']}, {found or f'{len(self.table)} rows'}{verdict}>"

    @property
    def table(self) -> TableRows:
        """The main one of the tables."""
        return next(iter(self.tables.values()))

    @property
    def parameters(self) -> dict[str, float]:
        """The answer of a search, a fit or a sweep with a goal."""
        return dict(self.summary.get("parameters", {}))

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def passed(self) -> bool:
        """False where a variant failed, a target was missed, a search did not converge or the answer fails a check."""
        return bool(self.summary["passed"])

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """Write the summary, the tables, the report and the run at the answer."""
        with OutputFolder(folder) as output:
            write_study(self, output, report=report)
        return Path(folder)


def write_study(study: StudyResult, output: OutputFolder, *, report: bool) -> None:
    announce("Writing")
    with output.replacing(study._findings.input_files) as folder:
        if study.result is not None:
            (folder / RUN_FOLDER).mkdir()
            write_result_files(study.result, folder / RUN_FOLDER, report=report)
        for name, rows in study.tables.items():
            write_csv(folder / f"{name}.csv", list(rows[0]), (list(row.values()) for row in rows))
        if report:
            from feheat.report.study_report import write_study_report

            write_study_report(study.summary, study.tables, study._findings.record, folder)
        write_json(folder / "summary.json", study.summary)
