"""Bodies in two and three dimensions. BR is Belyaev and Ryadno (1982); BU is Bukhmirov's laboratory guide."""

from itertools import product

import numpy as np
import pytest
from analytic.independent import PolynomialWall, cooling
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erf, j0, j1, jn_zeros, jv, jvp, mathieu_modcem1

from feheat import analytic as exact

UNIT = {"conductivity": 1, "heat_capacity": 1}
CENTRED = {"size": [2, 2], "origin": [-1, -1], "conductivity": 1}


def film(h, ambient=0):
    return {"h": h, "ambient": ambient}


def film_roots(biot):
    """Of mu tan mu = Bi."""
    mu = base = np.arange(200_000) * np.pi
    for _ in range(60):
        mu = base + np.arctan2(biot, mu)
    return mu


def cosh_ratio(mu, x, end):
    return (np.exp(mu * (x - end)) + np.exp(-mu * (x + end))) / (1 + np.exp(-2 * mu * end))


def test_orthotropic_box_after_br_4_3():
    films = dict(zip(["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"], map(film, [1, 8, 2, 5, 0.5, 3]), strict=True))
    box = exact.Box(size=[1, 0.8, 0.5], conductivity=[4, 1, 0.25], heat_capacity=1, initial=1, **films)
    slabs = [cooling(1, 4, 1, (1, 8)), cooling(0.8, 1, 1, (2, 5)), cooling(0.5, 0.25, 1, (0.5, 3))]
    for point, t in product([[0.5, 0.4, 0.25], [0, 0, 0], [1, 0.8, 0.5]], [0.05, 0.2]):
        expected = np.prod([slab.decay(x, t) for slab, x in zip(slabs, point, strict=True)])
        assert box.temperature([point], t) == approx([expected], abs=1e-8)


def test_billet_of_bu_task_9():
    billet = exact.ShortCylinder(
        radius=0.075, height=0.3, conductivity=30, diffusivity=1e-5, surface=film(300, 1000), initial=20
    )
    radial, axial = cooling(0.075, 30, 3e6, (0, 300), n=1), cooling(0.3, 30, 3e6, (300, 300))
    centre, edge = (1000 - 980 * radial.decay(r, 600) * axial.decay(z, 600) for r, z in ((0, 0.15), (0.075, 0.3)))
    assert billet.temperature([[0, 0, 0.15], [0, 0.075, 0.3]], 600) == approx([centre, edge])
    assert billet.temperature([[0.075, 0.3]], 600) == approx([edge])


def test_rises_under_flux_add_up():
    bar = exact.Box(size=[1, 2], surface={"flux": 3}, initial=5, **UNIT)
    slabs = [exact.Slab(thickness=length, surface={"flux": 3}, initial=0, **UNIT) for length in (1, 2)]
    for t in (1e-6, 0.1, 1e3):
        expected = 5 + slabs[0].temperature([0, 0.4], t) + slabs[1].temperature([2, 0.1], t)
        assert bar.temperature([[0, 2], [0.4, 0.1]], t) == approx(expected, rel=1e-9)


def test_nafems_t4():
    """18.25 °C is NAFEMS benchmark T4, whose published target of 18.3 °C is given to one decimal."""
    plate = exact.Box(size=[0.6, 1], conductivity=52, ymin={"temperature": 100}, xmax=film(750), ymax=film(750))
    assert plate.temperature([[0.6, 0.2]]) == approx([18.25], abs=0.005)
    assert plate.heat_flow() == approx(0, abs=1e-8 * plate.heat_flow(on="ymin"))


def test_a_short_cylinder_with_mixed_faces_conserves_energy():
    faces = {"outer": {"temperature": 2}, "bottom": {"flux": 4}, "top": film(3, 7)}
    body = exact.ShortCylinder(
        radius=1, height=2, conductivity=[1, 3], heat_capacity=5, power_density=6, initial=1, **faces
    )
    storing = 5 * 2 * np.pi * np.diff(body.mean_temperature([0.2 - 1e-5, 0.2 + 1e-5]))[0] / 2e-5
    assert storing == approx(body.heat_flow(0.2) + 6 * 2 * np.pi, rel=1e-7)


def test_a_quenched_cube_loses_the_heat_of_three_slabs():
    cube = exact.Box(size=[1, 1, 1], surface={"temperature": 0}, initial=1, **UNIT)
    slab = exact.Slab(thickness=1, surface={"temperature": 0}, initial=1, **UNIT)
    assert cube.heat_flow(0.01, on="ymax") == approx(slab.heat_flow(0.01) * slab.mean_temperature(0.01) ** 2, rel=1e-8)
    assert cube.decay_rates(5) == approx(np.pi**2 * np.array([3, 6, 6, 6, 9]))


def test_rectangle_with_a_source_matches_the_series_of_br_6_4():
    x, y, p = np.array([0, 1.2, 1.99]), np.array([0, -0.4, 0.98]), (np.arange(2000)[:, None] + 0.5) * np.pi
    ratio = (np.exp(p * (x - 2)) + np.exp(-p * (x + 2))) / (1 + np.exp(-4 * p))
    series = (1 - y**2) / 2 - 2 * np.sum(np.sin(p) * np.cos(p * y) * ratio / p**3, axis=0)
    bar = exact.RectangleWithSource(size=[4, 2], origin=[-2, -1], conductivity=2, power_density=2)
    assert bar.temperature(np.column_stack([x, y])) == approx(series, abs=1e-10)


@pytest.mark.parametrize(("approximation", "centre"), [("ritz", 0.3125), ("kantorovich", 0.3026)])
def test_hand_methods_give_the_values_printed_in_br_6_4(approximation, centre):
    square = exact.RectangleWithSource(power_density=1, approximation=approximation, **CENTRED)
    assert square.temperature([[0, 0]]) == approx([centre], abs=5e-5)


def test_the_centre_of_the_square_exactly_and_by_trefftz():
    n = np.arange(20) + 0.5
    series = 0.5 - 2 * np.sum(np.sin(n * np.pi) / ((n * np.pi) ** 3 * np.cosh(n * np.pi)))
    assert exact.RectangleWithSource(power_density=1, **CENTRED).temperature([[0, 0]]) == approx([series], abs=1e-9)
    # T = c - r²/4 + a Re z⁴. Trefftz's condition gives a = -7/144, and a zero mean on the sides c = 1/3 + 4a/5.
    trefftz = exact.RectangleWithSource(power_density=1, approximation="trefftz", **CENTRED)
    assert trefftz.temperature([[0, 0], [1, 0]]) == approx([53 / 180, 53 / 180 - 1 / 4 - 7 / 144])


def test_square_with_a_source_and_convection_of_br_6_3():
    square = exact.RectangleWithSource(power_density=1, surface=film(1), **CENTRED)
    mu, (x, y) = film_roots(1), np.array([[0, 0, 1], [0, 1, 1]])[:, :, None]
    terms = 2 * np.sin(mu) / (mu + np.sin(mu) * np.cos(mu)) * np.cos(mu * y) / (mu**2 * (mu * np.tanh(mu) + 1))
    series = 1 + (1 - y[:, 0] ** 2) / 2 - np.sum(terms * cosh_ratio(mu, x, 1), axis=1)
    assert square.temperature([[0, 0], [0, 1], [1, 1]]) == approx(series, abs=1e-8)


def test_thick_fin_of_br_7_2():
    fin = exact.ThickFin(length=4, thickness=2, conductivity=1, h=10, ambient=0, root_temperature=1)
    mu = film_roots(10)
    along = cosh_ratio(mu, 3, 4) * (mu + 10 * np.tanh(3 * mu)) / (mu + 10 * np.tanh(4 * mu))
    assert fin.temperature([[1, 0]]) == approx([along @ (2 * np.sin(mu) / (mu + np.sin(mu) * np.cos(mu)))], abs=1e-8)
    terms = (
        4 * np.sin(mu) ** 2 / (mu + np.sin(mu) * np.cos(mu)) * (mu * np.tanh(4 * mu) + 10) / (mu + 10 * np.tanh(4 * mu))
    )
    assert fin.heat_flow == approx(terms.sum(), rel=1e-9)


def test_a_thin_fin_follows_one_dimensional_theory():
    fin = exact.ThickFin(length=0.05, thickness=1e-3, conductivity=200, h=20, ambient=20, root_temperature=80)
    assert fin.heat_flow == approx(fin.thin_fin_heat_flow, rel=2e-5)


def test_iso_10211_case_1():
    column, points = (
        exact.Iso10211Case1(),
        [[0.125, 0.875], [0.5, 0.875], [0.5, 0.5], [1e-3, 0.998], [0.3, 1], [0, 0.5]],
    )
    n, (x, y) = np.pi * np.arange(1, 200, 2), np.transpose(points[:3])[:, :, None]
    series = np.sum(80 / n * np.sin(n * x) * np.sinh(n * y) / np.sinh(n), axis=1)
    assert column.temperature(points[:3]) == approx(series, abs=1e-8)
    box = exact.Box(size=[0.5, 1], conductivity=1, surface={"temperature": 0}, xmax={}, ymax={"temperature": 20})
    assert box.temperature(points) == approx(column.temperature(points), abs=1e-8)


@pytest.mark.parametrize(("hole", "power"), [("ellipse", 1), ("astroid", 3)])
def test_perforated_squares_of_br_3_3(hole, power):
    """Only one harmonic field meets these conditions, and its flow is the same through every circle round the hole."""
    square = exact.PerforatedSquare(radius=0.5, hole=hole, hole_temperature=[1, 0], **CENTRED)
    s = 2 * np.pi * (np.arange(64) + 0.5) / 64
    circle = np.column_stack([np.cos(s), np.sin(s)])
    assert square.temperature(0.5 * circle**power) == approx(np.cos(s) ** 2, abs=1e-7)
    assert square.temperature(circle / np.abs(circle).max(axis=1, keepdims=True)) == approx(0, abs=1e-7)
    for centre in ([0.75, 0], [0, 0.75], [0.6, 0.6]):
        assert square.temperature(centre + 0.15 * circle).mean() == approx(square.temperature([centre])[0], abs=1e-9)
    inner, outer = (square.temperature(radius * circle).mean() for radius in (0.7, 0.9))
    assert square.heat_flow == approx(2 * np.pi * (inner - outer) / np.log(0.9 / 0.7), abs=1e-7)


def test_an_elliptic_hole_meets_its_conditions_all_round():
    square = exact.PerforatedSquare(
        size=[4, 4], radii=[0.6, 1.6], conductivity=1, hole_temperature=[9, 5], edge_temperature=2
    )
    s = np.linspace(0.1, 6.2, 9)
    assert square.temperature(2 + np.column_stack([0.6 * np.cos(s), 1.6 * np.sin(s)])) == approx(
        5 + 4 * np.cos(s) ** 2, abs=1e-8
    )
    assert square.temperature([[0, 0.3], [2.1, 4], [4, 4]]) == approx(2, abs=1e-8)


def test_triangular_prism_of_br_6_9():
    corners = np.array([[0, 0], [1, -(3**-0.5)], [1, 3**-0.5]])
    prism = exact.TriangularPrism(points=corners, initial=1, **UNIT)
    # The modes that a uniform start excites are sums of sin(2 pi n d) over the distances d to the three sides.
    n, times = np.arange(1, 20), np.array([0.02, 0.05, 0.1])
    series = np.exp(-4 * np.pi**2 * np.outer(times, n**2)) @ (6 / (n * np.pi) * np.sin(2 * np.pi * n / 3))
    assert prism.temperature([[2 / 3, 0]], times)[:, 0] == approx(series, abs=1e-9)
    assert prism.decay_rates(3) == approx(4 * np.pi**2 / 3 * np.array([3, 7, 7]))
    heated = exact.TriangularPrism(points=2 * corners, initial=1, power_density=5, conductivity=3, heat_capacity=2)
    assert heated.temperature([[1, 0.1]], 1e-4) == approx([1 + 2.5e-4], abs=1e-10)
    stored = 2 * 4 / np.sqrt(3) * np.diff(heated.mean_temperature([0.02, 0.1]))[0]
    assert stored == approx(quad(heated.heat_flow, 0.02, 0.1)[0] + 0.08 * 5 * 4 / np.sqrt(3))


def test_elliptic_rod_of_br_6_7():
    rod = exact.EllipticPrism(radii=[2, 1], power_density=1, **UNIT)
    assert rod.temperature([[0, 0], [1, 0.5]]) == approx([0.4, 0.2])
    # The first mode is a Mathieu function that vanishes on the rim; the foci are at ±sqrt(3).
    q = brentq(lambda q: mathieu_modcem1(0, q, np.arctanh(0.5))[0], 1, 4)
    assert rod.decay_rates(1) == approx([4 * q / 3], abs=1e-7)
    zeros = [jn_zeros(order, 1)[0] for order in (0, 1, 1, 2, 2)]
    assert exact.EllipticPrism(radii=[1, 1], **UNIT).decay_rates(5) == approx(np.square(zeros), rel=1e-9)


def test_wide_sector_of_br_4_3():
    sector, angles = exact.Sector(radius=1, angle=135, h=2, initial=1, **UNIT), np.array([3, 6]) * np.pi / 8
    points = np.column_stack([np.cos(angles), np.sin(angles)]) * [[0.5], [1]]
    series, grid = np.zeros(2), np.arange(0.05, 16, 0.1)
    for order in np.arange(1, 24, 2) * 2 / 3:  # each mode is J(order, e r) sin(order angle)

        def rim(e, order=order):
            return e * jvp(order, e) + 2 * jv(order, e)

        for e in (brentq(rim, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(rim(grid) > 0))):
            load, norm = (quad(lambda r, v, e, p: r * jv(v, e * r) ** p, 0, 1, (order, e, p))[0] for p in (1, 2))
            amplitude = 8 / (3 * np.pi * order) * load / norm * np.exp(-0.1 * e**2)
            series += amplitude * jv(order, e * np.array([0.5, 1])) * np.sin(order * angles)
    assert sector.temperature(points, 0.1) == approx(series, abs=1e-7)


def test_a_quarter_disc_starts_as_a_half_space():
    sector = exact.Sector(radius=1, angle=90, initial=1, **UNIT)
    assert sector.temperature([[0.3, 0.05], [0, 0.1]], 3e-3) == approx(
        erf(np.array([0.05, 0.1]) / (2 * 3e-3**0.5)), abs=1e-9
    )
    assert sector.decay_rates(2) == approx([jn_zeros(1, 1)[0] ** 2, jn_zeros(3, 1)[0] ** 2], rel=1e-10)


def test_a_short_cylinder_decays_as_a_bessel_mode_times_a_sine():
    body = exact.ShortCylinder(radius=1, height=1, outer=film(2), surface={"temperature": 0}, **UNIT)
    assert body.decay_rates(1) == approx([brentq(lambda m: m * j1(m) - 2 * j0(m), 1, 2) ** 2 + np.pi**2])


def test_tube_of_br_problem_3_5():
    tube = exact.Tube(
        radius=1, inner_radius=0.5, inner=film(1), outer=film(5), initial=1, initial_gradient=[1, 0], **UNIT
    )
    even, odd = (PolynomialWall([(0.5, 1, 1, 1)], (1, 5), n=1, loss=m**2) for m in (0, 1))  # of cos(m angle)
    places = [(0.5, 1), (1, 1), (1, -1)]
    expected = np.array(
        [[even.decay(r, t) + cosine * odd.decay(r, t, start=np.abs) for r, cosine in places] for t in (0.02, 0.1)]
    )
    assert tube.temperature([[0.5, 0], [1, 0], [-1, 0]], [0.02, 0.1]) == approx(expected, abs=1e-6)


def test_sphere_under_uneven_flux_of_br_4_2():
    sphere = exact.SphereUnderUnevenFlux(radius=1, flux=1, flux_amplitude=1, initial=0, **UNIT)
    even, odd = (PolynomialWall([(0, 1, 1, 1)], (0, 0), n=2, loss=loss) for loss in (0, 2))  # of 1 and of cos(angle)
    expected = np.array([[even.rise(0, t, 1), even.rise(1, t, 1) + odd.rise(1, t, 1)] for t in (0.05, 0.2)])
    assert sphere.temperature([[0, 0, 0], [0, 0, 1]], [0.05, 0.2]) == approx(expected, abs=1e-6)
    assert sphere.mean_temperature(0.2) == approx(0.6)
