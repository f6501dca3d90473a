"""A small linear model from powers to temperatures."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest

if TYPE_CHECKING:
    from feheat.compact.mission import Mission


class FilmRange(NamedTuple):
    """A film coefficient that a model leaves open."""

    h: float
    low: float
    high: float
    matrix: FloatArray
    """What one W/(m² K) more takes from the model's matrix A."""
    load: FloatArray
    """What it adds to the rates of the states, while no power is on."""


@dataclass(frozen=True, eq=False, repr=False)
class CompactModel:
    """x' = A x + B powers, and the temperatures are `unpowered` + C x. A is diagonal, with the entries -`rates`.

    The first outputs are the mean temperatures of the inputs, in their order. The probes follow.
    """

    rates: FloatArray
    B: FloatArray
    C: FloatArray
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    unpowered: FloatArray
    """The steady temperatures while every input is zero, in °C. The rises C x are in kelvins."""
    shortest_time: float
    """The model is not checked for anything quicker, in seconds."""
    power_unit: str = "W"
    films: dict[str, FilmRange] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<CompactModel with {len(self.rates)} states, from {list(self.inputs)} to {list(self.outputs)}>"

    @property
    def A(self) -> FloatArray:
        return -np.diag(self.rates)

    def impedance(self, times: Any) -> FloatArray:
        """Return the rise per watt after a step of power, as (times, outputs, inputs). A time may be infinite."""
        return step_response(self.rates, self.B, self.C, np.atleast_1d(np.asarray(times, dtype=float)))

    def with_films(self, **coefficients: float) -> "CompactModel":
        """Return the model at other film coefficients, which must lie in their ranges."""
        matrix, load = -self.A, np.zeros(len(self.rates))
        for name, h in coefficients.items():
            if (film := self.films.get(name)) is None:
                raise InputError(
                    f"The model has no range for the film of '{name}'. Give one in analysis.film_ranges. "
                    f"{suggest(name, self.films, 'films')}"
                )
            if not film.low <= h <= film.high:
                raise InputError(
                    f"The film of '{name}' is valid from {film.low:g} to {film.high:g} W/(m² K), and not at {h:g}. "
                    "Widen analysis.film_ranges."
                )
            matrix, load = matrix + (h - film.h) * film.matrix, load + (h - film.h) * film.load
        if not coefficients:
            return self
        rates, modes = np.linalg.eigh(matrix)
        shift = modes @ (modes.T @ load / rates)
        films = {
            name: film._replace(
                h=coefficients.get(name, film.h),
                matrix=modes.T @ film.matrix @ modes,
                load=modes.T @ (film.load - film.matrix @ shift),
            )
            for name, film in self.films.items()
        }
        unpowered = self.unpowered + self.C @ shift
        return replace(self, rates=rates, B=modes.T @ self.B, C=self.C @ modes, unpowered=unpowered, films=films)

    def export(self, path: str | Path) -> None:
        """Write a SPICE subcircuit (.cir), an FMU (.fmu) or the matrices (.npz or .mat)."""
        from feheat.compact.exports import export_model

        export_model(self, Path(path))

    def mission(self, times: Any, powers: Any) -> "Mission":
        """Follow a profile from the unpowered state. Each row of `powers` holds from its time until the next."""
        from feheat.compact.mission import follow_profile

        return follow_profile(self, np.asarray(times, dtype=float), np.asarray(powers, dtype=float))


def step_response(rates: np.ndarray, B: np.ndarray, C: np.ndarray, times: FloatArray) -> FloatArray:
    """Return (times, outputs, inputs). The modes may be complex."""
    rises = -np.expm1(-np.outer(np.minimum(times, 1e3 / rates.real.min()), rates)) / rates
    return ((C * rises[:, None, :]) @ B).real


def impedance_scale(curves: FloatArray, resistances: FloatArray) -> FloatArray:
    """Return the size against which errors count, for the curves (times, outputs, ...) of an input.

    A distant output starts at zero, so its error counts against its final value once another output has reached that.
    """
    largest = np.abs(curves).max(axis=1, keepdims=True)
    return np.maximum(np.abs(curves), np.clip(np.abs(resistances), 0.01 * largest, largest)) + 1e-300
