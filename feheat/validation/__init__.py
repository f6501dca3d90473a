"""Runs cases against their references: benchmarks, orders of convergence and the coverage of error estimates."""
