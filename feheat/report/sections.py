"""The sections of the run report. Each gives its contents in order, or nothing where it does not apply."""

import platform
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from feheat.quantities import SummaryPath
from feheat.report import building, charts, tables
from feheat.report.impedance import impedance_charts, network_table
from feheat.report.page import new_figure
from feheat.report.plots import draw_field, draw_scene
from feheat.report.scalars import frame_label, scalars_of, spaced
from feheat.report.tables import Table
from feheat.report.view import View
from feheat.results.catalogue import value_at
from feheat.results.record import RunData, flattened
from feheat.results.wording import number, with_error

_MOST_PROFILES = 8
_MOST_PANELS = 6


class Picture(NamedTuple):
    figure: Figure
    caption: str = ""
    file: str | None = None
    """The name under which it is also saved."""


Block = Table | Picture | str


class Sections:
    def __init__(self, record: RunData) -> None:
        self._record, self._summary = record, record.summary
        self._scalars = scalars_of(record)
        self._dim = record.fields.scene().mesh.dim
        self._has_history = len(record.fine.times if record.fine else self._summary["times"]) > 1
        self._is_modes = self._summary["analysis"] == "modes"
        self._views: dict[int, View] = {}

    def by_title(self) -> dict[str, Callable[[], Iterator[Block]]]:
        """Those that follow the field."""
        return {
            "Results": self._results,
            "Design figures": self._design,
            "Thermal impedances": self._impedances,
            "Air cavities": self._cavities,
            "Histories": self._histories,
            "Stages": self._stages,
            "Nodes and streams": self._fluids,
            "Film correlations": self._films,
            "Controllers": self._controllers,
            "Further fields": self._further_fields,
            "Profiles": self._profiles,
            "Mode shapes": self._modes,
            "Amplitude and lag": self._harmonics,
            "Fire resistance": self._fire,
            "Melting": self._melting,
            "Ablation": self._ablation,
            "Thermal stress": self._stress,
            "Heat flows and balance": self._flows,
            "Error estimates": self._accuracy,
            "Mesh convergence": self._convergence,
            "Dimensionless numbers": self._numbers,
            "Mesh and solver": self._mesh,
        }

    def _view(self, frame: int) -> View | None:
        mesh = self._record.fields.scene(frame).mesh
        if mesh.dim > 1 and id(mesh) not in self._views:
            self._views[id(mesh)] = View(mesh)
        return self._views.get(id(mesh))

    def _field(self, name: str, frame: int = -1) -> Figure:
        return draw_field(self._record, self._scalars[name], frame, self._view(frame)).figure

    def _panels(self, frames: list[int]) -> Figure:
        """The temperature at several frames, side by side."""
        views = [View(self._record.fields.scene(frames[0]).mesh, pixels=520)] * len(frames)
        if len(self._record.fields.scenes) > 1:
            views = [View(self._record.fields.scene(frame).mesh, pixels=520) for frame in frames]
        rows = (len(frames) + 1) // 2
        figure = new_figure(9, rows * float(np.clip(3.2 * views[0].aspect + 0.8, 1.8, 3.0)), rows, 2)[0]
        axes = list(figure.axes)
        for ax, frame, view in zip(axes, frames, views, strict=False):
            draw_field(self._record, self._scalars["temperature"], frame, view, ax)
            ax.set(xlim=axes[0].get_xlim(), ylim=axes[0].get_ylim())
        for ax in axes[len(frames) :]:
            ax.remove()
        return figure

    def _history(self, curves: Mapping[str, SummaryPath], title: str, file: str, **options: Any) -> Iterator[Block]:
        if curves and self._has_history:
            yield Picture(charts.history_chart(self._record, curves, title, **options), file=file)

    def _curves(self, section: str, key: str) -> dict[str, SummaryPath]:
        return {name: (section, name, key) for name, table in self._summary.get(section, {}).items() if key in table}

    def _at_the_end(self) -> str:
        return f", at {frame_label(self._record, -1)}" if self._summary["times"] else ""

    def temperature(self) -> Picture:
        scalar = self._scalars["temperature"]
        if self._dim == 1:
            return Picture(charts.line_chart(self._record, {"": scalar}, scalar.title), file="temperature.png")
        return Picture(self._field("temperature", 0 if self._is_modes else -1), file="temperature.png")

    def _results(self) -> Iterator[Block]:
        yield tables.quantities_table(self._summary)
        if (extremes := tables.extremes_table(self._summary)).rows:
            yield extremes
        if not self._is_modes and len((regions := tables.regions_table(self._summary)).rows) > 1:
            yield f"Temperatures by region{self._at_the_end()}:"
            yield regions
        yield tables.estimate_note(self._summary)

    def _design(self) -> Iterator[Block]:
        if self._summary.get("design"):
            yield tables.design_table(self._summary)
            yield (
                "As defined in ISO 10211. L is the heat that reaches the second side per kelvin by which the first is "
                "warmer. ψ and χ are what remains of L without the flanking elements. f is the coldest inside surface "
                "temperature, on a scale from outside (0) to inside (1)."
            )
        for index, (name, figures) in enumerate(self._summary.get("design", {}).items(), 1):
            resistance = self._record.inputs.get("design", {}).get(name, {}).get("surface_resistance")
            note = f" The surface's figures come from a second solve, with Rsi = {resistance}." * bool(resistance)
            if "coldest_at" in figures and self._dim == 2 and (view := self._view(-1)):
                caption = f"Isotherms in {self._summary['units']['temperature']}, with the marks of {name}.{note}"
                yield Picture(building.isotherm_picture(self._record, view, figures), caption, f"isotherms_{index}.png")
            if "conditions" in figures:
                yield f"The conditions and the materials of {name}:"
                yield from building.submission_tables(self._summary, figures)

    def _cavities(self) -> Iterator[Block]:
        if self._summary.get("cavities"):
            yield building.cavities_table(self._summary)
            yield (
                "Depth and width are those of the rectangle with the same area and proportions. The equivalent "
                "conductivity k follows ISO 10077-2:2012 or, for an air layer, ISO 6946, at a mean of 10 °C."
            )

    def _impedances(self) -> Iterator[Block]:
        if "impedance" in self._summary:
            yield tables.resistance_table(self._summary)
            yield from (Picture(*chart) for chart in impedance_charts(self._summary))
            yield "The networks end at the ambient, so they include the cooling. summary.json has the cross terms too."
            yield network_table(self._summary)

    def _histories(self) -> Iterator[Block]:
        if self._has_history:
            curves = {name: ("probes", name) for name in self._summary["probes"]} or {"mean": ("temperature", "mean")}
            yield from self._history(curves, self._scalars["temperature"].title, "history.png", with_extremes=True)

    def _stages(self) -> Iterator[Block]:
        if stages := self._summary.get("stages"):
            rows = [
                [n, *(tables.worded(self._summary, ("stages", n, key)) for key in ("start", "end"))] for n in stages
            ]
            yield Table(["Stage", "Start (s)", "End (s)"], rows)

    def _fluids(self) -> Iterator[Block]:
        outlets = {f"{name} outlet": path for name, path in self._curves("streams", "outlet").items()}
        curves = self._curves("nodes", "temperature") | outlets
        yield from self._history(curves, self._scalars["temperature"].title, "fluids.png")

    def _films(self) -> Iterator[Block]:
        if films := self._summary.get("films"):
            rows = [
                [name, film["correlation"], film["source"], film["fluid"], tables.worded(self._summary, path)]
                for name, film in films.items()
                if value_at(self._summary, path := ("films", name, "h")) is not None
            ]
            yield Table(["Boundary", "Correlation", "Source", "Fluid", "Mean h (W/(m² K))"], rows, (0, 1, 2, 3))

    def _controllers(self) -> Iterator[Block]:
        for index, (name, path) in enumerate(self._curves("controllers", "output").items(), 1):
            if switches := self._summary["controllers"][name].get("switches"):
                shown = ", ".join(
                    tables.worded(self._summary, (*path[:2], "switches"), i) for i in range(len(switches))[:8]
                )
                yield f"{name} switches {len(switches)} times, at {shown}{', …' * (len(switches) > 8)} s."
            yield from self._history({name: path}, f"Output of {name}", f"controller_{index}.png")

    def _further_fields(self) -> Iterator[Block]:
        for index, field in enumerate(self._summary.get("fields", ()), 1):
            # A current may be off at the end, so the last frame that shows anything is drawn.
            values, frames = self._scalars[field["name"]].values, range(self._record.fields.frame_count)
            frame = next((f for f in reversed(frames) if np.nan_to_num(values(self._record, f)).any()), -1)
            is_given = np.isfinite(values(self._record, frame))
            if is_given.any():
                caption = f"{field['label']}." + " Grey parts have none." * (not is_given.all())
                yield Picture(self._field(field["name"], frame), caption, f"field_{index}.png")
            else:
                yield f"{field['label']}: no point has one."

    def _profiles(self) -> Iterator[Block]:
        names = list(self._record.profiles)
        for index, name in enumerate(names[:_MOST_PROFILES], 1):
            chart = charts.profile_chart(self._record, name, self._scalars["temperature"].title)
            yield Picture(chart, file=f"profile_{index}.png")
        if len(names) > _MOST_PROFILES:
            yield f"The other {len(names) - _MOST_PROFILES} profiles are in the CSV files."

    def _modes(self) -> Iterator[Block]:
        if self._is_modes and self._dim > 1 and (count := self._record.fields.frame_count) > 1:
            caption = "Each shape dies away as exp(−rate × t). Its sign and size are arbitrary."
            yield Picture(self._panels(list(range(min(count, _MOST_PANELS)))), caption, "modes.png")

    def _harmonics(self) -> Iterator[Block]:
        if (table := tables.harmonics_table(self._summary)).rows:
            yield table
            spectra = [
                np.array(probe["amplitude"], dtype=float) for probe in self._summary["harmonics"]["probes"].values()
            ]
            if any((spectrum > 1e-6 * spectrum.max()).sum() > 3 for spectrum in spectra):
                yield Picture(charts.spectrum_chart(self._summary), "The harmonics at the probes.")
        for name in ("amplitude", "lag"):
            if name in self._scalars:
                harmonic = self._summary["harmonics"].get("shown", 1)
                yield Picture(self._field(name), f"The {name} of harmonic {harmonic}.", f"{name}.png")

    def _fire(self) -> Iterator[Block]:
        rows = []
        for name, found in self._summary.get("fire_resistance", {}).items():
            given = self._record.inputs["fire_resistance"][name]
            criterion = given.get("when") or f"a rise of 140 K in the mean or 180 K at a point of {given['unexposed']}"
            minutes = f"more than {number(self._summary['times'][-1] / 60)}"
            if found["time"] is not None:
                minutes = tables.worded(self._summary, ("fire_resistance", name, "time"), factor=1 / 60)
            rows.append([name, criterion, minutes])
        if rows:
            yield Table(["Name", "Criterion", "Time (min)"], rows, (0, 1))
        yield from self._history(self._curves("isotherms", "depth"), "Depth (mm)", "isotherm_depth.png", factor=1e3)

    def _melting(self) -> Iterator[Block]:
        if "liquid_fraction" not in self._scalars:
            return
        fractions = self._curves("regions", "liquid_fraction")
        yield from self._history(fractions, "Liquid fraction", "melting.png")
        fronts = {
            name if self._dim == 1 and end == "xmax" else f"{name} {end}": (*path, end)
            for name, path in self._curves("materials", "front").items()
            for end, values in value_at(self._summary, path).items()
            if np.isfinite(np.array(values, dtype=float)).any()
            and (self._dim > 1 or end == "xmax" or values != value_at(self._summary, (*path, "xmax")))
        }
        yield from self._history(fronts, "Position of the front (m)", "front.png")
        totals = np.sum([np.atleast_1d(value_at(self._summary, path)) for path in fractions.values()], axis=0)
        frame = int(totals.argmax()) if totals[-1] == 0 else -1
        yield Picture(self._field("liquid_fraction", frame), file="liquid_fraction.png")

    def _ablation(self) -> Iterator[Block]:
        if recessions := self._curves("boundaries", "recession"):
            yield from self._history(recessions, "Recession (mm)", "recession.png", factor=1e3)
            if not self._has_history:
                rows = [[name, tables.worded(self._summary, path, -1, 1e3)] for name, path in recessions.items()]
                yield Table(["Boundary", "Recession (mm)"], rows)
            elif self._dim > 1 and self._record.fields.frame_count > 1:
                frames = spaced(self._record.fields.frame_count, 4)
                yield Picture(self._panels(frames), "The body as it recedes.", "ablation.png")

    def _stress(self) -> Iterator[Block]:
        if not (stress := self._summary.get("stress")) or "von_mises" not in self._scalars:
            return
        record = self._record.at_peak or self._record
        frame = int(np.argmax(np.atleast_1d(record.summary["stress"]["max_von_mises"])))
        when = f", at {frame_label(record, frame)}" if self._summary["times"] else ""
        if peak := stress.get("peak"):
            place = ", ".join(number(x, 4) for x in peak["at"])
            path = ("stress", "max_von_mises")
            found = tables.extreme(self._summary, path, "max", 1e-6)
            height = found[1] if found else tables.worded(self._summary, path, -1, 1e-6)
            yield f"The von Mises stress peaks at {height} MPa, at ({place}) m{when}."
        if self._dim > 1:
            yield (
                "At a sharp inner corner, at the edge of a clamped face, or where a bond meets a free face, elastic "
                "stress has no finite value. A peak in such a place depends on the mesh: use a probe a little way off."
            )
        if self._dim == 1:
            names = {"xx": "stress.xx", "yy": "stress.yy", "zz": "stress.zz", "von Mises": "von_mises"}
            scalars = {label: self._scalars[name] for label, name in names.items()}
            yield Picture(charts.line_chart(record, scalars, "Stress (MPa)", frame), f"Stress{when}.", "stress.png")
        else:
            yield Picture(
                draw_field(record, self._scalars["von_mises"], frame, View(record.fields.scene(frame).mesh)).figure,
                file="stress.png",
            )
        curves: dict[str, SummaryPath] = {"highest": ("stress", "max_von_mises")}
        curves |= {f"at {name}": ("stress", "probes", name, "von_mises") for name in stress.get("probes", ())}
        yield from self._history(curves, "Von Mises stress (MPa)", "stress_history.png", factor=1e-6)
        if stress.get("probes"):
            symmetry = self._record.inputs.get("geometry", {}).get("symmetry")
            last = self._record.fields.frame_count - 1
            for source, row in [(record, frame)] * (record is not self._record or frame != last) + [
                (self._record, last)
            ]:
                yield f"At the probes, at {label}:" if (label := frame_label(source, row)) else "At the probes:"
                yield tables.stress_table(source.summary, row, symmetry)

    def _flows(self) -> Iterator[Block]:
        summary = self._summary
        if self._is_modes:
            return
        if summary["boundaries"]:
            yield f"Heat flows count as positive into the body. By boundary{self._at_the_end()}:"
            yield tables.faces_table(summary)
        sources = {f"source {name}": path for name, path in self._curves("sources", "power").items()}
        flows = self._curves("boundaries", "heat_flow") | sources
        yield from self._history(flows, f"Heat in ({summary['units']['heat_flow']})", "heat_flows.png")
        if "energy" in summary:
            span = {"steady": "", "impedance": "", "periodic": " over one period"}.get(
                summary["analysis"], " over the whole run"
            )
            imbalance = summary["energy"]["imbalance"]
            if (balance := tables.balance_table(summary)).rows:
                yield f"The energy balance{span}:"
                yield balance
            else:
                yield f"The net heat through each boundary{span} is zero, to the accuracy of the solve."
            yield f"Of the heat that moved, {imbalance:.1e} is unaccounted for."

    def _accuracy(self) -> Iterator[Block]:
        if not (accuracy := self._summary.get("accuracy")):
            return
        history = accuracy["history"]
        wording = {"temperature": (1, f" {tables.difference_unit(self._summary)}"), "heat_flow": (100, "%")}
        wording["relative"] = wording["heat_flow"]
        wanted = [f"{number(wording[key][0] * entry)}{wording[key][1]}" for key, entry in accuracy["requested"].items()]
        yield (
            f"The accuracy of {', '.join(wanted)} was {'reached' if accuracy['reached'] else 'not reached'} "
            f"on mesh {len(history)}. Figures after ± in this report are estimated absolute errors."
        )
        if accuracy["diverging"]:
            yield f"These do not converge as the mesh is refined: {', '.join(accuracy['diverging'])}."
        paths = list(history[-1]["errors"]) if history else []
        paths = [path for path in paths if path.startswith("probes.") or path.endswith(".heat_flow")] or paths
        unknowns = [level["unknowns"] for level in history]
        errors = {path: [level["errors"].get(path) for level in history] for path in paths}
        if len(history) > 1 and (chart := charts.error_chart(unknowns, errors, "Estimated error")):
            yield Picture(chart, "Each error is in the unit of its quantity.", "accuracy.png")
        shown = [history[index] for index in spaced(len(history), 4)]
        rows = [
            [path, *(with_error(level["values"].get(path), level["errors"].get(path)) for level in shown)]
            for path in paths
        ]
        yield Table(["Unknowns", *(f"{level['unknowns']:,}" for level in shown)], rows)

    def _convergence(self) -> Iterator[Block]:
        if not (study := self._summary.get("convergence")):
            return
        yield (
            f"Three meshes, each finer than the last by a factor of {number(study['ratio'], 3)}. The order is the "
            "observed one, the extrapolation is Richardson's, and GCI is the finest mesh's grid convergence index."
        )
        yield tables.convergence_table(self._summary)
        errors = {
            path: [abs(value - entry["extrapolated"]) for value in entry["values"]]
            for path, entry in study["quantities"].items()
            if entry["extrapolated"] is not None and entry["order"] is not None
        }
        if chart := charts.error_chart(study["unknowns"], errors, "Distance from the extrapolation"):
            yield Picture(chart, "Each distance is in the unit of its quantity.", "convergence.png")

    def _numbers(self) -> Iterator[Block]:
        if (table := tables.numbers_table(self._summary)).rows:
            numbers = self._summary["numbers"]
            yield table
            yield (
                f"L = {number(numbers['length'], 3)} m is the volume over the area that exchanges heat, and "
                f"k = {number(numbers['conductivity'], 3)} W/(m K) that of the materials in series. "
                "h includes radiation." + (" t is the last reported time, or the period." if numbers["fourier"] else "")
            )

    def _mesh(self) -> Iterator[Block]:
        summary = self._summary
        scene, given = self._record.fields.scene(0), self._record.inputs.get("boundaries", {})
        labels = {name: [key for key in given.get(name, ()) if key not in ("on", "where")] for name in scene.boundaries}
        boundaries = {
            f"{name}: {', '.join(keys) or 'no condition'}": scene.boundaries[name] for name, keys in labels.items()
        }
        which = "final " if "accuracy" in summary else "finest " if "convergence" in summary else ""
        caption = f"The {which}mesh with its materials and boundaries. Faces with no boundary are insulated."
        yield Picture(draw_scene(replace(scene, boundaries=boundaries)).figure, caption, "mesh.png")
        solver = (
            f"{' '.join(path).replace('_', ' ')} {number(value, 7 if isinstance(value, int) else 2)}"
            for path, value in flattened(summary["solver"]).items()
            if isinstance(value, int | float) and not isinstance(value, bool) and value
        )
        timings = (f"{stage} {seconds:.2f} s" for stage, seconds in summary["timings"].items() if stage != "write")
        libraries = (f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-fem"))
        rows = [
            ["Model", tables.describe_run(summary)],
            ["Work", ", ".join(solver)],
            ["Time", ", ".join(timings)],
            ["Solved by", f"feheat {summary['version']}"],
            ["Reported on", ", ".join([platform.system(), f"Python {platform.python_version()}", *libraries])],
        ]
        yield Table([], [row for row in rows if row[1]], (0, 1))
