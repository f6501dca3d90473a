"""The table that ends a run."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from feheat.cli.console import printable
from feheat.report.tables import Row, closing_tables, describe_run, estimate_note, worded


def print_table(headers: Row, rows: Iterable[Row], text_columns: Sequence[int] = (0,)) -> None:
    """Nothing is printed for no rows. Cells are text, never markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(Text(printable(header)), justify="left" if index in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    if table.row_count:
        console = Console()
        console.width = console.width if console.is_terminal else 120
        console.print(table, "")


def print_closing_table(summary: Mapping[str, Any], folder: Path, *, has_report: bool) -> None:
    if summary["title"]:
        print(printable(summary["title"]))
    print(f"{describe_run(summary)}\n")
    for table in closing_tables(summary):
        print_table(table.headers, table.rows, table.text_columns)
    if summary["stopped_at"] is not None:
        print(f"Stopped at t = {worded(summary, ('stopped_at',))} s.")
    print(estimate_note(summary))
    if "energy" in summary:
        print(f"Energy imbalance: {summary['energy']['imbalance']:.1e} of the heat that moved.")
    place = f"Report: {folder / 'report.html'}" if has_report else f"Results: {folder}"
    print(f"Done in {summary['timings']['total']:.1f} s. {place}")
