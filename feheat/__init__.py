"""Finite-element heat conduction."""
