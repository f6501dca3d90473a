"""The error that the mesh leaves in each quantity, from a second solve with every edge halved.

If halving leaves a share r of the error, the error is the change over 1 - r. The share comes from the roughness of the
field. Two solves can also agree on one number by chance, so a part of the change in its surroundings is added.
"""

import numpy as np

from feheat.analyses.accuracy.divergence import divergence
from feheat.analyses.accuracy.nesting import Nesting
from feheat.analyses.accuracy.trial import Key, Trial
from feheat.arrays import FloatArray, IntArray
from feheat.linalg.sparse import diagonal
from feheat.physics.problem import Problem
from feheat.quantities import QuantityKind

Errors = dict[Key, FloatArray]

SAFETY = 1.5
_LEAST_FACTOR = {1: 1.6, 2: 1.33}
"""Of 1 / (1 - r), by order. Linear cells leave a quarter at the very best, and so need more room."""
_NEAR_A_POINT = 0.2
_OVER_A_GROUP = 0.02
_AMONG_PEERS = 0.15
_DETAIL_AT_A_NODE = 4.0
_MOST_FRAMES = 16
_UNRESOLVED_STRESS = 0.1


def changes(trial: Trial, others: dict[Key, FloatArray], period: float | None) -> Errors:
    """Return the size of each difference. Phases and lags go round in circles."""
    found = {}
    for key, values in trial.values.items():
        quantity, other = trial.quantities[key], others[key]
        if quantity.over == "harmonics":  # a solve lists only those that are above its tolerance
            other = np.append(other, np.full(len(values), np.nan))[: len(values)]
        change = np.abs(other - values)
        if period and quantity.over == "harmonics" and quantity.kind in (QuantityKind.TIME, QuantityKind.PHASE):
            circle = period / np.arange(1, len(values) + 1) if quantity.kind is QuantityKind.TIME else 2 * np.pi
            change = np.minimum(change, np.abs(circle - change))
        found[key] = change
    return found


def with_neighbours(change: FloatArray, share: float) -> FloatArray:
    """An error that changes its sign over time passes through zero. The smaller neighbour shows its usual size."""
    if len(change) < 2:
        return change
    padded = np.pad(np.nan_to_num(change), 1, mode="reflect")
    return change + share * np.minimum(padded[:-2], padded[2:])


class Comparison:
    """A solve and its check on the halved mesh."""

    def __init__(self, coarse: Trial, fine: Trial) -> None:
        self.coarse, self.fine = coarse, fine
        self.nesting = Nesting(coarse, fine)
        self.diverging, singular = divergence(fine)
        self.singular_cells = self.nesting.cells_at(singular)
        self.frames = _sampled_frames(coarse.record.fields.frame_count)
        self.stiffness = self.nesting.least(_conductances(fine.problem, fine.temperatures(-1), fine.times[-1]))
        """For each coarse cell, about the heat flow that one degree of difference across it drives."""
        self._is_held = np.zeros(fine.problem.size, dtype=bool)
        self._is_held[fine.problem.constraints.fixed] = True
        self.local: Errors = {}
        """The part of the error of a probe or an extreme that only smaller cells at that point reduce."""
        self.errors = self._errors()

    def contraction(self, frame: int) -> FloatArray:
        T = self.fine.temperatures(frame)
        if self.fine.summary["analysis"] == "modes":  # two solves may scale and mix their shapes differently
            return self.nesting.contraction(self.nesting.at_coarse_nodes(T), T)
        return self.nesting.contraction(self.coarse.temperatures(frame), T)

    def _errors(self) -> Errors:
        values = self.coarse.values
        change = changes(self.coarse, self.fine.values, self.coarse.problem.case.analysis.period)
        temperatures = [key for key in values if self.coarse.is_temperature(key)]
        rows = [self._read_frame(frame, temperatures) for frame in self.frames]
        every = np.arange(self.coarse.record.fields.frame_count)
        overall = np.interp(every, self.frames, [factor for factor, _ in rows])
        errors: Errors = {}
        for key, quantity in self.coarse.quantities.items():
            if self.coarse.is_temperature(key):
                factor, guard = (np.interp(every, self.frames, [own[key][i] for _, own in rows]) for i in (0, 1))
                errors[key] = factor * with_neighbours(change[key], _AMONG_PEERS) + guard
                if quantity.is_pointwise or quantity.extreme:
                    self.local[key] = guard
            elif self.coarse.is_rate(key):
                errors[key] = overall.max() * change[key]
            elif self.coarse.is_flow(key):
                errors[key] = overall * with_neighbours(change[key], _AMONG_PEERS) + self._from_other_flows(key, change)
            elif quantity.kind in (QuantityKind.STRESS, QuantityKind.DISPLACEMENT):
                errors[key] = self._of_stress(key, change, overall)
            elif quantity.over == "harmonics":
                errors[key] = overall.max() * (change[key] + _AMONG_PEERS * self._of_wave(key, change))
            else:
                errors[key] = 2 * SAFETY * with_neighbours(change[key], 0.5)
        return errors

    def _read_frame(self, frame: int, keys: list[Key]) -> tuple[float, dict[Key, tuple[float, float]]]:
        """The factor from a change to an error; and for each temperature its own factor, and what is added."""
        nesting, T = self.nesting, self.fine.temperatures(frame)
        contraction = self.contraction(frame)
        detail = nesting.detail(T)
        energy = self.stiffness * detail**2 + 1e-300
        contraction[self.singular_cells], energy[self.singular_cells] = 0.5, 1e-300
        overall = float(np.average(1 / (1 - contraction**2), weights=energy))
        overall = SAFETY * max(overall, 2.0 if len(self.singular_cells) else _LEAST_FACTOR[self.fine.mesh.order])
        if not keys:
            return overall, {}
        nearby = nesting.at_nodes(nesting.change(self.coarse.temperatures(frame), T)) * ~self._is_held
        slowest, roughest = nesting.at_nodes(contraction), nesting.at_nodes(detail * (contraction > 0.5))
        found = {}
        for key in keys:
            quantity, (nodes, weights) = self.fine.quantities[key], self.fine.weights(key, T)
            usual = float(np.abs(weights) @ nearby[nodes] / (np.abs(weights).sum() or 1.0))
            if not (quantity.is_pointwise or quantity.extreme):
                found[key] = overall, _OVER_A_GROUP * usual
                continue
            # At a singular point itself, the part of the change that arises there shrinks more slowly than the rest.
            change = abs(self.fine.values[key][frame] - self.coarse.values[key][frame])
            own_share = min(1.0, _DETAIL_AT_A_NODE * roughest[nodes].max() / (change + 1e-300))
            factor = overall + own_share * max(SAFETY / (1 - slowest[nodes].max()) - overall, 0.0)
            found[key] = factor, _NEAR_A_POINT * usual
        return overall, found

    def _from_other_flows(self, key: Key, change: Errors) -> FloatArray:
        """A flow is hardly much better known, in proportion, than all flows together."""
        values = self.coarse.values
        flows = [own for own in values if self.coarse.is_flow(own) and own not in self.diverging]
        total = sum(np.abs(values[own]) for own in flows) + 1e-300
        return _AMONG_PEERS * np.minimum(sum(change[own] for own in flows) / total, 1.0) * np.abs(values[key])

    def _of_stress(self, key: Key, change: Errors, overall: FloatArray) -> FloatArray:
        """A stress that halving changes by much may be singular, and gets no estimate."""
        values = self.coarse.values
        largest = np.max([change[own] for own in values if own[:-1] == key[:-1]], axis=0)
        scale = np.array(self.coarse.summary["stress"]["max_von_mises"], dtype=float)
        is_resolved = largest <= _UNRESOLVED_STRESS * scale + 1e-3
        return np.where(is_resolved, np.maximum(overall, 2.0) * (change[key] + 0.3 * largest), np.nan)

    def _of_wave(self, key: Key, change: Errors) -> FloatArray:
        """The change of the complex amplitude, in the unit of this one of its parts."""
        period = self.coarse.problem.case.analysis.period
        assert period is not None
        kind = self.coarse.quantities[key].kind
        if kind is QuantityKind.TEMPERATURE:
            return change["probes", key[2]].mean(keepdims=True)
        amplitude = self.coarse.values[(*key[:-1], "amplitude")]
        rate = 2 * np.pi * np.arange(1, len(amplitude) + 1) / period
        wave = np.hypot(change[(*key[:-1], "amplitude")], amplitude * rate * change[(*key[:-1], "lag")])
        if kind is QuantityKind.TEMPERATURE_DIFFERENCE:
            return wave
        turn = np.where(
            wave < 0.2 * amplitude, wave / (amplitude + 1e-300), np.nan
        )  # a wave lost in its error has no phase
        return turn / rate if kind is QuantityKind.TIME else turn


def _sampled_frames(count: int) -> IntArray:
    if count <= _MOST_FRAMES:
        return np.arange(count)
    spaced = [space(1, count, _MOST_FRAMES // 2 + 1) for space in (np.geomspace, np.linspace)]
    return np.unique(np.rint(spaced).astype(int)) - 1


def _conductances(problem: Problem, T: FloatArray, t: float) -> FloatArray:
    tangents = (term.tangent(T, t) for term in problem.terms if term.flow_key is None)
    return sum((np.abs(diagonal(matrix)) for matrix in tangents if matrix is not None), np.zeros(problem.size))
