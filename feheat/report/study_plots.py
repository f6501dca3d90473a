"""The charts of a study's report, each with its caption."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogLocator, MaxNLocator, NullFormatter

from feheat.arrays import FloatArray
from feheat.report.page import COLOURS, INK, MUTED, literal, new_figure
from feheat.report.study_tables import Rows
from feheat.report.study_units import StudyUnits
from feheat.report.tables import Summary, time_unit

Charts = Iterator[tuple[Figure, str]]

_MOST_RESULTS, _MOST_PANELS, _MOST_BARS = 6, 9, 20


def figures_of(summary: Summary, tables: Mapping[str, Rows], units: StudyUnits) -> Charts:
    if summary["study"] == "sweep":
        yield from _responses(summary, units)
    if summary["study"] == "uncertainty":
        yield from _spreads(summary, units)
    if "sensitivities" in tables:
        yield from _tornadoes(summary, tables["sensitivities"], units)
    if "flux" in tables:
        yield from _flux(summary["flux"])
    if "residuals" in tables:
        yield from _data_and_fit(tables["residuals"], units)
    if "path" in tables:
        yield from _path(summary, tables["path"], units)


def _panels(count: int, height: float = 2.7) -> tuple[Figure, Sequence[Any]]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    figure, axes = new_figure((5.6, 7.8, 7.8)[columns - 1], rows * height + 0.2, rows, columns)
    for spare in np.ravel(axes)[count:]:
        spare.remove()
    return figure, list(np.ravel(axes)[:count])


def _label(ax: Any, x: str, y: str) -> None:
    ax.set_xlabel(literal(x), size=9, color=INK)
    ax.set_ylabel(literal(y).replace(" (", "\n(" if len(y) > 28 else " (", 1), size=9, color=INK)


def _fit_scale(ax: Any, axis: str, values: FloatArray) -> None:
    distinct = np.unique(values)
    if (
        len(distinct) > 2
        and distinct[0] > 0
        and distinct[-1] > 25 * distinct[0]
        and np.median(distinct) < 0.3 * distinct[-1]
    ):
        getattr(ax, f"set_{axis}scale")("log")
        getattr(ax, f"{axis}axis").set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    else:
        getattr(ax, f"{axis}axis").set_major_locator(MaxNLocator(5))


def _columns(runs: Rows, part: str) -> dict[str, FloatArray]:
    names = dict.fromkeys(name for run in runs for name in run.get(part, ()))
    return {name: np.array([run.get(part, {}).get(name) for run in runs], dtype=float) for name in names}


def _results(runs: Rows) -> dict[str, FloatArray]:
    """Those that vary by more than round-off, which a chart would blow up into a trend."""
    known = ((label, column) for label, column in _columns(runs, "values").items() if np.isfinite(column).any())
    varying = [
        (label, column)
        for label, column in known
        if np.nanmax(column) - np.nanmin(column) > 1e-7 * np.nanmax(abs(column))
    ]
    return dict(varying[:_MOST_RESULTS])


def _responses(summary: Summary, units: StudyUnits) -> Charts:
    inputs = {name: column for name, column in _columns(summary["runs"], "parameters").items() if np.ptp(column) > 0}
    results = _results(summary["runs"])
    if not inputs or not results:
        return
    if len(inputs) > 2 or (len(inputs) == 2 and not summary["grid"]):
        yield from _scatters(inputs, results, units)
        return
    along, *others = sorted(inputs, key=lambda name: -len(np.unique(inputs[name])))
    x = inputs[along]
    series = inputs[others[0]] if others else np.zeros(len(x))
    levels = np.unique(series)
    figure, axes = _panels(len(results))
    for ax, (label, y) in zip(axes, results.items(), strict=True):
        for level in levels[np.unique(np.linspace(0, len(levels) - 1, 7).round().astype(int))]:
            rows = np.flatnonzero(series == level)[np.argsort(x[series == level])]
            ax.plot(x[rows], y[rows], marker="o" * (len(rows) < 30), markersize=3.5, label=f"{level:.4g}")
        _label(ax, units.titled(along, 30), units.titled(label, 30))
        _fit_scale(ax, "x", x)
    if others:
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            title=literal(units.titled(others[0], 20)),
            loc="outside right upper",
            frameon=False,
            fontsize=9,
        )
    yield figure, f"Response curves against {along}."
    if len(levels) < 3:
        return
    figure, axes = _panels(len(results))
    for ax, (label, y) in zip(axes, results.items(), strict=True):
        grid = np.full((len(levels), len(np.unique(x))), np.nan)
        grid[np.searchsorted(levels, series), np.searchsorted(np.unique(x), x)] = y
        figure.colorbar(ax.contourf(np.unique(x), levels, grid, 14, cmap="viridis"), ax=ax).ax.tick_params(labelsize=8)
        ax.plot(x, series, ".", color="white", markersize=2, clip_on=True)
        ax.set_title(literal(units.titled(label, 28)), size=9, color=INK)
        _label(ax, units.titled(along, 30), units.titled(others[0], 30))
        _fit_scale(ax, "x", x)
        _fit_scale(ax, "y", series)
    yield figure, "Response maps. The dots are the variants."


def _scatters(inputs: Mapping[str, FloatArray], results: Mapping[str, FloatArray], units: StudyUnits) -> Charts:
    for label, y in results.items():
        figure, axes = _panels(min(len(inputs), _MOST_PANELS), 2.3)
        for ax, (name, x) in zip(axes, inputs.items(), strict=False):
            ax.plot(x, y, "o", markersize=4 if len(x) < 100 else 2, alpha=0.6, markeredgewidth=0)
            _label(ax, units.titled(name, 30), units.titled(label, 30) if ax is axes[0] else "")
            _fit_scale(ax, "x", x)
        yield figure, f"{label} against each parameter, with a dot for each variant."


def _spreads(summary: Summary, units: StudyUnits) -> Charts:
    runs = summary["runs"][: summary["samples"]]
    results = {label: column for label, column in _results(runs).items() if label in summary["statistics"]}
    if not results:
        return
    figure, axes = _panels(len(results))
    for ax, (label, values) in zip(axes, results.items(), strict=True):
        ax.hist(values[np.isfinite(values)], int(np.clip(len(values) ** 0.5, 5, 50)), rwidth=0.92)
        for share in ("2.5", "50", "97.5"):
            ax.axvline(summary["statistics"][label]["percentiles"][share], color=INK, linewidth=1, linestyle="--")
        _label(ax, units.titled(label, 30), "samples")
    yield figure, "The spread of each result. The lines are the percentiles 2.5, 50 and 97.5."
    if indices := {label: shares for label, shares in summary.get("indices", {}).items() if label in results}:
        figure, axes = _panels(len(indices))
        for ax, (label, shares) in zip(axes, indices.items(), strict=True):
            names = sorted(shares, key=lambda name: shares[name]["total"] or 0)[-_MOST_BARS:]
            for shift, key in ((0.2, "total"), (-0.2, "first")):
                sizes, errors = np.array([(shares[n][key], shares[n][f"{key}_error"]) for n in names], dtype=float).T
                ax.barh(np.arange(len(names)) + shift, sizes, 0.38, xerr=errors, ecolor=MUTED, label=key)
            ax.set_yticks(range(len(names)), [literal(name, 20) for name in names])
            _label(ax, label[:40], "")
        axes[0].legend(frameon=False, fontsize=9, loc="lower right")
        yield (
            figure,
            "Sobol indices: the share of the variance from a parameter alone (first), and with others (total).",
        )
    yield from _scatters(_columns(runs, "parameters"), dict(list(results.items())[:3]), units)


def _tornadoes(summary: Summary, rows: Rows, units: StudyUnits) -> Charts:
    for label, value in list(summary["values"].items())[:_MOST_RESULTS]:
        ranked = [row for row in rows if row["result"] == label and row["derivative"] is not None][:_MOST_BARS][::-1]
        if not ranked:
            continue
        changes = np.array([row["change for +1%"] for row in ranked])
        figure, ax = new_figure(6.4, 1.3 + 0.28 * len(ranked))
        for sign, colour in ((1, COLOURS[1]), (-1, COLOURS[0])):
            ax.barh(range(len(ranked)), sign * changes, 0.7, color=colour, label=f"parameter {sign:+d}%")
        ax.set_yticks(range(len(ranked)), [literal(row["parameter"], 24) for row in ranked])
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.set_xlabel(literal(f"change of {label[:40]} from {value:.6g} {units.of(label)}", 80), size=9, color=INK)
        figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
        yield figure, f"What 1% of each parameter does to {label}. For a temperature, 1% depends on its unit."


def _flux(flux: Summary) -> Charts:
    times, values, errors = (np.array(flux[key], dtype=float) for key in ("times", "values", "standard_errors"))
    figure, ax = new_figure()
    ax.fill_between(times, values - 2 * errors, values + 2 * errors, alpha=0.2, linewidth=0)
    ax.plot(times, values, marker="o", markersize=3)
    _label(ax, "time (s)", "flux into the body (W/m²)")
    yield figure, f"The estimated flux through {flux['boundary']}, with two standard errors on each side."


def _data_and_fit(rows: Rows, units: StudyUnits) -> Charts:
    place = "time" if "time" in rows[0] else "row"
    scale, unit = time_unit(max(row["time"] for row in rows)) if place == "time" else (1.0, "")
    measures = {units.of(column) for column in {row["column"] for row in rows}}
    measure = f" ({measures.pop()})" if len(measures) == 1 and "" not in measures else ""
    figure, (above, below) = new_figure(7.2, 5.0, 2)
    below.sharex(above)
    for index, label in enumerate(dict.fromkeys(row["column"] for row in rows)):
        points = sorted((row[place] / scale, row["measured"], row["fitted"]) for row in rows if row["column"] == label)
        (x, measured, fitted), colour = np.array(points).T, COLOURS[index % len(COLOURS)]
        size = 4.5 if len(x) < 60 else 2
        above.plot(x, measured, "o", color=colour, markersize=size, fillstyle="none", label=literal(label, 24))
        above.plot(x, fitted, "-" if place == "time" else "_", color=colour, linewidth=1.3, markersize=14)
        below.plot(x, measured - fitted, "o", color=colour, markersize=size)
    below.axhline(0, color=INK, linewidth=0.8)
    _label(above, "", f"measured and fitted{measure}")
    _label(below, f"time ({unit})" if unit else "row", "measured − fitted")
    figure.legend(
        *(items[:12] for items in above.get_legend_handles_labels()),
        loc="outside right upper",
        frameon=False,
        fontsize=9,
    )
    yield (
        figure,
        "Measurements (circles) against the fit (lines). A pattern in the residuals is what the model misses.",
    )


def _path(summary: Summary, rows: Rows, units: StudyUnits) -> Charts:
    columns = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
    numbers, names = columns.pop("#"), list(summary["parameters"])
    figure, axes = _panels(min(len(columns), _MOST_PANELS), 2.3)
    for ax, (key, values) in zip(axes, columns.items(), strict=False):
        ax.plot(numbers, values, marker="o", markersize=3.5, color=COLOURS[key not in names])
        goal = summary.get("targets", {}).get(key, {}).get("target", 0 if key.startswith("margin of") else None)
        if (goal := summary["parameters"].get(key, goal)) is not None:
            ax.axhline(goal, color=MUTED, linewidth=1, linestyle="--")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        lines = textwrap.wrap(units.titled(key, 56), 42 if len(axes) in (1, 2, 4) else 30)
        ax.set_title("\n".join(map(literal, lines)), size=9, color=INK)
        _label(ax, "point", "")
    yield figure, "The points that the search tried, in order. Dashes mark the answer, the targets and the limits."
    if len(names) == 2:
        figure, ax = new_figure(5.0, 3.6)
        ax.plot(*(columns[name] for name in names), marker="o", markersize=3.5, linewidth=1)
        ax.plot(*(columns[name][0] for name in names), "s", color=MUTED, label="start", clip_on=False)
        ax.plot(*summary["parameters"].values(), "*", color=COLOURS[1], markersize=14, label="answer", clip_on=False)
        for axis, name in zip("xy", names, strict=True):
            low, high = summary["bounds"][name]
            ax.set(**{f"{axis}scale": "log" if 0 < 10 * low <= high else "linear", f"{axis}lim": (low, high)})
            if 0 < 10 * low <= high:
                ruler = getattr(ax, f"{axis}axis")
                ruler.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
                ruler.set_major_formatter("{x:g}")
                ruler.set_minor_formatter(NullFormatter())
        _label(ax, *(units.titled(name, 30) for name in names))
        ax.legend(frameon=False, fontsize=9)
        yield figure, "The path of the search within its bounds."
