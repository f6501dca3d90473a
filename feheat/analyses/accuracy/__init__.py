"""Error estimates, refinement until they meet a request, and the classical three-mesh study."""

from feheat.analyses.accuracy.adaptation import run_to_accuracy
from feheat.analyses.accuracy.richardson import run_convergence

__all__ = ["run_convergence", "run_to_accuracy"]
