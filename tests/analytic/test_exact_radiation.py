import numpy as np
import pytest
from pytest import approx
from scipy.constants import sigma
from scipy.stats import qmc

from feheat import analytic as exact


def test_rod_in_a_tube():
    bore = 300 + 5000 * np.log(1.1) / (2 * np.pi * 50)
    gap = {"shape": "cylinder", "radii": [0.1, 0.2], "emissivities": [0.8, 0.5]}
    rod = exact.ConcentricEnclosure(power=5000, outer_temperature=bore, temperature_unit="K", **gap).temperature
    assert rod == approx((bore**4 + 5000 * (1 / 0.8 + 0.5 * (1 / 0.5 - 1)) / (0.2 * np.pi * sigma)) ** 0.25)
    in_celsius = exact.ConcentricEnclosure(inner_temperature=rod - 273.15, outer_temperature=bore - 273.15, **gap)
    assert in_celsius.heat_flow == approx(5000)


def test_spheres_of_the_nemocrys_elmer_verification():
    gap = {"shape": "sphere", "radii": [0.5, 0.9], "emissivities": [0.8, 0.5], "temperature_unit": "K"}
    surface = exact.ConcentricEnclosure(power=3e4, outer_temperature=1081.710, **gap).temperature
    source = 3e4 / (4 / 3 * np.pi * (0.5**3 - 0.4**3))
    heater = exact.Sphere(
        radius=0.5, inner_radius=0.4, conductivity=20, power_density=source, outer={"temperature": surface}
    )
    assert surface**4 == approx(1081.710**4 + 3e4 * (1 / 0.8 + (0.5 / 0.9) ** 2 * (1 / 0.5 - 1)) / (np.pi * sigma))
    rise = source / (3 * 20) * ((0.5**2 - 0.4**2) / 2 + 0.4**3 * (1 / 0.5 - 1 / 0.4))
    assert heater.temperature([0.4]) == approx([surface + rise])


def test_closed_boxes_sum_to_one():
    a, b, c = 1, 2.5, 0.1
    sides = [
        exact.PerpendicularRectangles(length=edge, widths=[other, c]).view_factor for edge, other in ((a, b), (b, a))
    ]
    assert exact.ParallelRectangles(size=[a, b], gap=c).view_factor + 2 * sum(sides) == approx(1, abs=1e-12)
    duct = exact.ParallelStrips(width=a, gap=b).view_factor + 2 * exact.AngledStrips(widths=[a, b]).view_factor
    assert duct == approx(1)
    assert exact.AngledStrips(widths=[1, 1], angle=60).view_factor == approx(0.5)


def test_discs():
    assert exact.CoaxialDiscs(radii=[1, 1], gap=1).view_factor == approx((3 - np.sqrt(5)) / 2)
    assert exact.CoaxialDiscs(radii=[1e-6, 2], gap=1).view_factor == approx(4 / 5)


@pytest.mark.parametrize(("shade", "position"), [([0.5, 0.5], 0.75), ([1.3, 0.2], 0.2)])
def test_shaded_squares_match_counted_rays(shade, position):
    start, end = np.split(qmc.Sobol(4, seed=1).random(2**17) - 0.5, 2, axis=1)
    clear = np.any(np.abs(start + position * (end - start)) > np.divide(shade, 2), axis=1)
    counted = np.mean(clear / (np.pi * (1 + np.sum((end - start) ** 2, axis=1)) ** 2))
    squares = exact.ParallelRectangles(size=[1, 1], gap=1, shade=shade, shade_position=position)
    assert squares.view_factor == approx(counted, abs=1e-4)


def test_long_shaded_rectangles_are_strips():
    rectangles = exact.ParallelRectangles(size=[2, 1e7], gap=1, shade=[0.7, 1e7])
    assert rectangles.view_factor == approx(exact.ParallelStrips(width=2, gap=1, shade=0.7).view_factor, abs=1e-6)
