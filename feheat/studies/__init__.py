"""Design studies: many runs of one case, with its parameters varied."""

from feheat.studies.result import StudyResult
from feheat.studies.running import run_study

__all__ = ["StudyResult", "run_study"]
