"""The description of one reported result: its place in the summary, its label, its unit, its kind and its gradient.

This module imports nothing of the case or the problem, so that physics modules can declare their outputs with it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray

SummaryPath = tuple[str, ...]
ANY = "*"
"""In a path, this step stands for any name that the user gave."""


class AccuracyScale(Enum):
    """The size of which the default accuracy is a share."""

    TEMPERATURE_RANGE = auto()
    """The range of the body's temperatures at that time."""
    HEAT_FLOW = auto()
    """The value itself, but no less than `SMALL_FLOW` of the largest heat flow."""
    ITSELF = auto()
    LARGEST = auto()
    """The largest value of the same kind at that time, since one component may be zero."""
    IMPEDANCE = auto()
    """The value itself; for an output that lags behind the others of its input, up to its final value."""
    ONE = auto()
    NONE = auto()
    """The default accuracy does not apply: the value is exact, is a diagnostic, or may have no limit."""


SMALL_FLOW = 0.01


class QuantityKind(Enum):
    """Each kind has a unit and an accuracy scale. Braces in a unit name an entry of `model_units`."""

    TEMPERATURE = auto(), "{temperature}", AccuracyScale.TEMPERATURE_RANGE
    TEMPERATURE_DIFFERENCE = auto(), "{difference}", AccuracyScale.TEMPERATURE_RANGE
    HEAT_FLOW = auto(), "{heat_flow}", AccuracyScale.HEAT_FLOW
    """The net heat through a face."""
    POWER = auto(), "{heat_flow}", AccuracyScale.HEAT_FLOW
    """The heat that one source or one mechanism supplies."""
    HEAT_FLUX = auto(), "W/m²", AccuracyScale.NONE
    ENERGY = auto(), "{energy}", AccuracyScale.LARGEST
    STRESS = auto(), "Pa", AccuracyScale.LARGEST
    DISPLACEMENT = auto(), "m", AccuracyScale.LARGEST
    LENGTH = auto(), "m", AccuracyScale.LARGEST
    VOLUME = auto(), "{volume}", AccuracyScale.LARGEST
    TIME = auto(), "s", AccuracyScale.ITSELF
    RATE = auto(), "1/s", AccuracyScale.ITSELF
    PHASE = auto(), "rad", AccuracyScale.ONE
    RATIO = auto(), "", AccuracyScale.ONE
    FIGURE = auto(), "", AccuracyScale.ITSELF
    """A design figure or any other derived number. The quantity gives the unit."""
    IMPEDANCE = auto(), "{resistance}", AccuracyScale.IMPEDANCE
    VOLTAGE = auto(), "V", AccuracyScale.LARGEST
    CURRENT = auto(), "{current}", AccuracyScale.LARGEST
    AUXILIARY = auto(), "", AccuracyScale.ITSELF
    """A number that has an error bar, but that no mesh is refined for, since it may pass through zero."""
    EXACT = auto(), "", AccuracyScale.NONE
    """A measure of the geometry, or an input that is repeated. The quantity gives the unit."""
    DIAGNOSTIC = auto(), "", AccuracyScale.NONE

    def __init__(self, _: int, unit: str, scale: AccuracyScale) -> None:
        self.unit, self.scale = unit, scale


def model_units(units: Mapping[str, str]) -> dict[str, str]:
    """Return the summary's `units` together with those that follow from them."""
    per = units["heat_flow"][2:]
    return {
        **units,
        "difference": "°F" if units["temperature"] == "°F" else "K",
        "volume": {"": "m³", "m": "m²", "m²": "m"}[per],
        "current": f"A/{per}" if per else "A",
        "conductance": f"W/({per} K)" if per else "W/K",
        "resistance": f"{per} K/W".strip(),
    }


class Weights(NamedTuple):
    """A sparse row over the unknowns."""

    dofs: IntArray
    values: FloatArray

    @classmethod
    def of(cls, row: FloatArray) -> "Weights":
        dofs = np.flatnonzero(row)
        return cls(dofs, row[dofs])

    def dense(self, size: int) -> FloatArray:
        return np.bincount(self.dofs, self.values, size).astype(float, copy=False)

    def apply(self, unknowns: FloatArray) -> FloatArray:
        """Return the weighted sum over the last axis."""
        return np.einsum("...n,n->...", unknowns.take(self.dofs, axis=-1), self.values)


class NodalField(NamedTuple):
    """A field of the result beyond the standard ones."""

    name: str
    label: str
    unit: str
    """Braces in it name an entry of `model_units`."""
    evaluate: Callable[[Any], FloatArray] | None = None
    """It takes a solution state, and gives the values at the nodes of each material in turn."""


@dataclass(frozen=True, eq=False)
class Quantity:
    """One result. Its value comes from `weights`, `flows` or `evaluate`, or else from whatever writes its path."""

    path: SummaryPath
    label: str
    kind: QuantityKind
    unit: str | None = None
    """It replaces the unit of the kind."""
    over: Literal["times", "modes", "harmonics", "impedance_times", "run"] = "times"
    """What the entries of its list stand for. Only a quantity over times has a history and peaks."""
    extreme: Literal[-1, 0, 1] = 0
    """It is 1 for a maximum over space, and -1 for a minimum."""
    is_pointwise: bool = False
    """Whether it is read at one point, as a probe is."""
    is_headline: bool = True
    """Whether the closing table lists it."""
    weights: Weights | None = None
    """They are given where the quantity is a linear functional of the unknowns."""
    flows: Mapping[Any, float] | None = None
    """These are the factors of some heat flows, where the quantity is their sum."""
    evaluate: Callable[[Any], float] | None = None
    """It takes a solution state."""
    derivative: Callable[[FloatArray, float], Weights] | None = None
    """It gives the gradient of a nonlinear quantity from the unknowns and the time."""

    def gradient(self, unknowns: FloatArray, t: float) -> Weights | None:
        """Return the derivative with respect to the unknowns, or None if it is not known."""
        return self.derivative(unknowns, t) if self.derivative else self.weights

    def unit_in(self, units: Mapping[str, str]) -> str:
        """Return the unit in a run whose summary has these `units`."""
        return (self.kind.unit if self.unit is None else self.unit).format_map(model_units(units))

    def matches(self, path: SummaryPath) -> bool:
        return len(path) == len(self.path) and all(a in (b, ANY) for a, b in zip(self.path, path, strict=True))

    def at(self, path: SummaryPath, **changes: Any) -> "Quantity":
        """Return the quantity at a path that matches this one's. The user's names fill the braces of the label."""
        names = [name for step, name in zip(self.path, path, strict=True) if step == ANY]
        return replace(self, path=path, label=self.label.format(*names) if names else self.label, **changes)
