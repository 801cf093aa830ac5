"""Built-in domains, mesh files, cell geometry, refinement and point location."""
