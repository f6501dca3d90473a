"""What a run knows at its end, beyond the results that it reports."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.solvers.control import StepLog
from feheat.solvers.state import SolutionState


class TimeErrors(NamedTuple):
    """Estimates of the error of time integration. Each is an array over the reported times."""

    unknowns: FloatArray
    """The largest error of any unknown, over its scale."""
    flows: Mapping[Any, FloatArray]
    auxiliary: Mapping[str, FloatArray]
    """The largest error of those auxiliary variables that have an estimate."""

    @classmethod
    def joined(cls, rows: Sequence["TimeErrors"]) -> "TimeErrors":
        """Join the estimates of successive times. What is missing at one time has no error there."""

        def columns(tables: list[Mapping[Any, Any]]) -> dict[Any, FloatArray]:
            keys = dict.fromkeys(key for table in tables for key in table)
            return {key: np.array([float(table.get(key, 0.0)) for table in tables]) for key in keys}

        flows, auxiliary = columns([row.flows for row in rows]), columns([row.auxiliary for row in rows])
        return cls(np.array([row.unknowns for row in rows]), flows, auxiliary)


class RunSolution(NamedTuple):
    state: SolutionState
    """The state at the last reported time."""
    steps: StepLog | None = None
    """The accepted steps, which `RunContext.replay` takes. It is None for a run without steps."""
    time_errors: TimeErrors | None = None
    """It is None for a steady run, and where the context asks for no estimate."""
