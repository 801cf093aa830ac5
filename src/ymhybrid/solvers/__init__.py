"""Linear solvers and minimisers, for all Lie algebra components at once. No finite elements."""
