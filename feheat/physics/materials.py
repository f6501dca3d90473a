"""A material on its cells: how it conducts and how it stores heat."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.fem.basis import Basis, nodal_sum
from feheat.fem.space import FunctionSpace
from feheat.mesh.quadrature import Rule
from feheat.model.materials import Material, capacity_of
from feheat.model.values import POSITIVE, SPACE, Value
from feheat.physics.body_axes import BodyAxes
from feheat.physics.conductivity import TensorField, tensor_field, times
from feheat.physics.enthalpy import Enthalpy, Melt

_SHARP_MELTING = 1e-6
"""The width of a sharp melting point, as a share of latent heat over capacity."""


def points_for(basis: Basis, *varying: Value | TensorField) -> FloatArray | None:
    """The quadrature points, which are worked out only if something depends on them."""
    return basis.x if any(item.variables & SPACE for item in varying) else None


class ConductivityComponent(NamedTuple):
    """A share of the heat flux: -tensor * grad(potential), where d(potential)/dT = factor (Kirchhoff's transform)."""

    tensor: TensorField
    factor: Value
    potential: Callable[[FloatArray], FloatArray] | None
    """None where the potential is the temperature itself."""


class Conductor:
    """A conductivity on patches of cells or faces."""

    def __init__(self, space: FunctionSpace, bases: list[Basis], conductivity: TensorField) -> None:
        self.space = space
        self.bases = bases
        self.conductivity = conductivity
        self.conductivity_components = [
            ConductivityComponent(tensor, factor, factor.antiderivative() if factor.variables else None)
            for tensor, factor in conductivity.by_temperature() or ()
        ]
        """Empty where the conductivity must be evaluated afresh at every quadrature point."""

    @cached_property
    def nodes(self) -> IntArray:
        used = np.zeros(self.space.size, dtype=bool)
        for basis in self.bases:
            used[basis.nodes] = True
        return np.flatnonzero(used)

    def at_nodes(self, function: Callable[[FloatArray], FloatArray], T: FloatArray) -> FloatArray:
        """A function of temperature, zero at the nodes of other materials, where it need not hold."""
        if len(self.nodes) == len(T):
            return np.broadcast_to(function(T), len(T))
        values = np.zeros(len(T))
        values[self.nodes] = function(T[self.nodes])
        return values

    def potentials(self, T: FloatArray) -> list[FloatArray]:
        return [T if way.potential is None else self.at_nodes(way.potential, T) for way in self.conductivity_components]

    def flux(self, basis: Basis, T: FloatArray, t: float, potentials: list[FloatArray]) -> FloatArray:
        x = points_for(basis, self.conductivity)
        if not self.conductivity_components:
            return -times(self.conductivity(x, t, basis.values(T)), basis.gradients(T))
        pairs = zip(self.conductivity_components, potentials, strict=True)
        return -np.sum([times(way.tensor(x), basis.gradients(potential)) for way, potential in pairs], axis=0)


class MaterialBlock(Conductor):
    def __init__(
        self,
        name: str,
        material: Material,
        space: FunctionSpace,
        cells: IntArray,
        symmetry: str | None,
        reference: float,
    ) -> None:
        """`reference` is a temperature that the material has, from which its enthalpy counts."""
        self.name, self.reference = name, reference
        self.material = material
        self.cells = cells
        key = f"materials.{name}"
        self._point = space.mesh.points[next(space.mesh.cell_blocks(cells[:1]))[0].nodes[0]].mean(axis=0)
        bodies = BodyAxes(space.mesh, cells)
        conductivity = tensor_field(material.conductivity, material.frame, bodies, symmetry, key)
        if self.melt and material.liquid and material.liquid.conductivity:
            liquid = tensor_field(material.liquid.conductivity, material.frame, bodies, symmetry, f"{key}.liquid")
            conductivity = conductivity.blended(liquid, self.melt.as_value())
        super().__init__(space, space.cell_bases(cells), conductivity)

    @cached_property
    def melt(self) -> Melt | None:
        melting, density = self.material.melting, self.material.density
        if melting is None or density is None:
            return None
        at_melting = np.array(melting.temperature)
        heat = density.at("T", melting.temperature) * melting.latent_heat
        capacity = self.material.capacity
        rise = float(heat(self._point) / capacity(self._point, T=at_melting)) if capacity else 100.0
        if melting.range > _SHARP_MELTING * rise:
            return Melt(melting.temperature - melting.range / 2, melting.temperature + melting.range / 2, heat)
        return Melt(melting.temperature, melting.temperature + _SHARP_MELTING * rise, heat, is_sharp=True)

    @cached_property
    def enthalpy(self) -> Enthalpy:
        material = self.material
        capacity = material.capacity
        if capacity is None:
            raise InputError(
                f"materials.{self.name} needs a heat capacity for this analysis. "
                "Give density and specific_heat, or heat_capacity, or diffusivity."
            )
        liquid = material.liquid and capacity_of(
            material.density, material.liquid.specific_heat, material.liquid.heat_capacity
        )
        if self.melt and liquid:
            capacity = (capacity + (liquid - capacity) * self.melt.as_value()).within(POSITIVE)
        return Enthalpy(capacity, self.reference)

    def diffusivity(self, basis: Basis, T: float, direction: FloatArray | None = None) -> FloatArray:
        """For each cell, along these unit vectors (dim, cells), or else the largest, near enough."""
        centres, at = basis.x.mean(axis=2, keepdims=True), np.full((basis.shape[0], 1), T)
        k = self.conductivity(centres, 0.0, at)
        if k.ndim > 2 and direction is not None:
            k = (times(k, direction[..., None]) * direction[..., None]).sum(axis=0)
        elif k.ndim > 2:
            k = np.abs(k).sum(axis=0).max(axis=0)
        return np.broadcast_to(k / self.enthalpy.capacity(centres, T=at), at.shape)[:, 0]

    def nodal_flux(self, T: FloatArray, t: float) -> FloatArray:
        """The heat flux at the material's nodes, (dim, nodes): the mean over the cells that meet at each."""
        if "T" in self.conductivity.variables:  # pathways do not see the whole value, so its range is checked here
            self.conductivity(self.space.mesh.points[self.nodes].T[..., None], t, T[self.nodes, None])
        potentials = self.potentials(T)
        if not self.conductivity_components or self.conductivity.variables & SPACE:
            return self._flux_from_inside(T, t, potentials)
        flux: FloatArray = np.zeros(())
        for way, potential in zip(self.conductivity_components, potentials, strict=True):
            sums, weights = self.bases[0].nodal_gradients(potential)
            for basis in self.bases[1:]:
                more, more_weights = basis.nodal_gradients(potential)
                sums, weights = sums + more, weights + more_weights
            own = slice(None) if len(self.nodes) == len(T) else self.nodes
            flux = flux - times(way.tensor(None), (sums[:, own] / np.maximum(weights[own], 1e-300))[..., None])[..., 0]
        return flux

    @cached_property
    def _inside_nodes(self) -> list[Basis]:
        """Patches whose points lie just inside each cell's nodes, on the right side of any jump in conductivity."""
        cells = [basis.block.type for basis in self.bases]
        rules = [Rule(c.reference_nodes + 1e-7 * (c.centre - c.reference_nodes), np.ones(c.size)) for c in cells]
        return [
            self.space.basis(basis.block, rule, affine=basis.affine)
            for basis, rule in zip(self.bases, rules, strict=True)
        ]

    def _flux_from_inside(self, T: FloatArray, t: float, potentials: list[FloatArray]) -> FloatArray:
        sums = np.zeros((self.space.mesh.dim + 1, len(T)))
        for basis in self._inside_nodes:
            weighted = [*(self.flux(basis, T, t, potentials) * np.abs(basis.dx)), np.abs(basis.dx)]
            sums += [nodal_sum(basis.block, component, len(T)) for component in weighted]
        return sums[:-1, self.nodes] / np.maximum(sums[-1, self.nodes], 1e-300)


def bases_of(space: FunctionSpace, material_blocks: Sequence[MaterialBlock], cells: IntArray) -> list[Basis]:
    """The bases over these cells. They are those that the materials have already, where those serve."""
    if len(cells) == space.mesh.cell_count:
        return [basis for block in material_blocks for basis in block.bases]
    same = (block.bases for block in material_blocks if np.array_equal(block.cells, cells))
    return next(same, None) or space.cell_bases(cells)
