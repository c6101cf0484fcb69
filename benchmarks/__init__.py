"""Comparisons with other solvers: `python -m benchmarks`."""
