"""Small meshes and checks that the tests of mesh files share."""

import warnings
from itertools import product

import numpy as np

from feheat.errors import FeheatWarning, collect_warnings
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.importing import import_mesh
from feheat.mesh.mapping import measures, side_measures
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.topology import exterior_sides

CELLS = [cell for cell in CELL_TYPES.values() if cell.dim]
CUBE = np.array(CELL_TYPES["hexahedron"].shape.corners, dtype=float)

# How a unit square or cube divides, by the corners of a quadrilateral or hexahedron; 8 is the cube's centre.
_DIVISIONS = {
    "line": "01",
    "triangle": "012 023",
    "quad": "0123",
    "tetra": "0126 0236 0376 0746 0456 0516",
    "hexahedron": "01234567",
    "wedge": "012456 023467",
    "pyramid": "01238 47658 04518 15628 26738 37408",
}


def grid(shape, counts=2, origin=0.0):
    """Points and linear cells that fill a unit segment, square or cube."""
    dim = CELL_TYPES[shape].dim
    corners = np.vstack([CUBE[:, :dim], np.full(dim, 0.5)])
    division = [[int(corner) for corner in word] for word in _DIVISIONS[shape].split()]
    positions = np.array([(corners + index)[division] for index in product(range(counts), repeat=dim)])
    points, nodes = np.unique(positions.reshape(-1, dim), axis=0, return_inverse=True)
    return points / counts + origin, nodes.reshape(-1, len(division[0]))


def grid_mesh(shape, counts=2):
    points, nodes = grid(shape, counts)
    return Mesh(points, (CellBlock(CELL_TYPES[shape], nodes.astype(np.int32)),))


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(), collect_warnings() as messages:
        warnings.simplefilter("ignore", FeheatWarning)
        return function(*arguments, **options), " ".join(messages)


def load(source, **options):
    return with_warnings(import_mesh, source, **options)[0].mesh


def load_text(path, text, **options):
    path.write_text(text)
    return load(path, **options)


def volumes(mesh):
    return np.concatenate([measures(mesh.points, block) for block in mesh.blocks])


def region_sizes(mesh):
    return {name: volumes(mesh)[cells].sum() for name, cells in mesh.regions.items()}


def face_sizes(mesh):
    return {name: side_measures(mesh, sides).sum() for name, sides in mesh.faces.items()}


def face_points(mesh, name):
    return mesh.points[mesh.nodes_of_sides(mesh.faces[name])]


def skin(mesh):
    return side_measures(mesh, exterior_sides(mesh)).sum()


def assert_straight(mesh):
    """Every node lies between the corners that it belongs to, and every cell is the right way out."""
    assert (volumes(mesh) > 0).all()
    for cell, nodes in mesh.blocks:
        for node, parents in enumerate(cell.parents):
            between = mesh.points[nodes[:, parents]].mean(axis=1)
            np.testing.assert_allclose(mesh.points[nodes[:, node]], between, atol=2e-5)
