"""The post-solve: Ĥ and D̂, recovered from the residual of each kick."""
