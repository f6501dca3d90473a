"""What a study prints and reports: units, inputs, and no round-off passed off as a trend."""

import html
import re

from typer.testing import CliRunner

from feheat.cli import app

WALL = """
parameters = { h = 50, L = "100 mm", spare = 2 }
geometry = { shape = "box", size = ["L"] }
materials.body.conductivity = "100 * spare"
boundaries = { xmin.flux = 2000, xmax.convection = { h = "h", ambient = 20 } }
probes = { hot = [0] }
checks = [{ quantity = "probes.hot", max = 70 }]
"""


def studied(folder, study):
    (folder / "case.toml").write_text(f"{WALL}study = {{ {study} }}")
    outcome = CliRunner().invoke(app, ["study", str(folder / "case.toml"), "--out", str(folder / "out")])
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    text = html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2]))
    return " ".join(outcome.stdout.split()), " ".join(text.split()), page.count("<img")


def test_a_sweep_has_units_and_inputs_and_draws_no_constant_result(tmp_path):
    values = "values = { h = [25, 50], L = [0.01, 0.4], spare = [2] }"
    printed, text, pictures = studied(tmp_path, f'type = "sweep", {values}, of.out = "boundaries.xmax.heat_flow"')
    for own in (printed, text):
        assert "h (W/(m² K)) L (m) spare out (W/m²) passed" in own
    assert "2 Pass the checks" in text
    assert "xmin flux 2000 W/m²" in text and "quantity probes.hot max 70" in text
    assert pictures == 0


def test_an_answer_comes_with_its_unit_and_its_checks(tmp_path):
    target = '"probes.hot - boundaries.xmax.mean" = 3'  # q L / k
    printed, text, _ = studied(tmp_path, f'type = "solve", vary.L = [0.01, 1], targets = {{ {target} }}')
    assert "0.3 m L" in text and "Every target is met. Checks passed: 1 of 1." in text
    for own in (printed, text):
        assert re.search(r"boundaries.xmax.mean \(K\) 3\.0+ ± \S+ 3 yes", own)
        assert re.search(r"probes.hot 63\.0+ ± \S+ ≤ 70 pass", own)
