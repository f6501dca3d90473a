"""A transient in which faces recede, on a mesh that follows them."""

from feheat.analyses.ablation.run import run_ablation

__all__ = ["run_ablation"]
