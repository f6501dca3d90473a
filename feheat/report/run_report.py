"""The run report: one HTML file that shows what was solved and what came out, and its pictures."""

from pathlib import Path
from typing import Any

from feheat.report import tables
from feheat.report.inputs import input_entries
from feheat.report.page import now, png_bytes, png_uri, render
from feheat.report.sections import Block, Picture, Sections
from feheat.report.viewer import viewer_data, viewer_scripts
from feheat.results.catalogue import quantities_of
from feheat.results.record import RunData
from feheat.results.wording import number


def write_run_report(record: RunData, folder: Path) -> None:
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


def notebook_html(record: RunData) -> str:
    """The closing tables and the temperature, with no script and no style that could leak into the notebook."""
    summary = record.summary
    return render(
        "notebook.html",
        summary=summary,
        run=tables.describe_run(summary),
        tables=tables.closing_tables(summary),
        note=tables.estimate_note(summary),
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
    sources = ["; ".join(check[key] for key in ("exact", "source") if check.get(key)) for check in summary["checks"]]
    if not any(sources):
        return table
    rows = [[*row, source] for row, source in zip(table.rows, sources, strict=True)]
    return tables.Table([*table.headers, "Reference"], rows, (0, 3, 4))


def _cards(record: RunData) -> list[tuple[str, str]]:
    """Return the figures that head the report, each with its label."""
    summary, cards = record.summary, []
    if summary["analysis"] == "modes":
        slowest = next((index for index, constant in enumerate(summary["time_constants"]) if constant), 0)
        cards.append(("Longest time constant", f"{tables.worded(summary, ('time_constants',), slowest)} s"))
        cards.append(("Modes", str(len(summary["decay_rates"]))))
    quantities = quantities_of(summary)
    figures = [
        path for path in quantities if path[0] == "design" and path[2:] in (("psi",), ("chi",), ("frame_u_value",))
    ][:2]
    for path in (
        ("temperature", "min"),
        ("temperature", "max"),
        ("stopped_at",),
        ("stress", "max_von_mises"),
        *figures,
    ):
        if quantity := quantities.get(path):
            factor, unit = tables.shown_unit(summary, quantity)
            label, text = (
                quantity.label + f", {path[-2:][0]}" * (path in figures),
                tables.worded(summary, path, -1, factor),
            )
            if peak := tables.extreme(summary, path, "max" if quantity.extreme > 0 else "min", factor):
                label, text = f"{label}, at t = {tables.worded_time(peak[2], summary['times'][-1], 3)}", peak[1]
            cards.append((label, f"{text} {unit}".replace("± ", "±\N{NO-BREAK SPACE}")))
    if "energy" in summary:
        cards.append(("Energy imbalance", number(summary["energy"]["imbalance"], 1)))
    return [*cards, ("Unknowns", f"{summary['mesh']['unknowns']:,}")]
