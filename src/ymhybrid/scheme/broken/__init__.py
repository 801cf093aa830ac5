"""The broken family: an explicit scheme, in which cells meet only through traces on facets."""
