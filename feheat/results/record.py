"""All that a run leaves behind."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.compact.model import CompactModel
from feheat.histories import TimeSeries
from feheat.results.fields import Fields
from feheat.solvers.solution import RunSolution

RESULT_FORMAT = 1


class Line(NamedTuple):
    """Temperatures along a profile. They are NaN outside the body."""

    points: FloatArray
    """Shape (points, dim)."""
    temperatures: FloatArray
    """Shape (frames, points)."""

    @property
    def distances(self) -> FloatArray:
        return np.linalg.norm(self.points - self.points[0], axis=1)


@dataclass
class RunData:
    summary: dict[str, Any]
    """As summary.json holds it."""
    fields: Fields
    profiles: dict[str, Line] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    """The case as it was given. Functions and meshes in memory appear by name."""
    input_files: frozenset[Path] = frozenset()
    """The files that the run read, which saving it must not replace. They are not archived."""
    solution: RunSolution | None = None
    """The last state, the steps and the errors in time. It is kept in memory only, and modes have none."""
    fine: TimeSeries | None = None
    """The quantities from t = 0, at every time that the run looked at. Only a run through time has them."""
    at_peak: "RunData | None" = None
    """The one frame with the highest stress, if that lies between the reported times."""
    compact_model: CompactModel | None = None
    """That of an impedance analysis. It is kept in memory only."""
    field_behind: Callable[[tuple[str, ...], int], FloatArray] | None = None
    """It gives the field from which an entry of an impedance is read, for as long as the mesh may be refined."""


def plain(value: Any) -> Any:
    """The value in JSON's types. A number that is not finite becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.dtype.kind == "f" and np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return str(value) if isinstance(value, Path) else f"<{getattr(value, '__name__', type(value).__name__)}>"


def nested(values: Mapping[Any, Any], into: dict[str, Any] | None = None) -> dict[str, Any]:
    """From paths to nested tables."""
    summary = {} if into is None else into
    for path, value in values.items():
        table = summary
        for step in path[:-1]:
            table = table.setdefault(str(step), {})
        table[str(path[-1])] = plain(value)
    return summary


def flattened(summary: Mapping[str, Any], path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    """From nested tables to paths."""
    flat = {}
    for name, value in summary.items():
        flat.update(flattened(value, (*path, name)) if isinstance(value, Mapping) else {(*path, name): value})
    return flat
