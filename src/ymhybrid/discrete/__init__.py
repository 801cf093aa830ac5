"""A problem on its mesh: dofs, materials, boundaries, sources and users' data."""
