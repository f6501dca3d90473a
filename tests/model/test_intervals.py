"""Interval bounds hold every value of a formula, and close in on it."""

import numpy as np
import pytest

from feheat.model.formula import FUNCTIONS, Lookup, Variable
from feheat.model.intervals import enclose
from feheat.model.parsing import parse

TEXTS = [f"{name}({', '.join(['x', 't', 'x*t'][:count])})" for name, (count, _) in FUNCTIONS.items()]
TEXTS += ["x + t", "x - t", "x*t", "x*x", "x/t", "x^2", "x^3", "x^-2", "x^-1", "abs(x)^t", "abs(x)^0.3", "mod(x, 0.7)"]
TEXTS += ["x < t", "x >= t", "floor(x) == 1", "x < 1 and t > 0", "x < 1 or not t > 0", "where(x > 0, sqrt(x), t)"]
TABLE = Lookup((Variable("x"),), np.array([-1, 0, 0.1, 0.1, 2]), np.array([0, 5, -3, 1, 2.0]))


@pytest.mark.parametrize("text", [*TEXTS, TABLE, TABLE.derivative("x")], ids=str)
def test_bounds_hold_and_are_tight_on_small_boxes(text):
    formula = parse(text, {}, ["x", "t"]) if isinstance(text, str) else text
    rng = np.random.default_rng(0)
    for width in (3.0, 1e-7):
        lows = {name: rng.uniform(-4, 3, (300, 1)) for name in "xt"}
        widths = {name: width * rng.random((300, 1)) for name in "xt"}
        low, high = enclose(formula, {name: (lows[name], lows[name] + widths[name]) for name in "xt"})
        with np.errstate(all="ignore"):
            values = formula.evaluate({name: lows[name] + widths[name] * rng.random((300, 200)) for name in "xt"})
        slack = 1e-12 * (1 + np.abs(values))
        assert ((values >= low - slack) & (values <= high + slack))[np.isfinite(values)].all()
    assert np.median((high - low)[np.isfinite(values[:, :1])]) < 1e-5
