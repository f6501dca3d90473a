"""Every kind of analysis and study still gives what it gave in the first release, and its saved result still opens."""

import json
import tarfile
import tomllib
from pathlib import Path

import numpy as np
import pytest

import feheat as fh

FORMAT1 = Path(__file__).parent / "format1"
KINDS = tomllib.loads((FORMAT1 / "kinds.toml").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format1")
    with tarfile.open(FORMAT1 / "kinds.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def read(path):
    return json.loads(path.read_text())


def shapes(value, path=""):
    """Yield each path with its type. A list of numbers keeps its length; any other list may grow or shrink."""
    if isinstance(value, dict):
        yield path, "table"
        for key, entry in value.items():
            yield from shapes(entry, f"{path}.{key}")
    elif isinstance(value, list):
        yield path, "list"
        if value and all(entry is None or type(entry) in (int, float) for entry in value):
            yield path, f"{len(value)} numbers"
        for entry in value:
            yield from shapes(entry, f"{path}[]")
    else:
        yield path, "key"
        if value is not None:
            yield path, "number" if type(value) in (int, float) else type(value).__name__


@pytest.mark.parametrize("kind", KINDS)
def test_a_case_gives_every_key_that_it_gave_in_the_same_shape(kind, released, monkeypatch):
    monkeypatch.chdir(FORMAT1)
    case = fh.Case.from_dict(KINDS[kind])
    if case.study:
        outcome = fh.run_study(case, workers=1)
        for name, columns in read(released / kind / "columns.json").items():
            assert list(outcome.tables[name][0])[: len(columns)] == columns
    else:
        outcome = fh.solve(case, converge=kind.endswith("converge"))
    before = read(released / kind / "summary.json")
    assert set(shapes(before)) - set(shapes(json.loads(json.dumps(outcome.summary)))) == set()
    assert outcome.passed == before["passed"]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("sweep", "uncertainty")])
def test_a_saved_result_opens_whole(kind, released, tmp_path):
    result = fh.load_result(released / kind)
    summary = read(released / kind / "summary.json")
    assert result.summary | {"timings": None} == summary.get("result", summary) | {"timings": None}
    result.save(tmp_path)
    for opened in (result, fh.load_result(tmp_path)):
        for name, frames in read(released / kind / "fields.json").items():
            for time, (shape, total) in zip(list(opened.times) or [None], frames, strict=True):
                field = opened.field(name, time=time)
                assert (list(field.shape), np.nansum(np.abs(field))) == (shape, pytest.approx(total, rel=1e-6))
                assert len(opened.points(time=time)) == len(field)
    assert "<table" in result._repr_html_()
