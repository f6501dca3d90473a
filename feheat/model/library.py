"""The material library: typical properties at room temperature, each with its source."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from feheat.errors import InputError, suggest

_NOTES = ("description", "source", "elastic_source")
_VARYING = "f(T)"


@cache
def _library() -> dict[str, Any]:
    return tomllib.loads(files("feheat.model").joinpath("library.toml").read_text(encoding="utf-8"))


def names() -> list[str]:
    return list(_library()["materials"])


def _entry(name: str) -> dict[str, Any]:
    key = re.sub(r"[\s-]+", "_", name.strip().lower()).replace("aluminum", "aluminium")
    if key not in _library()["materials"]:
        raise InputError(f"the library has no material '{name}'. {suggest(key, names(), 'materials')}")
    return _library()["materials"][key]


def options_of(name: str) -> dict[str, Any]:
    """Return the numbers that the user may choose in an entry, with their defaults."""
    return dict(_entry(name).get("options", {}))


def properties(name: str, options: dict[str, Any] | None = None) -> dict[str, Any]:
    """Return the keys of a `Material`, in SI units. The options take the place of their names in braces."""
    chosen = options_of(name) | (options or {})

    def filled(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: filled(entry) for key, entry in part.items()}
        if isinstance(part, list):
            return [filled(entry) for entry in part]
        return part.format_map(chosen) if isinstance(part, str) else part

    return {key: filled(value) for key, value in _entry(name).items() if key not in (*_NOTES, "options")}


def _shown(value: Any, scale: float) -> str:
    return f"{value * scale:g}" if isinstance(value, int | float) else _VARYING if value else ""


def library_markdown() -> str:
    """The whole library as a page of the manual."""
    lines = [
        "# Material library",
        "",
        "Written by `python -m feheat.model.schema docs`. [Inputs](inputs.md#material-library) says how to use it.",
        "The values are typical ones at room temperature. Where a second source is named, it gives the elastic data.",
        f"{_VARYING} marks a function of temperature, for [fire design](fire.md#materials).",
        "",
        "| `library` | Material | k, W/(m K) | ρ, kg/m³ | c, J/(kg K) | E, GPa | ν | α, 10⁻⁶/K | Source |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    scales = {"conductivity": 1, "density": 1, "specific_heat": 1, "youngs_modulus": 1e-9, "poisson_ratio": 1}
    for name, entry in _library()["materials"].items():
        numbers = [_shown(entry.get(k), scale) for k, scale in {**scales, "expansion": 1e6}.items()]
        sources = ", ".join(entry[key] for key in _NOTES[1:] if key in entry)
        lines.append(f"| `{name}` | {' | '.join([entry['description'], *numbers, sources])} |")
    lines += ["", "## Sources", "", *(f"- **{key}**: {text}" for key, text in _library()["sources"].items())]
    return "\n".join(lines) + "\n"
