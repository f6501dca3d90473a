"""The summary as tables of text, for the terminal, a notebook and the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feheat.results.record import flattened
from feheat.results.wording import describe_check, number, with_error

Summary = Mapping[str, Any]
Row = Sequence[str]
_MOST_TIMES = 4
_MOST_HARMONICS = 3
_TIME_UNITS = ((86400.0, "d"), (3600.0, "h"), (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps"))


class Table(NamedTuple):
    headers: Row
    rows: Sequence[Row]
    text_columns: Sequence[int] = (0,)
    """The others hold numbers."""
    totals: int = 0
    """How many of the last rows sum up."""


def value_at(summary: Any, path: Sequence[Any]) -> Any:
    for step in path:
        summary = summary[step] if isinstance(summary, list) else summary.get(step) if summary is not None else None
    return summary


def last(value: Any) -> Any:
    return value[-1] if isinstance(value, list) else value


def last_with_error(summary: Summary, *path: str) -> str:
    return with_error(last(value_at(summary, path)), last(value_at(summary, ("errors", *path))))


def beside(value: float, scale: float, digits: int = 5) -> str:
    """A value in which round-off, as judged by a larger one, reads as zero."""
    return number(value if abs(value) > 1e-9 * abs(scale) else 0.0, digits)


def difference_unit(summary: Summary) -> str:
    return "°F" if summary["units"]["temperature"] == "°F" else "K"


def time_unit(longest: float) -> tuple[float, str]:
    """The unit in which such times read best, in seconds, and its symbol."""
    return next((unit for unit in _TIME_UNITS if longest >= (3 if unit[0] > 1 else 1) * unit[0]), (1.0, "s"))


def worded_time(time: float, end: float) -> str:
    """In the unit of a run that ends at `end`, or in a smaller one where that would give a small fraction."""
    scale, unit = time_unit(end)
    if 0 < time < 0.1 * scale:
        scale, unit = time_unit(3 * time)
    return f"{number(time / scale)} {unit}"


def describe_run(summary: Summary) -> str:
    mesh, solver = summary["mesh"], summary["solver"]
    cells = f"{mesh['cells']:,} {'linear' if mesh['order'] == 1 else 'quadratic'} cells"
    steps = f", {solver['steps']:,} steps" if solver["steps"] else ""
    return (
        f"{summary['analysis'].capitalize()}, {mesh['dim']}D, {cells}, {mesh['unknowns']:,} unknowns; "
        f"{solver['method']}{steps}"
    )


def quantities_table(summary: Summary) -> Table:
    times = summary["times"]
    shown = sorted({round(i * (len(times) - 1) / (_MOST_TIMES - 1)) for i in range(_MOST_TIMES)}) if times else [0]
    headers = [f"t = {worded_time(times[i], times[-1])}" for i in shown] if times else ["Value"]
    rows = [[label, *_cells(summary, path, shown), unit] for label, path, unit in _quantities(summary)]
    return Table(["Quantity", *headers, "Unit"], rows, (0, len(headers) + 1))


def extremes_table(summary: Summary) -> Table:
    """Over the reported times. It leaves out what the table of quantities shows: extremes at the two ends."""
    times, rows = summary["times"], []
    for label, path, unit in _quantities(summary) if len(times) > _MOST_TIMES else ():
        values = np.array(value_at(summary, path), dtype=float)
        if values.ndim and np.isfinite(values).any() and np.nanmax(values) > np.nanmin(values):
            frames = [int(np.nanargmin(values)), int(np.nanargmax(values))]
            if set(frames) == {0, len(times) - 1}:
                continue
            low, high = _cells(summary, path, frames)
            first, second = (worded_time(times[frame], times[-1]) for frame in frames)
            rows.append([label, low, first, high, second, unit])
    return Table(["Over all reported times", "Least", "at", "Greatest", "at", "Unit"], rows, (0, 2, 4, 5))


def _cells(summary: Summary, path: Sequence[Any], shown: list[int]) -> list[str]:
    value, error = value_at(summary, path), value_at(summary, ("errors", *path))

    def worded(*pair: float | None) -> str:
        return with_error(*(own / 1e6 if own and path[0] == "stress" else own for own in pair))

    if not isinstance(value, list):
        return [*[""] * (len(shown) - 1), worded(value, error)]
    return [worded(value[i], error[i] if error else None) for i in shown]


def _quantities(summary: Summary) -> Iterator[tuple[str, Sequence[Any], str]]:
    if summary["analysis"] == "modes":
        for index in range(len(summary["decay_rates"])):
            yield f"Mode {index + 1}, decay rate", ("decay_rates", index), "1/s"
            yield f"Mode {index + 1}, time constant", ("time_constants", index), "s"
        return
    degrees, flow = summary["units"]["temperature"], summary["units"]["heat_flow"]
    for name in summary["probes"]:
        yield f"Probe {name}", ("probes", name), degrees
    for key, label in (("min", "Lowest"), ("mean", "Mean"), ("max", "Highest")):
        yield f"{label} temperature", ("temperature", key), degrees
    for section, key, label, unit in (
        ("boundaries", "heat_flow", "Heat in through {}", flow),
        ("sources", "power", "Heat from source {}", flow),
        ("contacts", "released", "Heat released in {}", flow),
        ("materials", "advection", "Heat carried in by {}", flow),
        ("contacts", "heat_flow", "Heat across {}", flow),
        ("contacts", "jump", "Jump across {}", difference_unit(summary)),
        ("periodic", "heat_flow", "Heat across {}", flow),
        ("boundaries", "recession", "Recession of {}", "m"),
        ("regions", "liquid_fraction", "Liquid fraction of {}", ""),
    ):
        for name, table in summary.get(section, {}).items():
            if key in table:
                yield label.format(name), (section, name, key), unit
    if "stress" in summary:
        yield "Highest von Mises stress", ("stress", "max_von_mises"), "MPa"


def checks_table(summary: Summary) -> Table:
    return Table(["Check", "Value", "Wanted", "Verdict"], [describe_check(own) for own in summary["checks"]], (0, 3))


def design_figures(flow_unit: str) -> dict[str, tuple[str, str]]:
    """The name and the unit of each."""
    per = flow_unit[2:]
    conductance, resistance = (f"W/({per} K)", f"{per} K/W") if per else ("W/K", "K/W")
    return {
        "coupling": ("Coupling coefficient L", conductance),
        "resistance": ("Thermal resistance", resistance),
        "face_resistance": ("Resistance between the faces", resistance),
        "u_value": ("U-value, on the inside area", "W/(m² K)"),
        "equivalent_conductivity": ("Equivalent conductivity", "W/(m K)"),
        "psi": ("Linear transmittance ψ", "W/(m K)"),
        "chi": ("Point transmittance χ", "W/K"),
        "temperature_factor": ("Temperature factor f", ""),
        "periodic_transmittance": ("Periodic transmittance", "W/(m² K)"),
        "admittance": ("Inside admittance", "W/(m² K)"),
        "decrement_factor": ("Decrement factor", ""),
        "time_shift": ("Time shift", "s"),
    }


def design_table(summary: Summary) -> Table:
    known, rows = design_figures(summary["units"]["heat_flow"]), []
    for name, figures in summary.get("design", {}).items():
        for key, (label, unit) in known.items():
            if key in figures:
                rows.append([name, label, last_with_error(summary, "design", name, key), unit])
        for other in figures.get("couplings", ()):
            value = last_with_error(summary, "design", name, "couplings", other)
            rows.append([name, f"Coupling to {other}", value, known["coupling"][1]])
    return Table(["Design", "Figure", "Value", "Unit"], rows, (0, 1, 3))


def harmonics_table(summary: Summary) -> Table:
    """For each probe, the first harmonic and the strongest others."""
    rows = []
    for name, own in summary.get("harmonics", {}).get("probes", {}).items():
        amplitudes = np.array(own["amplitude"], dtype=float)
        strongest = [
            int(i) for i in np.argsort(-amplitudes)[:_MOST_HARMONICS] if amplitudes[i] > 1e-3 * amplitudes.max()
        ]
        for index in sorted({0, *strongest}) if len(amplitudes) else ():
            paths = (("harmonics", "probes", name, key, index) for key in ("amplitude", "lag"))
            rows.append([name, str(index + 1), *(_cells(summary, path, [0])[0] for path in paths)])
    return Table(["Probe", "Harmonic", f"Amplitude ({difference_unit(summary)})", "Lag (s)"], rows)


def convergence_table(summary: Summary) -> Table:
    study = summary.get("convergence", {"unknowns": [], "quantities": {}})
    rows = [
        [
            path,
            *map(number, own["values"]),
            number(own["order"], 3),
            number(own["extrapolated"], 7),
            "–" if own["gci"] is None else f"{number(100 * own['gci'], 2)}%",
        ]
        for path, own in study["quantities"].items()
    ]
    return Table(["Unknowns", *(f"{count:,}" for count in study["unknowns"]), "Order", "Extrapolated", "GCI"], rows)


def closing_tables(summary: Summary) -> list[Table]:
    """Those that have rows."""
    makers = (quantities_table, extremes_table, harmonics_table, design_table, convergence_table, checks_table)
    return [table for make in makers if (table := make(summary)).rows]


def faces_table(summary: Summary) -> Table:
    """At the last reported time, with a row for each mechanism where a face has several."""
    units, rows = summary["units"], []
    for name, own in summary["boundaries"].items():
        mechanisms = own.get("mechanisms", {})
        label = "all" if len(mechanisms) > 1 else next(iter(mechanisms), "insulated" if "heat_flow" in own else "–")
        values = (last_with_error(summary, "boundaries", name, key) for key in ("heat_flow", "min", "mean", "max"))
        rows.append([name, label, *values, *[number(last(own.get("area")), 4)] * bool(units["area"])])
        if len(mechanisms) > 1:
            rows += [["", key, number(last(flow)), *[""] * (len(rows[0]) - 3)] for key, flow in mechanisms.items()]
    temperatures = [f"{word} ({units['temperature']})" for word in ("Lowest", "Mean", "Highest")]
    area = [f"{'Area' if units['area'] == 'm²' else 'Length'} ({units['area']})"] * bool(units["area"])
    return Table(["Boundary", "Mechanism", f"Heat in ({units['heat_flow']})", *temperatures, *area], rows, (0, 1))


def regions_table(summary: Summary) -> Table:
    """A material and the region that it fills share a row."""
    names: dict[tuple[float, ...], list[str]] = {}
    for name, own in summary["regions"].items():
        names.setdefault(tuple(last(own[key]) for key in ("min", "mean", "max")), []).append(name)
    rows = [
        [", ".join(own), *(last_with_error(summary, "regions", own[0], key) for key in ("min", "mean", "max"))]
        for own in names.values()
    ]
    degrees = summary["units"]["temperature"]
    return Table(["Region", *(f"{word} ({degrees})" for word in ("Lowest", "Mean", "Highest"))], rows)


def balance_table(summary: Summary) -> Table:
    """It has no rows where the net amounts are mere noise beside the heat that moved, as over a cycle."""
    energy, is_steady = summary["energy"], summary["analysis"] == "steady"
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
    rows = [
        [name, *(beside(np.atleast_1d(own[key])[frame] / 1e6, highest, 4) for key in (*keys, "von_mises"))]
        for name, own in probes.items()
    ]
    return Table(["Probe", *(f"{name} (MPa)" for name in names)], rows)
