"""`feheat new`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from feheat.cli.console import guarded, printable
from feheat.errors import InputError
from feheat.validation.catalogue import shipped


def new(
    template: Annotated[str | None, typer.Argument(help="Leave it out to list the templates.")] = None,
    file: Annotated[Path | None, typer.Argument(help="Default: TEMPLATE.toml, here.")] = None,
) -> None:
    """Write a commented starting case."""
    with guarded():
        templates = shipped("templates")
        if template is None:
            message = _listing(templates)
        elif template not in templates:
            raise InputError(f"There is no template '{template}'. {_listing(templates)}")
        else:
            target = file or Path(f"{template}.toml")
            target = target / f"{template}.toml" if target.is_dir() else target
            _write_new(target, templates[template].read_bytes())
            message = f"Wrote {target}. Solve it with: feheat run {target}"
    print(printable(message))


def _listing(templates: dict[str, Path]) -> str:
    titles = {name: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for name, path in templates.items()}
    width = max(map(len, titles))
    return "\n".join(["The templates are:", *(f"  {name:{width}}  {title}" for name, title in titles.items())])


def _write_new(target: Path, content: bytes) -> None:
    try:
        with target.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{target} exists already, and was left as it is. Give another FILE.") from None
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give a FILE in a folder that exists.") from None
