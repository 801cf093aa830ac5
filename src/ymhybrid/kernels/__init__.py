"""Turning UFL forms into machine code, and running it over the cells."""
