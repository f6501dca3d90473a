"""A slab that melts away under a constant flux.

Inside this module lengths are in thicknesses, times are Fourier numbers, and temperatures run from 0 at the start to 1
at ablation. On the front Po z′ = Ki + ∂Θ/∂ξ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from feheat.analytic.bodies import Slab
from feheat.analytic.conditions import INSULATED, Face
from feheat.analytic.melting import PhaseChange
from feheat.analytic.records import Positive
from feheat.analytic.solution import SURFACE_TOLERANCE, Solution, depths, over_time
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError

_SLIVER = 1e-5  # what is left of a slab this thin is isothermal
_REMAINING = Polynomial([1, -1])
# Heated depths of √(6 Fo) and √(15 Fo) follow from these.
_PROFILES = {"heat-balance-1": _REMAINING**2, "heat-balance-2": _REMAINING**4 * Polynomial([1, 2 / 3])}


@dataclass(frozen=True, kw_only=True)
class AblatingSlab(Solution):
    """A slab under a constant flux at x = 0 whose melt is removed at once; its back is insulated or stays cold.

    The accurate solution maps what is left to a fixed interval and collocates there at Chebyshev points.
    """

    citation = "Kudinov, Eremin and Kudinov, on the Stefan problem with ablation"

    thickness: Positive
    conductivity: Positive
    density: Positive
    specific_heat: Positive
    flux: Positive
    ablation: PhaseChange
    initial: float
    back: Literal["insulated", "cold"] = "insulated"
    approximation: Literal["heat-balance-1", "heat-balance-2"] | None = None

    def _check(self) -> None:
        if self._rise <= 0 or self.ablation.latent_heat == 0:
            raise InputError("ablation needs a temperature above initial and a positive latent_heat.")
        if self.back == "cold" and self._ki <= 1:
            raise InputError("With a cold back this flux never brings the face to ablation. Use Slab.")
        if self._ki > 300:
            raise InputError("The heated layer is under 1/300 of the slab, so its back plays no part. Make it thinner.")

    @property
    def _rise(self) -> float:
        return self.ablation.temperature - self.initial

    @property
    def _ki(self) -> float:
        return self.flux * self.thickness / (self.conductivity * self._rise)

    @property
    def _po(self) -> float:
        return self.ablation.latent_heat / (self.specific_heat * self._rise)

    @property
    def _time_scale(self) -> float:
        return self.thickness**2 * self.density * self.specific_heat / self.conductivity

    @cached_property
    def _model(self) -> "_Collocation | _HeatBalance":
        if self.approximation:
            return _HeatBalance(self._ki, self._po, self.back == "cold", _PROFILES[self.approximation])
        return _Collocation(self._ki, self._po, self.back == "cold")

    @property
    def onset_time(self) -> float:
        """When the face reaches the ablation temperature."""
        return self._model.onset * self._time_scale

    @property
    def burn_through_time(self) -> float:
        """By then the flux has heated and melted the whole slab."""
        if self.back == "cold":
            raise InputError("A slab with a cold back never burns through: its front stops at thickness - k ΔT / flux.")
        return (1 + self._po) / self._ki * self._time_scale

    @over_time
    def recession(self, t: float) -> float:
        """The depth removed, m."""
        return float(self._state(t)[0] * self.thickness)

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        """x is measured from where the face began."""
        x, (front, profile) = depths(points, self.thickness) / self.thickness, self._state(t)
        if front >= 1 or np.any(x < front - SURFACE_TOLERANCE):
            raise InputError(f"A point has ablated away: at t = {t:g} the face is at {front * self.thickness:g}.")
        return self.initial + self._rise * profile(np.maximum(x - front, 0) / (1 - front))

    def _state(self, t: float) -> tuple[float, Callable[[FloatArray], FloatArray]]:
        """The front, and the temperature as a function of the share of the way from it to the back."""
        fourier = t / self._time_scale
        left = (1 + self._po - self._ki * fourier) / self._po
        if self.back == "insulated" and left < 2 * _SLIVER:
            return 1 - max(left, 0), np.ones_like
        return self._model.state(fourier)


def _march(
    rates: Callable[..., Any], start: ArrayLike, onset: float, ki: float, po: float, cold: bool, jacobian: Any = None
) -> Any:
    """The state from onset on. The clock is √(t - onset), in which the front starts smoothly."""
    from scipy.integrate import solve_ivp  # slow to import, and no other solution needs it

    duration = 40 * (1 + po) if cold else (1 + po * (1 - _SLIVER)) / ki - onset
    march = solve_ivp(
        lambda root, state: 2 * root * rates(state),
        (0, math.sqrt(max(duration, 0))),
        start,
        method="Radau",
        jac=jacobian and (lambda root, state: 2 * root * jacobian(state)),
        rtol=1e-9,
        atol=1e-11,
        dense_output=True,
    )
    if not march.success:
        raise ConvergenceError(f"The ablating slab's reference did not converge for Ki = {ki:g}, Po = {po:g}.")
    return lambda fourier: march.sol(math.sqrt(min(fourier - onset, duration)))


class _Collocation:
    """The unknowns are what is left of the slab, and 1 - Θ at the inner points."""

    def __init__(self, ki: float, po: float, cold: bool) -> None:
        self.ki, self.po, self.cold = ki, po, cold
        back = Face(temperature=0.0) if cold else INSULATED
        self.preheating = Slab(thickness=1, conductivity=1, heat_capacity=1, initial=0, xmin=Face(flux=ki), xmax=back)
        latest = 40 if cold else 1 / ki
        self.onset = brentq(lambda t: self.preheating.temperature([0], t)[0] - 1, 0, latest, xtol=1e-15 / ki**2)
        count = 32 + int(7 * math.sqrt(ki))
        self.nodes = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        signs = (-1.0) ** np.arange(count) * np.pad(np.ones(count - 2), 1, constant_values=2)
        self.derivative = np.outer(signs, 1 / signs) / (self.nodes[:, None] - self.nodes + np.eye(count))
        self.derivative -= np.diag(self.derivative.sum(axis=1))

    def _deficit(self, state: FloatArray) -> FloatArray:
        back = 1.0 if self.cold else -self.derivative[-1, 1:-1] @ state[1:] / self.derivative[-1, -1]
        return np.concatenate([[0], state[1:], [back]])

    def _rates(self, state: FloatArray) -> FloatArray:
        left, slope = state[0], self.derivative @ self._deficit(state) / state[0]
        speed = (self.ki - slope[0]) / self.po
        change = self.derivative @ slope / left + speed * (1 - self.nodes) * slope
        return np.concatenate([[-speed], change[1:-1]])

    def _jacobian(self, state: FloatArray) -> FloatArray:
        """By complex steps: finite differences are too noisy for so stiff a system."""
        return np.array([self._rates(state + step).imag for step in 1e-30j * np.eye(len(state))]).T / 1e-30

    @cached_property
    def _marched(self) -> Any:
        start = [1, *(1 - self.preheating.temperature(self.nodes[1:-1], self.onset))]
        return _march(self._rates, start, self.onset, self.ki, self.po, self.cold, self._jacobian)

    def state(self, fourier: float) -> tuple[float, Callable[[FloatArray], FloatArray]]:
        if fourier <= self.onset:
            return 0.0, lambda share: self.preheating.temperature(share, fourier)
        state = self._marched(fourier)
        return 1 - state[0], Chebyshev.fit(self.nodes, 1 - self._deficit(state), len(self.nodes) - 1)


class _HeatBalance:
    """One polynomial profile over a heated depth. The unknowns are what is left of the slab, and the heat in it.

    When the heat reaches the back, the profile blends into the final one: uniform, or linear with a cold back.
    """

    def __init__(self, ki: float, po: float, cold: bool, profile: Polynomial) -> None:
        self.ki, self.po, self.cold, self.profile = ki, po, cold, profile
        self.mean, self.steepness = float(profile.integ()(1)), -float(profile.deriv()(0))
        if ki < self.steepness:
            raise InputError(f"This approximation needs Ki = flux thickness / (k ΔT) of at least {self.steepness:.3g}.")
        self.onset = self.mean * self.steepness / ki**2

    def _shape(self, left: float, heat: float) -> tuple[float, float]:
        """The heated share of what is left, and the weight of the final profile."""
        blend = (heat / left - self.mean) / ((0.5 if self.cold else 1) - self.mean)
        return min(heat / (self.mean * left), 1), max(blend, 0)

    def _rates(self, state: FloatArray) -> list[float]:
        reach, blend = self._shape(*state)
        lost = self.cold * blend / state[0]
        speed = (self.ki - (1 - blend) * self.steepness / (reach * state[0]) - lost) / self.po
        return [-speed, self.ki - (1 + self.po) * speed - lost]

    @cached_property
    def _marched(self) -> Any:
        start = [1, self.ki * self.onset]
        return _march(lambda state: np.array(self._rates(state)), start, self.onset, self.ki, self.po, self.cold)

    def state(self, fourier: float) -> tuple[float, Callable[[FloatArray], FloatArray]]:
        if fourier == 0:
            return 0.0, np.zeros_like
        if fourier <= self.onset:
            surface = math.sqrt(fourier / self.onset)
            return (
                0.0,
                lambda share: surface * self.profile(np.minimum(share * self.ki / (self.steepness * surface), 1)),
            )
        left, heat = self._marched(fourier)
        reach, blend = self._shape(left, heat)
        return (
            1 - left,
            lambda share: (1 - blend) * self.profile(np.minimum(share / reach, 1)) + blend * (1 - self.cold * share),
        )
