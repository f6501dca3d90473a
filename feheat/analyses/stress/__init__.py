"""Linear, uncoupled thermal stress."""

from feheat.analyses.stress.gauge import StressGauge, add_peak

__all__ = ["StressGauge", "add_peak"]
