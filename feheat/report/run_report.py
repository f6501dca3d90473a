"""The run report: one HTML file that shows what was solved and what came out, and its pictures."""

from pathlib import Path
from typing import Any

import numpy as np

from feheat.report import tables
from feheat.report.inputs import input_entries
from feheat.report.page import now, png_bytes, png_uri, render
from feheat.report.scalars import frame_label
from feheat.report.sections import Block, Picture, Sections
from feheat.report.tables import beside
from feheat.report.viewer import viewer_data, viewer_scripts
from feheat.results.record import Record
from feheat.results.wording import number, with_error


def write_run_report(record: Record, folder: Path) -> None:
    """Write report.html and the PNG pictures."""
    summary, sections = record.summary, Sections(record)
    contents = {title: [_shown(block, folder) for block in blocks()] for title, blocks in sections.by_title().items()}
    page = render(
        "run.html",
        summary=summary,
        description=record.inputs.get("description", ""),
        date=now(),
        run=tables.describe_run(summary),
        cards=_cards(record),
        checks=_checks(summary),
        still=_shown(sections.temperature(), folder),
        viewer=viewer_data(record),
        frame_count=record.fields.frame_count,
        sections={title: blocks for title, blocks in contents.items() if blocks},
        inputs=input_entries(record),
        scripts=viewer_scripts(),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def notebook_html(record: Record) -> str:
    """The closing tables and the temperature, with no script and no style that could leak into the notebook."""
    summary = record.summary
    return render(
        "notebook.html",
        summary=summary,
        run=tables.describe_run(summary),
        tables=tables.closing_tables(summary),
        picture=png_uri(png_bytes(Sections(record).temperature().figure, dpi=100)),
    )


def _shown(block: Block, folder: Path) -> dict[str, Any]:
    if isinstance(block, str):
        return {"kind": "text", "text": block}
    if not isinstance(block, Picture):
        return {"kind": "table", "table": block}
    png = png_bytes(block.figure)
    if block.file:
        (folder / block.file).write_bytes(png)
    name = (block.file or "chart").removesuffix(".png").replace("_", " ")
    width = round(108 * block.figure.get_figwidth())
    return {"kind": "picture", "uri": png_uri(png), "caption": block.caption, "name": name, "width": width}


def _checks(summary: tables.Summary) -> tables.Table:
    table = tables.checks_table(summary)
    sources = ["; ".join(own[key] for key in ("exact", "source") if own.get(key)) for own in summary["checks"]]
    if not any(sources):
        return table
    rows = [[*row, source] for row, source in zip(table.rows, sources, strict=True)]
    return tables.Table([*table.headers, "Reference"], rows, (0, 3, 4))


def _cards(record: Record) -> list[tuple[str, str]]:
    """The figures that head the report, each with its label."""
    summary = record.summary
    if summary["analysis"] == "modes":
        slowest = next((own for own in summary["time_constants"] if own), None)
        cards = [("Longest time constant", f"{number(slowest, 4)} s"), ("Modes", str(len(summary["decay_rates"])))]
    else:
        degrees, cards = summary["units"]["temperature"], []
        scale = np.abs([summary["temperature"][key] for key in ("min", "max")]).max()
        for word, key, pick in (("Lowest", "min", min), ("Highest", "max", max)):
            values = summary["temperature"][key]
            if isinstance(values, list):
                frame = values.index(pick(values))
                cards.append((f"{word}, at {frame_label(record, frame)}", f"{beside(values[frame], scale)} {degrees}"))
            else:
                error = tables.value_at(summary, ("errors", "temperature", key))
                value = with_error(values, error) if error else beside(values, scale)
                cards.append((f"{word} temperature", f"{value} {degrees}"))
    if summary["stopped_at"] is not None:
        cards.append(("Stopped at", f"{number(summary['stopped_at'], 5)} s"))
    if peak := summary.get("stress", {}).get("peak"):
        cards.append(("Peak von Mises stress", f"{number(peak['von_mises'] / 1e6, 4)} MPa"))
    known = tables.design_figures(summary["units"]["heat_flow"])
    for name, figures in list(summary.get("design", {}).items())[:2]:
        for key in figures.keys() & {"psi", "chi"}:
            cards.append((f"{known[key][0]}, {name}", f"{number(tables.last(figures[key]), 3)} {known[key][1]}"))
    if "energy" in summary:
        cards.append(("Energy imbalance", number(summary["energy"]["imbalance"], 1)))
    return [*cards, ("Unknowns", f"{summary['mesh']['unknowns']:,}")]
