"""What a submission shows of a building detail: its isotherms, its conditions and its materials."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from feheat.arrays import IntArray
from feheat.report.page import INK, literal
from feheat.report.plots import draw_materials
from feheat.report.tables import Summary, Table
from feheat.report.view import View
from feheat.results.record import RunData
from feheat.results.wording import number

_LIMITS = (("mould_limit", "the mould limit", "#e08a00"), ("dew_point", "the dew point", "#1565c0"))


def isotherm_picture(record: RunData, view: View, figures: Mapping[str, Any]) -> Figure:
    """Draw the isotherms of a 2D section over its materials, with the coldest inside point and the parts at risk."""
    scene, unit, T = record.fields.scene(), record.summary["units"]["temperature"], record.fields.values("temperature")
    cavities = record.summary.get("cavities", {})
    materials: dict[str, IntArray] = {}
    for name, cells in scene.materials.items():
        label = f"air, {cavities[name]['kind'].removeprefix('air_').replace('_', ' ')}" if name in cavities else name
        materials[label] = np.append(materials.get(label, cells[:0]), cells)
    ax, handles = draw_materials(view, materials)
    if np.ptp(T) > 1e-7 * np.abs(T).max():
        image = np.ma.masked_invalid(view.raster.interpolate(view.skin.sample(T)))
        levels = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(T.min(), T.max())
        lines = ax.contour(image, levels, extent=view.extent, origin="lower", colors="#a02828", linewidths=0.6)
        ax.clabel(lines, fmt="%g", fontsize=7)
    for key, words, colour in _LIMITS:
        if segments := figures.get(f"below_{key}_at"):
            x, y = np.pad(np.array(segments) / view.scale, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).T
            handles += ax.plot(x.T.ravel(), y.T.ravel(), color=colour, linewidth=3, label=f"below {words}")
    if "coldest_at" in figures:
        label = "coldest inside point"
        label += f", {figures['coldest_surface']:.1f} {unit}" if "coldest_surface" in figures else ""
        x, y = np.array(figures["coldest_at"]) / view.scale
        handles += ax.plot(x, y, "o", color=INK, markerfacecolor="white", label=literal(label, 60), clip_on=False)
    ax.figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return ax.figure


def _value(entry: float | None, factor: float = 1.0) -> str:
    return "varies" if entry is None else number(factor * entry, 4)


def submission_tables(summary: Summary, figures: Mapping[str, Any]) -> Iterator[Table]:
    units = summary["units"]
    rows = [
        [name, given["side"], _value(given["temperature"]), _value(given["resistance"])]
        for name, given in figures.get("conditions", {}).items()
    ]
    if rows:
        yield Table(["Boundary", "Side", f"Temperature ({units['temperature']})", "Rs (m² K/W)"], rows, (0, 1))
    if rows := [[name, _value(k)] for name, k in figures.get("conductivities", {}).items()]:
        yield Table(["Material", "Conductivity (W/(m K))"], rows)


def cavities_table(summary: Summary) -> Table:
    def listed(numbers: list[float], factor: float = 1.0) -> str:
        return ", ".join(f"{round(factor * x, 2) + 0:.10g}" for x in numbers)

    rows = [
        [
            *(name, found["kind"].replace("_", " "), listed(found["centre"], 1e3), listed(found["direction"])),
            *(_value(found["depth"], 1e3), _value(found["width"], 1e3) if found["width"] else "wide"),
            _value(found["conductivity"]),
        ]
        for name, found in summary["cavities"].items()
    ]
    headers = ["Cavity", "Kind", "Centre (mm)", "Heat flows along", "Depth (mm)", "Width (mm)", "k (W/(m K))"]
    return Table(headers, rows, (0, 1, 2, 3))
