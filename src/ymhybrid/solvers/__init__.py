"""Numerics with no finite elements: linear solvers, a minimiser, series and Fourier sums."""
