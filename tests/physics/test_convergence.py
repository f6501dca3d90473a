"""Observed against theoretical order, on manufactured solutions."""

import numpy as np
import pytest
from mapped_grids import SOLID_TYPES, grid, ring, wavy
from toml_cases import orders, solved

import feheat as fh
from feheat.mesh.cells import CELL_TYPES

TENSOR = np.array([[2.0, 0.4, 0.1], [0.4, 1.0, -0.2], [0.1, -0.2, 1.5]])
WAVE = np.array([1.3, -0.9, 1.1])


def rms_error(result, exact, points):
    return np.sqrt(np.mean((result.temperature_at(points) - exact(points.T)) ** 2))


@pytest.mark.parametrize("name", SOLID_TYPES)
def test_order_in_space_on_distorted_cells_with_a_full_tensor(name):
    cell = CELL_TYPES[name]
    k, wave = TENSOR[: cell.dim, : cell.dim], WAVE[: cell.dim]
    exact = "sin(" + " + ".join(f"{w}*{axis}" for w, axis in zip(wave, "xyz", strict=False)) + " + 0.5)"
    points = wavy(np.random.default_rng(0).uniform(0.05, 0.95, (cell.dim, 400))).T
    errors = []
    for count in (3, 6) if cell.dim == 3 else (6, 12):
        case = fh.Case(
            mesh=fh.MeshOptions(file=grid(name, count, wavy), order=cell.order),
            materials={"body": fh.Material(conductivity=k.tolist())},
            sources={"body": fh.Source(power_density=f"{wave @ k @ wave}*{exact}")},
            boundaries={"all": fh.Boundary(on="*", temperature=exact)},
        )
        errors.append(rms_error(fh.solve(case), lambda x: np.sin(wave @ x + 0.5), points))
    assert orders(errors)[0] == pytest.approx(cell.order + 1, abs=0.3)


@pytest.mark.parametrize(("name", "flow_order"), [("triangle", 2), ("triangle6", 4), ("quad9", 4)])
def test_heat_flow_through_a_curved_wall_converges_at_twice_the_order(name, flow_order):
    exact = 2 * np.pi / (np.log(2) + 1 / (3 * 2))
    errors = []
    for count in (4, 8):
        mesh = {"file": ring(name, (count, 8 * count), 1, 2), "order": CELL_TYPES[name].order}
        text = """
            materials.body.conductivity = 1
            boundaries.bore = { where = "x^2 + y^2 < 2", temperature = 1 }
            boundaries.skin = { where = "x^2 + y^2 > 2", convection = { h = 3, ambient = 0 } }
        """
        errors.append(solved(text, mesh=mesh).heat_flow("bore") - exact)
    assert orders(errors)[0] == pytest.approx(flow_order, abs=0.3)


def test_gmsh_curves_the_cells_of_a_ball():
    text = """
        geometry = { shape = "sphere", radius = 1 }
        materials.body.conductivity = 1
        sources.body.power_density = 6
        boundaries.outer.temperature = 0
    """
    linear, quadratic = (solved(text, mesh={"size": 0.3, "order": order})["temperature.mean"] for order in (1, 2))
    assert abs(quadratic - 0.4) < 2e-4 < 5e-3 < abs(linear - 0.4)


# The solution (1 + x) sin(t) + 1 lies in the space of the cells, so only the error in time remains.
IN_TIME = """
    geometry = { shape = "box", size = [1] }
    mesh.size = 0.5
    materials.body = { conductivity = 0.05, heat_capacity = 1 }
    sources.body.power_density = "(1 + x)*cos(t)"
    boundaries.xmin.flux = "-0.05*sin(t)"
    boundaries.xmax.convection = { h = 0.1, ambient = "2.5*sin(t) + 1" }
    initial.temperature = 1
    probes.middle = [0.5]
"""


@pytest.mark.parametrize(
    ("scheme", "order"), [("explicit", 1), ("implicit", 1), ("crank-nicolson", 2), ("adaptive", 3)]
)
def test_order_in_time(scheme, order):
    from toml_cases import problem_of

    from feheat.analyses.start import initial_state
    from feheat.analyses.stepping import runge_kutta
    from feheat.solvers.context import RunContext

    errors = []
    for count in (50, 100):
        problem = problem_of(IN_TIME, analysis={"type": "transient", "end": 1, "scheme": scheme, "step": 1 / count})
        stepper = runge_kutta(problem, 1.0, RunContext())
        state = stepper.restart(stepper.at_start(initial_state(problem)))
        for end in np.linspace(0, 1, count + 1)[1:]:
            state = stepper.step(state, end, None).after
        errors.append(np.abs(state.u - (1 + problem.mesh.points[:, 0]) * np.sin(1) - 1).max())
    assert orders(errors)[0] == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("stiffness", [0.1, 3, 30, 1000])
def test_steps_meet_the_tolerance_where_a_load_drives_a_quick_mode(stiffness):
    text = f"""
        geometry = {{ shape = "box", size = [1] }}
        mesh.size = 1
        materials.body = {{ conductivity = 1, heat_capacity = 1 }}
        sources.body.power_density = "{stiffness}*(sin(t) - T) + cos(t)"
        initial.temperature = 0
        analysis = {{ type = "transient", end = 30, every = 3, scheme = "adaptive", tolerance = 1e-4 }}
    """
    result = solved(text)
    assert 1e-6 < np.abs(result.history("temperature.mean") - np.sin(result.times)).max() < 1e-4


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("scheme", ["adaptive", "projection"])
def test_the_error_in_time_stays_below_the_tolerance(scheme, tolerance):
    times = np.array([1.0, 5.0, 20.0])
    result = solved(IN_TIME, analysis={"type": "transient", "times": times, "scheme": scheme, "tolerance": tolerance})
    assert result.history("probes.middle") == pytest.approx(1.5 * np.sin(times) + 1, abs=tolerance)
    assert result["energy.imbalance"] < 1e-9
