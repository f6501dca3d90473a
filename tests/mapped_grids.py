"""Small meshes of every cell type: a unit box, optionally mapped to a curved shape."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mapping import measures, side_centres
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.topology import exterior_sides

SOLID_TYPES = [name for name, cell in CELL_TYPES.items() if cell.dim]


def _cells_of_a_box(shape):
    """Corner coordinates of the cells that fill the unit box."""
    cell = CELL_TYPES[shape]
    corners = np.array(cell.shape.corners, dtype=float)
    if shape in ("triangle", "wedge"):
        return [corners, np.column_stack([1 - corners[:, :2], corners[:, 2:]])]
    if shape == "tetra":
        paths = [np.vstack([np.zeros(3), np.eye(3)[list(axes)].cumsum(axis=0)]) for axes in permutations(range(3))]
        return [path if np.linalg.det(path[1:]) > 0 else path[[0, 2, 1, 3]] for path in paths]
    if shape == "pyramid":
        cube = CELL_TYPES["hexahedron"].shape
        return [np.vstack([np.array(cube.corners)[list(face[::-1])], [0.5] * 3]) for face in cube.faces]
    return [corners]


def grid(name, counts, mapping=None):
    """Its faces keep the unit box's names. `mapping` takes (dim, points) and must keep the orientation."""
    cell = CELL_TYPES[name]
    counts = np.broadcast_to(counts, cell.dim)
    local = np.array([cell.linear.values(cell.reference_nodes).T @ own for own in _cells_of_a_box(cell.shape.name)])
    origins = np.array(list(product(*map(range, counts))))
    lattice = np.rint(12 * (origins[:, None, None] + local)).astype(int).reshape(-1, cell.dim)
    _, first, nodes = np.unique(lattice @ 100_000 ** np.arange(cell.dim), return_index=True, return_inverse=True)
    mesh = Mesh(lattice[first] / (12 * counts), (CellBlock(cell, nodes.reshape(-1, cell.size).astype(np.int32)),))
    sides = exterior_sides(mesh)
    faces = {
        axis + end: sides[np.isclose(centres, at)]
        for axis, centres in zip("xyz", side_centres(mesh, sides), strict=False)
        for end, at in (("min", 0), ("max", 1))
    }
    points = mesh.points if mapping is None else np.ascontiguousarray(np.array(mapping(mesh.points.T)).T)
    return replace(mesh, points=points, faces=faces, regions={"body": np.arange(mesh.cell_count)})


def box(name, counts, lower, upper):
    return grid(name, counts, lambda x: (np.array(lower) + x.T * np.subtract(upper, lower)).T)


def ring(name, counts, inner, outer, angle=2 * np.pi, start=0.0):
    """xmin is its inner face and xmax its outer one. A whole ring is closed; in 3D it is a tube of height 1."""

    def bend(x):
        radius, turn = inner + (outer - inner) * x[0], start + angle * x[1]
        return [radius * np.cos(turn), radius * np.sin(turn), *x[2:]]

    return welded(grid(name, counts, bend))


def welded(mesh):
    """With coincident nodes joined."""
    keys = np.rint(mesh.points / mesh.diameter * 1e8).astype(np.int64)
    _, first, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    blocks = tuple(CellBlock(block.type, number.ravel()[block.nodes].astype(np.int32)) for block in mesh.blocks)
    return replace(mesh, points=mesh.points[first], blocks=blocks)


def together(**parts):
    """Separate bodies in one mesh. Each is a region, and its faces are named like `left.xmax`."""
    types = list(dict.fromkeys(part.blocks[0].type for part in parts.values()))
    points, nodes, regions, faces, cell_count = [], {cell: [] for cell in types}, {}, {}, 0
    for name, part in sorted(parts.items(), key=lambda item: types.index(item[1].blocks[0].type)):
        (block,) = part.blocks
        nodes[block.type].append(block.nodes + sum(map(len, points)))
        points.append(part.points)
        regions[name] = cell_count + np.arange(part.cell_count)
        faces |= {f"{name}.{face}": sides + cell_count * SIDES_PER_CELL for face, sides in part.faces.items()}
        cell_count += part.cell_count
    blocks = tuple(CellBlock(cell, np.concatenate(own)) for cell, own in nodes.items())
    return Mesh(np.concatenate(points), blocks, regions, faces)


def wavy(x):
    """A smooth distortion of the unit box."""
    return x + 0.06 * np.sin(2.5 * np.roll(x, 1, axis=0) + x.sum(axis=0))


def cell_measures(mesh):
    return np.concatenate([measures(mesh.points, block) for block in mesh.blocks])
