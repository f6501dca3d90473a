"""The summary as tables of text, for the terminal, a notebook and the report."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feheat.quantities import Quantity, QuantityKind, SummaryPath, model_units
from feheat.results.catalogue import quantities_of, value_at
from feheat.results.record import flattened
from feheat.results.wording import describe_check, number, with_error

Summary = Mapping[str, Any]
Row = Sequence[str]
_MOST_TIMES = 4
_MOST_HARMONICS = 3
_NOTICEABLE = 1e-3
"""A peak that exceeds the last value by less than this share of the range is not listed."""
_TIME_UNITS = ((86400.0, "d"), (3600.0, "h"), (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps"))


class Table(NamedTuple):
    headers: Row
    rows: Sequence[Row]
    text_columns: Sequence[int] = (0,)
    """The others hold numbers."""
    totals: int = 0
    """How many of the last rows sum up."""


def last(value: Any) -> Any:
    return value[-1] if isinstance(value, list) else value


def shown_unit(summary: Summary, quantity: Quantity) -> tuple[float, str]:
    """Return the factor and the unit with which people read a quantity."""
    return (1e-6, "MPa") if quantity.kind is QuantityKind.STRESS else (1.0, quantity.unit_in(summary["units"]))


def worded(summary: Summary, path: Sequence[str], entry: int = -1, factor: float = 1.0) -> str:
    """Return one entry of the value at a path, with its error bar. An error that is null shows as a question mark."""
    value, errors = value_at(summary, path), value_at(summary, ("errors", *path[:-1])) or {}
    value, error = (v[entry] if isinstance(v, list) else v for v in (value, errors.get(path[-1], 0.0)))
    return with_error(value and factor * value, np.nan if error is None else factor * error)


def estimate_note(summary: Summary) -> str:
    if summary.get("errors"):
        scatter = " The errors do not count the scatter of the film correlations." * bool(summary.get("films"))
        return f"After ± comes the estimated error. A figure without one is exact or was not estimated.{scatter}"
    if "convergence" in summary:
        return "These figures have no error bars. The table of three meshes shows how far they have settled."
    return "No error was estimated, so these figures may be far less accurate than their digits suggest."


def beside(value: float, scale: float, digits: int = 5) -> str:
    """A value in which round-off, as judged by a larger one, reads as zero."""
    return number(value if abs(value) > 1e-9 * abs(scale) else 0.0, digits)


def difference_unit(summary: Summary) -> str:
    return model_units(summary["units"])["difference"]


def time_unit(longest: float) -> tuple[float, str]:
    """The unit in which such times read best, in seconds, and its symbol."""
    return next((unit for unit in _TIME_UNITS if longest >= (3 if unit[0] > 1 else 1) * unit[0]), (1.0, "s"))


def worded_time(time: float, end: float, digits: int = 6) -> str:
    """In the unit of a run that ends at `end`, or in a smaller one where that would give a small fraction."""
    scale, unit = time_unit(end)
    if 0 < time < 0.1 * scale:
        scale, unit = time_unit(3 * time)
    return f"{number(time / scale, digits)} {unit}"


def describe_run(summary: Summary) -> str:
    mesh, solver = summary["mesh"], summary["solver"]
    cells = f"{mesh['cells']:,} {('linear', 'quadratic', 'cubic')[mesh['order'] - 1]} cells"
    steps = f", {solver['steps']:,} steps" if solver["steps"] else ""
    changes = mesh.get("volume_change", 0), mesh.get("area_change", 0)
    if max(map(abs, changes)) >= 5e-5:
        cells += f" ({changes[0]:+.2%} in volume and {changes[1]:+.2%} in area against the CAD)"
    return (
        f"{summary['analysis'].capitalize()}, {mesh['dim']}D, {cells}, {mesh['unknowns']:,} unknowns; "
        f"{solver['method']}{steps}"
    )


def _headlines(summary: Summary) -> list[Quantity]:
    return [quantity for quantity in quantities_of(summary).values() if quantity.is_headline]


def quantities_table(summary: Summary) -> Table:
    times, rows = summary["times"], []
    shown = sorted({round(i * (len(times) - 1) / (_MOST_TIMES - 1)) for i in range(_MOST_TIMES)}) if times else [0]
    headers = [f"t = {worded_time(times[i], times[-1])}" for i in shown] if times else ["Value"]
    headlines = _headlines(summary)
    for quantity in (quantity for quantity in headlines if quantity.over != "modes"):
        factor, unit = shown_unit(summary, quantity)
        cells = [
            worded(summary, quantity.path, i, factor) if quantity.over == "times" or i == shown[-1] else ""
            for i in shown
        ]
        rows.append([quantity.label, *cells, unit])
    for mode in range(len(summary.get("decay_rates", ()))):
        for quantity in (quantity for quantity in headlines if quantity.over == "modes"):
            label = f"Mode {mode + 1}, {quantity.label.lower()}"
            rows.append([label, worded(summary, quantity.path, mode), shown_unit(summary, quantity)[1]])
    return Table(["Quantity", *headers, "Unit"], rows, (0, len(headers) + 1))


def extreme(summary: Summary, path: SummaryPath, key: str, factor: float = 1.0) -> tuple[float, str, float] | None:
    """Return a quantity's "min" or "max" over time, the same as text, and its time. Format 1 may have no peaks."""
    if peaks := value_at(summary, ("peaks", *path)):
        value, time = peaks[key], peaks[f"time_of_{key}"]
        if value is None:
            return None if time is None else (np.inf if key == "max" else -np.inf, "unbounded", time)
        return value, worded(summary, ("peaks", *path, key), factor=factor), time
    values = np.array(value_at(summary, path), dtype=float)
    if not values.ndim or np.isnan(values).all():
        return None
    frame = int(np.nanargmax(values) if key == "max" else np.nanargmin(values))
    return values[frame], worded(summary, path, frame, factor), summary["times"][frame]


def extremes_table(summary: Summary) -> Table:
    """It lists the peaks that come after the start and before the end, and all those of a cycle."""
    times, rows, is_cycle = summary["times"], [], summary["analysis"] == "periodic"
    for quantity in (quantity for quantity in _headlines(summary) if times and quantity.over == "times"):
        factor, unit = shown_unit(summary, quantity)
        low, high = (extreme(summary, quantity.path, key, factor) for key in ("min", "max"))
        if low is None or high is None:
            continue
        values, cells = np.array(value_at(summary, quantity.path), dtype=float), []
        known = np.ma.masked_invalid([low[0], high[0], *values])
        noise = max(_NOTICEABLE * known.ptp(), 1e-7 * np.abs(known).max())
        for value, text, time in (low, high):
            is_between = time > 0 and not abs(value - values[-1]) <= noise
            is_listed = np.isinf(value) or (high[0] - low[0] > noise and (is_cycle or is_between))
            cells += [text, worded_time(time, times[-1], 3)] if is_listed else ["", ""]
        rows += [[quantity.label, *cells, unit]] * any(cells)
    return Table(["Peaks over all time", "Least", "at", "Greatest", "at", "Unit"], rows, (0, 2, 4, 5))


def checks_table(summary: Summary) -> Table:
    return Table(
        ["Check", "Value", "Wanted", "Verdict"], [describe_check(check) for check in summary["checks"]], (0, 3)
    )


def design_table(summary: Summary) -> Table:
    rows = [
        [name, quantity.label, worded(summary, path), shown_unit(summary, quantity)[1]]
        for name in summary.get("design", ())
        for path, quantity in quantities_of(summary).items()
        if path[:2] == ("design", name) and quantity.kind is not QuantityKind.EXACT
    ]
    return Table(["Design", "Figure", "Value", "Unit"], rows, (0, 1, 3))


def harmonics_table(summary: Summary) -> Table:
    """For each probe, the first harmonic and the strongest others."""
    rows = []
    for name, probe in summary.get("harmonics", {}).get("probes", {}).items():
        amplitudes = np.array(probe["amplitude"], dtype=float)
        strongest = [
            int(i) for i in np.argsort(-amplitudes)[:_MOST_HARMONICS] if amplitudes[i] > 1e-3 * amplitudes.max()
        ]
        for index in sorted({0, *strongest}) if len(amplitudes) else ():
            cells = (worded(summary, ("harmonics", "probes", name, key), index) for key in ("amplitude", "lag"))
            rows.append([name, str(index + 1), *cells])
    return Table(["Probe", "Harmonic", f"Amplitude ({difference_unit(summary)})", "Lag (s)"], rows)


def convergence_table(summary: Summary) -> Table:
    study = summary.get("convergence", {"unknowns": [], "quantities": {}})
    rows = [
        [
            path,
            *map(number, entry["values"]),
            number(entry["order"], 3),
            number(entry["extrapolated"], 7),
            "–" if entry["gci"] is None else f"{number(100 * entry['gci'], 2)}%",
        ]
        for path, entry in study["quantities"].items()
    ]
    return Table(["Unknowns", *(f"{count:,}" for count in study["unknowns"]), "Order", "Extrapolated", "GCI"], rows)


def resistance_table(summary: Summary) -> Table:
    """Return the steady rise of each output per watt of each input."""
    inputs, unit = summary.get("impedance", {}), model_units(summary["units"])["resistance"]
    rows = [
        [output, *(worded(summary, ("impedance", name, output, "resistance")) for name in inputs)]
        for output in next(iter(inputs.values()), ())
    ]
    return Table([f"Resistance ({unit}) to", *(f"from {name}" for name in inputs)], rows)


def closing_tables(summary: Summary) -> list[Table]:
    """Those that have rows."""
    makers = (
        quantities_table,
        resistance_table,
        extremes_table,
        harmonics_table,
        design_table,
        convergence_table,
        checks_table,
    )
    return [table for make in makers if (table := make(summary)).rows]


def faces_table(summary: Summary) -> Table:
    """At the last reported time, with a row for each mechanism where a face has several."""
    units, rows = summary["units"], []
    for name, face in summary["boundaries"].items():
        mechanisms = face.get("mechanisms", {})
        label = "all" if len(mechanisms) > 1 else next(iter(mechanisms), "insulated" if "heat_flow" in face else "–")
        values = (worded(summary, ("boundaries", name, key)) for key in ("heat_flow", "min", "mean", "max"))
        rows.append([name, label, *values, *[number(last(face.get("area")), 4)] * bool(units["area"])])
        if len(mechanisms) > 1:
            flows = {key: worded(summary, ("boundaries", name, "mechanisms", key)) for key in mechanisms}
            rows += [["", key, flow, *[""] * (len(rows[0]) - 3)] for key, flow in flows.items()]
    temperatures = [f"{word} ({units['temperature']})" for word in ("Lowest", "Mean", "Highest")]
    area = [f"{'Area' if units['area'] == 'm²' else 'Length'} ({units['area']})"] * bool(units["area"])
    return Table(["Boundary", "Mechanism", f"Heat in ({units['heat_flow']})", *temperatures, *area], rows, (0, 1))


def regions_table(summary: Summary) -> Table:
    """A material and the region that it fills share a row."""
    names: dict[tuple[float, ...], list[str]] = {}
    for name, region in summary["regions"].items():
        names.setdefault(tuple(last(region[key]) for key in ("min", "mean", "max")), []).append(name)
    rows = [
        [", ".join(same), *(worded(summary, ("regions", same[0], key)) for key in ("min", "mean", "max"))]
        for same in names.values()
    ]
    degrees = summary["units"]["temperature"]
    return Table(["Region", *(f"{word} ({degrees})" for word in ("Lowest", "Mean", "Highest"))], rows)


def balance_table(summary: Summary) -> Table:
    """It has no rows where the net amounts are mere noise beside the heat that moved, as over a cycle."""
    energy, is_steady = summary["energy"], summary["analysis"] in ("steady", "impedance")
    totals = {path: heat or 0.0 for path, heat in flattened(energy.get("totals", {})).items()}
    stored = energy.get("stored") or 0.0

    def in_and_out(heat: float) -> list[str]:
        return [number(heat), ""] if heat >= 0 else ["", number(-heat)]

    rows = [[" ".join(path[1:-1]), path[-1], *in_and_out(heat)] for path, heat in totals.items()]
    if not is_steady:
        rows.append(["The body", "stored" if stored > 0 else "released", *in_and_out(-stored)])
    entries = [*totals.values(), -stored]
    rows.append(["Total", "", *(number(sum(max(sign * heat, 0.0) for heat in entries)) for sign in (1, -1))])
    if abs(sum(entries)) > max(1e-3, 10 * energy["imbalance"]) * sum(map(abs, entries)):
        rows = []
    unit = summary["units"]["heat_flow" if is_steady else "energy"]
    return Table(["Account", "Mechanism", f"In ({unit})", f"Out ({unit})"], rows, (0, 1), totals=1)


def numbers_table(summary: Summary) -> Table:
    numbers = summary.get("numbers", {})
    rows = [
        [label, name, number(value, 3)]
        for key, label in (("biot", "Biot, h L / k"), ("fourier", "Fourier, α t / L²"), ("peclet", "Péclet, v L / α"))
        for name, value in numbers.get(key, {}).items()
    ]
    return Table(["Number", "Of", "Value"], rows, (0, 1))


def stress_table(summary: Summary, frame: int, symmetry: str | None) -> Table:
    """At the probes."""
    probes = summary["stress"]["probes"]
    keys = ("xx", "yy", "zz", "xy", "yz", "xz")[: {1: 3, 2: 4, 3: 6}[summary["mesh"]["dim"]]]
    senses = {"axial": ("radial", "axial", "hoop"), "spherical": ("radial", "hoop", "hoop")}.get(symmetry or "", ())
    names = [*(f"{key}, {senses[i]}" if i < len(senses) else key for i, key in enumerate(keys)), "von Mises"]
    highest = np.atleast_1d(summary["stress"]["max_von_mises"])[frame] / 1e6

    def cell(*path: str) -> str:
        if value_at(summary, ("errors", *path)) is not None:
            return worded(summary, path, frame, 1e-6)
        return beside(np.atleast_1d(value_at(summary, path))[frame] / 1e6, highest, 4)

    rows = [[name, *(cell("stress", "probes", name, key) for key in (*keys, "von_mises"))] for name in probes]
    return Table(["Probe", *(f"{name} (MPa)" for name in names)], rows)
