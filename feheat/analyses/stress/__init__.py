"""Linear, uncoupled thermal stress."""

from feheat.analyses.stress.gauge import StressGauge
from feheat.analyses.stress.peak import add_peak

__all__ = ["StressGauge", "add_peak"]
