"""Reading a case file."""

import re
import tomllib
from pathlib import Path

from feheat.errors import InputError
from feheat.model.case import Case
from feheat.model.text import read_text

_HINTS = (
    (r"[“”‘’]", 'Use straight quotes (") in place of curly ones.'),
    (r"[−–]", "Use a plain hyphen (-) as the minus sign."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, and no separator between thousands."),
    (r"=\s*[-+]?\d+[ '.]\d{3}[ '.,\d]*$", "Write numbers with no separator between thousands."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^(//|;|%)", "Start a comment with #."),
    (r"^[^=\"]*[^\x00-\x7f]", 'Put a name with accents or other scripts in quotes: [boundaries."Außen"].'),
    (r'"[^"]*\\', "Write paths with / or in single quotes."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "A number needs a digit on each side of its point: 0.5, 5.0."),
    (r"=\s*[^\"'\[{]*[a-zA-Z°]", 'Put names, expressions and numbers with units in quotes: "12 mm".'),
)


def load(path: str | Path) -> Case:
    """Read a TOML case file."""
    path = Path(path)
    text = read_text(path, warn_of_code_page=True)
    try:
        return Case.from_dict(tomllib.loads(text), path.resolve().parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path} nests its brackets too deeply to be a case file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits
        raise InputError(f"{path} holds a number with too many digits.") from None


def _advice(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if not place:
        return " Close every bracket and quote."
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f"\n    {line}\n{hint}".rstrip()
