"""Every snippet of the manual runs, every link leads somewhere, and every example passes."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import feheat as fh
from feheat.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#: ]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_tutorial_step_by_step(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = tmp_path / "plate.toml"
    for language, text in blocks(ROOT / "docs" / "tutorial.md"):
        if language == "toml":
            case.write_text((case.read_text() if case.exists() else "") + text)
            assert fh.solve(case).passed
        elif language == "sh":
            assert CliRunner().invoke(app, shlex.split(text)[1:], catch_exceptions=False).exit_code == 0
        else:
            exec(text, {})


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "tutorial.md"], ids=lambda page: page.name)
def test_snippets(page, tmp_path, monkeypatch):
    """A whole case is solved. A part of one must fit the schema. Python runs from top to bottom."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases").symlink_to(ROOT / "cases")
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
        elif language == "toml":
            keys = tomllib.loads(text)
            if "shape" in keys.get("geometry", {}) and {"materials", "boundaries"} <= keys.keys():
                assert fh.solve(fh.Case.from_dict(keys)).passed
            else:
                has_body = "file" in keys.get("mesh", {}) or keys.get("geometry", {}).keys() & {"shape", "file"}
                body = {} if has_body else {"shape": "box", "size": [1]}
                fh.Case.from_dict(keys | {"geometry": body | keys.get("geometry", {})})


@pytest.mark.parametrize("path", sorted((ROOT / "cases").glob("*.*")), ids=lambda path: path.name)
def test_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(path))["result"] if path.suffix == ".py" else fh.solve(path)
    assert result.passed and result["energy.imbalance"] < 1e-3


@pytest.mark.parametrize("name", ["ground_cycles", "laser_pulse", "quenched_part", "thermal_bridge"])
def test_an_example_fails_with_a_wrong_conductivity(name):
    """The other examples take too long to be solved twice."""
    keys = fh.load(ROOT / "cases" / f"{name}.toml").to_dict()
    for material in keys["materials"].values():
        material["conductivity"] = f"1.1 * {material['conductivity']}"
    assert not fh.solve(fh.Case.from_dict(keys | {"accuracy": {"estimate": False}})).passed


@pytest.mark.parametrize("path", sorted((ROOT / "cases" / "validation").glob("*.toml")), ids=lambda path: path.stem)
def test_benchmarks(path, tmp_path):
    done = CliRunner().invoke(
        app, ["validate", str(path), "--out", str(tmp_path), "--no-report"], catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
