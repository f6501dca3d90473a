"""meshio and scikit-fem meshes in memory. Neither is changed."""

from typing import Any

import numpy as np

from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.mesh import CellBlock
from feheat.mesh.readers.arrays import add_groups
from feheat.mesh.readers.listing import RawMesh, unsupported
from feheat.mesh.readers.pygmsh_output import conventional

_SHAPES = {(1, 2): "line", (2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra", (3, 8): "hexahedron", (3, 6): "wedge"}

# VTK's general cells, where they have as many nodes as an ordinary one and list them in its order.
_ALIASES = {
    ("polygon", 3): "triangle",
    ("polygon", 4): "quad",
    ("pixel", 4): "quad",
    ("voxel", 8): "hexahedron",
    ("VTK_LAGRANGE_CURVE", 2): "line",
    ("VTK_LAGRANGE_CURVE", 3): "line3",
    ("VTK_LAGRANGE_TRIANGLE", 3): "triangle",
    ("VTK_LAGRANGE_TRIANGLE", 6): "triangle6",
    ("VTK_LAGRANGE_QUADRILATERAL", 4): "quad",
    ("VTK_LAGRANGE_QUADRILATERAL", 9): "quad9",
    ("VTK_LAGRANGE_TETRAHEDRON", 4): "tetra",
    ("VTK_LAGRANGE_TETRAHEDRON", 10): "tetra10",
    ("VTK_LAGRANGE_HEXAHEDRON", 8): "hexahedron",
}


def from_object(mesh: Any) -> RawMesh:
    if hasattr(mesh, "cell_sets"):
        return from_meshio(conventional(mesh))
    if hasattr(mesh, "doflocs"):
        return _from_skfem(mesh)
    raise InputError(f"a {type(mesh).__name__} is not a mesh. Give a path, a meshio.Mesh or a scikit-fem mesh.")


def cells_named(name: str, nodes: Any) -> CellBlock:
    """Cells of the type that meshio calls so."""
    cell = None if isinstance(nodes, list) else CELL_TYPES.get(_ALIASES.get((name, nodes.shape[-1]), name))
    if cell is None:
        raise unsupported(name)
    if name in ("pixel", "voxel"):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: cell.size]]
    return CellBlock(cell, nodes.astype(np.int64, copy=False))


def from_meshio(mesh: Any) -> RawMesh:
    points = np.array(mesh.points, dtype=float)
    listing = RawMesh(points[:, None] if points.ndim == 1 else points)
    listing.repeats_elements = "gmsh:physical" in mesh.cell_data
    numbers = [listing.add(*cells_named(block.type, block.data)) for block in mesh.cells]
    if not numbers:
        return listing

    for name, rows_by_block in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            for own, rows in zip(numbers, rows_by_block, strict=False):
                if rows is not None:
                    listing.groups.append((name, np.asarray(rows, dtype=np.int64) + own[:1].sum()))
    listing.node_sets = [(name, np.asarray(nodes, dtype=np.int64)) for name, nodes in mesh.point_sets.items()]
    arrays = {
        name: (np.concatenate(numbers), np.concatenate([np.ravel(part) for part in parts]))
        for name, parts in mesh.cell_data.items()
    }
    physical_names = {
        (int(entry[1]), int(entry[0])): name
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,) and np.asarray(entry).dtype.kind in "iu"
    }
    add_groups(listing, arrays, physical_names)
    return listing


def _from_skfem(mesh: Any) -> RawMesh:
    dofs = mesh.dofs.element_dofs
    shape = _SHAPES.get((mesh.elem.refdom.dim(), mesh.t.shape[0]), "")
    cell = CELL_TYPES.get(shape if len(dofs) == len(mesh.t) else f"{shape}{len(dofs)}")
    if cell is None or type(mesh).__name__.endswith("DG"):
        raise unsupported(type(mesh).__name__)
    listing = RawMesh(np.array(mesh.doflocs.T, dtype=float))
    listing.is_oriented = False
    listing.add(cell, dofs.T[:, _skfem_order(cell, mesh.elem.doflocs)])
    listing.groups += [(name, np.asarray(cells, dtype=np.int64)) for name, cells in (mesh.subdomains or {}).items()]
    for name, facets in (mesh.boundaries or {}).items():
        corners = mesh.facets[:, np.asarray(facets, dtype=np.int64)].T
        face = CELL_TYPES[("vertex", "line", "triangle", "quad")[corners.shape[1] - 1]]
        listing.groups.append((name, listing.add(face, corners)))
    return listing


def _skfem_order(cell: CellType, locations: np.ndarray) -> np.ndarray:
    """Both libraries use the unit simplex, square and cube, so nodes are matched by their reference positions."""
    return np.abs(cell.reference_nodes.T[:, None] - locations).sum(axis=2).argmin(axis=1)
