"""Reference values by other methods than those of `feheat.analytic`, and with no code in common."""

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, eigh, null_space
from scipy.special import erfc

DEGREE = 40


class PolynomialWall:
    """Galerkin's method with a polynomial of high degree in each layer, and exact in time.

    It solves C dT/dt = x^-n d/dx(k x^n dT/dx) - k loss T / x². A layer is (start, end, k, C). `films` join the two
    faces to zero, and `contacts` join each layer to the next; an infinite conductance is a constraint.
    """

    def __init__(self, layers, films, contacts=(), n=0, loss=0):
        self._layers, self._n = layers, n
        nodes, weights = legendre.leggauss(2 * DEGREE)
        values = legendre.legvander(nodes, DEGREE)
        slopes = legendre.legvander(nodes, DEGREE - 1) @ legendre.legder(np.eye(DEGREE + 1))
        stiffness, capacity, self._rules = [], [], []
        for start, end, k, heat_capacity in layers:
            half = (end - start) / 2
            x = start + half * (nodes + 1)
            volumes = weights * half * x**n
            stiffness.append(
                k * (slopes.T * volumes) @ slopes / half**2 + k * loss * (values.T * volumes / x**2) @ values
            )
            capacity.append(heat_capacity * (values.T * volumes) @ values)
            self._rules.append((x, heat_capacity * values.T * volumes))
        stiffness, capacity = block_diag(*stiffness), block_diag(*capacity)
        faces = [(layers[0][0], self._at(layers[0][0], 0)), (layers[-1][1], self._at(layers[-1][1], -1))]
        faces += [(x, self._at(x, i) - self._at(x, i + 1)) for i, (_, x, *_) in enumerate(layers[:-1])]
        constraints = [np.zeros(len(capacity))]
        for (x, row), conductance in zip(faces, (*films, *contacts), strict=True):
            if conductance == np.inf:
                constraints.append(row)
            else:
                stiffness += conductance * x**n * np.outer(row, row)
        free = null_space(np.array(constraints))
        self._rates, modes = eigh(free.T @ stiffness @ free, free.T @ capacity @ free)
        self._modes = free @ modes

    def _at(self, x, layer):
        start, end, *_ = self._layers[layer]
        row = np.zeros((len(self._layers), DEGREE + 1))
        row[layer] = legendre.legvander(2 * (x - start) / (end - start) - 1, DEGREE)
        return row.ravel()

    def _weighted(self, function):
        return np.concatenate([rule @ function(x) for x, rule in self._rules])

    def decay(self, x, t, layer=0, start=np.ones_like):
        """The temperature that is left of the initial one."""
        return self._at(x, layer) @ self._modes @ (np.exp(-self._rates * t) * (self._weighted(start) @ self._modes))

    def mean_decay(self, t):
        shares = (self._weighted(np.ones_like) @ self._modes) ** 2
        return shares @ np.exp(-self._rates * t) / shares.sum()

    def rise(self, x, t, heated, layer=0):
        """The temperature under a unit flux at the point `heated` of the first layer."""
        growth = np.where(self._rates > 1e-6, -np.expm1(-self._rates * t) / np.maximum(self._rates, 1e-6), t)
        return self._at(x, layer) @ self._modes @ (growth * (heated**self._n * self._at(heated, 0) @ self._modes))


def cooling(length, k, heat_capacity, films, n=0):
    return PolynomialWall([(0, length, k, heat_capacity)], films, n=n)


def ablated_depths(times, *, flux, latent_heat, cold_back):
    """Of a unit slab that starts at 0 and ablates at 1, by Chebyshev collocation on the part that remains."""
    count = 32
    s = (1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2
    signs = np.r_[2, np.ones(count - 1), 2] * (-1) ** np.arange(count + 1)
    derivative = np.outer(signs, 1 / signs) / (s[:, None] - s + np.eye(count + 1))
    derivative -= np.diag(derivative.sum(axis=1))

    def rates(_, state):
        T, left = np.r_[1, state[:-1], 0], 1 - state[-1]
        T[-1] = 0 if cold_back else -derivative[-1] @ T / derivative[-1, -1]
        slope = derivative @ T / left
        speed = (flux + slope[0]) / latent_heat
        return np.r_[(derivative @ slope / left + speed * (1 - s) * slope)[1:-1], speed]

    onset = np.pi / (4 * flux**2)  # until then the slab is a half space, to round-off
    u = s[1:-1] / (2 * np.sqrt(onset))
    start = np.r_[np.exp(-(u**2)) - np.sqrt(np.pi) * u * erfc(u), 0]
    return solve_ivp(rates, (onset, times[-1]), start, "LSODA", times, rtol=1e-8, atol=1e-9).y[-1]
