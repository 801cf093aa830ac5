"""Refining and coarsening a mesh. Its cells are the roots of a `Forest`, and their parts leaves."""
