"""Coulomb gauge fixing for the finite element families."""
