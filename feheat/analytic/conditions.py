"""Materials, and conditions on faces, in the words of a case file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from feheat.analytic.laplace import TransferFunction
from feheat.analytic.records import NonNegative, Positive, Record
from feheat.arrays import FloatArray
from feheat.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Capacity(Record):
    """The three ways to state a heat capacity. A steady solution needs none."""

    heat_capacity: Positive | None = None
    density: Positive | None = None
    specific_heat: Positive | None = None

    def _stated_capacities(self) -> list[float]:
        product = self.density * self.specific_heat if self.density and self.specific_heat else None
        return [value for value in (self.heat_capacity, product) if value]

    @property
    def capacity(self) -> float:
        """J/(m³ K)."""
        stated = self._stated_capacities()
        if len(stated) != 1:
            raise InputError(
                "A solution in time needs exactly one of heat_capacity, density with specific_heat, or (in an "
                "isotropic material) diffusivity."
            )
        return stated[0]


@dataclass(frozen=True, kw_only=True)
class Material(Capacity):
    conductivity: Positive
    diffusivity: Positive | None = None

    def _stated_capacities(self) -> list[float]:
        return super()._stated_capacities() + ([self.conductivity / self.diffusivity] if self.diffusivity else [])

    @property
    def effusivity(self) -> float:
        return math.sqrt(self.conductivity * self.capacity)

    @property
    def slowness(self) -> float:
        """1/√a: a transform falls off as exp(-slowness √p x)."""
        return math.sqrt(self.capacity / self.conductivity)

    def _properties(self) -> dict[str, float]:
        names = ("conductivity", "diffusivity", "heat_capacity", "density", "specific_heat")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True)
class History(Record):
    """A value in time: mean + a table, linear between rows + Σ amplitudes[j-1] cos(2π j t / period + phases[j-1])."""

    of: Literal["t"] = "t"
    table: Sequence[tuple[NonNegative, float]] = ()
    mean: float = 0.0
    period: Positive | None = None
    amplitudes: Sequence[float] = ()
    phases: Sequence[float] = ()

    def _check(self) -> None:
        if np.any(np.diff([row[0] for row in self.table]) <= 0):
            raise InputError("The times in a table must increase.")
        if self.amplitudes and self.period is None:
            raise InputError("amplitudes need a period.")
        if self.phases and len(self.phases) != len(self.amplitudes):
            raise InputError("Give as many phases as amplitudes, or none.")

    def harmonics(self) -> list[tuple[float, complex]]:
        """Angular frequencies and complex amplitudes."""
        if self.period is None:
            return []
        amplitudes = np.multiply(self.amplitudes, np.exp(1j * np.array(self.phases or 0.0)))
        return [(2 * np.pi * number / self.period, value) for number, value in enumerate(amplitudes, 1)]

    def through(self, system: TransferFunction, t: float) -> FloatArray:
        """What this history, as a system's input from time 0 on, has made of its output by time t."""
        times, values = np.transpose(self.table or [(0.0, 0.0)])
        output = (self.mean + values[0]) * system.to_power(t, 1)[0]
        kinks = np.diff(np.diff(values) / np.diff(times), prepend=0, append=0)
        past = (times < t) & (kinks != 0)
        if past.any():
            output += kinks[past] @ system.to_power(t - times[past], 2)
        return sum((system.to_cosine(t, *harmonic) for harmonic in self.harmonics()), output)


@dataclass(frozen=True, kw_only=True)
class Face(Record):
    """A fixed `temperature`, or a `flux` into the body plus convection (`h`, `ambient`). Insulated if empty."""

    temperature: float | History | None = None
    flux: float | History = 0.0
    h: NonNegative = 0.0
    ambient: float | History | None = None

    def _check(self) -> None:
        if self.temperature is not None and (self.flux or self.h or self.ambient is not None):
            raise InputError("A face with a fixed temperature takes no flux, h or ambient. Remove one or the other.")
        if self.h and self.ambient is None:
            raise InputError("Convection needs an ambient temperature as well as h.")
        if self.ambient is not None and not self.h:
            raise InputError("Convection needs a positive h as well as an ambient temperature.")

    @property
    def weights(self) -> tuple[float, float]:
        """(a, b) when the condition is written a T + b (flux into the body) = load."""
        return (self.h, 1.0) if self.temperature is None else (1.0, 0.0)

    def _loads(self) -> list[tuple[float, float | History | None]]:
        return [(1.0, self.temperature), (1.0, self.flux), (self.h, self.ambient)]

    @property
    def constant_load(self) -> float:
        return sum(factor * value for factor, value in self._loads() if isinstance(value, float))

    @property
    def varying_loads(self) -> list[tuple[float, History]]:
        return [(factor, value) for factor, value in self._loads() if isinstance(value, History)]


@dataclass(frozen=True, kw_only=True)
class Contact(Record):
    """A `resistance` in m² K/W, and a `flux` in W/m² released at its middle."""

    resistance: NonNegative = 0.0
    flux: float = 0.0


INSULATED = Face()
PERFECT_CONTACT = Contact()


def require_constant(*faces: Face) -> None:
    if any(face.varying_loads for face in faces):
        raise InputError("This result needs conditions that are constant in time. Give numbers on the faces.")


def require_initial(initial: float | None) -> float:
    if initial is None:
        raise InputError("A solution in time needs an initial temperature. Give initial.")
    return initial
