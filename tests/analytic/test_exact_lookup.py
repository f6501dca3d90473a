import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from feheat import analytic
from feheat.analytic.lookup import describe, reference_value
from feheat.errors import InputError

MANUAL = Path(__file__).parents[2] / "docs" / "exact-solutions.md"
SLAB = {"exact": "Slab", "thickness": 2, "conductivity": 4, "xmin": {"temperature": 10}, "xmax": {"temperature": 0}}
LAYERS = [{"name": name, "thickness": 1, "conductivity": 1} for name in "ab"]
WALL = {"exact": "LayeredWall", "layers": LAYERS, "contacts": [{"resistance": 1}], "inner": {"temperature": 3}}
WALL["outer"] = {"temperature": 0}
BOX = {"exact": "Box", "size": [1, 1], "conductivity": 1, "surface": {"temperature": 0}, "ymax": {"temperature": 1}}


@pytest.mark.parametrize(
    ("spec", "time", "expected"),
    [
        (SLAB, None, 5),
        (SLAB | {"at": [0.5]}, None, 7.5),
        (SLAB | {"initial": 1, "heat_capacity": 1}, 0, 1),
        (SLAB | {"result": "heat_flow", "on": "xmax"}, None, -20),
        (SLAB | {"result": "decay_rates", "index": 9, "diffusivity": 4}, None, 100 * np.pi**2),
        (WALL | {"in": "b"}, None, 1),
        (WALL | {"result": "resistance"}, 5, 3),
        (BOX | {"at": [0.5, 0.5]}, None, 0.25),
    ],
)
def test_a_table_gives_a_number(spec, time, expected):
    assert reference_value(spec, point=[1, 0.3, 0.2], time=time) == approx(expected)


@pytest.mark.parametrize(
    ("spec", "time", "message"),
    [
        (SLAB | {"exact": "slab"}, None, "Did you mean 'Slab'"),
        ({"thickness": 1}, None, "Name an exact solution"),
        (SLAB | {"result": "heatflow"}, None, "Did you mean 'heat_flow'"),
        (SLAB | {"result": "__class__"}, None, "has no result"),
        (SLAB | {"thicknes": 1}, None, "Did you mean 'thickness'"),
        (SLAB | {"xmin": {"h": 1, "ambiant": 2}}, None, "xmin: .*Did you mean 'ambient'"),
        (SLAB | {"xmin": {"h": 1}}, None, "needs an ambient"),
        (SLAB | {"xmin": {"flux": 1}, "xmax": {}}, None, "no steady state"),
        (SLAB | {"thickness": -1}, None, "thickness must be positive"),
        (SLAB | {"thickness": "2 mm"}, None, "number in SI units"),
        (SLAB | {"thickness": 0.5}, None, "outside"),
        (SLAB | {"heat_capacity": 1}, 1, "initial"),
        (SLAB | {"initial": 1}, 1, "heat_capacity"),
        (SLAB | {"result": "decay_rates", "diffusivity": 1}, None, "Pick one with index"),
        (SLAB | {"result": "stress"}, None, "youngs_modulus"),
        (SLAB, -1, "t must be zero or more"),
        ({"exact": "Sphere", "conductivity": 1}, None, "needs radius"),
        ({"exact": "HalfSpace", "conductivity": 1, "surface": {}, "initial": 0}, None, "Give a time"),
        (WALL, None, "Name its side"),
        (BOX | {"result": "heat_flow", "on": "ymax"}, None, "unbounded"),
    ],
)
def test_bad_tables_are_refused(spec, time, message):
    with pytest.raises(InputError, match=message):
        reference_value(spec, point=[1, 0.3], time=time)


@pytest.mark.parametrize("name", sorted(set(analytic.__all__) - {"Contact", "Face", "History", "Layer"}))
def test_every_solution_is_described_and_in_the_manual(name):
    assert re.fullmatch(rf"{name}: .+ \(.+\)\.", describe({"exact": name}))
    assert f"`{name}`" in MANUAL.read_text(encoding="utf-8")


def test_the_manuals_check_gives_the_published_value():
    (check,) = tomllib.loads(re.search(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)[1])["checks"]
    assert reference_value(check["expected"], point=[0.6, 0.2], time=None) == approx(18.25, abs=0.005)
