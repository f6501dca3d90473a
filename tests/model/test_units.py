from pathlib import Path

import numpy as np
import pytest

from feheat.errors import FeheatWarning, InputError
from feheat.model import parameter_table, units
from feheat.model.parsing import parse
from feheat.model.scope import Scope

BTU, FOOT, INCH, POUND, RANKINE = 1055.056, 0.3048, 0.0254, 0.45359237, 5 / 9
SPELLINGS = [
    (units.CONDUCTIVITY, 1, "W/mK;W/m-K;W/m.K;W/m/K;W/(m·K);W m-1 K-1;W·m⁻¹·K⁻¹;W/m°C;W/m-°C;W/mC;W/m*K;W/m℃"),
    (units.CONDUCTIVITY, BTU / 3600 / FOOT / RANKINE, "BTU/(hr ft F);Btu/hr-ft-°F"),
    (units.CONDUCTIVITY, BTU * INCH / 3600 / FOOT**2 / RANKINE, "Btu·in/(h·ft²·°F);Btu-in/hr-ft2-F"),
    (units.CONDUCTANCE, 1, "W/m2K;W/m²K;W/m^2-K;W/(m^2 K);W/m**2/K;W/m2°C"),
    (units.RESISTANCE, 1e-4, "K cm2/W;°C-cm²/W;cm²K/W"),
    (units.RESISTANCE, 3600 * FOOT**2 * RANKINE / BTU, "h ft2 °F/Btu"),
    (units.SPECIFIC_HEAT, 1000, "kJ/kgK;J/g-°C;kJ/kgC"),
    (units.SPECIFIC_HEAT, BTU / POUND / RANKINE, "Btu/lb°F"),
    (units.EXPANSION, 1e-6, "ppm/°C;µm/m-°C;ppm/K"),
    (units.EXPANSION, 1 / RANKINE, "1/°F;/degF"),
    (units.LENGTH, INCH / 1000, "mil;thou"),
    (units.TIME, 3600, "h;hr;Hours"),
    (units.DENSITY, 1000, "g/cc;g/cm3;g/cm³"),
    (units.ANGLE, 180 / np.pi, "rad"),
    (units.CONDUCTIVITY, 1, "w/mk;W/MK;Wm-1K-1;mW/mmK;N/sK;W per m K"),
    (units.CONDUCTIVITY, 4184 / 3600, "kcal/mh°C;kcal/m h C"),
    (units.CONDUCTANCE, BTU / 3600 / FOOT**2 / RANKINE, "Btu/hft2F;BTU/HR-FT2-F;Btu/hr sq ft °R;Btuh/ft²F"),
    (units.RESISTANCE, 1, "m2KW-1;Km2/W"),
    (units.SPECIFIC_HEAT, BTU / POUND / RANKINE, "Btu/lb-R;Btu/lbmR"),
    (units.SPECIFIC_HEAT, 1e-6, "mJ/tonK;mJ/(ton K);mJ/tonne/K"),
    (units.DENSITY, 1e12, "ton/mm3;tonne/mm^3;t/mm³"),
    (units.POWER_DENSITY, BTU / 3600 / FOOT**3, "Btu/hr-ft3"),
    (units.EXPANSION, 1e-6 / RANKINE, "µin/in-°F"),
    (units.POWER, 1e6 * BTU / 3600, "MMBtu/h;MMBTU/hr"),
    (units.POWER, 1e3 * BTU / 3600, "kBtu/h;MBH"),
    (units.POWER, 1e3, "KW;kw"),
    (units.TIME, 1, "S;Sec;SECS;Seconds"),
    (units.LENGTH, 1e-3, "MM"),
    (units.PRESSURE, 1e6, "MPA;N/mm2"),
]


def scope(degrees="degC", **parameters):
    made = Scope(units.TEMPERATURE_UNITS[degrees], Path())
    made.define(parameters)
    return made


@pytest.mark.parametrize(("kind", "factor", "spellings"), SPELLINGS)
def test_datasheet_spellings_directly_and_through_a_parameter(kind, factor, spellings):
    for unit in spellings.split(";"):
        assert scope().number(f"3 {unit}", kind) == pytest.approx(3 * factor), unit
        assert scope(p=f"3 {unit}").number("2*p", kind) == pytest.approx(6 * factor), unit


@pytest.mark.parametrize(("degrees", "boiling"), [("degC", 100), ("K", 373.15), ("degF", 212)])
def test_temperatures(degrees, boiling):
    for text in ("100 degC", "100°C", "100 C", "100 ℃", "100 DEG C", "373.15 K", "212 °F", "212 deg. F", "671.67 degR"):
        assert scope(degrees).number(text, units.TEMPERATURE) == pytest.approx(boiling), text
        assert scope(degrees, hot=text).number("hot", units.TEMPERATURE) == pytest.approx(boiling), text
    with pytest.raises(InputError, match="absolute zero"):
        scope(degrees).number("-1 K", units.TEMPERATURE)


@pytest.mark.parametrize(("degrees", "kelvins"), [("degC", 1), ("K", 1), ("degF", 5 / 9)])
def test_the_same_physics_in_every_temperature_unit(degrees, kelvins):
    made = scope(degrees, rise="10 delta_degC", step="10 K", cold="0 degC")
    for raw in (20, "20 K", "36 degF", "2*rise", "2*step"):
        assert made.number(raw, units.TEMPERATURE_DIFFERENCE) * kelvins == pytest.approx(20), raw
    assert made.degrees.to_kelvin(made.number("cold + rise", units.TEMPERATURE)) == pytest.approx(283.15)
    table = {"of": "T", "table": [["0 degC", 10], ["100 degC", "0.3 W/(cm K)"]]}
    conductivity = made.value(table, units.CONDUCTIVITY, "T")
    middle = np.array([made.degrees.from_kelvin(323.15)])
    assert conductivity(T=middle) / kelvins == pytest.approx(20)
    assert conductivity.slope(None, 0, middle) / kelvins**2 == pytest.approx(0.2)


def test_kelvins_in_a_sum_get_a_warning():
    with pytest.warns(FeheatWarning, match="delta_degC"):
        scope(rise="300 K").number("rise + 20", units.TEMPERATURE)


@pytest.mark.parametrize(
    ("raw", "kind", "message"),
    [
        ("5 W/m2K", units.CONDUCTIVITY, "wrong dimension"),
        ("5 kg", units.LENGTH, "wrong dimension"),
        ("5 delta_degC", units.TEMPERATURE, "wrong dimension"),
        ("5 K/W", units.RESISTANCE, "wrong dimension"),
        ("5 smoots", units.LENGTH, "not a unit"),
        ("5 m^9^9^9", units.LENGTH, "not a unit"),
        ("1,5 mm", units.LENGTH, "decimals with a point"),
        ("1/2 in", units.LENGTH, "not a number"),
        ("1/k", None, "unknown name 'k'"),
        (True, units.LENGTH, "give a number"),
        ("1/0", units.LENGTH, "finite"),
        (float("nan"), units.LENGTH, "NaN"),
    ],
)
def test_refusals(raw, kind, message):
    with pytest.raises(InputError, match=message):
        scope().number(raw, kind)


def test_parameters_come_in_any_order_even_when_named_like_units():
    made = scope(r="1/h", q="2/k", w="3/K", h=25, k="2*h", K=6, **{"\N{MICRO SIGN}": 4})
    assert [made.parameters[name] for name in "rqw"] == [1 / 25, 2 / 50, 0.5]
    assert made.number("2*\N{MICRO SIGN}", None) == 8
    assert made.number("2 h", units.TIME) == 7200


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b", "b": "2*a"}, "circle"),
        ({"a": "b", "b": "2*cc"}, r"parameters\.b: unknown name 'cc'"),
        ({"T": 1}, "cannot use this name"),
        ({"True": 2}, "cannot use this name"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(InputError, match=message):
        scope(**parameters)


def test_tables_jump_and_hold_their_ends():
    table = scope().value({"of": "t", "table": [[0, 1], [1, 3], [1, 7]], "argument_unit": "min"}, units.POWER, "t")
    assert table(t=np.array([-5, 30, 61, 1e9])).tolist() == [1, 2, 7, 7]
    assert table.corners(100).tolist() == [60]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": [[0, 1], [2, 1], [1, 1]]}, "in order"),
        ({"table": [[0, 1], [0, 2], [0, 3]]}, "three rows"),
        ({"table": [[0, "1 kW"]], "unit": "kW"}, "both in its rows"),
        ({"table": [[0, 1]], "colum": "a"}, "Did you mean 'column'"),
        ({"table": [[0, 1]], "column": "a"}, "goes with `file`"),
        ({"table": [0, 1]}, "list of rows"),
        ({"file": "data\new.csv"}, "single quotes"),
        ({"file": "a" * 5000}, "there is no file"),
    ],
)
def test_bad_tables(keys, message):
    with pytest.raises(InputError, match=message):
        scope().value({"of": "t", **keys}, units.POWER, "t")


def test_python_functions_get_their_arguments_by_name():
    conductivity = scope().value(lambda T, x: x * T**2, units.CONDUCTIVITY, "xyzT")
    points, T = np.array([[2.0]]), np.array([3.0])
    assert conductivity(points, T=T) == 18
    assert conductivity.slope(points, 0, T) == pytest.approx(12)
    with pytest.raises(InputError, match="name the function's arguments"):
        scope().value(lambda time: time, units.POWER, "t")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("degrees", ["degC", "K", "degF"])
def test_differences_through_other_parameters_and_between_scales(degrees):
    made = scope(degrees, hot="100 degC", cold="363.15 K", gap="hot - cold", half="5 delta_degC", band="2*half")
    for raw in ("hot - cold", "gap", "band", "(gap + band)/2"):
        assert made.value(raw, units.TEMPERATURE_DIFFERENCE, "").constant == pytest.approx(10 / made.degrees.kelvins)
    made.value("cold + (hot - cold)*t/60", units.TEMPERATURE, "t")
    made.value("25*(cold - T)", units.FLUX, "T")


@pytest.mark.parametrize(
    ("degrees", "raw", "kind", "message"),
    [
        ("degC", "(base + rise)*(t > 5)", units.TEMPERATURE, "rise = -12.7778 °C"),
        ("degC", "rise + 20", units.TEMPERATURE, "delta_degF"),
        ("degC", "25*rise", units.FLUX, "delta_degF"),
        ("degF", "h*(70 - T)", units.FLUX, "factor of 1.8"),
        ("degF", "70 + ramp*t", units.TEMPERATURE, "factor of 1.8"),
    ],
)
def test_degrees_that_an_expression_would_misread_get_a_warning(degrees, raw, kind, message):
    made = scope(degrees, base="68 degF", rise="9 degF", total="base + rise", h="10 W/m2K", ramp="5 degF/min")
    with pytest.warns(FeheatWarning, match=message):
        made.value(raw, kind, "tT")


def test_physical_constants_are_not_units():
    with pytest.raises(InputError, match="not a unit"):
        scope(hot="300 k")


@pytest.mark.parametrize(
    ("factor", "spellings"),
    [
        (1, "W/mK2;W/mK^2;W/mK²;W/(m K2);J/kgK2;W/m2K4;m K/W;K·m/W;Nm;Pa s;Pas;Ωm"),
        (BTU / 3600 / FOOT / RANKINE**2, "Btu/hr-ft-F2;Btu/(h ft °F²)"),
        (1e-3, "mK/s;mK/m;mW/mK2"),
        (1e-8, "µΩcm;uOhm-cm"),
        (FOOT**3 / 60, "cfm"),
    ],
)
def test_units_of_parameters_that_no_key_measures(factor, spellings):
    for unit in spellings.split(";"):
        assert scope(p=f"3 {unit}").parameters["p"] == pytest.approx(3 * factor), unit


@pytest.mark.parametrize("unit", ["mK/W", "MBtu/h", "MBTU/hr-ft2", "mBtu/h", "ton", "ton/h", "ton/ft3", "kg/ms"])
def test_ambiguous_units_are_refused(unit):
    with pytest.raises(InputError, match="ambiguous"):
        scope(p=f"3 {unit}")


def test_the_key_decides_between_millikelvins_and_metre_kelvins():
    assert scope().number("3 mK/W", units.Kind("a resistance", "K/W")) == pytest.approx(3e-3)
    assert scope().number("3 mK/W", units.Kind("a resistivity", "m K/W")) == pytest.approx(3)
    with pytest.raises(InputError, match="wrong dimension"):
        scope().number("3 W/mK", units.Kind("a conductance", "W/K"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("speed", ["30 deg/s", "1800 °/min", "5 rpm", "5 rev/min", f"{np.pi / 6} rad/s"])
def test_an_angular_speed_is_converted_once(speed):
    made = scope(w=speed, half="w/2", tilt="30 deg", in_radians="radians(w)", in_degrees="degrees(w)")
    angles = "radians(w*t);w*t;radians(2*half*t);radians(tilt + half*t - 15);in_radians*t;radians(in_degrees*t)"
    for angle in angles.split(";"):
        assert made.value(f"sin({angle})", units.FLUX, "t")(t=1.0) == pytest.approx(0.5), angle
    assert made.value("cos(w*t + pi/2)", units.FLUX, "t")(t=1.0) == pytest.approx(-0.5)
    assert made.number("tilt + 2*w", units.ANGLE) == pytest.approx(90)


@pytest.mark.parametrize(
    ("speed", "raw", "message"),
    [
        ("30 deg/s", "sin(w*t*pi/180)", "radians already"),
        ("5 rpm", "sin(2*pi*w*t)", "radians already"),
        ("5 deg/min", "20 + w*t", "K/s"),
    ],
)
def test_a_second_conversion_of_an_angular_speed_is_refused(speed, raw, message):
    with pytest.raises(InputError, match=message):
        scope(w=speed).value(raw, units.TEMPERATURE, "t")


@pytest.mark.parametrize(
    ("degrees", "amplitude", "raw", "kind"),
    [
        *(("K", "5 degC", raw, units.TEMPERATURE) for raw in ("293 + amp", "amp + 293", "293 - amp", "77 + amp")),
        *(
            ("K", "5 degC", raw, units.TEMPERATURE)
            for raw in ("293 + amp*sin(t)", "293 + swing", "total", "base - amp")
        ),
        ("K", "5 degC", "where(t < 5, 293 + amp*t, 293)", units.TEMPERATURE),
        ("K", "5 degC", "25*(293 + amp - T)", units.FLUX),
        ("degC", "9 degF", "20 + amp", units.TEMPERATURE),
        ("degC", "9 degF", "base + amp*sin(t)", units.TEMPERATURE),
        ("degC", "300 K", "20 + amp", units.TEMPERATURE),
        ("degF", "5 degC", "68 + amp*t/60", units.TEMPERATURE),
    ],
)
def test_a_temperature_that_is_added_like_a_difference_is_refused(degrees, amplitude, raw, kind):
    made = scope(degrees, amp=amplitude, swing="2*amp", base="20 degC", total="base + amp")
    with pytest.raises(InputError, match="delta_degC"):
        made.value(raw, kind, "tT")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("raw", "kelvins"),
    [
        ("hot + 50", 423.15),
        ("hot - 250", 123.15),
        ("293 + rise", 298),
        ("rise + hot", 378.15),
        ("293 + (hot - cold)", 373),
        ("293 + (hot - 293)*min(t, 1)", 333.075),
        ("293 + excess*min(t, 1)", 333.075),
        ("hot*min(t, 1) + 293*max(1 - t, 0)", 333.075),
        ("(hot + cold)/2", 333.15),
        ("2*hot - cold", 453.15),
        ("where(t < 1, hot, 293)", 373.15),
    ],
)
def test_sums_whose_temperatures_are_temperatures(raw, kelvins):
    made = scope("K", hot="100 degC", cold="68 degF", rise="5 delta_degC", excess="hot - 293")
    assert made.value(raw, units.TEMPERATURE, "t")(t=0.5) == pytest.approx(kelvins)


@pytest.mark.parametrize("first", [1, "1 degC"])
def test_each_of_a_chain_of_parameters_is_parsed_a_few_times(first, monkeypatch):
    parsed = []
    monkeypatch.setattr(parameter_table, "parse", lambda *given, **keys: parsed.append(1) or parse(*given, **keys))
    chain = {f"p{n}": f"p{n - 1} + 1" for n in range(1500, 0, -1)}
    assert scope("K", **chain, p0=first).number("p1500", units.TEMPERATURE) == pytest.approx(
        1501 + 273.15 * (first != 1)
    )
    assert len(parsed) < 10 * len(chain)
