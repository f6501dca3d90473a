"""The validation report: one HTML file, from the summary of `feheat validate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter

from feheat.progress import announce
from feheat.report.page import COLOURS, MUTED, figure_uri, new_figure, render
from feheat.report.plots import draw_scene
from feheat.results.record import RunData


class ValidationReport:
    """Takes each benchmark's picture as it is solved, so that no result need be kept."""

    def __init__(self) -> None:
        self._pictures: dict[str, str] = {}

    def add_picture(self, name: str, record: RunData) -> None:
        self._pictures[name] = figure_uri(draw_scene(record.fields.scene(0)).figure, dpi=100)

    def write(self, summary: Mapping[str, Any], path: Path) -> None:
        announce("Writing")
        studies, coverage = summary["convergence"], summary["coverage"]
        page = render(
            "validation.html",
            summary=summary,
            # Agreement with the standards is what a reviewer looks for first.
            benchmarks=sorted(summary["benchmarks"], key=lambda own: not _is_standard(own)),
            pictures=self._pictures,
            order_plots={study["benchmark"]: _order_plot(study) for study in studies if study["curves"]},
            coverage_plot=_coverage_plot(coverage) if coverage and coverage["median_ratio"] is not None else None,
        )
        path.write_text(page, encoding="utf-8")


def _is_standard(benchmark: Mapping[str, Any]) -> bool:
    return benchmark["title"].startswith("ISO ") or any(check["published"] for check in benchmark["checks"])


def _order_plot(study: Mapping[str, Any]) -> str:
    figure, ax = new_figure(4.6, 3.2)
    for curve, colour in zip(study["curves"], COLOURS, strict=False):
        spacings, errors, order = np.array(curve["spacings"]), curve["errors"], curve["theoretical"]
        ax.loglog(spacings, errors, "o-", color=colour, label=f"{curve['label']}: {curve['observed']:.2f}")
        theory = 0.6 * errors[-1] * (spacings / spacings[-1]) ** order
        ax.loglog(spacings, theory, "--", color=colour, linewidth=1, label=f"theory: {order}")
    ax.set_xticks(spacings, [f"{spacing:.2g}" for spacing in spacings])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Time step, s" if study["refined"] == "time" else "Cell size, relative to the coarsest", fontsize=9)
    ax.set_ylabel("RMS temperature error, K", fontsize=9)
    figure.legend(loc="outside upper center", ncols=2, fontsize=9, frameon=False)
    return figure_uri(figure)


def _coverage_plot(coverage: Mapping[str, Any]) -> str:
    ratios = [
        quantity["ratio"]
        for benchmark in coverage["benchmarks"]
        for run in benchmark["runs"]
        for quantity in run["quantities"]
        if quantity["ratio"] is not None
    ]
    figure, ax = new_figure(7.2, 2.4)
    edges = np.logspace(-1, 3, 33)
    bars = ax.hist(np.clip(ratios, edges[0], edges[-1]), edges, color=COLOURS[0], edgecolor="white")[2]
    for bar in bars[:8]:
        bar.set_facecolor(COLOURS[1])
    ax.axvline(coverage["median_ratio"], color=MUTED, linestyle="--", label=f"median {coverage['median_ratio']:.2g}")
    ax.set_xscale("log")
    ax.set_xticks([0.1, 1, 10, 100, 1000], ["≤ 0.1", "1", "10", "100", "≥ 1000"])
    ax.set_xlabel("Estimate / true error. Below 1, the estimate is too small.", fontsize=9)
    ax.set_ylabel("Values", fontsize=9)
    ax.legend(frameon=False, fontsize=9)
    return figure_uri(figure)
