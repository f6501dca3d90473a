"""The memory that a run may take."""

import os
from typing import TYPE_CHECKING, NamedTuple, Self

from feheat.errors import InputError

if TYPE_CHECKING:  # the meshing process starts sooner without it
    from feheat.model.case import Case

_BYTES_PER_UNKNOWN = {"steady": 1200, "transient": 3000, "periodic": 3000, "modes": 3000, "impedance": 3000}


class MemoryLimit(NamedTuple):
    gigabytes: float
    bytes_per_unknown: int
    has_stress: bool

    @classmethod
    def of(cls, case: "Case") -> Self:
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else float("inf")
        return cls(case.limits.memory or machine / 1e9, _BYTES_PER_UNKNOWN[case.analysis.type], case.stress is not None)

    def check(self, unknowns: float, dim: int) -> None:
        needed = unknowns * self.bytes_per_unknown * (dim**2 if self.has_stress else 1) / 1e9
        if needed > self.gigabytes:
            raise InputError(
                f"The model has about {unknowns:,.0f} unknowns and needs about {needed:.3g} GB, over the limit of "
                f"{self.gigabytes:.3g} GB. Use a larger mesh.size, or raise limits.memory."
            )
