"""BR is Belyaev and Ryadno (1982); KU is Kudinov, Eremin and Kudinov on ablation."""

import numpy as np
import pytest
from analytic.independent import ablated_depths
from pytest import approx
from scipy.integrate import fixed_quad, quad
from scipy.optimize import brentq
from scipy.special import erf, erfc, i0, iv, k0, kv

from feheat import analytic as exact
from feheat.errors import InputError

UNIT = {"conductivity": 1, "heat_capacity": 1}


def test_refractory_wall_of_br_2_1():
    wall = exact.KirchhoffWall(
        thickness=0.25, conductivity=0.72, temperature_coefficient=0.01, inner_temperature=1380, outer_temperature=50
    )
    # The square of k/k0 = 1 + 0.01 T is linear in x, and the flow is that of the conductivity at the mean temperature.
    assert wall.temperature([0.125]) == approx([(np.sqrt((14.8**2 + 1.5**2) / 2) - 1) / 0.01], abs=1e-6)
    assert wall.heat_flow() == approx(0.72 * (14.8 + 1.5) / 2 * (1380 - 50) / 0.25, abs=1e-4)


@pytest.mark.parametrize(("inner", "outer"), [(1200, -50), (100, 600)])
def test_a_tabulated_conductivity_carries_one_flow_through_a_pipe(inner, outer):
    table = np.array([[0, 1.5], [200, 0.7], [1000, 0.5]])
    pipe = exact.KirchhoffWall(
        thickness=1,
        start=1,
        symmetry="axial",
        conductivity={"table": table},
        inner_temperature=inner,
        outer_temperature=outer,
    )
    r = np.linspace(1.01, 1.99, 7)
    slope = (pipe.temperature(r + 1e-6) - pipe.temperature(r - 1e-6)) / 2e-6
    assert -2 * np.pi * r * np.interp(pipe.temperature(r), *table.T) * slope == approx(pipe.heat_flow())
    assert pipe.temperature([1, 2]) == approx([inner, outer])


def test_frank_kamenetskii_slab():
    slab = exact.FrankKamenetskiiSlab(thickness=2, origin=-1, conductivity=1, power_density=0.5)
    # T = 2 ln(cosh c / cosh cx) solves T'' + q e^T = 0 where q = 2 (c / cosh c)², which peaks at c tanh c = 1.
    c, peak = brentq(lambda c: 2 * (c / np.cosh(c)) ** 2 - 0.5, 0, 1), brentq(lambda c: c * np.tanh(c) - 1, 1, 2)
    assert slab.temperature([0, 1]) == approx([2 * np.log(np.cosh(c)), 0], abs=1e-9)
    assert slab.critical_power_density == approx(2 * (peak / np.cosh(peak)) ** 2, abs=1e-9)
    assert slab.heat_flow == approx(-quad(lambda x: 0.5 * np.exp(slab.temperature([x])[0]), 0, 1)[0])
    with pytest.raises(InputError, match="runs away"):
        exact.FrankKamenetskiiSlab(thickness=2, conductivity=1, power_density=1).temperature([0])


def test_surface_ignition_satisfies_its_integral_equation():
    pair = exact.SurfaceIgnition(
        first={"conductivity": 4, "heat_capacity": 1}, second=UNIT, flux=2, temperature_scale=5
    )
    t = 0.9 * pair.ignition_time
    heat = fixed_quad(
        lambda a: np.exp(pair.temperature([0], t * np.sin(a) ** 2)[:, 0] / 5) * np.sin(a), 0, np.pi / 2, n=16
    )[0]
    assert pair.temperature([0], t) == approx([2 / 3 * 2 * np.sqrt(t / np.pi) * heat], rel=1e-8)
    weak = exact.SurfaceIgnition(second=UNIT, flux=1, temperature_scale=1e10)
    constant = exact.HalfSpace(surface={"flux": 1}, initial=0, **UNIT)
    assert weak.temperature([0.01, 1], 1) == approx(constant.temperature([0.01, 1], 1), rel=1e-8)


def test_the_surface_blows_up_as_a_square_root_at_the_ignition_time():
    body = exact.SurfaceIgnition(second=UNIT, flux=1)
    t = 0.99 * body.ignition_time
    assert np.exp(body.temperature([0], t)) * np.sqrt(body.ignition_time - t) == approx([np.sqrt(np.pi) / 2], rel=0.05)


WATER = {
    "conductivity": 2.2,
    "density": 1000,
    "specific_heat": 2100,
    "melting": {"temperature": 0, "latent_heat": 3.34e5},
    "liquid": {"conductivity": 0.6, "specific_heat": 4200},
}


def test_freezing_water():
    lake = exact.NeumannProblem(initial=5, surface_temperature=-20, **WATER)
    ice, water = 2 * np.sqrt(2.2 / 2.1e6 * 36000), 2 * np.sqrt(0.6 / 4.2e6 * 36000)

    def stefan_condition(s):
        """The heat that the ice conducts away, less that from the water and the latent heat, at a front at s."""
        drawn = 2.2 * 20 * np.exp(-((s / ice) ** 2)) / (ice * erf(s / ice))
        brought = 0.6 * 5 * np.exp(-((s / water) ** 2)) / (water * erfc(s / water))
        return 2 / np.sqrt(np.pi) * (drawn - brought) - 3.34e8 * s / (2 * 36000)

    front, x = brentq(stefan_condition, 0.01, 0.2), np.array([0.02, 0.05])
    assert lake.front(36000) == approx(front)
    assert lake.temperature(x, 36000) == approx(20 * (erf(x / ice) / erf(front / ice) - 1))
    assert lake.liquid_fraction(36000, thickness=0.5) == approx(1 - front / 0.5)


def test_melting_ice_stores_the_heat_that_enters():
    ice, t = exact.NeumannProblem(initial=-10, surface_temperature=30, **WATER), 1000
    melted = quad(lambda x: 4.2e6 * ice.temperature([x], t)[0] + 3.34e8 + 2.1e7, 0, ice.front(t))[0]
    warmed = quad(lambda x: 2.1e6 * (ice.temperature([x], t)[0] + 10), ice.front(t), 1)[0]
    assert melted + warmed == approx(2 * t * ice.heat_flow(t), rel=1e-9)


def ku_slab(**options):
    unit = {"thickness": 1, "conductivity": 1, "density": 1, "specific_heat": 1, "initial": 0}
    return exact.AblatingSlab(flux=10, ablation={"temperature": 1, "latent_heat": 5}, **unit, **options)


def ku_depths(times, back="insulated"):
    return ablated_depths(times, flux=10, latent_heat=5, cold_back=back == "cold")


def test_ablating_slab_of_ku_with_an_insulated_back():
    slab = ku_slab()
    assert slab.onset_time == approx(np.pi / 400, rel=1e-9)
    assert slab.recession([0.005, 0.05, 0.3, 0.5, 0.7]) == approx([0, *ku_depths([0.05, 0.3, 0.5]), 1], abs=2e-6)
    assert slab.burn_through_time == approx(0.6)
    for t in (0.008, 0.05, 0.4, 0.59):
        front = slab.recession(t)
        assert 6 * front + fixed_quad(slab.temperature, front, 1, args=(t,), n=40)[0] == approx(10 * t, abs=1e-8)


def test_ablating_slab_of_ku_with_a_cold_back():
    assert ku_slab(back="cold").recession([0.1, 0.5, 1, 1e4]) == approx(
        [*ku_depths([0.1, 0.5, 1], "cold"), 0.9], abs=2e-6
    )


@pytest.mark.parametrize("back", ["insulated", "cold"])
def test_heat_balance_approximations_are_near_the_accurate_front(back):
    first, second = (ku_slab(back=back, approximation=f"heat-balance-{order}") for order in (1, 2))
    assert first.temperature([0], 1e-3) == approx([10 * np.sqrt(6e-3) / 2])
    assert second.temperature([0], 1e-3) == approx([3 * np.sqrt(15e-3)])
    times = {"insulated": [0.3, 0.5], "cold": [0.1, 0.5]}[back]
    accurate = ku_depths(times, back)
    assert first.recession(times) == approx(accurate, abs=0.015)
    assert second.recession(times) == approx(accurate, abs=0.015)
    assert first.onset_time < second.onset_time < np.pi / 400


def test_orbiting_source_of_br_5_1():
    plate = exact.OrbitingSource(conductivity=[1, 4], heat_capacity=1, power=1, radius=1, angular_velocity=2, loss=1)

    def series(r, angle):
        """Harmonic m of the angle from the source varies with r as Bessel functions of order m sqrt(4/1)."""
        m = np.arange(40)
        c = np.sqrt(1 + 2j * m)
        terms = iv(2 * m, c * min(r, 1)) * kv(2 * m, c * max(r, 1)) * np.exp(-1j * m * angle)
        return terms.real @ np.where(m, 1, 0.5) / np.pi

    expected = [series(0.5, 0), series(1.5, 0), series(1.5, -np.pi / 2)]
    assert plate.temperature([[0.5, 0], [1.5, 0], [0, -1.5]], 4 * np.pi) == approx(expected, abs=1e-8)
    assert plate.temperature([[0, 0.5]], np.pi / 4) == approx(expected[:1], abs=1e-8)


def test_a_source_at_rest_gives_a_bessel_function_of_distance():
    plate = exact.OrbitingSource(power=3, radius=1, angular_velocity=0, loss=4, **UNIT)
    points = np.array([[0, 0], [0.3, 0.2], [1.01, 0], [0, 0.99], [-3, 1]])
    expected = 3 / (2 * np.pi) * k0(2 * np.linalg.norm(points - [1, 0], axis=1))
    assert plate.temperature(points, 0) == approx(expected, abs=1e-9)


def test_regenerator_matches_the_integral_of_br_5_4():
    bed = exact.Regenerator(velocity=2, exchange=3, fluid_heat_capacity=1, wall_heat_capacity=6, inlet=1, initial=0)
    wall = 0.5 * np.exp(-3) * quad(lambda s: np.exp(-0.5 * s) * i0(2 * np.sqrt(1.5 * s)), 0, 4)[0]
    assert bed.temperature([2, 11], 5) == approx([wall, 0], abs=1e-10)
    rate = np.diff(bed.temperature([2], [5 - 1e-5, 5 + 1e-5])[:, 0])[0] / 2e-5
    assert bed.fluid_temperature([0, 2, 11], 5) == approx([1, wall + 2 * rate, 0])


def test_the_ignition_time_scales_with_effusivity_and_flux():
    unit = exact.SurfaceIgnition(second=UNIT, flux=1)
    pair = exact.SurfaceIgnition(first=UNIT, second={"conductivity": 4, "heat_capacity": 1}, flux=6)
    assert pair.ignition_time == approx(unit.ignition_time / 4)
    with pytest.raises(InputError, match="ignites at"):
        pair.temperature([0], pair.ignition_time)
