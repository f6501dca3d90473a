"""The house style of the HTML reports and their figures."""

import base64
import io
import warnings
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from feheat.results.wording import number, with_error
from feheat.version import __version__

TEMPLATES = Path(__file__).parent / "templates"
INK, MUTED, RULE = "#1c2530", "#5b6775", "#dde2e8"
COLOURS = ("#1f6fb2", "#d9581e", "#2e9467", "#b03a76", "#e0a416", "#6b57b8", "#3bb0c9", "#8a5a3c", "#7d9a27", "#59636e")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "with_error": with_error}
    environment.globals["version"] = __version__
    return environment


def render(template_name: str, **context: Any) -> str:
    """A page from templates/. Every value is escaped. The filters `number` and `with_error` word numbers."""
    return _environment().get_template(template_name).render(context)


def now() -> str:
    return datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")


def new_figure(width: float = 6.4, height: float = 3.4, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    """A figure of this size in inches, and its axes: one, or an array of them."""
    figure = Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.09, h_pad=0.09), facecolor="white")
    FigureCanvasAgg(figure)
    axes = figure.subplots(rows, columns)
    for ax in figure.axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(MUTED)
        ax.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
        ax.grid(color=RULE, linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def literal(text: str, longest: int = 60) -> str:
    """A user's text for matplotlib, which reads formulas between dollars and hides labels that start with "_"."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def png_bytes(figure: Figure, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 4})
    return buffer.getvalue()


def png_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def figure_uri(figure: Figure, dpi: int = 150) -> str:
    """For the `src` of an image."""
    return png_uri(png_bytes(figure, dpi))
