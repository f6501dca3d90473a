"""Reading a case file."""

import re
import tomllib
from pathlib import Path

from feheat.errors import InputError
from feheat.model.case import Case
from feheat.model.text import read_text

_HINTS = (
    (r"[“”‘’]", 'Use straight quotes (") in place of curly ones.'),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r'"[^"]*\\', "Write paths with / or in single quotes."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "A number needs a digit on each side of its point: 0.5, 5.0."),
    (r"=\s*[^\"'\[{]*[a-zA-Z°]", 'Put names, expressions and numbers with units in quotes: "12 mm".'),
)


def load(path: str | Path) -> Case:
    """Read a TOML case file."""
    path = Path(path)
    text = read_text(path)
    try:
        return Case.from_dict(tomllib.loads(text), path.resolve().parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path} nests its brackets too deeply to be a case file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _advice(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if not place:
        return " Close every bracket and quote."
    line = text.split("\n")[int(place[1]) - 1].strip()
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f"\n    {line[:200]}\n{hint}".rstrip()
