"""The standard quantities, which a summary holds without describing them.

Any other quantity is declared where it is computed, and the summary describes it under `quantities`. So every summary,
one of format 1 included, gives its quantities with no help from the run that wrote it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from feheat.quantities import ANY, Quantity, SummaryPath
from feheat.quantities import QuantityKind as Kind

Summary = Mapping[str, Any]
_DESCRIBED = ("label", "unit", "over", "extreme", "is_pointwise", "is_headline")
_COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "xz")


def _headline(path: str, label: str, kind: Kind, unit: str | None = None, **keys: Any) -> Quantity:
    return Quantity(tuple(path.split(".")), label, kind, unit, **keys)


def _detail(path: str, label: str, kind: Kind, unit: str | None = None, **keys: Any) -> Quantity:
    return _headline(path, label, kind, unit, is_headline=False, **keys)


def _temperatures(group: str, place: str = "") -> Iterator[Quantity]:
    for key, word, sign in (("min", "Lowest", -1), ("mean", "Mean", 0), ("max", "Highest", 1)):
        label = f"{word} temperature{place}"
        yield _headline(f"{group}.{key}", label, Kind.TEMPERATURE, extreme=sign, is_headline=not place)


_FIGURES = (
    ("coupling", "Coupling coefficient L", Kind.FIGURE, "{conductance}"),
    ("resistance", "Thermal resistance", Kind.FIGURE, "{resistance}"),
    ("face_resistance", "Resistance between the faces", Kind.FIGURE, "{resistance}"),
    ("u_value", "U-value, on the inside area", Kind.FIGURE, "W/(m² K)"),
    ("equivalent_conductivity", "Equivalent conductivity", Kind.FIGURE, "W/(m K)"),
    ("psi", "Linear transmittance ψ", Kind.FIGURE, "W/(m K)"),
    ("chi", "Point transmittance χ", Kind.FIGURE, "W/K"),
    ("temperature_factor", "Temperature factor f", Kind.FIGURE, ""),
    ("frame_u_value", "U-value of the frame, Uf", Kind.FIGURE, "W/(m² K)"),
    ("coldest_surface", "Coldest inside surface", Kind.TEMPERATURE, None),
    ("dew_point", "Dew point", Kind.TEMPERATURE, None),
    ("dew_point_margin", "Margin to the dew point", Kind.TEMPERATURE_DIFFERENCE, None),
    ("below_dew_point", "Surface below the dew point", Kind.AUXILIARY, "{area}"),
    ("mould_limit", "Mould limit", Kind.TEMPERATURE, None),
    ("mould_limit_margin", "Margin to the mould limit", Kind.TEMPERATURE_DIFFERENCE, None),
    ("below_mould_limit", "Surface below the mould limit", Kind.AUXILIARY, "{area}"),
    ("periodic_transmittance", "Periodic transmittance", Kind.FIGURE, "W/(m² K)"),
    ("periodic_conductance", "Periodic conductance", Kind.FIGURE, "{conductance}"),
    ("admittance", "Inside admittance", Kind.FIGURE, "W/(m² K)"),
    ("areal_heat_capacity", "Inside heat capacity", Kind.FIGURE, "J/(m² K)"),
    ("decrement_factor", "Decrement factor", Kind.FIGURE, ""),
    ("time_shift", "Time shift", Kind.TIME, "s"),
    ("area", "Inside area", Kind.EXACT, "{area}"),
    ("period", "Period", Kind.EXACT, "s"),
)

STANDARD = (
    _headline("probes.*", "Probe {}", Kind.TEMPERATURE, is_pointwise=True),
    *_temperatures("temperature"),
    *_temperatures("regions.*", " in {}"),
    *_temperatures("boundaries.*", " on {}"),
    _headline("boundaries.*.heat_flow", "Heat in through {}", Kind.HEAT_FLOW),
    _detail("boundaries.*.mechanisms.*", "Heat in through {}, by {}", Kind.POWER),
    _detail("boundaries.*.area", "Area of {}", Kind.EXACT, "{area}"),
    _headline("sources.*.power", "Heat from source {}", Kind.POWER),
    _headline("contacts.*.released", "Heat released in {}", Kind.POWER),
    _headline("materials.*.advection", "Heat carried in by {}", Kind.POWER),
    _headline("contacts.*.heat_flow", "Heat across {}", Kind.HEAT_FLOW),
    _headline("contacts.*.jump", "Jump across {}", Kind.TEMPERATURE_DIFFERENCE),
    _detail("contacts.*.area", "Area of {}", Kind.EXACT, "{area}"),
    _headline("periodic.*.heat_flow", "Heat across {}", Kind.HEAT_FLOW),
    _detail("heat_flux.min", "Lowest heat flux", Kind.HEAT_FLUX, extreme=-1),
    _detail("heat_flux.max", "Highest heat flux", Kind.HEAT_FLUX, extreme=1),
    _headline("boundaries.*.recession", "Recession of {}", Kind.LENGTH),
    _detail("boundaries.*.max_recession", "Deepest recession of {}", Kind.LENGTH, extreme=1),
    _headline("regions.*.liquid_fraction", "Liquid fraction of {}", Kind.RATIO),
    _detail("regions.*.liquid_volume", "Liquid volume of {}", Kind.VOLUME),
    *(
        _detail(f"materials.*.front.{axis}{end}", f"Front in {{}}, {axis}{end}", Kind.LENGTH, extreme=sign)
        for axis in "xyz"
        for end, sign in (("min", -1), ("max", 1))
    ),
    _headline("stress.max_von_mises", "Highest von Mises stress", Kind.STRESS, extreme=1),
    _detail("stress.materials.*.max_von_mises", "Highest von Mises stress in {}", Kind.STRESS, extreme=1),
    *(_detail(f"stress.probes.*.{c}", f"Stress {c} at {{}}", Kind.STRESS, is_pointwise=True) for c in _COMPONENTS),
    _detail("stress.probes.*.von_mises", "Von Mises stress at {}", Kind.STRESS, is_pointwise=True),
    *(_detail(f"stress.probes.*.u{c}", f"Motion {c} at {{}}", Kind.DISPLACEMENT, is_pointwise=True) for c in "xyz"),
    _detail("stress.peak.von_mises", "Peak von Mises stress", Kind.STRESS, over="run", extreme=1),
    _detail("stress.peak.time", "Time of the peak stress", Kind.DIAGNOSTIC, "s", over="run"),
    _detail("stages.*.start", "Start of the stage {}", Kind.TIME, over="run"),
    _detail("stages.*.end", "End of the stage {}", Kind.TIME, over="run"),
    _headline("fire_resistance.*.time", "Fire resistance, {}", Kind.TIME, over="run"),
    _headline("isotherms.*.depth", "Depth of the isotherm on {}", Kind.AUXILIARY, "m"),
    _detail("stopped_at", "Stopped at", Kind.TIME, over="run"),
    _headline("decay_rates", "Decay rate", Kind.RATE, over="modes"),
    _headline("time_constants", "Time constant", Kind.TIME, over="modes"),
    _detail("modes.probes.*", "Mode shape at {}", Kind.DIAGNOSTIC, over="modes"),
    _detail("impedance.*.*.curve", "Impedance from {} to {}", Kind.IMPEDANCE, over="impedance_times"),
    _detail("impedance.*.*.resistance", "Resistance from {} to {}", Kind.IMPEDANCE, over="run"),
    # The mean is the harmonic of number zero.
    _detail("harmonics.probes.*.mean", "Mean at {}", Kind.TEMPERATURE, over="harmonics"),
    _detail("harmonics.probes.*.amplitude", "Amplitude at {}", Kind.TEMPERATURE_DIFFERENCE, over="harmonics"),
    _detail("harmonics.probes.*.lag", "Lag at {}", Kind.TIME, over="harmonics"),
    _detail("harmonics.probes.*.phase", "Phase at {}", Kind.PHASE, over="harmonics"),
    *(_detail(f"{at}.{key}", *rest, over="run") for at in ("design.*", "harmonics.wall") for key, *rest in _FIGURES),  # type: ignore[arg-type]
    _detail("design.*.couplings.*", "Coupling to {1}", Kind.FIGURE, "{conductance}", over="run"),
    _detail("energy.stored", "Heat stored", Kind.ENERGY, over="run"),
    _detail("energy.imbalance", "Energy imbalance", Kind.DIAGNOSTIC, over="run"),
)


@lru_cache(maxsize=4096)
def standard(path: SummaryPath) -> Quantity | None:
    """Return the standard quantity at a path, if there is one."""
    return next((quantity.at(path) for quantity in STANDARD if quantity.matches(path)), None)


def declare(*path: str, **changes: Any) -> Quantity:
    """Return a standard quantity, with the weights or the functions that a postprocessor gives it."""
    quantity = standard(path)
    assert quantity is not None, f"{path} is not in the catalogue"
    return replace(quantity, **changes)


def describe(quantity: Quantity) -> dict[str, Any]:
    """Return the entry of a summary's `quantities`."""
    entry = {"path": list(quantity.path), "kind": quantity.kind.name.lower()}
    return entry | {key: getattr(quantity, key) for key in _DESCRIBED}


def _described(summary: Summary) -> Iterator[Quantity]:
    for entry in summary.get("quantities", ()):
        keys = {key: entry[key] for key in _DESCRIBED if key in entry}
        yield Quantity(tuple(entry["path"]), kind=Kind[entry["kind"].upper()], **keys)


def _peak(quantity: Quantity, key: str) -> Quantity:
    """The time of a peak may lie anywhere on a plateau, so no accuracy applies to it."""
    path, word = ("peaks", *quantity.path, key), "greatest" if key.endswith("max") else "least"
    if key.startswith("time"):
        return Quantity(path, f"{quantity.label}, time of the {word}", Kind.DIAGNOSTIC, "s", "run", is_headline=False)
    return replace(quantity, path=path, label=f"{quantity.label}, {word}", over="run", is_headline=False)


def quantity_at(summary: Summary, steps: Sequence[str | int]) -> Quantity | None:
    """Return the quantity that a path names. The path may end in an index, and the summary need not hold its value."""
    path = tuple(step for step in steps if isinstance(step, str))
    if path[0] == "peaks" and len(path) > 2:
        quantity = quantity_at(summary, path[1:-1])
        return quantity and _peak(quantity, path[-1])
    return next((quantity.at(path) for quantity in _described(summary) if quantity.matches(path)), standard(path))


def quantities_of(summary: Summary) -> dict[SummaryPath, Quantity]:
    """Return every quantity that a summary holds, in the order in which tables list them. The peaks come last."""
    patterns = (*STANDARD, *_described(summary))
    found = {path: pattern.at(path) for pattern in patterns for path in _paths(summary, pattern.path)}
    peaks = [
        _peak(quantity, path[-1])
        for quantity in found.values()
        for path in _paths(summary, ("peaks", *quantity.path, ANY))
    ]
    return found | {quantity.path: quantity for quantity in peaks}


def _paths(table: Any, pattern: SummaryPath) -> Iterator[SummaryPath]:
    if not pattern:
        yield from [()] if table is not None and not isinstance(table, Mapping) else ()
    elif isinstance(table, Mapping):
        for name in table if pattern[0] == ANY else table.keys() & pattern[:1]:
            yield from ((name, *rest) for rest in _paths(table[name], pattern[1:]))


def value_at(table: Any, path: Sequence[str | int]) -> Any:
    """Return the entry at a path, or None if there is none."""
    for step in path:
        table = table[step] if isinstance(table, list) else table.get(step) if isinstance(table, Mapping) else None  # type: ignore[index]
    return table


def error_at(summary: Summary, path: Sequence[str | int]) -> Any:
    """Return the estimated error at a path. It is zero for what is exact, and NaN for what has no estimate."""
    if (error := value_at(summary, ("errors", *path))) is not None:
        return error
    quantity = quantity_at(summary, path)
    return 0.0 if quantity is None or quantity.kind is Kind.EXACT else np.nan


def unbounded_times(peaks: Mapping[str, Any] | None) -> list[float]:
    """Return the times at which a quantity is infinite. Its peak is then null, but the time of that peak is not."""
    keys = ("min", "max") if isinstance(peaks, Mapping) else ()
    return [t for key in keys if peaks and (t := peaks.get(f"time_of_{key}")) is not None and peaks[key] is None]
