"""The units of a study's parameters and results, as far as the case tells them."""

import re
from collections.abc import Mapping
from typing import Any

from feheat.errors import InputError
from feheat.model import units
from feheat.report.inputs import raised, units_by_use
from feheat.report.tables import Summary, design_figures

_KINDS = (
    *(units.LENGTH, units.AREA, units.TIME, units.SPEED, units.CONDUCTIVITY, units.CONDUCTANCE, units.RESISTANCE),
    *(units.DENSITY, units.SPECIFIC_HEAT, units.HEAT_CAPACITY, units.DIFFUSIVITY, units.POWER, units.FLUX),
)
_NAME = r"""(?:\w+|"[^"]*"|'[^']*')"""


def run_units(summary: Summary) -> dict[str, str]:
    """Those of a run. A sampling keeps no run, so it does not know the unit of its heat flows."""
    results = (own["result"] for own in (summary, *summary.get("runs", ())) if "result" in own)
    degrees = units.TEMPERATURE_UNITS[summary["temperature_unit"]].symbol
    return dict(next(results, {"units": {"temperature": degrees, "heat_flow": ""}})["units"])


class StudyUnits:
    """A unit is left empty where it is not certain."""

    def __init__(self, summary: Summary) -> None:
        inputs, self._run = summary["inputs"], run_units(summary)
        self._degrees = units.TEMPERATURE_UNITS[summary["temperature_unit"]]
        self._probes, study = inputs.get("probes", {}), inputs["study"]
        self._texts = {**(study["of"] if isinstance(study.get("of"), Mapping) else {}), **(study.get("columns") or {})}
        used = units_by_use(inputs, self._run)
        self._parameters = {
            name: self._stated(given, used.get(name, "")) for name, given in inputs.get("parameters", {}).items()
        }

    def _stated(self, given: Any, otherwise: str) -> str:
        if not (quantity := isinstance(given, str) and units.split_quantity(given)):
            return otherwise
        if units.is_temperature(quantity[1]):
            return self._degrees.difference_symbol if "delta" in quantity[1] else self._degrees.symbol
        for kind in _KINDS:
            try:
                units.conversion(quantity[1], kind, self._degrees)
            except InputError:
                continue
            return raised(kind.unit)
        return otherwise

    def of(self, name: str) -> str:
        """Of a parameter, a result's label, a path in the summary, or a difference of two paths."""
        if name in self._parameters:
            return self._parameters[name]
        if name in self._probes and name not in self._texts:
            return self._degrees.symbol
        first, *others = (self._of_path(own.strip()) for own in self._texts.get(name, name).split(" - "))
        if others and others != [first]:
            return ""
        return self._degrees.difference_symbol if others and first == self._degrees.symbol else first

    def _of_path(self, path: str) -> str:
        flow, path = self._run["heat_flow"], re.sub(r"^(?:highest|lowest)\((.*)\)$", r"\1", path)
        known = {
            rf"probes\.{_NAME}|(temperature|(regions|boundaries)\.{_NAME})\.(min|max|mean)": self._degrees.symbol,
            rf"(boundaries|contacts|periodic)\.{_NAME}\.heat_flow|sources\.{_NAME}\.power": flow,
            rf"contacts\.{_NAME}\.jump": self._degrees.difference_symbol,
            rf"stress\.(max_von_mises|peak\.von_mises|probes\.{_NAME}\.([xyz]{{2}}|von_mises))": "Pa",
            rf"boundaries\.{_NAME}\.recession|stress\.probes\.{_NAME}\.u[xyz]": "m",
            r"heat_flux\.(min|max)": "W/m²",
            "stopped_at|time_constants": "s",
            "decay_rates": "1/s",
        }
        if flow:
            known |= {rf"design\.{_NAME}\.{key}": unit for key, (_, unit) in design_figures(flow).items()}
        matching = (unit for pattern, unit in known.items() if re.fullmatch(rf"({pattern})(\[-?\d+\])?", path))
        return next(matching, self._parameters.get(path, ""))

    def titled(self, name: str, longest: int = 200) -> str:
        """The name with its unit."""
        unit, short = self.of(name), name if len(name) <= longest else name[: longest - 1] + "…"
        return f"{short} ({unit})" if unit else short
