"""The case files that come with feheat, and picking among them."""

from collections.abc import Sequence
from pathlib import Path

from feheat.errors import FeheatError, InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped(kind: str) -> dict[str, Path]:
    """The cases of "validation" or "templates", by name. A wheel holds them in the package; a checkout, beside it."""
    for root in (_PACKAGE, _PACKAGE.parent):
        if paths := sorted((root / "cases" / kind).glob("*.toml")):
            return {path.stem: path for path in paths}
    raise FeheatError(f"This installation lacks its folder cases/{kind}. Install feheat again.")


def select(names: Sequence[str]) -> list[Path]:
    """The files for these names, each once. No names means every benchmark."""
    if not names:
        return list(shipped("validation").values())
    return list({path.resolve(): path for name in names for path in _named(name)}.values())


def benchmark_name(path: Path) -> str | None:
    """None for a user's own case, even if it has a benchmark's name."""
    return path.stem if shipped("validation").get(path.stem) == path.resolve() else None


def _named(name: str) -> list[Path]:
    path, benchmarks = Path(name), shipped("validation")
    if path.is_file():
        return [path]
    if name and path.is_dir():
        if not (paths := sorted(path.glob("*.toml"))):
            raise InputError(f"The folder {name} holds no .toml case files. Its subfolders are not searched.")
        return paths
    if name in benchmarks:
        return [benchmarks[name]]
    if name and (paths := [own for stem, own in benchmarks.items() if name.lower() in stem]):
        return paths
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no file or folder {name}.")
    raise InputError(f"No benchmark, file or folder is called '{name}'. {suggest(name, benchmarks, 'benchmarks')}")
