"""Heat flows through held faces, from the residual of their nodes' equations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis, nodal_sum
from feheat.fem.space import FunctionSpace
from feheat.fem.traces import traces
from feheat.mesh import mapping
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock
from feheat.model.case import Case
from feheat.physics.constraints import ConstraintHandler
from feheat.physics.domain import Domain
from feheat.physics.materials import MaterialBlock
from feheat.physics.pairing import is_tied
from feheat.physics.term import ACROSS, Flows, HeatFlowKey


class _Rim(NamedTuple):
    """Faces, as their cells see them, that touch a node of another held face."""

    material_block: MaterialBlock
    cells: Basis
    inward: FloatArray
    """The inward unit normal at each quadrature point."""
    faces: Basis


class _ConstrainedFace:
    def __init__(self, flow_key: HeatFlowKey, sides: IntArray, domain: Domain) -> None:
        self.flow_key = flow_key
        self.blocks = domain.outside(sides)
        size = domain.dofs.size
        self.areas = np.zeros(size)
        """The area of the faces round each node."""
        for block, _ in self.blocks:
            areas = mapping.measures(domain.points, block)
            self.areas += nodal_sum(block, np.repeat(areas, block.type.size), size)
        self.nodes = np.flatnonzero(self.areas)
        self.rims: list[_Rim] = []


class Reactions:
    """A node's residual is the heat that whatever holds it must supply.

    Where several held faces share a node, each gets what its own temperature gradient accounts for, and the small
    remainder is shared by area. The sum stays exact.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        space: FunctionSpace,
        material_blocks: Sequence[MaterialBlock],
        constraint_handler: ConstraintHandler,
    ) -> None:
        self._constraints = constraint_handler.constraints
        self._fixed_blocks = {block.flow_key: dofs for dofs, block in constraint_handler.fixed_blocks if block.flow_key}
        self._fixed = [
            _ConstrainedFace(HeatFlowKey("boundaries", name, "temperature"), domain.boundaries[name], domain)
            for name in constraint_handler.fixed
        ]
        pairs = [
            ("contacts", name, own)
            for name, all_own in domain.contacts.items()
            for own in all_own
            if is_tied(case.contacts[name])
        ]
        pairs += [("periodic", name, own) for name, own in domain.periodic.items()]
        self._tied = [
            _ConstrainedFace(HeatFlowKey(section, name, ACROSS), sides, domain)
            for section, name, own in pairs
            for sides in own[:2]
        ]
        held = self._fixed + self._tied
        self.no_estimates = [0.0] * len(held)
        self._is_shared = sum((own.areas > 0 for own in held), np.zeros(space.size, dtype=np.int8)) > 1
        if self._is_shared.any() and space.mesh.dim > 1:
            for own in held:
                own.rims = [rim for part in own.blocks for rim in self._rims(space, material_blocks, *part)]

    def _rims(
        self, space: FunctionSpace, material_blocks: Sequence[MaterialBlock], block: CellBlock, sides: IntArray
    ) -> Iterator[_Rim]:
        touching = np.flatnonzero(self._is_shared[block.nodes].any(axis=1))
        touching = touching[np.argsort(sides[touching])]
        for material_block in material_blocks:
            chosen = touching[np.isin(sides[touching] // SIDES_PER_CELL, material_block.cells)]
            for trace in traces(space, sides[chosen]):
                nodes = block.nodes[chosen[np.searchsorted(sides[chosen], trace.sides)]]
                yield _Rim(material_block, trace.cells, -trace.normals, space.basis(CellBlock(block.type, nodes)))

    def estimates(
        self, T: FloatArray, t: float, driving: Mapping[str, FloatArray] | None = None
    ) -> list[FloatArray | float]:
        """For each held face, the heat that its gradient brings to the shared nodes. It is linear in T if the model is.

        `driving` replaces the temperature in the materials whose flux lags behind it.
        """
        potentials: dict[MaterialBlock, list[FloatArray]] = {}
        estimates: list[FloatArray | float] = []
        for held in self._fixed + self._tied:
            estimate: FloatArray | float = 0.0
            for material_block, cells, inward, faces in held.rims:
                field = (driving or {}).get(material_block.name, T)
                if material_block not in potentials:
                    potentials[material_block] = material_block.potentials(field)
                inflow = (material_block.flux(cells, field, t, potentials[material_block]) * inward).sum(axis=0)
                estimate = estimate + faces.load(inflow) * self._is_shared
            estimates.append(estimate)
        return estimates

    def flows(self, residual: FloatArray, estimates: Sequence[FloatArray | float]) -> Flows:
        """`residual` includes the rate at which heat is stored."""
        flows: Flows = {key: float(residual[dofs].sum()) for key, dofs in self._fixed_blocks.items()}
        inflows = _shared_out(self._fixed, self._constraints.passed_on(residual), estimates) if self._fixed else []
        for held, inflow in zip(self._fixed, inflows, strict=True):
            flows[held.flow_key] = inflow
        inflows = _shared_out(self._fixed + self._tied, residual, estimates)[len(self._fixed) :] if self._tied else []
        for held, first, second in zip(self._tied[::2], inflows[::2], inflows[1::2], strict=True):
            flows[held.flow_key] = flows.get(held.flow_key, 0.0) + (second - first) / 2
        return flows


def _shared_out(
    held: Sequence[_ConstrainedFace], residual: FloatArray, estimates: Sequence[FloatArray | float]
) -> list[float]:
    estimates = estimates[: len(held)]
    remainder = residual - sum(estimates)
    inflows = []
    for own, estimate in zip(held, estimates, strict=True):
        shares = own.areas[own.nodes] / sum(other.areas[own.nodes] for other in held)
        inflows.append(float(np.sum(shares * remainder[own.nodes]) + np.sum(estimate)))
    return inflows
