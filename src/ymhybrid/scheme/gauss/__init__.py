"""Gauss's law in weak form, and the least change to E that satisfies it."""
