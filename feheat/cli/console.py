"""What all commands share: options, progress, warnings, errors and exit status."""

import json
import os
import sys
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

from feheat.errors import FeheatError, FeheatWarning, InputError
from feheat.progress import listen

if TYPE_CHECKING:
    from feheat.model.case import Case

CasePath = Annotated[Path, typer.Argument(metavar="CASE", help="A TOML case file.", show_default=False)]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The output folder. Default: NAME.out, here.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the HTML and the pictures.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter, or a key such as mesh.size."),
]

_QUIET_SECONDS = 1.0


def say(message: str) -> None:
    """To standard error, without the control characters that names from a file could hold."""
    print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def print_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False))


@contextmanager
def guarded(subject: Path | None = None) -> Iterator[None]:
    """Run a command's work. Errors end in a message that names the subject, and in the exit status for their kind."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(), _progress(), _output_held_back():
            _show_warnings()
            yield
    except FeheatError as error:
        named = subject is None or subject.name in str(error)
        say(f"error: {'' if named else f'{subject}: '}{error}")
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except MemoryError:
        say("error: the machine ran out of memory. Use a larger mesh.size, or report fewer times.")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        say("Interrupted. Earlier results are whole.")
        raise typer.Exit(130) from None


def _show_warnings() -> None:
    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, FeheatWarning) and str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    shown: set[str] = set()
    warnings.simplefilter("always", FeheatWarning)
    warnings.showwarning = show


@contextmanager
def _output_held_back() -> Iterator[None]:
    """Compiled libraries may print. That must not get into the JSON."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def _progress() -> Iterator[None]:
    """A bar on a terminal. In a log, a line now and then, once the work has taken a while."""
    with ExitStack() as stack:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
            bar = stack.enter_context(
                Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            )
            task = bar.add_task("Reading", total=None)

            def listener(stage: str, fraction: float | None) -> None:
                bar.tasks[task].total = None if fraction is None else 1.0
                bar.update(task, description=printable(stage), completed=fraction or 0.0)
        else:
            due = monotonic() + 10 * _QUIET_SECONDS

            def listener(stage: str, fraction: float | None) -> None:
                nonlocal due
                if monotonic() > due:
                    due = monotonic() + 10 * _QUIET_SECONDS
                    say(stage if fraction is None else f"{stage} ({fraction:.0%})")

        with listen(listener):
            yield


def load_case(path: Path, settings: list[str] | None) -> "Case":
    from feheat.model.case import Case
    from feheat.model.loading import load

    case = load(path)
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not '{setting}'.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        if "." not in name:
            case = case.with_parameters(**{name: value})
            continue
        keys = table = case.to_dict()
        *steps, last = name.split(".")
        for step in steps:
            table = table.setdefault(step, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {name}: '{step}' is not a table of keys.")
        table[last] = value
        case = Case.from_dict(keys, case.folder)
    return case


def default_folder(path: Path, suffix: str = "") -> Path:
    return Path(f"{path.stem}{suffix}.out")
