"""Linear, uncoupled thermal stress."""

from feheat.analyses.stress.gauge import StressOutputs
from feheat.analyses.stress.peak import add_peak

__all__ = ["StressOutputs", "add_peak"]
