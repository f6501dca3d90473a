from itertools import product
from math import factorial, prod

import numpy as np
import pytest

from feheat.mesh import mapping
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import quadrature
from feheat.mesh.topology import exterior_sides

SOLID = [cell for cell in CELL_TYPES.values() if cell.dim]
VOLUMES = {"line": 1, "triangle": 1 / 2, "quad": 1, "tetra": 1 / 6, "hexahedron": 1, "wedge": 1 / 2, "pyramid": 4 / 3}


@pytest.mark.parametrize("cell", SOLID, ids=repr)
def test_shape_functions_reproduce_polynomials_of_their_order(cell):
    assert cell.values(cell.reference_nodes) == pytest.approx(np.eye(cell.size), abs=1e-9)
    slope = np.array([0.7, -1.3, 0.4])[: cell.dim]
    at_nodes = (1 + slope @ cell.reference_nodes) ** cell.order
    points = quadrature(cell, 4).points
    assert at_nodes @ cell.values(points) == pytest.approx((1 + slope @ points) ** cell.order, abs=1e-13)
    gradient = cell.order * np.outer(slope, (1 + slope @ points) ** (cell.order - 1))
    assert np.einsum("n,naq->aq", at_nodes, cell.gradients(points)) == pytest.approx(gradient, abs=1e-12)


@pytest.mark.parametrize("cell", [cell for cell in SOLID if cell.dim > 1], ids=repr)
def test_faces_point_outward_and_carry_the_trace_of_the_cell(cell):
    mesh = Mesh(cell.reference_nodes.T, (CellBlock(cell, np.arange(cell.size)[None]),))
    assert mapping.measures(mesh.points, mesh.blocks[0]) == pytest.approx([VOLUMES[cell.shape.name]])
    field = np.random.default_rng(1).random(cell.size)
    outflow = 0
    for block, _ in mesh.side_blocks(exterior_sides(mesh)):
        rule = quadrature(block.type, 4)
        x = mapping.positions(mesh.points, block, rule.points)
        outflow += (x * mapping.normals(mapping.jacobians(mesh.points, block, rule.points)) @ rule.weights).sum()
        trace = field[block.nodes] @ block.type.values(rule.points)
        assert field @ cell.values(x.reshape(cell.dim, -1)) == pytest.approx(trace.ravel())
    assert outflow == pytest.approx(cell.dim * VOLUMES[cell.shape.name])


@pytest.mark.parametrize("name", ["line", "triangle", "tetra"])
@pytest.mark.parametrize("degree", range(1, 9))
def test_rules_are_exact_and_positive(name, degree):
    cell = CELL_TYPES[name]
    points, weights = quadrature(cell, degree)
    assert weights.min() > 0
    for powers in product(range(degree + 1), repeat=cell.dim):
        if sum(powers) <= degree:
            exact = prod(map(factorial, powers)) / factorial(sum(powers) + cell.dim)
            assert np.prod(points.T**powers, axis=1) @ weights == pytest.approx(exact, rel=1e-11)
