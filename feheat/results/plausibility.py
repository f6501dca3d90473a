"""Warnings about a finished solve: temperatures that physics forbids, and tables used beyond their rows."""

from functools import cached_property

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import warn
from feheat.model.case import values_in
from feheat.model.formula import ZERO
from feheat.model.section import Section
from feheat.model.values import Value
from feheat.physics.declarations import Trait
from feheat.physics.imposed import imposed_range, value_range
from feheat.physics.problem import Problem

_OVERSHOOT = 0.01


class PhysicalBounds:
    """Without heat sinks nothing gets colder than the coldest imposed temperature, and likewise for the hottest."""

    def __init__(self, problem: Problem, earlier: "PhysicalBounds | None" = None) -> None:
        """`earlier` holds the bounds of the loads that acted before this problem's."""
        self._earlier = earlier
        self._problem, analysis = problem, problem.case.analysis
        self._end = analysis.period or analysis.end or (analysis.times[-1] if analysis.times else 0.0)

    @cached_property
    def sampled(self) -> tuple[float, float]:
        """The bounds, from samples of the loads. One that does not apply is infinite."""
        problem, case = self._problem, self._problem.case
        if problem.features.having(Trait.UNBOUNDED):
            return -np.inf, np.inf
        low, high = imposed_range(case, problem.domain, self._end, with_initial=case.analysis.type == "transient")
        if self._earlier:
            low, high = min(low, self._earlier.sampled[0]), max(high, self._earlier.sampled[1])
        for value in problem.features.supplies:
            least, most = _signs(problem, value, self._end)
            if least == most == 0 and value.variables:  # the samples may have missed a spot or a pulse
                return -np.inf, np.inf
            low, high = low if least >= 0 else -np.inf, high if most <= 0 else np.inf
        return low, high

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The bounds where they are sure enough to cut values off. Samples can miss the top of a smooth pulse."""
        imposed = self._problem.features.ambients
        is_sure = all(value.is_table or value.formula.derivative("t") == ZERO for value in imposed)
        is_sure = is_sure and (self._earlier is None or self._earlier.limits == self._earlier.sampled)
        return self.sampled if is_sure else (-np.inf, np.inf)


def warn_of_overshoot(problem: Problem, bounds: PhysicalBounds, coldest: float, hottest: float) -> None:
    case, symbol = problem.case, problem.case.degrees.symbol
    if coldest < case.degrees.absolute_zero - _OVERSHOOT * (hottest - coldest):
        warn(
            f"The temperature falls to {coldest:.6g} {symbol}, below absolute zero. "
            "Check the signs and units of the loads: flux and power are positive into the body."
        )
    low, high = bounds.sampled
    slack = _OVERSHOOT * (hottest - coldest) + 1e-6 * max(abs(coldest), abs(hottest)) + 1e-12
    too_cold = coldest < low - slack
    if too_cold or hottest > high + slack:
        found, bound = (coldest, low) if too_cold else (hottest, high)
        sudden = " Smaller time steps do not help; order = 1 with lumped = true does." * (
            case.analysis.type != "steady"
        )
        warn(
            f"The temperature reaches {found:.6g} {symbol}, past the physical bound of {bound:.6g} {symbol}. "
            f"The cells are too large for a steep gradient: refine the mesh there.{sudden}"
        )


def _signs(problem: Problem, value: Value, end: float) -> tuple[float, float]:
    if "T" in value.variables:
        return -1.0, 1.0
    points = problem.points[:: problem.size // 20_000 + 1].T
    try:
        return value_range(value, points, end)
    except ValueError:  # it need only hold on its own faces or region
        return -1.0, 1.0


def warn_of_table_ranges(problem: Problem, coldest: FloatArray, hottest: FloatArray, end: float) -> None:
    """`coldest` and `hottest` are each node's extremes."""
    case, domain = problem.case, problem.domain
    places: list[tuple[Section, IntArray]] = [
        (material_block.material, material_block.nodes) for material_block in problem.material_blocks
    ]
    for name, bases in problem.surfaces.items():
        places.append((case.boundaries[name], np.concatenate([basis.nodes for basis in bases])))
    places += [
        (case.contacts[name], np.union1d(j.first.indices, j.second.indices)) for name, j in problem.interfaces.items()
    ]
    for name, source in case.sources.items():
        if any(True for value in values_in(source) for table in (*value.tables("T"), *value.tables("t"))):
            regions = source.regions or ((name,) if name in domain.regions else ("*",))
            places.append((source, problem.mesh.nodes_of_cells(domain.cells(regions, f"sources.{name}"))))
    for section, nodes in places:
        for value in values_in(section):
            for table in value.tables("T"):
                _warn_outside(
                    table.key, table.knots, "T", coldest[nodes].min(), hottest[nodes].max(), case.degrees.symbol
                )
            for table in value.tables("t") if case.analysis.type != "steady" else ():
                _warn_outside(table.key, table.knots, "t", 0.0, end, "s")


def _warn_outside(key: str, knots: FloatArray, name: str, low: float, high: float, unit: str) -> None:
    slack = 1e-3 * (knots[-1] - knots[0]) if name == "T" else 1e-9 * high
    if len(knots) > 1 and low <= high and (low < knots[0] - slack or high > knots[-1] + slack):
        warn(
            f"{key}: the table covers {name} from {knots[0]:.6g} to {knots[-1]:.6g} {unit}, and the run goes from "
            f"{low:.6g} to {high:.6g}. Beyond the table its end values hold."
        )
