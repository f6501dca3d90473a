"""The error of every quantity of a solve, from a second solve with elements of another order on the same cells.

Let the higher order leave a share r of the lower order's error (the saturation assumption of Bank and Smith, 1993),
and let d be the distance between their results. Then the higher order is off by at most r d / (1 - r), and the lower
by d more. Where the field goes as distance^a from a corner, the error of order p falls as p^(-4a) (Babuska and Suri,
1987), which gives r. Two orders can agree on one number by chance, so at a point d is the mean difference of the fields
over the cell. The errors of geometry, time and round-off are added.
"""

import numpy as np

from feheat.analyses.accuracy.detail import Detail, detail_of
from feheat.analyses.accuracy.divergence import divergence
from feheat.analyses.accuracy.meshes import MeshLevel
from feheat.analyses.accuracy.orders import FRONTS
from feheat.analyses.accuracy.selections import misfit
from feheat.analyses.accuracy.surroundings import Surroundings
from feheat.analyses.accuracy.targets import Violation, allowed_errors, scales_of
from feheat.analyses.accuracy.time_errors import errors_in_time
from feheat.analyses.accuracy.trial import ByPath, MeshSolve
from feheat.arrays import FloatArray, IntArray
from feheat.model.settings import Accuracy
from feheat.physics.declarations import Trait
from feheat.quantities import AccuracyScale, QuantityKind, SummaryPath

CORNER_POWER = 0.36
"""The power a of the strongest corner that is allowed for: a fixed face meets an insulated one at 250 degrees."""
FRONT_POWER = 0.25
"""At a front the error falls only as 1 / p."""
SMOOTH_FACTOR = 0.25
"""The factor r / (1 - r) for errors that arise where the field is smooth, so that one order gains fivefold."""
SHARE_PER_DECAY, LEAST_SHARE = 2.0, 0.1
"""Against linear elements, r is this multiple of the ratio of the field's quadratic part to its linear part."""
AMONG_PEERS = 0.3
"""The share of the distance at neighbouring times, or in related quantities, that is taken as a floor."""
_MOST_FRAMES = 12
_UNRESOLVED_STRESS = 0.1


def distances(trial: MeshSolve, other: MeshSolve) -> ByPath:
    """The size of each difference; NaN where the other solve has no such value."""
    found, period = {}, trial.case.analysis.period
    for key, values in trial.values.items():
        given = other.values.get(key, np.empty(0))
        others = np.append(given, np.full(len(values), np.nan))[: len(values)]
        if trial.is_history(key) and len(given) and (trial.summary["stopped_at"] or other.summary["stopped_at"]):
            others[len(given) - 1 :] = given[-1]  # two runs may stop on either side of a reported time
            others[-1] = given[-1] if trial.summary["stopped_at"] else others[-1]
        distance, kind = np.abs(others - values), trial.quantities[key].kind
        if period and trial.quantities[key].over == "harmonics":
            if kind in (QuantityKind.TIME, QuantityKind.PHASE):  # lags and phases go round in circles
                circle = period / np.arange(1, len(values) + 1) if kind is QuantityKind.TIME else 2 * np.pi
                distance = np.minimum(distance, np.abs(circle - distance))
            else:  # a solve lists only the harmonics that are above its tolerance
                distance = np.where(np.isnan(others), np.abs(values), distance)
        found[key] = distance
    return found


class ErrorEstimate:
    """Errors are NaN where there is no estimate. `elsewhere` is the check on another mesh, if one is needed."""

    def __init__(
        self, level: MeshLevel, trial: MeshSolve, check: MeshSolve, elsewhere: MeshSolve | None = None
    ) -> None:
        self.level, self.trial, self.check = level, trial, check
        self.higher = check if check.case.mesh.order > trial.case.mesh.order else trial
        self.diverging = divergence(trial)
        self.scales = scales_of(trial, set(self.diverging))
        self.frames = _sampled_frames(min(trial.record.fields.frame_count, check.record.fields.frame_count))
        self.surroundings = None
        if not trial.problem.features.having(Trait.MOVING_MESH):
            self.surroundings = Surroundings(self.higher, trial if self.higher is check else check)
        self.at_points: ByPath = {}
        """The part of the error of a probe or an extreme that only smaller cells at that point reduce."""

        self.in_cells = self._errors_in_cells()
        if elsewhere is not None:
            for key, distance in distances(check, elsewhere).items():
                if key in self.in_cells and len(distance) == len(self.in_cells[key]):
                    self.in_cells[key] = self.in_cells[key] + np.nan_to_num(distance)
        share, self.cut_cells = misfit(trial.case, level.mesh)
        self.in_selections = {key: 2 * share * scale for key, scale in self.scales.items()}
        self.in_geometry = {key: level.misfit_of_curves * scale for key, scale in self.scales.items()}
        self.in_time = errors_in_time(trial, self.scales)
        self.in_solvers = self._round_off()
        parts = (self.in_cells, self.in_selections, self.in_geometry, self.in_time, self.in_solvers)
        self.errors: ByPath = {key: np.sum([part[key] for part in parts], axis=0) for key in trial.values}
        self._drop_unbounded()
        self.allowed = allowed_errors(trial, trial.case.accuracy or Accuracy(), self.scales, self.errors)

    def violations(self, part: ByPath | None = None, share: float = 1.0) -> list[Violation]:
        """The quantities that miss their allowance, worst first; or those of them whose `part` is over this share."""
        found = []
        for key, allowed in self.allowed.items():
            errors = self.errors[key] if part is None else part[key] * (self.errors[key] > allowed)
            excess = np.nan_to_num(errors / (share * allowed + 1e-300))
            if len(excess) and excess[frame := int(excess.argmax())] > 1:
                found.append(Violation(float(excess[frame]), key, frame, share * float(allowed[frame])))
        return sorted(found, reverse=True)

    def _errors_in_cells(self) -> ByPath:
        trial = self.trial
        self.distances = plain = distances(trial, self.check)
        floors, factor, is_lower = self._floors(plain), self._saturation(), self.higher is not trial
        errors = {key: (factor + is_lower) * np.maximum(plain[key], AMONG_PEERS * floors[key]) for key in plain}
        for key, (offset, scatter) in self._local_differences().items():
            smooth = min(SMOOTH_FACTOR, factor)
            self.at_points[key] = smooth * scatter
            of_higher = np.maximum(factor * offset + self.at_points[key], smooth * plain[key])
            is_exact = plain[key] <= 1e-13 * np.abs(trial.values[key])  # as on a fixed face
            errors[key] = np.where(is_exact, plain[key], of_higher + is_lower * plain[key])
        for key in (key for key in errors if key[0] == "peaks" and key[1:-1] in errors):
            history = trial.values[key[1:-1]]
            if np.isfinite(history).any():  # a peak at a reported time is no better known than that time's value
                frame = np.nanargmin(np.abs(history - trial.values[key]))
                if abs(history[frame] - trial.values[key][0]) <= errors[key[1:-1]][frame]:
                    errors[key] = np.maximum(errors[key], errors[key[1:-1]][frame])
        return errors

    def _floors(self, plain: ByPath) -> ByPath:
        """An error that changes its sign passes through zero. Its neighbours in time and kind show its usual size."""
        trial = self.trial
        floors: ByPath = {}
        flows = [key for key in plain if trial.is_flow(key) and trial.is_history(key) and key not in self.diverging]
        total = sum(np.nan_to_num(np.abs(trial.values[key])) for key in flows) + 1e-300
        of_all_flows = np.minimum(sum(np.nan_to_num(plain[key]) for key in flows) / total, 1.0)
        for key, quantity in trial.quantities.items():
            floor: FloatArray = np.zeros(len(plain[key]))
            if quantity.over in ("times", "impedance_times") and len(floor) > 1:
                relative = np.pad(np.nan_to_num(plain[key] / (self.scales[key] + 1e-300)), 1, mode="reflect")
                floor = np.minimum(relative[:-2], relative[2:]) * self.scales[key]
            if key in flows and plain[key].max() > 1e-10 * self.scales[key].max():
                floor = np.maximum(floor, of_all_flows * np.abs(trial.values[key]))
            elif quantity.is_pointwise and quantity.kind.scale is AccuracyScale.LARGEST and key[0] != "peaks":
                components = [k for k, q in trial.quantities.items() if k[:-1] == key[:-1] and q.kind is quantity.kind]
                floor = np.maximum(floor, np.max([plain[k] for k in components], axis=0))
            elif quantity.over == "harmonics" and (*key[:-1], "phase") in plain and key[-1] != "mean":
                floor = self._of_wave(key, plain)
            floors[key] = floor
        return floors

    def _of_wave(self, key: SummaryPath, plain: ByPath) -> FloatArray:
        """The distance of the complex amplitude, in the unit of this one of its parts."""
        amplitude, period = self.trial.values[(*key[:-1], "amplitude")], self.trial.case.analysis.period or 1.0
        wave = np.hypot(plain[(*key[:-1], "amplitude")], amplitude * np.nan_to_num(plain[(*key[:-1], "phase")]))
        if self.trial.is_temperature(key):
            return wave
        turn = np.where(wave < 0.2 * amplitude, wave / (amplitude + 1e-300), np.nan)  # a lost wave has no phase
        is_lag = self.trial.quantities[key].kind is QuantityKind.TIME
        return turn * period / (2 * np.pi * np.arange(1, len(amplitude) + 1)) if is_lag else turn

    def _saturation(self) -> float:
        """The factor r / (1 - r)."""
        order, has_fronts = self.higher.case.mesh.order, self.trial.problem.features.having(FRONTS)
        share = (1 - 1 / order) ** (4 * (FRONT_POWER if has_fronts else CORNER_POWER))
        if order == 2 and self.higher is self.trial and not has_fronts:
            # Linear elements are so much poorer that the worst case would often be a hundred times too wide.
            details = (self.detail(frame) for frame in {self.frames[0], self.frames[-1]})
            decay = max(np.sqrt(np.average(d.decay**2, weights=d.top**2 + 1e-300)) for d in details)
            share = float(np.clip(SHARE_PER_DECAY * decay, LEAST_SHARE, share))
        return share / (1 - share)

    def _local_differences(self) -> dict[SummaryPath, FloatArray]:
        """For each probe and extreme, the offset and the scatter of the difference round it, at every time."""
        trial, surroundings = self.trial, self.surroundings
        temperatures = {k: q for k, q in trial.quantities.items() if trial.is_temperature(k) and trial.is_history(k)}
        keys = [k for k, q in temperatures.items() if (q.is_pointwise or q.extreme) and k in self.higher.quantities]
        if surroundings is None:
            return {}
        rows = zip(*([surroundings.difference_at(key, frame) for key in keys] for frame in self.frames), strict=True)
        found, every = {}, np.arange(len(trial.times))
        for key, row in ((key, row) for key, row in zip(keys, rows, strict=True) if None not in row):
            parts = np.array([np.interp(every, self.frames, part) for part in np.transpose(row)])
            is_between = ~np.isin(every, self.frames)  # there the distance itself is all that is known for sure
            parts[0, is_between] = np.maximum(parts[0], np.nan_to_num(self.distances[key]))[is_between]
            found[key] = parts
        return found

    def field(self, frame: int, violation: Violation | None = None) -> FloatArray:
        """Return the temperatures of a frame, unless the quantity at fault is read from a field of its own."""
        record = self.higher.record
        if violation and record.field_behind and self.trial.quantities[violation.key].kind is QuantityKind.IMPEDANCE:
            return record.field_behind(violation.key, violation.frame)
        return record.fields.values("temperature", frame)

    def detail(self, frame: int, violation: Violation | None = None) -> Detail:
        return detail_of(self.higher.record.fields.scene(frame).mesh, self.field(frame, violation))

    def _round_off(self) -> ByPath:
        """Round-off, and what iterations leave."""
        problem, is_steady = self.trial.problem, self.trial.case.analysis.type == "steady"
        is_exact = not problem.solver_factory.iterative and all(term.linear for term in problem.terms)
        share = 1e-10 if is_exact and is_steady else 1e-8
        if is_steady:
            share = max(share, self.trial.summary["energy"]["imbalance"])
        trial = self.trial
        flows = [key for key in self.scales if trial.is_flow(key) and not {key, key[1:-1]} & self.diverging.keys()]
        largest = max((self.scales[key].max(initial=0) for key in flows), default=0.0)
        return {
            key: share * self.scales[key] + 1e-10 * largest * trial.is_flow(key) + 1e-12 * np.abs(np.nan_to_num(values))
            for key, values in trial.values.items()
        }

    def _drop_unbounded(self) -> None:
        trial = self.trial
        for key, error in self.errors.items():
            kind = trial.quantities[key].kind
            if key in self.diverging or (key[0] == "peaks" and key[1:-1] in self.diverging):
                error[:] = np.nan
            elif trial.case.analysis.type == "transient" and trial.is_flow(key) and trial.is_history(key):
                error[trial.times == 0] = np.nan  # a sudden fixed temperature draws an unbounded flow at first
            elif kind is QuantityKind.STRESS:  # a stress that the order changes by much may be singular
                error[self.distances[key] > _UNRESOLVED_STRESS * self.scales[key] + 1e-3] = np.nan


def _sampled_frames(count: int) -> IntArray:
    if count <= _MOST_FRAMES:
        return np.arange(count)
    spaced = [space(1, count, _MOST_FRAMES // 2 + 1) for space in (np.geomspace, np.linspace)]
    return np.unique(np.rint(spaced).astype(int)) - 1
