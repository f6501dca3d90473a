"""The units of a study's parameters and results, as far as the case tells them."""

from collections.abc import Mapping
from typing import Any

from feheat.errors import InputError
from feheat.model import units
from feheat.model.result_expressions import Path, ResultExpression
from feheat.report.inputs import raised, units_by_use
from feheat.report.tables import Summary
from feheat.results.catalogue import quantity_at

_KINDS = (
    *(units.LENGTH, units.AREA, units.TIME, units.SPEED, units.CONDUCTIVITY, units.CONDUCTANCE, units.RESISTANCE),
    *(units.DENSITY, units.SPECIFIC_HEAT, units.HEAT_CAPACITY, units.DIFFUSIVITY, units.POWER, units.FLUX),
)


def _a_run(summary: Summary) -> Summary:
    """Return the summary of one of a study's runs, or as much of it as the study has kept."""
    results = (entry["result"] for entry in (summary, *summary.get("runs", ())) if "result" in entry)
    degrees = units.TEMPERATURE_UNITS[summary["temperature_unit"]].symbol
    return next(results, {"units": {"temperature": degrees, "heat_flow": ""}, **summary})


def run_units(summary: Summary) -> dict[str, str]:
    return dict(_a_run(summary)["units"])


class StudyUnits:
    """A unit is left empty where it is not certain."""

    def __init__(self, summary: Summary) -> None:
        inputs, self._run = summary["inputs"], _a_run(summary)
        self._degrees = units.TEMPERATURE_UNITS[summary["temperature_unit"]]
        self._probes, study = inputs.get("probes", {}), inputs["study"]
        self._texts = {**(study["of"] if isinstance(study.get("of"), Mapping) else {}), **(study.get("columns") or {})}
        used = units_by_use(inputs, run_units(summary))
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
        """Return the unit of a parameter, of a result's label, or of an expression of results."""
        if name in self._parameters:
            return self._parameters[name]
        if name in self._probes and name not in self._texts:
            return self._degrees.symbol
        try:
            expression = ResultExpression.parse(self._texts.get(name, name), {})
        except InputError:
            return ""
        return expression.unit(self._of_path, {self._degrees.symbol: self._degrees.difference_symbol})

    def _of_path(self, path: Path) -> str:
        quantity = quantity_at(self._run, path)
        if quantity is None:
            return self._parameters.get(str(path[0]), "") if len(path) == 1 else ""
        return quantity.unit_in(self._run["units"]) if "area" in self._run["units"] else ""

    def titled(self, name: str, longest: int = 200) -> str:
        """The name with its unit."""
        unit, short = self.of(name), name if len(name) <= longest else name[: longest - 1] + "…"
        return f"{short} ({unit})" if unit else short
