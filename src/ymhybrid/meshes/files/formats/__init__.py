"""Parsers of mesh files. They run on one rank, and give plain arrays."""
