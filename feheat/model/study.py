"""The `[study]` table."""

from typing import Any, Literal

from feheat.model.section import Section


class Study(Section):
    """Many runs of one case, with its parameters varied."""

    type: Literal["sweep", "solve", "optimize", "fit", "sensitivity", "uncertainty"]
    """The kind of study."""
    values: dict[str, list[Any]] | None = None
    """For a sweep, the values of each parameter. Every combination is run."""
