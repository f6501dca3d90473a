"""The fields of a record as single numbers that can be coloured."""

from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError, suggest
from feheat.quantities import model_units
from feheat.report.tables import difference_unit, time_unit
from feheat.results.fields import LowRankSeries
from feheat.results.record import RunData
from feheat.results.wording import number

_KNOWN = {
    "temperature": ("Temperature", "degrees", "RdYlBu_r"),
    "heat_flux": ("Heat flux", "W/m²", "viridis"),
    "liquid_fraction": ("Liquid fraction", "", "YlOrRd"),
    "amplitude": ("Amplitude", "difference", "viridis"),
    "lag": ("Lag", "s", "cividis"),
    "von_mises": ("Von Mises stress", "Pa", "plasma"),
    "displacement": ("Displacement", "m", "viridis"),
}
_COMPONENTS = {
    "heat_flux": ("x", "y", "z"),
    "displacement": ("x", "y", "z"),
    "current_density": ("x", "y", "z"),
    "stress": ("xx", "yy", "zz", "xy", "yz", "xz"),
    "principal_stress": ("1", "2", "3"),
}


class Scalar(NamedTuple):
    field: str
    component: int | None
    """None takes a vector's length."""
    label: str
    unit: str
    colours: str
    """The name of a matplotlib colour map."""
    factor: float = 1.0

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def values(self, record: RunData, frame: int, nodes: IntArray | None = None) -> FloatArray:
        series = record.fields.series[self.field]
        frame = frame if len(series) > 1 else 0
        if nodes is not None and isinstance(series, LowRankSeries):
            values = np.tensordot(series.weights[frame], series.shapes[:, nodes], 1)
        else:
            values = series[frame] if nodes is None else series[frame][nodes]
        if values.ndim > 1:
            values = np.linalg.norm(values, axis=1) if self.component is None else values[:, self.component]
        return values.astype(float) * self.factor


def scalars_of(record: RunData) -> dict[str, Scalar]:
    """By the names that `Result.plot` takes, such as "temperature" and "stress.xx"."""
    if record.summary["analysis"] == "modes":
        return {"temperature": Scalar("temperature", None, "Mode shape", "", "RdBu_r")}
    units = {"degrees": record.summary["units"]["temperature"], "difference": difference_unit(record.summary)}
    found, known = {}, dict(_KNOWN)
    for field in record.summary.get("fields", ()):
        known[field["name"]] = field["label"], field["unit"].format_map(model_units(record.summary["units"])), "viridis"
    for name, series in record.fields.series.items():
        is_tensor = name in ("stress", "principal_stress")
        label, unit, colours = known.get(name, (name.replace("_", " ").capitalize(), "Pa" * is_tensor, "viridis"))
        unit, factor = ("MPa", 1e-6) if unit == "Pa" else (units.get(unit, unit), 1.0)
        if not is_tensor:
            found[name] = Scalar(name, None, label, unit, colours, factor)
        for index, part in enumerate(_COMPONENTS[name][: series[0].shape[-1]] if name in _COMPONENTS else ()):
            found[f"{name}.{part}"] = Scalar(name, index, f"{label} {part}", unit, "coolwarm", factor)
    return found


def scalar_named(record: RunData, name: str) -> Scalar:
    scalars = scalars_of(record)
    if name not in scalars:
        raise InputError(f"The result has no field '{name}' to draw. {suggest(name, scalars, 'fields')}")
    return scalars[name]


def frame_label(record: RunData, frame: int) -> str:
    """Empty for a steady run."""
    summary = record.summary
    if summary["analysis"] == "modes":
        rate = summary["decay_rates"][frame]
        return f"Mode {frame % record.fields.frame_count + 1}, decay rate {number(rate, 4)} 1/s"
    if not summary["times"]:
        return ""
    scale, unit = time_unit(summary["times"][-1])
    return f"t = {number(summary['times'][frame] / scale, 5)} {unit}"


def spaced(count: int, most: int) -> list[int]:
    """At most this many positions among `count`, evenly spaced, with the last among them."""
    return sorted({int(position) for position in np.linspace(count - 1, 0, min(count, most)).round()})
