"""How well runs with no mesh settings do on seeded problems: `python -m feheat.validation.default_accuracy`."""

import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from feheat.model.case import Case
from feheat.results.catalogue import value_at
from feheat.validation.benchmark import solve_quietly
from feheat.validation.random_cases import random_case

_REFERENCE_ACCURACY = 1e-6
"""Below this share of its scale, the true error of a value is not known."""


class Comparison(NamedTuple):
    """One number of one problem."""

    seed: int
    family: str
    path: str
    error: float
    bar: float
    scale: float
    is_warned: bool

    @property
    def bars_off(self) -> float:
        return self.error / (self.bar + _REFERENCE_ACCURACY * self.scale)


class Coverage(NamedTuple):
    numbers: int
    covered: float
    """The share of the bars that cover the truth."""
    median_ratio: float
    """The median of bar over error, among the errors that are known."""
    most_bars_off: float
    """The largest error over its bar, in a run without a warning."""
    largest_error: float
    """The largest error as a share of its scale, in a run without a warning."""


def comparisons(seeds: Iterable[int]) -> Iterator[Comparison]:
    for seed in seeds:
        family, keys, exact = random_case(seed)
        summary = solve_quietly(Case.from_dict(keys)).summary
        extremes = [np.ravel(summary["temperature"][end]) for end in ("min", "max")]
        ranges = np.ptp([*extremes, *([0 * extremes[0] + keys["initial"]] if "initial" in keys else [])], axis=0)
        ranges = np.full(len(ranges), np.ptp(extremes)) if summary["analysis"] == "periodic" else ranges
        for path, truths in exact.items():
            values, bars = (np.array(value_at(summary, at), dtype=float, ndmin=1) for at in (path, ("errors", *path)))
            scales = np.maximum(np.abs(truths), 0.01 * np.abs(truths).max()) if path[-1] == "heat_flow" else ranges
            for error, bar, scale in zip(np.abs(values - truths), bars, scales, strict=True):
                yield Comparison(seed, family, ".".join(path), error, bar, scale, bool(summary["warnings"]))


def coverage(rows: list[Comparison]) -> Coverage:
    known = [row.bar / row.error for row in rows if row.error > _REFERENCE_ACCURACY * row.scale]
    silent = [row for row in rows if not row.is_warned]
    return Coverage(
        len(rows),
        float(np.mean([row.bars_off <= 1 for row in rows])),
        float(np.median(known)) if known else np.nan,
        max((row.bars_off for row in silent), default=0.0),
        max((row.error / row.scale for row in silent), default=0.0),
    )


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (1000, 1200))
    found = list(comparisons(range(first, last)))
    for name in [*dict.fromkeys(row.family for row in found), "all"]:
        chosen = [row for row in found if name in (row.family, "all")]
        total, warned = coverage(chosen), len({row.seed for row in chosen if row.is_warned})
        print(
            f"{name:18} {total.numbers:4} numbers, {total.covered:6.1%} covered, median bar {total.median_ratio:4.1f} "
            f"errors, worst {total.most_bars_off:.1f} bars off, largest {total.largest_error:.2%}, {warned} warned"
        )
