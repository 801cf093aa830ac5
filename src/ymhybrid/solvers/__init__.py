"""Linear solvers for one scalar matrix and all components of the algebra at once."""
