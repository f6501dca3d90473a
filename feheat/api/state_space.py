"""A linear case as a small state-space model, for control design."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from feheat.analyses.control import Plant
from feheat.api.solving import as_case
from feheat.arrays import FloatArray
from feheat.errors import InputError, collect_warnings, suggest
from feheat.model.case import Case

if TYPE_CHECKING:
    import scipy.signal


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace:
    """x' = A x + B (u - operating_inputs) and y = operating_outputs + C x + D (u - operating_inputs).

    Time is in seconds, temperatures are in the case's unit, and inputs are in the units of bare numbers.
    """

    A: FloatArray
    B: FloatArray
    C: FloatArray
    D: FloatArray
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    """Their paths in the summary of a run."""
    operating_inputs: FloatArray
    operating_outputs: FloatArray
    """In the steady state. A body that has none is at its initial temperature."""

    def __repr__(self) -> str:
        return f"<StateSpace with {len(self.A)} states, from {list(self.inputs)} to {list(self.outputs)}>"

    def to_scipy(self) -> "scipy.signal.StateSpace":
        """The model of the departures from the operating point."""
        from scipy import signal

        return signal.StateSpace(self.A, self.B, self.C, self.D)


def state_space(case: Case | str | Path, inputs: Sequence[str], *, tolerance: float = 1e-4) -> StateSpace:
    """From these parameters, on which loads depend linearly, to the probes and the mean temperature.

    `tolerance` is the error allowed in the frequency response, as a share of its largest value.
    """
    case, names = as_case(case), (inputs,) if isinstance(inputs, str) else tuple(inputs)
    if not names or len(set(names)) < len(names):
        raise InputError("inputs: name one or more of the case's [parameters], each once.")
    for name in names:
        if name not in case.parameters:
            raise InputError(f"The case has no parameter '{name}'. {suggest(name, case.parameters, 'parameters')}")
    if not 0 < tolerance < 1:
        raise InputError("tolerance is a share of the response. Give a number between 0 and 1, such as 1e-4.")
    with collect_warnings():
        plant = Plant(case, names)
        A, B, C, D = plant.matrices(tolerance)
        return StateSpace(A, B, C, D, names, plant.outputs, np.array(plant.settings), plant.operating_outputs())
