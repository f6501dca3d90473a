import math
import pickle
import random

import numpy as np
import pytest
from scipy.integrate import quad

from feheat.errors import InputError
from feheat.model.formula import FUNCTIONS, Lookup, Variable
from feheat.model.parsing import MAX_DEPTH, parse
from feheat.model.piecewise import approximate
from feheat.model.result_expressions import ResultExpression
from feheat.model.separation import linear_parts, separate
from feheat.model.values import POSITIVE, OutOfRange, Selector, Value

PYTHON = {**vars(math), "mod": lambda a, b: a % b, "where": lambda c, a, b: a if c else b, "sign": np.sign}
SMOOTH = [
    *("(@ + @)", "(@ - @)", "@ * @", "@ + @", "@ - @", "-@", "@ / (2 + (@)^2)", "(1.5 + sin(@))**cos(@)", "(@)^3"),
    *(f"{name}(@)" for name in ("sin", "cos", "tanh", "atan", "erf", "erfc", "radians")),
    *(f"{name}(sin(@)/2)" for name in ("tan", "sinh", "cosh", "exp", "asin", "acos", "degrees")),
    *(f"{name}(1 + (@)^2)" for name in ("log", "log10", "log2", "sqrt")),
    *("atan2(@, 2 + sin(@))", "hypot(@, 2 + sin(@))"),
]
KINKED = ["abs(@)", "min(@, @)", "max(@, @, @)", "where(@ > 0.31, @, @)", "mod(@, 0.713)"]
STEPPED = [
    *("floor(@ + 0.137)", "ceil(@ + 0.137)", "sign(@)", "(@ < @)", "(@ >= @)", "(@ != @)", "(-0.4 < @ <= 0.9)"),
    *("(@ > 0 and @ < 1)", "(@ > 0 or @ < 0)", "(not @ > 0)", "((@) % 0.713)"),
]
PRODUCTS = ["(@ + @)", "(@ - @)", "@ * @", "-@", "(@) / (2 + t^2)", "(@) / (2 + x^2)", "sin(@)", "cos(x - 2*t)"]
SWITCHES = ["where(t > 0.2, @, @)", "where(x > 0 and t < 0.5, @, @)", "where(x < 0.3, @, @)", "(not (x > 0 and t > 0))"]


def random_text(rng, forms, depth=3, names="xtT"):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice([*names, *names, "0", "1", "pi", f"{rng.uniform(0.1, 3):.3f}"])
    first, *rest = rng.choice(forms).split("@")
    return first + "".join(random_text(rng, forms, depth - 1, names) + part for part in rest)


def samples(seed, forms, count=400, **options):
    rng = random.Random(seed)
    for _ in range(count):
        text = random_text(rng, forms, **options)
        yield text, parse(text, {}, "xtT"), {name: rng.uniform(-1, 1) for name in "xtT"}


def in_python(text, point):
    return float(eval(text.replace("^", "**"), {**PYTHON, "sign": lambda a: float(np.sign(float(a))), **point}))


def value(text, variables="xyztT"):
    return Value(parse(text, {}, variables))


def test_the_random_formulas_use_every_function():
    assert all(f"{name}(" in "".join(SMOOTH + KINKED + STEPPED) for name in FUNCTIONS)


def test_values_are_those_of_python():
    for text, formula, point in samples(1, SMOOTH + KINKED + STEPPED, 1000):
        assert formula.evaluate(point) == pytest.approx(in_python(text, point), rel=1e-10, abs=1e-12), text


def test_derivatives_match_finite_differences():
    for text, formula, point in samples(2, SMOOTH + KINKED, 800):
        ahead, behind = (in_python(text, {**point, "T": point["T"] + step}) for step in (1e-6, -1e-6))
        assert formula.derivative("T").evaluate(point) == pytest.approx((ahead - behind) / 2e-6, 1e-4, 1e-5), text


def test_separated_products_add_up_to_the_formula():
    mixed = 0
    for text, formula, point in samples(3, PRODUCTS + SWITCHES, 600, names="xt"):
        if (products := separate(formula, "t")) is not None:
            assert all("t" not in rest.variables and factor.variables <= {"t"} for rest, factor in products), text
            found = sum(rest.evaluate(point) * factor.evaluate(point) for rest, factor in products)
            assert found == pytest.approx(in_python(text, point), abs=1e-10), text
            mixed += formula.variables == {"x", "t"}
    assert mixed > 200
    assert separate(parse("exp(-(x - t)^2)", {}, "xt"), "t") is None


def test_linear_parts_add_up_to_the_formula():
    linear = 0
    for text, formula, point in samples(4, PRODUCTS + SWITCHES, 600):
        if parts := linear_parts(formula, "T"):
            assert all("T" not in part.variables for part in parts)
            found = parts[0].evaluate(point) + parts[1].evaluate(point) * point["T"]
            assert found == pytest.approx(in_python(text, point), abs=1e-10), text
            linear += "T" in formula.variables
    assert linear > 100
    assert all(value(text).split_linear() is None for text in ("T*T", "1/T", "where(T > 0, T, 0)", "abs(T)"))


@pytest.mark.parametrize(
    ("text", "end", "expected"),
    [
        ("where(t < 3, 1, 0) + abs(t - 7.5) + min(t, 9)", 10, [3, 7.5, 9]),
        ("abs(t - 5) < 1e-5", 10, [5 - 1e-5, 5, 5 + 1e-5]),
        ("mod(t, 2) < 0.5", 5, [0.5, 2, 2.5, 4, 4.5]),
        ("floor(t)", 20_000, np.arange(1, 20_000)),
        ("sin(2*pi*t + 1) > 0", 8191, (np.arange(1, 16383) * np.pi - 1) / (2 * np.pi)),
        ("sin(t) + x", 10, []),
    ],
)
def test_corners(text, end, expected):
    np.testing.assert_allclose(value(text).corners(end), expected, rtol=0, atol=1e-9 * end)


def test_corners_of_random_pulses():
    rng = np.random.default_rng(5)
    for _ in range(10):
        edges = np.cumsum(10 ** rng.uniform(-5, 1, 6))
        text = " + ".join(f"({a!r} < t < {b!r})" for a, b in edges.reshape(-1, 2).tolist())
        np.testing.assert_allclose(value(text).corners(100), edges, rtol=0, atol=1e-9)


def test_antiderivatives_match_quadrature_while_their_table_grows():
    for text, formula, _ in samples(6, SMOOTH + KINKED[:3], 25, names="T", depth=2):
        integral = Value(formula).antiderivative()
        start = integral(np.array([0.25]))[0]
        for end in (0.5, -1.0, 2.0):
            exact = quad(lambda T, text=text: in_python(text, {"T": T}), 0.25, end, epsabs=1e-10, limit=200)[0]
            assert integral(np.array([end]))[0] - start == pytest.approx(exact, 1e-6, 1e-6), text


def test_a_narrow_peak_beside_a_table_is_not_stepped_over():
    flat = Value(Lookup((Variable("T"),), np.array([0.0, 1000.0]), np.array([2.0, 2.0])))
    low, high = (flat * value("1 + 1000*exp(-((T - 333)/0.2)^2)")).antiderivative()(np.array([0.0, 1000.0]))
    assert high - low == pytest.approx(2 * (1000 + 1000 * 0.2 * math.sqrt(math.pi)))


def test_polynomial_pieces_meet_their_tolerance():
    times = np.linspace(0, 10, 1001)
    pieces = approximate(lambda t: np.sin(t * t), np.array([0.0, 10.0]), 1e-8)
    np.testing.assert_allclose(pieces(times), np.sin(times**2), atol=1e-7)


def test_a_long_series_is_not_deep():
    text = "1" + "".join(f" {'+-'[n % 2]} sin({n}*t)/{n}" for n in range(1, 400))
    assert value(text)(t=0.3) == pytest.approx(1 + sum((-1) ** n * math.sin(n * 0.3) / n for n in range(1, 400)))


def test_the_deepest_formula_can_be_used():
    deep = value("sin(" * MAX_DEPTH + "T" + ")" * MAX_DEPTH)
    assert pickle.loads(pickle.dumps(deep)).slope(None, 0.0, np.zeros(1)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("x.real", "not arithmetic"),
        ("[1, 2]", "not arithmetic"),
        ("1,5", "decimals with a point"),
        ("2 x", "every product with"),
        ("sine(x)", "Did you mean 'sin'"),
        ("atan2(x)", "takes 2 arguments"),
        ("t", "cannot depend on time"),
        ("1+" * 6000 + "1", "expression_length"),
        ("-" * 5000 + "x", "expression_depth"),
        ("(" * 300 + "x" + ")" * 300, "expression_depth"),
        ("(0 < " * 60 + "x" + " < 2)" * 60, "too many chains"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, {}, "x")


def test_random_text_is_parsed_or_refused():
    rng = random.Random(7)
    words = [*"xt()+-*/^<=,.%'\"[]\\\0é 019", "sin", "where", " and ", " not ", " if ", "1e999", "9**9**9"]
    parsed = 0
    for _ in range(5000):
        try:
            assert parse("".join(rng.choices(words, k=rng.randint(0, 6))), {}, "xt").variables <= {"x", "t"}
            parsed += 1
        except InputError:
            continue
    assert parsed > 50


def test_a_value_out_of_bounds_says_where():
    conductivity = Value(parse("10 - T", {}, "T"), "materials.a.conductivity", POSITIVE)
    with pytest.raises(OutOfRange, match=r"materials\.a\.conductivity is -5 at T = 15"):
        conductivity(T=np.array([1.0, 15.0]))
    with pytest.raises(InputError, match="no such axis"):
        value("z")(np.zeros((2, 3)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [("x == 0.3", [0, 1, 0]), ("1000*x <= 300", [1, 1, 0]), ("x > 0.3", [0, 0, 1]), ("x != 0.3", [1, 0, 1])],
)
def test_selectors_forgive_round_off(text, expected):
    chosen = Selector(text, parse(text, {}, "x"))(np.array([[0.299, 0.1 + 0.2, 0.301]]), 1.0, "where")
    assert chosen.tolist() == expected


def test_quantities_read_the_summary():
    summary = {"probes": {"a": [1.0, 5.0], "hot spot": [2.0, 9.0]}, "temperature": {"max": 7.0}}
    difference = ResultExpression.parse('probes."hot spot" - max(probes.a, 0)', {})
    assert difference.value(summary) == 4
    assert difference.history(summary).tolist() == [1, 4]
    assert ResultExpression.parse("probes.a[0] >= limit or temperature.max < 8", {"limit": 3}).margin(summary) == 1
    with pytest.raises(InputError, match="Did you mean 'probes'"):
        ResultExpression.parse("probe.a", {}).value(summary)
    with pytest.raises(InputError, match=r"'probes\.a >= 80,5'"):
        ResultExpression.parse("probes.a >= 80,5", {})


def test_highest_and_lowest_look_over_all_reported_times():
    summary = {"probes": {"a": [1.0, 9.0, 4.0], "b": [0.0, 8.5, 1.0]}}
    for text, value in {"highest(probes.a) - probes.a": 5, "lowest(probes.a - probes.b)": 0.5}.items():
        assert ResultExpression.parse(text, {}).value(summary) == value
    assert ResultExpression.parse("highest(probes.a) <= 8", {}).margin(summary) == -1
    assert ResultExpression.parse("highest(probes.a)", {}).path is None


def test_a_condition_of_parameters_alone_has_a_margin():
    quantity = ResultExpression.parse("a + b <= 5 and 0 < a", {"a": 4, "b": 3})
    assert quantity.is_condition
    assert quantity.margin({}) == -2
