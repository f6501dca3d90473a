"""Line charts: histories, profiles and convergence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from feheat.arrays import FloatArray
from feheat.quantities import SummaryPath
from feheat.report.page import COLOURS, INK, MUTED, literal, new_figure
from feheat.report.plots import along_line, shade_layers
from feheat.report.scalars import Scalar, frame_label, spaced
from feheat.report.tables import Summary, difference_unit, time_unit
from feheat.report.view import length_unit
from feheat.results.catalogue import unbounded_times, value_at
from feheat.results.record import RunData

MOST_LINES = 10
_MOST_FRAMES = 6
_MOST_DOTS = 30


def _chart() -> tuple[Figure, Any]:
    return new_figure(7.6, 3.1)


def add_legend(ax: Any, left_out: int = 0) -> None:
    if left_out > 0:
        ax.plot([], [], color="none", label=f"{left_out} more not shown")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False, fontsize=9)


def history_chart(
    record: RunData, curves: Mapping[str, SummaryPath], title: str, *, factor: float = 1.0, with_extremes: bool = False
) -> Figure:
    """Draw the fine history, with dots at the reported times. `with_extremes` shades the body's temperatures."""
    figure, ax = _chart()
    summary, reported = record.summary, np.array(record.summary["times"])
    times = record.fine.times if record.fine else reported
    scale, unit = time_unit(times[-1])

    def values_of(path: SummaryPath) -> FloatArray:
        return record.fine.values[path] if record.fine else np.array(value_at(summary, path), dtype=float)

    for name, path in list(curves.items())[:MOST_LINES]:
        values, width = factor * values_of(path), 1.6 if len(times) < 3000 else 0.7
        values[np.isin(times, unbounded_times(value_at(summary, ("peaks", *path)))) & (times == 0)] = np.nan
        colour = ax.plot(times / scale, values, label=literal(name, 28), linewidth=width)[0].get_color()
        if len(reported) <= _MOST_DOTS:
            dots = np.isin(times, reported)
            ax.plot(times[dots] / scale, values[dots], "o", color=colour, markersize=3.5)
    if with_extremes:
        low, high = (values_of(("temperature", key)) for key in ("min", "max"))
        starts = np.arange(0, len(times), max(len(times) // 1500, 1))
        band = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        ax.fill_between(times[starts] / scale, *band, color=MUTED, alpha=0.13, linewidth=0, label="whole body")
    if any(unbounded_times(value_at(summary, ("peaks", *path))) for path in curves.values()):
        # The spike at a jump would flatten the rest of the chart, so evenly spread times set the scale.
        even = times[-1] * np.linspace(0.0093, 1, 100)
        shown = [factor * np.interp(even, times, values_of(path)) for path in curves.values()]
        shown += [
            factor * values_of(path)
            for path in curves.values()
            if not unbounded_times(value_at(summary, ("peaks", *path)))
        ]
        low, high = (pick(np.concatenate([[0.0], *shown])) for pick in (np.nanmin, np.nanmax))
        ax.set_ylim(low - 0.08 * (high - low) - 1e-12, high + 0.08 * (high - low) + 1e-12)
        ax.set_title("The flow is unbounded where a fixed temperature jumps.", loc="right", size=8, color=MUTED)
    ax.set(xlabel=f"Time ({unit})", ylabel=title)
    add_legend(ax, len(curves) - MOST_LINES)
    return figure


def _frame_styles(record: RunData) -> list[tuple[int, dict[str, Any]]]:
    """A few frames, coloured from early to late; or the first modes."""
    count = record.fields.frame_count
    if record.summary["analysis"] == "modes":
        return [(mode, {"label": f"Mode {mode + 1}"}) for mode in range(min(count, _MOST_FRAMES))]
    frames = spaced(count, _MOST_FRAMES)
    colours = colormaps["viridis"](np.linspace(0.85, 0.05, len(frames))) if len(frames) > 1 else COLOURS
    return [(f, {"label": frame_label(record, f), "color": colour}) for f, colour in zip(frames, colours, strict=False)]


def profile_chart(record: RunData, name: str, title: str) -> Figure:
    figure, ax = _chart()
    line = record.profiles[name]
    scale, unit = length_unit(record.fields.scene(0).mesh)
    for frame, style in _frame_styles(record):
        ax.plot(line.distances / scale, line.temperatures[frame], linewidth=1.6, **style)
    start, end = (", ".join(f"{x + 0.0:.4g}" for x in point / scale) for point in line.points[[0, -1]])
    ax.set(xlabel=f"Distance from ({start}) towards ({end}), in {unit}", ylabel=title)
    ax.set_title(literal(name), loc="left", size=10, color=INK)
    add_legend(ax)
    return figure


def line_chart(record: RunData, scalars: Mapping[str, Scalar], title: str, frame: int | None = None) -> Figure:
    """Fields of a 1D model: several at one frame, or one at several frames."""
    figure, ax = _chart()
    first = record.fields.scene(0)
    scale, unit = length_unit(first.mesh)
    shade_layers(ax, first.mesh, first.materials)
    for label, scalar in scalars.items():
        for shown, style in _frame_styles(record) if frame is None else [(frame, {"label": label})]:
            x, y = along_line(record.fields.scene(shown).mesh, scalar.values(record, shown))
            ax.plot(x / scale, y, linewidth=1.6, **style)
    ax.set(xlabel=f"x ({unit})", ylabel=title)
    add_legend(ax)
    return figure


def spectrum_chart(summary: Summary) -> Figure:
    figure, ax = _chart()
    probes = summary["harmonics"]["probes"]
    for name, probe in list(probes.items())[:MOST_LINES]:
        amplitudes = np.array(probe["amplitude"], dtype=float)
        shown = np.flatnonzero(amplitudes > 1e-6 * amplitudes.max(initial=0))
        ax.loglog(shown + 1, amplitudes[shown], "o", markersize=3.5, label=literal(name, 28))
    ax.set(xlabel="Harmonic", ylabel=f"Amplitude ({difference_unit(summary)})")
    add_legend(ax, len(probes) - MOST_LINES)
    return figure


def error_chart(unknowns: list[int], errors: Mapping[str, Any], title: str) -> Figure | None:
    """None if all the errors are zero."""
    curves = {path: np.array(values, dtype=float) for path, values in errors.items()}
    curves = {path: np.where(values > 0, values, np.nan) for path, values in curves.items() if (values > 0).any()}
    if not curves:
        return None
    figure, ax = _chart()
    for path in list(curves)[:MOST_LINES]:
        ax.loglog(unknowns, curves[path], "o-", markersize=4, linewidth=1.4, label=literal(path, 34))
    ax.set(xlabel="Unknowns", ylabel=title)
    ax.set_xticks(unknowns, [f"{count:,}" for count in unknowns], rotation=45 * (len(unknowns) > 5))
    ax.set_xticks([], minor=True)
    add_legend(ax, len(curves) - MOST_LINES)
    return figure
