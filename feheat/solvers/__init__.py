"""Nonlinear solvers and time integration. They work on the protocols in `system`, and know no physics."""
