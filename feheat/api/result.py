"""The result of a run."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest
from feheat.mesh.locating import Locator
from feheat.model.result_expressions import ResultExpression
from feheat.physics.groups import cells_named, extent, place
from feheat.progress import announce
from feheat.results.catalogue import error_at
from feheat.results.folder import OutputFolder, write_json
from feheat.results.probing import sampler
from feheat.results.record import RunData


class Result:
    """Numbers, fields and pictures. A `time` is a reported time or that of the peak stress, and by default the last."""

    def __init__(self, record: RunData) -> None:
        self._record = record
        self._locators: dict[tuple[int, str | None], Locator] = {}

    def __repr__(self) -> str:
        summary = self.summary
        low, high, unit = self["temperature.min"], self["temperature.max"], summary["units"]["temperature"]
        return (
            f"<Result: {summary['analysis']}, {summary['mesh']['unknowns']:,} unknowns, {low:.6g} to {high:.6g} {unit}>"
        )

    def _repr_html_(self) -> str:
        from feheat.report.run_report import notebook_html

        return notebook_html(self._record)

    @property
    def summary(self) -> dict[str, Any]:
        """All the numbers, as summary.json holds them."""
        return self._record.summary

    @property
    def times(self) -> FloatArray:
        """The reported times. A steady run has none."""
        return np.array(self.summary["times"], dtype=float)

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def passed(self) -> bool:
        """Whether every check holds, and any requested accuracy was reached."""
        return bool(self.summary["passed"])

    def _parse(self, quantity: str) -> ResultExpression:
        return ResultExpression.parse(quantity, self.summary["parameters"])

    def __getitem__(self, quantity: str) -> float:
        """The last value of a path in the summary, or of an expression of paths: `result["probes.centre"]`."""
        return self._parse(quantity).value(self.summary, self._record.fine)

    def error(self, quantity: str) -> float:
        """Return the error bar of `result[quantity]`. It is NaN where there is no estimate."""
        return float(self._parse(quantity).error(self.summary, self._record.fine, partial(error_at, self.summary)))

    def history(self, quantity: str) -> FloatArray:
        """Return the values of a quantity at all reported times."""
        return np.atleast_1d(self._parse(quantity).history(self.summary, self._record.fine))

    def fine_history(self, quantity: str) -> tuple[FloatArray, FloatArray]:
        """Return times from t = 0, close enough together to show the peaks, and a quantity's values at them."""
        fine = self._record.fine
        if fine is None:
            raise InputError("The result has no fine history: only a transient or periodic run keeps one.")
        if (values := self._parse(quantity).fine_history(self.summary, fine)) is None:
            raise InputError(f"'{quantity}' is not known between the reported times. Use `history`.")
        return fine.times.copy(), values

    def _frame(self, time: float | None) -> tuple[RunData, int]:
        """Return the record that holds a time, and the frame there."""
        times, record = self.times, self._record
        if time is None:
            return record, record.fields.frame_count - 1
        if record.at_peak is not None and time == record.at_peak.summary["times"][0]:
            return record.at_peak, 0
        if not len(times):
            raise InputError(f"A {self.summary['analysis']} result has no times. Leave `time` out.")
        nearest = int(np.abs(times - time).argmin())
        if abs(times[nearest] - time) > 1e-6 * abs(times[nearest]):
            raise InputError(f"{time:g} s is not a reported time. The nearest is {times[nearest]:.10g} s.")
        return record, nearest

    def heat_flow(self, name: str, *, time: float | None = None) -> float:
        """Into the body through a boundary, or across a contact from its first side to its second."""
        record, frame = self._frame(time)
        tables = {**record.summary.get("periodic", {}), **record.summary["contacts"], **record.summary["boundaries"]}
        flows = {key: table["heat_flow"] for key, table in tables.items() if "heat_flow" in table}
        if name not in flows:
            raise InputError(f"'{name}' has no heat flow. {suggest(name, flows, 'boundaries and contacts')}")
        return float(np.atleast_1d(flows[name])[frame])

    def points(self, *, time: float | None = None) -> FloatArray:
        """The nodes at which `field` gives values, as (nodes, dim). Each material has its own."""
        record, frame = self._frame(time)
        return record.fields.scene(frame).mesh.points

    def field(self, name: str = "temperature", *, time: float | None = None) -> FloatArray:
        """Nodal values of "temperature", "heat_flux" or another field that the run made."""
        record, frame = self._frame(time)
        return record.fields.values(name, frame)

    def field_at(
        self, name: str, points: ArrayLike, *, time: float | None = None, region: str | None = None
    ) -> FloatArray:
        """A field at points (points, dim), or at one point. `region` picks the side of a contact."""
        record, frame = self._frame(time)
        mesh = record.fields.scene(frame).mesh
        given = np.asarray(points, dtype=float)
        is_single = given.ndim == (0 if mesh.dim == 1 else 1)
        listed = given.reshape(1, -1) if is_single else given[:, None] if given.ndim == 1 else given
        values, inside = self._sample(name, listed, time, region)
        if not inside.all():
            body = f"the region '{region}'" if region else "the body"
            raise InputError(
                f"The point {place(listed[inside.argmin()])} is outside {body}. The model has {extent(mesh)}."
            )
        return values[0] if is_single else values

    def _sample(self, name: str, points: FloatArray, time: float | None, region: str | None) -> tuple[FloatArray, Any]:
        record, frame = self._frame(time)
        mesh = record.fields.scene(frame).mesh
        key = id(mesh), region
        if key not in self._locators:
            self._locators[key] = Locator(mesh, cells_named(mesh, mesh.regions, [region], "region") if region else None)
        rows, inside = sampler(self._locators[key], points)
        return rows @ record.fields.values(name, frame), inside

    def temperature_at(self, points: ArrayLike, *, time: float | None = None, region: str | None = None) -> FloatArray:
        return self.field_at("temperature", points, time=time, region=region)

    def heat_flux_at(self, points: ArrayLike, *, time: float | None = None, region: str | None = None) -> FloatArray:
        """Vectors, in W/m²."""
        return self.field_at("heat_flux", points, time=time, region=region)

    def profile(
        self, start: Sequence[float], end: Sequence[float], count: int = 101, *, time: float | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Distances and temperatures along a line. Temperatures are NaN where it leaves the body."""
        points = np.linspace(np.atleast_1d(start), np.atleast_1d(end), count)
        values, inside = self._sample("temperature", points, time, None)
        return np.linalg.norm(points - points[0], axis=1), np.where(inside, values, np.nan)

    def plot(
        self, field: str = "temperature", *, time: float | None = None, mode: int | None = None, ax: Any = None
    ) -> Any:
        """Draw a field, or a component such as "stress.xx", and return the axes. By default they are pyplot's."""
        from feheat.report.plots import plot_field
        from feheat.report.scalars import scalar_named

        record, frame = self._frame(time) if mode is None else (self._record, self._mode(mode))
        scalar_named(self._record, field)  # a refusal must not leave an empty window
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(7.2, 4.4), layout="constrained")[1]
        is_first_mode = mode is None and self.summary["analysis"] == "modes"
        return plot_field(record, field, 0 if is_first_mode else frame, ax)

    def _mode(self, mode: int) -> int:
        count = len(self.summary.get("decay_rates", ()))
        if not 1 <= mode <= count:
            raise InputError(f"There is no mode {mode}: the result has {count}, numbered from 1.")
        return mode - 1

    def save(self, folder: str | Path, *, report: bool = False) -> Path:
        """Write the result to a folder, from which `load_result` reads it. `report` adds the HTML and the pictures."""
        with OutputFolder(folder) as output:
            write_result(self, output, report=report)
        return output.path


def record_of(result: Result) -> RunData:
    return result._record


def write_result(result: Result, output: OutputFolder, *, report: bool) -> None:
    with output.replacing(result._record.input_files) as folder:
        write_result_files(result, folder, report=report)


def write_result_files(result: Result, folder: Path, *, report: bool) -> None:
    from feheat.results.archive import ARCHIVE, write_archive
    from feheat.results.paraview import write_fields
    from feheat.results.tables import write_tables

    announce("Writing")
    record, started = result._record, perf_counter()
    write_fields(record, folder)
    write_tables(record, folder)
    if report:
        from feheat.report.run_report import write_run_report

        write_run_report(record, folder)
    timings = record.summary["timings"]
    written = perf_counter() - started
    timings |= {"write": written, "total": timings["total"] - timings["write"] + written}
    write_archive(record, folder / ARCHIVE)
    write_json(folder / "summary.json", record.summary)


def load_result(folder: str | Path) -> Result:
    """Read what `Result.save` or `feheat run` wrote."""
    from feheat.results.archive import ARCHIVE, read_archive

    path = Path(folder)
    return Result(read_archive(path if path.is_file() else path / ARCHIVE))
