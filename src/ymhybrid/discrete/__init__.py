"""Discretisation common to all families: spaces, materials, boundaries, sources and user data."""
