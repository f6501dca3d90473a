"""What users' programs and files rely on. Entries may be added here, and never changed or removed."""

import inspect
import json
from pathlib import Path

import pytest
from typer.main import get_command

import feheat as fh
from feheat.cli import app

HERE = Path(__file__).parent
FORMAT1 = HERE / "format1"


def arguments(owner):
    if hasattr(owner, "model_fields"):
        return list(owner.model_fields)
    return [name for name in inspect.signature(owner).parameters if name != "self"]


def dotted(tree, prefix=""):
    for key, value in tree.items():
        yield from dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


def surface():
    """Each public name, with the arguments, keys or flags that it takes."""
    found = {name: [] for name in fh.__all__}
    for name in fh.__all__:
        owner = getattr(fh, name)
        if inspect.isfunction(owner) or hasattr(owner, "model_fields"):
            found[name] = arguments(owner)
    for owner in (fh.Result, fh.StudyResult, fh.StateSpace, fh.CompactModel):
        for name, member in vars(owner).items():
            if not name.startswith("_"):
                found[f"{owner.__name__}.{name}"] = arguments(member) if inspect.isfunction(member) else []
    for name in fh.analytic.__all__:
        found[f"analytic.{name}"] = arguments(getattr(fh.analytic, name))
    for name, command in get_command(app).commands.items():
        words = (word for option in command.params for word in (*option.opts, *option.secondary_opts))
        found[f"feheat {name}"] = [word for word in words if word.startswith("-")]
    return found


def test_the_public_names_and_their_arguments_are_pinned():
    assert surface() == json.loads((HERE / "public_api.json").read_text())


def test_a_result_of_format_1_opens_whole():
    result = fh.load_result(FORMAT1)
    flux = 100 / (0.02 / 40 + 0.0095 + 0.03 / 1 + 1 / 50)
    assert result.times == pytest.approx([3600, 360_000])
    assert result["probes.surface"] == pytest.approx(flux / 50, rel=1e-4)
    assert result.heat_flow("joint") == pytest.approx(0.01 * flux, rel=1e-4)
    sides = [result.temperature_at((0.02, 0.005), region=name) for name in ("steel", "brick")]
    assert sides[0] - sides[1] == pytest.approx(0.0095 * flux, rel=1e-4)
    assert result.heat_flux_at((0.03, 0.005))[0] == pytest.approx(flux, rel=1e-4)


def test_a_case_of_format_1_gives_every_key_that_it_gave():
    result = fh.solve(FORMAT1 / "case.toml")
    assert result.passed
    assert set(dotted(result.summary)) >= set(dotted(fh.load_result(FORMAT1).summary))
