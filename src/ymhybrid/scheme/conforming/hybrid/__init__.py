"""Hybrid post-processing: Ĥ and D̂, recovered from the residual of each kick."""
