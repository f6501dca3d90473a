"""The table that ends a run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from feheat.cli.console import printable
from feheat.results.wording import describe_check, number, with_error

Row = Sequence[str]
_MOST_TIMES = 4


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
    mesh, solver, times = summary["mesh"], summary["solver"], summary["times"]
    if summary["title"]:
        print(printable(summary["title"]))
    cells = f"{mesh['cells']:,} {'linear' if mesh['order'] == 1 else 'quadratic'} cells"
    steps = f", {solver['steps']:,} steps" if solver["steps"] else ""
    print(
        f"{summary['analysis'].capitalize()}, {mesh['dim']}D, {cells}, {mesh['unknowns']:,} unknowns; "
        f"{solver['method']}{steps}\n"
    )
    shown = sorted({round(i * (len(times) - 1) / (_MOST_TIMES - 1)) for i in range(_MOST_TIMES)}) if times else [0]
    headers = [f"t = {number(times[i])} s" for i in shown] if times else ["Value"]
    rows = ([label, *_cells(summary, path, shown), unit] for label, path, unit in _quantities(summary))
    print_table(["Quantity", *headers, "Unit"], rows, (0, len(headers) + 1))
    print_table(["Check", "Value", "Wanted", "Verdict"], map(describe_check, summary["checks"]), (0, 3))
    if summary["stopped_at"] is not None:
        print(f"Stopped at t = {number(summary['stopped_at'])} s.")
    if "energy" in summary:
        print(f"Energy imbalance: {summary['energy']['imbalance']:.1e} of the heat that moved.")
    place = f"Report: {folder / 'report.html'}" if has_report else f"Results: {folder}"
    print(f"Done in {summary['timings']['total']:.1f} s. {place}")


def _at(summary: Any, path: Sequence[Any]) -> Any:
    for step in path:
        summary = summary[step] if isinstance(summary, list) else summary.get(step) if summary is not None else None
    return summary


def _cells(summary: Mapping[str, Any], path: Sequence[Any], shown: list[int]) -> list[str]:
    value, error = _at(summary, path), _at(summary, ("errors", *path))
    if not isinstance(value, list):
        return [*[""] * (len(shown) - 1), with_error(value, error)]
    return [with_error(value[i], error[i] if error else None) for i in shown]


def _quantities(summary: Mapping[str, Any]) -> Iterator[tuple[str, Sequence[Any], str]]:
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
        ("contacts", "jump", "Jump across {}", "°F" if degrees == "°F" else "K"),
        ("periodic", "heat_flow", "Heat across {}", flow),
        ("boundaries", "recession", "Recession of {}", "m"),
        ("regions", "liquid_fraction", "Liquid fraction of {}", ""),
    ):
        for name, table in summary.get(section, {}).items():
            if key in table:
                yield label.format(name), (section, name, key), unit
    if "stress" in summary:
        yield "Highest von Mises stress", ("stress", "max_von_mises"), "Pa"
