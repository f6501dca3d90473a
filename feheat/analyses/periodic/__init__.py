"""The periodic steady state: the cycle that a model settles into under loads that repeat."""

from feheat.analyses.periodic.harmonic import harmonic_response
from feheat.analyses.periodic.run import run_periodic
from feheat.analyses.periodic.wall import wall_response

__all__ = ["harmonic_response", "run_periodic", "wall_response"]
