"""What a run is given besides its equations."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feheat.errors import Cancelled
from feheat.progress import Listener, current_listener

if TYPE_CHECKING:
    from collections.abc import Callable

    from feheat.solvers.control import StepLog


@dataclass(frozen=True)
class RunContext:
    progress: Listener | None = field(default_factory=current_listener)
    """It is told the stage of the work and, where that is known, the finished fraction."""
    cancel: "Callable[[], bool] | None" = None
    """It is asked at each report of progress. The run stops when it answers True."""
    checkpoints: Path | None = None
    """The folder in which a stepped run keeps its checkpoints."""
    communicator: Any = None
    """The team of MPI ranks. It is None in a serial run."""
    replay: "StepLog | None" = None
    """The steps of an earlier run, which are taken again without error control."""
    tolerance_factor: float = 1.0
    """It multiplies the tolerance in time, whether that is given or the default."""
    smooth: bool = False
    """Whether each step is solved so closely that the results of neighbouring runs can be differenced."""
    estimate_time_error: bool = True

    def report(self, stage: str, fraction: float | None = None) -> None:
        """Pass on progress, and stop the run if it has been cancelled."""
        if self.cancel and self.cancel():
            raise Cancelled(f"The run was cancelled ({stage}).")
        if self.progress:
            self.progress(stage, fraction)
