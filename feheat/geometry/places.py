"""Where each part of a case acts on a coarse mesh. Unknown names match nothing here, and the run refuses them later."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from feheat.arrays import IntArray
from feheat.mesh.mapping import side_centres
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.names import matching
from feheat.mesh.topology import exterior_sides, outline
from feheat.model.case import Case
from feheat.model.values import Selector

_NONE = np.empty(0, dtype=np.int64)


class Places:
    def __init__(self, case: Case, mesh: Mesh, boundaries: Mapping[str, IntArray] | None = None) -> None:
        """`boundaries` holds the sides of each boundary, where a run has settled them."""
        self._boundaries = boundaries
        self.case = case
        self.mesh = mesh

    @cached_property
    def material_of_cell(self) -> IntArray:
        """Positions in the case's materials. Cells that none names count as the one in "*", or else the first."""
        named = [material.regions or (name,) for name, material in self.case.materials.items()]
        owners = np.full(self.mesh.cell_count, next((i for i, names in enumerate(named) if "*" in names), 0))
        for index, names in enumerate(named):
            if "*" not in names:
                owners[self._in_regions(names)] = index
        return owners

    def _in_regions(self, names: Iterable[str]) -> IntArray:
        regions = self.mesh.regions
        return np.unique(np.concatenate([_NONE, *(regions[n] for name in names for n in matching(name, regions))]))

    def cells(self, names: Iterable[str]) -> IntArray:
        """The cells of these regions or materials."""
        if "*" in names:
            return np.arange(self.mesh.cell_count)
        materials = [i for i, name in enumerate(self.case.materials) if name in names and name not in self.mesh.regions]
        return np.union1d(self._in_regions(names), np.flatnonzero(np.isin(self.material_of_cell, materials)))

    def sides(self, names: Iterable[str], where: Selector | None = None) -> IntArray:
        """The sides of these faces. A region stands for its exterior faces."""
        faces, exterior = self.mesh.faces, exterior_sides(self.mesh)
        parts: list[IntArray] = [_NONE]
        for name in names:
            found = [] if name == "*" else [faces[match] for match in matching(name, faces)]
            parts += found or [exterior[np.isin(exterior // SIDES_PER_CELL, self.cells([name]))]]
        return self.narrowed(np.unique(np.concatenate(parts)), where)

    def narrowed(self, sides: IntArray, where: Selector | None) -> IntArray:
        if where is None or not len(sides) or not self.has_axes(where.formula.variables):
            return sides
        return sides[where(side_centres(self.mesh, sides), self.mesh.diameter, "where")]

    def has_axes(self, variables: frozenset[str]) -> bool:
        return variables <= {*"xyz"[: self.mesh.dim], "t"}

    def candidates(self, section: str, name: str) -> IntArray:
        """The sides of a boundary or a contact, before its `where` narrows them."""
        if section == "boundaries":
            boundary = self.case.boundaries[name]
            return self.sides(boundary.on or (("*",) if boundary.where else (name,)))
        groups = self.case.contacts[name].between
        faces = [name for names in groups for name in names if not len(self.cells([name]))]
        if faces:
            return self.sides(faces)
        first, second = (self.cells(names) for names in groups)
        return np.setdiff1d(outline(self.mesh, first), outline(self.mesh, np.union1d(first, second)))

    def sides_of(self, section: str, name: str) -> IntArray:
        """The sides of a boundary or a contact. Each face of a contact is listed by one of its sides."""
        if section == "boundaries" and self._boundaries is not None:
            return self._boundaries.get(name, _NONE)
        return self.narrowed(self.candidates(section, name), getattr(self.case, section)[name].where)

    def cells_of(self, section: str, name: str) -> IntArray:
        """The cells of a material, a source or an initial value."""
        if section == "materials":
            return np.flatnonzero(self.material_of_cell == list(self.case.materials).index(name))
        if section == "initial":
            return self.cells([name])
        regions = self.case.sources[name].regions
        cells = self.cells(regions or [name])
        return cells if len(cells) else np.arange(self.mesh.cell_count)
