"""The paper's families: Nédélec elements, a Galerkin kick and the hybrid post-solve."""
