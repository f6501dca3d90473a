"""Compiled, threaded assembly. Tests hold it equal to the scikit-fem forms."""
