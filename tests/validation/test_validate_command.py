import json
import re

import pytest
from browser import opened
from typer.testing import CliRunner

from feheat.cli import app
from feheat.validation import benchmark as benchmark_module
from feheat.validation.catalogue import select, shipped

BENCHMARKS = shipped("validation")
WALL = """
geometry = { shape = "box", size = [0.5] }
materials.body.conductivity = 2
boundaries = { xmin.temperature = 10, xmax.temperature = 0 }
probes.middle = [0.25]
"""


def check(keys, quantity="boundaries.xmin.heat_flow"):
    return f'[[checks]]\nquantity = "{quantity}"\n{keys}\n'


RIGHT, WRONG = check("expected = 40\ntolerance = 1e-6"), check("expected = 41\ntolerance = 0.5")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def validate(*arguments):
    return CliRunner().invoke(app, ["validate", *arguments])


def summary_of(*arguments, status):
    outcome = validate(*arguments, "--json", "--no-report")
    assert outcome.exit_code == status, outcome.output
    return json.loads(outcome.stdout)


def test_named_benchmarks_pass_and_are_written(tmp_path):
    summary = summary_of("nafems_t3", "layered_pipe", status=0)
    assert [own["name"] for own in summary["benchmarks"]] == ["nafems_t3", "layered_pipe"]
    assert [own["kind"] for own in summary["benchmarks"][0]["checks"]] == ["published", "exact"]
    assert json.loads((tmp_path / "validation.out" / "validation.json").read_text()) == summary


@pytest.mark.parametrize(
    "name", ["nafems_t2", "nafems_t3", "code_aster_tplv07", "layered_pipe", "sphere_flux", "elliptic_prism"]
)
def test_conductivity_one_percent_off_fails(name, tmp_path):
    text = BENCHMARKS[name].read_text(encoding="utf-8")
    model, mark, checks = text.partition("[[checks]]")

    def scaled(match):
        return re.sub(r"[\d.]+", lambda number: repr(1.01 * float(number[0])), match[0])

    (tmp_path / "off.toml").write_text(re.sub(r"conductivity = .*", scaled, model) + mark + checks, encoding="utf-8")
    (entry,) = summary_of("off.toml", status=1)["benchmarks"]
    assert entry["worst"] > 3


def test_a_folder_runs_all_its_cases_and_one_failure_fails_it(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "a.toml").write_text(WALL + WRONG)
    (tmp_path / "mine" / "b.toml").write_text(WALL + RIGHT)
    summary = summary_of("mine", status=1)
    assert [own["passed"] for own in summary["benchmarks"]] == [False, True]
    assert summary["benchmarks"][0]["worst"] == pytest.approx(2)


def test_a_broken_limit_fails_beside_a_good_reference(tmp_path):
    (tmp_path / "case.toml").write_text(WALL + RIGHT + check("max = 30"))
    assert not summary_of("case.toml", status=1)["passed"]


HAND_METHOD = check(
    'expected = { exact = "RectangleWithSource", size = [1, 1], conductivity = 1, power_density = 1, '
    'approximation = "ritz", at = [0.5, 0.5] }\ntolerance = 0',
    "probes.middle",
)


@pytest.mark.parametrize("checks", ["", check("max = 50"), HAND_METHOD])
def test_a_case_without_a_reference_is_refused(checks, tmp_path):
    (tmp_path / "case.toml").write_text(WALL + checks)
    outcome = validate("case.toml")
    assert outcome.exit_code == 2
    assert "case.toml" in outcome.stderr
    assert "no reference" in outcome.stderr


def test_hand_methods_are_compared_and_not_judged(tmp_path):
    (entry,) = summary_of("square_with_source", status=0)["benchmarks"]
    errors = {own["method"]: own["relative_error"] for own in entry["hand_methods"]}
    by_hand = {"ritz": 0.3125, "kantorovich": 0.3026, "trefftz": 53 / 180}
    assert errors == pytest.approx({name: value / 0.2946854 - 1 for name, value in by_hand.items()}, abs=3e-4)
    (tmp_path / "case.toml").write_text(WALL + RIGHT + HAND_METHOD)
    assert summary_of("case.toml", status=0)["passed"]


def test_a_benchmark_that_raises_fails_and_the_others_run(monkeypatch, tmp_path):
    solve = benchmark_module.solve
    monkeypatch.setattr(benchmark_module, "solve", lambda case: 1 / 0 if "T2" in case.title else solve(case))
    outcome = validate("nafems_t2", "layered_pipe", "--json")
    assert outcome.exit_code == 1
    assert [own["passed"] for own in json.loads(outcome.stdout)["benchmarks"]] == [False, True]
    assert "ZeroDivisionError" in outcome.stderr
    assert "ZeroDivisionError" in (tmp_path / "validation.out" / "validation.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "words"),
    [("nafems_t33", "Did you mean 'nafems_t3'"), ("lost.toml", "no file"), (".", "no .toml"), ("", "No benchmark")],
)
def test_names_that_pick_nothing_are_refused(name, words):
    outcome = validate(name)
    assert outcome.exit_code == 2
    assert words in outcome.stderr


def test_part_of_a_name_picks_a_family_once():
    assert [path.stem for path in select(["ISO10211", "iso10211_case2"])] == [f"iso10211_case{n}" for n in (1, 2, 3, 4)]


def test_the_list_runs_nothing(tmp_path):
    assert json.loads(validate("--list", "--json").stdout).keys() == BENCHMARKS.keys()
    assert not list(tmp_path.iterdir())


def test_the_report_in_a_browser(tmp_path):
    title = "<b>Wall</b> & $x$"
    (tmp_path / "case.toml").write_text(f'title = "{title}"' + WALL + WRONG)
    outcome = validate("nafems_t3", "square_with_source", "case.toml", "--full", "--out", "report")
    assert outcome.exit_code == 1
    assert "2 of 3 benchmarks pass" in outcome.stdout
    with opened(tmp_path / "report" / "validation.html") as page:
        assert "fails" in page.inner_text("#verdict")
        assert page.locator("#verdicts tbody td:last-child").all_inner_texts() == ["pass", "pass", "FAIL"]
        assert page.locator(".benchmark img").count() == 3
        assert page.locator("#benchmark-1 .tag").all_inner_texts() == ["published", "exact"]
        assert "+6.0%" in page.inner_text(".hand-methods")
        assert page.locator("#orders tbody tr").count() == 2
        assert page.locator("#coverage tbody tr").count() == 3
        page.get_by_role("link", name=title).click()
        assert title in page.inner_text(":target h3")
        assert page.pdf().startswith(b"%PDF")
