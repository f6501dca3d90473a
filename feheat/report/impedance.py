"""The charts and the tables of an impedance analysis."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from feheat.quantities import model_units
from feheat.report.charts import MOST_LINES, add_legend
from feheat.report.page import literal, new_figure
from feheat.report.tables import Summary, Table
from feheat.results.wording import number

_MOST_INPUTS = 8


def _chart(curves: Mapping[str, tuple[Any, Any]], title: str = "", **axes: Any) -> Figure:
    figure, ax = new_figure(7.6, 3.6)
    for name, (x, y) in list(curves.items())[:MOST_LINES]:
        ax.plot(x, y, marker="o" if len(x) < 15 else "", markersize=3.5, linewidth=1.5, label=literal(name, 28))
    ax.set(**{"xscale": "log", "yscale": "log"} | axes)
    ax.set_title(literal(title), loc="left", size=10)
    ax.grid(True, which="both", linewidth=0.4, alpha=0.5)
    add_legend(ax, len(curves) - MOST_LINES)
    return figure


def impedance_charts(summary: Summary) -> Iterator[tuple[Figure, str, str]]:
    """Yield each figure with its caption and the name of its file."""
    inputs, times, units = summary["impedance"], np.array(summary["impedance_times"]), model_units(summary["units"])
    selves = {name: outputs[name] for name, outputs in inputs.items()}
    axes = {"xlabel": "Time (s)", "ylabel": f"Zth ({units['resistance']})"}

    def over_time(values: Any) -> tuple[Any, Any]:
        return times[times > 0], np.array(values)[times > 0]

    caption = "The rise of each input's mean temperature, per watt of its own power."
    yield _chart({name: over_time(z["curve"]) for name, z in selves.items()}, **axes), caption, "impedance.png"
    curves = {name: (z["structure"]["r"], z["structure"]["c"]) for name, z in selves.items()}
    labels = {
        "xlabel": f"Sum of resistances ({units['resistance']})",
        "ylabel": f"Sum of capacities ({units['energy']}/K)",
    }
    yield _chart(curves, xscale="linear", **labels), "The structure functions, from the junction on.", "structure.png"
    for index, name in enumerate(list(inputs)[:_MOST_INPUTS], 1):
        duty = selves[name]["duty"]
        family = {f"D = {cycle:g}": over_time(z) for cycle, z in zip(duty["cycles"], duty["curves"], strict=True)}
        family["one pulse"] = over_time(selves[name]["curve"])
        figure = _chart(family, name, **axes | {"xlabel": "Pulse length (s)"})
        yield figure, "The periodic peak at each duty cycle.", f"duty_{index}.png"
        if others := {output: over_time(z["curve"]) for output, z in inputs[name].items() if output != name}:
            figure = _chart(others, f"From {name}", yscale="linear", **axes)
            yield figure, "The coupling to the other inputs and to the probes.", f"coupling_{index}.png"


def network_table(summary: Summary) -> Table:
    units, rows = model_units(summary["units"]), []
    for name, outputs in summary["impedance"].items():
        foster, cauer = outputs[name]["foster"], outputs[name]["cauer"]
        for index, values in enumerate(zip(foster["r"], foster["tau"], cauer["r"], cauer["c"], strict=False)):
            label = "" if index else f"{name}, within {foster['error']:.2%}"
            rows.append([label, *(number(value, 5) for value in values)])
    r = units["resistance"]
    return Table(["Input", f"Foster R ({r})", "Foster τ (s)", f"Cauer R ({r})", f"Cauer C ({units['energy']}/K)"], rows)
