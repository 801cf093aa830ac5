"""Parsers of Gmsh and XDMF files, which run on one rank and return plain arrays."""
