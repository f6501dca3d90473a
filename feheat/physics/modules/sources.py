"""Heat released inside the body."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from feheat.arrays import IntArray
from feheat.errors import warn
from feheat.model.case import Case
from feheat.model.conditions import Source
from feheat.physics.declarations import Feature, PhysicsModule, supply_feature
from feheat.physics.flux_law import FluxLaw, PrescribedFlux, exchange_term, total_measure
from feheat.physics.term import AffineTerm, HeatFlowKey, Term

if TYPE_CHECKING:
    from feheat.physics.problem import Problem


class Sources(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        for name, source in case.sources.items():
            for key in source.given("power", "power_density"):
                yield supply_feature(("sources", name, key), getattr(source, key))

    def terms(self, problem: "Problem") -> Iterator[Term]:
        domain = problem.domain
        for name, source in problem.case.sources.items():
            flow_key, key = HeatFlowKey("sources", name, "power"), f"sources.{name}"
            if source.at is not None:
                yield _point_source(problem, source, flow_key)
                continue
            only = source.regions is None and len(domain.mesh.regions) == 1 and name not in domain.regions
            cells = domain.cells(("*",) if only else source.regions or (name,), key)
            density = source.power / total_measure(problem.cell_bases(cells)) if source.power else source.power_density
            assert density is not None
            yield self.term_in(problem, cells, PrescribedFlux(density), flow_key)

    def term_in(self, problem: "Problem", cells: IntArray, law: FluxLaw, flow_key: HeatFlowKey) -> Term:
        return exchange_term(problem.space, problem.cell_bases(cells), law, flow_key)


def _point_source(problem: "Problem", source: Source, flow_key: HeatFlowKey) -> Term:
    from feheat.physics.modules.point_source import point_source_term

    key = f"sources.{flow_key.name}"
    cells = problem.domain.cells(source.regions, key) if source.regions else None
    term = point_source_term(problem.space, cells, source, flow_key)
    if isinstance(term, AffineTerm) and not (source.regions or source.spread):
        for name in problem.jumps_at(np.flatnonzero(np.abs(term.loads[0].vector) > 1e-7)):
            warn(f"{key} lies on contacts.{name}, and heats only one of its sides. Pick that side with `in`.")
    return term
