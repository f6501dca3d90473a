"""The `feheat` command. Each subcommand imports what it needs when it runs."""

from typing import Annotated

import typer

from feheat.cli.compact import export, mission
from feheat.cli.meshing import inspect, mesh
from feheat.cli.new import new
from feheat.cli.run import run
from feheat.cli.study import study
from feheat.cli.validate import validate
from feheat.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (run, study, export, mission, validate, inspect, mesh, new):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"feheat {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Finite-element heat conduction.

    Exit status: 0 done; 1 a check failed or the solve did not converge; 2 bad input.
    """


def main() -> None:
    app(prog_name="feheat")
