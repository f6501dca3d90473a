import pytest
from typer.testing import CliRunner

import feheat as fh
from feheat.cli import app
from feheat.validation.catalogue import shipped

TEMPLATES = shipped("templates")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def new(*arguments):
    return CliRunner().invoke(app, ["new", *arguments])


@pytest.mark.parametrize("name", TEMPLATES)
def test_each_template_runs_without_a_warning(name):
    assert new(name).exit_code == 0
    result = fh.solve(f"{name}.toml")
    assert result.passed
    assert result.warnings == []


def test_a_file_is_never_overwritten(tmp_path):
    (tmp_path / "mine.toml").write_text("my work")
    outcome = new("steady", "mine.toml")
    assert outcome.exit_code == 2
    assert "exists" in outcome.stderr
    assert (tmp_path / "mine.toml").read_text() == "my work"


def test_a_folder_takes_the_file_and_a_missing_one_is_refused(tmp_path):
    (tmp_path / "here").mkdir()
    assert new("wall", "here").exit_code == 0
    assert (tmp_path / "here" / "wall.toml").read_bytes() == TEMPLATES["wall"].read_bytes()
    assert new("wall", "nowhere/wall.toml").exit_code == 2


@pytest.mark.parametrize(("arguments", "status"), [((), 0), (("stedy",), 2)])
def test_the_templates_are_listed(arguments, status, tmp_path):
    outcome = new(*arguments)
    assert outcome.exit_code == status
    assert all(f"  {name} " in outcome.output for name in TEMPLATES)
    assert not list(tmp_path.iterdir())
