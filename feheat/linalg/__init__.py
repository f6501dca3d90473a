"""Sparse linear algebra: direct and multigrid solvers behind one interface. It knows nothing of heat."""
