"""Users' own forms, and the matrices that scripts get."""

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import eigsh
from skfem.helpers import dot, grad
from skfem.models import laplace, mass
from toml_cases import case_of, solved

import feheat as fh

ROD = """
geometry = { shape = "box", size = [1] }
mesh.size = 0.05
materials.rod = { conductivity = 2, heat_capacity = 3 }
boundaries.xmin.temperature = 10
probes.tip = [1]
"""
SINK = skfem.BilinearForm(lambda u, v, w: 18 * u * v)


def solution(m):
    T = np.zeros(len(m.load))
    T[m.fixed] = m.fixed_values
    return skfem.solve(*skfem.condense(m.conductance, m.load, x=T, D=m.fixed))


@pytest.mark.parametrize("size", [[1], [1, 0.2], [1, 0.2, 0.2]])
@pytest.mark.parametrize("order", [2, 3])
def test_a_sink_makes_a_fin_and_counts_in_the_balance(size, order):
    keys = {"geometry": {"shape": "box", "size": size}, "probes": {"tip": size}, "mesh": {"size": 0.1, "order": order}}
    result = solved(ROD, **keys, terms={"sink": fh.Form(SINK)})
    assert result["probes.tip"] == pytest.approx(10 / np.cosh(3), rel=1e-3)
    assert result["terms.sink.heat_flow"] == pytest.approx(-60 * np.tanh(3) * np.prod(size), rel=1e-3)
    assert result["energy.imbalance"] < 1e-9


def test_a_load_in_a_transient_is_stored():
    load = fh.Form(skfem.LinearForm(lambda v, w: 12 * w.x[0] * v))
    result = solved(ROD, boundaries={}, terms={"lamp": load}, initial=0, analysis={"type": "transient", "end": 2})
    assert result["temperature.mean"] == pytest.approx(6 * 2 / 3)


@pytest.mark.parametrize("size", [[1], [1, 0.5], [1, 0.5, 0.5]])
def test_a_form_on_faces_has_the_normal_and_the_whole_gradient(size):
    """Nitsche's method holds the far face at zero."""
    form = skfem.BilinearForm(lambda u, v, w: 1e3 * u * v - 2 * dot(grad(u), w.n) * v - 2 * dot(grad(v), w.n) * u)
    keys = {"geometry": {"shape": "box", "size": size}, "probes": {"tip": size}, "mesh": {"size": 0.25}}
    result = solved(ROD, **keys, terms={"weak": fh.Form(form, on="xmax")})
    assert result["probes.tip"] == pytest.approx(0, abs=1e-9)
    assert result["terms.weak.heat_flow"] == pytest.approx(-20 * np.prod(size))


def test_an_unsymmetric_form():
    drift = fh.Form(skfem.BilinearForm(lambda u, v, w: 4 * grad(u)[0] * v))
    held = {"xmin": {"temperature": 0}, "xmax": {"temperature": 1}}
    result = solved(ROD, boundaries=held, probes={"p": [0.5]}, terms={"drift": drift})
    assert result["probes.p"] == pytest.approx(np.expm1(1) / np.expm1(2), rel=1e-5)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (lambda u, v, w: u * v, "not a function"),
        (skfem.Functional(lambda w: w.x[0]), "not a Functional"),
        (skfem.BilinearForm(lambda u, v, w: u**4 * v), "not real and linear"),
        (skfem.BilinearForm(lambda u, v, w: (u - 20) * v), "not real and linear"),
        (skfem.BilinearForm(lambda u, v, w: 1j * u * v), "not real and linear"),
        (skfem.BilinearForm(lambda v, w: v), "must be a function of"),
        (skfem.LinearForm(lambda v, w: w.T * v), "w holds only"),
        (skfem.LinearForm(lambda v, w: grad(v)), "one number at each point"),
    ],
)
def test_a_form_of_the_wrong_kind_is_refused(form, words):
    with pytest.raises(fh.InputError, match=words):
        solved(ROD, terms={"odd": fh.Form(form)})


@pytest.mark.parametrize(
    ("geometry", "order"),
    [
        ({"shape": "box", "size": [1]}, 2),
        ({"shape": "box", "size": [1, 0.5]}, 1),
        ({"shape": "box", "size": [1, 0.5]}, 3),
        ({"shape": "box", "size": [1, 0.5], "symmetry": "axial"}, 2),
        ({"shape": "box", "size": [1, 0.7, 0.6]}, 2),
        ({"shape": "perforated_rectangle", "size": [1, 1], "holes": [{"center": [0.5, 0.5], "radius": 0.2}]}, 2),
    ],
)
def test_the_basis_has_the_numbering_and_the_groups_of_the_matrices(geometry, order):
    held = {"xmax": {"temperature": 10}}
    m = fh.assemble(case_of(ROD, geometry=geometry, mesh={"size": 0.3, "order": order}, boundaries=held, probes={}))
    assert abs(m.conductance - 2 * laplace.assemble(m.basis)).max() < 1e-10
    assert abs(m.capacity - 3 * mass.assemble(m.basis)).max() < 1e-12
    assert pytest.approx(m.points) == m.basis.doflocs.T
    assert np.array_equal(np.sort(m.basis.get_dofs("xmax").all()), m.fixed)


@pytest.mark.parametrize("mesh", [skfem.MeshQuad().refined(2), skfem.MeshHex().refined()])
def test_the_basis_on_quadrilaterals_and_bricks(mesh):
    m = fh.assemble(fh.Case(mesh=mesh, materials={"a": {"conductivity": 2}}, boundaries={"xmin": {"temperature": 1}}))
    assert m.capacity is None and abs(m.conductance - 2 * laplace.assemble(m.basis)).max() < 1e-10
    assert np.array_equal(np.sort(m.basis.get_dofs("xmin").all()), m.fixed)


def test_the_matrices_give_the_exact_solution_and_decay_rate():
    m = fh.assemble(case_of(ROD, sources={"rod": {"power_density": 8}}))
    x = m.points[:, 0]
    assert solution(m) == pytest.approx(10 + 4 * x - 2 * x**2)
    K, M = skfem.condense(m.conductance, m.capacity, D=m.fixed, expand=False)
    assert eigsh(K, 1, M, sigma=0)[0][0] == pytest.approx(2 / 3 * np.pi**2 / 4, rel=1e-6)


def test_ties_are_eliminated():
    keys = {"geometry": {"shape": "box", "size": [1, 1]}, "mesh": {"size": 0.3}, "probes": {}}
    keys |= {"periodic": {"pair": {"between": ["xmin", "xmax"], "drop": 3}}}
    m = fh.assemble(case_of(ROD, **keys, boundaries={"ymin": {"convection": {"h": 1, "ambient": "5 - 3*x"}}}))
    assert m.basis is None and solution(m) == pytest.approx(5 - 3 * m.points[:, 0])


def test_a_nonlinear_case_has_no_matrices():
    with pytest.raises(fh.InputError, match="not linear, because of the radiation of 'xmax'"):
        fh.assemble(case_of(ROD, boundaries={"xmax": {"radiation": {"emissivity": 1, "ambient": 20}}}))
