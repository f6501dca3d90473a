import html
import json
import re

import numpy as np
import pytest
from browser import opened

import feheat as fh
from feheat.api.result import record_of
from feheat.cli.closing import print_closing_table
from feheat.report.inputs import input_entries
from feheat.report.run_report import write_run_report

MARKUP = '</script><img src=x onerror="alert(1)"> $\\frac{$ {{ 7 * 7 }} & 温度'
STEEL = {"conductivity": 40, "density": 7800, "specific_heat": 500}
ELASTIC = STEEL | {"youngs_modulus": 2e11, "poisson_ratio": 0.3, "expansion": 1e-5}
TRANSIENT = {"analysis": {"type": "transient", "times": [20, 60]}, "initial": 0}


def bar(dim, **changes):
    """In the steady state its temperature is x in millimetres."""
    return {
        "geometry": {"shape": "box", "size": [0.1, 0.06, 0.04][:dim]},
        "mesh": {"size": 0.02},
        "materials": {"body": STEEL},
        "boundaries": {"xmin": {"temperature": 0}, "xmax": {"temperature": 100}},
        "probes": {"middle": [0.05, 0.03, 0.02][:dim]},
    } | changes


def report(keys, folder, **options):
    result = fh.solve(fh.Case.from_dict(keys), **options)
    write_run_report(record_of(result), folder)
    return result, folder / "report.html"


def text_of(path):
    page = path.read_text(encoding="utf-8").partition('<script id="viewer-data"')[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())


def change(page, action):
    drawn = page.get_attribute("#plot", "data-drawn")
    action()
    page.wait_for_selector(f'#plot:not([data-drawn="{drawn}"])')


def shrunk(path):
    """Drawing is slow without a graphics card."""
    page = path.read_text(encoding="utf-8")
    path.write_text(page.replace("</head>", "<style>#plot { width: 320px; height: 200px }</style></head>", 1), "utf-8")
    return path


def is_turned(page):
    eye = page.evaluate("plot._fullLayout.scene._scene.getCamera().eye")  # plot.layout lags behind a drag
    return eye != pytest.approx({"x": 1.3, "y": -1.55, "z": 1.1}, abs=0.05)


def drag_until_turned(page):
    """The camera follows the clock, and on a busy machine it can lose a short drag between two frames."""
    for _ in range(10):
        page.hover("#plot", position={"x": 150, "y": 100})
        box = page.locator("#plot").bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 130, box["y"] + 100, steps=3)
        page.mouse.up()
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        if is_turned(page):
            return
    pytest.fail("Dragging does not turn the solid.")


def trace(page, *keys):
    return [np.array(json.loads(page.evaluate(f"JSON.stringify(plot.data[0].{key})")), dtype=float) for key in keys]


def test_a_solid_can_be_cut_turned_and_stepped_through_time(tmp_path):
    ramp = {"xmin": {"temperature": 0}, "xmax": {"temperature": "100 * t / 1e9"}}
    keys = bar(3, boundaries=ramp, analysis={"type": "transient", "times": [5e8, 1e9]}, initial=0)
    with opened(shrunk(report(keys, tmp_path)[1])) as page:
        page.wait_for_selector("#plot[data-drawn]")
        change(page, lambda: page.select_option("#cut-axis", "0"))
        change(page, lambda: page.fill("#cut", "33"))
        x, y, z, T, *corners = trace(page, "x", "y", "z", "intensity", "i", "j", "k")
        assert x.max() == pytest.approx(33, abs=1e-3)
        assert pytest.approx(x, abs=0.01) == T
        a, b, c = (np.column_stack([x, y, z])[own.astype(int)] for own in corners)
        area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
        assert area == pytest.approx(2 * (33 * 60 + 33 * 40 + 60 * 40), rel=1e-4)

        change(page, lambda: page.fill("#frame", "0"))
        assert trace(page, "intensity")[0] == pytest.approx(x / 2, abs=0.01)
        change(page, lambda: page.select_option("#field", label="Heat flux (W/m²)"))
        assert trace(page, "intensity")[0] == pytest.approx(40 * 50 / 0.1, rel=1e-3)

        drag_until_turned(page)
        change(page, lambda: page.fill("#frame", "1"))
        assert is_turned(page)

        page.emulate_media(media="print")
        assert page.is_visible("#still img")
        assert not page.is_visible("#plot")


def test_a_section_shows_values_on_hover_and_users_text_stays_text(tmp_path):
    keys = bar(
        2,
        title=MARKUP,
        description=MARKUP,
        materials={MARKUP: STEEL},
        boundaries={MARKUP: {"on": "xmin", "temperature": 0}, "_hot": {"on": "xmax", "temperature": 100}},
        probes={MARKUP: [0.05, 0.03]},
        profiles={MARKUP: {"start": [0, 0], "end": [0.1, 0]}},
        checks=[{"quantity": "temperature.max", "max": 50, "source": MARKUP}],
        analysis={"type": "transient", "times": [1e5, 2e5]},
        initial="steady",
    )
    result, path = report(keys, tmp_path)
    assert "<img src=x" not in result._repr_html_()
    with opened(path) as page:
        page.wait_for_selector("#plot[data-drawn]")
        assert page.title() == page.inner_text("h1") == MARKUP
        assert page.inner_text(".notice.fail") == "Checks failed: 1 of 1."
        page.hover("#plot")
        T, x = re.match(r"([\d.]+) °C.*x = ([\d.]+)", page.locator(".hovertext").text_content()).groups()
        assert float(T) == pytest.approx(float(x), abs=0.06)
        step = trace(page, "dx")[0]
        change(page, lambda: page.evaluate("Plotly.relayout(plot, {'xaxis.range': [40, 50], 'yaxis.range': [20, 26]})"))
        assert trace(page, "dx")[0] < step / 4


def test_a_year_of_hours_stays_small_and_a_loaded_result_can_be_reported(tmp_path):
    boundaries = {"xmin": {"temperature": "10 * sin(t / 13751)"}}
    keys = bar(1, boundaries=boundaries, analysis={"type": "transient", "end": "365 d", "every": "1 h"}, initial=0)
    fh.solve(fh.Case.from_dict(keys | {"output": {"frames": 0}})).save(tmp_path / "first")
    folder = fh.load_result(tmp_path / "first").save(tmp_path / "again", report=True)
    assert (folder / "report.html").stat().st_size < 7e6
    assert {"temperature.png", "history.png"} <= {path.name for path in folder.iterdir()}
    with opened(folder / "report.html") as page:
        page.wait_for_selector("#plot[data-drawn]")
        assert page.inner_text("#frame-label") == "t = 365 d"
        assert trace(page, "y")[0][0] == pytest.approx(10 * np.sin(365 * 86400 / 13751), abs=1e-3)


def test_flows_are_listed_by_mechanism_and_balanced(tmp_path):
    boundaries = {"xmin": {"flux": 3000, "convection": {"h": 100, "ambient": 0}}}
    keys = bar(1, boundaries=boundaries, sources={"body": {"power": 1000}}, accuracy={"estimate": False})
    text = text_of(report(keys, tmp_path)[1])
    assert "xmin all -1000 40 40 40 flux 3000 convection -4000" in text
    assert "Total 4000 4000" in text
    assert "Biot, h L / k xmin 0.25" in text


def test_a_long_transient_lists_its_extremes_in_readable_times(tmp_path):
    boundaries = {"xmin": {"temperature": "10 * sin(2 * pi * t / (40 * 86400))"}}
    analysis = {"type": "transient", "end": "40 d", "every": "1 d"}
    keys = bar(1, boundaries=boundaries, analysis=analysis, initial=0, probes={"face": [0]})
    text = text_of(report(keys, tmp_path)[1])
    assert "Quantity t = 1 d t = 14 d t = 27 d t = 40 d Unit" in text
    assert re.search(r"Probe face -10\.0+ ± \S+ 30 d 10\.0+ ± \S+ 10 d °C", text)


def test_inputs_show_no_unit_that_would_mislead():
    keys = bar(2, probes={"edge": [0, "25 mm"]}, sources={"body": {"power": 40}})
    entries = input_entries(record_of(fh.solve(fh.Case.from_dict(keys))))
    assert entries["probes"][0].settings == [("at", "(0, 25 mm)")]
    assert entries["sources"][0].settings == [("power", "40 W/m")]


def test_the_titles_of_a_tall_picture_do_not_collide():
    keys = bar(2, geometry={"shape": "box", "size": [0.04, 0.5]}, probes={}, initial=0)
    ax = fh.solve(fh.Case.from_dict(keys | {"analysis": {"type": "transient", "end": 1e6}})).plot()
    assert ax.get_aspect() == 1 and ax.get_title("left") == ax.get_title("right") == ""
    assert ax.get_title().splitlines() == ["t = 11.574 d", "0 to 100 °C"]


def test_inputs_carry_their_units():
    material = {"conductivity": {"of": "T", "table": [[0, 40], [300, 30]]}, "density": "7.8 g/cm^3"}
    boundaries = {"xmin": {"convection": {"h": "2 * h0", "ambient": 50}}}
    keys = bar(2, temperature_unit="degF", parameters={"h0": 5}, materials={"body": material}, boundaries=boundaries)
    entries = input_entries(record_of(fh.solve(fh.Case.from_dict(keys))))
    assert dict(entries["materials"][0].settings) == {
        "conductivity": "against T: ((0, 40), (300, 30)) W/(m K)",
        "density": "7.8 g/cm^3",
    }
    assert dict(entries["boundaries"][0].settings) == {
        "convection h": "2 * h0 [W/(m² K)]",
        "convection ambient": "50 °F",
    }
    assert entries["probes"][0].settings == [("at", "(0.05, 0.03) m")]


WAVE = {"xmin": {"temperature": "10 * sin(2 * pi * t / 100)"}}
MELTING = {"body": STEEL | {"melting": {"temperature": 50, "latent_heat": 1e5, "range": 10}}}
TORCH = {"xmin": {"flux": 2e6, "ablation": {"temperature": 300, "latent_heat": 1e6}}}
AIR = {"xmin": {"convection": {"h": 500, "ambient": 100}}, "ymin": {"convection": {"h": 500, "ambient": 0}}}


@pytest.mark.filterwarnings("ignore::feheat.errors.FeheatWarning")
@pytest.mark.parametrize(
    ("keys", "heading", "picture"),
    [
        (bar(2, analysis={"type": "modes", "count": 3}), "Mode shapes", "modes"),
        (bar(1, analysis={"type": "periodic", "period": 100}, boundaries=WAVE), "Amplitude and lag", "lag"),
        (bar(1, materials=MELTING, **TRANSIENT), "Melting", "front"),
        (bar(1, boundaries=TORCH, **TRANSIENT), "Ablation", "recession"),
        (bar(1, materials={"body": ELASTIC}, stress={"reference": 0}, **TRANSIENT), "Thermal stress", "stress"),
        (bar(2, boundaries=AIR, accuracy={"temperature": 1e-5}), "Error estimates", "accuracy"),
    ],
)
def test_each_analysis_has_its_section(keys, heading, picture, tmp_path):
    assert text_of(report(keys, tmp_path)[1]).count(heading) >= 2
    assert (tmp_path / f"{picture}.png").exists()


def test_the_closing_table_and_the_report_show_convergence_and_design_figures(tmp_path, capsys):
    keys = bar(1, design={"bar": {"between": ["xmax", "xmin"]}}, sources={"body": {"power_density": "1e6 * sin(40*x)"}})
    result, path = report(keys, tmp_path, converge=True)
    print_closing_table(result.summary, tmp_path, has_report=True)
    for text in (" ".join(capsys.readouterr().out.split()), text_of(path)):
        assert "bar Equivalent conductivity 40 W/(m K)" in text
        assert "bar Thermal resistance 0.0025 m² K/W" in text
        assert "Order Extrapolated GCI" in text
