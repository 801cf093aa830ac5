"""Parsers of mesh files, which run on one rank and return plain arrays."""
