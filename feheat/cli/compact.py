"""`feheat export` and `feheat mission`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feheat.cli.console import AsJson, Settings, guarded, load_case, print_json, printable
from feheat.errors import InputError, collect_warnings

if TYPE_CHECKING:
    from feheat.compact.model import CompactModel

ModelPath = Annotated[Path, typer.Argument(metavar="CASE", help="A case file, or a model that was exported as .npz.")]
Films = Annotated[
    list[str] | None,
    typer.Option("--film", metavar="NAME=H", help="A film coefficient in W/(m² K), within analysis.film_ranges."),
]


def _model(path: Path, settings: list[str] | None, films: list[str] | None) -> "CompactModel":
    try:
        coefficients = {name.strip(): float(h) for name, _, h in (film.rpartition("=") for film in films or ())}
    except ValueError:
        raise InputError("--film takes a boundary's name and a number, as in --film base=5000.") from None
    if path.suffix.lower() != ".npz":
        from feheat.api.compact import compact_model

        return compact_model(load_case(path, settings)).with_films(**coefficients)
    if settings:
        raise InputError("--set changes a case, and this is a finished model. Give the case file instead.")
    from feheat.compact.exports import load_model

    return load_model(path).with_films(**coefficients)


def _require_apart(outputs: list[Path], *inputs: Path) -> None:
    for path in {path.resolve() for path in outputs} & {path.resolve() for path in inputs}:
        raise InputError(f"{path} is an input, and would be overwritten. Choose another name with -o.")


def export(
    case: ModelPath,
    out: Annotated[
        list[Path], typer.Option("-o", "--out", metavar="FILE", help="One or more: .cir, .fmu, .npz, .mat.")
    ],
    settings: Settings = None,
    films: Films = None,
) -> None:
    """Write the compact thermal model of a case, for SPICE, as an FMU, or as matrices."""
    with guarded(case), collect_warnings():
        from feheat.compact.exports import check_destination

        _require_apart(out, case)
        for path in out:
            check_destination(path)
        model = _model(case, settings, films)
        for path in out:
            model.export(path)
    files, inputs = ", ".join(map(str, out)), ", ".join(model.inputs)
    print(printable(f"Wrote {files}, with {len(model.rates)} states. The inputs are, in order: {inputs}."))


def mission(
    case: ModelPath,
    profile: Annotated[Path, typer.Argument(help="A table of the time, and of each input's power under its name.")],
    out: Annotated[Path | None, typer.Option("-o", "--out", metavar="FILE", help="A CSV file for the cycles.")] = None,
    settings: Settings = None,
    films: Films = None,
    as_json: AsJson = False,
) -> None:
    """Run a profile of power through the compact model; give the peaks and the rainflow table."""
    with guarded(case), collect_warnings():
        from feheat.results.missions import read_profile, write_cycles

        out = out or Path(f"{profile.stem}_cycles.csv")
        _require_apart([out], case, profile)
        if not profile.is_file() or out.is_dir() or not out.parent.is_dir():
            raise InputError(f"Give a profile that exists ({profile}), and an output in a folder that does ({out}).")
        model = _model(case, settings, films)
        result = model.mission(*read_profile(profile, model))
        write_cycles(result, out)
    counts = {name: float(cycles[:, 2].sum()) for name, cycles in result.cycles.items()}
    if as_json:
        print_json({"peaks": result.peaks, "cycles": counts})
        return
    for name, peak in result.peaks.items():
        span = f"{peak['min']:.5g} to {peak['max']:.5g} °C, hottest at t = {peak['time_of_max']:.8g} s"
        print(printable(f"{name}: {span}; {counts[name]:.10g} cycles"))
    print(printable(f"The rainflow table is in {out}."))
